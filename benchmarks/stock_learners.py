"""Stock Stable-Baselines3 algorithms on the ranked and per-job envs: tables and learning curves.

Usage: python benchmarks/stock_learners.py [--jobs 2] [--rows ppo dqn] [--ids City] [--seeds 0]

Run it again to go on after an interruption. Finished runs are not trained or scored again.
"""

import functools
import json
import math
import sys
import time
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import tyro

import mecgym
from mecgym.core.atomic import write_atomically
from mecgym.core.figures import save_figure
from mecgym.core.output import format_grid
from mecgym_agents import TrainSettings, resume
from mecgym_agents.evaluation import workers
from mecgym_agents.evaluation.charts import TEXT_POINTS, add_legend, new_chart
from mecgym_agents.policy.build import build_policy
from mecgym_agents.policy.problem import problem_of
from mecgym_agents.policy.stored_run import SETTINGS
from mecgym_agents.policy.workload import workload_of
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.curve import read_curves
from mecgym_agents.training.folder import read_settings
from mecgym_agents.training.tasks import tasks_of

SNAPSHOT = ("Paper", "Medium", "Far", "Large")
ONLINE = ("Online", "Bursty", "City")
IDS = (*SNAPSHOT, *ONLINE, "Latency")
RESULT = "benchmark.json"


class Method(NamedTuple):
    """A row of the tables. It has a run on each of its ids; or with a mix, one run for them all."""

    title: str
    algo: str
    ids: tuple[str, ...]
    tuned: bool = True
    masks: bool = False
    mix: bool = False

    def env_id(self, name: str) -> str:
        if self.masks:
            return f"{name}-v0"
        if name in SNAPSHOT:
            return f"{name}Ranked-v0"
        return f"{name}PerJob{'' if self.algo in ('ppo', 'dqn') else 'Continuous'}-v0"

    def settings(self, name: str, seed: int, total_timesteps: int | None) -> TrainSettings:
        return TrainSettings(
            self.env_id(name),
            mix=tuple(map(self.env_id, self.ids[1:])) if self.mix else (),
            seed=seed,
            total_timesteps=total_timesteps,
            algo=self.algo,
            tuned=self.tuned,
        )


ROWS = {
    "ppo": Method("PPO", "ppo", IDS),
    "dqn": Method("DQN", "dqn", (*SNAPSHOT, *ONLINE)),
    "sac": Method("SAC", "sac", ONLINE),
    "td3": Method("TD3", "td3", ("Bursty",)),
    "ddpg": Method("DDPG", "ddpg", ("Bursty",)),
    "untuned": Method("PPO, library defaults", "ppo", (*SNAPSHOT, *ONLINE), tuned=False),
    "mix": Method("one PPO network, with --mix", "ppo", SNAPSHOT, mix=True),
    "maskable": Method("MaskablePPO, native env", "ppo", ("Paper", "Far"), masks=True),
}
DRAWN = ("ppo", "dqn", "sac", "td3", "ddpg")  # The rows that the pictures show.
Row = Literal["ppo", "dqn", "sac", "td3", "ddpg", "untuned", "mix", "maskable"]
Id = Literal["Paper", "Medium", "Far", "Large", "Online", "Bursty", "City", "Latency"]


class Run(NamedTuple):
    row: str
    names: tuple[str, ...]  # the ids that it trains on and is scored on
    settings: TrainSettings
    folder: Path

    def result(self) -> dict[str, float]:
        """The CPU time so far, and once the run has finished its saving on each split and id."""
        path = self.folder / RESULT
        return json.loads(path.read_text("utf-8")) if path.exists() else {"cpu_s": 0.0}

    def record(self, **values: float) -> None:
        write_atomically(self.folder / RESULT, json.dumps(self.result() | values))


def saving_j(policy: str | Path, name: str, split: str) -> float:
    workload = workload_of(f"{name}-v0")
    instances = workload.select(split, None).instances
    results = build_policy(policy, instances[0], context=workload.context).solve_all(instances)
    reports = [mecgym.audit(x, one.answer) for x, one in zip(instances, results, strict=True)]
    return float(np.mean([report.saving_j * report.feasible for report in reports]))


def baseline_of(name: str) -> str:
    return problem_of(f"{name}-v0").baseline


@functools.cache
def baseline_j(name: str, split: str) -> float:
    return saving_j(baseline_of(name), name, split)


