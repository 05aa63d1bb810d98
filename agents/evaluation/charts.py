"""Charts of sweeps for a paper: a metric, a paired gain, or energy against delay.

Each panel is a column wide, and its lines can be told apart without colour.
"""

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mecgym.core.atomic import write_atomically
from mecgym.core.errors import note
from mecgym.core.figures import PaperFigure, save_figure
from mecgym.core.output import csv_text, printable

from ..policy.presentation import LineStyle, style_by_label
from .metrics import METRICS, Metric, metric_named, shared_columns
from .printing import BEST_FOUND, printed_name
from .rows import gain_in_percent
from .statistics import Estimate
from .table import BOUND, FlatRecord, ScoreTable, lines_among

_FIELDS = {  # The label of each field's axis, and the factor from its values to the label's unit.
    "num_users": ("number of users", 1),
    "num_subcarriers": ("number of subcarriers", 1),
    "radius_m": ("radius (m)", 1),
    "cloudlet_hz": ("cloudlet frequency (MHz)", 1e-6),
    "jobs_per_s": ("arrivals (jobs/s)", 1),
    "data_bits": ("mean job size (bits)", 1),
    "deadline_s": ("mean deadline (ms)", 1000),
    "burst_ratio": ("burst ratio", 1),
    "noise_dbm_per_hz": ("noise (dBm/Hz)", 1),
    "delay_cost_j_per_s": ("cost of delay (J/s)", 1),
    "drop_cost_j": ("cost of a drop (J)", 1),
    "phone_hz": ("mean phone frequency (GHz)", 1e-9),
}
_COLUMN_INCHES = 3.5
_PANEL_INCHES = 2.4

TEXT_POINTS = 8
"""The size of all text in a chart."""

PlotStyle = dict[str, Any]
"""Keyword arguments that tell matplotlib how to draw a line or a text."""


class SweepLike(Protocol):
    """What a chart reads of a `Sweep`. That class draws itself here, so it cannot be imported."""

    @property
    def field(self) -> str: ...
    @property
    def column(self) -> str: ...
    @property
    def values(self) -> Sequence[float]: ...
    @property
    def tables(self) -> Sequence[ScoreTable]: ...
    @property
    def styles(self) -> Mapping[str, LineStyle]: ...
    def records(self) -> list[FlatRecord]: ...


def new_chart(rows: int, columns: int, **sharing: Any) -> tuple[Figure, NDArray[Any]]:
    """A figure with a grid of axes, each as wide as a column of a paper."""
    figure = PaperFigure((_COLUMN_INCHES * columns, _PANEL_INCHES * rows), layout="constrained")
    with matplotlib.rc_context({"font.size": TEXT_POINTS, "axes.titlesize": TEXT_POINTS}):
        grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in grid.flat:
        axes.tick_params(labelsize=TEXT_POINTS)
        axes.grid(alpha=0.3, lw=0.5)
    return figure, grid


def distinct_styles(
    policies: Sequence[str], preferred: Mapping[str, LineStyle]
) -> dict[str, PlotStyle]:
    """A style for each policy: its preferred one, or else the one that its label gives.

    No two share a colour while any is left. Of two that would, the later label gives way.
    """
    styles: dict[str, PlotStyle] = {}
    for policy in sorted(policies, key=lambda policy: (policy not in preferred, policy)):
        taken = [style["color"] for style in styles.values()]
        line = preferred.get(policy)
        if line is None or line.colour in taken:
            line = style_by_label(policy, taken)
        styles[policy] = {"color": line.colour, "ls": line.line, "marker": line.marker}
        styles[policy] |= {"lw": line.width, "mfc": "none", "ms": 4.5, "mew": 0.8}
        if not line.marker:  # It is a wide band, behind the lines that lie on top of it.
            styles[policy]["zorder"] = 1.8
    return styles


def chart(
    panels: Mapping[str, SweepLike], metric: str, lines: Sequence[str] | None = None
) -> Figure:
    """Sweeps side by side under their keys, with 95% intervals. `lines` chooses policies."""
    tables = [table for sweep in panels.values() for table in sweep.tables]
    columns = shared_columns(table.columns for table in tables)
    shown = metric_named(metric, columns, bool(tables[0].objective), tables[0].entries)
    figure, grid = new_chart(1, len(panels), sharey=True)
    for axes, (title, sweep) in zip(grid[0], panels.items(), strict=True):
        drawn = _draw(axes, sweep, shown, lines)
        axes.set_title(title, fontsize=TEXT_POINTS, parse_math=False)
    proven = all(table.share_of == "optimum" for table in tables)
    label = shown.label.format(tables[0].objective or ("optimum" if proven else "bound"))
    grid[0, 0].set_ylabel(printable(label), parse_math=False)
    add_legend(figure, drawn.values())
    return figure


