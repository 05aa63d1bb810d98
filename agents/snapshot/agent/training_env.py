"""The env that the snapshot's agent trains in."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space

from mecgym.core.records import Flags, Floats, Integers, Observation
from mecgym.vector_env import OffloadingVectorEnv

from ...policy.shaping import RewardShaping
from ..reference.greedy import GreedyPotential
from .network import SetNetwork


class ScaledPotential(GreedyPotential):
    """`greedy`'s potential, with a unit that suits every scenario: twice its saving on a job."""

    def __init__(self, env: OffloadingVectorEnv) -> None:
        super().__init__(env)
        self._unit_j = np.ones(env.num_envs)

    def __call__(self) -> tuple[Floats, Floats]:
        """Each episode's potential and unit. The unit is fixed at the episode's start."""
        to_come_j, largest_j = super().__call__()
        state = self._env.episode_state
        # Estimate how many jobs can offload, from a mean job's share of the CPU's time.
        share = state.jobs["compute_s"].mean(axis=1) / state.status["longest_deadline_s"][:, 0]
        jobs = np.clip(1 / np.maximum(share, 1e-9), 1, min(state.gain.shape[1:]))
        starting = (state.status["admitted"][:, 0] == 0) & ~state.status["ended"][:, 0]
        unit_j = np.where(to_come_j > 0, 2 * to_come_j / jobs, largest_j)
        self._unit_j = np.where(starting, unit_j, self._unit_j)
        return to_come_j, self._unit_j


class ShortlistEnv(VectorWrapper):
    """A native vector env whose action `t*N + j` gives subcarrier j to the shortlist's user t.

    The features are worked out once for each state, and not again in every epoch.
    """

    def __init__(
        self, env: OffloadingVectorEnv, network: SetNetwork, reference_reward: bool
    ) -> None:
        super().__init__(env)
        self._network = network
        self._shaped = reference_reward
        self._baseline = (GreedyPotential if network.version == 1 else ScaledPotential)(env)
        # Shaped rewards are small differences from `greedy`, so a chosen factor magnifies them.
        self._shaping = RewardShaping(self._potential, 10.0 if reference_reward else 1.0)
        native_space: Any = env.single_observation_space
        example = {key: np.zeros((1, *box.shape)) for key, box in native_space.items()}
        self._features = network.features(example | {"pairs": example["pairs"] + 1})
        boxes: dict[str, spaces.Space[Any]] = {
            name: spaces.Box(-np.inf, np.inf, array.shape[1:])
            for name, array in self._features._asdict().items()
        }
        self.single_observation_space = spaces.Dict(boxes)
        self.single_action_space = spaces.Discrete(self._features.links[0, ..., 0].size)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, **kwargs: Any) -> tuple[Observation, dict[str, Any]]:
        """Begin new episodes."""
        observation, info = self.env.reset(**kwargs)
        self._shaping.update()
        return self._describe(observation), info

    def step(
        self, actions: Integers
    ) -> tuple[Observation | None, Floats, Flags, Flags, dict[str, Any]]:
        """Play one action in each env.

        If any env ends, the observation is None. The caller must then reset those envs with
        `reset_mask`, which gives the next features of all.
        """
        subcarriers = self._features.links.shape[2]
        place, subcarrier = np.divmod(actions, subcarriers)
        user = self._features.user[np.arange(self.num_envs), place]
        stop = self.env.single_action_space.n - 1  # type: ignore[attr-defined]
        observation, rewards, ended, truncated, info = self.env.step(
            np.where(user < 0, stop, user * subcarriers + subcarrier)
        )
        rewards = self._shaping.shape(rewards, ended)
        features = None if ended.any() else self._describe(observation)
        return features, rewards, ended, truncated, info

    def action_masks(self) -> Flags:
        """The listed users' free subcarriers. With nobody listed, the first action stops."""
        masks = (self._features.links[..., 1] > 0).reshape(self.num_envs, -1)
        masks[:, 0] |= self._features.user[:, 0] < 0
        return masks

    def _potential(self) -> tuple[Floats, Floats]:
        to_come_j, unit_j = self._baseline()
        if not self._shaped:  # The rewards are then only divided by the unit.
            return np.zeros(len(to_come_j)), unit_j
        return to_come_j, unit_j

    def _describe(self, observation: Observation) -> Observation:
        self._features = self._network.features(observation)
        return self._features._asdict()
