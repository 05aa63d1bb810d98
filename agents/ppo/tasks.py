"""The envs of a run: where each gets its instances, and how it is validated."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mecgym import InputError, Instance, held_out, scenario_of
from mecgym.source import instance_set
from mecgym.vector_env import OffloadingVectorEnv

from ..scoring.evaluate import evaluate
from .network import SetNetwork
from .settings import TrainSettings

RIVALS = ("joint", "greedy", "lookahead")
_VALIDATION_LIMIT = 3_000_000  # A cheap bound will do: it only scales the learning curve.


class Split(NamedTuple):
    """A user's instances, divided so that none is in two parts."""

    train: list[Instance]
    validation: list[Instance]
    test: list[Instance]


def split_instances(instances: Any, holdout: float) -> Split:
    """Divide a set. The split does not depend on the run's seed, so seeds share their test set."""
    distinct = list(dict.fromkeys(instance_set(instances)))
    held = max(1, round(len(distinct) * holdout / 2))
    if len(distinct) <= 2 * held:
        raise InputError(
            f"{len(distinct)} different instances are too few for holdout={holdout:g}: at least "
            "one each is needed to train, to validate and to test on"
        )
    distinct.sort(key=Instance.fingerprint)  # A shuffle that no library's version can change.
    return Split(distinct[2 * held :], distinct[:held], distinct[held : 2 * held])


class Task:
    """One env of a run, with its validation instances."""

    def __init__(
        self, name: str, arguments: dict[str, Any], validation: Sequence[Instance]
    ) -> None:
        self.name, self.arguments, self.validation = name, arguments, validation

    def make_env(self, num_envs: int) -> OffloadingVectorEnv:
        """A batch of this env."""
        return OffloadingVectorEnv(num_envs, **self.arguments)

    @functools.cached_property
    def references(self) -> Any:
        """The rivals' table on the validation instances."""
        return evaluate(RIVALS, self.validation, limit=_VALIDATION_LIMIT)

    def validate(self, network: SetNetwork) -> float:
        """The network's mean saving on the validation instances, as a share of the yardstick."""
        env = OffloadingVectorEnv(len(self.validation), instances=self.validation[0])
        observation, _ = env.reset(options={"instance": self.validation})
        saving_j, running = 0.0, np.ones(env.num_envs, bool)
        while running.any():
            observation, rewards, ended, _, _ = env.step(network.act(observation))
            saving_j += rewards[running].sum()
            running &= ~ended
        return float(saving_j / env.num_envs / max(self.references.yardstick_j, 1e-300))


def tasks_of(settings: TrainSettings, split: Split | None) -> list[Task]:
    """The main env, or the user's instances in its place, and then the envs of the mix."""
    tasks: list[Task] = []
    for (env_id, fields), name in zip(settings.envs(), (settings.env, *settings.mix), strict=True):
        if split is not None and not tasks:
            count = _validation_count(settings, split.train[0].gain_to_noise.size)
            tasks.append(Task("instances", {"instances": split.train}, split.validation[:count]))
            continue
        scenario = scenario_of(env_id, **fields)
        count = _validation_count(settings, scenario.num_users * scenario.num_subcarriers)
        validation = held_out(env_id, "validation", count, **fields)
        tasks.append(Task(name.removeprefix("mecgym/"), dict(vars(scenario)), validation))
    return tasks


def _validation_count(settings: TrainSettings, pairs: int) -> int:
    most = settings.validation_instances
    return min(most, max(32, most * 40 // pairs))
