"""Running entrants on instances: timed, audited, cached, and split among workers."""

import contextlib
import dataclasses
import json
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import Allocation, InputError, Instance, RefusedError, audit

from ..progress import progress_bar
from ..reference.optimal import Certificate
from ..workers import Workers
from .entrants import Entrant
from .result_cache import ResultCache

OUTCOME = np.dtype(
    [
        ("saving_j", float),  # audited; 0 for an allocation that breaks a constraint
        ("offloaded", int),
        ("violated", bool),
        ("masked", bool),  # the policy ended its episode with a masked action
        ("seconds", float),
        ("bound_j", float),  # NaN unless the solver proves one
        ("proven", bool),
    ]
)
Outcomes = NDArray[Any] | str
"""An OUTCOME for each instance, or the reason why the entrant refused."""
Records = dict[tuple[str, str], str]

_PAIRS_PER_TASK = 2000  # Tasks do not depend on the number of workers, and so neither do results.
_warm: set[str] = set()


class Match(NamedTuple):
    """Entrants that meet the same instances."""

    entrants: list[Entrant]
    instances: Sequence[Instance]


def run_matches(
    matches: Sequence[Match], workers: Workers, cache: bool, progress: bool
) -> list[list[Outcomes]]:
    """For each match, each entrant's outcomes."""
    store = ResultCache(cache)
    owners, tasks = [], []
    for index, (entrants, instances) in enumerate(matches):
        for chunk in split(instances):
            known = store.read(instance.fingerprint() for instance in chunk)
            owners.append(index)
            tasks.append((Match(entrants, chunk), known))
    parts: list[list[list[Outcomes]]] = [[] for _ in matches]
    with progress_bar("Scoring", len(tasks), progress) as update:
        for done, (outcomes, fresh) in enumerate(workers.map(_run_task, tasks)):
            store.write(fresh)
            parts[owners[done]].append(outcomes)
            update(done + 1)
    return [[_join(column) for column in zip(*part, strict=True)] for part in parts]


def split(instances: Sequence[Instance]) -> list[Sequence[Instance]]:
    """Runs of instances that are each worth sending to a worker."""
    size = max(1, min(50, _PAIRS_PER_TASK // instances[0].gain_to_noise.size))
    return [instances[start : start + size] for start in range(0, len(instances), size)]


def _join(parts: Sequence[Outcomes]) -> Outcomes:
    reasons = [part for part in parts if isinstance(part, str)]
    return reasons[0] if reasons else np.concatenate(parts)


def _run_task(task: tuple[Match, Records]) -> tuple[list[Outcomes], Records]:
    (entrants, instances), known = task
    fingerprints = [instance.fingerprint() for instance in instances]
    results: list[Outcomes] = []
    fresh: Records = {}
    for entrant in entrants:
        outcomes = np.zeros(len(instances), OUTCOME)
        try:
            for index, instance in enumerate(instances):
                if entrant.ignores_cpu_limit:
                    instance = dataclasses.replace(instance, cloudlet_hz=math.inf)
                key = (entrant.cache_key or "", fingerprints[index])
                answer = _recall(known.get(key))
                if answer is None:
                    answer = _ask(entrant, instance)
                    if entrant.cache_key:
                        fresh[key] = json.dumps([answer[0].to_dict(), *answer[1:]])
                outcomes[index] = _judge(instance, *answer)
            results.append(outcomes)
        except RefusedError as refusal:
            results.append(str(refusal))
    return results, fresh


def _recall(record: str | None) -> tuple[Any, ...] | None:
    try:
        fields, masked, seconds, bound_j, proven = json.loads(record or "")
        return Allocation(**fields), masked, seconds, bound_j, proven
    except (ValueError, TypeError):
        return None


def _ask(entrant: Entrant, instance: Instance) -> tuple[Any, ...]:
    _warm_up(entrant, instance)
    started = time.perf_counter()
    answer = entrant.solver(instance)
    seconds = time.perf_counter() - started
    if isinstance(answer, Certificate):
        return answer.allocation, False, seconds, answer.bound_j, answer.finished
    if not isinstance(answer, Allocation):
        raise InputError(
            f"solver {entrant.label!r} must return an Allocation, got {type(answer).__name__}"
        )
    return answer, getattr(entrant.solver, "played_masked_action", False), seconds, math.nan, False


def _warm_up(entrant: Entrant, instance: Instance) -> None:
    """Keep compiling and loading out of the times of our own policies."""
    name = entrant.cache_key or type(entrant.solver).__name__
    if name not in _warm and (entrant.cache_key or hasattr(entrant.solver, "network")):
        with contextlib.suppress(RefusedError):
            entrant.solver(Instance([[9.0, 8.0]], [1e3], [0.1], instance.cloudlet_hz))
        _warm.add(name)


def _judge(instance: Instance, allocation: Allocation, *rest: Any) -> tuple[Any, ...]:
    report = audit(instance, allocation)
    if not report.feasible:
        return 0.0, 0, True, *rest
    return report.saving_j, int(report.offloaded.sum()), False, *rest
