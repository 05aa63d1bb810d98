"""A wrapper for the envs of both problems."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..core.errors import InputError


class MaskInObservation(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The observation is a Dict of one flat array and a boolean mask, under the keys you choose.

    The defaults are Tianshou's. It wraps any mecgym env, also behind `UserChoice` or `JobChoice`.
    """

    def __init__(
        self, env: gym.Env[Any, Any], observation_key: str = "obs", mask_key: str = "mask"
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self, observation_key=observation_key, mask_key=mask_key
        )
        gym.Wrapper.__init__(self, env)
        if observation_key == mask_key or not env.has_wrapper_attr("action_masks"):
            raise InputError("MaskInObservation needs a mecgym env, and two different keys")
        if not isinstance(env.action_space, gym.spaces.Discrete):
            raise InputError("MaskInObservation needs an env with discrete actions")
        self._keys, self._features = (observation_key, mask_key), env.observation_space
        if isinstance(whole := env.observation_space, gym.spaces.Dict):
            self._features = gym.spaces.Dict(
                {key: whole[key] for key in whole if key != "action_mask"}
            )
        mask = gym.spaces.Box(0, 1, (int(env.action_space.n),), np.bool_)  # type: ignore[arg-type]
        spaces: dict[str, Any] = {
            observation_key: gym.spaces.flatten_space(self._features),
            mask_key: mask,
        }
        self.observation_space = gym.spaces.Dict(spaces)

    def reset(self, **kwargs: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Begin an episode."""
        observation, info = self.env.reset(**kwargs)
        return self._packed(observation, info), info

    def step(self, action: Any) -> tuple[dict[str, Any], Any, bool, bool, dict[str, Any]]:
        """Play one action."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._packed(observation, info), reward, terminated, truncated, info

    def _packed(self, observation: Any, info: dict[str, Any]) -> dict[str, Any]:
        values = gym.spaces.flatten(self._features, observation), info["action_mask"].astype(bool)
        return dict(zip(self._keys, values, strict=True))
