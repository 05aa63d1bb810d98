"""Each problem's types and env ids, and the functions that serve any of them."""

import dataclasses
import importlib
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from .core.checks import check_keywords, unknown_name, whole_number
from .core.errors import InputError
from .core.limits import check_memory
from .online.audit import audit_schedule
from .online.presets import PRESETS as ONLINE_PRESETS
from .online.scenario import OnlineScenario
from .online.schedule import Schedule
from .online.stream import Stream
from .snapshot.allocation import Allocation
from .snapshot.audit import audit_allocation
from .snapshot.instance import Instance
from .snapshot.presets import PRESETS as SNAPSHOT_PRESETS
from .snapshot.scenario import Scenario

SPLITS = ("test", "validation")


@dataclass(frozen=True)
class World:
    """One problem, as far as the `mecgym` package knows it. `mecgym_agents` adds its policies.

    Attributes:
        name: Its name in messages, which is also its sub-package's.
        presets: Each env id's scenario and the size of its test set. The first is the default.
        env: The class of its env in `mecgym.env`.
        vector_env: The class of its vector env in `mecgym.vector_env`.
    """

    name: str
    scenario_type: Any
    instance_type: Any
    answer_type: Any
    audit: Callable[[Any, Any], Any]
    presets: Mapping[str, tuple[Any, int]]
    env: str
    vector_env: str

    @property
    def default_id(self) -> str:
        """The id that serves where none is named."""
        return next(iter(self.presets))

    def module(self, name: str) -> Any:
        """One of its modules that load slowly, and so only when needed: `picture` or `text`."""
        return importlib.import_module(f"mecgym.{self.name}.{name}")


SNAPSHOT = World(
    "snapshot",
    *(Scenario, Instance, Allocation, audit_allocation, SNAPSHOT_PRESETS),
    *("OffloadingEnv", "OffloadingVectorEnv"),
)
ONLINE = World(
    "online",
    *(OnlineScenario, Stream, Schedule, audit_schedule, ONLINE_PRESETS),
    *("OnlineEnv", "OnlineVectorEnv"),
)
WORLDS = (SNAPSHOT, ONLINE)
ENV_IDS = {env_id: world for world in WORLDS for env_id in world.presets}


def full_id(env_id: str) -> str:
    """The registered id that `env_id` names; `Paper-v0` is short for `mecgym/Paper-v0`."""
    name = str(env_id).removeprefix("mecgym:")
    for candidate in (name, f"mecgym/{name}"):
        if candidate in ENV_IDS:
            return candidate
    raise InputError(unknown_name("env", env_id, ENV_IDS))


def world_of(subject: Any) -> World:
    """The world of an env id or of an instance."""
    if isinstance(subject, str):
        return ENV_IDS[full_id(subject)]
    for world in WORLDS:
        if isinstance(subject, world.instance_type):
            return world
    kinds = " or ".join(f"mecgym.{world.instance_type.__name__}" for world in WORLDS)
    raise InputError(f"instance must be a {kinds}, got {type(subject).__name__}")


def check_fields(world: World, names: Iterable[str], kind: str = "field") -> None:
    """Raise for a name that is no field of this world's scenario, saying whose it is."""
    own = world.scenario_type.field_names()
    for name in names:
        others = [other for other in WORLDS if name in other.scenario_type.field_names()]
        if others and name not in own:
            raise InputError(
                f"{name} belongs to the {others[0].name} problem, as in {others[0].default_id}, "
                f"and this is the {world.name} problem"
            )
        check_keywords(f"{world.scenario_type.__name__} {kind}", [name], own)


def scenario_of(env_id: str, **fields: Any) -> Any:
    """An id's scenario, with any of its fields overridden."""
    world = world_of(str(env_id))
    check_fields(world, fields)
    return dataclasses.replace(world.presets[full_id(env_id)][0], **fields)


def held_out(
    env_id: str, split: str = "test", count: int | None = None, **fields: Any
) -> list[Any]:
    """The first `count` instances or streams of an id's test or validation set.

    Each set has random numbers of its own, apart from those that whole-number seeds start.
    Overriding scenario `fields` keeps the random numbers, so that such sets are paired.

    Args:
        env_id: An env id.
        split: "test" to publish a score, "validation" to choose between models.
        count: How many; by default the size of the id's test set.
        **fields: Scenario fields to override.
    """
    if split not in SPLITS:
        raise InputError(unknown_name("split", split, SPLITS))
    env_id = full_id(env_id)
    scenario = scenario_of(env_id, **fields)
    count = ENV_IDS[env_id].presets[env_id][1] if count is None else whole_number("count", count)
    check_memory(f"{count:,} instances", count * scenario.instance_bytes)
    stream = (zlib.crc32(env_id.encode()), zlib.crc32(split.encode()))
    rng = np.random.default_rng(np.random.SeedSequence(160806128, spawn_key=stream))
    return [scenario.sample(rng) for _ in range(count)]


def audit(instance: Any, allocation: Any) -> Any:
    """Work out the energy and times of an answer, and list the constraints that it breaks.

    Takes an `Instance` with an `Allocation`, or a `Stream` with a `Schedule`, and returns an
    `Audit`. It is plain NumPy, and shares no code with the envs and the solvers.
    """
    world = world_of(instance)
    if not isinstance(allocation, world.answer_type):
        raise InputError(
            f"audit takes a mecgym.{world.answer_type.__name__} with a "
            f"mecgym.{world.instance_type.__name__}, got {type(allocation).__name__}"
        )
    return world.audit(instance, allocation)


def register_envs() -> None:
    """Register the ids with Gymnasium. Each passes only its name, so overrides are told apart."""
    for env_id, world in ENV_IDS.items():
        gym.register(
            env_id,
            entry_point=f"mecgym.env:{world.env}",
            vector_entry_point=f"mecgym.vector_env:{world.vector_env}",
            kwargs={"preset": env_id},
        )