def gain_chart(panels: Mapping[str, SweepLike], against: str) -> Figure:
    """Each policy's paired gain over one policy, in percent of that one's mean saving.

    The policies stand side by side at each value, so that no 95% interval hides another.
    """
    figure, (row,) = new_chart(1, len(panels), sharey=True)
    lines = {}
    for axes, (title, sweep) in zip(row, panels.items(), strict=True):
        label, scale = field_axis(sweep.field)
        tables = dict(zip(sweep.values, sweep.tables, strict=True))
        values = sorted(sweep.values)
        curves = [curve for curve in curves_of(sweep) if curve[0] != against]
        for place, (policy, own, style) in enumerate(curves):
            shown = [record[sweep.column] for record in own]
            mean, low, high = np.transpose([_gain(tables[x], policy, against) for x in shown])
            x = np.searchsorted(values, shown) + 0.6 * ((place + 0.5) / len(curves) - 0.5)
            (lines[policy],) = axes.plot(x, mean, **style | {"ls": "", "mfc": "white"})
            axes.vlines(x, low, high, style["color"], lw=1.2, zorder=1.9)
        axes.set_xticks(range(len(values)), [f"{value * scale:g}" for value in values])
        axes.axhline(0, color="0.3", lw=1)
        axes.set_title(title, fontsize=TEXT_POINTS, parse_math=False)
        axes.set_xlabel(label)
        axes.grid(False, axis="x")
    row[0].set_ylabel(f"gain over {sweep.styles[against].legend} (%)")
    add_legend(figure, lines.values())
    return figure


def tradeoff_chart(sweep: SweepLike, title: str = "") -> Figure:
    """One curve for each policy, with a point for each swept value.

    A dropped job uses no energy, so where any is dropped, a second panel shows the drop rates.
    """
    delay = metric_named("delay", sweep.tables[0].columns)
    energy = METRICS["job_energy"]
    drops = METRICS["drop_rate"]
    curves = list(curves_of(sweep))
    has_drops = any(record["drop_rate"] > 0 for _, own, _ in curves for record in own)
    metrics = [energy, drops] if has_drops else [energy]
    figure, (row,) = new_chart(1, len(metrics), sharex=True)
    label, scale = field_axis(sweep.field)
    for axes, metric in zip(row, metrics, strict=True):
        for _, own, style in curves:
            x = series(own, delay)[0]
            y = series(own, metric)[0]
            axes.plot(x, y, **style)
            values = [record[sweep.column] * scale for record in own]
            _label_ends(axes, values, x, y, style["color"])
        axes.set(xlabel=delay.label, ylabel=metric.label)
        axes.margins(0.12, 0.16)  # The labels of the outermost points need this room.
    shown = ", ".join(f"{value * scale:g}" for value in sorted(sweep.values))
    heading = f"The points of each curve have {label} = {shown}"
    if title:
        heading = f"{title}\n{heading}"
    figure.suptitle(heading, fontsize=TEXT_POINTS, parse_math=False, wrap=True)
    add_legend(figure, row[0].lines)
    return figure


