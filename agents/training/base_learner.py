"""What a run needs of a learner, and what the two learners share."""

import abc
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import torch

from mecgym import InputError

from ..evaluation.table import FlatRecord
from ..policy.base import AnyPolicy
from .attributes import Attributes
from .logs import Board
from .settings import TrainSettings
from .tasks import Task


class Supervisor(Protocol):
    """What a learner sees of its run: the log so far, and the TensorBoard log if there is one."""

    log: list[FlatRecord]
    board: Board | None

    def after_iteration(self) -> bool:
        """Validate and write a checkpoint, if either is due. Returns whether to go on."""


class BaseLearner(abc.ABC):
    """Trains on a run's envs, and reports to the run after each iteration.

    Attributes:
        iteration: How many iterations it has taken.
        device: Where it learns.
        network: All that is learnt. A checkpoint holds this, the optimizers and `attributes`.
    """

    device: torch.device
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
    def learn(self, run: Supervisor) -> None:
        """Train until the last iteration has been taken, or the run says to stop."""

    @abc.abstractmethod
    def take_report(self) -> FlatRecord:
        """The `phase` and `learning_rate` of the last update, and all else that there is to log."""

    @abc.abstractmethod
    def take_returns(self) -> list[float]:
        """The returns of the main env's training episodes that have ended since the last call."""

    @abc.abstractmethod
    def policy(self, task: Task) -> AnyPolicy:
        """The policy that plays this task as the network does now."""

    @abc.abstractmethod
    def save_agent(self, folder: Path) -> None:
        """Write the files that `solve` and `evaluate` read."""

    @property
    def timesteps(self) -> int:
        """The env steps that it has taken."""
        return self.iteration * self.settings.rollout_size

    def attributes(self) -> list[Attributes]:
        """The objects whose plain attributes can change in training."""
        return []

    def _seed(self, purpose: int) -> int:
        """A seed that no other run, iteration or purpose has."""
        sequence = np.random.SeedSequence(self.settings.seed, spawn_key=(self.iteration, purpose))
        return int(sequence.generate_state(1, np.uint64)[0]) >> 1


def resolve_device(name: str, is_users_network: bool = False) -> torch.device:
    """The device of this name, which is checked by using it.

    "auto" takes CUDA, if that is there, only for a network of the user's own. Ours and
    Stable-Baselines3's are too small to gain from it, and with it a seed no longer repeats.
    """
    if name == "auto":
        name = "cuda" if is_users_network and torch.cuda.is_available() else "cpu"
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(
            f"device {name!r} cannot be used here, since torch finds no such device; give auto or "
            "cpu, or with a GPU cuda, cuda:N or mps"
        ) from error
    return torch.device(name)
