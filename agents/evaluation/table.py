"""The score table."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mecgym.core.checks import unknown_name
from mecgym.core.grid import format_grid, printable
from mecgym.core.output import csv_text, json_text

from ..policy.presentation import Column
from .printing import cells_of, column_cells, html_grid, html_paragraph
from .rows import Row
from .statistics import TRUSTED_FROM

FORMAT_VERSION = 1


@dataclass(frozen=True, repr=False)
class ScoreTable:
    """Policies scored on common instances. `table["greedy"]` is a `Row`; `print` shows them all.

    Attributes:
        title: Which instances these are.
        share_of: "optimum" if that was proven on every instance, or else "bound".
        yardstick_j: The mean of that optimum or bound.
        rows: The scores.
        local_energy_j: Each instance's all-local energy.
        baseline: The policy that paired differences are measured from.
        noun: "instance" or "stream".
        columns: What is shown after the saving, the share and the paired difference.
        remarks: What a reader must know about these instances.
    """

    title: str
    share_of: str
    yardstick_j: float
    rows: tuple[Row, ...]
    local_energy_j: NDArray[np.float64] = field(repr=False, compare=False)
    baseline: str = "greedy"
    noun: str = "instance"
    columns: tuple[Column, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def instances(self) -> int:
        """How many instances each policy met."""
        return len(self.local_energy_j)

    def __getitem__(self, policy: str) -> Row:
        for row in self.rows:
            if row.policy == policy:
                return row
        raise KeyError(unknown_name("row", policy, (row.policy for row in self.rows)))

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __str__(self) -> str:
        blocks = [self._heading(), *(format_grid(*grid) for grid in self._grids())]
        return "\n\n".join([*blocks, "\n".join(map(printable, self.notes))]).rstrip()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        parts = [html_paragraph(self._heading()), *(html_grid(*grid) for grid in self._grids())]
        return "\n".join([*parts, *map(html_paragraph, self.notes)])

    @property
    def notes(self) -> list[str]:
        """What is printed below the table."""
        notes, plural = list(self.remarks), f"{self.noun}s"
        if self.share_of == "bound":
            notes.append(
                f"Shares are of a proven upper bound, {self.yardstick_j:.4f} J on average."
            )
        if self.instances < TRUSTED_FROM:
            notes.append(
                f"With fewer than {TRUSTED_FROM} {plural} there are too few to trust the intervals "
                "fully: they can miss rare large gaps."
            )
        if batched := [row.policy for row in self if row.batched and not row.skipped]:
            notes.append(
                f"Times are for one {self.noun} alone, but in a batch for {', '.join(batched)}."
            )
        for row in self:
            if row.skipped:
                notes.append(f"{row.policy} was skipped: {row.skipped}.")
            if row.unproven and not row.apart:
                notes.append(
                    f"The search of policy '{row.policy}' reached its limit on {row.unproven} of "
                    f"{self.instances} {plural}, so its row is only the best found."
                )
            if row.violations:
                notes.append(
                    f"{row.policy} broke a constraint on {row.violations} {plural}, scored 0."
                )
            if row.masked_actions:
                notes.append(
                    f"{row.policy} played a masked action in {row.masked_actions} episodes."
                )
        return notes

    def to_dict(self) -> dict[str, Any]:
        """The table as plain data."""
        return {
            "format_version": FORMAT_VERSION,
            "title": self.title,
            "instances": self.instances,
            "share_of": self.share_of,
            "yardstick_j": self.yardstick_j,
            "baseline": self.baseline,
            "rows": [row.to_dict() for row in self.rows],
            "notes": self.notes,
        }

    def to_json(self) -> str:
        """`to_dict` as JSON text."""
        return json_text(self.to_dict())

    def to_csv(self) -> str:
        """One line of CSV for each row."""
        return csv_text(map(self.record, self.rows))

    def record(self, row: Row) -> dict[str, Any]:
        """A row as plain data that can stand alone."""
        table = {"share_of": self.share_of, "instances": self.instances, "baseline": self.baseline}
        return row.to_dict() | table | {"remarks": " ".join(self.remarks)}

    def _heading(self) -> str:
        return f"{self.title}: {self.instances:,} {self.noun}s; brackets hold 95% intervals"

    def _grids(self) -> Iterator[tuple[list[str], list[list[str]]]]:
        """The header and cells of the rivals, of each group that is set apart, and of details."""
        header = ["saving (J)", f"share of {self.share_of}", f"vs {self.baseline} (J)"]
        columns = tuple(column for column in self.columns if not column.detail)
        header += [column.title for column in columns]
        spec = ".2f" if self.yardstick_j >= 50 else ".4f" if self.yardstick_j >= 0.05 else ".3e"
        for apart in sorted({row.apart for row in self}):
            cells = [cells_of(row, columns, spec) for row in self if row.apart == apart]
            yield [apart or "policy", *header], cells
        if details := [column for column in self.columns if column.detail]:
            rows = sorted((row for row in self if not row.skipped), key=lambda row: row.apart)
            cells = [[row.policy, *column_cells(row, details)] for row in rows]
            yield ["in detail", *(column.title for column in details)], cells
