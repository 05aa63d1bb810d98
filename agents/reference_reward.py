"""Training against a reference: rewards that measure the lead over `greedy`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from numpy.typing import NDArray

from mecgym import InputError
from mecgym.checks import positive_number
from mecgym.env import OffloadingEnv
from mecgym.kernels.state import State, new_state
from mecgym.vector_env import OffloadingVectorEnv

from .reference.greedy import greedy_values


class _Forecast:
    """The saving that `greedy` would reach from each episode of a batch, on the reward's scale."""

    def __init__(self, env: Any, kind: type[Any], scale: float) -> None:
        if not isinstance(env.unwrapped, kind):
            raise InputError(
                "ReferenceReward wraps an env from gym.make, and VectorReferenceReward a native "
                f"one from gym.make_vec; got {type(env.unwrapped).__name__}"
            )
        self._scale = positive_number("scale", scale)
        self._spare = new_state(*env.unwrapped.episode_state.gain.shape[-2:])
        self._last: Any = 0.0

    def change(self, batch: State) -> NDArray[np.float64]:
        """How much the forecast has risen since the last call."""
        saving_j = np.empty(len(batch.gain))
        greedy_values(batch, self._spare, saving_j)
        before = self._last
        self._last = saving_j * self._scale / batch.status["largest_local_j"][:, 0]
        return self._last - before


class ReferenceReward(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Reward each action with the change in the saving that `greedy` would reach from here.

    An episode's rewards sum to its lead over `greedy`, times `scale` over the instance's largest
    local energy, so the best policy for each instance is unchanged. `info["saving_j"]` keeps the
    saving in joules.
    """

    def __init__(self, env: gym.Env[Any, Any], scale: float = 10.0) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gym.Wrapper.__init__(self, env)
        self._forecast = _Forecast(env, OffloadingEnv, scale)

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        """Reset the env, and forecast from its first state."""
        result = self.env.reset(**kwargs)
        self._change()
        return result

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step the env, and replace its reward."""
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, self._change(), terminated, truncated, info

    def _change(self) -> float:
        state = self.get_wrapper_attr("episode_state")
        return float(self._forecast.change(State(*(array[None] for array in state)))[0])


class VectorReferenceReward(VectorWrapper):
    """`ReferenceReward` for the native vector env."""

    def __init__(self, env: VectorEnv[Any, Any, Any], scale: float = 10.0) -> None:
        super().__init__(env)
        self._forecast = _Forecast(env, OffloadingVectorEnv, scale)
        self._native: Any = env.unwrapped

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        """Reset the envs, and forecast from their states."""
        result = self.env.reset(**kwargs)
        self._forecast.change(self._native.episode_state)
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step the envs, and replace their rewards. An env that this step resets gets 0."""
        restarting = self._native.episode_state.status["ended"][:, 0].copy()
        observation, _, terminated, truncated, info = self.env.step(actions)
        rewards = np.where(restarting, 0.0, self._forecast.change(self._native.episode_state))
        return observation, rewards, terminated, truncated, info
