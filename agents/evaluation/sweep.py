"""Score tables along one Scenario field."""

import base64
import dataclasses
import functools
import html
import inspect
import io
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mecgym import InputError, scenario_of
from mecgym.core.checks import positive_number, real_number
from mecgym.core.errors import note_unused
from mecgym.core.output import csv_text, format_grid, printable
from mecgym.envs.source import Sampler, generated
from mecgym.envs.spec import AnyInstance

from ..policy.base import DEFAULT_LIMIT
from ..policy.presentation import LineStyle
from ..policy.problem import problem_of
from .evaluate import PolicySources, reusable, score
from .metrics import METRICS, Metric, samples_by_metric
from .objective import ObjectiveFunction, objective_of
from .printing import html_grid, html_paragraph
from .rows import Row
from .selection import Overrides, from_generator, from_id, generator_of, is_generator
from .statistics import Estimate, mean_across_seeds
from .table import FlatRecord, ScoreTable
from .workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def records(self) -> list[FlatRecord]:
        """A flat record for each value and policy: its table row, and each metric's interval."""
        records = []
        for value, table in zip(self.values, self.tables, strict=True):
            for row in table:
                record = {self.field: value} | table.record(row)
                for metric, estimate in _estimates(row, table):
                    record |= zip(metric.keys, estimate, strict=True)
                records.append(record)
        return records

    def plot(self, metric: str | None = None, lines: Sequence[str] | None = None) -> "Figure":
        """A matplotlib figure of one metric, with 95% intervals, as wide as a paper's column.

        Args:
            metric: "saving", "cost", "energy", "offloaded" or "share". Online it can also be
                "job_energy", "delay", "delay_p95" or "drop_rate". The default is "saving", or
                "objective" if there is one.
            lines: The policies to draw, and "bound" for the upper bound. By default, all.
        """
        from .charts import chart

        return chart({"": self}, metric or self.leading_metric, lines=lines)

    @property
    def leading_metric(self) -> str:
        """The metric in the first column of its tables."""
        return "objective" if self.tables[0].objective else "saving"

    def to_csv(self) -> str:
        """`records` as CSV."""
        return csv_text(self.records())

    def report(self) -> str:
        """All its tables. A note that holds for every one of them is given once, at the end."""
        common = [
            note for note in self.tables[0].notes if all(note in x.notes for x in self.tables)
        ]
        blocks = [x.text(note for note in x.notes if note not in common) for x in self.tables]
        return "\n\n".join([*blocks, "\n".join(map(printable, common))]).rstrip()

    def plot_tradeoff(self, title: str = "") -> "Figure":
        """A matplotlib figure of each policy's mean energy against its mean delay. Online only."""
        from .charts import tradeoff_chart

        return tradeoff_chart(self, title)

    def __repr__(self) -> str:
        remarks = "\n".join(map(printable, self._remarks()))
        return f"Mean {self._quantity}\n\n{format_grid(*self._savings())}\n\n{remarks}".rstrip()

    @property
    def _quantity(self) -> str:
        return printable(self.tables[0].objective) or "saving (J)"

    def _repr_html_(self) -> str:
        picture = io.BytesIO()
        self.plot().savefig(picture, format="png", dpi=150)
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        remarks = "".join(map(html_paragraph, self._remarks()))
        image = f'<img src="{source}" alt="{html.escape(self._quantity)}">'
        return f"{image}{html_grid(*self._savings())}{remarks}"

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
        key = METRICS[self.leading_metric].keys[0]
        return header, [
            [f"{value:g}", *(f"{getattr(row, key, math.nan):.5g}" for row in table)]
            for value, table in zip(self.values, self.tables, strict=True)
        ]


