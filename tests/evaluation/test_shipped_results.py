"""The reference results that ship. If one fails after a change to the code, run make references."""

import csv
import dataclasses
import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from samples import drawn_elsewhere, energy
from support import python

import mecgym
import mecgym_agents
from mecgym import held_out
from mecgym.core.cache import modules_behind
from mecgym.envs.registry import SPECS, base_id, env_ids
from mecgym_agents import TrainSettings, evaluate, sweep
from mecgym_agents.evaluation import runner, shipped_results
from mecgym_agents.evaluation.evaluate import bound_policy
from mecgym_agents.evaluation.shipped_results import code_of, results_of, shipped_outcomes
from mecgym_agents.policy.base import DEFAULT_LIMIT
from mecgym_agents.policy.build import build_policy
from mecgym_agents.policy.problem import problem_of
from mecgym_agents.policy.workload import workload_of
from mecgym_agents.training.tasks import VALIDATION_LIMIT, tasks_of

SLOW = {"snapshot": ["optimal"], "online": ["hindsight", "lookahead"]}
BASE_IDS = list(dict.fromkeys(map(base_id, env_ids())))
PROBLEMS = [spec.name for spec in SPECS]


def slow_on(env_id):
    return SLOW[problem_of(env_id).spec.name]


@pytest.fixture
def computed(monkeypatch, tmp_path):
    """The labels of the policies that are run, with an empty cache."""
    monkeypatch.setenv("MECGYM_CACHE_DIR", str(tmp_path))
    labels, solve = set(), runner._solve

    def recording(policy, instances):
        labels.update([policy.label] if instances else [])
        return solve(policy, instances)

    monkeypatch.setattr(runner, "_solve", recording)
    return labels


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_they_were_made_by_this_code(problem):
    assert results_of(problem), "run make references"


@pytest.mark.slow
@pytest.mark.parametrize("env_id", BASE_IDS)
def test_they_cover_the_test_set_and_a_default_runs_validation(env_id, computed):
    (task,) = tasks_of(TrainSettings(env_id))
    for chosen in ({}, {"split": "validation", "count": len(task.validation.instances)}):
        assert all(row.precomputed for row in evaluate(slow_on(env_id), env_id, **chosen))
        evaluate("local", env_id, **chosen)
    assert computed == {"local", task.references.baseline, *task.workload.problem.curve_rivals}


