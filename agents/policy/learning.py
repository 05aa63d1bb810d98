"""What the training code needs to know about a problem's own agent."""

import abc
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np
import torch
from gymnasium.vector import VectorEnv

from mecgym.envs.spec import AnswerT, InstanceT
from mecgym.physics.scenario import BaseScenario

from .base import Policy
from .network import Network

NetworkT = TypeVar("NetworkT", bound=Network)


class WarmStartSettings(Protocol):
    """The part of `TrainSettings` that a warm start reads."""

    @property
    def n_steps(self) -> int: ...
    @property
    def rollout_size(self) -> int: ...
    @property
    def batch_size(self) -> int: ...
    @property
    def warm_start_epochs(self) -> int: ...
    @property
    def max_grad_norm(self) -> float: ...


class WarmStart(Protocol):
    """Imitation learning, which can come before PPO."""

    def teacher(self, name: str, env: Any, seed: int) -> Any:
        """A teacher that labels the states of one native vector env, using the named policy."""

    def collect(self, teacher: Any) -> None:
        """Play one rollout in the teacher's env, and keep its labelled states."""

    def learn(self, learning_rate: float) -> float:
        """Take one iteration's gradient steps, and return their mean loss."""


class Learning(abc.ABC, Generic[InstanceT, AnswerT, NetworkT]):
    """A problem's network, the env that it trains in, and how it plays.

    Attributes:
        network: The network's class.
        one_shape: Whether the training env's actions are the same at every size. The envs of a
            mix then share each rollout, which keeps the network from swinging between them.
    """

    network: type[NetworkT]
    one_shape: ClassVar[bool] = False

    @abc.abstractmethod
    def shipped(self, fixed_power: bool) -> Path:
        """The folder of the agent that ships for this power rule."""

    @abc.abstractmethod
    def training_env(
        self, env: Any, network: NetworkT, reference_reward: bool
    ) -> VectorEnv[Any, Any, Any]:
        """The vector env that PPO steps, around a native one."""

    @abc.abstractmethod
    def policy(self, network: NetworkT, **env_fields: Any) -> Policy[InstanceT, AnswerT]:
        """The policy that plays as the network does now."""

    @abc.abstractmethod
    def random_scenario(self, usual: Any, rng: np.random.Generator) -> BaseScenario:
        """Another scenario of the same size, for domain randomisation."""

    def warm_start(
        self, settings: WarmStartSettings, network: NetworkT, optimizer: torch.optim.Optimizer
    ) -> WarmStart:
        """The imitation learner for this network. Only a problem that has `teachers` needs one."""
        raise NotImplementedError