def finish(split: str, run: Run) -> Run:
    started, before = time.process_time(), run.result()
    if before.keys() == {"cpu_s"}:
        # A script's function is pickled with the globals that it names, and a lock cannot be.
        with workers.FINISHING:
            try:
                resume(run.folder, should_stop=workers.ORPHANED.is_set)
            finally:
                run.record(cpu_s=before["cpu_s"] + time.process_time() - started)
    run.record(**{f"{split}/{name}": saving_j(run.folder, name, split) for name in run.names})
    return run


def table(runs: list[Run], names: list[str], split: str) -> str:
    lines = []
    for row in dict.fromkeys(run.row for run in runs):
        lines.append([ROWS[row].title])
        for name in names:
            results = [run.result() for run in runs if run.row == row and name in run.names]
            if not results:
                lines[-1].append("")
                continue
            ratios = np.array([one[f"{split}/{name}"] for one in results]) / baseline_j(name, split)
            minutes = np.mean([one["cpu_s"] for one in results]) / 60
            spread = f"{ratios.min():.3f} to {ratios.max():.3f}"
            lines[-1].append(f"{ratios.mean():.3f} ({spread}), {minutes:.1f} min")
    return format_grid(["", *(f"{name}, over {baseline_of(name)}" for name in names)], lines)


def draw(runs: list[Run], names: list[str], path: Path) -> None:
    """A panel for each id, as `mecgym curves` draws it."""
    drawn = [run for run in runs if run.row in DRAWN]
    names = [name for name in names if any(name in run.names for run in drawn)]
    if not names:
        return
    columns = min(len(names), 2)
    figure, grid = new_chart(math.ceil(len(names) / columns), columns)
    lines = {}
    for axes, name in zip(grid.flat, names, strict=False):
        seeds: dict[str, list[Path]] = {}
        for run in drawn:
            if name in run.names:
                seeds.setdefault(ROWS[run.row].title, []).append(run.folder)
        curves = read_curves(seeds, "share", problem_of(f"{name}-v0").rivals)
        curves.draw(axes)
        axes.set_ylim(curves.close_up())
        axes.set_title(f"{name}-v0", fontsize=TEXT_POINTS)
        lines |= {line.get_label(): line for line in axes.lines}
    for axes in grid.flat[len(names) :]:
        axes.set_visible(False)
    add_legend(figure, lines.values())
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
        figure: Where the online learning curves go. Those of the snapshot get "_snapshot" added.
    """
    runs = []
    for seed in dict.fromkeys(seeds):
        for row in dict.fromkeys(rows):
            method = ROWS[row]
            for names in [method.ids] if method.mix else [(name,) for name in method.ids]:
                if set(names) <= set(ids):
                    settings = method.settings(names[0], seed, total_timesteps)
                    runs.append(Run(row, names, settings, out / f"{row}-{names[0]}-seed{seed}"))
    if not runs:
        sys.exit("None of these rows is run on any of these ids.")
    started = [run for run in runs if (run.folder / SETTINGS).exists()]
    if stale := [str(run.folder) for run in started if read_settings(run.folder) != run.settings]:
        sys.exit(f"These runs have other hyperparameters; move or delete them: {' '.join(stale)}")
    for run in runs:
        if run not in started:
            create_run(run.settings, run.folder)
    used = [name for name in IDS if any(name in run.names for run in runs)]
    for name in used:  # The runs then find their references cached, and so do not time them.
        tasks_of(TrainSettings(f"{name}-v0"))[0].record()
    waiting = [run for run in runs if f"{split}/{run.names[0]}" not in run.result()]
    for run in workers.Workers(jobs).map(functools.partial(finish, split), waiting):
        result = run.result()
        ratios = [f"{result[f'{split}/{x}'] / baseline_j(x, split):.4f}" for x in run.names]
        print(f"{run.folder}: {' '.join(ratios)} in {result['cpu_s']:.0f} s", flush=True)
    print(f"\nSaving over the baseline on the {split} sets: mean (range over seeds), CPU time")
    for problem, suffix in (SNAPSHOT, "_snapshot"), ((*ONLINE, "Latency"), ""):
        if names := [name for name in used if name in problem]:
            its_runs = [run for run in runs if run.names[0] in problem]
            print(f"\n{table(its_runs, names, split)}")
            draw(its_runs, names, figure.with_stem(figure.stem + suffix))


if __name__ == "__main__":
    tyro.cli(main)
