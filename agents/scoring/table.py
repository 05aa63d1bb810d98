"""The score table, as data."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mecgym.checks import unknown_name
from mecgym.files.output import csv_text, json_text

from .entrants import Entrant
from .statistics import mean_of, share_of
from .trials import Outcomes

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Row:
    """One policy's scores. Each `_low` and `_high` pair is a 95% interval over instances.

    Attributes:
        policy: Its label.
        saving_j: Mean audited saving. An allocation that breaks a constraint counts as 0.
        share: `saving_j` over the mean of the table's yardstick.
        lead_j: Mean paired difference from `greedy`.
        offloaded: Mean number of users offloaded.
        violations: Instances on which the audit found a broken constraint.
        masked_actions: Episodes that the policy ended with a masked action.
        unproven: For `optimal`, the instances on which its search did not finish.
        seconds: Mean time to solve one instance.
        ignores_cpu_limit: Whether the row was solved and audited with an unlimited cloudlet.
        skipped: Why the policy refused these instances, if it did. Its numbers are then NaN.
        outcomes: Per instance: `saving_j`, `offloaded`, `violated` and `seconds`.
    """

    policy: str
    saving_j: float = math.nan
    share: float = math.nan
    share_low: float = math.nan
    share_high: float = math.nan
    lead_j: float = math.nan
    lead_low_j: float = math.nan
    lead_high_j: float = math.nan
    offloaded: float = math.nan
    violations: int = 0
    masked_actions: int = 0
    unproven: int = 0
    seconds: float = math.nan
    ignores_cpu_limit: bool = False
    skipped: str | None = None
    outcomes: Any = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """All but the per-instance outcomes."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.compare}


def make_row(
    entrant: Entrant, outcomes: Outcomes, yardstick_j: NDArray[Any], greedy_j: NDArray[Any]
) -> Row:
    """Sum up an entrant's outcomes."""
    if isinstance(outcomes, str):
        return Row(entrant.label, ignores_cpu_limit=entrant.ignores_cpu_limit, skipped=outcomes)
    saving_j = outcomes["saving_j"]
    return Row(
        entrant.label,
        float(saving_j.mean()),
        *share_of(saving_j, yardstick_j),
        *mean_of(saving_j - greedy_j),
        offloaded=float(outcomes["offloaded"].mean()),
        violations=int(outcomes["violated"].sum()),
        masked_actions=int(outcomes["masked"].sum()),
        unproven=int(np.sum(~outcomes["proven"] & ~np.isnan(outcomes["bound_j"]))),
        seconds=float(outcomes["seconds"].mean()),
        ignores_cpu_limit=entrant.ignores_cpu_limit,
        outcomes=outcomes,
    )


@dataclass(frozen=True)
class ScoreTable:
    """Policies scored on common instances. `table["greedy"]` is a `Row`; `print` shows them all.

    Attributes:
        title: Which instances these are.
        share_of: "optimum" if that was proven on every instance, or else "bound".
        yardstick_j: The mean of that optimum or bound.
        rows: The scores.
        local_energy_j: Each instance's all-local energy.
    """

    title: str
    share_of: str
    yardstick_j: float
    rows: tuple[Row, ...]
    local_energy_j: NDArray[np.float64] = field(repr=False, compare=False)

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
        from .printing import format_scores

        return format_scores(self)

    def to_dict(self) -> dict[str, Any]:
        """The table as plain data."""
        return {
            "format_version": FORMAT_VERSION,
            "title": self.title,
            "instances": self.instances,
            "share_of": self.share_of,
            "yardstick_j": self.yardstick_j,
            "rows": [row.to_dict() for row in self.rows],
        }

    def to_json(self) -> str:
        """`to_dict` as JSON text."""
        return json_text(self.to_dict())

    def to_csv(self) -> str:
        """One line of CSV for each row."""
        return csv_text(map(self.record, self.rows))

    def record(self, row: Row) -> dict[str, Any]:
        """A row as plain data that can stand alone."""
        return row.to_dict() | {"share_of": self.share_of, "instances": self.instances}
