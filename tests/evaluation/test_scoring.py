import csv
import dataclasses
import io
import json
import math
import shutil
from xml.etree import ElementTree

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, saving

from mecgym import Allocation, InputError, Scenario, held_out
from mecgym.core.cache import source_digest
from mecgym_agents import certify, evaluate, make_policy, solve, sweep
from mecgym_agents.evaluation import runner
from mecgym_agents.evaluation.charts import chart, gain_chart
from mecgym_agents.policy import result_cache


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
    assert "exhaustive was skipped: exhaustive would try" in text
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


def test_reference_results_are_cached_by_instance_and_code(tmp_path, monkeypatch):
    monkeypatch.setenv("MECGYM_CACHE_DIR", str(tmp_path))
    asked, ask = [], runner._solve

    def counting(policy, instances):
        asked.extend([policy.label] * len(instances))
        return ask(policy, instances)

    monkeypatch.setattr(runner, "_solve", counting)

    def solved(**options):
        asked.clear()
        return evaluate(["joint", "ppo"], **options), len(asked) - asked.count("ppo")

    first, work = solved(count=5)
    assert work == 5 * 4  # joint, greedy, lookahead and the bound
    again, work = solved(count=5)
    assert (work, again["joint"], asked.count("ppo")) == (0, first["joint"], 5)
    assert solved(count=6)[1] == 4
    assert solved(count=5, limit=10**7)[1] == 5
    assert solved(count=5, cache=False)[1] == 20

    (database,) = tmp_path.glob("results/*.sqlite")
    database.write_bytes(database.read_bytes().replace(b'"power_w": [0.0', b'"power_w": [0.1'))
    again, work = solved(count=5)
    assert (work > 0, again["joint"].saving_j) == (True, first["joint"].saving_j)
    database.write_bytes(b"damaged" * 1000)
    assert [solved(count=5)[1] for _ in range(2)] == [20, 0]
    monkeypatch.setattr(result_cache, "source_digest", lambda *_: "edited")
    assert solved(count=5)[1] == 20


@pytest.mark.parametrize("edited", ["moved.py", "evaluation/runner.py", "snapshot/problem.py"])
def test_the_result_cache_is_keyed_on_all_source(tmp_path, edited):
    assert set(result_cache._SOURCES) == {ROOT / "mecgym", ROOT / "agents"}
    copy = shutil.copytree(ROOT / "agents", tmp_path / "agents")
    with (copy / edited).open("a") as file:
        file.write("# An edit.")
    assert source_digest(copy) != source_digest(ROOT / "agents")


def test_a_sweep_is_evaluate_at_each_value():
    result = sweep("num_users", [2, 5], ["joint", "Opt-I"], count=10, radius_m=500.0)
    expected = evaluate("joint", count=10, radius_m=500.0, num_users=5)
    record = result.records()[2]
    assert (record["num_users"], record["policy"]) == (5, "joint")
    assert record["saving_j"] == expected["joint"].saving_j
    assert record["energy_j"] == pytest.approx(expected.local_energy_j.mean() - record["saving_j"])
    assert record["energy_low_j"] < record["energy_j"] < record["energy_high_j"]
    with pytest.raises(InputError, match="did you mean 'radius_m'"):
        sweep("radius", [1])


@pytest.mark.parametrize(
    ("field", "ends"), [("data_bits", (900, 1100)), ("deadline_s", (0.05, 0.15))]
)
def test_a_sweep_moves_a_whole_range(field, ends):
    (table,) = sweep(field, [sum(ends)], "joint", count=5).tables
    doubled = {f"min_{field}": 2 * ends[0], f"max_{field}": 2 * ends[1]}
    assert table["joint"].saving_j == pytest.approx(
        evaluate("joint", count=5, **doubled)["joint"].saving_j
    )


def test_a_notebook_shows_tables_and_charts():
    result = sweep("radius_m", [100, 900], {"<b>": "joint", "optimal": "optimal"}, count=3)
    table = result.tables[1]
    page = ElementTree.fromstring(f"<div>{table._repr_html_()}</div>")
    assert [cell.text for cell in page.iter("td")][:2] == ["<b>", f"{table['<b>'].saving_j:.4f}"]
    assert repr(table) == str(table)
    assert result._repr_html_().startswith('<img src="data:image/png;base64,iVBOR')
    assert len(repr(result).splitlines()) == 6
    (axes,) = chart({"": result}, "saving").axes
    assert axes.lines[0].get_ydata() == pytest.approx([t["<b>"].saving_j for t in result.tables])


def test_a_gain_is_paired_and_relative_to_the_other_policy():
    policies = {"joint": "joint", "greedy": "greedy", "same": "joint"}
    result = sweep("radius_m", [900, 100], policies, count=20)
    (axes,) = gain_chart({"": result}, "joint").axes
    gains = [100 * (t["greedy"].saving_j / t["joint"].saving_j - 1) for t in result.tables[::-1]]
    greedy, same = axes.lines[:2]
    assert greedy.get_ydata() == pytest.approx(gains)
    assert same.get_ydata().tolist() == [0, 0]
    assert [ends[:, 1].tolist() for ends in axes.collections[1].get_segments()] == [[0, 0]] * 2
    assert (greedy.get_xdata() < same.get_xdata()).all()
    assert [label.get_text() for label in axes.get_xticklabels()] == ["100", "900"]
