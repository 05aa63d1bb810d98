"""Playing a policy in an env."""

import dataclasses

import gymnasium as gym
import pytest
from samples import TWO_PHONES, returned_by
from support import play, saving

import mecgym
from mecgym import InputError, Note, held_out
from mecgym.wrappers import PhysicalUnits
from mecgym_agents import as_solver, evaluate, make_policy, register_policy, solve

STREAMS = held_out("Bursty-v0", "validation", 6, num_frames=12)
PER_JOB, SHORT = "mecgym/BurstyPerJob-v0", {"num_frames": 30}
STREAM = mecgym.held_out(PER_JOB, "validation", 1, **SHORT)[0]


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize("name", ["greedy", "random", "price", "price_alone", "ppo"])
@pytest.mark.notes("has its default constants", only=["price"])
def test_a_policy_in_an_env_keeps_to_fewer_rows(name):
    env, stream = gym.make("mecgym/Bursty-v0", instances=STREAMS[:1]), STREAMS[0]
    for policy in (make_policy(name, env, num_rows=1), make_policy(f"{name},num_rows=1", env)):
        total = play(env, env.reset()[0], policy)
        assert total == pytest.approx(saving(name, stream, num_rows=1))
        assert total != pytest.approx(saving(name, stream))


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_more_rows_than_the_env_has_are_reported():
    env = gym.make("mecgym/Bursty-v0")
    with pytest.warns(Note, match="give it to the env: num_rows=50"):
        make_policy("greedy", env, num_rows=50)(env.reset(seed=0)[0])


def test_an_env_with_the_rule_refuses_the_optimum(cli):
    with pytest.raises(InputError, match="optimal has power control"):
        make_policy("optimal", gym.make("mecgym/Paper-v0", fixed_power=True))
    flags = "--policy", "optimal", "--fixed-power"
    assert "optimal has power control" in cli("export", "mecgym/best-v0", *flags, fails=True)


def test_random_on_a_ranked_id_keeps_to_the_rule():
    # Its draws follow the instance, and with power control some of them admit both users.
    instances = [dataclasses.replace(TWO_PHONES, data_bits=[1000, 1000 + at]) for at in range(20)]
    for fixed_power in False, True:
        table = evaluate("random", instances, env_id="PaperRanked-v0", fixed_power=fixed_power)
        assert (table["random"].offloaded == 1) == fixed_power


@pytest.mark.parametrize("fixed_power", [False, True])
def test_make_policy_refuses_another_rule_than_the_envs(fixed_power):
    env = gym.make("mecgym/Paper-v0", fixed_power=fixed_power)
    for name in ("ppo", "lookahead"):
        with pytest.raises(InputError, match="give the env that rule too"):
            make_policy(name, env, fixed_power=not fixed_power)


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_make_policy_plays_a_registered_rule_in_its_own_kind_of_env():
    def best_option(observation):
        return int(observation["saving_j"].argmax())

    register_policy("compact", lambda observation: 2, PER_JOB)
    register_policy("physical", as_solver(best_option, PhysicalUnits), PER_JOB)
    for name in ("compact", "physical"):
        saving_j = mecgym.audit(STREAM, solve(name, STREAM)).saving_j
        assert returned_by(name, gym.make(PER_JOB), STREAM) == pytest.approx(saving_j)
        assert returned_by(name, gym.make("mecgym/Bursty-v0"), STREAM) == pytest.approx(
            saving_j, rel=0.02
        )
        with pytest.raises(InputError, match="are not its own"):
            make_policy(name, gym.make("mecgym/BurstyPerJobContinuous-v0"))
    assert "true env" not in str(evaluate("physical", PER_JOB, count=1, limit=10, **SHORT))
