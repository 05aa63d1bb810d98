"""Running policies on instances: audited, cached, and split among workers."""

import contextlib
import json
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import append_fields, drop_fields
from numpy.typing import NDArray

from mecgym import InputError, RefusedError, audit
from mecgym.envs.spec import AnyInstance

from ..policy.base import AnyPolicy, Origin, Result
from ..policy.objective import Objective
from ..policy.problem import problem_of
from ..policy.result_cache import Records, ResultCache
from .progress import progress_bar
from .shipped_results import shipped_outcomes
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

TAKEN_NAMES = frozenset(
    (
        *COMMON_OUTCOMES,
        *("policy", "share", "lead_j", "violations", "masked_actions", "unproven", "skipped"),
        *("ignores_cpu_limit", "outcomes", "decision_seconds", "batched", "apart", "measures"),
        *("paper_name", "paper_names", "seeds", "seed_outcomes", "each_seed", "best_found"),
        *("to_dict", "objective", "objective_lead", "objective_name", "share_of", "instances"),
        *("baseline", "remarks", "mecgym_version", "env", "overrides", "source", "split", "limit"),
        *("instances_sha256", "instances_digest", "code_sha256", "weights_sha256", "precomputed"),
        *("panel", "least", "most"),
        *("timesteps", "validation", "phase", "learning_rate", "training_return", "return"),
    )
)
"""The columns of every table, sweep or log, which no entry of an objective can replace."""

_compiled: set[tuple[type, type, str]] = set()  # The policies that this process has warmed up.


class Comparison(NamedTuple):
    """Policies that meet the same instances, and any objective that their answers are judged by."""

    policies: list[AnyPolicy]
    instances: Sequence[AnyInstance]
    objective: Objective | None = None


class _Task(NamedTuple):
    """The part of a comparison that goes to one worker.

    An objective is evaluated in the user's process, so with one the worker returns its results.
    """

    policies: list[AnyPolicy]
    instances: Sequence[AnyInstance]
    cached: Records
    returns_results: bool


def run_comparisons(
    comparisons: Sequence[Comparison], workers: Workers, progress: bool
) -> list[list[OutcomesOrRefusal]]:
    """For each comparison, each policy's outcomes.

    Those that ship are not computed, unless an objective needs the answers. Unless workers were
    asked for, the user's own policies stay in this process. They may have side effects, or be
    impossible to pickle.
    """
    found: dict[tuple[int, int], OutcomesOrRefusal] = {}
    for index, (policies, instances, objective) in enumerate(comparisons):
        for at, policy in enumerate(policies if objective is None else ()):
            if (outcomes := shipped_outcomes(policy, instances)) is not None:
                found[index, at] = outcomes

    def run(is_chosen: Callable[[AnyPolicy], bool], where: Workers) -> None:
        """Run the chosen policies that have no outcomes yet."""
        places = [
            [at for at, x in enumerate(one.policies) if (index, at) not in found and is_chosen(x)]
            for index, one in enumerate(comparisons)
        ]
        if not any(places):
            return
        parts = [
            one._replace(policies=[one.policies[at] for at in its])
            for one, its in zip(comparisons, places, strict=True)
        ]
        for index, outcomes in enumerate(_run_all(parts, where, progress)):
            found.update(zip(((index, at) for at in places[index]), outcomes, strict=True))

    if workers.automatic:
        run(_is_users, Workers(1))
    run(lambda _: True, workers)
    return [
        [found[index, at] for at in range(len(one.policies))]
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
        for done, (outcomes, results, fresh) in enumerate(workers.map_adaptively(_run_task, tasks)):
            store.write(fresh)
            index, first = owners[done]
            policies, _, objective = comparisons[index]
            for at, policy in enumerate(policies):
                if objective is not None and not isinstance(its := outcomes[at], str):
                    instances = _as_posed_to(policy, tasks[done].instances)
                    try:
                        outcomes[at] = with_objective(
                            its, objective, instances, results[at], policy.label, first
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


def _run_task(task: _Task) -> tuple[list[OutcomesOrRefusal], dict[int, list[Result]], Records]:
    policies, given, cached, returns_results = task
    fingerprints = [instance.fingerprint() for instance in given]
    outcomes: list[OutcomesOrRefusal] = []
    returned = {}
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
        if returns_results:
            returned[at] = results
    return outcomes, returned, fresh


def outcomes_of(instances: Sequence[AnyInstance], results: Sequence[Result]) -> Outcomes:
    """Audit each result, and make a record of it."""
    records = [_outcome(*pair) for pair in zip(instances, results, strict=True)]
    fields = [(name, type(value)) for name, value in records[0].items()]
    return np.array([tuple(record.values()) for record in records], fields)


def with_objective(
    outcomes: Outcomes,
    objective: Objective,
    instances: Sequence[AnyInstance],
    results: Sequence[Result],
    label: str,
    first_index: int = 0,
) -> Outcomes:
    """Add the field `objective`, and one for each entry of an objective that returns a mapping.

    An entry replaces a measure of the problem's that has its name. An answer that breaks a
    constraint is scored as all-local.
    """
    local: Any = problem_of(instances[0]).policies["local"]
    values = []
    for index, (instance, result) in enumerate(zip(instances, results, strict=True)):
        counted = Result(local(instance), 0.0) if outcomes["violated"][index] else result
        at = first_index + index
        values.append(objective.values(instance, counted.answer, counted.infos, at, label))
    columns = np.transpose(values)
    fields = dict(zip(entries_of(objective), columns, strict=False)) | {"objective": columns[0]}
    kept = drop_fields(outcomes, list(fields), usemask=False)
    return append_fields(kept, list(fields), list(fields.values()), usemask=False)


def entries_of(objective: Objective | None) -> tuple[str, ...]:
    """The fields that the entries of an objective's mapping have, once it has been called.

    The first is the cost. It is just called "objective" if its own name is taken.
    """
    if objective is None or not objective.keys:
        return ()
    cost, *others = objective.keys
    for key in others:
        stem = re.sub("_(low|high)(?=(_j|_s)?$)", "", key)  # Intervals have such columns.
        if stem in TAKEN_NAMES or (stem != key and stem in objective.keys):
            raise InputError(
                f"objective {objective.name} has an entry {key}, and mecgym's tables or logs have "
                "a column of that name; give the entry another"
            )
    return "objective" if cost in TAKEN_NAMES else cost, *others


def entries_on(example: AnyInstance, objective: Objective | None) -> tuple[str, ...]:
    """`entries_of`, after one call on the all-local answer. That shows most of its faults early."""
    if objective is not None:
        local: Any = problem_of(example).policies["local"]
        objective.values(example, local(example), (), 0, "local")
    return entries_of(objective)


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
        with contextlib.suppress(Exception):  # A run's wrappers need not work at that size.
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