def _estimates(row: Row, table: ScoreTable) -> Iterator[tuple[Metric, Estimate]]:
    """Each metric's mean and interval, for a row that was not skipped."""
    seeds = row.seed_outcomes or ([] if row.outcomes is None else [row.outcomes])
    each = [dict(samples_by_metric(outcomes, table.local_energy_j)) for outcomes in seeds]
    for metric in each[0] if each else ():
        estimate = mean_across_seeds([samples[metric] for samples in each])
        cut_off = estimate.low < 0 and not metric.signed
        yield metric, estimate._replace(low=0.0) if cut_off else estimate


def sweep(
    field: str,
    values: Iterable[float],
    policies: PolicySources = (),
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
    objective: ObjectiveFunction | str | None = None,
    instances: Callable[..., AnyInstance] | str | None = None,
    **fields: object,
) -> Sweep:
    """Vary one Scenario field, and score policies at each value. The rest is as for `evaluate`.

    All values draw from the same random numbers, so neighbouring points are paired as well.
    `data_bits` and `deadline_s`, and online `cycles_per_bit` and `phone_hz`, vary a whole range:
    each value is its mean, and both ends keep their ratio.

    `instances` is a generator to draw from, in place of the id's. `field` is then one of its
    keyword parameters, or one of its instances' constants, such as `cloudlet_hz`.
    """
    workers = Workers(jobs, scheduler)
    field = field.replace("-", "_")
    if field == "fixed_power":
        raise InputError(
            "fixed_power cannot be swept, since the two power rules have different tables; to see "
            'both in one, name a policy twice, as in "ppo" and "ppo,fixed_power=true"'
        )
    if field in fields:
        note_unused([field], "as an override, since it is swept")
    if callable(env_id):
        raise InputError("env_id must be an env id; give a generator as instances=")
    cost = objective_of(objective)
    values = list(values)
    if not values:
        raise InputError(f"values must hold at least one value of {field}")
    if instances is None:
        points = [_point(env_id, fields, field, value) for value in values]
        checked = [value for value, _ in points]
        sets = [from_id(env_id, count, split, changed) for _, changed in points]
    else:
        checked = [real_number(f"each value of {field}", value) for value in values]
        sources = (_generator_at(instances, fields, field, value) for value in values)
        sets = [from_generator(source, env_id, count, split, its) for source, its in sources]
    tables = score(sets, reusable(policies), references, limit, workers, cache, progress, cost)
    return Sweep(field, tuple(checked), tuple(tables), problem_of(env_id).styles)


def _generator_at(
    source: object, fields: Overrides, field: str, value: float
) -> tuple[Sampler, Overrides]:
    """The generator and the overrides that one value stands for."""
    if not is_generator(source):
        raise InputError("the instances of a sweep must be a generator, or module:function")
    generator = generator_of(source)
    if field not in inspect.signature(generator).parameters:
        if field not in next(generated(generator, "test", None, {})).CONSTANTS:
            own = list(inspect.signature(generator).parameters)[1:]
            raise InputError(
                f"{field} is no constant of the generator's instances, and none of its parameters, "
                f"which are: {', '.join(own) or 'none'}"
            )
        return generator, fields | {field: value}
    others = {name: other for name, other in fields.items() if name != field}
    return functools.partial(generator, **{field: np.asarray(value).item()}), others


def _point(env_id: str, fields: Overrides, field: str, value: float) -> tuple[float, Overrides]:
    """The checked value, and the overrides that it stands for."""
    fields = {name: other for name, other in fields.items() if name != field}
    ends = f"min_{field}", f"max_{field}"
    usual = scenario_of(env_id)
    if all(hasattr(usual, end) for end in ends):
        value = positive_number(field, value)
        usual = scenario_of(env_id, **fields)
        if getattr(usual, ends[0]) is None:
            return value, fields | dict.fromkeys(ends, value)
        mean = sum(getattr(usual, end) for end in ends) / 2
        return value, fields | {end: getattr(usual, end) * value / mean for end in ends}
    value = getattr(scenario_of(env_id, **fields | {field: value}), field)
    if isinstance(value, tuple):
        raise InputError(f"each value of {field} in a sweep must be one number, got {value}")
    return value, fields | {field: value}
