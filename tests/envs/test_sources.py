"""Where an env's instances come from."""

import copy
import dataclasses
import math

import gymnasium as gym
import pytest
from support import EXAMPLES

from mecgym import InputError, Scenario, audit

XS = [Scenario(3, 2).sample(seed) for seed in range(4)]


def played(env, resets=1, **first):
    instances = []
    for _ in range(resets):
        env.reset(**first)
        instances += getattr(env.unwrapped, "instances", None) or [env.unwrapped.instance]
        first = {}
    return instances


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("source", [XS, lambda rng: XS[0], EXAMPLES / "data/instances.npz"])
def test_an_override_applies_to_given_instances(make, source):
    (instance,) = played(make("mecgym/Paper-v0", instances=source, cloudlet_hz=math.inf))
    assert instance.cloudlet_hz == math.inf


def test_the_id_fills_in_only_what_is_lacking(tmp_path):
    bare = tmp_path / "bare.json"
    bare.write_text('{"gain_to_noise": [[9]], "data_bits": [1000], "deadline_s": [0.1]}')
    for source in (EXAMPLES / "data/users.csv", bare):
        assert played(gym.make("mecgym/Unlimited-v0", instances=source))[0].cloudlet_hz == math.inf
    assert played(gym.make("mecgym/Unlimited-v0", instances=XS))[0] in XS


def test_an_assigned_scenario_holds_from_the_next_reset():
    env, slow = gym.make("mecgym/Paper-v0"), Scenario(cloudlet_hz=4e8, radius_m=900, kappa=2e-24)
    env.reset(seed=0)
    env.unwrapped.scenario = slow
    saving_j = env.step(20)[1]
    assert env.unwrapped.instance == Scenario().sample(0)
    assert audit(env.unwrapped.instance, env.unwrapped.allocation).saving_j == pytest.approx(
        saving_j
    )
    assert played(env, seed=1) == [slow.sample(1)]
    with pytest.raises(InputError, match="10 users and 4 subcarriers, got 3 and 4"):
        env.unwrapped.scenario = Scenario(3)
    with pytest.raises(InputError, match="given instances"):
        gym.make("mecgym/Paper-v0", instances=XS).unwrapped.scenario = Scenario(3, 2)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_sampler_keeps_its_first_instance(make):
    remaining = iter(XS)
    assert played(make("mecgym/Paper-v0", instances=lambda _: next(remaining)), 4, seed=5) == XS

    remaining = iter(XS)

    def with_fading(rng):
        return dataclasses.replace(next(remaining), gain_to_noise=rng.random((3, 2)))

    found = played(make("mecgym/Paper-v0", instances=with_fading), 4, seed=5)
    assert [x.data_bits[0] for x in found] == [x.data_bits[0] for x in XS]
    pure = make("mecgym/Paper-v0", instances=Scenario(3, 2).sample)
    assert played(pure, seed=5) == [Scenario(3, 2).sample(5)]


def test_a_copy_shares_the_given_instances():
    env = gym.make("mecgym/Paper-v0", instances=XS)
    env.reset(seed=0)
    memo = {}
    twin = copy.deepcopy(env, memo)
    assert twin.unwrapped.instance is env.unwrapped.instance
    assert twin.unwrapped.spec.kwargs["instances"] is env.unwrapped.spec.kwargs["instances"]
    assert not any(id(x.gain_to_noise) in memo for x in XS)
    assert twin.step(0)[1] == env.step(0)[1]
