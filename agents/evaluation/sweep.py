"""Score tables along one Scenario field."""

import base64
import dataclasses
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mecgym import InputError, scenario_of
from mecgym.core.checks import positive_number
from mecgym.core.errors import note_unused
from mecgym.core.grid import format_grid, printable

from ..policy.base import DEFAULT_LIMIT
from ..policy.presentation import LineStyle
from ..policy.problem import problem_of
from .evaluate import reusable, score
from .metrics import METRICS, Metric
from .printing import html_grid, html_paragraph
from .selection import from_id
from .statistics import mean_of
from .table import ScoreTable
from .workers import Workers


@dataclass(frozen=True, repr=False)
class Sweep:
    """One `ScoreTable` for each value of a field. A notebook shows it as a chart and a table."""

    field: str
    values: tuple[float, ...]
    tables: tuple[ScoreTable, ...]
    styles: Mapping[str, LineStyle] = dataclasses.field(default_factory=dict)

    @property
    def online(self) -> bool:
        """Whether it was scored on streams."""
        return self.tables[0].noun == "stream"

    def records(self) -> list[dict[str, Any]]:
        """A flat record for each value and policy: its table row, and each metric's interval."""
        records = []
        for value, table in zip(self.values, self.tables, strict=True):
            for row in table:
                record = {self.field: value} | table.record(row)
                for metric in METRICS.values():
                    if (samples := _samples(table, row.outcomes, metric)) is not None:
                        record |= zip(metric.keys, mean_of(samples), strict=True)
                records.append(record)
        return records

    def plot(self, metric: str = "saving") -> Any:
        """A matplotlib figure of one metric, with 95% bands.

        That is "saving", "energy", "offloaded" or "share". Online it can also be "job_energy",
        "delay", "delay_p95" or "drop_rate".
        """
        from .charts import chart

        return chart({"": self}, metric)

    def plot_tradeoff(self, title: str = "") -> Any:
        """A matplotlib figure of each policy's mean energy against its mean delay. Online only."""
        from .tradeoff import tradeoff_chart

        return tradeoff_chart(self, title)

    def __repr__(self) -> str:
        remarks = "\n".join(map(printable, self._remarks()))
        return f"Mean saving (J)\n\n{format_grid(*self._savings())}\n\n{remarks}".rstrip()

    def _repr_html_(self) -> str:
        picture = io.BytesIO()
        self.plot().savefig(picture, format="png", dpi=90)
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        remarks = "".join(map(html_paragraph, self._remarks()))
        return f'<img src="{source}" alt="saving (J)">{html_grid(*self._savings())}{remarks}'

    def _remarks(self) -> list[str]:
        """The tables' remarks. One that does not hold at every value says where it does."""
        remarks = [
            remark
            if all(remark in other.remarks for other in self.tables)
            else f"At {self.field}={value:g}: {remark}"
            for value, table in zip(self.values, self.tables, strict=True)
            for remark in table.remarks
        ]
        return list(dict.fromkeys(remarks))

    def _savings(self) -> tuple[list[str], list[list[str]]]:
        labels = (", ".join(filter(None, (row.policy, row.apart))) for row in self.tables[0])
        header = [self.field, *labels]
        rows = zip(self.values, self.tables, strict=True)
        return header, [[f"{x:g}", *(f"{row.saving_j:.5g}" for row in table)] for x, table in rows]


def _samples(table: ScoreTable, outcomes: Any, metric: Metric) -> Any:
    """A metric's value on each instance, or None if the outcomes do not hold it."""
    if outcomes is None:
        return None
    if metric.keys[0] in outcomes.dtype.names:
        return outcomes[metric.keys[0]]
    # Where energy is not measured, it is the only cost.
    return table.local_energy_j - outcomes["saving_j"] if metric.stem == "energy" else None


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
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: bool = True,
    progress: bool = False,
    **fields: Any,
) -> Sweep:
    """Vary one Scenario field, and score policies at each value. The rest is as for `evaluate`.

    All values draw from the same random numbers, so neighbouring points are paired as well.
    `data_bits` and `deadline_s`, and online `cycles_per_bit` and `phone_hz`, vary a whole range:
    each value is its mean, and both ends keep their ratio.
    """
    workers, field = Workers(jobs, scheduler), field.replace("-", "_")
    note_unused([field] * (field in fields), "as an override, since it is swept")
    points = [_point(env_id, fields, field, value) for value in values]
    if not points:
        raise InputError(f"values must hold at least one value of {field}")
    checked = [value for value, _ in points]
    sets = [from_id(env_id, count, split, changed) for _, changed in points]
    tables = score(sets, reusable(policies), references, limit, workers, cache, progress)
    return Sweep(field, tuple(checked), tuple(tables), problem_of(env_id).styles)


def _point(
    env_id: str, fields: dict[str, Any], field: str, value: Any
) -> tuple[Any, dict[str, Any]]:
    """The checked value, and the overrides that it stands for."""
    fields = {name: other for name, other in fields.items() if name != field}
    ends = f"min_{field}", f"max_{field}"
    usual = scenario_of(env_id)
    if all(hasattr(usual, end) for end in ends):
        value, usual = positive_number(field, value), scenario_of(env_id, **fields)
        if getattr(usual, ends[0]) is None:
            return value, fields | dict.fromkeys(ends, value)
        mean = sum(getattr(usual, end) for end in ends) / 2
        return value, fields | {end: getattr(usual, end) * value / mean for end in ends}
    value = getattr(scenario_of(env_id, **fields | {field: value}), field)
    if isinstance(value, tuple):
        raise InputError(f"each value of {field} in a sweep must be one number, got {value}")
    return value, fields | {field: value}
