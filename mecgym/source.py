"""Where an env gets its instances: a scenario, a given set, or the user's own sampler."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .checks import check_keywords
from .errors import InputError
from .instance import Instance, check_instance
from .presets import PRESETS, scenario_of
from .scenario import SCENARIO_FIELDS, Scenario

Sampler = Callable[[np.random.Generator], Instance]
Instances = Instance | Sequence[Instance] | str | os.PathLike[str] | Sampler


class Source(NamedTuple):
    """An env's scenario, and what replaces the scenario's own draw, if anything does."""

    scenario: Scenario
    sampler: Sampler | None


def resolve_source(instances: Instances | None, fields: dict[str, Any]) -> Source:
    """Make sense of an env's arguments. Given instances decide the env's size."""
    check_keywords("env argument", fields, [*SCENARIO_FIELDS, "instances", "render_mode"])
    if instances is None:
        return Source(Scenario(**fields), None)
    sampler = instances if callable(instances) else _Choice(instance_set(instances))
    example = sampler(np.random.default_rng(0))
    check_instance(example)
    size = {"num_users": example.num_users, "num_subcarriers": example.num_subcarriers}
    scenario = Scenario(**fields | size)
    # An id's own fields arrive like overrides, so only those that no id explains can be refused.
    if all(scenario != scenario_of(env_id, **size) for env_id in PRESETS):
        raise InputError(
            "Scenario fields have no effect on given instances; change the instances instead"
        )
    return Source(scenario, sampler)


def instance_set(instances: Any) -> list[Instance]:
    """One instance, several, or a file of them, as a list of instances of one size."""
    if isinstance(instances, str | os.PathLike):
        from .files import load_instances

        instances = load_instances(instances)
    listed = list(instances) if isinstance(instances, Iterable) else [instances]
    for instance in listed:
        check_instance(instance)
    sizes = {instance.gain_to_noise.shape for instance in listed}
    if len(sizes) != 1:
        raise InputError(
            "instances must be one or more of the same (users, subcarriers), "
            f"got {sorted(sizes) or 'none'}"
        )
    return listed


@dataclasses.dataclass(frozen=True)
class _Choice:
    instances: list[Instance]

    def __call__(self, rng: np.random.Generator) -> Instance:
        return self.instances[rng.integers(len(self.instances))]
