"""`mecgym sweep`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mecgym.core.atomic import check_writable

from ..evaluation.workers import Workers
from ..policy.names import parse_value
from .flags import Policies, Scoring, Setting, with_labels


@dataclass(frozen=True)
class Command:
    """Vary one Scenario field, and score policies at each value on paired instances."""

    USUAL = (
        "--field --values --policies --env --fixed-power --metric --lines --out --count --split "
        "--instances --objective --import --jobs"
    )

    field: str
    """The scenario field to vary, such as radius_m; or data_bits or deadline_s, for their mean."""
    values: tuple[str, ...]
    """Its values."""
    policies: Policies = None
    """As for mecgym evaluate. "Algorithm 1" and Opt-I ignore the CPU limit."""
    metric: str | None = None
    """What the chart shows: saving, cost, energy, offloaded or share; online also job_energy,
    delay, delay_p95 or drop_rate; or an entry of the objective's mapping. The CSV has all. By
    default saving, or else the objective."""
    lines: tuple[str, ...] | None = None
    """The policies that the chart shows, and bound for the upper bound. The CSV has all."""
    instances: str | None = None
    """A file of instances, or a generator as module:function. --field is then one of their
    constants, or one of the generator's parameters."""
    holdout: float | None = None
    """As for mecgym evaluate."""
    out: Path | None = None
    """Path of the PNG, PDF and CSV, without a suffix; by default figures/METRIC_vs_FIELD."""
    setting: Setting = dataclasses.field(default_factory=Setting)
    scoring: Scoring = dataclasses.field(default_factory=Scoring)
    workers: Workers = dataclasses.field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Print a table for each value, and write the chart."""
        from ..evaluation.charts import write_chart
        from ..evaluation.metrics import metric_named
        from ..evaluation.runner import entries_on
        from ..evaluation.sweep import sweep
        from ..policy.objective import objective_of
        from ..policy.workload import reading_for, workload_of

        metric = self.metric or ("objective" if self.scoring.objective else "saving")
        env_id = self.setting.env
        reading = reading_for(self.scoring.count, self.scoring.split)
        workload = workload_of(
            self.instances, env_id, self.setting.overrides(), reading, may_be_id=False
        )
        problem = workload.problem
        # A metric that cannot be drawn is refused before the work starts.
        entries = entries_on(workload.example, objective_of(self.scoring.objective))
        metric_named(metric, problem.columns, bool(self.scoring.objective), entries)
        stem = output_stem(self.out or Path("figures", f"{metric}_vs_{self.field}"))
        values = [parse_value(text) for text in self.values]
        options = vars(self.scoring) | vars(self.workers)
        options |= {"instances": workload, "lines": self.lines, "progress": True}
        options["holdout"] = self.holdout
        policies = problem.sweep_policies if self.policies is None else self.policies
        result = sweep(self.field, values, with_labels(policies), **options)
        print(result.report())
        title = dataclasses.replace(self.setting, env=workload.env_id).title
        write_chart(stem, {title: result}, result.plot(metric))
        print(f"\nWrote {stem}.png, .pdf and .csv")


def output_stem(out: Path) -> Path:
    """The path of a chart's files without their suffix, once it is known to be writable."""
    stem = out.with_suffix("") if out.suffix in (".csv", ".pdf", ".png") else out
    check_writable(f"{stem}.csv")
    return stem
