"""What a sweep or a learning curve can show on its vertical axis."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mecgym import InputError
from mecgym.core.checks import unknown_name
from mecgym.core.records import Floats

from ..policy.presentation import Column
from .runner import Outcomes


class Metric(NamedTuple):
    """A mean over instances, with its interval.

    Attributes:
        stem, unit: Its key in a sweep's records is `stem + unit`. The ends of its interval have
            `_low` and `_high` between the two.
        label: The title of its axis.
        scale: The factor from the records' unit to that of the axis.
        signed: Whether it can be negative. Otherwise its interval ends at 0.
    """

    stem: str
    unit: str
    label: str
    scale: float = 1.0
    signed: bool = False

    @property
    def keys(self) -> list[str]:
        """The keys of the mean, and of the low and the high end of its interval."""
        return [f"{self.stem}{end}{self.unit}" for end in ("", "_low", "_high")]


_OF_EVERY_PROBLEM = (
    Metric("energy", "_j", "total phone energy (J)"),
    Metric("cost", "_j", "total cost (J)"),
    Metric("saving", "_j", "saving (J)", signed=True),
    Metric("offloaded", "", "jobs offloaded"),
    Metric("share", "", "share of the {}"),
    Metric("objective", "", "{}", signed=True),
)
_OF_SOME_PROBLEMS = (
    Metric("job_energy", "_j", "mean energy of a job (mJ)", 1000),
    Metric("delay", "_s", "mean delay (ms)", 1000),
    Metric("delay_p95", "_s", "95th percentile of delay (ms)", 1000),
    Metric("drop_rate", "", "jobs dropped (%)", 100),
)
METRICS = {metric.stem: metric for metric in (*_OF_EVERY_PROBLEM, *_OF_SOME_PROBLEMS)}


def shared_columns(each: Iterable[Sequence[Column]]) -> list[Column]:
    """Given the columns of several problems or tables, those whose field all of them have."""
    first, *others = each
    fields = [{column.field for column in columns} for columns in others]
    return [column for column in first if all(column.field in its for its in fields)]


def metric_named(
    name: str, columns: Iterable[Column], has_objective: bool = False, entries: Sequence[str] = ()
) -> Metric:
    """The metric of this name, if it is available to a problem or a table with these columns.

    A metric is available if every problem has it, or if its key is the field of a column. An entry
    of the objective's mapping is one too, and takes the place of any other of its name.
    """
    fields = {column.field for column in columns}
    allowed = [metric.stem for metric in _OF_EVERY_PROBLEM]
    allowed += [metric.stem for metric in _OF_SOME_PROBLEMS if metric.keys[0] in fields]
    allowed.remove("share" if has_objective else "objective")
    allowed = list(dict.fromkeys([*allowed, *entries]))
    if name in allowed:
        return _with_entries(entries)[name]
    if name not in METRICS:
        raise InputError(unknown_name("metric", name, allowed))
    reasons = {"share": "says nothing about an objective", "objective": "needs an objective"}
    reason = reasons.get(name, "needs an online id")
    raise InputError(f"metric {name} {reason}; allowed here: {', '.join(allowed)}")


def _with_entries(entries: Sequence[str]) -> dict[str, Metric]:
    own = [key for key in entries if key != "objective"]
    labels = {key: key.replace("{", "{{").replace("}", "}}") for key in own}
    return METRICS | {key: Metric(key, "", labels[key], signed=True) for key in own}


def samples_by_metric(
    outcomes: Outcomes, local_energy_j: Floats, entries: Sequence[str] = ()
) -> Iterator[tuple[Metric, Floats]]:
    """Each metric that these outcomes hold, with its value on each instance."""
    for metric in _with_entries(entries).values():
        if metric.keys[0] in (outcomes.dtype.names or ()):
            yield metric, outcomes[metric.keys[0]]
        elif metric.stem in ("energy", "cost"):
            # In a problem that does not measure these, both are the energy that was not saved.
            yield metric, local_energy_j - outcomes["saving_j"]
