"""Stock Stable-Baselines3 algorithms on the per-job envs: a table, and their learning curves.

Usage: python benchmarks/stock_learners.py [--jobs 2] [--rows ppo dqn] [--ids City] [--seeds 0]

Run it again to go on after an interruption. Finished runs are not trained or scored again.
"""

import functools
import json
import sys
import time
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import tyro
from matplotlib.figure import Figure

import mecgym
from mecgym.core.atomic import write_atomically
from mecgym.core.figures import save_figure
from mecgym.core.grid import format_grid
from mecgym_agents import TrainSettings, resume
from mecgym_agents.evaluation.selection import from_id
from mecgym_agents.evaluation.splits import LOG, SETTINGS
from mecgym_agents.evaluation.workers import FINISHING, ORPHANED, Workers
from mecgym_agents.policy.build import build_policy
from mecgym_agents.policy.problem import problem_of
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.folder import read_settings
from mecgym_agents.training.tasks import tasks_of

ONLINE = ("Online", "Bursty", "City")
ROWS = {  # The title, the algorithm, the kind of env and the ids of each row.
    "ppo": ("PPO", "ppo", "PerJob", (*ONLINE, "Latency")),
    "dqn": ("DQN", "dqn", "PerJob", ONLINE),
    "sac": ("SAC", "sac", "PerJobContinuous", ONLINE),
    "untuned": ("PPO, library defaults", "ppo", "PerJob", ONLINE),
    "maskable": ("MaskablePPO", "ppo", "", ("Paper",)),
}
IDS = (*ONLINE, "Latency", "Paper")
RESULT = "benchmark.json"
Row = Literal["ppo", "dqn", "sac", "untuned", "maskable"]
Id = Literal["Online", "Bursty", "City", "Latency", "Paper"]


class Run(NamedTuple):
    row: str
    name: str
    settings: TrainSettings
    folder: Path

    def result(self) -> dict[str, float]:
        """The CPU time so far, and once the run has finished its saving on each split."""
        path = self.folder / RESULT
        return json.loads(path.read_text("utf-8")) if path.exists() else {"cpu_s": 0.0}

    def record(self, **values: float) -> None:
        write_atomically(self.folder / RESULT, json.dumps(self.result() | values))


def saving_j(policy: str | Path, name: str, split: str) -> float:
    _, instances, defaults = from_id(f"{name}-v0", None, split, {})
    results = build_policy(policy, instances[0], defaults=defaults).solve_all(instances)
    reports = [mecgym.audit(x, one.answer) for x, one in zip(instances, results, strict=True)]
    return float(np.mean([report.saving_j * report.feasible for report in reports]))


def baseline_of(name: str) -> str:
    return problem_of(f"{name}-v0").baseline


@functools.cache
def baseline_j(name: str, split: str) -> float:
    return saving_j(baseline_of(name), name, split)


@functools.cache
def baseline_share(name: str) -> float:
    """The baseline's score in the unit of a run's log. The runs find these references cached."""
    (task,) = tasks_of(TrainSettings(f"{name}-v0"), None)
    return task.references[baseline_of(name)].share


def finish(split: str, run: Run) -> Run:
    started, before = time.process_time(), run.result()
    if before.keys() == {"cpu_s"}:
        with FINISHING:
            try:
                resume(run.folder, should_stop=ORPHANED.is_set)
            finally:
                run.record(cpu_s=before["cpu_s"] + time.process_time() - started)
    run.record(**{split: saving_j(run.folder, run.name, split)})
    return run


def table(runs: list[Run], split: str) -> str:
    names = list(dict.fromkeys(sorted((run.name for run in runs), key=IDS.index)))
    lines = []
    for row in dict.fromkeys(run.row for run in runs):
        lines.append([ROWS[row][0]])
        for name in names:
            results = [run.result() for run in runs if (run.row, run.name) == (row, name)]
            if not results:
                lines[-1].append("")
                continue
            ratios = np.array([one[split] for one in results]) / baseline_j(name, split)
            minutes = np.mean([one["cpu_s"] for one in results]) / 60
            spread = f"{ratios.min():.3f} to {ratios.max():.3f}"
            lines[-1].append(f"{ratios.mean():.3f} ({spread}), {minutes:.1f} min")
    return format_grid(["", *(f"{name}, over {baseline_of(name)}" for name in names)], lines)


