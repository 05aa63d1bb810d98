"""Tables along one field."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from samples import FEW, POOL, mean_j, peek, snapshot

import mecgym
from mecgym import InputError, held_out
from mecgym_agents import evaluate, sweep

WHOLE = "given the whole stream"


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


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_sweep_and_its_chart_mark_who_knew_the_future():
    options = {"count": 2, "limit": 0, "num_frames": 5, "split": "validation"}
    result = sweep("jobs_per_s", [50, 99], [peek, "hindsight"], "Online-v0", **options)
    legend = {text.get_text() for text in result.plot().legends[0].get_texts()}
    assert {f"peek, {WHOLE}", "hindsight, knowing the future", "price"} <= legend
    for text in (repr(result), result._repr_html_()):
        assert (text.count(f"peek, {WHOLE}"), text.count(f"peek is {WHOLE}")) == (1, 1)


def test_a_sweep_has_the_rule_at_every_value():
    swept = sweep("num_users", [3, 6], ["ppo"], fixed_power=True, **FEW)
    for users, table in zip([3, 6], swept.tables, strict=True):
        instances = held_out("Paper-v0", num_users=users, **FEW)
        assert table.baseline == "joint"
        assert table["ppo"].saving_j == approx(mean_j("ppo", instances, fixed_power=True))
    with pytest.raises(InputError, match="fixed_power cannot be swept"):
        sweep("fixed_power", [False, True], ["ppo"])


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_sweep_draws_a_labelled_seed_folder_and_only_the_chosen_lines(seeds, cli):
    flags = ["--field", "num_users", "--values", 2, 6, "--count", 4, "--metric", "cost"]
    text = cli("sweep", *flags, "--policies", f"My PPO={seeds}", "dp", "--lines", "My PPO")
    assert text.count("too few to trust") == text.count("With under five seeds") == 1
    with Path("figures/cost_vs_num_users.csv").open() as file:
        records = list(csv.DictReader(file))
    assert {one["policy"] for one in records} == {"My PPO", "per_resource", "greedy", "lookahead"}
    for record in records:
        assert (
            0 <= float(record["cost_low_j"]) < float(record["cost_j"]) == float(record["energy_j"])
        )
    result = sweep("num_users", [2, 6], ["dp", "greedy", "local"], count=3)
    legend = result.plot("cost", ["greedy", "Algorithm 2"]).legends[0]
    assert [text.get_text() for text in legend.texts] == [
        "greedy",
        "Algorithm 2 (DP)",
    ]
    with pytest.raises(InputError, match="lines must name rows"):
        result.plot("cost", ["joint"])


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_online_the_cost_counts_delay_and_drops():
    result = sweep("jobs_per_s", [100], "local", "Latency-v0", count=3, limit=10, num_frames=10)
    streams = mecgym.held_out("Latency-v0", count=3, num_frames=10, jobs_per_s=100)
    (record,) = result.records()
    assert record["cost_j"] == pytest.approx(np.mean([one.local_cost_j.sum() for one in streams]))
    assert record["cost_low_j"] < record["cost_j"] < record["cost_high_j"]


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_sweep_varies_a_generators_parameter_and_draws_the_objective():
    def users(instance, answer):
        return instance.num_users

    result = sweep("users", [2, 5], "greedy", count=2, objective=users, instances=snapshot)
    assert [record["objective"] for record in result.records()] == [2, 5]
    axes = result.plot().axes[0]
    assert (axes.get_ylabel(), list(axes.lines[0].get_ydata())) == ("users", [2, 5])
    with pytest.raises(InputError, match="says nothing about an objective"):
        result.plot("share")


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_sweep_of_a_generator_needs_a_field_that_it_has():
    with pytest.raises(InputError, match=r"none of its parameters, which are: users"):
        sweep("num_users", [2, 5], "greedy", count=2, instances=snapshot)


def named_like_columns(rng, share=0.5, seconds=1.0, split=1.0, radius=1.0):
    return mecgym.Scenario(num_users=3, radius_m=100 * share * seconds * split * radius).sample(rng)


@pytest.mark.parametrize("field", ["share", "seconds", "split", "radius"])
def test_a_parameter_that_is_named_like_a_column_keeps_its_values(field):
    result = sweep(field, [2, 3], "greedy", instances=named_like_columns, count=3)
    assert list(result.plot().axes[0].lines[0].get_xdata()) == [2, 3]
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    column = field if field == "radius" else f"swept_{field}"
    assert [float(row[column]) for row in rows] == [2, 3]
    assert [float(row["share"]) for row in rows] == [x["greedy"].share for x in result.tables]


def test_lines_are_checked_before_the_work(cli, monkeypatch):
    result = sweep("radius_m", [200], ["greedy", "joint"], count=2, lines=["Algorithm 3"])
    assert len(result.plot().axes[0].lines) == 1
    monkeypatch.delattr("mecgym_agents.evaluation.evaluate.run_comparisons")
    error = cli("sweep", "--field=radius_m", "--values=200", "--lines=jiont", fails=True)
    assert "lines must name rows of the table" in error


def test_overrides_need_be_valid_only_with_the_swept_field():
    result = sweep("radius_m", [400], "greedy", count=2, min_distance_m=300)
    assert result.tables[0].provenance["overrides"] == {"min_distance_m": 300, "radius_m": 400}


def test_given_instances_can_vary_only_a_constant():
    with pytest.raises(InputError, match=r"constant of given instances.*cloudlet_hz"):
        sweep("radius_m", [400], "greedy", instances=POOL)


@pytest.mark.parametrize("source", [POOL, snapshot])
def test_each_table_names_the_value_of_a_swept_constant(source):
    result = sweep("cloudlet_hz", [3e8], "greedy", instances=source, count=2)
    assert "cloudlet_hz=300000000.0" in result.tables[0].title
