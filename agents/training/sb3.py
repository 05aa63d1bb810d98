"""The adapter that puts our networks into MaskablePPO."""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from ..policy.network import Network
from .vec_env import Sb3VecEnv

__all__ = ["NetworkPolicy", "Sb3VecEnv"]  # The latter was released under this module's name.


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
