"""Sweeps as line charts, in styles that can be told apart without colour."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mecgym import InputError
from mecgym.core.atomic import write_atomically
from mecgym.core.checks import unknown_name
from mecgym.core.figures import save_figure
from mecgym.core.grid import printable
from mecgym.core.output import csv_text

Sweep = Any
"""A `sweep.Sweep`, which draws itself through this file."""

METRICS = {
    "energy": ("energy{}_j", "total phone energy (J)"),
    "saving": ("saving{}_j", "energy saved (J)"),
    "offloaded": ("offloaded{}", "jobs offloaded"),
    "share": ("share{}", "share of the {}"),
}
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
}


def chart(panels: Mapping[str, Sweep], metric: str, against: str | None = None) -> Figure:
    """Titled sweeps side by side, with 95% confidence bands.

    With `against`, a policy, a second row shows the others' difference from it on a scale of
    logarithms, which tells apart curves that lie on top of each other.
    """
    if metric not in METRICS:
        raise InputError(unknown_name("metric", metric, METRICS))
    figure = Figure((2.6 + 4.8 * len(panels), 7.0 if against else 4.6), layout="constrained")
    grid = figure.subplots(
        2 if against else 1, len(panels), sharex="col", sharey="row", squeeze=False
    )
    row = grid[0]
    for column, (title, sweep) in zip(grid.T, panels.items(), strict=True):
        lines = _draw(column[0], sweep, metric)
        column[0].set_title(title, fontsize=10)
        if against:
            _draw_differences(column[1], sweep, metric, against, lines)
            column[0].set_xlabel("")
    if against:
        unit = "jobs" if metric == "offloaded" else "J"
        grid[1, 0].set_ylabel(f"difference from {sweep.styles[against].legend} ({unit})")
    proven = all(table.share_of == "optimum" for s in panels.values() for table in s.tables)
    row[0].set_ylabel(METRICS[metric][1].format("optimum" if proven else "bound"))
    legend = figure.legend(
        list(lines.values()),
        [line.get_label() for line in lines.values()],
        loc="outside right center",
        frameon=False,
        handlelength=3,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def save_chart(
    stem: Path, panels: Mapping[str, Sweep], metric: str, against: str | None = None
) -> None:
    """Write the chart as PNG and PDF, and its numbers as CSV."""
    records = [{"panel": title} | r for title, sweep in panels.items() for r in sweep.records()]
    write_atomically(f"{stem}.csv", csv_text(records))
    figure = chart(panels, metric, against)
    for suffix in ("png", "pdf"):
        save_figure(figure, f"{stem}.{suffix}")


def _draw(axes: Axes, sweep: Sweep, metric: str) -> dict[str, Any]:
    label, scale = _FIELDS.get(sweep.field, (sweep.field, 1))
    records = sorted(sweep.records(), key=lambda record: record[sweep.field])
    others = zip(
        itertools.cycle(["C3", "C4", "C9", "C8", "C6"]),
        itertools.cycle(["-", "--", "-.", ":"]),
        itertools.cycle("*PXph1d"),
    )
    lines = {}
    for policy in (row.policy for row in sweep.tables[0]):
        own = [r for r in records if r["policy"] == policy and math.isfinite(r[sweep.field])]
        name, colour, line, marker = sweep.styles.get(policy) or (printable(policy), *next(others))
        if all(record["skipped"] for record in own):
            continue
        if any(record["unproven"] and not record["apart"] for record in own) and "," not in policy:
            name = "best found"
        if own[0]["apart"] and not (own[0]["ignores_cpu_limit"] and policy in sweep.styles):
            name = f"{name}, {own[0]['apart']}"
        x = [record[sweep.field] * scale for record in own]
        mean, low, high = (
            [record.get(METRICS[metric][0].format(end), math.nan) for record in own]
            for end in ("", "_low", "_high")
        )
        (lines[policy],) = axes.plot(
            x, mean, color=colour, ls=line, lw=1.2, marker=marker, mfc="none", ms=7, label=name
        )
        axes.fill_between(x, low, high, color=colour, alpha=0.1, lw=0)
    if metric == "saving" and all(table.share_of == "bound" for table in sweep.tables):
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
    axes.set_xlabel(_FIELDS.get(sweep.field, (sweep.field, 1))[0])
    axes.grid(alpha=0.3)
