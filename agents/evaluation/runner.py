"""Running policies on instances: audited, cached, and split among workers."""

import contextlib
import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import append_fields
from numpy.typing import NDArray

from mecgym import InputError, RefusedError, audit
from mecgym.envs.spec import AnyInstance

from ..policy.base import AnyPolicy, Origin, Result
from ..policy.objective import Objective
from ..policy.problem import problem_of
from ..policy.result_cache import Records, ResultCache
from .progress import progress_bar
from .workers import Workers

Outcomes = NDArray[np.void]
"""A structured array with one element for each instance, whose fields are those of `_outcome`."""
OutcomesOrRefusal = Outcomes | str
"""A policy's outcomes, or the reason why it refused the instances."""

COMMON_OUTCOMES = (
    *("saving_j", "offloaded", "violated", "masked", "seconds"),
    *("bound_j", "proven", "searched", "decisions", "total_reward", "truncated"),
)
"""The fields of the records of every problem. The others are the problem's own measures."""

_compiled: set[tuple[type, type, str]] = set()  # The policies that this process has warmed up.


class Comparison(NamedTuple):
    """Policies that meet the same instances, and any objective that their answers are judged by."""

    policies: list[AnyPolicy]
    instances: Sequence[AnyInstance]
    objective: Objective | None = None


class _Task(NamedTuple):
    """The part of a comparison that goes to one worker.

    An objective is evaluated in the user's process, so with one the worker returns its answers.
    """

    policies: list[AnyPolicy]
    instances: Sequence[AnyInstance]
    cached: Records
    returns_answers: bool


def run_comparisons(
    comparisons: Sequence[Comparison], workers: Workers, progress: bool
) -> list[list[OutcomesOrRefusal]]:
    """For each comparison, each policy's outcomes.

    Unless workers were asked for, the user's own policies stay in this process. They may have side
    effects, or be impossible to pickle.
    """
    has_users = any(_is_users(policy) for one in comparisons for policy in one.policies)
    if not workers.automatic or not has_users:
        return _run_all(comparisons, workers, progress)
    outcomes = {}
    for users, where in (True, Workers(1)), (False, workers):
        parts = [
            one._replace(policies=[policy for policy in one.policies if _is_users(policy) == users])
            for one in comparisons
        ]
        outcomes[users] = _run_all(parts, where, progress)
    return [
        [outcomes[_is_users(policy)][index].pop(0) for policy in one.policies]
        for index, one in enumerate(comparisons)
    ]


def _is_users(policy: AnyPolicy) -> bool:
    return policy.built_from is Origin.USER


def _run_all(
    comparisons: Sequence[Comparison], workers: Workers, progress: bool
) -> list[list[OutcomesOrRefusal]]:
    store = ResultCache()
    owners = []
    tasks = []
    for index, (policies, instances, objective) in enumerate(comparisons):
        first = 0
        for chunk in in_tasks(instances):
            cached = store.read(instance.fingerprint() for instance in chunk)
            owners.append((index, first))
            tasks.append(_Task(policies, chunk, cached, objective is not None))
            first += len(chunk)
    parts: list[list[list[OutcomesOrRefusal]]] = [[] for _ in comparisons]
    with progress_bar("Scoring", len(tasks), progress) as update:
        for done, (outcomes, answers, fresh) in enumerate(workers.map_adaptively(_run_task, tasks)):
            store.write(fresh)
            index, first = owners[done]
            policies, _, objective = comparisons[index]
            for at, policy in enumerate(policies):
                if objective is not None and not isinstance(its := outcomes[at], str):
                    instances = _as_posed_to(policy, tasks[done].instances)
                    try:
                        outcomes[at] = with_objective(
                            its, objective, instances, answers[at], policy.label, first
                        )
                    except InputError as error:
                        if policy.relaxation is None:
                            raise
                        # An objective need not hold on instances that the user never gave.
                        outcomes[at] = f"it is scored {policy.apart}, where {error}"
            parts[index].append(outcomes)
            update(done + 1)
    return [[_join(column) for column in zip(*part, strict=True)] for part in parts]


def in_tasks(instances: Sequence[AnyInstance]) -> list[Sequence[AnyInstance]]:
    """Chunks of instances for the workers. They do not depend on the number of workers."""
    size = problem_of(instances[0]).task_size(instances[0])
    return [instances[start : start + size] for start in range(0, len(instances), size)]


