"""Which instances a table is scored on, and what its rivals may learn from."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mecgym import InputError, held_out, scenario_of
from mecgym.core.checks import unknown_name, whole_number
from mecgym.core.errors import note_unused
from mecgym.envs.registry import SPLITS, full_id, spec_of
from mecgym.envs.source import given_set
from mecgym.files.options import ENOUGH

from ..policy.problem import jobs_digest
from .splits import DEFAULT_HOLDOUT, Split, split_instances, stored_split


class Selection(NamedTuple):
    """Instances to score on.

    Attributes:
        title: Which they are.
        instances: The instances.
        defaults: Options for the policies that take them, such as `fit_on` and `num_rows`.
    """

    title: str
    instances: list[Any]
    defaults: dict[str, Any]


def is_env_id(source: Any) -> bool:
    """Whether this names an env, and no file."""
    return isinstance(source, str) and not Path(source).suffix


def defaults_for(env_id: str, fields: dict[str, Any]) -> dict[str, Any]:
    """The default options of policies, for instances that are drawn from this id."""
    scenario = scenario_of(env_id, **fields)
    shown = {name: getattr(scenario, name) for name in scenario.SHOWN}
    return {"fit_on": scenario, "env_id": full_id(env_id)} | shown


def from_id(env_id: str, count: int | None, split: str | None, fields: dict[str, Any]) -> Selection:
    """An id's test or validation set."""
    changes = "".join(f", {name}={value}" for name, value in fields.items())
    return Selection(
        f"{full_id(env_id)}{changes}, {split or 'test'} set",
        held_out(env_id, split or "test", count, **fields),
        defaults_for(env_id, fields),
    )


def draws_for(count: int | None, split: str | None) -> int:
    """How many instances to make of a file that leaves some to draw: for a split, `train`'s."""
    return ENOUGH if split else 1 if count is None else whole_number("count", count)


def from_given(
    source: Any, env_id: str | None, fields: dict[str, Any], draws: int = 1
) -> Selection:
    """All of the user's own instances. Nothing may be fitted on these."""
    title = os.fspath(source) if isinstance(source, str | os.PathLike) else "Given instances"
    instances = given_set(source, env_id, fields, draws)
    if not instances:
        raise InputError("at least 1 instance is needed, but there are 0")
    defaults = shown_for(instances[0], env_id, fields) | {"env_id": env_id and full_id(env_id)}
    return Selection(title, instances, defaults)


def shown_for(example: Any, env_id: str | None, fields: dict[str, Any]) -> dict[str, Any]:
    """The `SHOWN` fields of an env that plays given instances."""
    scenario = scenario_of(env_id or spec_of(example).default_id, **fields | example.sizes)
    return {name: getattr(scenario, name) for name in scenario.SHOWN}


def part_of(whole: Selection, split: str, holdout: float | None, runs: Iterable[Any]) -> Selection:
    """The part that `train` holds out of these instances. Rivals may be fitted on the rest.

    If one of `runs` was trained on them, its own split is used, whatever its holdout was.
    """
    if split not in SPLITS:
        raise InputError(unknown_name("split", split, SPLITS))
    made = (_as_divided(whole.instances, stored_split(run)) for run in runs)
    splits = [one for one in made if one is not None]
    if holdout is not None or not splits:
        splits.append(split_instances(whole.instances, holdout or DEFAULT_HOLDOUT))
    if any(other != splits[0] for other in splits):
        raise InputError(
            "the runs, or a run and holdout, divide these instances differently; score them apart"
        )
    defaults = whole.defaults | {"fit_on": splits[0].train}
    return Selection(f"{whole.title}, {split} split", getattr(splits[0], split), defaults)


def first(selection: Selection, count: int | None) -> Selection:
    """The first `count` instances."""
    there = len(selection.instances)
    if count is not None and whole_number("count", count) > there:
        raise InputError(f"count is {count}, but there are {there} instances")
    return selection._replace(instances=selection.instances[:count])


def unused_with_id(holdout: float | None, env_id: str | None) -> None:
    """Report the arguments that only a user's own instances need."""
    given = {"holdout": holdout, "env_id": env_id}
    note_unused([name for name in given if given[name] is not None], "on an env id's own set")


def _as_divided(instances: Sequence[Any], stored: Split | None) -> Split | None:
    """The instances in the parts and the order that a run gave them, if they are the run's."""
    distinct = list(dict.fromkeys(instances))
    places: list[Any] = _places_of(distinct, stored) if stored else [None]
    if None in places or len(distinct) != sum(map(len, stored or ())):
        return None
    placed = sorted(zip(places, distinct, strict=True), key=lambda pair: pair[0])
    return Split(*([one for place, one in placed if place[0] == part] for part in Split._fields))


def _places_of(instances: Sequence[Any], stored: Split) -> list[Any]:
    """Each one's part and index in a run's split. Other constants do not make it a new instance."""
    places = {}
    for part, members in reversed(stored._asdict().items()):
        for index, member in enumerate(members):
            places[member.fingerprint()] = places[jobs_digest(member)] = part, index
    return [places.get(one.fingerprint()) or places.get(jobs_digest(one)) for one in instances]
