"""Running policies on instances: audited, cached, and split among workers."""

import contextlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import RefusedError, audit

from ..policy.base import Policy, Result
from ..policy.problem import problem_of
from ..policy.result_cache import Records, ResultCache
from .progress import progress_bar
from .workers import Workers

Outcomes = NDArray[Any] | str
"""A record for each instance, with the fields of `_outcome`; or the reason for a refusal."""

COMMON_OUTCOMES = (
    *("saving_j", "offloaded", "violated", "masked", "seconds"),
    *("bound_j", "proven", "searched", "decisions"),
)
"""The fields of the records of every problem. The others are the problem's own measures."""

_compiled: set[tuple[str, str]] = set()


class Comparison(NamedTuple):
    """Policies that meet the same instances."""

    policies: list[Policy[Any, Any]]
    instances: Sequence[Any]


def run_comparisons(
    comparisons: Sequence[Comparison], workers: Workers, progress: bool
) -> list[list[Outcomes]]:
    """For each comparison, each policy's outcomes.

    Unless workers were asked for, the user's own policies stay in this process. They may have side
    effects, or be unable to travel.
    """
    if not workers.automatic or all(x.ships for one in comparisons for x in one.policies):
        return _run_all(comparisons, workers, progress)
    outcomes = {}
    for ships, where in (False, Workers(1)), (True, workers):
        parts = [
            one._replace(policies=[policy for policy in one.policies if policy.ships == ships])
            for one in comparisons
        ]
        outcomes[ships] = _run_all(parts, where, progress)
    return [
        [outcomes[policy.ships][index].pop(0) for policy in one.policies]
        for index, one in enumerate(comparisons)
    ]


def _run_all(
    comparisons: Sequence[Comparison], workers: Workers, progress: bool
) -> list[list[Outcomes]]:
    store = ResultCache()
    owners, tasks = [], []
    for index, (policies, instances) in enumerate(comparisons):
        for chunk in in_tasks(instances):
            cached = store.read(instance.fingerprint() for instance in chunk)
            owners.append(index)
            tasks.append((Comparison(policies, chunk), cached))
    parts: list[list[list[Outcomes]]] = [[] for _ in comparisons]
    with progress_bar("Scoring", len(tasks), progress) as update:
        for done, (outcomes, fresh) in enumerate(workers.map_adaptively(_run_task, tasks)):
            store.write(fresh)
            parts[owners[done]].append(outcomes)
            update(done + 1)
    return [[_join(column) for column in zip(*part, strict=True)] for part in parts]


def in_tasks(instances: Sequence[Any]) -> list[Sequence[Any]]:
    """Chunks of instances for the workers. They do not depend on the number of workers."""
    size = problem_of(instances[0]).task_size(instances[0])
    return [instances[start : start + size] for start in range(0, len(instances), size)]


def _join(parts: Sequence[Outcomes]) -> Outcomes:
    reasons = [part for part in parts if isinstance(part, str)]
    return reasons[0] if reasons else np.concatenate(parts)


def _run_task(task: tuple[Comparison, Records]) -> tuple[list[Outcomes], Records]:
    (policies, given), cached = task
    fingerprints = [instance.fingerprint() for instance in given]
    outcomes: list[Outcomes] = []
    fresh: Records = {}
    for policy in policies:
        instances = list(map(policy.relaxation, given)) if policy.relaxation else given
        keys = [(policy.cache_key or "", fingerprint) for fingerprint in fingerprints]
        results = [_restored(given[0], cached.get(key)) for key in keys]
        missing = [index for index, result in enumerate(results) if result is None]
        try:
            found = _solve(policy, [instances[index] for index in missing])
        except RefusedError as refusal:
            outcomes.append(str(refusal))
            continue
        for index, result in zip(missing, found, strict=True):
            results[index] = result
            if policy.cache_key:
                fresh[keys[index]] = json.dumps([result.answer.to_dict(), *result[1:]])
        records = [_outcome(*pair) for pair in zip(instances, results, strict=True)]
        fields = [(name, type(value)) for name, value in records[0].items()]
        outcomes.append(np.array([tuple(record.values()) for record in records], fields))
    return outcomes, fresh


def _restored(example: Any, record: str | None) -> Any:
    try:
        fields, *rest = json.loads(record or "")
        return Result(problem_of(example).spec.answer_type(**fields), *rest)
    except (ValueError, TypeError):
        return None


def _solve(policy: Policy[Any, Any], instances: list[Any]) -> list[Result]:
    """A policy that ships is first run on a tiny instance, to keep compiling out of its time."""
    if not instances:
        return []
    problem = problem_of(instances[0])
    if policy.ships and (problem.noun, policy.label) not in _compiled:
        with contextlib.suppress(RefusedError):
            policy.solve_all([problem.warm_up(instances[0])])
        _compiled.add((problem.noun, policy.label))
    return policy.solve_all(instances)


def _outcome(instance: Any, result: Result) -> dict[str, Any]:
    """An answer that breaks a constraint counts for nothing."""
    problem, report = problem_of(instance), audit(instance, result.answer)
    measures = problem.measure(instance, result.answer, report)
    return {
        "saving_j": report.saving_j if report.feasible else 0.0,
        "offloaded": int(report.offloaded.sum()) * report.feasible,
        "violated": not report.feasible,
        "masked": result.masked,
        "seconds": result.seconds,
        "bound_j": float(result.bound_j or 0.0),
        "proven": bool(result.proven),
        "searched": result.bound_j is not None,
        "decisions": problem.decisions(instance),
    } | {name: float(value) for name, value in measures.items()}
