"""The two adapters that put the native vector env and our networks into MaskablePPO."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from ..policy.network import Network


class Sb3VecEnv(VecEnv):
    """Native mecgym vector envs with the same actions, wrapped or not, as one SB3 VecEnv.

    Where their observations differ in size, the smaller ones are padded with zeros.
    SB3 wants an ended env reset within the same step. Episodes are never truncated, so it needs no
    terminal observation.
    """

    def __init__(self, *batches: VectorEnv[Any, Any, Any]) -> None:
        self.batches, first = batches, batches[0]
        ends = np.cumsum([0, *(batch.num_envs for batch in batches)]).tolist()
        self._places = [slice(*pair) for pair in itertools.pairwise(ends)]
        seen = max((batch.single_observation_space for batch in batches), key=spaces.flatdim)
        super().__init__(ends[-1], seen, first.single_action_space)

    def reset(self) -> Any:
        """Reset all envs, with the seeds given to `seed`, if any."""
        seeds: Any = self._seeds
        parts = zip(self.batches, self._places, strict=True)
        observation = _joined([batch.reset(seed=seeds[place])[0] for batch, place in parts])
        self._reset_seeds()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> Any:
        """Step all envs, and reset those that end."""
        results = []
        for batch, place in zip(self.batches, self._places, strict=True):
            observation, rewards, ended, _, _ = batch.step(self._actions[place])
            if ended.any():
                observation, _ = batch.reset(options={"reset_mask": ended})
            results.append((observation, rewards.astype(np.float32), ended))
        return *map(_joined, zip(*results, strict=True)), [{} for _ in range(self.num_envs)]

    def close(self) -> None:
        """Close the envs."""
        for batch in self.batches:
            batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """The attribute of each env's batch."""
        owners = [batch.unwrapped for batch in self.batches for _ in range(batch.num_envs)]
        return [getattr(owners[index], attr_name) for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute of the batches, which all their envs share."""
        for batch in self.batches:
            setattr(batch.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Call a method of the batches that answers with one row for each env."""
        owners = (x if hasattr(x, method_name) else x.unwrapped for x in self.batches)
        rows = _joined([getattr(owner, method_name)(*args, **kwargs) for owner in owners])
        return rows if indices is None else [rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """There are no single envs to wrap."""
        return [False for _ in self._get_indices(indices)]


def _joined(parts: Sequence[Any]) -> Any:
    """Arrays, or dicts of them, end to end."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], dict):
        return {key: _joined([part[key] for part in parts]) for key in parts[0]}
    if all(part.shape[1:] == parts[0].shape[1:] for part in parts):
        return np.concatenate(parts)
    widest, at = max(part.shape[1:] for part in parts), 0
    joined = np.zeros((sum(map(len, parts)), *widest), parts[0].dtype)
    for part in parts:
        joined[at : at + len(part), : part.shape[1]], at = part, at + len(part)
    return joined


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
