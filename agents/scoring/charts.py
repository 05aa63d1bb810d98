"""Sweeps as line charts, in styles that can be told apart without colour."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mecgym.core.atomic import write_atomically
from mecgym.core.figures import save_figure
from mecgym.core.grid import printable
from mecgym.core.output import csv_text

from .sweep import Sweep

METRICS = {
    "energy": ("energy{}_j", "total phone energy (J)"),
    "saving": ("saving{}_j", "energy saved (J)"),
    "offloaded": ("offloaded{}", "users offloaded"),
    "share": ("share{}", "share of the {}"),
}
_FIELDS = {
    "num_users": ("number of users", 1),
    "num_subcarriers": ("number of subcarriers", 1),
    "radius_m": ("radius (m)", 1),
    "cloudlet_hz": ("cloudlet frequency (MHz)", 1e-6),
    "noise_dbm_per_hz": ("noise (dBm/Hz)", 1),
}
_STYLES = {  # The legend's text, colour, line and marker.
    "local": ("all local", "0.35", "-", "."),
    "per_resource": ("per-resource", "#e69f00", "--", "v"),
    "joint": ("joint (Algorithm 3)", "#009e73", "--", "^"),
    "exhaustive": ("Opt-II (exhaustive)", "#56b4e9", "-.", "D"),
    "greedy": ("greedy", "#8c6d31", ":", "<"),
    "lookahead": ("lookahead", "#8172b3", ":", ">"),
    "optimal": ("true optimum", "black", "-", "o"),
    "ppo": ("PPO", "#d55e00", "--", "x"),
    "Algorithm 1": ("Algorithm 1, no CPU limit", "#cc79a7", ":", "+"),
    "Opt-I": ("Opt-I, no CPU limit", "#0072b2", "-.", "s"),
}


def chart(panels: Mapping[str, Sweep], metric: str) -> Figure:
    """Titled sweeps side by side, with 95% confidence bands."""
    figure = Figure((2.6 + 4.8 * len(panels), 4.6), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, sweep) in zip(row, panels.items(), strict=True):
        lines = _draw(axes, sweep, metric)
        axes.set_title(title, fontsize=10)
    proven = all(table.share_of == "optimum" for s in panels.values() for table in s.tables)
    row[0].set_ylabel(METRICS[metric][1].format("optimum" if proven else "bound"))
    legend = figure.legend(
        list(lines.values()), list(lines), loc="outside right center", frameon=False, handlelength=3
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def save_chart(stem: Path, panels: Mapping[str, Sweep], metric: str) -> None:
    """Write the chart as PNG and PDF, and its numbers as CSV."""
    records = [{"panel": title} | r for title, sweep in panels.items() for r in sweep.records()]
    write_atomically(f"{stem}.csv", csv_text(records))
    figure = chart(panels, metric)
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
        name, colour, line, marker = _STYLES.get(policy) or (printable(policy), *next(others))
        if all(record["skipped"] for record in own):
            continue
        if policy == "optimal" and any(record["unproven"] for record in own):
            name = "best found"
        x = [record[sweep.field] * scale for record in own]
        mean, low, high = (
            [record.get(METRICS[metric][0].format(end), math.nan) for record in own]
            for end in ("", "_low", "_high")
        )
        (lines[name],) = axes.plot(
            x, mean, color=colour, ls=line, lw=1.2, marker=marker, mfc="none", ms=7
        )
        axes.fill_between(x, low, high, color=colour, alpha=0.1, lw=0)
    if sweep.field.startswith("num_"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel(label)
    axes.grid(alpha=0.3)
    return lines
