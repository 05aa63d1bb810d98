"""The manual's code runs, and prints what the manual says."""

import dataclasses
import doctest
import operator
import re
import runpy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import optuna
import pytest
from PIL import Image
from runs import log_of
from support import ROOT

import mecgym.files
import mecgym_agents

NUMBER = r"\d+\.\d+"
PRINTED = {  # What each block of each page must print. A session states its own output.
    "README.md": [r"^3\.97 J saved$"],
    "docs/environment.md": [r"\| rule +\| +3\.518 "],
    "docs/guide/own-method.md": [
        rf"\| mine +\| +{NUMBER} \| 0\.9",
        r"^\{'learning_rate': ",
        r"\| mine \(mean of 5 seeds\)",
    ],
    "docs/guide/own-model.md": [
        r"\| policy +\| +worst_phone \|(.*\n)+\| greedy \(.*\) +\| +1\.205 ",
        r"\A\Z",
    ],
    "docs/guide/training.md": [rf"\| PPO +\| +{NUMBER} \| 0\.9"],
    "docs/own-data.md": [r"^\('early', 'late'\) \[0\. +0\.04\]$"],
    "docs/per-job.md": [r"\| rule +\| +52\.18 "],
    "docs/teams.md": [rf"^[1-9]{NUMBER} J saved$"],
}
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCKS = {
    page.relative_to(ROOT).as_posix(): blocks
    for page in PAGES
    if (blocks := re.findall(r"```python\n(?!>>>)(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


@pytest.mark.slow
@pytest.mark.parametrize("page", BLOCKS)
def test_the_code_prints_what_it_should(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, expected in zip(BLOCKS[page], PRINTED[page], strict=True):
        exec(block, {})
        printed = capsys.readouterr().out
        assert re.search(expected, printed, re.MULTILINE), printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page.relative_to(ROOT).as_posix() for page in PAGES if ">>>" in page.read_text("utf-8")],
)
def test_the_worked_episodes_give_their_numbers(page):
    result = doctest.testfile(str(ROOT / page), False, encoding="utf-8")
    assert result.attempted > 10
    assert result.failed == 0


@pytest.mark.parametrize(
    "kind", ["Scenario", "OnlineScenario", "Instance", "Stream", "Allocation", "Schedule", "Audit"]
)
def test_every_field_can_be_read_without_a_build(kind):
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text("utf-8")))
    named |= {f"{end}_{name}" for name in named for end in ("min", "max")}
    assert {field.name for field in dataclasses.fields(getattr(mecgym, kind))} - named == set()


def test_every_attribute_that_the_api_page_names_exists():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    instance = mecgym.Scenario().sample(0)
    stream = mecgym.OnlineScenario(num_frames=3).sample(0)
    answers = [mecgym_agents.solve("local", one) for one in (instance, stream)]

    def names(start, end):
        return re.findall(r"`([a-z_]+)`", page.split(start, 1)[1].split(end, 1)[0])

    claims = [
        (instance, names("Both types also", "and a stream")),
        (stream, names("Both types also", "\n\n")),
        (answers[0], names("An `Allocation` has", "A `Schedule`")),
        (answers[1], names("A `Schedule` has", "\n\n")),
        (mecgym.audit(instance, answers[0]), names("## The audit\n\n", "\n\n")),
        (mecgym.audit(stream, answers[1]), names("## The audit\n\n", "\n\n")),
        (mecgym.Scenario(), re.findall(r"`(?:\*\*)?scenario\.(\w+)", page)),
    ]
    for line in page.split("## Instances")[1].split("## The audit")[0].splitlines():
        if line.startswith("| `"):
            fields, *shapes, _ = line.strip("|").split("|")
            for owner, shape in zip((instance, stream), shapes, strict=True):
                claims += [(owner, re.findall(r"`(\w+)`", fields))] if shape.strip() else []
    scenarios = {"`Scenario`": [mecgym.Scenario()], "`OnlineScenario`": [mecgym.OnlineScenario()]}
    scenarios["both problems"] = [mecgym.Scenario(), mecgym.OnlineScenario()]
    for title, owners in scenarios.items():
        fields = names(f"| {title} |", "\n")
        plain = fields[: fields.index("min_")] if "min_" in fields else fields
        ranges = [end + name for name in fields[len(plain) + 2 :] for end in ("min_", "max_")]
        claims += [(owner, plain + ranges) for owner in owners]
    for module in (mecgym, mecgym_agents):
        table = page.split(f"| in `{module.__name__}` |")[1].split("\n\n")[0]
        claims.append((module, re.findall(r"^\| `([\w.]+)\(", table, re.MULTILINE)))
    for owner, attributes in claims:
        assert attributes
        operator.attrgetter(*attributes)(owner)


