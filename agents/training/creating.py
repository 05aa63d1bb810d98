"""Starting a run: refusing what would fail later, and making its folder."""

import dataclasses
import math
from pathlib import Path

from mecgym import InputError, scenario_of
from mecgym.core.atomic import PathLike
from mecgym.core.errors import note, note_unused, require
from mecgym.core.limits import check_memory
from mecgym.envs.registry import variants_of
from mecgym.envs.source import checked_set, given_set
from mecgym.envs.spec import AnyInstance
from mecgym.files.read_options import ENOUGH

from ..evaluation.objective import objective_of
from ..evaluation.splits import split_instances
from ..policy.api import solve
from ..policy.network import Network, torch_settings
from ..policy.problem import AGENT
from .fine_tuning import start_stock_from
from .folder import claimed_folder, write_settings
from .initial_agent import INITIAL, copy_agent, own_network
from .learner import resolve_device
from .report import final_set
from .settings import TrainSettings
from .stock_learner import StockLearner
from .tasks import tasks_of

_FEW_INSTANCES = 100


def create_run(
    settings: TrainSettings,
    out: PathLike | None,
    instances: list[AnyInstance] | None = None,
    seeds: tuple[int, ...] = (),
    count: int | None = None,
) -> Path:
    """Make a folder that `resume` can start. With `seeds`, it holds a run folder for each seed.

    Args:
        settings: The run's settings.
        out: A new or empty folder; by default a new one under runs/.
        instances: Those of `settings.instances`, if they have been read already.
        seeds: Make one run for each of these.
        count: How many test instances it will be scored on.
    """
    if len(set(seeds)) < len(seeds):
        raise InputError(f"seeds must all differ, got {' '.join(map(str, seeds))}")
    each = {f"seed-{seed}": dataclasses.replace(settings, seed=seed) for seed in seeds}
    with torch_settings():
        instances = _check_run(settings, instances, count)
    stem = f"{settings.name}-{'seeds' if seeds else f'seed{settings.seed}'}"
    with claimed_folder(out, stem) as folder:
        for name, one in (each or {"": settings}).items():
            write_settings(folder / name, one, instances)
            if settings.init is not None:
                copy_agent(settings.initial_agent(), folder / name / INITIAL)
    return folder


def _check_run(
    settings: TrainSettings, instances: list[AnyInstance] | None, count: int | None
) -> list[AnyInstance] | None:
    """Refuse settings that would fail later. Returns the user's instances, if there are any."""
    resolve_device(settings.device)
    if settings.tensorboard:
        require("tensorboard", "tensorboard")
    if instances is None and settings.instances is not None and not settings.generator:
        instances = given_set(str(settings.instances), settings.env, settings.scenario, ENOUGH)
    split = None if instances is None else split_instances(checked_set(instances), settings.holdout)
    if count is not None:
        final_set(settings, split, count)
    (env_id, fields), *mix = settings.envs()
    examples = final_set(settings, None, 8).instances if settings.generator else instances
    if settings.generator and len({tuple(one.sizes.values()) for one in examples or ()}) > 1:
        raise InputError(
            f"{settings.generator} draws instances of several sizes, and an env to train in has one"
        )
    scenarios = [scenario_of(env_id, **fields | (examples[0].sizes if examples else {}))]
    scenarios += [scenario_of(env_id, **fields) for env_id, fields in mix]
    numbers = sum(math.prod(scenario.env_sizes.values()) for scenario in scenarios)
    # A rollout is taken to need 40 bytes for each of these numbers at each step.
    check_memory("rollouts of n_envs * n_steps at this size", 40 * numbers * settings.rollout_size)
    if settings.algo:  # The library checks its hyperparameters as it builds the model.
        learner = StockLearner(settings, tasks_of(settings, split))
        if settings.init is not None:
            start_stock_from(settings.initial_agent(), learner)
        learner.try_one_step()
        _point_to_variant(settings)
    elif settings.init is not None:
        _check_initial(settings, own_network(settings.initial_agent(), settings.env))
    elif split is not None and len(split.train) < _FEW_INSTANCES:
        note(
            f"{len(split.train)} instances are few to train on from scratch, and may give a worse "
            f"agent than the shipped one. --init {AGENT} starts from that one, and keeps it unless "
            "training improves on it."
        )
    if objective := objective_of(settings.objective):
        (example,) = tasks_of(settings, split)[0].validation.instances[:1]
        objective.cost(example, solve("local", example), 0, "local")
        if not settings.wrappers:
            note(
                f"The agent is validated and scored by {objective.name}, but its reward is still "
                "the saving. To train on that objective, pay it in a wrapper."
            )
    for why, names in settings.unused().items():
        note_unused(names, why)
    return instances


def _point_to_variant(settings: TrainSettings) -> None:
    if settings.label.endswith("stock MaskablePPO"):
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
    for name, size in vars(settings.network).items():
        if size != getattr(initial.shape, name):
            raise InputError(
                f"{name} must be that of the agent in init, {getattr(initial.shape, name)}, "
                f"or be left out: got {size}"
            )
