"""`mecgym sweep`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mecgym.core.atomic import check_writable

from ..evaluation.workers import Workers
from ..policy.names import parse_value
from .flags import Policies, Scoring, Setting


@dataclass(frozen=True)
class Command:
    """Vary one Scenario field, and score policies at each value on paired instances."""

    field: str
    """The scenario field to vary, such as radius_m; or data_bits or deadline_s, for their mean."""
    values: tuple[str, ...]
    """Its values."""
    policies: Policies = None
    """As for mecgym evaluate. "Algorithm 1" and Opt-I ignore the CPU limit."""
    metric: Literal[
        "saving", "energy", "offloaded", "share", "job_energy", "delay", "delay_p95", "drop_rate"
    ] = "saving"
    """What the chart shows. The CSV has all. The last four need an online id."""
    out: Path | None = None
    """Path of the PNG, PDF and CSV, without a suffix; by default figures/METRIC_vs_FIELD."""
    setting: Setting = dataclasses.field(default_factory=Setting)
    scoring: Scoring = dataclasses.field(default_factory=Scoring)
    workers: Workers = dataclasses.field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Print a table for each value, and write the chart."""
        from ..evaluation.charts import save_chart
        from ..evaluation.metrics import metric_named
        from ..evaluation.sweep import sweep
        from ..policy.problem import problem_of

        stem = output_stem(self.out or Path("figures", f"{self.metric}_vs_{self.field}"))
        env_id, overrides = self.setting.env_id, self.setting.overrides()
        metric_named(self.metric, problem_of(env_id).noun == "stream")
        values = [parse_value(text) for text in self.values]
        options = vars(self.scoring) | vars(self.workers) | overrides
        policies = problem_of(env_id).sweep_policies if self.policies is None else self.policies
        result = sweep(self.field, values, policies, env_id, progress=True, **options)
        print(*result.tables, sep="\n\n")
        save_chart(stem, {self.setting.title: result}, self.metric)
        print(f"\nWrote {stem}.png, .pdf and .csv")


def output_stem(out: Path) -> Path:
    """The path of a chart's files without their suffix, once it is known to be writable."""
    stem = out.with_suffix("") if out.suffix in (".csv", ".pdf", ".png") else out
    check_writable(f"{stem}.csv")
    return stem
