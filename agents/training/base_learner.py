"""What a run needs of a learner, and what the two learners share."""

import abc
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.utils import get_device

from mecgym import InputError

from ..evaluation.table import FlatRecord
from ..policy.base import AnyPolicy
from .settings import TrainSettings
from .tasks import Task

LOGGED = ("loss", "entropy_loss", "approx_kl", "clip_fraction", "explained_variance")
"""What a run logs of PPO's updates."""


class BaseLearner(abc.ABC):
    """Trains on a run's envs, an iteration at a time.

    Attributes:
        iteration: How many iterations it has taken.
        network: All that is learnt. A checkpoint holds this and the optimizers.
    """

    network: torch.nn.Module
    optimizers: Sequence[torch.optim.Optimizer]

    def __init__(self, settings: TrainSettings, tasks: list[Task]) -> None:
        self.settings = settings
        self.tasks = tasks
        self.iteration = 0

    @abc.abstractmethod
    def continue_from(self, iteration: int) -> None:
        """Go on from this iteration, with its seeds, so that earlier instances are not replayed."""

    @abc.abstractmethod
    def iterate(self) -> FlatRecord:
        """Take one iteration's steps and learn from them. Returns what there is to log."""

    @abc.abstractmethod
    def learning_rate(self) -> float:
        """The next iteration's learning rate."""

    @abc.abstractmethod
    def take_returns(self) -> list[float]:
        """The returns of the main env's training episodes that have ended since the last call."""

    @abc.abstractmethod
    def policy(self, task: Task) -> AnyPolicy:
        """The policy that plays this task as the network does now."""

    @abc.abstractmethod
    def save_agent(self, folder: Path) -> None:
        """Write the files that `solve` and `evaluate` read."""

    def _seed(self, purpose: int) -> int:
        """A seed that no other run, iteration or purpose has."""
        sequence = np.random.SeedSequence(self.settings.seed, spawn_key=(self.iteration, purpose))
        return int(sequence.generate_state(1, np.uint64)[0]) >> 1


def resolve_device(name: str) -> torch.device:
    """The device that Stable-Baselines3 takes this name for. It is checked by using it."""
    try:
        device = get_device(name)
        # Where there is no CUDA, the library falls back to the CPU without a word.
        torch.zeros(1, device=device if name == "auto" else name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(
            f"device {name!r} cannot be used here; allowed: auto, cpu, cuda, cuda:N, mps"
        ) from error
    return device
