"""Wrappers whose rewards sum to an episode's return less that of the problem's baseline."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.core import ActType, ObsType
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from numpy.typing import ArrayLike

from mecgym import InputError
from mecgym.envs.single import SingleEnv
from mecgym.envs.spec import Info
from mecgym.envs.vector import NativeVectorEnv, Step

from ..policy.problem import problem_of
from ..policy.shaping import RewardShaping


class ReferenceReward(
    gym.Wrapper[ObsType, ActType, ObsType, ActType], gym.utils.RecordConstructorArgs
):
    """Rewards that sum to the episode's return less that of `greedy`, or online of `price`.

    This is potential-based reward shaping. It takes most of the variance between instances out of
    the return, and leaves the best policy for each instance unchanged. The reward of any wrapper
    inside it is kept, and is taken to be in joules. `info["saving_j"]` keeps the saving.

    - Snapshot: the reward, plus the change in what `greedy` would still save from here, times
      `scale` over the instance's largest local energy.
    - Online: the reward, minus what `price` saves in the same frames of the same stream, times
      `scale` over ten times the stream's mean local cost. `price` is fitted on the env's scenario,
      as in a table. On given streams it has its default constants. A note says which.
    """

    def __init__(self, env: gym.Env[ObsType, ActType], scale: float = 10.0) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gym.Wrapper.__init__(self, env)
        self._shaping = _shaping_for(env.unwrapped, SingleEnv, scale)

    def reset(self, **kwargs: Any) -> tuple[ObsType, Info]:
        """Begin an episode."""
        result = self.env.reset(**kwargs)
        self._shaping.update()
        return result

    def step(self, action: ActType) -> tuple[ObsType, float, bool, bool, Info]:
        """Step the env, and shape its reward."""
        reward: Any  # Gymnasium promises only `SupportsFloat`.
        observation, reward, terminated, truncated, info = self.env.step(action)
        shaped = float(self._shaping.shape(reward, terminated)[0])
        return observation, shaped, terminated, truncated, info


class VectorReferenceReward(VectorWrapper):
    """`ReferenceReward` for the native vector env."""

    def __init__(self, env: VectorEnv[Any, Any, Any], scale: float = 10.0) -> None:
        super().__init__(env)
        native: Any = env.unwrapped
        self._shaping = _shaping_for(native, NativeVectorEnv, scale)
        self._resets_next = native.autoreset_mode is AutoresetMode.NEXT_STEP
        self._waiting = np.zeros(env.num_envs, bool)

    def reset(self, **kwargs: Any) -> tuple[Any, Info]:
        """Begin episodes in all envs, or in those of `options["reset_mask"]`."""
        observation, info = self.env.reset(**kwargs)
        self._waiting = self._waiting & ~info["_saving_j"]
        self._shaping.update()
        return observation, info

    def step(self, actions: ArrayLike) -> Step:
        """Step the envs, and shape their rewards. A step that only resets an env gives 0."""
        observation, rewards, ended, truncated, info = self.env.step(actions)
        rewards = np.where(self._waiting, 0.0, self._shaping.shape(rewards, ended))
        self._waiting = ended & self._resets_next
        return observation, rewards, ended, truncated, info


def _shaping_for(
    native: object, kind: type[SingleEnv | NativeVectorEnv], scale: float
) -> RewardShaping:
    if not isinstance(native, kind):
        raise InputError(
            "ReferenceReward wraps an env from gym.make, and VectorReferenceReward a native "
            f"one from gym.make_vec; got {type(native).__name__}"
        )
    return RewardShaping(problem_of(native.problem).potential(native), scale)
