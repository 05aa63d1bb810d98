"""Scoring policies on common instances."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

import mecgym
from mecgym import RefusedError
from mecgym.core.checks import whole_number
from mecgym.envs.source import Instances
from mecgym.envs.spec import AnyInstance

from ..policy.base import DEFAULT_LIMIT, AnyPolicy, Origin, PolicySource, Solver
from ..policy.build import build_policies, build_policy
from ..policy.imports import source_digests
from ..policy.names import Labelled, marked_as_ours
from ..policy.objective import Objective, ObjectiveFunction, objective_of
from ..policy.problem import AnyProblem, exact_digest, rounded_digest
from ..policy.result_cache import caching
from ..policy.splits import Split
from ..policy.workload import Selection, Workload, reading_for, workload_of
from .remarks import remarks_on_table, run_of
from .rows import make_row
from .runner import Comparison, Outcomes, OutcomesOrRefusal, entries_of, run_comparisons
from .statistics import distinct_among
from .table import Names, ScoreTable
from .workers import Workers

if TYPE_CHECKING:
    import torch

PolicySources = PolicySource | Iterable[PolicySource | Labelled] | Mapping[str, PolicySource]
"""One policy, several of them, or a mapping from labels to policies or to lists of seeds."""


def evaluate(
    policies: PolicySources = (),
    env_id_or_instances: str | Instances | Workload = "mecgym/Paper-v0",
    *,
    references: bool | None = None,
    count: int | None = None,
    split: str | None = None,
    holdout: float | None = None,
    env_id: str | None = None,
    limit: int = DEFAULT_LIMIT,
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: bool = True,
    progress: bool = False,
    objective: ObjectiveFunction | str | None = None,
    **fields: object,
) -> ScoreTable:
    """Score policies on the same instances or streams, auditing every answer.

    Args:
        policies: One policy, a list, or a mapping from labels to policies. Each is a name or path
            as for `solve`, "module:name", a callable from observation to action, an SB3 model, or
            a solver: a callable from instance to answer. An agent, and any policy of your own,
            brings its rivals with it. An online solver sees the future, and is set apart.
            A folder of seeds is one policy, and so is a list under a label.
        env_id_or_instances: An env id, for its fixed set; instances, or a file of them; or a
            generator, which is a function from a NumPy generator to an instance, or its name.
        references: Add every reference policy. The default is to do so only if none is given.
        count: Use this many instances.
        split: "test", or "validation" for choosing between models. Of your own instances, these
            are the parts that `train` holds out. The default is the test set of an id or a
            generator, or all of your instances.
        holdout: The share that `split` holds out of your own instances. The default is that of a
            run among `policies` that trained on them, or else `train`'s default.
        env_id: The id that fills in what your file lacks, and whose env the policies play.
        limit: Work allowed on each instance for the search and for the bound.
        jobs: Processes to use, or -1 for all cores. With None, mecgym's own policies use all cores
            if the table proves to be long.
        scheduler: Address of a Dask scheduler to use instead.
        cache: Use the reference results that ship with mecgym, which have no times. Keep other
            results and fitted constants on disk, and reuse them with their first times.
        progress: Show a progress bar.
        objective: A cost to minimise, `objective(instance, answer)`, or its name as
            "module:function". The table then shows it in place of mecgym's own model. With a third
            parameter it gets the infos of the episode's steps, or none if no episode was played.
            It may return a mapping, whose first entry is the cost and the others further columns.
        **fields: Scenario fields that override the env id's, or your instances' constants.
            With `fixed_power=True` the policies keep to the paper's power rule, Algorithm 3 is the
            baseline, and any policy with power control is set apart.
    """
    workers = Workers(jobs, scheduler)
    cost = objective_of(objective)
    workload = workload_of(env_id_or_instances, env_id, fields, reading_for(count, split))
    with caching(cache):
        plan = plan_table(policies, workload, references, count, split, holdout, limit, cost)
        return score([plan], workers, progress)[0]


def plan_table(
    policies: PolicySources,
    workload: Workload,
    references: bool | None,
    count: int | None,
    split: str | None,
    holdout: float | None,
    limit: int,
    objective: Objective | None,
) -> "TablePlan":
    """The instances and the rows of the table that `evaluate` gives for these arguments."""
    policies = reusable(policies)
    workload = workload.divided(split, holdout, stored_splits(policies, workload))
    return TablePlan(workload.select(split, count), policies, references, limit, objective)


def reusable(policies: PolicySources) -> PolicySources:
    """The policies in a form that can be gone through more than once."""
    return list(policies) if isinstance(policies, Iterator) else policies


def stored_splits(policies: PolicySources, workload: Workload) -> Iterator[Split]:
    """The splits of the runs among these policies, which are built only if one is asked for."""
    for policy in build_policies(policies, workload.example, workload.context):
        for run in map(run_of, policy.members()):
            if run and run.split:
                yield run.split


def score(plans: Sequence["TablePlan"], workers: Workers, progress: bool) -> list[ScoreTable]:
    """Run the policies of several tables, which share the workers."""
    comparisons = [Comparison(one.running, one.chosen.instances, one.objective) for one in plans]
    results = run_comparisons(comparisons, workers, progress)
    return [plan.table(outcomes) for plan, outcomes in zip(plans, results, strict=True)]


class TablePlan:
    """The rows of one table. The bound and the baseline are run too, shown or not.

    Args:
        chosen: Its instances.
        sources: The policies that were given.
        references: As for `evaluate`.
        limit: As for `evaluate`.
        objective: What it ranks by, if not by the saving.
        examples: The instances of all tables that must have the same rows; by default its own.
        rivals: Whether an agent, or a policy of the user's, brings its rivals with it.
    """

    def __init__(
        self,
        chosen: Selection,
        sources: PolicySources,
        references: bool | None,
        limit: int,
        objective: Objective | None,
        examples: Sequence[AnyInstance] = (),
        rivals: bool = True,
    ) -> None:
        example = chosen.instances[0]
        self.chosen = chosen
        self.problem = chosen.workload.problem
        self.objective = objective
        self._limit = limit = whole_number("limit", limit, minimum=0)
        context = chosen.workload.context._replace(limit=limit)
        build = functools.partial(build_policy, example=example, context=context)
        given = build_policies(sources, example, context)
        in_full = not given if references is None else references
        has_agent = any(policy.is_agent for policy in given)
        has_own = any(policy.built_from is not Origin.MECGYM for policy in given)
        names = self.problem.rivals if rivals and (has_agent or has_own) else ()
        names = tuple(self.problem.references(examples or chosen.instances)) if in_full else names
        added = self._missing(names, given, build)
        # The user's own policies keep the first rows, unless the table is an agent's or a full one.
        first = [policy for policy in added if not policy.apart and (in_full or has_agent)]
        self.shown = [*first, *given, *(policy for policy in added if policy not in first)]
        self.running = [member for policy in self.shown for member in policy.members()]
        for policy in self.running:
            policy.keeps_infos = objective is not None and objective.takes_infos
        bound = bound_policy(self.problem, limit)
        baseline = build(self.problem.baseline)
        self._bound_at = None if objective else self._place(build(self.problem.best), bound)
        self._baseline_at = self._place(baseline, baseline)
        is_taken = any(policy.label == marked_as_ours(baseline.label) for policy in added)
        self._baseline_label = marked_as_ours(baseline.label) if is_taken else baseline.label

    @property
    def names(self) -> Names:
        """The label of each row, with what the paper calls that policy."""
        return {policy.label: policy.paper_names for policy in self.shown}

    def table(self, outcomes: list[OutcomesOrRefusal]) -> ScoreTable:
        """The table, from the outcomes of `running`."""
        baseline = _needed(outcomes[self._baseline_at])
        share_of = ""
        best_j = None
        if self._bound_at is not None:
            search = _needed(outcomes[self._bound_at])
            share_of = "optimum" if search["proven"].all() else "bound"
            best_j = np.where(search["proven"], search["saving_j"], search["bound_j"])
        remaining = iter(outcomes)
        distinct = distinct_among(self.chosen.instances)
        rows = [
            make_row(one, [next(remaining) for _ in one.members()], best_j, baseline, distinct)
            for one in self.shown
        ]
        played = [
            policy
            for policy, its in zip(self.running, outcomes, strict=True)
            if not isinstance(its, str)
        ]
        remarks = remarks_on_table(self.chosen, self.shown, rows, played, self.objective)
        ours = [policy.label for policy in self.shown if policy.label == policy.shipped_as]
        descriptions = {
            name: its for name, its in self.problem.descriptions.items() if name in ours
        }
        if self.objective and self.problem.best in ours:
            descriptions[self.problem.best] = "seeks the most saving"  # It is no optimum here.
        return ScoreTable(
            self.chosen.title,
            share_of,
            math.nan if best_j is None else float(best_j.mean()),
            tuple(rows),
            np.array([instance.local_energy_j.sum() for instance in self.chosen.instances]),
            self._baseline_label,
            self.problem.noun,
            self.problem.columns,
            tuple(remarks),
            self.objective.name if self.objective else "",
            self._provenance(),
            self.problem.trusted_from,
            self.problem.paper_names.get(self.problem.baseline, ("",))[0],
            distinct,
            entries_of(self.objective),
            self.problem.yardstick_terms,
            descriptions,
        )

    def _provenance(self) -> dict[str, object]:
        weights = {
            policy.label: digests
            for policy in self.shown
            if (digests := [_digest(x.network) for x in policy.members() if x.network is not None])
        }
        code = [one for policy in self.running for one in policy.users_code()]
        code += [*self.chosen.workload.code, self.objective and self.objective.path]
        return {
            "mecgym_version": mecgym.__version__,
            **self.chosen.provenance,
            "instances_sha256": exact_digest(self.chosen.instances),
            "instances_digest": rounded_digest(self.chosen.instances),
            "limit": self._limit,
            "objective": self.objective and self.objective.name,
            "weights": weights,
            "code_sha256": source_digests(code),
        }

    def _missing(
        self, names: Sequence[str], given: Sequence[AnyPolicy], build: Callable[[str], AnyPolicy]
    ) -> list[AnyPolicy]:
        """The named policies that were not given. Another policy never stands in for one."""
        by_label = {policy.label: policy for policy in given}
        missing = []
        for name in names:
            if name not in by_label:
                missing.append(build(name))
            elif name in self.problem.policies:
                ours = build(name)
                ours.label = marked_as_ours(name)
                if ours.cache_key != by_label[name].cache_key:
                    missing.append(ours)
        return missing

    def _place(self, wanted: AnyPolicy, substitute: AnyPolicy) -> int:
        """The wanted policy's index in `running`. If it is absent, `substitute` is added there."""
        keys = [policy.cache_key for policy in self.running]
        if wanted.cache_key not in keys:
            self.running.append(substitute)
            return len(keys)
        return keys.index(wanted.cache_key)


def bound_policy(problem: AnyProblem, limit: int) -> AnyPolicy:
    """What a table runs for its shares, if it does not show the search for the best answer."""
    bound: AnyPolicy = Solver(functools.partial(problem.bound, limit=limit))
    bound.label = "bound"
    bound.cache_key = f"bound,limit={limit}"
    bound.built_from = Origin.MECGYM
    return bound


def _digest(network: "torch.nn.Module") -> str:
    from ..policy.storage import weights_digest  # This loads torch, as the network has done.

    return weights_digest(network)


def _needed(outcomes: OutcomesOrRefusal) -> Outcomes:
    """The outcomes of a policy that the table cannot do without. Its refusal is an error."""
    if isinstance(outcomes, str):
        raise RefusedError(outcomes)
    return outcomes
