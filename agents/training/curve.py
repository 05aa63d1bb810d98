"""Learning curves: of one run as it ends, and of several runs or seed folders on one chart."""

import csv
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mecgym import InputError
from mecgym.core.atomic import PathLike
from mecgym.core.errors import note
from mecgym.core.figures import save_figure
from mecgym.core.output import printable
from mecgym.core.records import Floats, Integers
from mecgym.files.text import naming

from ..evaluation.charts import TEXT_POINTS, PlotStyle, add_legend, distinct_styles, new_chart
from ..evaluation.metrics import (
    TRAINING_RETURN,
    Metric,
    metric_named,
    samples_by_metric,
    shared_columns,
)
from ..evaluation.printing import name_in_paper
from ..evaluation.splits import LOG, stored_split
from ..evaluation.statistics import mean_of
from ..evaluation.table import FlatRecord, ScoreTable
from ..policy.base import POWER_CONTROL
from ..policy.problem import problem_of
from ..policy.seed_group import seeds_of_one_method
from .folder import read_settings
from .tasks import Task, tasks_of

_RETURN = Metric(TRAINING_RETURN, "", "mean return of a training episode", signed=True)
_OF_VALIDATION = ("env", "scenario", "instances", "holdout", "validation_instances", "objective")
_DASHES = ((1, 1.5), (4, 2), (6, 1.5, 1, 1.5), (10, 2), (4, 1.5, 1, 1.5, 1, 1.5), (2, 4))

Runs = PathLike | Iterable[PathLike] | Mapping[str, PathLike]


class Curve(NamedTuple):
    """A metric over the steps of training, with a row of `values` for each seed."""

    label: str
    timesteps: Integers
    values: Floats


