"""A Stable-Baselines3 model, acting as it did in training."""

import copy
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from mecgym import InputError

Transform = Callable[[Any], Any]


class Model:
    """What of a model decides: its policy, and the VecEnv wrappers that change its observations.

    Those are `VecNormalize` and `VecFrameStack`, in any order.
    """

    def __init__(self, model: Any, normalizer: Any = None) -> None:
        if normalizer is not None and not hasattr(normalizer, "normalize_obs"):
            raise InputError(f"normalizer must be a VecNormalize, got {type(normalizer).__name__}")
        inner = getattr(model, "policy", None)
        is_algorithm = hasattr(model, "learn") and hasattr(inner, "predict")
        # Only copies of these parts are kept. The model would drag its env and buffers along too.
        self._policy: Any = inner if is_algorithm else model
        wrappers = _wrappers_of(getattr(model, "env", None) if is_algorithm else None, normalizer)
        self._steps = [_detached(wrapper) for wrapper in wrappers]
        stacks = [step for step in self._steps if "n_stack" in vars(step)]
        self._seen: Any = getattr(self._policy, "observation_space", None)
        self._seen = stacks[0].observation_space if stacks else self._seen
        has_statistics = len(stacks) < len(self._steps)
        self._last_seen = None if has_statistics else getattr(model, "_last_obs", None)

    def fits(self, env: Any) -> bool:
        """Whether the model has the env's actions, and its observations or a stack of them."""
        acts = getattr(self._policy, "action_space", env.action_space) == env.action_space
        return acts and self._frames_of(env.observation_space) > 0

    def for_episode(self, env: Any) -> Transform:
        """From observation to the likeliest action, masked if it can mask, with a fresh memory."""
        self._check(env)
        parameters = inspect.signature(self._policy.predict).parameters
        transforms = [_transform_of(step) for step in self._steps]
        memory = None

        def act(observation: Any) -> Any:
            nonlocal memory
            for transform in transforms:
                observation = transform(observation)
            options = {"state": memory, "episode_start": np.array([memory is None])}
            if "action_masks" in parameters:
                options["action_masks"] = env.get_wrapper_attr("action_masks")()
            options = {name: value for name, value in options.items() if name in parameters}
            action, memory = self._policy.predict(observation, deterministic=True, **options)
            return action

        return act

    def _check(self, env: Any) -> None:
        if not self.fits(env):
            raise InputError(
                "this model was trained on other observations or actions than the env has: check "
                "the env id and its sizes, or pass its wrapper, as in "
                "as_solver(model, wrapper=UserChoice)"
            )
        if (frames := self._frames_of(env.observation_space)) > 1:
            raise InputError(
                f"this model was trained on stacks of {frames} observations, and a saved model "
                f"does not say how they were made: load it with env=VecFrameStack(envs, {frames}), "
                "and with any VecNormalize in the place that it had in training"
            )
        if self._last_seen is not None and _lies_outside(self._last_seen, env.observation_space):
            raise InputError(
                "this model was trained on normalised observations, and their statistics are "
                "missing: load it with env=VecNormalize.load(...), or pass "
                "as_solver(model, normalizer=VecNormalize.load(...))"
            )

    def _frames_of(self, space: Any) -> int:
        """How many observations of this space make one of the model's; 0 if no number does."""
        if self._seen is None or self._seen == space:
            return 1
        from stable_baselines3.common.vec_env import StackedObservations

        frames = gym.spaces.flatdim(self._seen) // gym.spaces.flatdim(space)
        try:
            stacked = StackedObservations(1, frames, space).stacked_observation_space
        except (TypeError, ValueError, IndexError):  # This space cannot be stacked.
            return 0
        return frames if stacked == self._seen else 0


def _wrappers_of(envs: Any, normalizer: Any) -> list[Any]:
    """The wrappers that change observations, innermost first. A given normalizer has priority."""
    wrappers = list(_changing(envs))[::-1]
    if normalizer is None:
        return wrappers
    stacks = [wrapper for wrapper in wrappers if _is_stack(wrapper)]
    if not stacks:
        return list(_changing(normalizer))[::-1]
    inside = sum(stack.observation_space == normalizer.observation_space for stack in stacks)
    return [*stacks[:inside], normalizer, *stacks[inside:]]


def _changing(envs: Any) -> Iterator[Any]:
    while envs is not None:
        if _is_stack(envs) or hasattr(type(envs), "normalize_obs"):
            yield envs
        envs = vars(envs).get("venv")


def _is_stack(wrapper: Any) -> bool:
    """A wrapper forwards attributes to those inside it, so `hasattr` would not tell."""
    return "stacked_obs" in vars(wrapper)


def _detached(wrapper: Any) -> Any:
    """A normalizer without its env, or an empty stack for one env."""
    if not _is_stack(wrapper):
        normalizer = copy.copy(wrapper)
        normalizer.class_attributes, normalizer.returns = {}, None
        return normalizer
    stack = wrapper.stacked_obs
    parts = getattr(stack, "sub_stacked_observations", None)
    order = {key: _order_of(part) for key, part in parts.items()} if parts else _order_of(stack)
    return type(stack)(1, stack.n_stack, stack.observation_space, order)


def _order_of(stack: Any) -> str:
    return "first" if stack.channels_first else "last"


def _transform_of(step: Any) -> Transform:
    """What one wrapper does to the observations of one episode."""
    if "n_stack" not in vars(step):
        return step.normalize_obs
    stack = copy.deepcopy(step)  # It starts as zeros, as after a reset.

    def push(observation: Any) -> Any:
        batch = _each(lambda array: array[None], observation)
        return _each(lambda array: array[0], stack.update(batch, [False], [{}])[0])

    return push


def _each(function: Transform, observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: function(array) for key, array in observation.items()}
    return function(observation)


def _lies_outside(seen: Any, space: Any) -> bool:
    """A saved model keeps its last observations. Normalised ones lie outside their space."""
    if isinstance(seen, dict):
        return any(_lies_outside(seen[key], space[key]) for key in seen)
    if not isinstance(space, gym.spaces.Box):
        return False
    newest = seen[..., *(slice(-size, None) for size in space.shape)]  # The last of a stack.
    return bool(((newest < space.low) | (newest > space.high)).any())
