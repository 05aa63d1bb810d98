"""Building a policy from a name, a class or a callable, with its options."""

import json
import math
import shutil
import sys

import gymnasium as gym
import pytest
from pytest import approx
from runs import finished
from samples import APART, FEW, POOL, TWO_PHONES, mean_j
from support import EXAMPLES, play, saving

import mecgym
from mecgym import InputError, audit, held_out
from mecgym.files import save_instance
from mecgym_agents import Policy, evaluate, make_policy, policy_names, register_policy, solve, sweep
from mecgym_agents.policy.base import Origin
from mecgym_agents.policy.build import build_policy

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
SOME = held_out("Paper-v0", "validation", 4)
ONE_ADMITTED_J = saving("joint", TWO_PHONES)
INSTANCE = mecgym.held_out("Paper-v0", "validation", 1)[0]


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
    expected = [saving(same, instance) for instance in SOME]
    assert expected != [saving(name.partition(",")[0], instance) for instance in SOME]
    assert [saving(name, instance) for instance in SOME] == expected
    assert evaluate(name, SOME)[name].outcomes["saving_j"].tolist() == expected
    env = gym.make("mecgym/Paper-v0")
    policy = make_policy(name, env)
    returns = [play(env, env.reset(options={"instance": x})[0], policy) for x in SOME]
    assert returns == pytest.approx(expected)
    file = EXAMPLES / "data/instance.json"
    printed = json.loads(cli("solve", file, "--json", "--policy", name))
    assert printed["saving_j"] > 0
    assert f"| {name} " in cli("evaluate", "--count", 2, "--no-references", "--policy", name)


def test_an_unknown_option_is_named(rules):
    with pytest.raises(InputError, match=r"'skp' \(did you mean 'skip'"):
        solve("own_rules:actor", SOME[0], skp=1)
    with pytest.raises(InputError, match="option of solver 'env_id'"):
        solve("own_rules:solver", SOME[0], env_id="Far-v0")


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
        solve("first", SOME[0])


def test_a_name_that_is_registered_again_is_not_read_from_the_cache():
    for using in ("joint", "greedy"):
        register_policy("mine", using, "Paper-v0")
        assert evaluate("mine", SOME)["mine"].saving_j == pytest.approx(
            sum(saving(using, instance) for instance in SOME) / 4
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


@pytest.mark.parametrize(
    "name", ["random", "all_offload", "greedy", "lookahead", "ppo", "ppo_search"]
)
def test_it_is_an_option_that_a_table_fills_in(name):
    assert saving(name, TWO_PHONES, fixed_power=True) <= ONE_ADMITTED_J + 1e-12
    # Both tables come through the cache, which must not confuse the rules.
    for fixed_power in False, True:
        row = evaluate(name, "Paper-v0", fixed_power=fixed_power, **FEW)[name]
        assert row.saving_j == approx(mean_j(name, fixed_power=fixed_power))
        assert not row.apart
    assert mean_j(name, fixed_power=True) != approx(mean_j(name))


def test_the_papers_algorithms_have_the_rule_already_and_the_optimum_cannot_take_it():
    for name in ("local", "Algorithm 2", "Algorithm 3", "Opt-II"):
        assert solve(name, TWO_PHONES, fixed_power=True) == solve(name, TWO_PHONES)
    with pytest.raises(InputError, match="optimal has power control"):
        solve("optimal", TWO_PHONES, fixed_power=True)
    with pytest.raises(InputError, match="fixed_power must be true or false"):
        solve("greedy", TWO_PHONES, fixed_power="yes")


def test_a_users_solver_is_a_fair_rival_only_if_it_takes_the_rule():
    def free(instance):
        return solve("greedy", instance)

    def bound(instance, fixed_power=False):
        return solve("greedy", instance, fixed_power=fixed_power)

    table = evaluate([free, bound], [TWO_PHONES], fixed_power=True)
    assert (table["free"].apart, table["free"].offloaded) == (APART, 2)
    assert (table["bound"].apart, table["bound"].offloaded) == ("", 1)
    assert any(note.startswith("Nothing holds free to") for note in table.notes)
    assert evaluate([bound], [TWO_PHONES])["bound"].offloaded == 2


def test_the_online_problem_refuses_it_with_the_cause(cli):
    cause = "fixed_power belongs to the snapshot problem.*frames that the policy gives it"
    stream = mecgym.scenario_of("Online-v0", num_frames=5).sample(0)
    for call in (
        lambda: gym.make("mecgym/Online-v0", fixed_power=True),
        lambda: gym.make_vec("mecgym/BurstyPerJob-v0", 2, fixed_power=True),
        lambda: mecgym.parallel_env("City-v0", fixed_power=True),
        lambda: evaluate("greedy", "Online-v0", fixed_power=True),
        lambda: evaluate("greedy", [stream], fixed_power=True),
        lambda: sweep("radius_m", [100], "greedy", "Online-v0", fixed_power=True),
        lambda: solve("greedy", stream, fixed_power=True),
        lambda: make_policy("greedy", gym.make("mecgym/Online-v0"), fixed_power=True),
    ):
        with pytest.raises(InputError, match=cause):
            call()
    save_instance("stream.json", stream)
    for command in ("train", "evaluate", "export mecgym/x-v0", "solve stream.json"):
        error = cli(*command.split(), "--env", "Online-v0", "--fixed-power", fails=True)
        assert "frames that the policy gives it" in error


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


def buggy_solver(x):
    return x.num_users // 0


def buggy_caller(x):
    solve("greedy", x)
    return 1 // 0


def buggy_actor(x):
    return x["action_mask"].size // 0


@pytest.mark.parametrize("policy", [buggy_solver, buggy_caller, buggy_actor])
def test_a_bug_in_a_callable_that_had_to_be_tried_is_the_error_shown(policy):
    with pytest.raises(ZeroDivisionError) as raised:
        evaluate(policy, POOL[:2])
    assert "tried on an instance and on an observation" in raised.value.__notes__[0]


def test_a_policy_knows_where_it_came_from(seeds, tmp_path):
    origins = {
        Origin.MECGYM: ["greedy", "ppo"],
        Origin.STORED_AGENT: [seeds, seeds / "seed-0", f"ppo_search,agent={finished(tmp_path)}"],
        Origin.USER: [buggy_actor, "samples:first_legal"],
    }
    for origin, sources in origins.items():
        for policy in (build_policy(source, POOL[0]) for source in sources):
            assert (policy.built_from, policy.ships) == (origin, origin is Origin.MECGYM)


def test_seeds_are_one_agent_only_if_all_kept_the_initial_one(seeds, tmp_path):
    folder = finished(tmp_path, (0, 1), init="ppo")
    assert len(build_policy(folder, POOL[0]).members()) == 1
    for name in "agent.json", "agent.safetensors":
        shutil.copy(seeds / "seed-0" / name, folder / "seed-1")
    assert len(build_policy(folder, POOL[0]).members()) == 2
