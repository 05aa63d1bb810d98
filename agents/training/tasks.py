"""The envs of a run: where each gets its instances, and how it is validated."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mecgym.core.records import Floats
from mecgym.core.waiting import announced
from mecgym.envs.registry import env_class, scenario_of
from mecgym.envs.source import generated
from mecgym.envs.spec import AnyInstance
from mecgym.envs.vector import NativeVectorEnv

from ..evaluation.evaluate import score
from ..evaluation.objective import Objective, objective_of
from ..evaluation.runner import Outcomes, outcomes_of, with_objective
from ..evaluation.selection import (
    Selection,
    from_generator,
    from_id,
    generator_of,
    origin_of,
    shown_for,
)
from ..evaluation.splits import Split
from ..evaluation.table import ScoreTable
from ..policy.base import AnyPolicy
from ..policy.problem import problem_of
from ..policy.wrapped_envs import WrappedEnvs, Wrapper, wrapped
from .settings import TrainSettings

_VALIDATION_LIMIT = 3_000_000  # A cheap bound will do: it only scales the learning curve.
_SHARING = 4  # So many envs share each random scenario, since checking one takes a while.


@dataclass(frozen=True)
class Task:
    """One env of a run, with its validation instances."""

    name: str
    env_id: str
    arguments: dict[str, Any]
    validation: Selection
    objective: Objective | None = None

    def make_native_env(self, num_envs: int) -> NativeVectorEnv:
        """This env's native vector env."""
        arguments = self.arguments | {"preset": self.env_id}
        return env_class(self.env_id, vector=True)(num_envs, **arguments)

    def make_env(
        self, num_envs: int, wrappers: Sequence[Wrapper] = (), infos: bool = False
    ) -> NativeVectorEnv | WrappedEnvs:
        """A batch of this env: the native one, or with wrappers a batch of wrapped single envs."""
        if not wrappers:
            return self.make_native_env(num_envs)
        arguments = self.arguments | {"preset": self.env_id}
        singles = (env_class(self.env_id)(**arguments) for _ in range(num_envs))
        return WrappedEnvs([wrapped(env, wrappers) for env in singles], infos)

    @property
    def source(self) -> Any:
        """What it trains on: a scenario, or a list of instances."""
        return self.validation.defaults["fit_on"]

    def varied(self, num_envs: int, share: float, seed: int) -> list[Any]:
        """A scenario for each env, of which this share is drawn at random.

        The list is empty if no env is to get a random one.
        """
        count = round(share * num_envs)
        if not count or "instances" in self.arguments:
            return []
        learning = problem_of(self.env_id).learning()
        rng = np.random.default_rng(seed)
        drawn = [
            learning.random_scenario(self.source, rng) for _ in range(math.ceil(count / _SHARING))
        ]
        return [drawn[at % len(drawn)] for at in range(count)] + [self.source] * (num_envs - count)

    @functools.cached_property
    def references(self) -> ScoreTable:
        """The rivals' table on the validation instances."""
        return self.score(self.validation.problem.curve_rivals)

    def score(self, rivals: Sequence[str]) -> ScoreTable:
        """A table of these policies on the validation instances."""
        with announced("mecgym is scoring the reference policies on the validation instances."):
            (table,) = score(
                [self.validation], rivals, False, limit=_VALIDATION_LIMIT, objective=self.objective
            )
        return table

    def outcomes(self, policy: AnyPolicy) -> Outcomes:
        """A policy's audited outcome on each validation instance."""
        instances = self.validation.instances
        results = policy.solve_all(instances)
        outcomes = outcomes_of(instances, results)
        if self.objective is None:
            return outcomes
        answers = [result.answer for result in results]
        return with_objective(outcomes, self.objective, instances, answers, "the agent")

    def scores(self, outcomes: Outcomes) -> Floats:
        """Each outcome's objective; or without one, its saving as a share of the mean bound."""
        if self.objective is not None:
            return outcomes["objective"]
        return outcomes["saving_j"] / max(self.references.yardstick_j, 1e-300)


def tasks_of(settings: TrainSettings, split: Split | None) -> list[Task]:
    """The main env, or the user's instances in its place, and then the envs of the mix."""
    objective = objective_of(settings.objective)
    tasks: list[Task] = []
    for (env_id, fields), name in zip(settings.envs(), (settings.env, *settings.mix), strict=True):
        if split is not None and not tasks:
            count = _validation_count(settings, split.train[0].gain_to_noise.size)
            validation = held_out_part(settings, split, split.validation[:count])
            name = "instances"
            arguments = {"instances": split.train} | shown_for(split.train[0], env_id, fields)
        elif settings.generator and not tasks:
            generator = generator_of(settings.generator)
            example = next(generated(generator, "validation", env_id, fields))
            count = _validation_count(settings, example.gain_to_noise.size)
            validation = from_generator(settings.generator, env_id, count, "validation", fields)
            name = "instances"
            arguments = {"instances": generator} | fields
        else:
            pairs = scenario_of(env_id, **fields).sample(0).gain_to_noise.size
            validation = from_id(env_id, _validation_count(settings, pairs), "validation", fields)
            arguments = fields
        tasks.append(Task(name.removeprefix("mecgym/"), env_id, arguments, validation, objective))
    return tasks


def held_out_part(settings: TrainSettings, split: Split, instances: list[AnyInstance]) -> Selection:
    """Instances that a run holds out. The rivals may be fitted on what it trains on."""
    defaults = shown_for(instances[0], settings.env, settings.scenario)
    defaults |= {"fit_on": split.train, "env_id": settings.env}
    part = "test" if instances is split.test else "validation"
    origin = origin_of(settings.env, settings.scenario, part, str(settings.instances))
    return Selection("Held-out instances", instances, defaults, origin)


def _validation_count(settings: TrainSettings, pairs: int) -> int:
    """An env with more channel gains than the 40 of a 10 x 4 env is validated on fewer."""
    most = settings.validation_instances
    return min(most, max(32, most * 40 // max(pairs, 1)))
