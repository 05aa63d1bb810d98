"""The env that the snapshot's agent trains in."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ...policy.shaping import RewardShaping
from ..reference.greedy import GreedyPotential
from .network import SetNetwork


class ScaledPotential(GreedyPotential):
    """`greedy`'s potential, with a unit that suits every scenario: twice its saving on a job."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._unit_j = np.ones(env.num_envs)

    def __call__(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The unit is settled at an episode's start."""
        to_come_j, largest_j = super().__call__()
        state = self._env.episode_state
        jobs = state.jobs["compute_s"].mean(axis=1) / state.status["longest_deadline_s"][:, 0]
        jobs = np.clip(1 / np.maximum(jobs, 1e-9), 1, min(state.gain.shape[1:]))
        starting = (state.status["admitted"][:, 0] == 0) & ~state.status["ended"][:, 0]
        unit_j = np.where(to_come_j > 0, 2 * to_come_j / jobs, largest_j)
        self._unit_j = np.where(starting, unit_j, self._unit_j)
        return to_come_j, self._unit_j


class ShortlistEnv(VectorWrapper):
    """A native vector env whose action `t*N + j` gives subcarrier j to the shortlist's user t.

    The features are worked out once for each state, and not again in every epoch.
    """

    def __init__(self, env: Any, network: SetNetwork, reference_reward: bool) -> None:
        super().__init__(env)
        self._network, self._shaped = network, reference_reward
        self._baseline = (GreedyPotential if network.version == 1 else ScaledPotential)(env)
        self._shaping = RewardShaping(self._potential, 10.0 if reference_reward else 1.0)
        example = {
            key: np.zeros((1, *box.shape)) for key, box in env.single_observation_space.items()
        }
        self._features = network.features(example | {"pairs": example["pairs"] + 1})
        boxes: dict[str, Any] = {
            name: spaces.Box(-np.inf, np.inf, a.shape[1:])
            for name, a in self._features._asdict().items()
        }
        self.single_observation_space = spaces.Dict(boxes)
        self.single_action_space = spaces.Discrete(self._features.links[0, ..., 0].size)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        """Begin new episodes."""
        observation, info = self.env.reset(**kwargs)
        self._shaping.update()
        return self._describe(observation), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """An env that ends must be reset with `reset_mask`, which also gives the next features."""
        subcarriers = self._features.links.shape[2]
        place, subcarrier = np.divmod(actions, subcarriers)
        user = self._features.user[np.arange(self.num_envs), place]
        stop = self.env.single_action_space.n - 1  # type: ignore[attr-defined]
        observation, rewards, ended, truncated, info = self.env.step(
            np.where(user < 0, stop, user * subcarriers + subcarrier)
        )
        rewards = self._shaping.shape(rewards, ended)
        return None if ended.any() else self._describe(observation), rewards, ended, truncated, info

    def action_masks(self) -> NDArray[np.bool_]:
        """The listed users' free subcarriers. With nobody listed, the first action stops."""
        masks = (self._features.links[..., 1] > 0).reshape(self.num_envs, -1)
        masks[:, 0] |= self._features.user[:, 0] < 0
        return masks

    def _potential(self) -> tuple[NDArray[Any], NDArray[Any]]:
        to_come_j, unit_j = self._baseline()
        return to_come_j * self._shaped, unit_j

    def _describe(self, observation: Any) -> dict[str, NDArray[Any]]:
        self._features = self._network.features(observation)
        return self._features._asdict()
