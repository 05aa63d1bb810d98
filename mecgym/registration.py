"""Registers both problems with the shared code, and their ids with Gymnasium."""

from typing import Any

import gymnasium as gym

from .core.atomic import PathLike
from .envs import registry, source
from .online.spec import ONLINE
from .snapshot.spec import SNAPSHOT


def register_all() -> None:
    """Each id passes only its own name to its env, so that the env can tell overrides apart."""
    source.use_file_reader(_read_instances)
    for problem in (SNAPSHOT, ONLINE):
        registry.SPECS.append(problem)
        for name, env_id in problem.ids.items():
            gym.register(
                name,
                entry_point=env_id.entry_point,
                vector_entry_point=env_id.vector_entry_point,
                kwargs={"preset": name},
            )


def _read_instances(
    path: PathLike, env_id: str | None, fields: dict[str, Any], draws: int
) -> list[Any]:
    from .files import ReadOptions, load_instances  # The readers load only when a file is given.

    return load_instances(path, ReadOptions(env_id, fields, draws=draws))
