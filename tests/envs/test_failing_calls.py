"""A call that fails leaves an env as it was, or asks for a reset. It never corrupts it."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import mecgym
from mecgym import InputError

BURSTY = mecgym.scenario_of("Bursty-v0", num_frames=40)


def in_mid_episode(env_id="mecgym/BurstyPerJob-v0", **options):
    env = gym.make(env_id, num_frames=40).unwrapped
    env.reset(seed=0, options=options)
    for _ in range(20):
        env.step(0)
    return env


def test_a_numpy_seed_forks_as_a_plain_one():
    env = in_mid_episode()
    assert env.fork(np.int64(3)).instance == env.fork(3).instance != env.fork(4).instance


@pytest.mark.parametrize(
    "options",
    [{"instance": 3}, {"drawn_from": BURSTY}, {"instance": BURSTY.sample(0), "drawn_from": 1}],
)
def test_a_refused_reset_changes_nothing(options):
    env, untouched = in_mid_episode().fork(1), in_mid_episode().fork(1)
    with pytest.raises(InputError):
        env.reset(seed=9, options=options)
    assert env.fork(2).instance == untouched.fork(2).instance
    assert env.step(2)[4]["job"] == untouched.step(2)[4]["job"]
    env, untouched = in_mid_episode(), in_mid_episode()
    with pytest.raises(InputError):
        env.reset(seed=9, options=options)
    np.testing.assert_array_equal(env.reset()[0], untouched.reset()[0])


def test_a_fork_does_not_tell_how_busy_a_later_frame_is():
    def fork_before(crowd):
        jobs = 2 + crowd
        stream = mecgym.Stream([0, 0, *[5] * crowd], [[[9.0]]] * jobs, [1e3] * jobs, [0.1] * jobs)
        env = gym.make("mecgym/OnlinePerJob-v0", instances=[stream]).unwrapped
        env.reset(seed=0)
        return env.fork(0, frames=0)

    for calm, busy in zip(fork_before(1).frame_state, fork_before(100).frame_state, strict=True):
        assert calm.shape == busy.shape


@pytest.mark.parametrize(("env_id", "name"), [("Bursty", "jobs_per_s"), ("Paper", "radius_m")])
def test_a_scenario_field_cannot_be_set_unnoticed(env_id, name):
    env, envs = gym.make(f"mecgym/{env_id}-v0"), gym.make_vec(f"mecgym/{env_id}-v0", 2)
    for attempt in (
        lambda: setattr(env.unwrapped, name, 20),
        lambda: env.set_wrapper_attr(name, 20),
        lambda: setattr(envs, name, 20),
        lambda: envs.set_attr(name, 20),
    ):
        with pytest.raises(InputError, match=f"{name} cannot be set.*set scenario"):
            attempt()
    usual = envs.scenario
    envs.set_attr("scenario", [usual, dataclasses.replace(usual, **{name: 20})])
    assert envs.get_attr(name) == (getattr(usual, name), 20)


def test_a_users_subclass_may_have_an_attribute_of_a_fields_name():
    class Mine(mecgym.env.OffloadingEnv):
        def __init__(self):
            self.kappa = 3
            super().__init__()

    assert Mine().kappa == 3


class Flaky:
    """A generator of instances that raises while `broken` is set."""

    broken = False

    def __call__(self, rng):
        if self.broken:
            raise OSError("the disk is gone")
        return mecgym.Scenario().sample(rng)


def test_a_failed_autoreset_loses_no_step():
    sampler, stop = Flaky(), 40
    envs = gym.make_vec("mecgym/Paper-v0", 2, instances=sampler)
    masks = envs.reset(seed=0)[1]["action_mask"]
    envs.step([stop, masks[1].argmax()])
    sampler.broken = True
    with pytest.raises(OSError, match="gone"):
        envs.step([0, stop])
    sampler.broken = False
    with pytest.raises(InputError, match="from 0 to 40"):
        envs.step([0, 10**12])
    assert envs.step([10**12, stop])[2].tolist() == [False, True]


def test_a_reset_that_fails_within_a_step_asks_for_another():
    sampler = Flaky()
    envs = gym.make_vec("mecgym/Paper-v0", 2, instances=sampler, autoreset_mode="SameStep")
    envs.reset(seed=0)
    sampler.broken = True
    with pytest.raises(OSError, match="gone"):
        envs.step([40, 40])
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([10**12, 0])


@pytest.mark.slow
def test_no_sequence_of_calls_brings_an_unchecked_index_to_a_kernel():
    script = Path(__file__).with_name("random_calls.py")
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    done = subprocess.run([sys.executable, script], env=checked, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
