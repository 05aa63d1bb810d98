"""Training mecgym's own agent: one network learns on all of a run's envs, an iteration at a time.

Stable-Baselines3's MaskablePPO does the updates, and `NetworkPolicy` presents the network to it.
The released path `training.sb3` leads here, for `NetworkPolicy` and `Sb3VecEnv`.
"""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor, nn

from mecgym.core.records import Integers
from mecgym.envs.vector import Step

from ..evaluation.table import FlatRecord
from ..policy.base import AnyPolicy
from ..policy.learning import WarmStart
from ..policy.network import Network
from ..policy.problem import problem_of
from ..policy.storage import save_agent
from .base_learner import BaseLearner, Supervisor, resolve_device
from .settings import TrainSettings
from .tasks import Task
from .vec_env import AnyVectorEnv, Sb3VecEnv

_PASSED_TO_SB3 = (
    *("n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda", "clip_range", "clip_range_vf"),
    *("normalize_advantage", "ent_coef", "vf_coef", "max_grad_norm", "target_kl"),
)
_LOGGED = ("loss", "entropy_loss", "approx_kl", "clip_fraction", "explained_variance")
_RAMP = 0.02  # Share of each phase over which its learning rate rises from 0.


class Learner(BaseLearner):
    """Imitation first, if asked for, and then PPO.

    The envs share each rollout where the network sees them all in one shape. Otherwise they take
    turns, one iteration each.
    """

    network: Network

    def __init__(
        self, settings: TrainSettings, tasks: list[Task], version: int | None = None
    ) -> None:
        super().__init__(settings, tasks)
        set_random_seed(self._seed(0) % 2**32)
        self._learning = problem_of(settings.env).learning()
        everyone = list(range(len(tasks)))
        together = self._learning.one_shape and len(tasks) <= settings.n_envs
        self._turns = [everyone] if together else [[index] for index in everyone]
        self._envs = [
            tasks[index].make_native_env(len(share))
            for turn in self._turns
            for index, share in zip(
                turn, np.array_split(range(settings.n_envs), len(turn)), strict=True
            )
        ]
        self.network = self._learning.network(settings.network, version, settings.fixed_power)
        self.device = resolve_device(settings.device)
        self.network.to(self.device)
        self.optimizer = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        self.optimizers = [self.optimizer]
        self._savings_j: list[float] = []
        self._report: FlatRecord = {"phase": "start", "learning_rate": self.learning_rate()}

    def continue_from(self, iteration: int) -> None:
        self.iteration = iteration
        set_random_seed(self._seed(1) % 2**32)

    def learn(self, run: Supervisor) -> None:
        while self.iteration < self.settings.iterations:
            self._report = self.iterate()
            if not run.after_iteration():
                return

    def take_report(self) -> FlatRecord:
        return dict(self._report)

    def iterate(self) -> FlatRecord:
        """Take one iteration's steps and learn from them. Returns what there is to log."""
        index = self.iteration % len(self._turns)
        rate = self.learning_rate()
        report: FlatRecord = {"phase": "ppo", "learning_rate": rate}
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
            model.learn(
                self.settings.rollout_size,
                log_interval=None,  # type: ignore[arg-type]
                reset_num_timesteps=False,
            )
            report |= {key: float(model.logger.name_to_value[f"train/{key}"]) for key in _LOGGED}
        self.iteration += 1
        return report

    def take_returns(self) -> list[float]:
        """The savings of the main env's PPO episodes that have ended since the last call."""
        savings_j = self._savings_j.copy()
        self._savings_j.clear()
        return savings_j

    def policy(self, task: Task) -> AnyPolicy:
        return self._learning.policy(self.network, **task.context.shown)

    def save_agent(self, folder: Path) -> None:
        save_agent(self.network, folder)

    def _vary(self, index: int) -> None:
        """Give a share of the envs new scenarios, which they take up at their next resets."""
        env = self._envs[index]
        if scenarios := self.tasks[index].varied(env.num_envs, self.settings.vary, self._seed(1)):
            env.set_attr("scenario", scenarios)

    def learning_rate(self) -> float:
        """The next iteration's learning rate. In each phase it ramps up, and then falls to 0."""
        settings = self.settings
        warm = self.settings.warm_iterations
        if self.iteration < warm:
            first = settings.warm_start_learning_rate
            done = self.iteration
            length = warm
        else:
            first = settings.learning_rate
            done = self.iteration - warm
            length = max(settings.iterations - warm, 1)
        return first * min(1 - done / length, (done + 1) / (_RAMP * length))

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
        wrap = self._learning.training_env
        shaped = self.settings.reference_reward
        batches = [wrap(self._envs[at], self.network, shaped) for at in turn]
        if turn[0] == 0:
            batches[0] = _EpisodeSavings(batches[0], self._savings_j)
        env = Sb3VecEnv(*batches, infos=False)
        env.seed(seed)
        model = MaskablePPO(
            NetworkPolicy,
            env,
            learning_rate=lambda _: self.learning_rate(),
            policy_kwargs={"network": self.network, "optimizer": self.optimizer},
            device=self.network.device,
            **{name: getattr(self.settings, name) for name in _PASSED_TO_SB3},
        )
        model.set_logger(Logger(None, []))
        return model


class NetworkPolicy(MaskableActorCriticPolicy):
    """A policy around a given network and optimizer, which models of other sizes can share."""

    def __init__(
        self, *args: Any, network: Network, optimizer: torch.optim.Optimizer, **kwargs: Any
    ) -> None:
        self._shared = network, optimizer
        kwargs["features_extractor_class"] = _PassThrough
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        network, self.optimizer = self._shared
        self.mlp_extractor = _Heads(network)  # type: ignore[assignment]
        self.action_net = nn.Identity()
        self.value_net = nn.Identity()  # type: ignore[assignment]


class _PassThrough(BaseFeaturesExtractor):
    """A features extractor that leaves the observation as it is, for the network to read."""

    def __init__(self, observation_space: spaces.Dict) -> None:
        super().__init__(observation_space, features_dim=1)

    def forward(self, observation: dict[str, Tensor]) -> dict[str, Tensor]:
        return observation


class _Heads(nn.Module):
    """The network, with the methods that SB3 expects of an `mlp_extractor`."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, observation: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        logits, value = self.network(observation)
        return logits, value[:, None]

    def forward_actor(self, observation: dict[str, Tensor]) -> Tensor:
        return self(observation)[0]

    def forward_critic(self, observation: dict[str, Tensor]) -> Tensor:
        return self(observation)[1]


class _EpisodeSavings(VectorWrapper):
    """Adds each ended episode's saving to a list. The shaped rewards do not sum to it."""

    def __init__(self, env: AnyVectorEnv, savings_j: list[float]) -> None:
        super().__init__(env)
        self._savings_j = savings_j

    def step(self, actions: Integers) -> Step:
        result = self.env.step(actions)
        terminated = result[2]
        native: Any = self.unwrapped
        self._savings_j += native._progress()["saving_j"][terminated].tolist()
        return result
