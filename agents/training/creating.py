"""Starting a run: refusing what would fail later, and making its folder."""

import dataclasses
import math
from pathlib import Path

from mecgym import InputError
from mecgym.core.atomic import PathLike, write_atomically
from mecgym.core.errors import note, note_unused, require
from mecgym.core.limits import check_memory
from mecgym.envs.registry import variants_of
from mecgym.envs.source import checked_set

from ..evaluation.runner import entries_on
from ..policy.imports import names_users_code, short_name, unnamed_partials
from ..policy.network import Network, torch_settings
from ..policy.problem import AGENT
from ..policy.stored_run import INITIAL, INSTANCES, POOL, named_code, run_at
from ..policy.workload import Workload, reading_for, workload_of
from .base_learner import resolve_device
from .fine_tuning import start_stock_from
from .folder import claimed_folder, write_settings
from .initial_agent import copy_agent, own_network
from .settings import TrainSettings
from .stock_learner import StockLearner
from .tasks import tasks_of

_FEW_INSTANCES = 100


def create_run(
    settings: TrainSettings,
    out: PathLike | None,
    workload: Workload | None = None,
    seeds: tuple[int, ...] = (),
    count: int | None = None,
) -> Path:
    """Make a folder that `resume` can start. With `seeds`, it holds a run folder for each seed.

    Args:
        settings: The run's settings.
        out: A new or empty folder; by default a new one under runs/.
        workload: That of the settings, if it has been read already.
        seeds: Make one run for each of these.
        count: How many test instances it will be scored on.
    """
    if len(set(seeds)) < len(seeds):
        raise InputError(f"seeds must all differ, got {' '.join(map(str, seeds))}")
    settings = dataclasses.replace(settings, callbacks=settings.callback_names)
    source = settings.instances if workload is None else workload
    reading = reading_for(None, "test")
    workload = workload_of(source, settings.env, settings.scenario, reading, may_be_id=False)
    if workload.instances:
        checked_set(workload.instances)
        workload = workload.divided("test", settings.holdout)
        settings = dataclasses.replace(settings, instances=workload.name)
    each = {f"seed-{seed}": dataclasses.replace(settings, seed=seed) for seed in seeds}
    sets = {INSTANCES: workload.instances, POOL: workload.pool()}
    initial = None if settings.init is None else run_at(settings.initial_agent())
    inherited = initial.files_of_what_it_trained_on() if initial else {}
    with torch_settings():
        _check_run(settings, workload, count)
    stem = f"{settings.name}-{'seeds' if seeds else f'seed{settings.seed}'}"
    with claimed_folder(out, stem) as folder:
        for name, one in (each or {"": settings}).items():
            write_settings(folder / name, one, sets)
            if settings.init is not None:
                copy_agent(settings.initial_agent(), folder / name / INITIAL)
            for path, content in inherited.items():
                write_atomically(folder / name / INITIAL / path, content)
    return folder


def _check_run(settings: TrainSettings, workload: Workload, count: int | None) -> None:
    """Refuse settings that would fail later."""
    resolve_device(settings.device)
    if settings.tensorboard:
        require("tensorboard", "tensorboard")
    if count is not None:
        workload.select("test", count)
    tasks = tasks_of(settings, workload)
    scenarios = [task.workload.played for task in tasks]
    numbers = sum(math.prod(scenario.env_sizes.values()) for scenario in scenarios)
    # A rollout is taken to need 40 bytes for each of these numbers at each step.
    check_memory("rollouts of n_envs * n_steps at this size", 40 * numbers * settings.rollout_size)
    if settings.algo:  # The library checks its hyperparameters as it builds the model.
        learner = StockLearner(settings, tasks)
        if settings.init is not None:
            start_stock_from(settings.initial_agent(), learner)
        learner.try_one_step()
        learner.note_idle_settings()
        _point_to_variant(settings)
    elif settings.init is not None:
        _check_initial(settings, own_network(settings.initial_agent(), settings.env))
    elif workload.instances and (few := len(workload.context.training or ())) < _FEW_INSTANCES:
        note(
            f"{few} instances are few to train on from scratch, and may give a worse "
            f"agent than the shipped one. --init {AGENT} starts from that one, and keeps it unless "
            "training improves on it."
        )
    if objective := tasks[0].objective:
        entries_on(tasks[0].validation.instances[0], objective)
        if not settings.wrappers:
            note(
                f"The agent is validated and scored by {objective.name}, but its reward is still "
                "the saving. To train on that objective, pay it in a wrapper."
            )
    for path in unnamed_partials(named_code(vars(settings))):
        note(
            f"The options of {short_name(path)} cannot be stored, so only this process can resume "
            "the run. Give them by keyword, as numbers, texts or lists of those."
        )
    for why, names in settings.unused().items():
        note_unused(names, why)


def _point_to_variant(settings: TrainSettings) -> None:
    is_stock = not names_users_code([settings.hyperparameters, settings.wrappers])
    if settings.algorithm == "maskable_ppo" and is_stock:
        variant = variants_of(settings.env)[1].removeprefix("mecgym/")
        note(
            f"On {settings.env}, ppo is MaskablePPO, whose network must learn about each of many "
            f"actions separately. A stock learner does far better on {variant}, which has the same "
            "instances."
        )


def _check_initial(settings: TrainSettings, initial: Network) -> None:
    if initial.fixed_power != settings.fixed_power:
        raise InputError(
            f"init has fixed_power={initial.fixed_power}, and this run has {settings.fixed_power}; "
            "an agent keeps its power rule, so start from one of this run's rule, such as ppo"
        )
    theirs = dataclasses.asdict(initial.shape)
    for name, size in dataclasses.asdict(settings.network).items():
        if size != theirs[name]:
            raise InputError(
                f"{name} must be that of the agent in init, {theirs[name]}, "
                f"or be left out: got {size}"
            )
