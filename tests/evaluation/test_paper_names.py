"""The paper's names for its algorithms work wherever a policy is named."""

import math

import gymnasium as gym
import pytest

import mecgym
from mecgym_agents import evaluate, make_policy, solve, sweep

INSTANCE = mecgym.held_out("Paper-v0", "validation", 1)[0]


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("Algorithm 3", "joint"),
        ("ALGORITHM 3", "joint"),
        ("algorithm_2", "per_resource"),
        ("dp", "per_resource"),
        ("opt-ii", "exhaustive"),
    ],
)
def test_a_paper_name_is_its_policy(name, key):
    assert solve(name, INSTANCE) == solve(key, INSTANCE)
    table = evaluate([name, key], count=3)
    assert [row.policy for row in table] == [key]
    assert table[name] is table[key]
    assert sweep("num_users", [2], name, count=2).tables[0].rows[0].policy == key
    env = gym.make("mecgym/Paper-v0")
    observation, _ = env.reset(seed=0)
    assert make_policy(name, env)(observation) == make_policy(key, env)(observation)


def test_algorithm_1_solves_an_instance_without_a_cpu_limit():
    unlimited = mecgym.held_out("Paper-v0", count=1, cloudlet_hz=math.inf)[0]
    assert solve("algorithm 1", unlimited) == solve("minimum_group", unlimited)
    assert evaluate("algorithm 1", count=2)["Algorithm 1"].ignores_cpu_limit
    with pytest.raises(mecgym.InputError, match="only a row for tables"):
        solve("algorithm 1", INSTANCE)


def test_the_table_shows_both_names_and_explains_exhaustive(cli):
    text = cli("evaluate", "--policies", "Algorithm 3", "--count", 3)
    for name in ("joint (Algorithm 3)", "per_resource (Algorithm 2, DP)", "exhaustive (Opt-II)"):
        assert name in text
    assert text.count("exhaustive can lose to greedy") == 1
    assert "can lose" not in str(evaluate("joint", count=3))
    assert "did you mean 'Algorithm" in cli("evaluate", "--policies", "Algorithm 4", fails=True)
