"""Registers both problems with the shared code, and their ids with Gymnasium."""

import gymnasium as gym

from .envs import registry
from .online.spec import ONLINE
from .snapshot.spec import SNAPSHOT


def register_all() -> None:
    """Each id passes only its own name to its env, so that the env can tell overrides apart."""
    for problem in (SNAPSHOT, ONLINE):
        registry.SPECS.append(problem)
        for name, env_id in problem.ids.items():
            gym.register(
                name,
                entry_point=env_id.entry_point,
                vector_entry_point=env_id.vector_entry_point,
                kwargs={"preset": name},
            )
