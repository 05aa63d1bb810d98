"""`mecgym tradeoff`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mecgym import InputError
from mecgym.envs.registry import spec_of

from ..evaluation.workers import Workers
from .flags import Policies, Scoring, Setting, fields_of_other_problems, with_labels
from .sweep import output_stem

_FIELD = "delay_cost_j_per_s"


@dataclass(frozen=True)
class LatencySetting(Setting):
    """Which scenario to vary."""

    env: str | None = "Latency-v0"
    """An online id."""


@dataclass(frozen=True)
class FewStreams(Scoring):
    """How policies are scored."""

    count: int | None = 10
    """Streams at each point."""


@dataclass(frozen=True)
class Command:
    """Chart energy against delay as the cost of delay varies, for greedy, price and hindsight."""

    USUAL = "--weights --policies --env --out --count --split --jobs"
    REFUSED = fields_of_other_problems("Latency-v0")

    weights: tuple[float, ...] = (0.0, 0.3, 1.0, 3.0, 10.0)
    """The values of delay_cost_j_per_s."""
    policies: Policies = None
    """Further policies to draw, as for mecgym evaluate."""
    out: Path = Path("figures/tradeoff")
    """Path of the PNG, PDF and CSV, without a suffix."""
    setting: LatencySetting = dataclasses.field(default_factory=LatencySetting)
    scoring: FewStreams = dataclasses.field(default_factory=FewStreams)
    workers: Workers = dataclasses.field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Print a table for each weight, and write the chart."""
        from ..evaluation.charts import write_chart
        from ..evaluation.sweep import sweep
        from ..policy.problem import problem_of

        env_id = self.setting.env_id
        if _FIELD not in spec_of(env_id).scenario_type.field_names():
            raise InputError(f"tradeoff needs an online id, since delay has no cost on {env_id}")
        stem = output_stem(self.out)
        options = vars(self.scoring) | vars(self.workers) | self.setting.overrides()
        policies = dict.fromkeys([*problem_of(env_id).sweep_policies, *(self.policies or ())])
        result = sweep(
            _FIELD, self.weights, with_labels(policies), env_id, progress=True, **options
        )
        print(result.report())
        write_chart(stem, {self.setting.title: result}, result.plot_tradeoff(self.setting.title))
        print(f"\nWrote {stem}.png, .pdf and .csv")
