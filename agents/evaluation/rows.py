"""One row of the score table."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..policy.base import Policy
from .runner import COMMON_OUTCOMES, Outcomes
from .statistics import mean_of, paired_difference, ratio_of_means


@dataclass(frozen=True)
class Row:
    """One policy's scores. Each `_low` and `_high` pair is a 95% interval over instances.

    Attributes:
        policy: Its label.
        saving_j: Mean audited saving. An answer that breaks a constraint counts as 0.
        share: `saving_j` over the mean of the table's optimum or bound.
        lead_j: Mean paired difference from the table's baseline.
        offloaded: Mean number of jobs offloaded.
        violations: Instances on which the audit found a broken constraint.
        masked_actions: Episodes in which the policy played a masked action.
        unproven: For a search, the instances on which it did not prove its answer optimal.
        seconds: Mean time to solve one instance.
        ignores_cpu_limit: Whether the row was solved and audited on relaxed instances, such as
            those with an unlimited cloudlet.
        skipped: Why the policy refused these instances, if it did. Its numbers are then NaN.
        outcomes: Per instance: `saving_j`, `offloaded`, `violated`, `seconds` and the measures.
        decision_seconds: Mean time for one decision: a snapshot, or a frame in which jobs arrive.
        batched: Whether those times are parts of a batch's time.
        apart: The heading under which it is set apart, if it is no fair rival.
        measures: The means of the problem's own measures. Each is an attribute too: online,
            `offloaded_share`, `cpu_busy`, `subcarriers_busy`, `cost_j`, `energy_j`,
            `job_energy_j`, `delay_s`, `delay_p95_s` and `drop_rate`.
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
    decision_seconds: float = math.nan
    batched: bool = False
    apart: str = ""
    measures: dict[str, float] = field(default_factory=dict, hash=False)

    def __getattr__(self, name: str) -> float:
        if name in vars(self).get("measures", ()):
            return self.measures[name]
        raise AttributeError(f"a row has no {name!r}")

    def to_dict(self) -> dict[str, Any]:
        """All but the per-instance outcomes, as flat data."""
        data = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.compare}
        return data | data.pop("measures")


def make_row(
    policy: Policy[Any, Any], outcomes: Outcomes, best_j: NDArray[Any], baseline_j: NDArray[Any]
) -> Row:
    """Sum up a policy's outcomes. `best_j` is the optimum or the bound on each instance."""
    relaxed = policy.relaxation is not None
    row = Row(policy.label, ignores_cpu_limit=relaxed, batched=policy.batched, apart=policy.apart)
    if isinstance(outcomes, str):
        return dataclasses.replace(row, skipped=outcomes)
    saving_j = outcomes["saving_j"]
    # Any policy might, on one more instance, miss by as much as the baseline ever does. A search
    # would not, and neither would a relaxed row, which `best_j` does not bound.
    exempt = outcomes["searched"].all() or relaxed
    worst_gap_j = 0.0 if exempt else float((best_j - baseline_j).max())
    share = ratio_of_means(saving_j, best_j, worst_gap_j, math.inf if relaxed else 1.0)
    difference = paired_difference(saving_j, baseline_j)
    measures = [name for name in outcomes.dtype.names or () if name not in COMMON_OUTCOMES]
    return dataclasses.replace(
        row,
        saving_j=float(saving_j.mean()),
        share=share.mean,
        share_low=share.low,
        share_high=share.high,
        lead_j=difference.mean,
        lead_low_j=difference.low,
        lead_high_j=difference.high,
        offloaded=float(outcomes["offloaded"].mean()),
        violations=int(outcomes["violated"].sum()),
        masked_actions=int(outcomes["masked"].sum()),
        unproven=int(np.sum(outcomes["searched"] & ~outcomes["proven"])),
        seconds=float(outcomes["seconds"].mean()),
        outcomes=outcomes,
        decision_seconds=float(outcomes["seconds"].sum() / max(outcomes["decisions"].sum(), 1)),
        measures={name: mean_of(outcomes[name]).mean for name in measures},
    )
