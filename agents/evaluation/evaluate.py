"""Scoring policies on common instances."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mecgym import RefusedError
from mecgym.core.checks import whole_number
from mecgym.core.errors import note_unused

from ..policy.base import DEFAULT_LIMIT, Policy, Solver
from ..policy.build import build_policies, build_policy
from ..policy.problem import problem_of
from ..policy.result_cache import caching
from . import selection
from .remarks import remark_on_name, remarks_on, run_of
from .rows import make_row
from .runner import Comparison, Outcomes, run_comparisons
from .selection import Selection
from .table import ScoreTable
from .workers import Workers


def evaluate(
    policies: Any = (),
    env_id_or_instances: Any = "mecgym/Paper-v0",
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
    **fields: Any,
) -> ScoreTable:
    """Score policies on the same instances or streams, auditing every answer.

    Args:
        policies: One policy, a list, or a mapping from labels to policies. Each is a name or path
            as for `solve`, "module:name", a callable from observation to action, an SB3 model, or
            a solver: a callable from instance to answer. An agent, and any policy of your own,
            brings its rivals with it. An online solver sees the future, and is set apart.
        env_id_or_instances: An env id, for its fixed set; or instances, or a file of them.
        references: Add every reference policy. The default is to do so only if none is given.
        count: Use this many instances.
        split: "test", or "validation" for choosing between models. Of your own instances, these
            are the parts that `train` holds out. The default is an id's test set, or all of yours.
        holdout: The share that `split` holds out of your own instances. The default is that of a
            run among `policies` that trained on them, or else `train`'s default.
        env_id: The id that fills in what your file lacks.
        limit: Work allowed on each instance for the search and for the bound.
        jobs: Processes to use, or -1 for all cores. With None, mecgym's own policies use all cores
            if the table proves to be long.
        scheduler: Address of a Dask scheduler to use instead.
        cache: Keep reference results and fitted constants on disk, and reuse them. Results keep
            their first times.
        progress: Show a progress bar.
        **fields: Scenario fields that override the env id's, or your instances' constants.
    """
    workers = Workers(jobs, scheduler)
    policies = reusable(policies)
    if selection.is_env_id(env_id_or_instances):
        selection.unused_with_id(holdout, env_id)
        chosen = selection.from_id(env_id_or_instances, count, split, fields)
    else:
        chosen = selection.from_given(
            env_id_or_instances, env_id, fields, selection.draws_for(count, split)
        )
        if split is not None:
            with caching(cache):
                given = build_policies(policies, chosen.instances[0], chosen.defaults)
            chosen = selection.part_of(chosen, split, holdout, filter(None, map(run_of, given)))
        else:
            note_unused(["holdout"] * (holdout is not None), "without a split")
        chosen = selection.first(chosen, count)
    return score([chosen], policies, references, limit, workers, cache, progress)[0]


def reusable(policies: Any) -> Any:
    """The policies in a form that can be gone through more than once."""
    return list(policies) if hasattr(policies, "__next__") else policies


def score(
    selections: Sequence[Selection],
    policies: Any,
    references: bool | None = None,
    limit: int = DEFAULT_LIMIT,
    workers: Workers | None = None,
    cache: bool = True,
    progress: bool = False,
) -> list[ScoreTable]:
    """One table for each selection, all with the same rows."""
    limit = whole_number("limit", limit, minimum=0)
    examples = [instance for chosen in selections for instance in chosen.instances]
    with caching(cache):
        plans = [_TablePlan(chosen, policies, references, limit, examples) for chosen in selections]
        comparisons = [Comparison(plan.running, plan.chosen.instances) for plan in plans]
        results = run_comparisons(comparisons, workers or Workers(1), progress)
    return [plan.table(outcomes) for plan, outcomes in zip(plans, results, strict=True)]


class _TablePlan:
    """The rows of one table. The bound and the baseline are run too, shown or not."""

    def __init__(
        self, chosen: Selection, sources: Any, references: bool | None, limit: int, examples: Any
    ) -> None:
        example, defaults = chosen.instances[0], chosen.defaults | {"limit": limit}
        self.chosen, self.problem = chosen, problem_of(example)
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
        self.running = list(self.shown)
        bound: Policy[Any, Any] = Solver(functools.partial(self.problem.bound, limit=limit))
        bound.label, bound.cache_key, bound.ships = "bound", f"bound,limit={limit}", True
        baseline = build(self.problem.baseline)
        self._bound_at = self._place(build(self.problem.best), bound)
        self._baseline_at = self._place(baseline, baseline)

    def table(self, outcomes: list[Outcomes]) -> ScoreTable:
        search, baseline = _needed(outcomes[self._bound_at]), _needed(outcomes[self._baseline_at])
        best_j = np.where(search["proven"], search["saving_j"], search["bound_j"])
        rows = [
            make_row(policy, its, best_j, baseline["saving_j"])
            for policy, its in zip(self.shown, outcomes, strict=False)
        ]
        return ScoreTable(
            self.chosen.title,
            "optimum" if search["proven"].all() else "bound",
            float(best_j.mean()),
            tuple(rows),
            np.array([instance.local_energy_j.sum() for instance in self.chosen.instances]),
            self.problem.baseline,
            self.problem.noun,
            self.problem.columns,
            self._remarks(),
        )

    def _missing(
        self, names: Sequence[str], given: Sequence[Policy[Any, Any]], build: Any
    ) -> list[Policy[Any, Any]]:
        """The named policies that were not given. A user's own of the same name replaces none."""
        by_label, missing = {policy.label: policy for policy in given}, []
        for name in names:
            if name not in by_label:
                missing.append(build(name))
            elif name in self.problem.policies and not by_label[name].ships:
                missing.append(build(name))
                missing[-1].label = f"{name} (mecgym's)"
        return missing

    def _place(self, wanted: Policy[Any, Any], substitute: Policy[Any, Any]) -> int:
        """Where the wanted policy is running. If it is not, `substitute` is added."""
        keys = [policy.cache_key for policy in self.running]
        if wanted.cache_key not in keys:
            self.running.append(substitute)
            return len(keys)
        return keys.index(wanted.cache_key)

    def _remarks(self) -> tuple[str, ...]:
        instances = self.chosen.instances
        names = [remark_on_name(policy, instances[0]) for policy in self.shown]
        return (*filter(None, names), *remarks_on(self.running, instances))


def retitled(table: ScoreTable, title: str) -> ScoreTable:
    """A table of given instances, with their name in place of the usual words."""
    return dataclasses.replace(table, title=table.title.replace("Given instances", title))


def _needed(outcomes: Outcomes) -> Any:
    if isinstance(outcomes, str):
        raise RefusedError(outcomes)
    return outcomes
