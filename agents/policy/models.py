"""A Stable-Baselines3 model, acting as it did in training."""

import copy
import inspect
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Protocol

import gymnasium as gym
import numpy as np

from mecgym import InputError
from mecgym.core.errors import note
from mecgym.core.records import Floats

from .base import Actor, Predictor

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import StackedObservations, VecEnv, VecNormalize

Arrays = np.ndarray | dict[str, np.ndarray]
"""An observation, or a batch of them, as Stable-Baselines3 holds it."""
Transform = Callable[[Arrays], Arrays]

_REMEDY = (
    "load it with env=VecNormalize.load(...), or pass "
    "as_solver(model, normalizer=VecNormalize.load(...))"
)
_DOUBT = (
    "seems to have been trained behind a VecNormalize that it no longer has. Unless that "
    f"normalised only the rewards, its score is wrong: {_REMEDY}."
)


class EnvView(Protocol):
    """What a model asks of an env, or of one agent's side of a multi-agent env."""

    @property
    def observation_space(self) -> gym.Space[Any]: ...
    @property
    def action_space(self) -> gym.Space[Any]: ...
    def get_wrapper_attr(self, name: str) -> Any: ...


class Model:
    """The parts of a model that choose its actions.

    Those are its policy, and the VecEnv wrappers that change its observations: `VecNormalize` and
    `VecFrameStack`, in any order.

    Attributes:
        network: Its policy, if that is a torch module.
        doubt: A warning, if the model may have lost its `VecNormalize`.
        fixed_power: The power rule that it was trained with: as given, or else that of the env
            which it still has, or else that in its action space. None if it is not known.
    """

    def __init__(
        self, model: Any, normalizer: "VecNormalize | None" = None, fixed_power: bool | None = None
    ) -> None:
        if normalizer is not None and not hasattr(normalizer, "normalize_obs"):
            raise InputError(f"normalizer must be a VecNormalize, got {type(normalizer).__name__}")
        inner = getattr(model, "policy", None)
        is_algorithm = hasattr(model, "learn") and hasattr(inner, "predict")
        # Only copies of these parts are kept. The whole model would bring its env and buffers.
        self._policy: Predictor = player_of(model) if is_algorithm else model
        network = inner if is_algorithm else model
        self.network = network if hasattr(network, "state_dict") else None
        envs = getattr(model, "env", None) if is_algorithm else None
        self.fixed_power = _rule_of(envs) if fixed_power is None else fixed_power
        if self.fixed_power is None:
            self.fixed_power = getattr(getattr(model, "action_space", None), "fixed_power", None)
        wrappers = _wrappers_of(envs, normalizer)
        self._steps = [_detached(wrapper) for wrapper in wrappers]
        stacks = [step for step in self._steps if "n_stack" in vars(step)]
        # The space of the observations that it was trained on, before any stack that it still has.
        self._seen = getattr(stacks[0] if stacks else self._policy, "observation_space", None)
        has_statistics = len(stacks) < len(self._steps)
        self._last_seen = None if has_statistics else getattr(model, "_last_obs", None)
        self.doubt = "" if has_statistics or not _may_be_normalised(model) else _DOUBT

    def fits(self, env: EnvView) -> bool:
        """Whether the model has the env's actions, and its observations or a stack of them."""
        acts = getattr(self._policy, "action_space", env.action_space) == env.action_space
        return acts and self._frames_of(env.observation_space) > 0

    def for_episode(self, env: EnvView) -> Actor:
        """An actor that takes the likeliest action, and is given the mask if the model takes one.

        A recurrent state and any frame stack start empty.
        """
        self._check(env)
        parameters = inspect.signature(self._policy.predict).parameters
        transforms = [_transform_of(step) for step in self._steps]
        memory = None

        def act(observation: Arrays) -> np.ndarray:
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

    def _check(self, env: EnvView) -> None:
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
                f"missing: {_REMEDY}"
            )
        if self.doubt:
            note(f"This model {self.doubt}")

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


def player_of(model: Any) -> Predictor:
    """The part of an algorithm that decides: its policy, unless a user has overridden `predict`."""
    module = getattr(type(model).predict, "__module__", "")
    if module.partition(".")[0] in ("stable_baselines3", "sb3_contrib"):
        return model.policy
    player = copy.copy(model)
    for name in ("env", "replay_buffer", "rollout_buffer", "_last_obs", "_last_original_obs"):
        setattr(player, name, None)
    return player


