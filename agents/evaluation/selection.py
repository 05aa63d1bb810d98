"""Which instances a table is scored on, and what its rivals may learn from."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mecgym import InputError, held_out, scenario_of
from mecgym.core.atomic import PathLike
from mecgym.core.checks import unknown_name, whole_number
from mecgym.core.errors import note, note_unused
from mecgym.core.limits import check_memory
from mecgym.envs.registry import SPLITS, env_ids, full_id, spec_of
from mecgym.envs.source import Sampler, generated, given_set
from mecgym.envs.spec import AnyInstance
from mecgym.files.read_options import ENOUGH

from ..policy.imports import find_function, name_of, names_a_function, short_name
from ..policy.problem import AnyProblem, jobs_digest, problem_of
from .splits import DEFAULT_HOLDOUT, Split, split_instances, stored_split

Overrides = dict[str, Any]
"""Values of scenario fields, by name, that replace those of an env id."""
_Place = tuple[str, int]  # The part of a split that an instance is in, and its index there.


class Selection(NamedTuple):
    """Instances to score on.

    Attributes:
        title: Which they are.
        instances: The instances.
        defaults: Options for the policies that take them, such as `fit_on` and `num_rows`.
        origin: What is needed to get these instances again, as plain data.
    """

    title: str
    instances: list[AnyInstance]
    defaults: dict[str, Any]
    origin: Mapping[str, object] = {}

    @property
    def problem(self) -> AnyProblem:
        """The instances' problem, under the power rule that they are scored by."""
        return problem_of(self.instances[0]).under(bool(self.defaults.get("fixed_power")))


def is_env_id(source: object) -> bool:
    """Whether this names an env, and no file."""
    if not isinstance(source, str) or is_generator(source):
        return False
    return not Path(source).suffix and not Path(source).is_file()


def is_generator(source: object) -> bool:
    """Whether this is a function from a NumPy generator to an instance, or names one."""
    return callable(source) or names_a_function(source)


def generator_of(source: object) -> Sampler:
    """The function itself, or the one that `module:function` names."""
    return source if callable(source) else find_function(str(source), "generator", ("rng",))


def defaults_for(env_id: str, fields: Overrides) -> dict[str, Any]:
    """The default options of policies, for instances that are drawn from this id."""
    scenario = scenario_of(env_id, **fields)
    shown = {name: getattr(scenario, name) for name in scenario.SHOWN}
    return {"fit_on": scenario, "env_id": full_id(env_id)} | shown


def from_id(env_id: str, count: int | None, split: str | None, fields: Overrides) -> Selection:
    """An id's test or validation set."""
    changes = "".join(f", {name}={value}" for name, value in fields.items())
    return Selection(
        f"{full_id(env_id)}{changes}, {split or 'test'} set",
        held_out(env_id, split or "test", count, **fields),
        defaults_for(env_id, fields),
        origin_of(env_id, fields, split or "test"),
    )


def from_generator(
    source: object, env_id: str | None, count: int | None, split: str | None, fields: Overrides
) -> Selection:
    """A generator's test or validation set, which is the same in every call.

    The rules are fitted on other draws of it. By default there are as many instances as in the
    test set of the id.
    """
    split = split or "test"
    if split not in SPLITS:
        raise InputError(unknown_name("split", split, SPLITS))
    generator = generator_of(source)
    name = short_name(name_of(source if callable(source) else str(source)))
    draws = generated(generator, split, env_id, fields)
    example = next(draws)
    its_id = full_id(env_id or spec_of(example).default_id)
    count = env_ids()[its_id].test_size if count is None else whole_number("count", count)
    check_memory(f"{count:,} instances", 2 * count * example.gain_to_noise.nbytes)
    instances = [example, *itertools.islice(draws, count - 1)]
    if next(generated(generator, split, env_id, fields)) != example:
        note(
            f"Generator {name} gives other instances from the same random numbers, so this table "
            "cannot be repeated; draw only from the rng that it gets."
        )
    elif count > 1 and all(instance == example for instance in instances):
        note(f"Generator {name} gives the same instance each time; draw from the rng that it gets.")
    if unset := [field for field in _left_at_defaults(example, its_id) if field not in fields]:
        note(
            f"Generator {name} leaves {', '.join(unset)} at the paper's values, and not at "
            f"those of {its_id}. For those, pass **scenario_of(id).constants() to each instance."
        )
    fit_on = problem_of(example).enough_to_fit_on(generated(generator, "fit", env_id, fields))
    defaults = shown_for(example, env_id, fields) | {"env_id": its_id, "fit_on": fit_on}
    title = f"{_with_rule(name, fields)}, {split} set"
    return Selection(title, instances, defaults, origin_of(its_id, fields, split, name))


def _with_rule(title: str, fields: Overrides) -> str:
    """The title of a user's instances, which names the paper's power rule if that holds."""
    return f"{title}, fixed_power=True" if fields.get("fixed_power") else title


def _left_at_defaults(instance: AnyInstance, env_id: str) -> list[str]:
    """The constants that have their class's default in this instance, and another in the id."""
    return [
        name
        for name, of_id in scenario_of(env_id).constants().items()
        if np.all(getattr(instance, name) == getattr(type(instance), name))
        and np.any(np.not_equal(of_id, getattr(type(instance), name)))
    ]


def origin_of(
    env_id: str | None, fields: Overrides, split: str | None, source: str | None = None
) -> dict[str, object]:
    """A selection's `origin`. `source` is the user's file or generator."""
    return {
        "env": env_id and full_id(env_id),
        "overrides": {name: np.asarray(value).tolist() for name, value in fields.items()},
        "source": source,
        "split": split,
    }


def draws_for(count: int | None, split: str | None) -> int:
    """How many instances to make of a file that leaves some of its values to be drawn.

    A split needs as many as `train` makes, so that both divide the same set.
    """
    if split:
        return ENOUGH
    return 1 if count is None else whole_number("count", count)


def from_given(source: Any, env_id: str | None, fields: Overrides, draws: int = 1) -> Selection:
    """All of the user's own instances. Nothing may be fitted on these."""
    title = os.fspath(source) if isinstance(source, str | os.PathLike) else "Given instances"
    instances = given_set(source, env_id, fields, draws)
    if not instances:
        raise InputError("at least 1 instance is needed, but there are 0")
    defaults = shown_for(instances[0], env_id, fields) | {"env_id": env_id and full_id(env_id)}
    origin = origin_of(env_id, fields, None, title)
    return Selection(_with_rule(title, fields), instances, defaults, origin)


def shown_for(example: AnyInstance, env_id: str | None, fields: Overrides) -> dict[str, Any]:
    """The `SHOWN` fields of an env that plays given instances."""
    scenario = scenario_of(env_id or spec_of(example).default_id, **fields | example.sizes)
    return {name: getattr(scenario, name) for name in scenario.SHOWN}


def part_of(
    whole: Selection, split: str, holdout: float | None, runs: Iterable[PathLike]
) -> Selection:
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
    origin = {**whole.origin, "split": split}
    return Selection(f"{whole.title}, {split} split", getattr(splits[0], split), defaults, origin)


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


def _as_divided(instances: Sequence[AnyInstance], stored: Split | None) -> Split | None:
    """The instances in the parts and the order that a run gave them, if they are the run's."""
    if stored is None:
        return None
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
