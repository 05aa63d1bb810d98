"""The two adapters that put the native vector env and our networks into MaskablePPO."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from ..networks.base import Network


class Sb3VecEnv(VecEnv):
    """A native mecgym vector env, wrapped or not, as Stable-Baselines3's VecEnv.

    SB3 wants an ended env reset within the same step. Episodes are never truncated, so it needs no
    terminal observation.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        """Reset all envs, with the seeds given to `seed`, if any."""
        observation, _ = self.env.reset(seed=self._seeds)  # type: ignore[arg-type]
        self._reset_seeds()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> Any:
        """Step all envs, and reset those that end."""
        observation, rewards, ended, _, _ = self.env.step(self._actions)
        if ended.any():
            observation, _ = self.env.reset(options={"reset_mask": ended})
        return observation, rewards.astype(np.float32), ended, [{} for _ in range(self.num_envs)]

    def close(self) -> None:
        """Close the envs."""
        self.env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """The batch's attribute, once for each env."""
        return [getattr(self.env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute of the batch, which all envs share."""
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Call a method of the batch that answers with one row for each env."""
        owner = self.env if hasattr(self.env, method_name) else self.env.unwrapped
        rows = getattr(owner, method_name)(*args, **kwargs)
        return rows if indices is None else [rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """There are no single envs to wrap."""
        return [False for _ in self._get_indices(indices)]


class _PassThrough(BaseFeaturesExtractor):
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


class NetworkPolicy(MaskableActorCriticPolicy):
    """A policy around a given network and optimizer, which models of other sizes can share."""

    def __init__(
        self, *args: Any, network: Network, optimizer: torch.optim.Optimizer, **kwargs: Any
    ) -> None:
        self._shared = network, optimizer
        kwargs["features_extractor_class"] = _PassThrough
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        network, self.optimizer = self._shared
        self.mlp_extractor = _Heads(network)  # type: ignore[assignment]
        self.action_net = nn.Identity()
        self.value_net = nn.Identity()  # type: ignore[assignment]
