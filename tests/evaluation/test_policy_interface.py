"""Every kind of policy works at every entry point, and users can name their own."""

import json
import sys

import gymnasium as gym
import pytest
from support import EXAMPLES, play, saving

from mecgym import InputError, audit, held_out
from mecgym_agents import Policy, evaluate, make_policy, policy_names, register_policy, solve

RULES = """
from mecgym_agents import Policy, solve

def actor(observation, skip=0):
    return skip + observation["action_mask"][skip:].argmax()

def solver(instance, using="local"):
    return solve(using, instance)

class Planner(Policy):
    def __init__(self, using="local"):
        self.using = using

    def solve(self, instance):
        return solve(self.using, instance)
"""
INSTANCES = held_out("Paper-v0", "validation", 4)


def skipping(observation):
    return 3 + observation["action_mask"][3:].argmax()


@pytest.fixture
def rules(tmp_path, monkeypatch):
    (tmp_path / "own_rules.py").write_text(RULES)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("own_rules", None)


@pytest.mark.parametrize(
    ("name", "same"),
    [
        ("own_rules:actor,skip=3", skipping),
        ("own_rules:solver,using=greedy", "greedy"),
        ("own_rules:Planner,using=greedy", "greedy"),
    ],
)
def test_an_import_path_with_options_works_everywhere(rules, cli, name, same):
    expected = [saving(same, instance) for instance in INSTANCES]
    assert expected != [saving(name.partition(",")[0], instance) for instance in INSTANCES]
    assert [saving(name, instance) for instance in INSTANCES] == expected
    assert evaluate(name, INSTANCES)[name].outcomes["saving_j"].tolist() == expected
    env = gym.make("mecgym/Paper-v0")
    policy = make_policy(name, env)
    returns = [play(env, env.reset(options={"instance": x})[0], policy) for x in INSTANCES]
    assert returns == pytest.approx(expected)
    file = EXAMPLES / "data/instance.json"
    printed = json.loads(cli("solve", file, "--json", "--policy", name))
    assert printed["saving_j"] > 0
    assert f"| {name} " in cli("evaluate", "--count", 2, "--no-references", "--policy", name)


def test_an_unknown_option_is_named(rules):
    with pytest.raises(InputError, match=r"'skp' \(did you mean 'skip'"):
        solve("own_rules:actor", INSTANCES[0], skp=1)
    with pytest.raises(InputError, match="option of solver 'env_id'"):
        solve("own_rules:solver", INSTANCES[0], env_id="Far-v0")


def test_a_registered_policy_is_one_more_row():
    streams = held_out("Online-v0", "validation", 2, num_frames=20)
    before = [row.policy for row in evaluate((), streams)]
    register_policy("first", lambda observation: observation["action_mask"].argmax(), "City-v0")
    table = evaluate((), streams)
    assert [row.policy for row in table] == [*before[:-1], "first", "hindsight"]
    savings = [audit(stream, solve("first", stream)).saving_j for stream in streams]
    assert table["first"].outcomes["saving_j"].tolist() == savings
    assert policy_names("Online-v0")[-1] == "first"
    with pytest.raises(InputError, match="first is a policy of the online problem"):
        solve("first", INSTANCES[0])


def test_a_name_that_is_registered_again_is_not_read_from_the_cache():
    for using in ("joint", "greedy"):
        register_policy("mine", using, "Paper-v0")
        assert evaluate("mine", INSTANCES)["mine"].saving_j == pytest.approx(
            sum(saving(using, instance) for instance in INSTANCES) / 4
        )


def test_a_class_is_told_what_the_table_knows():
    seen = []

    class Mine(Policy):
        def __init__(self, fit_on=None, limit=None):
            seen.append((fit_on.radius_m, limit))

        def solve(self, instance):
            return solve("local", instance)

    assert evaluate(Mine, count=2, radius_m=300, limit=10**6)["Mine"].saving_j == 0
    assert seen == [(300, 10**6)]


@pytest.mark.parametrize(("name", "message"), [("greedy", "own policies"), ("a,b", "letters")])
def test_a_name_must_be_new_and_plain(name, message):
    with pytest.raises(InputError, match=message):
        register_policy(name, skipping, "Paper-v0")
