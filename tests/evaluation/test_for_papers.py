"""Seed folders as one policy, curves, LaTeX, charts, and what a score file records."""

import csv
import hashlib
import json
import math
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from runs import SMALL, log_of, weights
from scipy import stats
from support import ROOT, play

import mecgym
from mecgym import InputError, Note
from mecgym_agents import TrainSettings, evaluate, make_policy, plot_curves, solve, sweep, train
from mecgym_agents.cli.flags import labelled
from mecgym_agents.evaluation import charts
from mecgym_agents.evaluation.printing import escaped
from mecgym_agents.evaluation.statistics import mean_across_seeds

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeds")
    for seed in range(3):
        settings = TrainSettings("PaperRanked-v0", seed=seed, total_timesteps=256, **SMALL)
        train(settings, folder / f"seed-{seed}")
    return folder


@pytest.mark.slow
def test_a_seed_folder_is_one_row_whose_interval_covers_its_seeds(seeds):
    table = evaluate({"all": seeds} | {k: seeds / f"seed-{k}" for k in range(3)}, count=200)
    row, each = table["all"], [table[str(seed)] for seed in range(3)]
    assert row.seeds == 3
    assert row.saving_j == pytest.approx(np.mean([one.saving_j for one in each]))
    leads = [one.lead_j for one in each]
    low, high = stats.t.interval(0.95, 2, np.mean(leads), stats.sem(leads))
    assert row.lead_low_j < low < high < row.lead_high_j
    assert row.share_high - row.share_low > max(one.share_high - one.share_low for one in each)
    assert "all is the mean of 3 seeds" in str(table)
    with pytest.raises(InputError, match=r"name one of them, such as .*seed-0"):
        solve(seeds, mecgym.Scenario().sample(0))


def test_the_interval_across_seeds_covers_the_truth():
    rng = np.random.default_rng(0)
    for seed_spread in (0.0, 0.2, 2.0):
        covered = 0
        for _ in range(300):
            samples = rng.normal(0, seed_spread, (3, 1)) + rng.normal(0, 1, 30)
            _, low, high = mean_across_seeds(samples + rng.normal(0, 0.3, (3, 30)))
            covered += low <= 0 <= high
        assert covered / 300 > 0.92


def test_a_sweep_draws_a_labelled_seed_folder_and_only_the_chosen_lines(seeds, cli):
    flags = ["--field", "num_users", "--values", 2, 6, "--count", 4, "--metric", "cost"]
    text = cli("sweep", *flags, "--policies", f"My PPO={seeds}", "dp", "--lines", "My PPO")
    assert text.count("too few to trust") == text.count("is the mean of 3 seeds") == 1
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


def test_online_the_cost_counts_delay_and_drops():
    result = sweep("jobs_per_s", [100], "local", "Latency-v0", count=3, limit=10, num_frames=10)
    streams = mecgym.held_out("Latency-v0", count=3, num_frames=10, jobs_per_s=100)
    (record,) = result.records()
    assert record["cost_j"] == pytest.approx(np.mean([one.local_cost_j.sum() for one in streams]))
    assert record["cost_low_j"] < record["cost_j"] < record["cost_high_j"]


def test_ten_lines_differ_in_colour_and_in_marker_and_fit_a_column(tmp_path):
    policies = {f"_rule ${index}$": "local" for index in range(7)}
    policies |= {name: name for name in ("joint", "greedy", "lookahead")}
    figure = sweep("num_users", [1, 2], policies, count=2).plot("energy")
    axes = figure.axes[0]
    assert len({line.get_color() for line in axes.lines}) == 10
    assert len({line.get_marker() for line in axes.lines}) == 10
    assert min(bar[0, 1] for bars in axes.collections for bar in bars.get_segments()) >= 0
    assert figure.legends[0].texts[0].get_text() == "_rule $0$"
    figure.savefig(tmp_path / "chart.pdf")
    assert b"/Type3" not in (tmp_path / "chart.pdf").read_bytes()
    assert figure.get_figwidth() == 3.5
    assert figure.legends[0].get_window_extent().width < figure.bbox.width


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


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a_b & 5% #1 {$}", r"a\_b \& 5\% \#1 \{\$\}"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("[a]--b", "{[}a{]}-{}-b"),
        ("ε-greedy é 中", r"$\epsilon$-greedy é (U+4E2D)"),
        ("a\nb", r"a\textbackslash{}nb"),
    ],
)
def test_labels_stay_text_in_latex(text, latex):
    assert escaped(text) == latex


def test_score_files_and_latex_record_how_to_repeat_them(seeds, cli):
    files = ["--json", "t.json", "--csv", "t.csv", "--latex", "t.tex"]
    choice = ["--count", 3, "--split", "validation", "--radius-m", 300, "--cloudlet-hz", "inf"]
    cli("evaluate", "--policies", f"R&D={seeds}", "ppo", "--env", "Paper-v0", *choice, *files)
    data = json.loads(Path("t.json").read_text())
    made = data["provenance"]
    assert made["mecgym_version"] == mecgym.__version__
    assert (made["env"], made["split"], made["count"]) == ("mecgym/Paper-v0", "validation", 3)
    assert made["overrides"] == {"radius_m": 300, "cloudlet_hz": str(math.inf)}
    digests = [hashlib.sha256(weights(seeds / f"seed-{k}")).hexdigest() for k in range(3)]
    assert made["weights"]["R&D"] == digests
    shipped = weights(ROOT / "agents/snapshot/agent/shipped")
    assert made["weights"]["ppo"] == [hashlib.sha256(shipped).hexdigest()]
    latex = Path("t.tex").read_text()
    for text in (latex, Path("t.csv").read_text()):
        assert all(fact in text for fact in (*digests, mecgym.__version__, "radius_m"))
    joint = next(row for row in data["rows"] if row["policy"] == "joint")
    share = rf"{joint['share']:.4f} {{\scriptsize[{joint['share_low']:.4f}, "
    assert f"\nAlgorithm 3 & {joint['saving_j']:.4f} & {share}" in latex
    assert "\nR\\&D & " in latex
    assert "\nAlgorithm 2 (DP) & " in latex


def test_runs_of_different_methods_are_no_seeds(seeds, tmp_path):
    mixed = shutil.copytree(seeds, tmp_path / "mixed")
    stored = mixed / "seed-2/settings.json"
    stored.write_text(stored.read_text().replace('"gamma": 1.0', '"gamma": 0.9'))
    for use in (evaluate, plot_curves):
        with pytest.raises(InputError, match="differ in gamma"):
            use(mixed)


def test_a_label_may_hold_signs_and_commas(seeds):
    assert labelled(f"Ours (w=0.5, b=1)={seeds}") == ("Ours (w=0.5, b=1)", str(seeds))
    assert labelled("w=2=ppo_search,width=2") == ("w=2", "ppo_search,width=2")
    assert labelled(f"ppo_search,agent={seeds}") == (None, f"ppo_search,agent={seeds}")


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
