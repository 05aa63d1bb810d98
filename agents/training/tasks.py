"""The envs of a run: where each gets its instances, and how it is validated."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mecgym import audit
from mecgym.core.waiting import announced
from mecgym.envs.registry import env_class, scenario_of

from ..evaluation.evaluate import score
from ..evaluation.selection import Selection, from_id, shown_for
from ..evaluation.splits import Split
from ..evaluation.table import ScoreTable
from ..policy.base import Policy
from ..policy.problem import problem_of
from .settings import TrainSettings

_VALIDATION_LIMIT = 3_000_000  # A cheap bound will do: it only scales the learning curve.
_SHARING = 4  # Envs for each scenario that is drawn, since checking one takes a while.


@dataclass(frozen=True)
class Task:
    """One env of a run, with its validation instances."""

    name: str
    env_id: str
    arguments: dict[str, Any]
    validation: Selection

    def make_env(self, num_envs: int) -> Any:
        """A batch of this env."""
        return env_class(self.env_id, vector=True)(num_envs, preset=self.env_id, **self.arguments)

    @property
    def source(self) -> Any:
        """What it trains on: a scenario, or a list of instances."""
        return self.validation.defaults["fit_on"]

    def varied(self, num_envs: int, share: float, seed: int) -> list[Any]:
        """A scenario for each env, this share of them drawn at random; or none, if none is."""
        count = round(share * num_envs)
        if not count or "instances" in self.arguments:
            return []
        learning, rng = problem_of(self.env_id).learning(), np.random.default_rng(seed)
        drawn = [learning.random_scenario(self.source, rng) for _ in range(-(-count // _SHARING))]
        return [drawn[at % len(drawn)] for at in range(count)] + [self.source] * (num_envs - count)

    @functools.cached_property
    def references(self) -> ScoreTable:
        """The rivals' table on the validation instances."""
        rivals = problem_of(self.validation.instances[0]).curve_rivals
        with announced("mecgym is scoring the reference policies on the validation instances."):
            return score([self.validation], rivals, limit=_VALIDATION_LIMIT)[0]

    def shares(self, policy: Policy[Any, Any]) -> NDArray[np.float64]:
        """A policy's saving on each validation instance, as a share of the mean bound."""
        instances = self.validation.instances
        answers = [result.answer for result in policy.solve_all(instances)]
        saving_j = [audit(*pair).saving_j for pair in zip(instances, answers, strict=True)]
        return np.array(saving_j) / max(self.references.yardstick_j, 1e-300)


def tasks_of(settings: TrainSettings, split: Split | None) -> list[Task]:
    """The main env, or the user's instances in its place, and then the envs of the mix."""
    tasks: list[Task] = []
    for (env_id, fields), name in zip(settings.envs(), (settings.env, *settings.mix), strict=True):
        if split is not None and not tasks:
            count = _validation_count(settings, split.train[0].gain_to_noise.size)
            validation = held_out_part(settings, split, split.validation[:count])
            shown = shown_for(split.train[0], env_id, fields)
            tasks.append(Task("instances", env_id, {"instances": split.train} | shown, validation))
            continue
        pairs = scenario_of(env_id, **fields).sample(0).gain_to_noise.size
        validation = from_id(env_id, _validation_count(settings, pairs), "validation", fields)
        tasks.append(Task(name.removeprefix("mecgym/"), env_id, fields, validation))
    return tasks


def held_out_part(settings: TrainSettings, split: Split, instances: list[Any]) -> Selection:
    """Instances that a run holds out. The rivals may be fitted on what it trains on."""
    defaults = shown_for(instances[0], settings.env, settings.scenario) | {"fit_on": split.train}
    return Selection("Held-out instances", instances, defaults)


def _validation_count(settings: TrainSettings, pairs: int) -> int:
    most = settings.validation_instances
    return min(most, max(32, most * 40 // max(pairs, 1)))
