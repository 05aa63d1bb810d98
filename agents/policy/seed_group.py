"""The runs of one `--seeds` folder, which a table shows as one policy."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from mecgym import InputError
from mecgym.envs.spec import AnyEnv
from mecgym.files.json_files import read_json
from mecgym.files.text import naming

from .base import AnyPolicy

_SETTINGS = "settings.json"
_MAY_DIFFER = ("seed", "device", "threads", "checkpoint_seconds", "tensorboard")


def seed_folders(folder: object) -> list[Path]:
    """The runs in a folder that `--seeds` made, by seed; or none, if this is no such folder."""
    if not isinstance(folder, str | os.PathLike):
        return []
    found = (path.parent for path in Path(folder).glob(f"seed-*/{_SETTINGS}"))
    return sorted(found, key=lambda run: (len(run.name), run.name))


def seeds_of_one_method(folder: object) -> list[Path]:
    """`seed_folders`, for those who take their mean. The runs may differ only by their seeds."""
    runs = seed_folders(folder)
    stored = [_settings_of(run) for run in runs]
    for run, settings in zip(runs[1:], stored[1:], strict=True):
        first = stored[0]
        differing = [name for name in settings | first if settings.get(name) != first.get(name)]
        if differing:
            raise InputError(
                f"{runs[0]} and {run} differ in {differing[0]}, so they are no seeds of one method"
            )
    return runs


def _settings_of(run: Path) -> dict[str, object]:
    """A run's settings, but for those in which the seeds of one method may differ."""
    with naming(run / _SETTINGS):
        settings = read_json(run / _SETTINGS)[0].get("settings")
    settings = settings if isinstance(settings, dict) else {}
    return {name: value for name, value in settings.items() if name not in _MAY_DIFFER}


class SeedGroup(AnyPolicy):
    """Agents that differ only by their seeds. A table plays each, and gives them one row."""

    is_agent = True
    ships = True

    def __init__(self, agents: Sequence[AnyPolicy]) -> None:
        self._agents = agents
        self.batched = agents[0].batched
        self.options = agents[0].options
        self.fixed_power = agents[0].fixed_power
        self.apart = agents[0].apart

    def members(self) -> list[AnyPolicy]:
        """The agents, under the group's label."""
        for agent in self._agents:
            agent.label = self.label
        return list(self._agents)

    def acts_in(self, env: AnyEnv) -> NoReturn:
        """Refuse, since the agents would choose different actions."""
        self.solve(None)

    def solve(self, instance: object) -> NoReturn:
        """Refuse, since the agents would give different answers."""
        raise InputError(
            f"{self.label} holds a run for each seed, and only a table or a chart can take them as "
            f"one; name one of them, such as {self.options['agent']}"
        )
