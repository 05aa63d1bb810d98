"""The policy that offloads every user that it can."""

import gymnasium as gym
import pytest
from support import play

import mecgym
from mecgym_agents import make_policy, solve

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


def test_all_offload_takes_users_in_order_whatever_they_save():
    instance = mecgym.Instance([[100.0, 90.0]] * 3, [1000] * 3, [0.15, 0.14, 0.05])
    assert solve("all_offload", instance).order.tolist() == [0, 1]
    assert solve("greedy", instance).order[0] == 2
    stream = mecgym.Stream([0, 0], [[[9.0], [100.0]]] * 2, [1000] * 2, [0.15, 0.07])
    assert solve("all_offload", stream).cloudlet.tolist() == [1, 0]
    assert solve("greedy", stream).cloudlet.tolist() == [0, 1]


@pytest.mark.parametrize(("env_id", "fields"), [("Far-v0", {}), ("City-v0", {"num_frames": 20})])
def test_all_offload_plays_an_env_as_it_solves(env_id, fields):
    env = gym.make(f"mecgym/{env_id}", **fields)
    total = play(env, env.reset(seed=0)[0], make_policy("all_offload", env))
    report = mecgym.audit(env.unwrapped.instance, solve("all_offload", env.unwrapped.instance))
    assert report.feasible
    assert total == pytest.approx(report.saving_j)
