"""Running contenders on instances: audited, cached, and split among workers."""

import contextlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import RefusedError, audit

from ..policy.result_cache import Records, ResultCache
from ..problem import problem_of
from ..record import Problem
from .answers import Answer
from .contenders import Contender
from .progress import progress_bar
from .workers import Workers

Outcomes = NDArray[Any] | str
"""A record for each instance, with the fields that `_judge` gives; or the reason for a refusal."""

_warm: set[tuple[str, str]] = set()


class Match(NamedTuple):
    """Contenders that meet the same instances."""

    contenders: list[Contender]
    instances: Sequence[Any]


def run_matches(
    matches: Sequence[Match], workers: Workers, cache: bool, progress: bool
) -> list[list[Outcomes]]:
    """For each match, each contender's outcomes."""
    store = ResultCache(cache)
    owners, tasks = [], []
    for index, (contenders, instances) in enumerate(matches):
        for chunk in in_tasks(instances):
            known = store.read(instance.fingerprint() for instance in chunk)
            owners.append(index)
            tasks.append((Match(contenders, chunk), known))
    parts: list[list[list[Outcomes]]] = [[] for _ in matches]
    with progress_bar("Scoring", len(tasks), progress) as update:
        for done, (outcomes, fresh) in enumerate(workers.map(_run_task, tasks)):
            store.write(fresh)
            parts[owners[done]].append(outcomes)
            update(done + 1)
    return [[_join(column) for column in zip(*part, strict=True)] for part in parts]


def in_tasks(instances: Sequence[Any]) -> list[Sequence[Any]]:
    """Runs of instances for the workers. They are the same for any number, and so are results."""
    size = problem_of(instances[0]).task_size(instances[0])
    return [instances[start : start + size] for start in range(0, len(instances), size)]


def _join(parts: Sequence[Outcomes]) -> Outcomes:
    reasons = [part for part in parts if isinstance(part, str)]
    return reasons[0] if reasons else np.concatenate(parts)


def _run_task(task: tuple[Match, Records]) -> tuple[list[Outcomes], Records]:
    (contenders, given), known = task
    problem, fingerprints = problem_of(given[0]), [one.fingerprint() for one in given]
    results: list[Outcomes] = []
    fresh: Records = {}
    for contender in contenders:
        recast = contender.named.policy.recast if contender.named else None
        instances = list(map(recast, given)) if recast else given
        keys = [(contender.cache_key or "", fingerprint) for fingerprint in fingerprints]
        answers = [_recall(problem, known.get(key)) for key in keys]
        missing = [index for index, answer in enumerate(answers) if answer is None]
        try:
            found = _ask(problem, contender, [instances[index] for index in missing])
        except RefusedError as refusal:
            results.append(str(refusal))
            continue
        for index, answer in zip(missing, found, strict=True):
            answers[index] = answer
            if contender.cache_key:
                fresh[keys[index]] = json.dumps([answer.allocation.to_dict(), *answer[1:]])
        judged = [_judge(problem, *pair) for pair in zip(instances, answers, strict=True)]
        fields = [(name, type(value)) for name, value in judged[0].items()]
        results.append(np.array([tuple(one.values()) for one in judged], fields))
    return results, fresh


def _recall(problem: Problem, record: str | None) -> Any:
    try:
        fields, *rest = json.loads(record or "")
        return Answer(problem.spec.answer_type(**fields), *rest)
    except (ValueError, TypeError):
        return None


def _ask(problem: Problem, contender: Contender, instances: list[Any]) -> list[Answer]:
    if not instances:
        return []
    if contender.named and (name := (problem.noun, contender.named.label)) not in _warm:
        with contextlib.suppress(RefusedError):  # Keeps compiling and loading out of the times.
            contender.answer([problem.warm_up(instances[0])])
        _warm.add(name)
    return contender.answer(instances)


def _judge(problem: Problem, instance: Any, answer: Answer) -> dict[str, Any]:
    """An answer that breaks a constraint counts for nothing."""
    report = audit(instance, answer.allocation)
    measures = problem.measure(instance, answer.allocation, report)
    return {
        "saving_j": report.saving_j if report.feasible else 0.0,
        "offloaded": int(report.offloaded.sum()) * report.feasible,
        "violated": not report.feasible,
        "masked": answer.masked,
        "seconds": answer.seconds,
        "bound_j": float(answer.bound_j or 0.0),
        "proven": bool(answer.proven),
        "searched": answer.bound_j is not None,
        "decisions": problem.decisions(instance),
    } | {name: float(value) if report.feasible else 0.0 for name, value in measures.items()}
