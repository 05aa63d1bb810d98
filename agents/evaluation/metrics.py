"""What a sweep can show on its vertical axis."""

from typing import NamedTuple

from mecgym import InputError
from mecgym.core.checks import unknown_name


class Metric(NamedTuple):
    """A mean over instances, with its interval.

    Attributes:
        stem, unit: Its key in a sweep's records is `stem + unit`. The ends of its interval have
            `_low` and `_high` between the two.
        label: The title of its axis.
        scale: From the records' unit to that of the axis.
        online: Whether only streams have it.
    """

    stem: str
    unit: str
    label: str
    scale: float = 1.0
    online: bool = False

    @property
    def keys(self) -> list[str]:
        """The keys of the mean, and of the low and the high end of its interval."""
        return [f"{self.stem}{end}{self.unit}" for end in ("", "_low", "_high")]


METRICS = {
    metric.stem: metric
    for metric in (
        Metric("energy", "_j", "total phone energy (J)"),
        Metric("saving", "_j", "saving (J)"),
        Metric("offloaded", "", "jobs offloaded"),
        Metric("share", "", "share of the {}"),
        Metric("job_energy", "_j", "mean energy of a job (mJ)", 1000, True),
        Metric("delay", "_s", "mean delay (ms)", 1000, True),
        Metric("delay_p95", "_s", "95th percentile of delay (ms)", 1000, True),
        Metric("drop_rate", "", "jobs dropped (%)", 100, True),
    )
}


def metric_named(name: str, online: bool) -> Metric:
    """The metric, if this problem has it."""
    allowed = [stem for stem, metric in METRICS.items() if online or not metric.online]
    if name in METRICS and name not in allowed:
        raise InputError(f"metric {name} needs an online id; allowed here: {', '.join(allowed)}")
    if name not in allowed:
        raise InputError(unknown_name("metric", name, allowed))
    return METRICS[name]
