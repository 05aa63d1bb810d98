"""The cells of a score table, as text and as HTML."""

import html
import math
from collections.abc import Iterable, Sequence

from ..policy.presentation import Column
from .rows import Row


def with_interval(mean: float, low: float, high: float, spec: str) -> str:
    """A value and the ends of its interval."""
    if math.isnan(mean):
        return "n/a"
    return f"{mean:{spec}}" + ("" if math.isnan(low) else f" [{low:{spec}}, {high:{spec}}]")


def cells_of(row: Row, columns: tuple[Column, ...], saving_spec: str) -> list[str]:
    """A row's label and numbers. What is not proven to be optimal is not called so."""
    if row.skipped:
        return [row.policy, "skipped", "", "", *[""] * len(columns)]
    return [
        "best found" if row.unproven and not row.apart and "," not in row.policy else row.policy,
        f"{row.saving_j:{saving_spec}}",
        with_interval(row.share, row.share_low, row.share_high, ".4f"),
        with_interval(row.lead_j, row.lead_low_j, row.lead_high_j, f"+{saving_spec}"),
        *column_cells(row, columns),
    ]


def column_cells(row: Row, columns: Iterable[Column]) -> list[str]:
    """A row's numbers in these columns."""
    values = ((getattr(row, column.field) * column.scale, column.spec) for column in columns)
    return [with_interval(value, math.nan, math.nan, spec) for value, spec in values]


def html_paragraph(text: str) -> str:
    """Text for a notebook. It is never markup."""
    return f"<p>{html.escape(text)}</p>"


def html_grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table for a notebook."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", cells) for cells in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
