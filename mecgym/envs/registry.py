"""The registered problems and ids, and the functions that serve any of them."""

import dataclasses
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator

from ..core.audit import Audit
from ..core.checks import check_keywords, unknown_name, whole_number
from ..core.errors import InputError
from ..core.limits import check_memory
from ..physics.scenario import BaseScenario
from .spec import AnyAnswer, AnyInstance, EnvId, EnvKind, ProblemSpec

SPLITS = ("test", "validation")
SPECS: list[ProblemSpec] = []
"""The problems, which `mecgym.registration` adds when the package is imported."""


def env_ids() -> dict[str, EnvId]:
    """Every registered id."""
    return {name: env_id for problem in SPECS for name, env_id in problem.ids.items()}


def full_id(env_id: str) -> str:
    """The registered id that `env_id` names; `Paper-v0` is short for `mecgym/Paper-v0`."""
    name = str(env_id).removeprefix("mecgym:")
    for candidate in (name, f"mecgym/{name}"):
        if candidate in env_ids():
            return candidate
    raise InputError(unknown_name("env", env_id, env_ids()))


def base_id(env_id: str) -> str:
    """The full id, or for a variant such as a per-job id the one whose streams it shares."""
    return env_ids()[full_id(env_id)].variant_of or full_id(env_id)


def kind_of(env_id: str) -> EnvKind:
    """Whether an id is native, ranked or per-job."""
    return env_ids()[full_id(env_id)].kind


def variants_of(env_id: str) -> list[str]:
    """All ids that share this one's streams, itself included."""
    return [name for name in env_ids() if base_id(name) == base_id(env_id)]


def spec_of(subject: object) -> ProblemSpec:
    """The problem of an env id or of an instance."""
    if isinstance(subject, str):
        return next(problem for problem in SPECS if full_id(subject) in problem.ids)
    for problem in SPECS:
        if isinstance(subject, problem.instance_type):
            return problem
    kinds = " or ".join(f"mecgym.{problem.instance_type.__name__}" for problem in SPECS)
    raise InputError(f"instance must be a {kinds}, got {type(subject).__name__}")


def check_fields(problem: ProblemSpec, names: Iterable[str], kind: str = "field") -> None:
    """Raise for a name that this problem's scenario lacks, and say if another problem has it."""
    own = problem.scenario_type.field_names()
    for name in names:
        others = [other for other in SPECS if name in other.scenario_type.field_names()]
        if others and name not in own:
            cause = problem.scenario_type.REFUSED.get(name)
            raise InputError(
                f"{name} belongs to the {others[0].name} problem, as in {others[0].default_id}, "
                f"and this is the {problem.name} problem" + (f", where {cause}" if cause else "")
            )
        check_keywords(f"{problem.scenario_type.__name__} {kind}", [name], own)


def scenario_of(env_id: str, **fields: Any) -> BaseScenario:
    """An id's `Scenario` or `OnlineScenario`, with any of its fields overridden."""
    problem = spec_of(str(env_id))
    check_fields(problem, fields)
    return dataclasses.replace(problem.ids[full_id(env_id)].scenario, **fields)


def check_split(split: str) -> None:
    """Refuse a name that is not one of `SPLITS`."""
    if split not in SPLITS:
        raise InputError(unknown_name("split", split, SPLITS))


def held_out(
    env_id: str, split: str = "test", count: int | None = None, **fields: Any
) -> list[AnyInstance]:
    """The first `count` instances or streams of an id's test or validation set.

    Each set has its own random numbers, which differ from those of every whole-number seed.
    Overriding scenario `fields` keeps the random numbers, so that such sets are paired.

    Args:
        env_id: An env id.
        split: "test" to publish a score, "validation" to choose between models.
        count: How many; by default the size of the id's test set.
        **fields: Scenario fields to override.
    """
    check_split(split)
    env_id = base_id(env_id)
    scenario = scenario_of(env_id, **fields)
    count = env_ids()[env_id].test_size if count is None else whole_number("count", count)
    check_memory(f"{count:,} instances", count * scenario.instance_bytes)
    rng = held_out_numbers(env_id, split)
    return [scenario.sample(rng) for _ in range(count)]


def held_out_numbers(source: str, purpose: str) -> np.random.Generator:
    """Fixed random numbers for one set of instances, which no whole-number seed leads to."""
    stream = (zlib.crc32(source.encode()), zlib.crc32(purpose.encode()))
    return np.random.default_rng(np.random.SeedSequence(160806128, spawn_key=stream))


def audit(instance: AnyInstance, allocation: AnyAnswer) -> Audit:
    """Work out the energy and times of an answer, and list the constraints that it breaks.

    Takes an `Instance` with an `Allocation`, or a `Stream` with a `Schedule`, and returns an
    `Audit`. It is plain NumPy, and shares no code with the envs and the solvers.
    """
    problem = spec_of(instance)
    if not isinstance(allocation, problem.answer_type):
        raise InputError(
            f"audit takes a mecgym.{problem.answer_type.__name__} with a "
            f"mecgym.{problem.instance_type.__name__}, got {type(allocation).__name__}"
        )
    return problem.audit(instance, allocation)


def env_class(env_id: str, vector: bool = False) -> Any:
    """The class of an id's single env, or of its native vector env."""
    entry = env_ids()[full_id(env_id)]
    return load_env_creator(entry.vector_entry_point if vector else entry.entry_point)


def id_of(env: Any) -> str:
    """The id that a single env was made from, or else the first whose env is of its class."""
    native = env.unwrapped
    if native.spec is not None and native.spec.id in env_ids():
        return native.spec.id
    by_class = {env_class(name): name for name in reversed(native.problem.ids)}
    return next(by_class[kind] for kind in type(native).__mro__ if kind in by_class)
