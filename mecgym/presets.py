"""The five env ids, each with its fixed test set and validation set."""

import dataclasses
import math
import zlib
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from .checks import unknown_name, whole_number
from .errors import InputError
from .instance import Instance
from .limits import check_memory
from .scenario import Scenario


class Preset(NamedTuple):
    """An env id's scenario, and the size of its test set."""

    scenario: Scenario
    test_size: int


PRESETS = {
    "mecgym/Paper-v0": Preset(Scenario(), 1000),
    "mecgym/Unlimited-v0": Preset(Scenario(cloudlet_hz=math.inf), 1000),
    "mecgym/Medium-v0": Preset(Scenario(20, 8, cloudlet_hz=1.2e9), 200),
    "mecgym/Far-v0": Preset(Scenario(30, 16, radius_m=1000.0, cloudlet_hz=2e9), 200),
    "mecgym/Large-v0": Preset(Scenario(50, 32, cloudlet_hz=3e9), 100),
}


def full_id(env_id: str) -> str:
    """The registered id that `env_id` names; `Paper-v0` is short for `mecgym/Paper-v0`."""
    name = str(env_id).removeprefix("mecgym:")
    for candidate in (name, f"mecgym/{name}"):
        if candidate in PRESETS:
            return candidate
    raise InputError(unknown_name("env", env_id, PRESETS))


def scenario_of(env_id: str, **fields: Any) -> Scenario:
    """An id's scenario, with any of its fields overridden."""
    return dataclasses.replace(PRESETS[full_id(env_id)].scenario, **fields)


def held_out(
    env_id: str, split: str = "test", count: int | None = None, **fields: Any
) -> list[Instance]:
    """The first `count` instances of an id's test or validation set.

    Each set has a random stream of its own, apart from the streams that whole-number seeds start.
    Overriding Scenario `fields` keeps the random numbers, so that such sets are paired.

    Args:
        env_id: One of the five ids.
        split: "test" to publish a score, "validation" to choose between models.
        count: How many; by default the size of the id's test set.
        **fields: Scenario fields to override.
    """
    if split not in ("test", "validation"):
        raise InputError(unknown_name("split", split, ("test", "validation")))
    env_id = full_id(env_id)
    scenario = scenario_of(env_id, **fields)
    count = PRESETS[env_id].test_size if count is None else whole_number("count", count)
    check_memory(
        f"{count:,} instances", 8 * count * scenario.num_users * (scenario.num_subcarriers + 4)
    )
    stream = (zlib.crc32(env_id.encode()), zlib.crc32(split.encode()))
    rng = np.random.default_rng(np.random.SeedSequence(160806128, spawn_key=stream))
    return [scenario.sample(rng) for _ in range(count)]


def register_envs() -> None:
    """Register the ids with Gymnasium, each with the fields in which it differs from Paper-v0."""
    defaults = dataclasses.asdict(Scenario())
    for env_id, preset in PRESETS.items():
        fields = dataclasses.asdict(preset.scenario)
        gym.register(
            env_id,
            entry_point="mecgym.env:OffloadingEnv",
            vector_entry_point="mecgym.vector_env:OffloadingVectorEnv",
            kwargs={name: value for name, value in fields.items() if value != defaults[name]},
        )