def test_the_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES) <= 22_500


def test_the_readmes_animation_is_small_and_shows_each_step():
    path = ROOT / "docs/images/episode.gif"
    assert path.stat().st_size < 500_000
    with Image.open(path) as animation:
        assert animation.n_frames == 5  # The empty cloudlet, and four admissions.


def test_the_untrained_network_of_the_manual_is_the_one_that_a_run_starts_from(tmp_path):
    settings = mecgym_agents.TrainSettings(seed=1, total_timesteps=1, validation_instances=20)
    policy = runpy.run_path(str(ROOT / "benchmarks/ablation.py"))["untrained"](
        settings, tmp_path / "0"
    )
    row, *_ = log_of(mecgym_agents.train(settings, tmp_path / "run"))
    table = mecgym_agents.evaluate({"it": policy}, split="validation", count=20)
    assert table["it"].saving_j == pytest.approx(float(row["saving_j"]))


def test_the_guides_wrapper_pays_its_objective():
    page = {}
    exec(BLOCKS["docs/guide/own-model.md"][1], page)
    env = page["PayObjective"](gym.make("mecgym/PaperRanked-v0"))
    env.reset(seed=0)
    total = 0.0
    terminated = False
    while not terminated:
        _, reward, terminated, _, _ = env.step(0)
        total += reward
    instance = env.unwrapped.instance
    on_phones = np.delete(instance.local_energy_j, env.unwrapped.allocation.order)
    assert total == pytest.approx(-on_phones.max())


def test_the_guides_search_prunes_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = {}
    exec(BLOCKS["docs/guide/own-method.md"][1].split("pruner = ")[0], page)
    study = optuna.create_study(pruner=optuna.pruners.ThresholdPruner(lower=2.0))
    study.optimize(page["share"], n_trials=1)
    (trial,) = study.trials
    (run,) = tmp_path.glob("runs/*")
    log = log_of(run)
    assert trial.state is optuna.trial.TrialState.PRUNED
    assert trial.intermediate_values == {4096: float(log[1]["validation"])}
    assert [int(row["timesteps"]) for row in log] == [0, 4096, 4096 + 256]


def test_the_api_reference_has_every_public_name():
    listed = set(re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M))
    public = {*mecgym.__all__, *mecgym.files.__all__, *mecgym_agents.__all__}
    assert public - listed == set()


def test_the_readmes_links_lead_somewhere():
    paths = re.findall(r"\]\((docs/[^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert len(paths) > 10
    assert [path for path in paths if not (ROOT / path).is_file()] == []


@pytest.mark.parametrize("script", sorted(path.name for path in ROOT.glob("benchmarks/*.py")))
def test_the_scripts_behind_its_figures_still_import(script, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    assert runpy.run_path(str(ROOT / "benchmarks" / script))["__doc__"]


@pytest.mark.slow
def test_the_stock_learners_benchmark_runs_in_two_processes(tmp_path):
    script = ROOT / "benchmarks" / "stock_learners.py"
    flags = "--rows ppo --ids Paper --seeds 0 1 --jobs 2 --split validation --total-timesteps 1"
    command = [sys.executable, script, *flags.split(), "--figure", "curves.png"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(rf"\| PPO +\| {NUMBER} \({NUMBER} to {NUMBER}\)", done.stdout)
    assert (tmp_path / "curves_snapshot.png").is_file()
