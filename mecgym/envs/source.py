"""Where an env gets its instances: a scenario, a given set, or the user's own generator."""

import dataclasses
import functools
import importlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.atomic import PathLike
from ..core.checks import with_article
from ..core.errors import InputError, note_unused
from ..core.frozen import Fields
from .registry import check_fields, held_out_numbers, scenario_of, spec_of
from .spec import AnyInstance, InstanceT, ProblemSpec


class Table(Protocol):
    """A pandas DataFrame, or a mapping from titles to columns."""

    def items(self) -> Iterable[tuple[object, object]]: ...


Sampler = Callable[[np.random.Generator], AnyInstance]
"""A user's generator of instances."""
GivenInstances = AnyInstance | Iterable[AnyInstance] | PathLike | Table
"""An instance, a list of them, a file's path, or a table."""
Instances = GivenInstances | Sampler
"""What an env takes as its argument `instances`."""


class Source(NamedTuple):
    """An env's scenario, and any sampler that replaces the scenario's own draw.

    Both are of the types of the env's problem, which is checked only at run time.
    """

    scenario: Any
    sampler: Callable[[np.random.Generator], Any] | None


def resolve_source(
    problem: ProblemSpec, preset: str | None, instances: Instances | None, fields: Fields
) -> Source:
    """The source that an env's arguments describe. Given instances decide the env's size."""
    env_id = preset or problem.default_id
    if spec_of(env_id) is not problem:
        raise InputError(f"preset {env_id} is not an id of the {problem.name} problem")
    check_fields(problem, fields, "field or env argument")
    if instances is None:
        return Source(scenario_of(env_id, **fields), None)
    sampler: _OwnSampler | _Choice
    if callable(instances):
        sampler = _OwnSampler(instances, problem)
        sampler.changes = changes_to(sampler.example, env_id, fields)
    else:
        sampler = _Choice(tuple(checked_set(given_set(instances, env_id, fields), problem)))
    return Source(scenario_of(env_id, **fields | sampler.example.sizes), sampler)


def given_set(
    instances: GivenInstances, env_id: str | None, fields: Fields, draws: int = 1
) -> list[AnyInstance]:
    """The instances of a list or a file. The id fills in what a file lacks, and overrides apply."""
    if isinstance(instances, str | os.PathLike) or hasattr(instances, "items"):
        # The readers know both problems and load slowly, so they are found by name when needed.
        files = importlib.import_module("mecgym.files")
        return files.load_instances(instances, files.ReadOptions(env_id, fields, draws=draws))
    listed = checked_set(instances, spec_of(env_id) if env_id else None, one_size=False)
    if not listed:
        return listed
    env_id = env_id or spec_of(listed[0]).default_id
    return changed(listed, changes_to(listed[0], env_id, fields))


def generated(
    sampler: Sampler, purpose: str | np.random.Generator, env_id: str | None, fields: Fields
) -> Iterator[AnyInstance]:
    """An endless series of instances from a user's generator, with their constants overridden.

    Args:
        sampler: The generator.
        purpose: Each text, such as "test", has its own fixed random numbers, which differ from
            those of every seed. A NumPy generator is used as it is.
        env_id: The id whose problem the instances must be of, if that is known.
        fields: The overrides.
    """
    rng = held_out_numbers("generator", purpose) if isinstance(purpose, str) else purpose
    changes = None
    while True:
        instance = sampler(rng)
        try:
            problem = spec_of(env_id) if env_id else None
            checked_set([instance], problem)
        except InputError as error:
            name = _name_of(sampler)
            raise InputError(f"generator {name} must return one instance: {error}") from None
        if changes is None:
            changes = changes_to(instance, env_id or spec_of(instance).default_id, fields)
        yield changed([instance], changes)[0]


def _name_of(sampler: Sampler) -> str:
    function = sampler.func if isinstance(sampler, functools.partial) else sampler
    return getattr(function, "__name__", type(function).__name__)


