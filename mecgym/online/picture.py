"""A schedule as a picture: arrivals by local cost, above each cloudlet's subcarriers and CPU."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, NullFormatter

from ..core.audit import Audit
from ..core.figures import DPI
from ..core.output import printable
from ..core.records import Flags, Floats, Integers
from .audit import audit_schedule, frames_held
from .schedule import Schedule
from .stream import Stream
from .text import so_far, summary

_MOST_CLOUDLETS = 9
_MOST_FRAMES = 240
_LIVE_FRAMES = 60  # An episode in play shows this many, up to the current one.


def frame_inches(stream: Stream) -> tuple[float, float]:
    """The figure's size, in whole blocks of 16 pixels, which video encoders prefer."""
    return 9.6, 0.16 * (17 + 7 * min(stream.num_cloudlets, _MOST_CLOUDLETS))


def plot_allocations(
    stream: Stream,
    schedules: Mapping[str, Schedule],
    names: Sequence[str] | None = None,
    frames: tuple[int, int] | None = None,
) -> Figure:
    """Titled schedules of one stream, one above the other. Jobs are too many to show `names`."""
    width, height = frame_inches(stream)
    figure = Figure((width, height * len(schedules)), DPI, layout="constrained")
    panels = figure.subfigures(len(schedules), 1, squeeze=False)[:, 0]
    for panel, (title, schedule) in zip(panels, schedules.items(), strict=True):
        draw_allocation(panel, stream, schedule, title=title, frames=frames)
    return figure


def draw_allocation(
    panel: Figure | SubFigure,
    stream: Stream,
    schedule: Schedule,
    title: str = "",
    frames: tuple[int, int] | None = None,
    now: int | None = None,
) -> None:
    """Draw on an empty figure or subfigure: the given `frames`, or else those up to `now`."""
    stream, schedule = so_far(stream, schedule, now)
    report = audit_schedule(stream, schedule)
    cost_j = _cost_j(stream)
    first, last = frames or _frames_to_show(stream, now)
    shown = min(stream.num_cloudlets, _MOST_CLOUDLETS)
    axes = panel.subplots(1 + shown, 1, sharex=True, height_ratios=[1.5] + [1] * shown)
    low, high = (cost_j.min(), cost_j.max()) if cost_j.size else (1.0, 1.0)
    scale = ScalarMappable(LogNorm(low / 1.1, high * 1.1), "viridis")
    near = (report.finish_s >= first * stream.frame_s) & (stream.frame <= last)
    _draw_arrivals(axes[0], stream, report, near, scale)
    for cloudlet in range(shown):
        jobs = np.flatnonzero(near & report.offloaded & (schedule.cloudlet == cloudlet))
        _draw_cloudlet(axes[1 + cloudlet], stream, schedule, report, jobs, scale)
        axes[1 + cloudlet].set_ylabel(f"cloudlet {cloudlet}")
    if now is not None:
        for one in axes:
            one.axvline(1000 * stream.frame_s * now, color="#d55e00", lw=1)
    axes[-1].set(xlim=1000 * stream.frame_s * np.array([first - 0.5, last]), xlabel="time (ms)")
    label = f"local {'cost' if stream.has_costs else 'energy'} (J)"
    bar = panel.colorbar(scale, ax=axes, pad=0.01, aspect=30, label=label)
    for axis in (axes[0].yaxis, bar.ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3) if high / low < 1000 else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    heading = summary(stream, report)
    if title:
        heading = f"{printable(title)}: {heading}"
    if shown < stream.num_cloudlets:
        heading += f"; the first {shown} of {stream.num_cloudlets} cloudlets"
    panel.suptitle(heading, fontsize=11, parse_math=False)


def _cost_j(stream: Stream) -> Floats:
    """Each job's local cost. The scale is logarithmic, so 0 is shown as half the least other."""
    cost_j = stream.local_cost_j
    return np.maximum(cost_j, cost_j[cost_j > 0].min() / 2 if cost_j.any() else 1.0)


def _frames_to_show(stream: Stream, now: int | None) -> tuple[int, int]:
    ahead = int(np.ceil(stream.deadline_s.max(initial=0) / stream.frame_s))
    if now is None:
        first = int(stream.frame[0]) if stream.num_frames > _MOST_FRAMES and stream.num_jobs else 0
        return first, min(stream.num_frames, first + _MOST_FRAMES) + ahead
    return max(now - _LIVE_FRAMES, 0), max(now, _LIVE_FRAMES) + ahead


def _draw_arrivals(
    axes: Axes, stream: Stream, report: Audit, near: Flags, scale: ScalarMappable
) -> None:
    at_ms = 1000 * stream.arrival_s
    cost_j = _cost_j(stream)
    refused = near & ~report.offloaded & ~report.dropped
    admitted = near & report.offloaded
    axes.scatter(
        at_ms[refused], cost_j[refused], 16, "0.5", marker="x", lw=0.8, label="on the phone"
    )
    if stream.phone_hz is not None:
        lost = near & report.dropped
        axes.scatter(at_ms[lost], cost_j[lost], 30, "#d55e00", marker="+", lw=1, label="dropped")
    colours = scale.to_rgba(cost_j[admitted]) if admitted.any() else "white"
    axes.scatter(
        at_ms[admitted],
        cost_j[admitted],
        30,
        colours,
        edgecolors="black",
        lw=0.5,
        label="admitted",
    )
    low, high = scale.get_clim()
    axes.set(ylim=(low / 1.2, high * 1.2), yscale="log", ylabel="local cost (J)")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=3, frameon=False, fontsize=9)


def _draw_cloudlet(
    axes: Axes,
    stream: Stream,
    schedule: Schedule,
    report: Audit,
    jobs: Integers,
    scale: ScalarMappable,
) -> None:
    """Subcarriers share the upper part, and the CPU has the lower."""
    count = stream.num_subcarriers
    holder, subcarrier = np.nonzero(schedule.power_w[jobs])
    senders = jobs[holder]
    held_s = frames_held(report.upload_s[senders], stream.frame_s) * stream.frame_s
    for owners, left_s, right_s, top, height in (
        (
            senders,
            stream.arrival_s[senders],
            stream.arrival_s[senders] + held_s,
            subcarrier / count,
            1 / count,
        ),
        (jobs, report.start_s[jobs], report.finish_s[jobs], np.full(len(jobs), 1.15), 0.45),
    ):
        corners = [(left_s, top), (right_s, top), (right_s, top + height), (left_s, top + height)]
        boxes = np.array(corners).transpose(2, 0, 1) * [1000, 1]
        colours: Any = scale.to_rgba(_cost_j(stream)[owners]) if len(owners) else []
        axes.add_collection(
            PolyCollection(list(boxes), facecolors=colours, edgecolors="white", lw=0.4)
        )
    axes.axhline(1.075, color="0.8", lw=0.6)
    axes.set_ylim(1.65, -0.05)
    axes.set_yticks([0.5, 1.375], [f"{count} sub-\ncarriers", "CPU"], fontsize=8)
