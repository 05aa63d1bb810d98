"""Instances that a user gives: checking them, and applying overrides to them."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from ..core.errors import InputError, note_unused
from .registry import scenario_of, spec_of
from .spec import ProblemSpec


def checked_set(
    instances: Any, problem: ProblemSpec | None = None, one_size: bool = True
) -> list[Any]:
    """One instance or several, as a list. All must be of one problem, which may be given."""
    listed = list(instances) if isinstance(instances, Iterable) else [instances]
    for instance in listed:
        found = spec_of(None if isinstance(instance, str) else instance)
        problem = problem or found
        if found is not problem:
            raise InputError(
                f"a {found.instance_type.__name__} is of the {found.name} problem, as in "
                f"{found.default_id}; here a {problem.instance_type.__name__} is needed"
            )
    sizes = {tuple(instance.sizes.items()) for instance in listed}
    if one_size and len(sizes) != 1:
        found_sizes = " and ".join(str(dict(size)) for size in sorted(sizes)[:3])
        raise InputError(
            f"instances must be one or more of the same size, got {found_sizes or 'none'}"
        )
    return listed


def changes_to(example: Any, env_id: str, fields: dict[str, Any]) -> dict[str, Any]:
    """The overrides that apply to given instances: their constants, such as `cloudlet_hz`.

    A field that only steers the draw is refused, or noted where it repeats the id's value.
    """
    scenario, usual = scenario_of(env_id, **fields | example.sizes), scenario_of(env_id)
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


def fields_behind(changes: dict[str, Any]) -> list[str]:
    """The scenario fields that state these constants. The phones' speed is stated as a range."""
    return [*changes, *("min_phone_hz", "max_phone_hz") * ("phone_hz" in changes)]


def changed(instances: list[Any], changes: dict[str, Any]) -> list[Any]:
    """The instances with these constants replaced."""
    return [dataclasses.replace(one, **changes) for one in instances] if changes else instances
