"""Dividing a user's instances into those to train, to validate and to test on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mecgym import InputError

DEFAULT_HOLDOUT = 0.2


class Split(NamedTuple):
    """A user's instances, divided so that none is in two parts."""

    train: list[Any]
    validation: list[Any]
    test: list[Any]


def split_instances(instances: Sequence[Any], holdout: float) -> Split:
    """Divide a set. The split does not depend on the run's seed, so seeds share their test set.

    The pieces of a trace are divided by time: training first, and testing last.
    """
    distinct = list(dict.fromkeys(instances))
    held = max(1, round(len(distinct) * holdout / 2))
    if len(distinct) <= 2 * held:
        raise InputError(
            f"{len(distinct)} different instances are too few for holdout={holdout:g}: at least "
            "one each is needed to train, to validate and to test on"
        )
    if all(one.recorded_at_s is not None for one in distinct):
        distinct.sort(key=lambda one: one.recorded_at_s)
        return Split(distinct[: -2 * held], distinct[-2 * held : -held], distinct[-held:])
    distinct.sort(key=lambda one: one.fingerprint())  # A shuffle that no library can change.
    return Split(distinct[2 * held :], distinct[:held], distinct[held : 2 * held])
