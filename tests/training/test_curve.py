"""Learning curves."""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from runs import finished, log_of, started, stop_after
from samples import MINE, OTHER_COMMENT, OTHER_COST, OTHER_GENERATOR
from support import ROOT

from mecgym import InputError, Note
from mecgym_agents import TrainSettings, evaluate, plot_curves, resume, solve, train
from mecgym_agents.evaluation import charts
from mecgym_agents.evaluation.metrics import METRICS
from mecgym_agents.policy.problem import problem_of
from mecgym_agents.policy.stored_run import Reference
from mecgym_agents.training.curve import Curve, _with_references, read_curves

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


@pytest.mark.parametrize(
    ("metric", "column"),
    [("cost", "cost_j"), ("share", "validation"), ("return", "training_return")],
)
def test_a_curve_is_the_mean_of_its_seeds_logs(seeds, metric, column):
    axes = plot_curves({"all": seeds, "one": seeds / "seed-1"}, metric).axes[0]
    logs = [log_of(seeds / f"seed-{seed}") for seed in range(3)]
    values = np.array([[float(row[column]) for row in log if row[column]] for log in logs])
    assert axes.lines[0].get_ydata() == pytest.approx(values.mean(axis=0))
    assert axes.lines[1].get_ydata() == pytest.approx(values[1])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (values.min(), values.max())
    assert axes.lines[0].get_xdata()[0] == (0.128 if metric == "return" else 0)
    if metric == "cost":
        table = evaluate("greedy", count=8, split="validation")
        cost_j = table.local_energy_j.mean() - table["greedy"].saving_j
        levels = {line.get_label(): line.get_ydata()[0] for line in axes.lines[2:]}
        assert levels["greedy"] == pytest.approx(cost_j)


@pytest.mark.slow
def test_a_run_of_an_earlier_release_draws_what_it_has(seeds, cli):
    old = shutil.copytree(ROOT / "tests/formats/v1/run", "old")
    cli("curves", f"first={old}", "--out", "curves.pdf", "--references", "all_offload")
    with Path("curves.csv").open() as file:
        *points, level = csv.DictReader(file)
    assert [one["share"] for one in points] == [row["validation"] for row in log_of(old)]
    assert level["policy"] == "all_offload"
    assert "has only the metric share" in cli("curves", old, "--metric", "cost", fails=True)
    with pytest.warns(Note) as notes:
        plot_curves([old, seeds], "cost")
    assert "old is not drawn" in str(notes[0].message)


@pytest.mark.slow
def test_a_log_that_a_spreadsheet_saved_is_named_and_can_be_restored(cli):
    run = shutil.copytree(ROOT / "tests/formats/v1/run", "run")
    log = Path(run, "log.csv")
    log.write_text(log.read_text().replace(",", ";"))
    assert "log.csv: its header is not the one" in cli("curves", run, fails=True)
    cli("train", "--resume", run, "--count", 2)
    assert "Wrote" in cli("curves", run)


@pytest.mark.slow
def test_the_curves_can_show_a_part_of_their_axis(cli, monkeypatch):
    figures = []
    monkeypatch.setattr(charts, "write_files", lambda stem, records, figure: figures.append(figure))
    run = ROOT / "tests/formats/v1/run"
    cli("curves", run, "--y-range", 0.9, 1)
    assert figures[0].axes[0].get_ylim() == (0.9, 1)
    assert "the lower first" in cli("curves", run, "--y-range", 1, 0.9, fails=True)


OWN = {"instances": "mine:generate", "objective": "mine:cost"}


@pytest.mark.parametrize(
    ("edited", "cause"), [(OTHER_COST, "objective"), (OTHER_GENERATOR, "validation instances")]
)
def test_references_are_never_scored_with_code_that_has_changed(users_module, edited, cause):
    users_module(MINE)
    run = finished("run", **OWN)
    before = read_curves(run, None, None).references
    assert read_curves(run, None, ["random"]).references.keys() == {"random"}
    users_module(edited)
    assert read_curves(run, None, None).references == before
    assert read_curves(run, None, ["greedy"]).references == {"greedy": before["greedy"]}
    with pytest.raises(InputError, match=f"the {cause} of run changed.*joint, greedy, lookahead"):
        read_curves(run, None, ["random"])
    del sys.modules["mine"]
    assert read_curves(run, None, None).references == before


def test_an_edit_that_changes_no_known_score_is_noted_for_a_new_reference(users_module):
    users_module(MINE)
    run = finished("run", **OWN)
    users_module(OTHER_COMMENT)
    with pytest.warns(Note, match="another version of mine"):
        assert read_curves(run, None, ["random"]).references.keys() == {"random"}


@pytest.mark.parametrize("second", ["mine:cost", "mine:cost_again"])
def test_two_objectives_never_share_an_axis(users_module, second):
    users_module(MINE)
    first = finished("first", objective="mine:cost")
    users_module(OTHER_COST + "cost_again = cost\n")
    runs = [first, finished("second", objective=second)]
    for metric in None, "objective":
        with pytest.raises(InputError, match="different objectives"):
            plot_curves(runs, metric)
    assert len(read_curves(runs, "saving", None).curves) == 2


