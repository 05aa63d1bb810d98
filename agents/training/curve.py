"""Learning curves: of one run as it ends, and of several runs or seed folders on one chart."""

import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mecgym import InputError
from mecgym.core.atomic import PathLike
from mecgym.core.errors import note
from mecgym.core.figures import save_figure
from mecgym.core.output import printable
from mecgym.core.records import Floats, Integers

from ..evaluation.charts import TEXT_POINTS, PlotStyle, add_legend, distinct_styles, new_chart
from ..evaluation.metrics import Metric, metric_named, shared_columns
from ..evaluation.table import FlatRecord
from ..policy.base import POWER_CONTROL
from ..policy.imports import short_name
from ..policy.names import marked_as_ours
from ..policy.presentation import LineStyle
from ..policy.problem import AnyProblem, problem_of
from ..policy.stored_run import (
    APART,
    LOG,
    TRAINING_RETURN,
    Reference,
    StoredRun,
    Validation,
    check_seeds,
    seeds_in,
)
from .tasks import Task, main_task, references_in, task_name

_RETURN = Metric(TRAINING_RETURN, "", "mean return of a training episode", signed=True)
_OTHER_OBJECTIVES = (
    "these runs have different objectives, or one that was edited between them, so name a metric "
    "that they share"
)
_BETTER = {"share": 1, "saving": 1, "cost": -1, "energy": -1, "objective": -1}  # Up, or down.

THIS_RUN = "this run"
"""What a run's own pictures call its agent."""

Runs = PathLike | Iterable[PathLike] | Mapping[str, PathLike | Sequence[PathLike]]


class Curve(NamedTuple):
    """A metric over the steps of training, with a row of `values` for each seed.

    `apart` says why it is no fair rival of the other curves, if it is none.
    """

    label: str
    timesteps: Integers
    values: Floats
    apart: str = ""

    @property
    def legend(self) -> str:
        """What a chart and its CSV call it."""
        return f"{self.label}, {self.apart}" if self.apart else self.label


