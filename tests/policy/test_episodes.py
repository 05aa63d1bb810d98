"""The env that a policy of the observation plays."""

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx
from samples import TWO_PHONES, returned_by
from support import saving

import mecgym
from mecgym_agents import as_solver, evaluate, solve

PER_JOB, SHORT = "mecgym/BurstyPerJob-v0", {"num_frames": 30}
STREAM = mecgym.held_out(PER_JOB, "validation", 1, **SHORT)[0]
ONE_ADMITTED_J = saving("joint", TWO_PHONES)


def admit_both(observation):
    """It admits user 0 of TWO_PHONES, and then user 1 if it may."""
    return next(action for action in (0, 3, 1) if observation["action_mask"][action])


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
@pytest.mark.parametrize("env_id", [PER_JOB, "mecgym/BurstyPerJobContinuous-v0"])
def test_random_plays_the_env_of_the_id(env_id):
    env, returns = gym.make(env_id), []
    env.action_space.seed(0)
    streams = mecgym.held_out(env_id, count=10, num_frames=100)
    for stream in streams * 3:
        env.reset(options={"instance": stream})
        while not (step := env.step(env.action_space.sample()))[2]:
            pass
        returns.append(step[4]["saving_j"])
    scored = evaluate("random", env_id, count=10, limit=1000, num_frames=100)["random"]
    native = evaluate("random", "Bursty-v0", count=10, limit=1000, num_frames=100)["random"]
    assert scored.saving_j == pytest.approx(np.mean(returns), rel=0.15)
    assert scored.saving_j > 1.3 * native.saving_j
    answer = solve("random", STREAM, env_id=env_id)
    assert returned_by("random", env, STREAM) == pytest.approx(
        mecgym.audit(STREAM, answer).saving_j
    )


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_planner_and_a_wrapper_see_the_scenario_that_is_scored():
    seen = set()

    def planner(observation, env):
        seen.add((env.scenario.jobs_per_s, env.scenario.cloudlet_hz))
        return 0

    def wrapper(env):
        seen.add((env.unwrapped.scenario.jobs_per_s, env.unwrapped.scenario.cloudlet_hz))
        return env

    policies = {"planner": planner, "wrapped": as_solver(lambda observation: 0, wrapper)}
    table = evaluate(policies, PER_JOB, count=1, limit=10, jobs_per_s=77, cloudlet_hz=1e9, **SHORT)
    assert seen == {(77, 1e9)}
    assert any("wrapper of wrapped holds the true env" in note for note in table.notes)
    seen.clear()
    evaluate(policies, [STREAM], env_id=PER_JOB, limit=10, cloudlet_hz=5e9)
    assert {hz for _, hz in seen} == {5e9}


@pytest.mark.notes("the same instance each time", only=["lambda"])
@pytest.mark.parametrize("source", [[TWO_PHONES] * 2, lambda rng: TWO_PHONES])
def test_a_users_policy_plays_an_env_with_the_tables_rule(source):
    count = {"count": 2} if callable(source) else {}
    assert evaluate(admit_both, source, **count)["admit_both"].offloaded == 2
    table = evaluate(admit_both, source, fixed_power=True, **count)
    assert "fixed_power=True" in table.title
    row = table["admit_both"]
    assert (row.saving_j, row.apart) == (approx(ONE_ADMITTED_J), "")
