"""Score tables along one Scenario field."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mecgym import InputError, scenario_of
from mecgym.core.errors import note_unused

from ..limit import DEFAULT_LIMIT
from ..workers import Workers
from .evaluate import reusable, score
from .selection import from_id
from .statistics import mean_of
from .table import ScoreTable


@dataclass(frozen=True)
class Sweep:
    """One `ScoreTable` for each value of a field."""

    field: str
    values: tuple[float, ...]
    tables: tuple[ScoreTable, ...]

    def records(self) -> list[dict[str, Any]]:
        """A flat record for each value and policy: its table row, its energy, and intervals."""
        records = []
        for value, table in zip(self.values, self.tables, strict=True):
            for row in table:
                record = {self.field: value} | table.record(row)
                if row.outcomes is not None:
                    saving_j = row.outcomes["saving_j"]
                    for stem, unit, samples in (
                        ("energy", "_j", table.local_energy_j - saving_j),
                        ("saving", "_j", saving_j),
                        ("offloaded", "", row.outcomes["offloaded"]),
                    ):
                        names = (f"{stem}{end}{unit}" for end in ("", "_low", "_high"))
                        record |= zip(names, mean_of(samples), strict=True)
                records.append(record)
        return records


def sweep(
    field: str,
    values: Iterable[float],
    policies: Any = (),
    env_id: str = "mecgym/Paper-v0",
    *,
    references: bool | None = None,
    count: int | None = None,
    split: str | None = None,
    limit: int = DEFAULT_LIMIT,
    jobs: int = 1,
    scheduler: str | None = None,
    cache: bool = True,
    progress: bool = False,
    **fields: Any,
) -> Sweep:
    """Vary one Scenario field, and score policies at each value. The rest is as for `evaluate`.

    All values draw from the same random numbers, so neighbouring points are paired as well.
    """
    workers, field = Workers(jobs, scheduler), field.replace("-", "_")
    note_unused([field] * (field in fields), "as an override, since it is swept")
    checked = [getattr(scenario_of(env_id, **fields | {field: value}), field) for value in values]
    if not checked:
        raise InputError(f"values must hold at least one value of {field}")
    sets = [from_id(env_id, count, split, fields | {field: value}) for value in checked]
    tables = score(sets, reusable(policies), references, limit, workers, cache, progress)
    return Sweep(field, tuple(checked), tuple(tables))