def checked_set(
    instances: InstanceT | Iterable[InstanceT],
    problem: ProblemSpec | None = None,
    one_size: bool = True,
) -> list[InstanceT]:
    """One instance or several, as a list. All must be of one problem, which may be given."""
    listed = list(instances) if isinstance(instances, Iterable) else [instances]
    for instance in listed:
        found = spec_of(None if isinstance(instance, str) else instance)
        problem = problem or found
        if found is not problem:
            raise InputError(
                f"{with_article(found.instance_type)} is of the {found.name} problem, as in "
                f"{found.default_id}; here {with_article(problem.instance_type)} is needed"
            )
    sizes = {tuple(instance.sizes.items()) for instance in listed}
    if one_size and len(sizes) != 1:
        found_sizes = " and ".join(str(dict(size)) for size in sorted(sizes)[:3])
        raise InputError(
            f"instances must be one or more of the same size, got {found_sizes or 'none'}"
        )
    return listed


def changes_to(example: AnyInstance, env_id: str, fields: Fields) -> Fields:
    """The overrides that apply to given instances: their constants, such as `cloudlet_hz`.

    A field that affects only the random draw is refused. If it merely repeats the id's value, or
    is a size, there is a note instead.
    """
    scenario = scenario_of(env_id, **fields | example.sizes)
    usual = scenario_of(env_id)
    changes = scenario.overrides(fields)
    for name, value in fields.items():
        if (
            name in fields_behind(changes)
            or name in usual.SHOWN
            or value == example.sizes.get(name)
        ):
            continue
        if name not in usual.SIZES and value != getattr(usual, name):
            raise InputError(
                f"{name} has no effect on given instances; these have: "
                + ", ".join(one for one in example.CONSTANTS if one in usual.field_names())
            )
        note_unused([name], "on given instances")
    return changes


def fields_behind(changes: Fields) -> list[str]:
    """The scenario fields that state these constants. The phones' speed is stated as a range."""
    if "phone_hz" in changes:
        return [*changes, "min_phone_hz", "max_phone_hz"]
    return list(changes)


def changed(instances: list[InstanceT], changes: Fields) -> list[InstanceT]:
    """The instances with these constants replaced."""
    return [dataclasses.replace(one, **changes) for one in instances] if changes else instances


@dataclasses.dataclass(frozen=True)
class _Choice:
    """A sampler that picks uniformly from a given set."""

    instances: Sequence[AnyInstance]

    @property
    def example(self) -> AnyInstance:
        return self.instances[0]

    def __call__(self, rng: np.random.Generator) -> AnyInstance:
        return self.instances[int(rng.integers(len(self.instances)))]

    def __deepcopy__(self, memo: dict[int, object]) -> "_Choice":
        return self


class _OwnSampler:
    """A user's sampler, which is called once in advance to learn the env's size.

    If the sampler has state, as one that goes through a list has, the instances that it gave in
    advance are played first. If it depends only on the NumPy generator, they are discarded, and the
    env's seed decides every draw.
    """

    def __init__(self, sampler: Sampler, problem: ProblemSpec) -> None:
        self._sampler = sampler
        rng = np.random.default_rng(0)
        (self.example,) = checked_set([sampler(rng)], problem)
        self.changes: Fields = {}
        self._waiting = deque([self.example])
        if rng.bit_generator.state != np.random.default_rng(0).bit_generator.state:
            again = sampler(np.random.default_rng(0))
            self._waiting = deque([] if again == self.example else [self.example, again])

    def __call__(self, rng: np.random.Generator) -> AnyInstance:
        instance = self._waiting.popleft() if self._waiting else self._sampler(rng)
        (instance,) = checked_set([instance])
        if instance.sizes != self.example.sizes:
            raise InputError(
                f"generator {_name_of(self._sampler)} drew an instance of {instance.sizes}, after "
                f"one of {self.example.sizes}; an env has one size"
            )
        return changed([instance], self.changes)[0]
