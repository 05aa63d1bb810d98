"""An allocation as text."""

from collections.abc import Sequence

import numpy as np

from ..core.audit import Audit
from ..core.output import format_grid, printable
from .allocation import Allocation
from .audit import audit_allocation
from .instance import Instance

_TIMELINE_WIDTH = 30


def user_labels(instance: Instance, names: Sequence[str] | None) -> list[str]:
    """Each user's name, or else its index."""
    return [
        printable(names[i] if names and names[i] else str(i)) for i in range(instance.num_users)
    ]


def summary(instance: Instance, report: Audit) -> str:
    """The saving, in one line."""
    return (
        f"saving {report.saving_j:.4f} J of {instance.local_energy_j.sum():.4f} J, "
        f"{report.offloaded.sum()} of {instance.num_users} users offloaded"
    )


def describe_allocation(
    instance: Instance, allocation: Allocation, names: Sequence[str] | None = None
) -> str:
    """Who offloads, in CPU order: on which subcarriers, at what power, and when."""
    report = audit_allocation(instance, allocation)
    labels = user_labels(instance, names)
    rows = []
    for place, user in enumerate(allocation.order.tolist(), start=1):
        group = np.flatnonzero(allocation.owner == user)
        times_s = report.upload_s[user], report.finish_s[user], instance.deadline_s[user]
        rows.append(
            [
                labels[user],
                str(place),
                " ".join(map(str, group)),
                " ".join(f"{1000 * power:.1f}" for power in allocation.power_w[group]),
                *(f"{1000 * time_s:.1f}" for time_s in times_s),
                _timeline(instance, report, user),
            ]
        )
    header = ["user", "order", "subcarriers", "power (mW)", "uploaded", "ends", "due", "timeline"]
    legend = "Times are in ms. Timeline: = upload, . wait, # compute, ! deadline."
    local = [label for label, away in zip(labels, report.offloaded, strict=True) if not away]
    lines = [format_grid(header, rows, left=(0, 7)), legend] if rows else []
    lines += [
        f"On the phone: {', '.join(local) or 'nobody'}",
        summary(instance, report).replace("s", "S", 1),
    ]
    return "\n".join([*lines, *(f"Violation: {text}" for text in report.violations)])


def _timeline(instance: Instance, report: Audit, user: int) -> str:
    ends_s = report.upload_s, report.start_s, report.finish_s, instance.deadline_s
    cells_per_s = _TIMELINE_WIDTH / instance.deadline_s.max()
    line = ""
    for symbol, end_s in zip("=.# ", ends_s, strict=True):
        line = line.ljust(min(round(end_s[user] * cells_per_s), _TIMELINE_WIDTH), symbol)
    return line + "!"