def add_legend(figure: Figure, lines: Iterable[Artist]) -> None:
    """Name the lines under the chart, which grows to hold them. Labels are never markup."""
    handles = list(lines)
    width, height = figure.get_size_inches()
    # About 15 letters fit in an inch, and the sample of a line is as wide as 8 of them.
    letters = int(width * 15)
    labels = [textwrap.fill(str(line.get_label()), letters - 8) for line in handles]
    for columns in range(min(len(handles), 5), 0, -1):
        parts = np.array_split(list(map(len, labels)), columns)
        if sum(part.max() + 7 for part in parts) <= letters:
            break
    legend = figure.legend(
        handles,
        ["-"] * len(handles),  # matplotlib would leave out a label that starts with "_".
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=TEXT_POINTS,
        handlelength=2.6,
        handletextpad=0.5,
        columnspacing=1.0,
        labelspacing=0.3,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    rows = math.ceil(len(handles) / columns) + sum(label.count("\n") for label in labels)
    figure.set_size_inches(width, height + 0.1 + 0.15 * rows)


def write_chart(stem: Path, panels: Mapping[str, SweepLike], figure: Figure) -> None:
    """Write a figure as PNG and PDF, and the numbers of its sweeps as CSV."""
    records = [{"panel": title} | r for title, sweep in panels.items() for r in sweep.records()]
    write_files(stem, records, figure)


def write_files(stem: Path, records: Iterable[Mapping[str, object]], figure: Figure) -> None:
    """Write a figure as PNG and PDF, and these records as CSV."""
    write_atomically(f"{stem}.csv", csv_text(records))
    for suffix in ("png", "pdf"):
        save_figure(figure, f"{stem}.{suffix}")


def field_axis(field: str) -> tuple[str, float]:
    """The label of a swept field, and the factor from its values to the label's unit."""
    return _FIELDS.get(field, (field, 1))


def series(records: list[FlatRecord], metric: Metric) -> list[list[float]]:
    """A metric's means, and the low and high ends of their intervals, in the unit of its axis."""
    return [[record.get(key, math.nan) * metric.scale for record in records] for key in metric.keys]


def curves_of(
    sweep: SweepLike, lines: Sequence[str] | None = None
) -> Iterator[tuple[str, list[FlatRecord], PlotStyle]]:
    """Each chosen policy that ran, its records in the order of the values, and its line's style."""
    column = sweep.column
    records = sorted(sweep.records(), key=lambda record: record[column])
    names = sweep.tables[0].names
    policies = list(names) if lines is None else lines_among(names, lines)
    styles = distinct_styles(list(names), sweep.styles)
    for policy in policies:
        own = [r for r in records if r["policy"] == policy and math.isfinite(r[column])]
        name = sweep.styles[policy].legend if policy in sweep.styles else printable(policy)
        if all(record["skipped"] for record in own):
            continue
        legend_tells_limit = own[0]["ignores_cpu_limit"] and name != printable(policy)
        if any(printed_name(table[policy]) == BEST_FOUND for table in sweep.tables):
            name = BEST_FOUND
        if own[0]["apart"] and not legend_tells_limit:
            name = f"{name}, {own[0]['apart']}"
        yield policy, own, styles[policy] | {"label": name}


def _draw(
    axes: Axes, sweep: SweepLike, metric: Metric, chosen: Sequence[str] | None
) -> dict[str, Line2D]:
    """Draw a line for each policy. Its intervals are thin bars, since bands would hide lines."""
    label, scale = field_axis(sweep.field)
    chosen = [chosen] if isinstance(chosen, str) else chosen
    lines = {}
    for policy, own, style in curves_of(sweep, chosen):
        x = [record[sweep.column] * scale for record in own]
        mean, low, high = series(own, metric)
        (lines[policy],) = axes.plot(x, mean, **style)
        axes.vlines(x, low, high, style["color"], lw=0.7, alpha=0.7, zorder=1.9)
    bounded = metric.stem == "saving" and all(table.share_of == "bound" for table in sweep.tables)
    if not bounded and BOUND in (chosen or ()) and BOUND not in lines:
        note("No bound is drawn: that needs the metric saving, and an optimum that is not proven.")
    if bounded and (chosen is None or BOUND in chosen):
        points = sorted(
            (x * scale, table.yardstick_j)
            for x, table in zip(sweep.values, sweep.tables, strict=True)
        )
        (lines[""],) = axes.plot(
            *zip(*points, strict=True), color="0.5", ls=":", label="upper bound"
        )
    _tick_values(axes, sweep)
    axes.set_xlabel(label, parse_math=False)
    return lines


def _tick_values(axes: Axes, sweep: SweepLike) -> None:
    """Tick the swept values, unless they lie so close that even upright labels would overlap."""
    scale = field_axis(sweep.field)[1]
    values = sorted({value * scale for value in sweep.values if math.isfinite(value)})
    labels = [f"{value:g}" for value in values]
    # The axis is about as long as 40 digits, and a label is as high as one and a half of them.
    room = 40 * min(np.diff(values) / np.ptp(values)) if len(values) > 1 else math.inf
    if room >= 1.5:
        upright = room < max(map(len, labels), default=0) + 0.5
        axes.set_xticks(values, labels, rotation=90 if upright else 0)
    elif sweep.field.startswith("num_"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], nbins=6))


def _gain(table: ScoreTable, policy: str, against: str) -> Estimate:
    base = table[against].outcomes
    return gain_in_percent(table[policy].each_seed, base, "saving_j", table.distinct)


def _label_ends(
    axes: Axes, values: list[float], x: list[float], y: list[float], colour: str
) -> None:
    """Only the first and last points are labelled, since those between can lie close together."""
    for at, offset in {0: (6, -11), len(values) - 1: (-6, 7)}.items():
        text = f"{values[at]:g}"
        place = (x[at], y[at])
        style: PlotStyle = {"color": colour, "ha": "center", "fontsize": TEXT_POINTS - 1}
        axes.annotate(text, place, offset, textcoords="offset points", **style)
