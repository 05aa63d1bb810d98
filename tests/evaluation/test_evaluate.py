"""Which rows a table has, and what they hold."""

import csv
import dataclasses
import io
import json
import math
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx
from samples import APART, FEW, INSTANCES, POOL, drawn_elsewhere, energy, first_legal, mean_j, peek
from support import one_line, saving

from mecgym import Allocation, InputError, Scenario, held_out
from mecgym.env import OnlineEnv
from mecgym.online.team import CloudletTeam
from mecgym_agents import (
    Policy,
    as_solver,
    as_team,
    certify,
    evaluate,
    make_policy,
    register_policy,
    solve,
    sweep,
)
from mecgym_agents.online import fitting
from mecgym_agents.policy.problem import exact_digest, rounded_digest

STREAMS = held_out("Bursty-v0", "validation", 6, num_frames=12)
WHOLE = "given the whole stream"


class Peek(Policy):
    def solve(self, instance):
        return peek(instance)


def labels(table):
    return [row.policy for row in table]


def test_the_table_holds_the_audited_numbers():
    instances, table = held_out("Paper-v0", count=60), evaluate(count=60)
    joint, greedy, best = (
        np.array([saving(name, x) for x in instances]) for name in ("joint", "greedy", "optimal")
    )
    row = table["joint"]
    assert (table.share_of, table.instances, row.violations) == ("optimum", 60, 0)
    assert (row.saving_j, row.share) == pytest.approx((joint.mean(), joint.sum() / best.sum()))
    assert row.lead_j == pytest.approx((joint - greedy).mean())
    normal = 1.96 * (joint - greedy).std() / 60**0.5
    for half in (row.lead_j - row.lead_low_j, row.lead_high_j - row.lead_j):
        assert normal < half < 1.5 * normal
    assert row.offloaded == np.mean([solve("joint", x).order.size for x in instances])

    unlimited = held_out("Paper-v0", count=60, cloudlet_hz=math.inf)
    for label, name in (("Algorithm 1", "minimum_group"), ("Opt-I", "exhaustive")):
        assert table[label].ignores_cpu_limit
        assert table[label].outcomes["saving_j"].tolist() == [saving(name, x) for x in unlimited]
    assert str(table).index("optimal") < str(table).index("ignoring the CPU limit")
    assert json.loads(table.to_json())["rows"][3] == row.to_dict()
    assert float(list(csv.DictReader(io.StringIO(table.to_csv())))[3]["share"]) == row.share


def test_nothing_unproven_is_called_optimal_and_refusals_are_skipped():
    table = evaluate(env_id_or_instances="Large-v0", count=2, limit=10**6)
    text = str(table)
    assert (table.share_of, table["optimal"].unproven) == ("bound", 2)
    assert "| best found" in text
    assert "| optimal" not in text
    assert "optimum" not in text
    assert "exhaustive (Opt-II) and Opt-I were skipped: exhaustive would try" in one_line(text)
    assert json.loads(table.to_json())["rows"][4]["saving_j"] is None


def test_one_unproven_instance_makes_the_yardstick_a_bound():
    (hard,) = held_out("Large-v0", "validation", 1)
    easy = dataclasses.replace(
        hard, gain_to_noise=hard.gain_to_noise * (np.arange(50) < 1)[:, None]
    )
    found = [certify(instance, 10**6) for instance in (easy, hard)]
    assert [one.finished for one in found] == [True, False]
    table = evaluate("optimal", [easy, hard], limit=10**6)
    assert table.share_of == "bound"
    assert table.yardstick_j == pytest.approx(np.mean([one.bound_j for one in found]), rel=1e-9)


def test_own_policies_of_every_kind():
    def by_name(instance):
        return solve("joint", instance)

    table = evaluate(
        {
            "solver": by_name,
            "unnamed solver": lambda x: solve("joint", x),
            "policy": lambda seen: int(seen["action_mask"].argmax()),
            "bound elsewhere": make_policy("greedy", gym.make("mecgym/Far-v0")),
            "masked": lambda obs: 0,
            "cheat": lambda instance: Allocation([0, 1, 2, 3], [2.0] * 4, [0, 1, 2, 3]),
            "joint": "joint",
        },
        count=20,
    )
    assert table["solver"].saving_j == table["unnamed solver"].saving_j == table["joint"].saving_j
    assert table["policy"].offloaded >= 1
    assert table["bound elsewhere"].lead_j == 0
    assert (table["masked"].masked_actions, table["masked"].violations) == (20, 0)
    assert (table["cheat"].violations, table["cheat"].saving_j) == (20, 0)


