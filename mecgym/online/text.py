"""A schedule as text."""

from collections.abc import Sequence

import numpy as np

from ..core.audit import Audit
from ..core.output import format_grid, printable
from .audit import audit_schedule, frames_held
from .schedule import Schedule
from .stream import Stream

_MOST_ROWS = 30
_WIDTH = 60  # Frames on the timeline.


def so_far(stream: Stream, schedule: Schedule, now: int | None) -> tuple[Stream, Schedule]:
    """The stream and the schedule without the jobs that arrive after frame `now`."""
    if now is None or now >= stream.num_frames - 1:
        return stream, schedule
    known = stream.first_frames(now + 1)
    arrays = schedule.cloudlet, schedule.power_w, schedule.start_s
    return known, Schedule(*(array[: known.num_jobs] for array in arrays))


def summary(stream: Stream, report: Audit) -> str:
    """The saving in one line, with the drops and the delay where a stream has costs."""
    text = (
        f"saving {report.saving_j:.4f} J of {stream.local_cost_j.sum():.4f} J, "
        f"{report.offloaded.sum():,} of {stream.num_jobs:,} jobs offloaded"
    )
    if stream.has_costs and stream.num_jobs:
        text += (
            f", {report.dropped.sum():,} dropped, mean delay {1000 * report.delay_s.mean():.1f} ms"
        )
    return text


def describe_allocation(
    stream: Stream, schedule: Schedule, names: Sequence[str] | None = None, now: int | None = None
) -> str:
    """The latest jobs and where they ran, and each cloudlet's subcarriers and CPU along time."""
    stream, schedule = so_far(stream, schedule, now)
    names = names or stream.names
    report = audit_schedule(stream, schedule)
    count = stream.num_jobs
    header = [
        "job",
        "frame",
        "local (J)",
        "runs on",
        "subcarriers",
        "upload",
        "starts",
        "ends",
        "due",
    ]
    shown = range(max(count - _MOST_ROWS, 0), count)
    rows = [_row(stream, schedule, report, job, names) for job in shown]
    lines = []
    if len(rows) < count:
        lines.append(f"The last {len(rows)} of {count:,} jobs:")
    if rows:
        lines += [format_grid(header, rows, left=(0, 3)), "Times are in ms."]
    lines += _timelines(stream, schedule, report)
    lines.append(summary(stream, report).replace("s", "S", 1))
    return "\n".join([*lines, *(f"Violation: {text}" for text in report.violations)])


def _row(
    stream: Stream, schedule: Schedule, report: Audit, job: int, names: Sequence[str] | None
) -> list[str]:
    cells = [printable(names[job]) if names and names[job] else str(job), str(stream.frame[job])]
    cells.append(f"{stream.local_cost_j[job]:.4f}")
    due = f"{1000 * (stream.arrival_s[job] + stream.deadline_s[job]):.1f}"
    if report.dropped[job]:
        return [*cells, "dropped", "", "", "", "", due]
    if not report.offloaded[job]:
        ends = "" if stream.phone_hz is None else f"{1000 * report.finish_s[job]:.1f}"
        return [*cells, "phone", "", "", "", ends, due]
    held = " ".join(map(str, np.flatnonzero(schedule.power_w[job])))
    times = (f"{1000 * t[job]:.1f}" for t in (report.upload_s, report.start_s, report.finish_s))
    return [*cells, f"cloudlet {schedule.cloudlet[job]}", held, *times, due]


def _timelines(stream: Stream, schedule: Schedule, report: Audit) -> list[str]:
    """One character a frame: how many subcarriers are held, and whether the CPU runs."""
    away = report.offloaded
    last = max(
        stream.num_frames, int(np.ceil(report.finish_s[away].max(initial=0) / stream.frame_s))
    )
    frames = np.arange(max(last - _WIDTH, 0), last)[:, None]
    recent = away & (report.finish_s >= frames[0] * stream.frame_s)
    lines = [f"Frames {frames[0, 0]} to {last - 1}: subcarriers held, and # where the CPU runs."]
    for cloudlet in range(stream.num_cloudlets):
        jobs = np.flatnonzero(recent & (schedule.cloudlet == cloudlet))
        ends = stream.frame[jobs] + frames_held(report.upload_s[jobs], stream.frame_s)
        sending = (stream.frame[jobs] <= frames) & (frames < ends)
        held = sending @ (schedule.power_w[jobs] > 0).sum(axis=1)
        middle_s = (frames + 0.5) * stream.frame_s
        running = (report.start_s[jobs] <= middle_s) & (middle_s < report.finish_s[jobs])
        lines.append(f"{cloudlet:3} radio " + "".join(".123456789+"[min(n, 10)] for n in held))
        lines.append("    CPU   " + "".join("#" if each.any() else "." for each in running))
    return lines
