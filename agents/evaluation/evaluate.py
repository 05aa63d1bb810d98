"""Scoring policies on common instances."""

import dataclasses
import functools
import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

import mecgym
from mecgym import RefusedError
from mecgym.core.checks import whole_number
from mecgym.core.errors import note_unused
from mecgym.envs.source import Instances
from mecgym.envs.spec import AnyInstance

from ..policy.base import DEFAULT_LIMIT, AnyPolicy, PolicySource, Solver
from ..policy.build import build_policies, build_policy
from ..policy.names import Labelled
from ..policy.result_cache import caching
from . import selection
from .objective import Objective, ObjectiveFunction, objective_of
from .remarks import remark_on_name, remark_on_rewards, remark_on_truncation, remarks_on, run_of
from .rows import Row, make_row
from .runner import Comparison, Outcomes, OutcomesOrRefusal, run_comparisons
from .selection import Selection
from .table import ScoreTable
from .workers import Workers

if TYPE_CHECKING:
    import torch

PolicySources = PolicySource | Iterable[PolicySource | Labelled] | Mapping[str, PolicySource]
"""One policy, several of them, or a mapping from labels to policies."""


def evaluate(
    policies: PolicySources = (),
    env_id_or_instances: str | Instances = "mecgym/Paper-v0",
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
            A folder of seeds is one policy.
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
        cache: Keep reference results and fitted constants on disk, and reuse them. Results keep
            their first times.
        progress: Show a progress bar.
        objective: A cost to minimise, `objective(instance, answer)`, or its name as
            "module:function". The table then leads with it, and shows no shares.
        **fields: Scenario fields that override the env id's, or your instances' constants.
            With `fixed_power=True` the policies keep to the paper's power rule, Algorithm 3 is the
            baseline, and any policy with power control is set apart.
    """
    workers = Workers(jobs, scheduler)
    policies = reusable(policies)
    cost = objective_of(objective)
    if selection.is_generator(env_id_or_instances):
        if holdout is not None:
            note_unused(["holdout"], "on a generator")
        chosen = selection.from_generator(env_id_or_instances, env_id, count, split, fields)
    elif selection.is_env_id(env_id_or_instances):
        selection.unused_with_id(holdout, env_id)
        chosen = selection.from_id(str(env_id_or_instances), count, split, fields)
    else:
        chosen = selection.from_given(
            env_id_or_instances, env_id, fields, selection.draws_for(count, split)
        )
        if split is not None:
            with caching(cache):
                given = build_policies(policies, chosen.instances[0], chosen.defaults)
            chosen = selection.part_of(chosen, split, holdout, filter(None, map(run_of, given)))
        elif holdout is not None:
            note_unused(["holdout"], "without a split")
        chosen = selection.first(chosen, count)
    return score([chosen], policies, references, limit, workers, cache, progress, cost)[0]


def reusable(policies: PolicySources) -> PolicySources:
    """The policies in a form that can be gone through more than once."""
    return list(policies) if isinstance(policies, Iterator) else policies


def score(
    selections: Sequence[Selection],
    policies: PolicySources,
    references: bool | None = None,
    limit: int = DEFAULT_LIMIT,
    workers: Workers | None = None,
    cache: bool = True,
    progress: bool = False,
    objective: Objective | None = None,
) -> list[ScoreTable]:
    """One table for each selection, all with the same rows."""
    limit = whole_number("limit", limit, minimum=0)
    examples = [instance for chosen in selections for instance in chosen.instances]
    with caching(cache):
        plans = [
            _TablePlan(chosen, policies, references, limit, examples, objective)
            for chosen in selections
        ]
        comparisons = [Comparison(plan.running, plan.chosen.instances, objective) for plan in plans]
        results = run_comparisons(comparisons, workers or Workers(1), progress)
    return [plan.table(outcomes) for plan, outcomes in zip(plans, results, strict=True)]


class _TablePlan:
    """The rows of one table. The bound and the baseline are run too, shown or not."""

    def __init__(
        self,
        chosen: Selection,
        sources: PolicySources,
        references: bool | None,
        limit: int,
        examples: Sequence[AnyInstance],
        objective: Objective | None,
    ) -> None:
        example = chosen.instances[0]
        defaults = chosen.defaults | {"limit": limit}
        self.chosen = chosen
        self.problem = chosen.problem
        self._limit = limit
        self._objective = objective
        build = functools.partial(build_policy, example=example, defaults=defaults)
        given = build_policies(sources, example, defaults)
        in_full = not given if references is None else references
        has_agent = any(policy.is_agent for policy in given)
        names = self.problem.rivals if has_agent or not all(one.ships for one in given) else ()
        names = tuple(self.problem.references(examples)) if in_full else names
        added = self._missing(names, given, build)
        # The user's own policies keep the first rows, unless the table is an agent's or a full one.
        first = [policy for policy in added if not policy.apart and (in_full or has_agent)]
        self.shown = [*first, *given, *(policy for policy in added if policy not in first)]
        self.running = [member for policy in self.shown for member in policy.members()]
        bound: AnyPolicy = Solver(functools.partial(self.problem.bound, limit=limit))
        bound.label = "bound"
        bound.cache_key = f"bound,limit={limit}"
        bound.ships = True
        baseline = build(self.problem.baseline)
        self._bound_at = None if objective else self._place(build(self.problem.best), bound)
        self._baseline_at = self._place(baseline, baseline)

    def table(self, outcomes: list[OutcomesOrRefusal]) -> ScoreTable:
        baseline = _needed(outcomes[self._baseline_at])
        share_of = ""
        best_j = None
        if self._bound_at is not None:
            search = _needed(outcomes[self._bound_at])
            share_of = "optimum" if search["proven"].all() else "bound"
            best_j = np.where(search["proven"], search["saving_j"], search["bound_j"])
        remaining = iter(outcomes)
        rows = [
            make_row(policy, [next(remaining) for _ in policy.members()], best_j, baseline)
            for policy in self.shown
        ]
        return ScoreTable(
            self.chosen.title,
            share_of,
            math.nan if best_j is None else float(best_j.mean()),
            tuple(rows),
            np.array([instance.local_energy_j.sum() for instance in self.chosen.instances]),
            self.problem.baseline,
            self.problem.noun,
            self.problem.columns,
            self._remarks(rows),
            self._objective.name if self._objective else "",
            self._provenance(),
            self.problem.trusted_from,
            self.problem.paper_names.get(self.problem.baseline, ("",))[0],
        )

    def _provenance(self) -> dict[str, object]:
        fingerprints = "".join(instance.fingerprint() for instance in self.chosen.instances)
        weights = {
            policy.label: digests
            for policy in self.shown
            if (digests := [_digest(x.network) for x in policy.members() if x.network is not None])
        }
        return {
            "mecgym_version": mecgym.__version__,
            **self.chosen.origin,
            "count": len(self.chosen.instances),
            "instances_sha256": hashlib.sha256(fingerprints.encode()).hexdigest(),
            "limit": self._limit,
            "objective": self._objective and self._objective.name,
            "weights": weights,
        }

    def _missing(
        self, names: Sequence[str], given: Sequence[AnyPolicy], build: Callable[[str], AnyPolicy]
    ) -> list[AnyPolicy]:
        """The named policies that were not given. A user's own policy never stands in for one."""
        by_label = {policy.label: policy for policy in given}
        missing = []
        for name in names:
            if name not in by_label:
                missing.append(build(name))
            elif name in self.problem.policies and not by_label[name].ships:
                missing.append(build(name))
                missing[-1].label = f"{name} (mecgym's)"
        return missing

    def _place(self, wanted: AnyPolicy, substitute: AnyPolicy) -> int:
        """The wanted policy's index in `running`. If it is absent, `substitute` is added there."""
        keys = [policy.cache_key for policy in self.running]
        if wanted.cache_key not in keys:
            self.running.append(substitute)
            return len(keys)
        return keys.index(wanted.cache_key)

    def _remarks(self, rows: Sequence[Row]) -> tuple[str, ...]:
        instances = self.chosen.instances
        remarks = [remark_on_name(policy, instances[0]) for policy in self.shown]
        remarks += remarks_on(self.problem, self.running, instances)
        remarks += map(remark_on_truncation, rows)
        if self._objective is None:
            remarks += map(remark_on_rewards, rows)
        remarks.append(self.problem.remark_on_shares)
        return tuple(dict.fromkeys(filter(None, remarks)))


def retitled(table: ScoreTable, title: str) -> ScoreTable:
    """A table of given instances, with this title in place of the words "Given instances"."""
    provenance = dict(table.provenance)
    if provenance.get("source") == "Given instances":
        provenance["source"] = title
    title = table.title.replace("Given instances", title)
    return dataclasses.replace(table, title=title, provenance=provenance)


def _digest(network: "torch.nn.Module") -> str:
    from ..policy.storage import weights_digest  # This loads torch, as the network has done.

    return weights_digest(network)


def _needed(outcomes: OutcomesOrRefusal) -> Outcomes:
    """The outcomes of a policy that the table cannot do without. Its refusal is an error."""
    if isinstance(outcomes, str):
        raise RefusedError(outcomes)
    return outcomes