@pytest.mark.slow
@pytest.mark.parametrize("env_id", BASE_IDS)
def test_a_sample_is_what_the_code_gives_here(env_id):
    """With another C library, rounding breaks a tie the other way on about one stream in 100."""
    sizes = {"mecgym/Paper-v0": 200, "mecgym/Unlimited-v0": 200, "mecgym/Medium-v0": 20}
    workload = workload_of(env_id)
    context = workload.context._replace(limit=DEFAULT_LIMIT)
    on_test_set = [build_policy(x, workload.example, None, context) for x in slow_on(env_id)]
    on_test_set.append(bound_policy(workload.problem, DEFAULT_LIMIT))
    of_a_run = [bound_policy(workload.problem, VALIDATION_LIMIT)]
    for split, policies in (("test", on_test_set), ("validation", of_a_run)):
        instances = held_out(env_id, split, sizes.get(env_id, 2))
        for policy in policies:
            shipped = shipped_outcomes(policy, instances)
            fresh = runner.outcomes_of(instances, policy.solve_all(instances))
            assert shipped.dtype == fresh.dtype
            names = [name for name in fresh.dtype.names if name != "seconds"]
            equal = [np.isclose(shipped[x], fresh[x], 1e-9, 0, equal_nan=True) for x in names]
            assert np.sum(~np.all(equal, axis=0)) <= 1
            for name in ("saving_j", "bound_j"):
                assert shipped[name] == pytest.approx(fresh[name], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", sorted(set(env_ids()) - set(BASE_IDS)))
def test_a_ranked_or_per_job_id_shares_them(env_id):
    assert all(row.precomputed for row in evaluate(slow_on(env_id), env_id, count=2))


@pytest.mark.parametrize("units", [-32, 32])
def test_they_serve_a_machine_whose_gains_differ_in_their_last_bits(units):
    instances = [drawn_elsewhere(one, units) for one in held_out("Far-v0")]
    row = evaluate("optimal", instances[::-1])["optimal"]
    usual = evaluate("optimal", "Far-v0")["optimal"]
    assert row.precomputed
    assert row.outcomes["saving_j"].tolist() == usual.outcomes["saving_j"][::-1].tolist()


IN_SINGLE_PRECISION = [
    dataclasses.replace(one, gain_to_noise=one.gain_to_noise.astype("f4"))
    for one in held_out("Paper-v0", count=3)
]


@pytest.mark.parametrize(
    ("policy", "arguments"),
    [
        ("optimal", {"cache": False}),
        ("optimal", {"limit": 10**7}),
        ("optimal,limit=50", {}),
        ("optimal", {"cloudlet_hz": 6e8 + 1}),
        ("optimal", {"radius_m": 201}),
        ("optimal", {"objective": energy}),
        ("optimal", {"count": 1001}),
        (
            "optimal",
            {"env_id_or_instances": IN_SINGLE_PRECISION},
        ),
    ],
)
def test_anything_else_is_computed_and_timed_here(policy, arguments, computed):
    table = evaluate(policy, **{"count": 3} | arguments)
    assert policy in computed
    assert table[policy].seconds > 0
    assert "ship with mecgym" not in str(table)


def test_another_rule_or_a_users_policy_of_that_name_is_computed():
    (row,) = evaluate("lookahead,samples=16", "Online-v0", count=2)
    assert not row.precomputed
    (row,) = evaluate("lookahead", "Online-v0", count=2, num_rows=2)
    assert not row.precomputed
    table = evaluate({"optimal": lambda instance: mecgym_agents.solve("local", instance)}, count=3)
    assert table["optimal"].saving_j == 0


def test_no_table_has_another_machines_time():
    table = evaluate(["greedy", "optimal"], count=3)
    row = table["optimal"]
    assert table["greedy"].seconds > 0
    assert np.isnan([row.seconds, row.decision_seconds, *row.outcomes["seconds"]]).all()
    assert json.loads(table.to_json())["rows"][1]["seconds"] is None
    records = csv.DictReader(table.to_csv().splitlines())
    assert [(x["precomputed"], x["seconds"] == "") for x in records] == [
        ("False", False),
        ("True", True),
    ]
    *_, line = (line for line in str(table).splitlines() if line.startswith("| optimal"))
    assert line.endswith(" needs --no-cache |")


def test_they_meet_the_power_rule_a_sweep_and_workers():
    usual = evaluate("optimal", count=130)["optimal"]
    assert evaluate("optimal", count=130, fixed_power=True)["optimal"].precomputed
    rows = [table["optimal"] for table in sweep("num_users", [9, 10], "optimal", count=130).tables]
    assert [row.precomputed for row in rows] == [False, True]
    assert rows[1].saving_j == usual.saving_j
    mine = {"mine": lambda instance: mecgym_agents.solve("joint", instance)}
    table = evaluate({"optimal": "optimal", **mine, "joint": "joint"}, count=130, jobs=None)
    assert table["optimal"].saving_j == usual.saving_j > table["mine"].saving_j
    assert table["mine"].saving_j == table["joint"].saving_j


def test_a_table_cannot_change_them():
    evaluate("optimal", count=3)["optimal"].outcomes["saving_j"] = 0
    assert evaluate("optimal", count=3)["optimal"].saving_j > 0


@pytest.mark.slow
def test_an_edit_to_the_code_keeps_them_out_of_a_table(tmp_path):
    for package in (mecgym, mecgym_agents):
        copy = tmp_path / package.__name__
        shutil.copytree(package.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    program = """
from mecgym_agents import evaluate
(row,) = evaluate("optimal", count=3)
print(row.unproven, row.precomputed)
"""

    def unproven_after(name, old, new):
        path = tmp_path / name
        path.write_bytes(path.read_bytes().replace(old, new))
        return python(program, cwd=tmp_path).split()

    assert unproven_after("mecgym/physics/link.py", b"\n", b"\r\n") == ["0", "True"]
    search = "mecgym_agents/snapshot/reference/optimal.py"
    assert unproven_after(search, b"not can_improve(queue, open_j)", b"False") == ["3", "False"]


@pytest.mark.parametrize(
    ("problem", "algorithms"),
    [
        ("snapshot", ["reference.optimal"]),
        ("online", ["offline.hindsight", "rules.lookahead", "rules.greedy"]),
    ],
)
def test_the_digest_covers_all_that_the_algorithms_and_the_audit_import(problem, algorithms):
    """The modules that are left out check arguments, name types, or serve only an env."""
    problem_of(next(spec for spec in SPECS if spec.name == problem))
    roots = [f"mecgym.{problem}.audit", *(f"mecgym_agents.{problem}.{x}" for x in algorithms)]
    behind = set().union(*map(modules_behind, roots))
    left_out = {x for x in behind if Path(sys.modules[x].__file__) not in code_of(problem)}
    harmless = "core.cache core.checks core.errors core.frozen core.limits core.seeding"
    harmless += " core.waiting core.atomic envs.registry envs.spec"
    harmless += " envs.common envs.renderer envs.single envs.source"
    assert len(behind) > 15
    assert left_out <= {f"mecgym.{name}" for name in harmless.split()}


@pytest.mark.parametrize("damage", ["missing", "empty", "cut", "changed"])
def test_a_damaged_file_is_passed_over(damage, tmp_path, monkeypatch):
    whole = shipped_results._path("snapshot").read_bytes()
    half = len(whole) // 2
    changed = whole[:half] + bytes([whole[half] ^ 1]) + whole[half + 1 :]
    contents = {"empty": b"", "cut": whole[:half], "changed": changed}
    if damage in contents:
        (tmp_path / "x").write_bytes(contents[damage])
    monkeypatch.setattr(shipped_results, "_path", lambda _: tmp_path / "x")
    monkeypatch.setattr(shipped_results, "results_of", results_of.__wrapped__)
    assert not math.isnan(evaluate("optimal", count=3)["optimal"].seconds)


def test_they_are_small():
    assert sum(shipped_results._path(problem).stat().st_size for problem in PROBLEMS) < 10**6
