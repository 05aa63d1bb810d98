"""A policy's episodes as a Minari dataset, for offline RL."""

import contextlib
import functools
import warnings
from typing import Any

import gymnasium as gym

from mecgym import InputError
from mecgym.core.checks import whole_number
from mecgym.core.errors import require
from mecgym.envs.registry import full_id

from ..policy.api import standalone_policy, start_episode
from ..policy.base import PolicySource
from ..policy.episodes import play_episode
from ..policy.workload import workload_of
from .progress import progress_bar
from .remarks import note_remarks


def export_minari(
    policy: PolicySource,
    dataset_id: str,
    env_id: str = "mecgym/Paper-v0",
    *,
    episodes: int = 1000,
    seed: int = 0,
    progress: bool = False,
    **fields: object,
) -> Any:
    """Record episodes in Minari's local store, and return the `MinariDataset`.

    This needs the minari extra. Each observation holds its `action_mask`, and so does each info.
    Episode i is played after `reset(seed=seed + i)`, so none is a test instance.

    Args:
        policy: Anything that `evaluate` takes.
        dataset_id: A new Minari id, such as "mecgym/paper/greedy-v0".
        env_id: The env to play.
        episodes: How many.
        seed: The first episode's seed.
        progress: Show a progress bar.
        **fields: Scenario fields that override the env id's.
    """
    minari = require("minari", "minari")
    episodes = whole_number("episodes", episodes)
    seed = whole_number("seed", seed, minimum=0)
    try:
        minari.dataset.minari_dataset.parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(
            f"dataset_id must look like mecgym/greedy-v0, got {dataset_id!r}"
        ) from None
    if minari.storage.get_dataset_path(dataset_id).exists():
        raise InputError(f"Minari has a dataset {dataset_id} already; choose another dataset_id")
    workload = workload_of(None, full_id(env_id), fields)
    scenario = workload.played
    built = standalone_policy(policy, workload.example, context=workload.context)
    label = f"{built.label}, {built.apart}" if built.apart else built.label
    native = gym.make(full_id(env_id), **{name: getattr(scenario, name) for name in fields})
    with contextlib.closing(minari.DataCollector(native, record_infos=True)) as env:
        played = []
        with progress_bar("Recording", episodes, progress) as update:
            for episode in range(episodes):
                play_episode(env, functools.partial(start_episode, built), seed=seed + episode)
                played.append(native.get_wrapper_attr("instance"))
                update(episode + 1)
        note_remarks(built, played)
        with warnings.catch_warnings():  # Minari asks for an author and a link, which we lack.
            warnings.filterwarnings("ignore", message=".*is set to None.*")
            return env.create_dataset(
                dataset_id,
                algorithm_name=label,
                description=f"{episodes} episodes on {full_id(env_id)} of {label}",
            )
