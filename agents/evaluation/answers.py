"""Asking a solver, and timing it."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mecgym import InputError
from mecgym.envs.registry import spec_of

from ..record import Certificate


class Answer(NamedTuple):
    """One policy's answer to one instance.

    Attributes:
        allocation: The allocation or schedule.
        seconds: The time that it took, or its part of a batch's time.
        masked: Whether a masked action was played.
        bound_j: The bound that the solver proved, if any.
        proven: Whether the solver proved it optimal.
    """

    allocation: Any
    seconds: float
    masked: bool = False
    bound_j: float | None = None
    proven: bool = False


def one_by_one(label: str, solver: Callable[[Any], Any], instances: Sequence[Any]) -> list[Answer]:
    """The answers of a solver that returns an answer or a `Certificate`."""
    answers = []
    for instance in instances:
        result, seconds = _timed(solver, instance)
        wanted = spec_of(instance).answer_type
        if isinstance(result, Certificate):
            answers.append(Answer(result[0], seconds, False, result.bound_j, result.finished))
        elif isinstance(result, wanted):
            answers.append(Answer(result, seconds))
        else:
            article = "an" if wanted.__name__[0] in "AEIOU" else "a"
            raise InputError(
                f"solver {label!r} must return {article} {wanted.__name__}, "
                f"got {type(result).__name__}"
            )
    return answers


def in_a_batch(solver: Callable[[Any], list[Any]], instances: Sequence[Any]) -> list[Answer]:
    """The answers of a solver that takes a list of instances of one size."""
    by_size: dict[Any, list[int]] = {}
    for index, instance in enumerate(instances):
        by_size.setdefault(tuple(instance.sizes.values()), []).append(index)
    answers: dict[int, Answer] = {}
    for indices in by_size.values():
        found, seconds = _timed(solver, [instances[index] for index in indices])
        answers |= {
            i: Answer(one, seconds / len(found)) for i, one in zip(indices, found, strict=True)
        }
    return [answers[index] for index in range(len(instances))]


def by_playing(play: Callable[[Any], tuple[Any, bool]], instances: Sequence[Any]) -> list[Answer]:
    """The answers of what plays an episode, and says whether it played a masked action."""
    played = (_timed(play, instance) for instance in instances)
    return [Answer(allocation, seconds, masked) for (allocation, masked), seconds in played]


def _timed(function: Callable[[Any], Any], argument: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return function(argument), time.perf_counter() - started
