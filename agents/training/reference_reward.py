"""Training against a reference: rewards that measure the lead over the problem's baseline."""

from typing import Any

import gymnasium as gym

from mecgym import InputError
from mecgym.envs.single import SingleEnv
from mecgym.envs.vector import NativeVectorEnv

from ..policy.shaping import Prospects, VectorLeadReward
from ..problem import problem_in
from ..record import Forecast


class ReferenceReward(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Rewards that sum to the episode's lead over `greedy`, or online over `price`.

    That takes most of the luck of the draw out of the return, and leaves the best policy for each
    instance unchanged. `info["saving_j"]` keeps the saving in joules.

    - Snapshot: the change in the saving that `greedy` would reach from here, times `scale` over
      the instance's largest local energy.
    - Online: the saving, minus what `price` saves in the same frames of the same stream, times
      `scale` over ten times the stream's mean local energy.
    """

    def __init__(self, env: gym.Env[Any, Any], scale: float = 10.0) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gym.Wrapper.__init__(self, env)
        self._prospects = Prospects(_forecast_for(env, SingleEnv), scale)

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        """Reset the env, and forecast from its first state."""
        result = self.env.reset(**kwargs)
        self._prospects.rise(0.0)
        return result

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step the env, and replace its reward."""
        observation, _, terminated, truncated, info = self.env.step(action)
        reward = float(self._prospects.rise(info["saving_j"])[0])
        return observation, reward, terminated, truncated, info


class VectorReferenceReward(VectorLeadReward):
    """`ReferenceReward` for the native vector env."""

    def __init__(self, env: Any, scale: float = 10.0) -> None:
        super().__init__(env, _forecast_for(env, NativeVectorEnv), scale)


def _forecast_for(env: Any, kind: Any) -> Forecast:
    if not isinstance(env.unwrapped, kind):
        raise InputError(
            "ReferenceReward wraps an env from gym.make, and VectorReferenceReward a native "
            f"one from gym.make_vec; got {type(env.unwrapped).__name__}"
        )
    return problem_in(env.unwrapped.problem).forecast(env.unwrapped)
