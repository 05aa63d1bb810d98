"""The envs of a run: where each gets its instances, and how it is validated."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mecgym.core.records import Floats
from mecgym.core.waiting import announced
from mecgym.envs.registry import env_class
from mecgym.envs.vector import NativeVectorEnv

from ..evaluation.evaluate import PolicySources, TablePlan, score
from ..evaluation.metrics import samples_by_metric
from ..evaluation.printing import name_in_paper
from ..evaluation.runner import Outcomes, outcomes_of, with_objective
from ..evaluation.statistics import mean_of
from ..evaluation.table import FlatRecord, ScoreTable
from ..evaluation.workers import Workers
from ..policy.base import POWER_CONTROL, AnyPolicy, Context
from ..policy.global_random import forked_random_numbers
from ..policy.objective import Objective, objective_of
from ..policy.problem import rounded_digest
from ..policy.stored_run import Reference, StoredRun, Validation
from ..policy.workload import Selection, Workload, workload_of
from ..policy.wrapped_envs import WrappedEnvs, Wrapper, wrapped
from .settings import TrainSettings

VALIDATION_LIMIT = 3_000_000
"""The work for the bound on a validation instance. It only scales the curve, so little will do."""

_SHARING = 4  # So many envs share each random scenario, since checking one takes a while.


@dataclass(frozen=True)
class Task:
    """One env of a run, with its validation instances."""

    name: str
    workload: Workload
    most_validated: int
    objective: Objective | None = None

    @property
    def context(self) -> Context:
        """What its policies are told."""
        return self.workload.context

    @functools.cached_property
    def validation(self) -> Selection:
        """An env with more channel gains than the 40 of a 10 x 4 env is validated on fewer."""
        most = self.most_validated
        pairs = max(self.workload.example.gain_to_noise.size, 1)
        return self.workload.validation_set(min(most, max(32, most * 40 // pairs)))

    def make_native_env(self, num_envs: int) -> NativeVectorEnv:
        """This env's native vector env."""
        env_id = self.workload.env_id
        arguments = self.workload.env_arguments()
        return env_class(env_id, vector=True)(num_envs, preset=env_id, **arguments)

    def make_env(
        self, num_envs: int, wrappers: Sequence[Wrapper] = (), infos: bool = False
    ) -> NativeVectorEnv | WrappedEnvs:
        """A batch of this env: the native one, or with wrappers a batch of wrapped single envs."""
        if not wrappers:
            return self.make_native_env(num_envs)
        env_id = self.workload.env_id
        arguments = self.workload.env_arguments()
        singles = (env_class(env_id)(preset=env_id, **arguments) for _ in range(num_envs))
        return WrappedEnvs([wrapped(env, wrappers) for env in singles], infos)

    def varied(self, num_envs: int, share: float, seed: int) -> list[Any]:
        """A scenario for each env, of which this share is drawn at random.

        The list is empty if no env is to get a random one.
        """
        count = round(share * num_envs)
        scenario = self.workload.scenario
        if not count or scenario is None:
            return []
        learning = self.workload.problem.learning()
        rng = np.random.default_rng(seed)
        drawn = [
            learning.random_scenario(scenario, rng) for _ in range(math.ceil(count / _SHARING))
        ]
        varied = [drawn[at % len(drawn)] for at in range(count)]
        usual = [scenario] * (num_envs - count)
        return varied + usual

    @functools.cached_property
    def references(self) -> ScoreTable:
        """The rivals' table on the validation instances."""
        return self.score(self.workload.problem.curve_rivals)

    def score(self, policies: PolicySources) -> ScoreTable:
        """A table of just these policies on the validation instances."""
        chosen = self.validation
        with announced("mecgym is scoring the reference policies on the validation instances."):
            plan = TablePlan(
                chosen, policies, False, VALIDATION_LIMIT, self.objective, rivals=False
            )
            return score([plan], Workers(1), progress=False)[0]

    def record(self) -> Validation:
        """What its validation scores are measured against, now."""
        table = self.references
        digest = rounded_digest(self.validation.instances)
        measure = table.objective or table.share_of
        return Validation(digest, measure, references_in(table), {}, table.entries)

    def outcomes(self, policy: AnyPolicy) -> Outcomes:
        """A policy's audited outcome on each validation instance."""
        instances = self.validation.instances
        policy.keeps_infos = self.objective is not None and self.objective.takes_infos
        results = policy.solve_all(instances)
        outcomes = outcomes_of(instances, results)
        if self.objective is None:
            return outcomes
        return with_objective(outcomes, self.objective, instances, results, "the agent")

    def scores(self, outcomes: Outcomes) -> Floats:
        """Each outcome's objective; or without one, its saving as a share of the mean bound."""
        if self.objective is not None:
            return outcomes["objective"]
        return outcomes["saving_j"] / max(self.references.yardstick_j, 1e-300)


def validation_row(
    tasks: Sequence[Task], policies: Sequence[AnyPolicy], timesteps: int, seconds: float
) -> FlatRecord:
    """The start of a row of a log: each task's score, and every metric of the first.

    Training draws from the global random numbers, so validation leaves them as they were.
    """
    with forked_random_numbers():
        outcomes = [task.outcomes(policy) for task, policy in zip(tasks, policies, strict=True)]
        scores = [float(task.scores(its).mean()) for task, its in zip(tasks, outcomes, strict=True)]
        table = tasks[0].references
    row: FlatRecord = {
        "timesteps": timesteps,
        "seconds": round(seconds, 1),
        "validation": sum(scores) / len(scores),
    }
    for task, score_of_task in zip(tasks, scores, strict=True):
        row[f"validation/{task.name}"] = score_of_task
    for metric, samples in samples_by_metric(outcomes[0], table.local_energy_j, table.entries):
        row[metric.keys[0]] = mean_of(samples).mean
    return row


def references_in(table: ScoreTable) -> dict[str, Reference]:
    """The rows of a table that were not skipped, as a learning curve shows them."""
    references = {}
    for row in table:
        if not row.skipped:
            samples = samples_by_metric(row.outcomes, table.local_energy_j, table.entries)
            means = {metric.stem: mean_of(values).mean for metric, values in samples}
            label = name_in_paper(row) + (f", {row.apart}" if row.apart == POWER_CONTROL else "")
            references[row.policy] = Reference(label, means | {"share": row.share})
    return references


def task_name(env: str, instances: object = None) -> str:
    """What a run's log calls an env, or the user's instances that take its place."""
    return env.removeprefix("mecgym/") if instances is None else "instances"


def main_task(run: StoredRun) -> Task:
    """The env that a run is scored on. The run's algorithm and wrappers need not be imported."""
    name = task_name(run.env_id, run.source)
    return Task(name, run.workload, run.validation_instances, run.objective)


def tasks_of(settings: TrainSettings, main: Workload | None = None) -> list[Task]:
    """The run's own workload, which is by default that of its id, and then the envs of its mix."""
    names = [task_name(settings.env, settings.instances), *map(task_name, settings.mix)]
    workloads = [workload_of(None, *env) for env in settings.envs()]
    workloads[0] = main or workloads[0]
    objective = objective_of(settings.objective)
    return [
        Task(name, workload, settings.validation_instances, objective)
        for name, workload in zip(names, workloads, strict=True)
    ]