def _join(parts: Sequence[OutcomesOrRefusal]) -> OutcomesOrRefusal:
    reasons = [part for part in parts if isinstance(part, str)]
    return reasons[0] if reasons else np.concatenate(parts)


def _as_posed_to(policy: AnyPolicy, instances: Sequence[AnyInstance]) -> Sequence[AnyInstance]:
    return list(map(policy.relaxation, instances)) if policy.relaxation else instances


def _run_task(task: _Task) -> tuple[list[OutcomesOrRefusal], dict[int, list[object]], Records]:
    policies, given, cached, returns_answers = task
    fingerprints = [instance.fingerprint() for instance in given]
    outcomes: list[OutcomesOrRefusal] = []
    answers = {}
    fresh: Records = {}
    for at, policy in enumerate(policies):
        instances = _as_posed_to(policy, given)
        keys = [(policy.cache_key or "", fingerprint) for fingerprint in fingerprints]
        restored = [_restored(given[0], cached.get(key)) for key in keys]
        missing = [index for index, result in enumerate(restored) if result is None]
        try:
            found = _solve(policy, [instances[index] for index in missing])
        except RefusedError as refusal:
            outcomes.append(str(refusal))
            continue
        solved = dict(zip(missing, found, strict=True))
        if policy.cache_key:
            for index, result in solved.items():
                fresh[keys[index]] = json.dumps([result.answer.to_dict(), *result[1:]])
        results = [result or solved[index] for index, result in enumerate(restored)]
        outcomes.append(outcomes_of(instances, results))
        if returns_answers:
            answers[at] = [result.answer for result in results]
    return outcomes, answers, fresh


def outcomes_of(instances: Sequence[AnyInstance], results: Sequence[Result]) -> Outcomes:
    """Audit each result, and make a record of it."""
    records = [_outcome(*pair) for pair in zip(instances, results, strict=True)]
    fields = [(name, type(value)) for name, value in records[0].items()]
    return np.array([tuple(record.values()) for record in records], fields)


def with_objective(
    outcomes: Outcomes,
    objective: Objective,
    instances: Sequence[AnyInstance],
    answers: Sequence[object],
    label: str,
    first_index: int = 0,
) -> Outcomes:
    """Add the field `objective`. An answer that breaks a constraint is scored as all-local."""
    local: Any = problem_of(instances[0]).policies["local"]
    costs = []
    for index, (instance, answer) in enumerate(zip(instances, answers, strict=True)):
        counted = local(instance) if outcomes["violated"][index] else answer
        costs.append(objective.cost(instance, counted, first_index + index, label))
    return append_fields(outcomes, "objective", np.array(costs), usemask=False)


def _restored(example: AnyInstance, record: str | None) -> Result | None:
    """The result in a record of the cache, or None if the record is missing or damaged."""
    try:
        fields, *rest = json.loads(record or "")
        return Result(problem_of(example).spec.answer_type(**fields), *rest)
    except (ValueError, TypeError):
        return None


def _solve(policy: AnyPolicy, instances: list[AnyInstance]) -> list[Result]:
    """A policy of mecgym's is first run on a tiny instance, to keep compiling out of its time."""
    if not instances:
        return []
    problem = problem_of(instances[0])
    key = type(instances[0]), type(policy), policy.cache_key or repr(policy.options)
    if not _is_users(policy) and key not in _compiled:
        with contextlib.suppress(RefusedError):
            policy.solve_all([problem.warm_up(instances[0])])
        _compiled.add(key)
    return policy.solve_all(instances)


def _outcome(instance: AnyInstance, result: Result) -> dict[str, float]:
    """The fields of one outcome. An answer that breaks a constraint saves and offloads nothing."""
    problem = problem_of(instance)
    report = audit(instance, result.answer)
    measures = problem.measure(instance, result.answer, report)
    return {
        "saving_j": report.saving_j if report.feasible else 0.0,
        "offloaded": int(report.offloaded.sum()) if report.feasible else 0,
        "violated": not report.feasible,
        "masked": result.masked,
        "seconds": result.seconds,
        "bound_j": float(result.bound_j or 0.0),
        "proven": bool(result.proven),
        "searched": result.bound_j is not None,
        "decisions": problem.decisions(instance),
        "truncated": bool(result.truncated),
        "total_reward": math.nan if result.total_reward is None else float(result.total_reward),
    } | {name: float(value) for name, value in measures.items()}
