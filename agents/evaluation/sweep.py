"""Score tables along one Scenario field."""

import base64
import dataclasses
import functools
import html
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mecgym import InputError
from mecgym.core.errors import note_unused
from mecgym.core.output import csv_text, printable
from mecgym.envs.source import Instances

from ..policy.base import DEFAULT_LIMIT
from ..policy.objective import ObjectiveFunction, objective_of
from ..policy.presentation import LineStyle
from ..policy.result_cache import caching
from ..policy.workload import Workload, reading_for, workload_of
from .evaluate import PolicySources, TablePlan, reusable, score, stored_splits
from .metrics import METRICS, Metric, samples_by_metric
from .printing import html_grid, html_paragraph, text_grid, text_of_notes
from .rows import Row, mean_over_seeds
from .statistics import Estimate
from .table import FlatRecord, ScoreTable, lines_among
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
    lines: Sequence[str] | None = None

    @property
    def online(self) -> bool:
        """Whether it was scored on streams."""
        return self.tables[0].noun == "stream"

    def records(self) -> list[FlatRecord]:
        """A flat record for each value and policy: its table row, and each metric's interval."""
        column = self.column
        return [{column: value} | record for value, record in self._rows()]

    @functools.cached_property
    def column(self) -> str:
        """The key of the swept value in `records`: the field, or `swept_FIELD` if that is taken."""
        taken = {"panel"}.union(*(record for _, record in self._rows()))
        return f"swept_{self.field}" if self.field in taken else self.field

    def _rows(self) -> Iterator[tuple[float, FlatRecord]]:
        for value, table in zip(self.values, self.tables, strict=True):
            for row in table:
                record = table.record(row)
                for metric, estimate in _estimates(row, table):
                    record |= zip(metric.keys, estimate, strict=True)
                yield value, record

    def plot(self, metric: str | None = None, lines: Sequence[str] | None = None) -> "Figure":
        """A matplotlib figure of one metric, with 95% intervals, as wide as a paper's column.

        Args:
            metric: "saving", "cost", "energy", "offloaded" or "share". Online it can also be
                "job_energy", "delay", "delay_p95" or "drop_rate". The default is "saving", or
                "objective" if there is one. Each entry of an objective's mapping is a metric too.
            lines: The policies to draw, and "bound" for the upper bound. The default is those that
                `sweep` was given, or else all.
        """
        from .charts import chart

        return chart(
            {"": self}, metric or self.leading_metric, self.lines if lines is None else lines
        )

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
        return "\n\n".join([*blocks, text_of_notes(common)]).rstrip()

    def plot_tradeoff(self, title: str = "") -> "Figure":
        """A matplotlib figure of each policy's mean energy against its mean delay. Online only."""
        from .charts import tradeoff_chart

        return tradeoff_chart(self, title)

    def __repr__(self) -> str:
        remarks = text_of_notes(self._remarks())
        return f"Mean {self._quantity}\n\n{text_grid(*self._savings())}\n\n{remarks}".rstrip()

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
    local_j = table.local_energy_j
    each = [dict(samples_by_metric(one, local_j, table.entries)) for one in row.each_seed]
    for metric in each[0] if each else ():
        estimate = mean_over_seeds([samples[metric] for samples in each], table.distinct)
        cut_off = estimate.low < 0 and not metric.signed
        yield metric, estimate._replace(low=0.0) if cut_off else estimate


def sweep(
    field: str,
    values: Iterable[float],
    policies: PolicySources = (),
    env_id: str | None = None,
    *,
    references: bool | None = None,
    count: int | None = None,
    split: str | None = None,
    holdout: float | None = None,
    limit: int = DEFAULT_LIMIT,
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: bool = True,
    progress: bool = False,
    objective: ObjectiveFunction | str | None = None,
    instances: Instances | Workload | None = None,
    lines: Sequence[str] | None = None,
    **fields: object,
) -> Sweep:
    """Vary one Scenario field, and score policies at each value. The rest is as for `evaluate`.

    All values draw from the same random numbers, so neighbouring points are paired as well.
    `data_bits` and `deadline_s`, and online `cycles_per_bit` and `phone_hz`, vary a whole range:
    each value is its mean, and both ends keep their ratio.

    `env_id` is by default Paper-v0, or the first id of the problem of `instances`. Those replace
    the id's draws, and are a generator, a file or a list. `field` is then a constant of theirs,
    such as `cloudlet_hz`, or a keyword parameter of the generator.

    `lines` are the policies that `plot` is to draw. They are checked before the work starts.
    """
    workers = Workers(jobs, scheduler)
    field = field.replace("-", "_")
    if field == "fixed_power":
        raise InputError(
            "fixed_power cannot be swept, since the two power rules have different tables; to see "
            'both in one, name a policy twice, as in "ppo" and "ppo,fixed_power=true"'
        )
    if callable(env_id):
        raise InputError("env_id must be an env id; give a generator as instances=")
    cost = objective_of(objective)
    values = list(values)
    if not values:
        raise InputError(f"values must hold at least one value of {field}")
    policies = reusable(policies)
    whole = workload_of(instances, env_id, fields, reading_for(count, split), may_be_id=False)
    if field in whole.overrides:
        note_unused([field], "as an override, since it is swept")
    with caching(cache):
        whole = whole.divided(split, holdout, stored_splits(policies, whole))
        checked, workloads = zip(*(whole.at(field, value) for value in values), strict=True)
        sets = [workload.select(split, count) for workload in workloads]
        examples = [instance for chosen in sets for instance in chosen.instances]
        plans = [TablePlan(chosen, policies, references, limit, cost, examples) for chosen in sets]
        if lines is not None:
            lines_among(plans[0].names, lines)
        tables = score(plans, workers, progress)
    return Sweep(field, checked, tuple(tables), _styles_of(plans[0]), lines)


def _styles_of(plan: TablePlan) -> dict[str, LineStyle]:
    """The styles by label. One of mecgym's policies keeps its style under any label."""
    usual = plan.problem.styles
    styles = {name: style for name, style in usual.items() if name not in plan.names}
    for policy in plan.shown:
        if style := usual.get(policy.shipped_as):
            is_plain = policy.label == policy.shipped_as
            own = style._replace(legend=printable(policy.label))
            styles[policy.label] = style if is_plain else own
    return styles
