"""Dividing a user's instances into a training, a validation and a test set."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from mecgym import InputError
from mecgym.envs.spec import AnyInstance

from .problem import jobs_digest

DEFAULT_HOLDOUT = 0.2

_Place = tuple[str, int]  # The part of a split that an instance is in, and its index there.


class Split(NamedTuple):
    """A user's instances, divided so that none is in two parts."""

    train: list[AnyInstance]
    validation: list[AnyInstance]
    test: list[AnyInstance]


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
    # Sorting by a hash shuffles them, in a way that no library's new version can change.
    distinct.sort(key=lambda one: one.fingerprint())
    return Split(distinct[2 * held :], distinct[:held], distinct[held : 2 * held])


def common_split(
    instances: Sequence[AnyInstance], holdout: float | None, stored: Iterable[Split]
) -> Split:
    """The split on which `holdout`, and the stored splits of these instances, agree."""
    splits = list(filter(None, (_as_divided(instances, one) for one in stored)))
    if holdout is not None or not splits:
        splits.append(split_instances(instances, holdout or DEFAULT_HOLDOUT))
    if any(other != splits[0] for other in splits):
        raise InputError(
            "the runs, or a run and holdout, divide these instances differently; score them apart"
        )
    return splits[0]


def _as_divided(instances: Sequence[AnyInstance], stored: Split) -> Split | None:
    """The instances in the parts and the order that a run gave them, if they are the run's."""
    distinct = list(dict.fromkeys(instances))
    places = _places_of(distinct, stored)
    if places is None or len(distinct) != sum(map(len, stored)):
        return None
    placed = sorted(zip(places, distinct, strict=True), key=lambda pair: pair[0])
    return Split(*([one for place, one in placed if place[0] == part] for part in Split._fields))


def _places_of(instances: Sequence[AnyInstance], stored: Split) -> list[_Place] | None:
    """Each instance's place in a run's split, or None if any of them is not in it.

    An instance with the same jobs and other constants counts as the same one.
    """
    places: dict[str | int, _Place] = {}
    for part, members in reversed(stored._asdict().items()):
        for index, member in enumerate(members):
            places[member.fingerprint()] = places[jobs_digest(member)] = part, index
    found = [places.get(one.fingerprint()) or places.get(jobs_digest(one)) for one in instances]
    return None if None in found else list(filter(None, found))