def _rule_of(envs: "VecEnv | None") -> bool | None:
    """The `fixed_power` of a model's envs; None if they have none, differ, or cannot be asked."""
    try:
        if envs is None or not envs.has_attr("fixed_power"):
            return None
        rules = set(map(bool, envs.get_attr("fixed_power")))
    except (AttributeError, EOFError, OSError):  # It is no VecEnv, or its workers have ended.
        return None
    return rules.pop() if len(rules) == 1 else None


def _wrappers_of(envs: "VecEnv | None", normalizer: "VecNormalize | None") -> "list[VecEnv]":
    """The wrappers that change observations, innermost first. A given normalizer has priority."""
    wrappers = list(_changing(envs))[::-1]
    if normalizer is None:
        return wrappers
    stacks = [wrapper for wrapper in wrappers if _is_stack(wrapper)]
    if not stacks:
        return list(_changing(normalizer))[::-1]
    inside = sum(stack.observation_space == normalizer.observation_space for stack in stacks)
    return [*stacks[:inside], normalizer, *stacks[inside:]]


def _changing(envs: "VecEnv | None") -> "Iterator[VecEnv]":
    """The wrappers that change observations, outermost first."""
    while envs is not None:
        if _is_stack(envs) or hasattr(type(envs), "normalize_obs"):
            yield envs
        envs = vars(envs).get("venv")


def _is_stack(wrapper: "VecEnv") -> bool:
    """Whether this is a frame stack. `hasattr` would also find a stack that lies inside it."""
    return "stacked_obs" in vars(wrapper)


def _detached(wrapper: Any) -> Any:
    """A normalizer without its env, or an empty stack for one env."""
    if not _is_stack(wrapper):
        normalizer = copy.copy(wrapper)
        normalizer.class_attributes = {}
        normalizer.returns = None
        return normalizer
    stack = wrapper.stacked_obs
    parts = getattr(stack, "sub_stacked_observations", None)
    order = {key: _order_of(part) for key, part in parts.items()} if parts else _order_of(stack)
    return type(stack)(1, stack.n_stack, stack.observation_space, order)


def _order_of(stack: "StackedObservations") -> str:
    return "first" if stack.channels_first else "last"


def _transform_of(step: Any) -> Transform:
    """What one wrapper does to the observations of one episode."""
    if "n_stack" not in vars(step):
        return step.normalize_obs
    stack = copy.deepcopy(step)  # It starts as zeros, as after a reset.

    def push(observation: Arrays) -> Arrays:
        batch = _each(lambda array: array[None], observation)
        return _each(lambda array: array[0], stack.update(batch, [False], [{}])[0])

    return push


def _each(function: Callable[[np.ndarray], np.ndarray], observation: Arrays) -> Arrays:
    if isinstance(observation, dict):
        return {key: function(array) for key, array in observation.items()}
    return function(observation)


def _lies_outside(seen: Any, space: Any) -> bool:
    """Whether a saved model's last observations lie outside their space, as normalised ones do."""
    if isinstance(seen, dict):
        return any(_lies_outside(seen[key], space[key]) for key in seen)
    if not isinstance(space, gym.spaces.Box):
        return False
    newest = seen[..., *(slice(-size, None) for size in space.shape)]  # The last of a stack.
    return bool(((newest < space.low) | (newest > space.high)).any())


def _may_be_normalised(model: object) -> bool:
    """Whether a model shows signs of a `VecNormalize` that changed its observations.

    An on-policy model keeps `_last_original_obs` only behind a `VecNormalize`, and an off-policy
    one always does. `_last_obs` is what it saw last, but `load(env=...)` clears that. Our raw
    observations hold round numbers, such as masks and shares of the subcarriers, and normalised
    ones do not.
    """
    raw = getattr(model, "_last_original_obs", None)
    seen = getattr(model, "_last_obs", None)
    if raw is None:
        return False
    if not hasattr(model, "buffer_size"):
        return seen is None or not _round_numbers(seen).any()
    return seen is not None and _round_numbers(raw).size > 0 and _round_numbers(seen).size == 0


def _round_numbers(observation: Arrays) -> Floats:
    """The entries that are multiples of a quarter. A mask may have been left unnormalised."""
    parts = observation if isinstance(observation, dict) else {"": observation}
    arrays = [np.ravel(array) for key, array in parts.items() if "mask" not in key]
    values = np.concatenate(arrays or [np.empty(0)])
    return values[(values * 4 % 1 == 0) & (np.abs(values) <= 2)]
