"""One network learning on all of a run's envs, an iteration at a time."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import get_device, set_random_seed

from mecgym import InputError

from ..policy.base import Policy
from ..policy.learning import WarmStart
from ..policy.problem import problem_of
from ..policy.storage import save_agent
from .sb3 import NetworkPolicy
from .settings import TrainSettings
from .tasks import Task
from .vec_env import Sb3VecEnv

_PASSED_TO_SB3 = (
    *("n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda", "clip_range", "clip_range_vf"),
    *("normalize_advantage", "ent_coef", "vf_coef", "max_grad_norm", "target_kl"),
)
LOGGED = ("loss", "entropy_loss", "approx_kl", "clip_fraction", "explained_variance")
_RAMP = 0.02  # Share of each phase over which its learning rate rises from 0.


def resolve_device(name: str) -> torch.device:
    """SB3's reading of a device's name, checked by using it."""
    try:
        device = get_device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(
            f"device {name!r} cannot be used here; allowed: auto, cpu, cuda, cuda:N, mps"
        ) from error
    return device


def seed_for(settings: TrainSettings, iteration: int, purpose: int) -> int:
    """A seed that no other run, iteration or purpose has."""
    sequence = np.random.SeedSequence(settings.seed, spawn_key=(iteration, purpose))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 1


class Learner:
    """Imitation first, if asked for, and then PPO.

    The envs share each rollout where the network sees them all in one shape. Otherwise they take
    turns, one iteration each.
    """

    def __init__(
        self, settings: TrainSettings, tasks: list[Task], version: int | None = None
    ) -> None:
        self.settings, self.tasks, self.iteration = settings, tasks, 0
        set_random_seed(self._seed(0) % 2**32)
        self._learning = problem_of(settings.env).learning()
        everyone = list(range(len(tasks)))
        together = self._learning.one_shape and len(tasks) <= settings.n_envs
        self._turns = [everyone] if together else [[index] for index in everyone]
        self._envs = [
            tasks[index].make_env(len(share))
            for turn in self._turns
            for index, share in zip(
                turn, np.array_split(range(settings.n_envs), len(turn)), strict=True
            )
        ]
        self.network = self._learning.network(settings.network, version)
        self.network.to(resolve_device(settings.device))
        self.optimizer = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        self.optimizers = [self.optimizer]

    def continue_from(self, iteration: int) -> None:
        """Seeds follow from the iteration, so a resumed run does not replay its first instances."""
        self.iteration = iteration
        set_random_seed(self._seed(1) % 2**32)

    def iterate(self) -> dict[str, Any]:
        """Collect one rollout and learn from it. Returns what there is to log."""
        index, rate = self.iteration % len(self._turns), self._learning_rate()
        report: dict[str, Any] = {"phase": "ppo", "learning_rate": rate}
        if self.iteration < self.settings.warm_iterations:
            self._vary(index)
            self._imitation.collect(self._teachers[index])
            report |= {"phase": "warm_start", "loss": self._imitation.learn(rate)}
        else:
            if self.iteration == self.settings.warm_iterations:
                self.optimizer.state.clear()  # Imitation's moments are on another scale.
            model = self._models[index]
            for task in self._turns[index]:
                self._vary(task)
            model.learn(self.settings.rollout_size, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
            report |= {key: float(model.logger.name_to_value[f"train/{key}"]) for key in LOGGED}
        self.iteration += 1
        return report

    def policy(self, task: Task) -> Policy[Any, Any]:
        """The policy that plays this task as the network does now."""
        defaults = task.validation.defaults
        names = problem_of(task.env_id).spec.scenario_type.SHOWN
        return self._learning.policy(self.network, **{name: defaults[name] for name in names})

    def save_agent(self, folder: Path) -> None:
        """Write the files that `solve` and `evaluate` read."""
        save_agent(self.network, folder)

    def _vary(self, index: int) -> None:
        """Give a share of the envs new scenarios, which they take up at their next resets."""
        env = self._envs[index]
        if scenarios := self.tasks[index].varied(env.num_envs, self.settings.vary, self._seed(1)):
            env.set_attr("scenario", scenarios)

    def _learning_rate(self) -> float:
        settings, warm = self.settings, self.settings.warm_iterations
        if self.iteration < warm:
            first, done, length = settings.warm_start_learning_rate, self.iteration, warm
        else:
            first, done = settings.learning_rate, self.iteration - warm
            length = max(settings.iterations - warm, 1)
        return first * min(1 - done / length, (done + 1) / (_RAMP * length))

    def _seed(self, purpose: int) -> int:
        return seed_for(self.settings, self.iteration, purpose)

    @functools.cached_property
    def _imitation(self) -> WarmStart:
        return self._learning.warm_start(self.settings, self.network, self.optimizer)

    @functools.cached_property
    def _teachers(self) -> list[Any]:
        name = str(self.settings.warm_start)
        return [
            self._imitation.teacher(name, env, self._seed(2 + index))
            for index, env in enumerate(self._envs)
        ]

    @functools.cached_property
    def _models(self) -> list[MaskablePPO]:
        """A rollout buffer has one shape, so each turn has a model. They share the network."""
        return [self._model(turn, self._seed(2 + index)) for index, turn in enumerate(self._turns)]

    def _model(self, turn: list[int], seed: int) -> MaskablePPO:
        wrap, shaped = self._learning.training_env, self.settings.reference_reward
        env = Sb3VecEnv(*(wrap(self._envs[at], self.network, shaped) for at in turn), infos=False)
        env.seed(seed)
        model = MaskablePPO(
            NetworkPolicy,
            env,
            learning_rate=lambda _: self._learning_rate(),
            policy_kwargs={"network": self.network, "optimizer": self.optimizer},
            device=self.network.device,
            **{name: getattr(self.settings, name) for name in _PASSED_TO_SB3},
        )
        model.set_logger(Logger(None, []))
        return model
