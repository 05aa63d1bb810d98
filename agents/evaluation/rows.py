"""One row of the score table."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mecgym.core.records import Floats, Integers

from ..policy.base import POWER_CONTROL, AnyPolicy
from .runner import COMMON_OUTCOMES, Outcomes, OutcomesOrRefusal
from .statistics import (
    Estimate,
    Index,
    across_seeds,
    despite_repeats,
    mean_across_seeds,
    mean_of,
    paired_difference,
    ratio_of_means,
)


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
        seconds: Mean time to solve one instance on this machine; NaN if it is `precomputed`.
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
            With an objective they include `objective`, `objective_low` and `objective_high`, and
            its paired difference: `objective_lead`, `objective_lead_low` and `objective_lead_high`.
            Each entry of an objective's mapping is among them too, under its own name.
        paper_name: What the paper calls the policy. Several names are separated by commas.
        seeds: For a folder or a list of seeds, how many there are. The row is then their mean, its
            intervals cover the variation between them too, and an instance is counted if any seed
            counts it.
        seed_outcomes: The `outcomes` of each seed.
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
    # This is None in a skipped row. With `Any` in place of None, readers need not test for that.
    outcomes: Outcomes | Any = field(default=None, repr=False, compare=False)
    decision_seconds: float = math.nan
    batched: bool = False
    apart: str = ""
    measures: dict[str, float] = field(default_factory=dict, hash=False)
    paper_name: str = ""
    seeds: int = 1
    seed_outcomes: tuple[Outcomes, ...] = field(default=(), repr=False, compare=False)

    @property
    def paper_names(self) -> list[str]:
        """`paper_name` as a list."""
        return self.paper_name.split(", ") if self.paper_name else []

    @property
    def each_seed(self) -> Sequence[Outcomes]:
        """`seed_outcomes`, also for a row that an earlier release has pickled."""
        return self.seed_outcomes or ([] if self.outcomes is None else [self.outcomes])

    @property
    def precomputed(self) -> bool:
        """Whether its results ship with mecgym, and so were not timed on this machine."""
        return not self.skipped and math.isnan(self.seconds)

    @property
    def best_found(self) -> bool:
        """Whether it is a search for the optimum that has not proved its answers.

        A search that knows the future is not called so, since its name promises no optimum.
        """
        return self.unproven > 0 and self.apart in ("", POWER_CONTROL)

    def __getattr__(self, name: str) -> float:
        if name in vars(self).get("measures", ()):
            return self.measures[name]
        raise AttributeError(f"a row has no {name!r}")

    def to_dict(self) -> dict[str, Any]:
        """All but the per-instance outcomes, as flat data."""
        data = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.compare}
        return data | data.pop("measures")


def make_row(
    policy: AnyPolicy,
    each_seed: Sequence[OutcomesOrRefusal],
    best_j: Floats | None,
    baseline: Outcomes,
    distinct: Integers | None = None,
) -> Row:
    """Sum up a policy's outcomes, of which there is one set unless it has several seeds.

    Args:
        policy: The policy.
        each_seed: Its outcomes.
        best_j: The optimum or the bound on each instance; None in a table with an objective.
        baseline: The outcomes of the policy that differences are measured from.
        distinct: If instances repeat, the index of the first of each.
    """
    relaxed = policy.relaxation is not None
    row = Row(
        policy.label,
        ignores_cpu_limit=relaxed,
        batched=policy.batched,
        apart=policy.apart,
        paper_name=", ".join(policy.paper_names),
    )
    seeds = [one for one in each_seed if not isinstance(one, str)]
    if refusals := [one for one in each_seed if isinstance(one, str)]:
        return dataclasses.replace(row, skipped=refusals[0])
    outcomes = _mean_outcomes(seeds)
    saving_j = outcomes["saving_j"]
    share = Estimate(math.nan, math.nan, math.nan)
    if best_j is not None:
        # Any policy might, on one more instance, miss by as much as the baseline ever does. A
        # search would not, and neither would a relaxed row, which `best_j` does not bound.
        exempt = outcomes["searched"].all() or relaxed
        worst_gap_j = 0.0 if exempt else float((best_j - baseline["saving_j"]).max())
        savings_j = np.array([one["saving_j"] for one in seeds])
        most = math.inf if relaxed else 1.0
        share = despite_repeats(
            lambda at: _share(savings_j[:, at], best_j[at], worst_gap_j, most), distinct
        )
    difference = paired_over_seeds(seeds, baseline, "saving_j", distinct)
    own = (name for name in outcomes.dtype.names or () if name not in COMMON_OUTCOMES)
    measures = {name: mean_of(outcomes[name]).mean for name in own}
    if "objective" in measures:
        estimates = {
            "objective": mean_over_seeds([one["objective"] for one in seeds], distinct),
            "objective_lead": paired_over_seeds(seeds, baseline, "objective", distinct),
        }
        for name, estimate in estimates.items():
            measures |= zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True)
    # Without times the row keeps its default NaN, since no two other NaNs are equal.
    if not math.isnan(seconds := float(outcomes["seconds"].sum())):
        decisions = max(int(outcomes["decisions"].sum()), 1)
        row = dataclasses.replace(
            row, seconds=seconds / len(outcomes), decision_seconds=seconds / decisions
        )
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
        outcomes=outcomes,
        measures=measures,
        seeds=len(seeds),
        seed_outcomes=tuple(seeds),
    )


def _mean_outcomes(seeds: Sequence[Outcomes]) -> Outcomes:
    """The mean over the seeds on each instance. A flag is set if it is set for any seed."""
    if len(seeds) == 1:
        return seeds[0]
    stacked = np.stack(seeds)
    columns = {
        name: stacked[name].any(axis=0) if stacked[name].dtype == bool else stacked[name].mean(0)
        for name in stacked.dtype.names or ()
    }
    means = np.empty(len(seeds[0]), [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        means[name] = column
    return means


def _share(savings_j: Floats, best_j: Floats, worst_gap_j: float, most: float) -> Estimate:
    """The share of (seeds, instances) savings."""
    share = ratio_of_means(savings_j.mean(axis=0), best_j, worst_gap_j, most)
    if len(savings_j) == 1 or not best_j.any():
        return share
    share = across_seeds(share, [one.mean() / best_j.mean() for one in savings_j])
    return Estimate(share.mean, max(share.low, 0.0), min(share.high, 1.0))


def mean_over_seeds(samples: Sequence[Floats], distinct: Integers | None) -> Estimate:
    """The mean of each seed's values on a table's instances."""
    return despite_repeats(lambda at: mean_across_seeds([one[at] for one in samples]), distinct)


def paired_over_seeds(
    seeds: Sequence[Outcomes], baseline: Outcomes, name: str, distinct: Integers | None
) -> Estimate:
    """The mean paired difference from the baseline, in one field of each seed's outcomes."""
    values = np.array([one[name] for one in seeds])

    def estimate(at: Index) -> Estimate:
        over_instances = paired_difference(values[:, at].mean(axis=0), baseline[name][at])
        return across_seeds(over_instances, values[:, at].mean(axis=1).tolist())

    return despite_repeats(estimate, distinct)


def gain_in_percent(
    seeds: Sequence[Outcomes], baseline: Outcomes, name: str, distinct: Integers | None
) -> Estimate:
    """`paired_over_seeds`, in per cent of the baseline's mean. It is NaN unless that is above 0."""
    mean = float(baseline[name].mean())
    scale = 100 / mean if mean > 0 else math.nan
    return Estimate(*(scale * one for one in paired_over_seeds(seeds, baseline, name, distinct)))