def test_an_agent_brings_its_rivals():
    assert [row.policy for row in evaluate("ppo", count=3)] == ["greedy", "lookahead", "ppo"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": [3]}, "a policy must be"),
        ({"policies": lambda instance: None}, "must return an Allocation"),
        ({"policies": "no_such_module:policy"}, "cannot load policy"),
        ({"env_id_or_instances": []}, "there are 0"),
        ({"env_id_or_instances": [Scenario().sample(0)], "radius_m": 5}, "radius_m"),
        ({"count": 0}, "count must"),
        ({"jobs": 0}, "jobs"),
        ({"radius": 5}, "did you mean 'radius_m'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(**{"count": 1} | arguments)


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_whatever_is_given_the_whole_stream_is_set_apart():
    register_policy("registered", peek, "Online-v0")
    register_policy("alias", "greedy", "Online-v0")
    env = gym.make("mecgym/Bursty-v0")
    apart = {"function": peek, "class": Peek, "object": Peek(), "name": "registered"}
    apart |= {"path": "samples:peek", "actor": make_policy(peek, env)}
    fair = {"callable": first_legal, "wrapped": as_solver(first_legal), "alias": "alias"}
    fair |= {"team": as_team(first_legal), "rule": make_policy("greedy", env)}
    table = evaluate(apart | fair, STREAMS[:2], limit=0)
    assert {row.policy for row in table if row.apart} == set(apart)
    above, below = one_line(table).split(f"| {WHOLE}: ")
    assert all(f"| {label} " in above for label in fair)
    (note,) = (note for note in table.notes if f" is {WHOLE}" in note)
    assert all(f"| {label} " in below and label in note for label in apart)
    assert "planner(observation, env)" in below
    assert not evaluate(lambda instance: solve("joint", instance), count=2).rows[0].apart


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_every_policy_of_the_users_brings_the_rivals():
    def solver(instance):
        return solve("joint", instance)

    for own in (first_legal, solver, as_solver(first_legal)):
        table = evaluate({"own": own, "joint": "joint"}, count=2, references=False)
        assert labels(table) == ["own", "joint", "greedy", "lookahead"]
    assert labels(evaluate(first_legal, STREAMS, limit=0)) == ["first_legal", "price", "lookahead"]
    assert labels(evaluate("joint", count=2)) == ["joint"]


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_policy_with_a_rivals_name_does_not_replace_it():
    table = evaluate({"greedy": first_legal}, count=5)
    assert labels(table) == ["greedy", "greedy (mecgym's)", "lookahead"]
    assert table["greedy"].lead_j < table["greedy (mecgym's)"].lead_j == 0
    assert "greedy is your own policy" in str(table)


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_without_the_cache_no_fit_is_written(tmp_path, monkeypatch):
    monkeypatch.setenv("MECGYM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(fitting, "_fits", {})
    options = {"count": 1, "limit": 0, "split": "validation", "cache": False}
    evaluate("threshold", "Bursty-v0", num_frames=3, **options)
    evaluate("threshold,fit_on=Online-v0", STREAMS, **options)
    sweep("num_frames", [4], "threshold", "Bursty-v0", **options)
    assert not list(tmp_path.rglob("*.sqlite"))
    evaluate("threshold", "Bursty-v0", num_frames=3, **options | {"cache": True})
    assert list(tmp_path.rglob("*.sqlite"))


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_users_policy_is_timed_without_the_env(monkeypatch):
    clock = {"now": 0.0, "calls": 0}
    monkeypatch.setattr(time, "perf_counter", lambda: clock["now"])

    def policy(observation):
        clock.update(now=clock["now"] + 1, calls=clock["calls"] + 1)
        return first_legal(observation)

    def slow(step):
        return lambda *arguments: clock.update(now=clock["now"] + 1000) or step(*arguments)

    for kind in (OnlineEnv, CloudletTeam):
        monkeypatch.setattr(kind, "step", slow(kind.step))
    for own in (policy, as_team(policy)):
        clock["calls"] = 0
        row = evaluate({"own": own}, STREAMS[:2], limit=0)["own"]
        assert row.seconds == clock["calls"] / 2 > 0


def test_the_full_table():
    table = evaluate(["ppo", "ppo_search"], "Paper-v0", fixed_power=True, **FEW)
    usual = evaluate("joint", "Paper-v0", **FEW)
    assert (table.baseline, usual.baseline) == ("joint", "greedy")
    assert "vs Algorithm 3 (J)" in str(table)
    assert "divided by the optimum with power control" in str(table)
    assert table["joint"].lead_j == 0
    assert table["joint"].share == usual["joint"].share
    for name in ("ppo", "ppo_search", "lookahead"):
        assert table[name].saving_j == approx(mean_j(name, fixed_power=True))
        assert table[name].lead_j == approx(table[name].saving_j - mean_j("joint"))
        assert table["joint"].saving_j < table[name].saving_j <= mean_j("Opt-II") + 1e-9
    assert table.provenance["instances_sha256"] == usual.provenance["instances_sha256"]
    assert table.provenance["overrides"] == {"fixed_power": True}


def test_who_is_shown_and_who_is_set_apart(cli):
    cli("evaluate", "--fixed-power", "--count", 3, "--csv", "table.csv")
    with Path("table.csv").open() as file:
        apart = {row["policy"]: row["apart"] for row in csv.DictReader(file)}
    assert "greedy" not in apart
    assert [name for name in apart if apart[name] == APART] == ["optimal"]
    fair = {"local", "random", "per_resource", "joint", "exhaustive", "lookahead", "ppo"}
    assert {name for name in apart if not apart[name]} == {*fair, "ppo_search"}


def test_a_policy_with_its_own_rule_keeps_it_in_any_table():
    table = evaluate(["ppo,fixed_power=false"], "Paper-v0", fixed_power=True, **FEW)
    (row,) = (row for row in table if row.policy.startswith("ppo"))
    assert (row.apart, row.saving_j) == (APART, approx(mean_j("ppo")))
    table = evaluate(["ppo,fixed_power=true"], "Paper-v0", **FEW)
    (row,) = (row for row in table if row.policy.startswith("ppo"))
    assert (row.apart, row.saving_j) == ("", approx(mean_j("ppo", fixed_power=True)))
    assert any("The paper's power rule holds for ppo" in note for note in table.notes)


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_table_leads_with_the_objective_and_shows_no_share():
    table = evaluate(["joint", "greedy"], count=30, objective=energy)
    row, usual = table["joint"], evaluate("joint", count=30)["joint"]
    assert row.objective == pytest.approx(table.local_energy_j.mean() - usual.saving_j)
    assert row.objective_low < row.objective < row.objective_high
    lead = row.objective_lead, row.objective_lead_low, row.objective_lead_high
    assert lead == pytest.approx((-usual.lead_j, -usual.lead_high_j, -usual.lead_low_j))
    assert math.isnan(row.share)
    text = str(table)
    assert [cell.strip() for cell in text.splitlines()[2].split("|")[2:4]] == [
        "energy",
        "vs greedy",
    ]
    assert "share" not in text.lower()
    assert "own policies do not know it" in text


def test_the_table_shows_both_names_and_explains_exhaustive(cli):
    text = cli("evaluate", "--policies", "Algorithm 3", "--count", 3)
    for name in ("joint (Algorithm 3)", "per_resource (Algorithm 2, DP)", "exhaustive (Opt-II)"):
        assert name in text
    assert one_line(text).count("exhaustive (Opt-II) can lose to greedy") == 1
    assert "can lose" not in str(evaluate("joint", count=3))
    assert "did you mean 'Algorithm" in cli("evaluate", "--policies", "Algorithm 4", fails=True)


def test_a_label_never_removes_the_real_policy_of_that_name(seeds):
    real_j = evaluate("greedy", POOL)["greedy"].saving_j
    table = evaluate({"greedy": seeds / "seed-0"}, POOL)
    assert table["greedy (mecgym's)"].saving_j == real_j != table["greedy"].saving_j
    assert "and not the policy of that name" in one_line(table)
    assert table[table.baseline].saving_j == real_j
    table = evaluate({"Algorithm 3": seeds}, POOL)
    assert f"Algorithm 3 is the run in {seeds}, and" in one_line(table)
    table = evaluate({"greedy": "local"}, POOL, references=True)
    assert (table["greedy (mecgym's)"].saving_j, table["greedy"].saving_j) == (real_j, 0)
    assert "(mecgym's)" not in str(evaluate(["greedy", "optimal"], POOL, references=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "digest"),
    [
        ("Paper-v0", "8fb6a60a7bdf9025"),
        ("Unlimited-v0", "c7eb9a3515b579a4"),
        ("Medium-v0", "906864fc0e91d2dd"),
        ("Far-v0", "867a3d12f1fb909e"),
        ("Large-v0", "d7a958106e7838f5"),
        ("Online-v0", "c361f9367e36cd50"),
        ("Bursty-v0", "d59b2608b4b6440a"),
        ("City-v0", "d9d8cadb55e6adea"),
        ("Latency-v0", "ba0f97cfd6c5d9cb"),
    ],
)
def test_a_test_set_has_one_digest_on_every_machine(env_id, digest):
    provenance = evaluate("local", env_id).provenance
    assert provenance["instances_digest"][:16] == digest
    for units in (-32, 32):
        elsewhere = [drawn_elsewhere(one, units) for one in held_out(env_id)]
        assert rounded_digest(elsewhere) == provenance["instances_digest"]
        assert exact_digest(elsewhere) != provenance["instances_sha256"]


def test_the_digest_is_in_every_file_and_tells_other_sets_apart():
    table = evaluate("local", INSTANCES)
    digest = table.provenance["instances_digest"]
    assert all(digest in text for text in (table.to_json(), table.to_csv(), table.to_latex()))
    moved = [drawn_elsewhere(one, 1) for one in INSTANCES]
    assert evaluate("local", moved).provenance["instances_digest"] == digest
    faster = [dataclasses.replace(one, cloudlet_hz=6.00001e8) for one in INSTANCES]
    beyond_single_precision = [dataclasses.replace(one, cloudlet_hz=1e40) for one in INSTANCES]
    for other in (INSTANCES[::-1], INSTANCES[1:], faster, beyond_single_precision):
        assert evaluate("local", other).provenance["instances_digest"] != digest
