"""The score table, as text."""

import math
from collections.abc import Iterable

from mecgym.rendering.text import format_grid, printable

from .table import Row, ScoreTable


def with_interval(mean: float, low: float, high: float, spec: str) -> str:
    """A value and the half-width of its interval."""
    if math.isnan(mean):
        return "n/a"
    half = "" if math.isnan(low) else f" ± {(high - low) / 2:{spec.lstrip('+')}}"
    return f"{mean:{spec}}{half}"


def format_scores(table: ScoreTable) -> str:
    """The rows, then those that ignore the CPU limit, then the notes."""
    share = f"share of {table.share_of}"
    header = ["saving (J)", share, "vs greedy (J)", "offloaded", "violations", "ms/instance"]
    blocks = [f"{table.title}: {table.instances:,} instances; ± is a 95% interval"]
    for first, ignoring in (("policy", False), ("ignoring the CPU limit", True)):
        if rows := [_cells(row) for row in table if row.ignores_cpu_limit == ignoring]:
            blocks.append(format_grid([first, *header], rows))
    if notes := [printable(note) for note in _notes(table)]:
        blocks.append("\n".join(notes))
    return "\n\n".join(blocks)


def _cells(row: Row) -> list[str]:
    if row.skipped:
        return [row.policy, "skipped", "", "", "", "", ""]
    milliseconds = row.seconds * 1000
    return [
        "best found" if row.unproven and row.policy == "optimal" else row.policy,
        f"{row.saving_j:.4f}",
        with_interval(row.share, row.share_low, row.share_high, ".4f"),
        with_interval(row.lead_j, row.lead_low_j, row.lead_high_j, "+.4f"),
        f"{row.offloaded:.2f}",
        str(row.violations),
        f"{milliseconds:.2f}" if milliseconds < 10 else f"{milliseconds:.0f}",
    ]


def _notes(table: ScoreTable) -> Iterable[str]:
    if table.share_of == "bound":
        yield f"Shares are of a proven upper bound, {table.yardstick_j:.4f} J on average."
    for row in table:
        if row.skipped:
            yield f"{row.policy} was skipped: {row.skipped}."
        if row.unproven:
            yield (
                f"The search of policy '{row.policy}' reached its limit on {row.unproven} of "
                f"{table.instances} instances, so its row is only the best found."
            )
        if row.violations:
            yield f"{row.policy} broke a constraint on {row.violations} instances, scored 0."
        if row.masked_actions:
            yield f"{row.policy} ended {row.masked_actions} episodes with a masked action."
