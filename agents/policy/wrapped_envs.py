"""Single envs behind a user's wrappers, stepped side by side."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from mecgym import InputError
from mecgym.core.records import Flags, Floats
from mecgym.envs.spec import AnyEnv, AnyInstance

from .imports import find_class, with_options
from .names import split_spec

Wrapper = Callable[[AnyEnv], AnyEnv]


def find_wrapper(spec: str) -> Wrapper:
    """The wrapper that `module:Class,option=value` names."""
    kind = find_class(split_spec(spec)[0], gym.Wrapper, "each of wrappers")
    if issubclass(kind, gym.wrappers.NormalizeObservation):
        raise InputError(
            f"wrappers cannot hold {spec}: a run does not store its statistics, so its agent would "
            "be scored on other observations than it was trained on; scale by fixed numbers"
        )
    return with_options(kind, spec, "wrapper", ("env",))


def wrapped(env: AnyEnv, wrappers: Iterable[Wrapper]) -> AnyEnv:
    """The env behind these wrappers, innermost first."""
    for wrapper in wrappers:
        env = wrapper(env)
    return env


def check_plays(env: AnyEnv, instance: AnyInstance | None) -> None:
    """Refuse a wrapped env that was reset with this instance, but plays another."""
    if instance is None:
        return
    played = env.get_wrapper_attr("instance")
    if played is not instance and played != instance:
        raise InputError(
            "a wrapper must pass the options of reset on to its env, or that plays another "
            "instance than the one that is scored"
        )


def check_step(result: Sequence[Any]) -> None:
    """Refuse what a wrapper's step has returned, if it has Gym's old form."""
    if len(result) != 5:
        raise InputError(
            "a wrapper's step must return observation, reward, terminated, truncated and info, "
            f"but gave {len(result)} values"
        )


class WrappedEnvs(VectorEnv[Any, Any, Any]):
    """A vector env of wrapped single envs, with the methods that training and scoring call.

    An env that has ended stands still until it is reset by `reset_mask`. Gymnasium's
    `SyncVectorEnv` cannot do that, or give each env its own instance, and it spends most of its
    time on merging the infos.

    Args:
        envs: The wrapped envs, which have the same spaces.
        infos: With False, all infos are empty.
    """

    metadata = {"autoreset_mode": AutoresetMode.DISABLED}  # noqa: RUF012

    def __init__(self, envs: Sequence[Any], infos: bool = False) -> None:
        self.envs = envs
        self.num_envs = len(envs)
        self.single_observation_space = envs[0].observation_space
        self.single_action_space = envs[0].action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._with_infos = infos
        self._observations: list[object] = [None] * self.num_envs
        self._ended = np.zeros(self.num_envs, bool)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset the envs in `reset_mask`, or all. Any `seed` or `instance` has one entry an env."""
        shared = dict(options or {})
        chosen = shared.pop("reset_mask", np.ones(self.num_envs, bool))
        instances = shared.pop("instance", None)
        infos: dict[str, object] = {}
        for index in np.flatnonzero(chosen).tolist():
            own = shared | {"instance": instances[index]} if instances else shared
            env = self.envs[index]
            self._observations[index], info = env.reset(seed=seed and seed[index], options=own)
            check_plays(env, own.get("instance"))
            if self._with_infos:
                infos = self._add_info(infos, info, index)
        self._ended &= ~chosen
        return self._stacked(), infos

    def step(self, actions: np.ndarray) -> tuple[Any, Floats, Flags, Flags, dict[str, Any]]:
        """Play one action in each env that is running."""
        rewards = np.zeros(self.num_envs)
        terminated = np.zeros(self.num_envs, bool)
        truncated = np.zeros(self.num_envs, bool)
        infos: dict[str, object] = {}
        running = (~self._ended).tolist()
        for index, action in enumerate(iterate(self.action_space, actions)):
            if running[index]:
                result = self.envs[index].step(action)
                check_step(result)
                observation, reward, terminated[index], truncated[index], info = result
                self._observations[index] = observation
                rewards[index] = reward
                if self._with_infos:
                    infos = self._add_info(infos, info, index)
        self._ended |= terminated | truncated
        return self._stacked(), rewards, terminated, truncated, infos

    def action_masks(self) -> Flags:
        """Which actions are legal now, as an array of shape (num_envs, actions)."""
        return np.array([env.get_wrapper_attr("action_masks")() for env in self.envs])

    def allocation_at(self, index: int) -> Any:
        """One env's answer so far."""
        return self.envs[index].get_wrapper_attr("allocation")

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each env's value of an attribute."""
        return tuple(env.get_wrapper_attr(name) for env in self.envs)

    def set_attr(self, name: str, values: Sequence[object]) -> None:
        """Give each env its value of an attribute."""
        for env, value in zip(self.envs, values, strict=True):
            env.set_wrapper_attr(name, value)

    def _stacked(self) -> Any:
        space = self.single_observation_space
        out: Any = create_empty_array(space, self.num_envs)
        try:
            return concatenate(space, self._observations, out)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"a wrapper's observations must fit its observation_space, {space}: {error}"
            ) from error