class Curves(NamedTuple):
    """All that a chart of learning curves shows.

    Attributes:
        metric, axis_label: What its vertical axis shows, and the title of that.
        curves: The learners.
        references: The level of each policy that does not learn.
        styles: The styles of those that are mecgym's.
        in_view: The references that a close-up must show. Without any, there is no close-up.
    """

    metric: Metric
    axis_label: str
    curves: list[Curve]
    references: dict[str, float]
    styles: Mapping[str, LineStyle] = {}
    in_view: Sequence[str] = ()

    def records(self) -> list[FlatRecord]:
        """A flat record for each point of each curve, and for each reference."""
        key = self.metric.keys[0]
        records = [
            {"policy": curve.legend, "timesteps": int(steps), "seeds": len(values)}
            | {key: values.mean(), "least": values.min(), "most": values.max()}
            for curve in self.curves
            for steps, values in zip(curve.timesteps, curve.values.T, strict=True)
        ]
        return records + [{"policy": name, key: value} for name, value in self.references.items()]

    def plot(self, y_range: tuple[float, float] | None = None) -> Figure:
        """The chart, by default as a close-up. Its legend gives the levels that are out of view."""
        figure, grid = new_chart(1, 1)
        axes = grid[0, 0]
        self.draw(axes)
        low, high = axes.set_ylim(y_range or self.close_up() or axes.get_ylim())
        for line in axes.lines[len(self.curves) :]:
            level = np.asarray(line.get_ydata())[0]
            if not low <= level <= high:
                line.set_label(f"{line.get_label()} ({level:.3g}, out of view)")
        add_legend(figure, axes.lines)
        return figure

    def close_up(self) -> tuple[float, float] | None:
        """The range that holds the second half of each curve, and the references `in_view`."""
        values = [self.references[name] for name in self.in_view]
        for curve in self.curves if values else ():
            is_late = curve.timesteps >= curve.timesteps.max(initial=0) / 2
            values += curve.values[:, is_late].ravel().tolist()
        scaled = [value * self.metric.scale for value in values if math.isfinite(value)]
        if len(set(scaled)) < 2:
            return None
        span = max(scaled) - min(scaled)
        # There is more room on the side that the curves come from.
        below, above = (0.3, 0.1) if _BETTER.get(self.metric.stem, 1) > 0 else (0.1, 0.3)
        return min(scaled) - below * span, max(scaled) + above * span

    def draw(self, axes: Axes) -> None:
        """Each curve is the mean over its seeds, in a band from their least to their most."""
        labels = [*(curve.label for curve in self.curves), *self.references]
        styles = distinct_styles(labels, self.styles)
        longest = max(curve.timesteps.max(initial=0) for curve in self.curves)
        unit, unit_name = (1e6, "millions") if longest >= 500_000 else (1e3, "thousands")
        for curve in self.curves:
            steps = curve.timesteps / unit
            values = curve.values * self.metric.scale
            style: PlotStyle = styles[curve.label] | {"label": printable(curve.legend)}
            axes.plot(steps, values.mean(axis=0), markevery=1 + len(steps) // 13, **style)
            least = values.min(axis=0)
            most = values.max(axis=0)
            axes.fill_between(steps, least, most, color=style["color"], alpha=0.15, lw=0)
        for name, value in self.references.items():
            style = styles[name] | {"label": printable(name), "zorder": 1.5}
            axes.axhline(value * self.metric.scale, 0.02, 0.98, **style)  # Its ends are marked.
        axes.set_xlabel(f"env steps ({unit_name})")
        axes.set_ylabel(self.axis_label, parse_math=False)


def plot_curves(
    runs: Runs, metric: str | None = None, references: Sequence[str] | None = None
) -> Figure:
    """A matplotlib figure of the learning curves of several runs.

    A folder of seeds is one line, the mean of its runs, in a band from their least to their most.
    The vertical axis shows the second half of training closely, with the two strongest rivals or
    with all that `references` names. Call `figure.axes[0].autoscale()` to see everything.

    Args:
        runs: Run folders, folders of a `RunLog` or seed folders: one, a list, or a mapping from
            labels to them. A list under a label holds the seeds of one method.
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
    lines = {str(label): _runs_of(given) for label, given in labelled.items()}
    every = [run for seeds in lines.values() for run in seeds]
    if not every:
        raise InputError("runs must hold at least one run folder")
    objectives = {short_name(run.objective_name or "") for run in every}
    if len(objectives) > 1 and metric is None:
        raise InputError(_OTHER_OBJECTIVES)
    problems = set(map(_problem_of, every))
    entries = list(dict.fromkeys(key for run in every for key in _entries_of(run)))
    shown = _metric(metric, problems, any(objectives), entries)
    is_of_objective = shown.keys[0] in ("objective", *entries)
    curves = _curves(lines, shown, problems, entries)
    if shown is _RETURN:
        if references:
            note("No references are drawn beside the return, since they play no training episodes.")
        return Curves(shown, shown.label, curves, {})
    if is_of_objective:
        every = [run for run in every if run.objective_name]
    records = [run.validation or main_task(run).record() for run in every]
    differences = {one.difference(other) for one in records for other in records}
    if is_of_objective and (len(objectives - {""}) > 1 or "objective" in differences):
        raise InputError(_OTHER_OBJECTIVES)
    drawn: Mapping[str, Reference] = {}
    if "validation instances" in differences:
        note("These runs were validated on different instances, so no references are drawn.")
        if is_of_objective and len({run.objective_sha256 for run in every} - {()}) > 1:
            note("The objectives of these runs have one name and different code, and may differ.")
    elif len(problems) > 1:
        note("Only some of these runs have fixed_power, so no references are drawn.")
    else:
        drawn = _references(every[0], records[0], references)
    problem = _problem_of(every[0])
    found = _with_references(shown, curves, records[0].measure, drawn, problem)
    return found if references is None else found._replace(in_view=list(found.references))


def _runs_of(given: PathLike | Sequence[PathLike]) -> list[StoredRun]:
    """The runs of one line."""
    folders = given if isinstance(given, list | tuple) else [given]
    runs = [run for one in folders for run in seeds_in(one) or [StoredRun(cast(PathLike, one))]]
    if not runs:
        raise InputError("a list of seeds must hold at least one run folder")
    check_seeds(runs)
    return runs


def _entries_of(run: StoredRun) -> tuple[str, ...]:
    return run.validation.entries if run.validation else ()


def _curves(
    lines: Mapping[str, list[StoredRun]],
    metric: Metric,
    problems: Collection[AnyProblem],
    entries: Collection[str],
) -> list[Curve]:
    """The curve of each run or folder of seeds whose log has this metric.

    If that is an entry of an objective, a column of its name in any other log is not drawn.
    """
    curves = []
    for label, seeds in lines.items():
        first = seeds[0]
        fixed = _problem_of(first).under(fixed_power=True)
        has_advantage = _problem_of(first) is not fixed and fixed in problems
        apart = [row.get(APART) for run in seeds if run.own_loop for row in run.log]
        why = next(filter(None, apart), POWER_CONTROL if has_advantage else "")
        share = f"validation/{task_name(first.env_id, first.source)}"
        column = share if metric.stem == "share" else metric.keys[0]
        logs = [run.log for run in seeds]
        if column in entries and column not in _entries_of(first):
            logs = [[]]
        curves.append(_curve(label, logs, column)._replace(apart=why))
        if len(seeds) > 1 and (short := [str(run.folder) for run in seeds if run.unfinished]):
            note(f"The mean of {label} ends early, since {' and '.join(short)} did not finish.")
        stopped = [str(run.folder) for run in seeds if run.stopped_at is not None]
        if len(seeds) > 1 and stopped:
            note(f"The mean of {label} ends early, since {' and '.join(stopped)} was stopped.")
        if kept := [str(run.folder) for run in seeds if run.kept_initial_agent]:
            note(
                f"The line of {label} shows its training, but tables score the initial agent that "
                f"{' and '.join(kept)} kept."
            )
        if len({repr(run.validation.code_sha256) for run in seeds if run.validation}) > 1:
            note(f"The seeds of {label} were trained with different versions of your code.")
    if not any(curve.timesteps.size for curve in curves):
        name = "return" if metric is _RETURN else metric.stem
        why = "that of an earlier release has only the metric share"
        if all(run.own_loop for seeds in lines.values() for run in seeds):
            why = "a RunLog has only what validate has scored or was given, such as training_return"
        raise InputError(f"no log of these runs has {name}; {why}")
    for curve in curves:
        if not curve.timesteps.size:
            note(f"{curve.label} is not drawn, since its log has no {metric.stem}.")
    return [curve for curve in curves if curve.timesteps.size]


def _references(
    run: StoredRun, record: Validation, names: Sequence[str] | None
) -> Mapping[str, Reference]:
    """The references as the run recorded them. Others are scored now, if the code still allows."""
    if names is None:
        return record.references
    names = [names] if isinstance(names, str) else names
    keys = [_problem_of(run).policy_named(one) if isinstance(one, str) else None for one in names]
    if not isinstance(names, Mapping) and set(keys) <= record.references.keys():
        return {str(key): record.references[str(key)] for key in keys}
    task = main_task(run)
    if run.validation and (changed := record.difference(task.record())):
        raise InputError(
            f"the {changed} of {run.folder} changed since it was trained, so only the references "
            f"that it recorded can be drawn: {', '.join(record.references)}"
        )
    if edited := " and ".join(run.edited_modules()):
        note(f"The references are scored with another version of {edited} than {run.folder} was.")
    return references_in(task.score(names))


def _with_references(
    metric: Metric,
    curves: list[Curve],
    measure: str,
    references: Mapping[str, Reference],
    problem: AnyProblem,
) -> Curves:
    """The chart of these curves, whose close-up shows the two strongest references."""
    taken = {curve.label: marked_as_ours(curve.label) for curve in curves}
    levels = {}
    styles = {}
    for name, reference in references.items():
        label = taken.get(reference.label, reference.label)
        if not math.isnan(level := reference.means.get(metric.stem, math.nan)):
            levels[label] = level
        if (key := problem.policy_named(name.partition(",")[0])) in problem.styles:
            styles[label] = problem.styles[str(key)]
    sign = _BETTER.get(metric.stem)
    strongest = sorted(levels, key=lambda label: -sign * levels[label])[:2] if sign else []
    return Curves(metric, metric.label.format(measure), curves, levels, styles, strongest)


def draw_curve(path: Path, log: list[FlatRecord], tasks: list[Task]) -> None:
    """Two panels for each env of a run: its validation score as a whole, and in a close-up."""
    figure, grid = new_chart(len(tasks), 2)
    warm = [at for at, row in enumerate(log) if row["phase"] == "warm_start"]
    for (whole, close), task in zip(grid, tasks, strict=True):
        problem = task.workload.problem
        shown = _metric(None, [problem], task.objective is not None)
        curve = _curve(THIS_RUN, [log], f"validation/{task.name}")
        record = task.record()
        curves = _with_references(shown, [curve], record.measure, record.references, problem)
        name = task.name.replace(",", ", ")
        for axes, title in (whole, f"{name}, validation"), (close, "close-up"):
            curves.draw(axes)
            axes.set_title(title, fontsize=TEXT_POINTS, wrap=True)
            if warm:
                end = np.asarray(axes.lines[0].get_xdata())[warm[-1]]
                axes.axvspan(0, end, color="0.92", zorder=0, label="warm start")
        close.set_ylim(curves.close_up() or close.get_ylim())
    add_legend(figure, [*grid[0, 0].lines, *grid[0, 0].patches])
    save_figure(figure, path)


def _problem_of(run: StoredRun) -> AnyProblem:
    return problem_of(run.env_id).under(run.fixed_power)


def _metric(
    name: str | None,
    problems: Iterable[AnyProblem],
    has_objective: bool,
    entries: Sequence[str] = (),
) -> Metric:
    if name in ("return", TRAINING_RETURN):
        return _RETURN
    columns = shared_columns(problem.columns for problem in problems)
    name = name or ("objective" if has_objective else "share")
    return metric_named(name, columns, has_objective, entries)


def _curve(label: str, logs: list[list[FlatRecord]], column: str) -> Curve:
    """The logs' values in this column, over the range of steps that all of them cover.

    Where one has a value at a step and another has none, the latter is interpolated.
    """
    try:
        each = [
            {int(row["timesteps"]): float(row[column]) for row in log if row.get(column, "") != ""}
            for log in logs
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the {LOG} of {label} is damaged: {error!r}") from error
    first = max(min(its, default=math.inf) for its in each)
    last = min(max(its, default=0) for its in each)
    steps = sorted(step for step in set().union(*each) if first <= step <= last)
    values = np.empty((len(each), len(steps)))
    for seed, its in enumerate(each if steps else ()):
        known = sorted(its)
        values[seed] = np.interp(steps, known, [its[step] for step in known])
    return Curve(label, np.array(steps, np.int64), values)