def draw(runs: list[Run], path: Path) -> None:
    names = [name for name in IDS if any(run.name == name for run in runs)]
    columns = min(len(names), 3)
    lines = -(-len(names) // columns)
    figure = Figure((4.2 * columns, 3.4 * lines), layout="constrained")
    for index, name in enumerate(names):
        axes = figure.add_subplot(lines, columns, index + 1)
        for colour, row in enumerate(ROWS):
            folders = [run.folder for run in runs if (run.row, run.name) == (row, name)]
            if logs := [
                np.genfromtxt(x / LOG, delimiter=",", names=True, ndmin=1) for x in folders
            ]:
                steps = logs[0]["timesteps"] / 1e6
                ratios = np.array([log["validation"] for log in logs]) / baseline_share(name)
                style = {"color": f"C{colour}"}
                axes.plot(steps, ratios.mean(axis=0), "o-", ms=3, label=ROWS[row][0], **style)
                axes.fill_between(steps, ratios.min(axis=0), ratios.max(axis=0), alpha=0.2, **style)
        axes.axhline(1, color="0.3", ls="--", lw=1)
        axes.set(title=f"{name}-v0", xlabel="env steps (millions)")
        axes.set_ylabel(f"validation saving over {baseline_of(name)}")
        axes.legend(loc="lower right")
    save_figure(figure, path)


def main(
    rows: tuple[Row, ...] = tuple(ROWS),
    ids: tuple[Id, ...] = IDS,
    seeds: tuple[int, ...] = (0, 1, 2),
    jobs: int = 1,
    split: Literal["test", "validation"] = "test",
    total_timesteps: int | None = None,
    out: Path = Path("runs/stock"),
    figure: Path = Path(__file__).parents[1] / "docs/images/stock_learners.png",
) -> None:
    """Train what is missing, print the table and draw the curves.

    Args:
        rows: The table's rows.
        ids: Its columns.
        seeds: Each cell has a run for each of these.
        jobs: Runs to train at once.
        split: Score on "validation" while choosing hyperparameters.
        total_timesteps: Replaces the length of every run, for a quick trial.
        out: The folder of the run folders.
        figure: Where the learning curves go.
    """
    runs = []
    for seed in dict.fromkeys(seeds):
        for row in dict.fromkeys(rows):
            _, algo, kind, names = ROWS[row]
            chosen = {"algo": algo, "tuned": row != "untuned", "total_timesteps": total_timesteps}
            for name in (name for name in names if name in ids):
                settings = TrainSettings(f"{name}{kind}-v0", seed=seed, **chosen)
                runs.append(Run(row, name, settings, out / f"{row}-{name}-seed{seed}"))
    if not runs:
        sys.exit("None of these rows is run on any of these ids.")
    started = [run for run in runs if (run.folder / SETTINGS).exists()]
    if stale := [str(run.folder) for run in started if read_settings(run.folder) != run.settings]:
        sys.exit(f"These runs have other hyperparameters; move or delete them: {' '.join(stale)}")
    for run in runs:
        baseline_share(run.name)
        if run not in started:
            create_run(run.settings, run.folder)
    waiting = [run for run in runs if split not in run.result()]
    for run in Workers(jobs).map(functools.partial(finish, split), waiting):
        ratio = run.result()[split] / baseline_j(run.name, split)
        print(f"{run.folder}: {ratio:.4f} in {run.result()['cpu_s']:.0f} s", flush=True)
    print(
        f"\nSaving over the baseline on the {split} sets: mean (range over seeds), CPU time a run"
    )
    print(f"\n{table(runs, split)}")
    draw(runs, figure)


if __name__ == "__main__":
    tyro.cli(main)
