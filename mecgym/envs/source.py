"""Where an env gets its instances: a scenario, a given set, or the user's own sampler."""

import dataclasses
import os
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from .registry import check_fields, scenario_of, spec_of
from .sets import changed, changes_to, checked_set
from .spec import ProblemSpec

Sampler = Callable[[np.random.Generator], Any]
Instances = Any
"""An instance, a list of them, a file's path, a DataFrame or mapping of columns, or a `Sampler`."""


FileReader = Callable[[Any, str | None, dict[str, Any], int], list[Any]]
"""From a path, an env id, its overrides and a number of draws to the file's instances."""

_read_file: FileReader


def use_file_reader(reader: FileReader) -> None:
    """Say how files are read. The readers know both problems, so they cannot be imported here."""
    global _read_file
    _read_file = reader


class Source(NamedTuple):
    """An env's scenario, and what replaces the scenario's own draw, if anything does."""

    scenario: Any
    sampler: Sampler | None


def resolve_source(
    problem: ProblemSpec, preset: str | None, instances: Instances | None, fields: dict[str, Any]
) -> Source:
    """Make sense of an env's arguments. Given instances decide the env's size."""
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
    instances: Any, env_id: str | None, fields: dict[str, Any], draws: int = 1
) -> list[Any]:
    """The instances of a list or a file. The id fills in what a file lacks, and overrides apply."""
    if isinstance(instances, str | os.PathLike) or hasattr(instances, "items"):
        return _read_file(instances, env_id, fields, draws)
    listed = checked_set(instances, spec_of(env_id) if env_id else None, one_size=False)
    if not listed:
        return listed
    env_id = env_id or spec_of(listed[0]).default_id
    return changed(listed, changes_to(listed[0], env_id, fields))


@dataclasses.dataclass(frozen=True)
class _Choice:
    instances: Sequence[Any]

    @property
    def example(self) -> Any:
        return self.instances[0]

    def __call__(self, rng: np.random.Generator) -> Any:
        return self.instances[int(rng.integers(len(self.instances)))]

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Choice":
        return self


class _OwnSampler:
    """A user's sampler, which must be asked once for the env's size.

    If it has a memory, as one that goes through a list has, what it gave then is played first. If
    it depends only on the generator, nothing was used up, and the env's seed decides every draw.
    """

    def __init__(self, sampler: Sampler, problem: ProblemSpec) -> None:
        self._sampler, rng = sampler, np.random.default_rng(0)
        (self.example,) = checked_set([sampler(rng)], problem)
        self.changes: dict[str, Any] = {}
        self._waiting = deque([self.example])
        if rng.bit_generator.state != np.random.default_rng(0).bit_generator.state:
            again = sampler(np.random.default_rng(0))
            self._waiting = deque([] if again == self.example else [self.example, again])

    def __call__(self, rng: np.random.Generator) -> Any:
        instance = self._waiting.popleft() if self._waiting else self._sampler(rng)
        return changed(checked_set([instance]), self.changes)[0]
