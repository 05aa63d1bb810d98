"""An allocation as a picture: the gain map beside the timeline, with a row for each user."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..core.audit import Audit
from ..core.figures import DPI
from ..core.output import printable
from ..core.records import Floats, Integers
from .allocation import Allocation
from .audit import audit_allocation
from .instance import Instance
from .text import summary, user_labels

_MOST_LABELS = 60
_PHASES = {"upload": "#56b4e9", "wait": "#e4e4e4", "compute": "#b34700"}


def frame_inches(instance: Instance) -> tuple[float, float]:
    """A frame's size, with a readable row per user. Video encoders want multiples of 16 pixels."""
    return 9.6, 0.16 * max(24, min(instance.num_users, _MOST_LABELS) + 10)


def plot_allocations(
    instance: Instance, allocations: Mapping[str, Allocation], names: Sequence[str] | None = None
) -> Figure:
    """Titled allocations of one instance, side by side."""
    width, height = frame_inches(instance)
    if len(allocations) != 1:
        width *= 0.75 * len(allocations)
    figure = Figure((width, height), DPI, layout="constrained")
    panels = figure.subfigures(1, len(allocations), squeeze=False)[0]
    for panel, (title, allocation) in zip(panels, allocations.items(), strict=True):
        draw_allocation(panel, instance, allocation, names, title)
    return figure


def draw_allocation(
    panel: Figure | SubFigure,
    instance: Instance,
    allocation: Allocation,
    names: Sequence[str] | None = None,
    title: str = "",
) -> None:
    """Draw on an empty figure or subfigure. Users are sorted by deadline."""
    report = audit_allocation(instance, allocation)
    users = np.argsort(instance.deadline_s, kind="stable")
    gains, timeline = panel.subplots(1, 2, sharey=True, width_ratios=(2, 3))
    _draw_gains(gains, instance, allocation, users)
    _draw_timeline(timeline, instance, report, users)
    labels = [text[:23] + "…" if len(text) > 24 else text for text in user_labels(instance, names)]
    rows = np.arange(0, len(users), -(-len(users) // _MOST_LABELS))
    gains.set_yticks(rows, [labels[user] for user in users[rows]], fontsize=8, parse_math=False)
    gains.set_ylabel("user, by deadline")
    heading = summary(instance, report)
    if title:
        heading = f"{printable(title)}: {heading}"
    panel.suptitle(heading, fontsize=11, parse_math=False)
    marks = [
        Line2D([], [], ls="", marker="o", mfc="white", mec="black", label="holds subcarrier"),
        *(Patch(color=colour, label=phase) for phase, colour in _PHASES.items()),
        Line2D([], [], ls="", marker="|", ms=10, mew=2, color="black", label="deadline"),
    ]
    panel.legend(handles=marks, loc="outside lower center", ncols=5, frameon=False, fontsize=9)


def _draw_gains(axes: Axes, instance: Instance, allocation: Allocation, users: Integers) -> None:
    with np.errstate(divide="ignore"):
        gain_db = np.ma.masked_invalid(10 * np.log10(instance.gain_to_noise[users]))
    image = axes.imshow(gain_db, aspect="auto", cmap="viridis", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, pad=0.03, aspect=30).set_label("gain / noise (dB re 1/W)")
    held = np.flatnonzero(allocation.owner >= 0)
    diameter = np.clip(min(170 / instance.num_subcarriers, 400 / instance.num_users), 2.5, 9)
    rows = np.argsort(users)[allocation.owner[held]]
    axes.scatter(held, rows, diameter**2, "white", edgecolors="black", linewidths=diameter / 8)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.set_xlabel("subcarrier")


def _draw_timeline(axes: Axes, instance: Instance, report: Audit, users: Integers) -> None:
    rows = np.flatnonzero(report.offloaded[users])
    edges_ms = [1000 * t[users[rows]] for t in (report.upload_s, report.start_s, report.finish_s)]
    starts_ms: list[float | Floats] = [0, *edges_ms]
    for colour, start, end in zip(_PHASES.values(), starts_ms, edges_ms, strict=False):
        axes.barh(rows, end - start, 0.7, start, color=colour)
    every = np.arange(len(users))
    shades = np.where(report.offloaded[users], "black", "0.6").tolist()
    axes.vlines(1000 * instance.deadline_s[users], every - 0.45, every + 0.45, shades, lw=2)
    axes.set(xlim=(0, 1030 * instance.deadline_s.max()), ylim=(len(users) - 0.5, -0.5))
    axes.set_xlabel("time (ms)")
    axes.tick_params(left=False)