def test_objectives_that_cannot_be_compared_on_common_instances_are_told_by_their_code(
    users_module,
):
    runs = []
    for users, text in enumerate([MINE, OTHER_COST], 3):
        users_module(text)
        runs.append(finished(f"{users}", objective="mine:cost", scenario={"num_users": users}))
    with pytest.warns(Note, match="different instances"), pytest.warns(Note, match="one name"):
        read_curves(runs, None, None)


def test_the_objectives_axis_is_named_after_the_run_that_has_one(users_module):
    users_module(MINE)
    runs = [finished("plain"), finished("own", objective="mine:cost")]
    with pytest.warns(Note, match="plain is not drawn"):
        curves = read_curves(runs, "objective", None)
    assert curves.axis_label == "cost"
    assert curves.references == read_curves(runs[1], None, None).references


def test_a_mean_that_is_cut_to_an_unfinished_seed_says_so(tmp_path):
    folder = started(tmp_path, (0, 1), total_timesteps=512)
    resume(folder / "seed-0")
    with pytest.raises(InputError, match="seed-1 has not started its training"):
        plot_curves(folder)
    stop_after(folder / "seed-1", 2)
    with pytest.warns(Note, match="ends early, since .*seed-1 did not finish"):
        assert read_curves(folder, None, None).curves[0].timesteps.tolist() == [0, 128, 256]


def test_a_label_cannot_be_given_twice(seeds, cli):
    error = cli("curves", f"A={seeds}/seed-0", f"A={seeds}/seed-1", fails=True)
    assert "labels must all differ" in error


def test_a_reference_of_the_users_brings_no_others(seeds):
    def own(instance):
        return solve("greedy", instance)

    references = read_curves(seeds, None, ["greedy", own]).references
    assert references == dict.fromkeys(["greedy", "own"], references["greedy"])


def test_a_run_without_a_record_has_the_same_references(seeds, tmp_path):
    run = Path(shutil.copytree(seeds / "seed-0", tmp_path / "run"))
    recorded = [read_curves(run, metric, None)[1::2] for metric in ("share", "energy")]
    (run / "validation.json").unlink()
    assert [read_curves(run, metric, None)[1::2] for metric in ("share", "energy")] == recorded


def test_a_later_reference_has_the_runs_rule_and_overrides(tmp_path):
    fields = {"fixed_power": True, "cloudlet_hz": 9e8}
    curves = read_curves(finished(tmp_path, scenario=fields), "saving", ["greedy"])
    table = evaluate("greedy", split="validation", count=8, **fields)
    assert curves.references == {"greedy": pytest.approx(table["greedy"].saving_j)}


def test_a_line_with_a_references_name_does_not_hide_it(seeds):
    assert "greedy (mecgym's)" in read_curves({"greedy": seeds}, None, None).references


def test_a_curve_says_when_its_training_was_discarded(tmp_path):
    with pytest.warns(Note, match="tables score the initial agent"):
        read_curves(finished(tmp_path, init="ppo"), None, None)


def test_the_default_chart_is_a_close_up_that_names_what_it_leaves_out():
    curve = Curve("mine", np.array([0, 10, 20, 30]), np.array([[0.6, 0.97, 0.996, 0.998]]))
    levels = {"joint": 0.87, "greedy": 0.984, "lookahead": 0.997}
    references = {name: Reference(name, {"share": x, "cost": 1 - x}) for name, x in levels.items()}
    problem = problem_of("Paper-v0")
    curves = _with_references(METRICS["share"], [curve], "optimum", references, problem)
    (axes,) = curves.plot().axes
    low, high = axes.get_ylim()
    assert 0.975 < low < 0.984 < 0.998 < high < 1.001
    assert axes.lines[1].get_label() == "joint (0.87, out of view)"
    assert curves.plot((0.5, 1)).axes[0].lines[1].get_label() == "joint"
    costs = _with_references(METRICS["cost"], [curve], "optimum", references, problem)
    assert costs.in_view == ["lookahead", "greedy"]


def test_a_reference_that_is_named_is_in_view(seeds):
    assert plot_curves(seeds, references=["local", "greedy", "joint"]).axes[0].get_ylim()[0] < 0


def test_a_runs_pictures_call_its_agent_this_run(tmp_path, monkeypatch):
    texts = []

    def save(figure, path):
        texts.append(" ".join(one.get_text() for one in figure.findobj(Text)))

    monkeypatch.setattr("mecgym_agents.training.curve.save_figure", save)
    monkeypatch.setattr("mecgym_agents.training.run.save_figure", save)
    train(TrainSettings(total_timesteps=1, validation_instances=2), tmp_path)
    curve, allocation = texts
    assert "this run" in curve
    assert "close-up" in curve
    assert "this run, with power control: saving" in allocation
    assert "ppo" not in curve + allocation