class Curves(NamedTuple):
    """All that a chart of learning curves shows."""

    metric: Metric
    axis_label: str
    curves: list[Curve]
    references: dict[str, float]

    def records(self) -> list[FlatRecord]:
        """A flat record for each point of each curve, and for each reference."""
        key = self.metric.keys[0]
        records = [
            {"policy": curve.label, "timesteps": int(steps), "seeds": len(values)}
            | {key: values.mean(), "least": values.min(), "most": values.max()}
            for curve in self.curves
            for steps, values in zip(curve.timesteps, curve.values.T, strict=True)
        ]
        return records + [{"policy": name, key: value} for name, value in self.references.items()]

    def plot(self) -> Figure:
        """The chart."""
        figure, grid = new_chart(1, 1)
        self.draw(grid[0, 0])
        add_legend(figure, grid[0, 0].lines)
        return figure

    def draw(self, axes: Axes) -> None:
        """Each curve is the mean over its seeds, in a band from their least to their most."""
        styles = distinct_styles([curve.label for curve in self.curves], {})
        longest = max(curve.timesteps.max(initial=0) for curve in self.curves)
        unit, unit_name = (1e6, "millions") if longest >= 500_000 else (1e3, "thousands")
        for curve in self.curves:
            steps = curve.timesteps / unit
            values = curve.values * self.metric.scale
            style: PlotStyle = styles[curve.label] | {"label": printable(curve.label)}
            axes.plot(steps, values.mean(axis=0), markevery=1 + len(steps) // 13, **style)
            least = values.min(axis=0)
            most = values.max(axis=0)
            axes.fill_between(steps, least, most, color=style["color"], alpha=0.15, lw=0)
        for index, (name, value) in enumerate(self.references.items()):
            dashes = 0, _DASHES[index % len(_DASHES)]
            style = {"color": "0.3", "ls": dashes, "lw": 0.8, "zorder": 1.5}
            axes.axhline(value * self.metric.scale, label=printable(name), **style)
        axes.set_xlabel(f"env steps ({unit_name})")
        axes.set_ylabel(self.axis_label, parse_math=False)


def plot_curves(
    runs: Runs, metric: str | None = None, references: Sequence[str] | None = None
) -> Figure:
    """A matplotlib figure of the learning curves of several runs.

    A folder of seeds is one line, the mean of its runs, in a band from their least to their most.

    Args:
        runs: Run folders or seed folders: one, a list, or a mapping from labels to them.
        metric: One of a sweep's metrics, on the validation instances; or "return", that of the
            training episodes. The default is "share", or "objective" if the runs have one.
        references: The policies to draw as level lines. The default is those of a run's own curve.
    """
    return read_curves(runs, metric, references).plot()


def read_curves(runs: Runs, metric: str | None, references: Sequence[str] | None) -> Curves:
    """The numbers behind `plot_curves`."""
    if isinstance(runs, str | os.PathLike):
        runs = [runs]
    labelled = runs if isinstance(runs, Mapping) else {str(run): run for run in runs}
    folders = {label: seeds_of_one_method(run) or [Path(run)] for label, run in labelled.items()}
    if not folders:
        raise InputError("runs must hold at least one run folder")
    tasks = [_main_task(its[0]) for its in folders.values()]
    first, *others = tasks
    if len({task.objective and task.objective.name for task in tasks}) > 1 and metric is None:
        raise InputError("these runs have different objectives, so name a metric that they share")
    shown = _metric(metric, tasks)
    problems = {task.validation.problem for task in tasks}
    curves = []
    for (label, its), task in zip(folders.items(), tasks, strict=True):
        own = task.validation.problem
        fixed = own.under(fixed_power=True)
        has_advantage = own is not fixed and fixed in problems
        name = f"{label}, {POWER_CONTROL}" if has_advantage else str(label)
        column = f"validation/{task.name}" if shown.stem == "share" else shown.keys[0]
        curves.append(_curve(name, [_read_log(folder) for folder in its], column))
    empty = [curve.label for curve in curves if not curve.timesteps.size]
    curves = [curve for curve in curves if curve.timesteps.size]
    if not curves:
        raise InputError(
            f"no log of these runs has {metric or shown.stem}; that of an earlier release has only "
            "the metric share"
        )
    for label in empty:
        note(f"{label} is not drawn, since its log has no {metric or shown.stem}.")
    if shown is _RETURN:
        if references:
            note("No references are drawn beside the return, since they play no training episodes.")
        return Curves(shown, shown.label, curves, {})
    if any(task.validation.instances != first.validation.instances for task in others):
        note("These runs were validated on different instances, so no references are drawn.")
        return Curves(shown, _axis_label(shown, first.references), curves, {})
    if len(problems) > 1:
        note("Only some of these runs have fixed_power, so no references are drawn.")
        return Curves(shown, _axis_label(shown, first.references), curves, {})
    table = first.references if references is None else first.score(references)
    levels = _levels(table, shown) if references is None or references else {}
    return Curves(shown, _axis_label(shown, table), curves, levels)


def draw_curve(path: Path, log: list[FlatRecord], tasks: list[Task]) -> None:
    """One panel for each env of a run: its validation score, with the references as lines."""
    columns = min(len(tasks), 3)
    figure, grid = new_chart(math.ceil(len(tasks) / columns), columns)
    warm = [at for at, row in enumerate(log) if row["phase"] == "warm_start"]
    for axes, task in zip(grid.flat, tasks, strict=False):
        shown = _metric(None, [task])
        curve = _curve("agent", [log], f"validation/{task.name}")
        table = task.references
        Curves(shown, _axis_label(shown, table), [curve], _levels(table, shown)).draw(axes)
        axes.set_title(task.name.replace(",", ", "), fontsize=TEXT_POINTS, wrap=True)
        if warm:
            end = np.asarray(axes.lines[0].get_xdata())[warm[-1]]
            axes.axvspan(0, end, color="0.92", zorder=0, label="warm start")
    for axes in grid.flat[len(tasks) :]:
        axes.set_visible(False)
    add_legend(figure, [*grid[0, 0].lines, *grid[0, 0].patches])
    save_figure(figure, path)


def _main_task(folder: Path) -> Task:
    """The env that a run is scored on. The run's algorithm and wrappers need not be imported."""
    return tasks_of(read_settings(folder, _OF_VALIDATION), stored_split(folder))[0]


def _metric(name: str | None, tasks: Sequence[Task]) -> Metric:
    if name in ("return", TRAINING_RETURN):
        return _RETURN
    has_objective = any(task.objective for task in tasks)
    columns = shared_columns(problem_of(task.env_id).columns for task in tasks)
    return metric_named(name or ("objective" if has_objective else "share"), columns, has_objective)


def _read_log(folder: Path) -> list[FlatRecord]:
    with naming(folder / LOG):
        reader = csv.DictReader((folder / LOG).read_text("utf-8-sig").splitlines())
        if not {"timesteps", "phase"} <= set(reader.fieldnames or ()):
            raise InputError(
                "its header is not the one that mecgym wrote; --resume writes the log again"
            )
        return list(reader)


def _curve(label: str, logs: list[list[FlatRecord]], column: str) -> Curve:
    """The steps at which every one of the logs has a value in this column."""
    try:
        each = [
            {int(row["timesteps"]): float(row[column]) for row in log if row.get(column, "") != ""}
            for log in logs
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the {LOG} of {label} is damaged: {error!r}") from error
    steps = sorted(set.intersection(*map(set, each)))
    values = [[its[step] for step in steps] for its in each]
    return Curve(label, np.array(steps, np.int64), np.array(values, float))


def _levels(table: ScoreTable, metric: Metric) -> dict[str, float]:
    levels = {}
    for row in table:
        if not row.skipped:
            samples = dict(samples_by_metric(row.outcomes, table.local_energy_j))
            level = mean_of(samples[metric]).mean if metric in samples else math.nan
            name = name_in_paper(row) + (f", {row.apart}" if row.apart == POWER_CONTROL else "")
            levels[name] = row.share if metric.stem == "share" else level
    return levels


def _axis_label(metric: Metric, table: ScoreTable) -> str:
    return metric.label.format(table.objective or table.share_of)
