"""A Stable-Baselines3 model, acting as it did in training."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from mecgym import InputError


class Model:
    """What of a model decides: its policy, and the statistics that normalise its observations."""

    def __init__(self, model: Any, normalizer: Any = None) -> None:
        if normalizer is None and hasattr(model, "get_vec_normalize_env"):
            normalizer = model.get_vec_normalize_env()
            if normalizer is None and _last_saw_normalised(model):
                raise InputError(
                    "this model was trained on normalised observations, and their statistics are "
                    "missing: load it with env=VecNormalize.load(...), or pass "
                    "as_solver(model, normalizer=VecNormalize.load(...))"
                )
        if normalizer is not None and not hasattr(normalizer, "normalize_obs"):
            raise InputError(f"normalizer must be a VecNormalize, got {type(normalizer).__name__}")
        # Copying drops the normalizer's env. The model would drag its env and buffers along too.
        self._normalizer = copy.copy(normalizer)
        inner = getattr(model, "policy", None)
        self._policy: Any = (
            inner if hasattr(model, "learn") and hasattr(inner, "predict") else model
        )
        if self._normalizer is not None:
            self._normalizer.class_attributes, self._normalizer.returns = {}, None

    def fits(self, env: gym.Env[Any, Any]) -> bool:
        """Whether the model has the env's observation space and action space."""
        spaces = {name: getattr(env, name) for name in ("observation_space", "action_space")}
        return all(getattr(self._policy, name, space) == space for name, space in spaces.items())

    def for_episode(self, env: gym.Env[Any, Any]) -> Callable[[Any], Any]:
        """From observation to the likeliest action, masked if it can mask, with a fresh memory."""
        if not self.fits(env):
            raise InputError(
                "this model was trained on other observations or actions than the env has: check "
                "the env id and its sizes, or pass its wrapper, as in "
                "as_solver(model, wrapper=UserChoice)"
            )
        parameters = inspect.signature(self._policy.predict).parameters
        memory = None

        def act(observation: Any) -> Any:
            nonlocal memory
            if self._normalizer is not None:
                observation = self._normalizer.normalize_obs(observation)
            options = {"state": memory, "episode_start": np.array([memory is None])}
            if "action_masks" in parameters:
                options["action_masks"] = env.get_wrapper_attr("action_masks")()
            options = {name: value for name, value in options.items() if name in parameters}
            action, memory = self._policy.predict(observation, deterministic=True, **options)
            return action

        return act


def _last_saw_normalised(model: Any) -> bool:
    """A saved model keeps its last observations. Normalised ones lie outside their space."""
    seen, space = getattr(model, "_last_obs", None), model.observation_space
    if seen is None:
        return False
    parts = [(seen[key], space[key]) for key in seen] if isinstance(seen, dict) else [(seen, space)]
    return any(
        isinstance(box, gym.spaces.Box) and ((values < box.low) | (values > box.high)).any()
        for values, box in parts
    )
