"""Sweeps as line charts, in styles that can be told apart without colour."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mecgym.core.atomic import write_atomically
from mecgym.core.figures import save_figure
from mecgym.core.grid import printable
from mecgym.core.output import csv_text

from .metrics import Metric, metric_named
from .statistics import paired_difference

Sweep = Any
"""A `sweep.Sweep`, which draws itself through this file."""

_FIELDS = {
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


def chart(panels: Mapping[str, Sweep], metric: str, against: str | None = None) -> Figure:
    """Titled sweeps side by side, with 95% confidence bands.

    With `against`, a policy, a second row shows the others' difference from it on a scale of
    logarithms, which tells apart curves that lie on top of each other.
    """
    shown = metric_named(metric, all(sweep.online for sweep in panels.values()))
    figure = Figure((2.6 + 4.8 * len(panels), 7.0 if against else 4.6), layout="constrained")
    grid = figure.subplots(
        2 if against else 1, len(panels), sharex="col", sharey="row", squeeze=False
    )
    row = grid[0]
    for column, (title, sweep) in zip(grid.T, panels.items(), strict=True):
        lines = _draw(column[0], sweep, shown)
        column[0].set_title(title, fontsize=10)
        if against:
            _draw_differences(column[1], sweep, metric, against, lines)
            column[0].set_xlabel("")
    if against:
        unit = "jobs" if metric == "offloaded" else "J"
        grid[1, 0].set_ylabel(f"difference from {sweep.styles[against].legend} ({unit})")
    proven = all(table.share_of == "optimum" for s in panels.values() for table in s.tables)
    row[0].set_ylabel(shown.label.format("optimum" if proven else "bound"))
    add_legend(figure, lines.values())
    return figure


def gain_chart(panels: Mapping[str, Sweep], against: str) -> Figure:
    """Each policy's paired gain over one policy, in percent of that one's mean saving.

    The policies stand side by side at each value, so that no 95% interval hides another.
    """
    figure = Figure((2.6 + 4.8 * len(panels), 4.6), layout="constrained")
    row, lines = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], {}
    for axes, (title, sweep) in zip(row, panels.items(), strict=True):
        label, scale = field_axis(sweep.field)
        tables, values = dict(zip(sweep.values, sweep.tables, strict=True)), sorted(sweep.values)
        curves = [curve for curve in curves_of(sweep) if curve[0] != against]
        for place, (policy, own, style) in enumerate(curves):
            shown = [record[sweep.field] for record in own]
            mean, low, high = np.transpose([_gain(tables[x], policy, against) for x in shown])
            x = np.searchsorted(values, shown) + 0.6 * ((place + 0.5) / len(curves) - 0.5)
            (lines[policy],) = axes.plot(x, mean, **style | {"ls": "", "mfc": "white"})
            axes.vlines(x, low, high, style["color"], lw=1.2, zorder=1.9)
        axes.set_xticks(range(len(values)), [f"{value * scale:g}" for value in values])
        axes.axhline(0, color="0.3", lw=1)
        axes.set(title=title, xlabel=label)
        axes.grid(axis="y", alpha=0.3)
    row[0].set_ylabel(f"gain over {sweep.styles[against].legend} (%)")
    add_legend(figure, lines.values())
    return figure


def _gain(table: Any, policy: str, against: str) -> Any:
    savings_j, base_j = (table[name].outcomes["saving_j"] for name in (policy, against))
    return 100 * np.array(paired_difference(savings_j, base_j)) / (base_j.mean() or math.nan)


def add_legend(figure: Figure, lines: Iterable[Any]) -> None:
    """Name the lines at the figure's right. Their labels are never markup."""
    handles = list(lines)
    labels = [line.get_label() for line in handles]
    legend = figure.legend(
        handles, labels, loc="outside right center", frameon=False, handlelength=3
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def save_chart(
    stem: Path, panels: Mapping[str, Sweep], metric: str, against: str | None = None
) -> None:
    """Write the chart as PNG and PDF, and its numbers as CSV."""
    write_chart(stem, panels, chart(panels, metric, against))


def write_chart(stem: Path, panels: Mapping[str, Sweep], figure: Figure) -> None:
    """Write a figure as PNG and PDF, and the numbers of its sweeps as CSV."""
    records = [{"panel": title} | r for title, sweep in panels.items() for r in sweep.records()]
    write_atomically(f"{stem}.csv", csv_text(records))
    for suffix in ("png", "pdf"):
        save_figure(figure, f"{stem}.{suffix}")


def field_axis(field: str) -> tuple[str, float]:
    """The label of a swept field, and the factor from its values to the label's unit."""
    return _FIELDS.get(field, (field, 1))


def series(records: list[dict[str, Any]], metric: Metric) -> list[list[float]]:
    """A metric's means, and the low and high ends of their intervals, in the unit of its axis."""
    return [[record.get(key, math.nan) * metric.scale for record in records] for key in metric.keys]


def curves_of(sweep: Sweep) -> Iterator[tuple[str, list[dict[str, Any]], dict[str, Any]]]:
    """Each policy that ran, its records in the order of the values, and the style of its line."""
    records = sorted(sweep.records(), key=lambda record: record[sweep.field])
    others = zip(
        itertools.cycle(["C3", "C4", "C9", "C8", "C6"]),
        itertools.cycle(["-", "--", "-.", ":"]),
        itertools.cycle("*PXph1d"),
    )
    for policy in (row.policy for row in sweep.tables[0]):
        own = [r for r in records if r["policy"] == policy and math.isfinite(r[sweep.field])]
        name, colour, line, marker = sweep.styles.get(policy) or (printable(policy), *next(others))
        if all(record["skipped"] for record in own):
            continue
        if any(record["unproven"] and not record["apart"] for record in own) and "," not in policy:
            name = "best found"
        if own[0]["apart"] and not (own[0]["ignores_cpu_limit"] and policy in sweep.styles):
            name = f"{name}, {own[0]['apart']}"
        style = {"color": colour, "ls": line, "marker": marker, "label": name}
        yield policy, own, style | {"lw": 1.2, "mfc": "none", "ms": 7}


def _draw(axes: Axes, sweep: Sweep, metric: Metric) -> dict[str, Any]:
    (label, scale), lines = field_axis(sweep.field), {}
    for policy, own, style in curves_of(sweep):
        x = [record[sweep.field] * scale for record in own]
        mean, low, high = series(own, metric)
        (lines[policy],) = axes.plot(x, mean, **style)
        axes.fill_between(x, low, high, color=style["color"], alpha=0.1, lw=0)
    if metric.stem == "saving" and all(table.share_of == "bound" for table in sweep.tables):
        points = sorted(
            (x * scale, table.yardstick_j)
            for x, table in zip(sweep.values, sweep.tables, strict=True)
        )
        (lines[""],) = axes.plot(
            *zip(*points, strict=True), color="0.5", ls=":", label="upper bound"
        )
    if sweep.field.startswith("num_"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel(label)
    axes.grid(alpha=0.3)
    return lines


def _draw_differences(
    axes: Axes, sweep: Sweep, metric: str, against: str, lines: dict[str, Any]
) -> None:
    """The rivals' curves less one's, in the styles that they have above."""
    base = np.array(lines[against].get_ydata())
    for row in sweep.tables[0]:
        if row.policy in lines and not row.apart and row.saving_j > 0:
            above = lines[row.policy]
            (line,) = axes.plot(above.get_xdata(), np.array(above.get_ydata()) - base)
            line.update_from(above)
            line.set(transform=axes.transData, clip_box=axes.bbox, clip_path=axes.patch)
    axes.set_yscale("symlog", linthresh=0.01 if metric == "offloaded" else 0.001, linscale=0.5)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_xlabel(field_axis(sweep.field)[0])
    axes.grid(alpha=0.3)
