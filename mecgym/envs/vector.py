"""Gymnasium's protocol for many episodes at once. Each problem supplies the rules."""

import abc
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ..core.checks import check_keywords, unknown_name, whole_number
from ..core.errors import InputError
from ..core.limits import check_memory
from ..physics.generator import GeneratorParameters, generator_parameters
from .common import RENDER_FPS, EnvBase
from .keys import KEYS_AHEAD, Keys
from .renderer import Renderer
from .source import Instances, given_set

Flags = NDArray[np.bool_]
Step = tuple[Any, NDArray[np.float64], Flags, Flags, dict[str, Any]]


class NativeVectorEnv(EnvBase, VectorEnv[Any, Any, Any], abc.ABC):
    """`num_envs` envs stepped in one kernel call, equal step for step to a `SyncVectorEnv`.

    Env i is seeded with `seed + i`. `autoreset_mode` is Gymnasium's: by default, the step after an
    ending ignores that env's action, and resets it with reward 0. `reset` takes two options:
    `reset_mask`, to reset only some envs, and `instance`, one for all envs or a list.
    """

    metadata = {  # noqa: RUF012
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": RENDER_FPS,
    }
    _observed: Any  # the kernels' own observations, with their `mask`

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        instances: Instances | None = None,
        *,
        preset: str | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        **fields: Any,
    ) -> None:
        self.num_envs = num_envs = whole_number("num_envs", num_envs)
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._take_arguments(render_mode, instances, preset, fields)
        bytes_each = self._bytes_each(self._scenario) + 8 * KEYS_AHEAD + 1000
        check_memory(f"num_envs={num_envs:,} at this size", num_envs * bytes_each)
        self.single_observation_space, self.single_action_space = self._set_up(self._scenario)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._scenarios = [self._scenario] * num_envs
        self._batch_parameters = GeneratorParameters(
            *(np.stack([part] * num_envs) for part in generator_parameters(self._scenario))
        )
        self._given: dict[int, Any] = {}
        self._keys = Keys(num_envs)
        self._ended = np.zeros(num_envs, bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Begin new episodes in all envs, or in those of `options["reset_mask"]`."""
        options = options or {}
        check_keywords("reset option", options, ["instance", "reset_mask"])
        chosen = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one for each env")
        if not chosen.all():
            self._require_reset()
        given = self._given_instances(options.get("instance"))
        if seed is not None or not self._started:
            self._seed(seed, chosen)
        self._restart(chosen, given)
        self._started = True
        return self._observation(), self._infos(np.zeros(self.num_envs, bool), chosen)

    def step(self, actions: Any) -> Step:
        """Play one action in every env."""
        self._require_reset()
        waiting, mode = self._ended, self.autoreset_mode
        if mode is AutoresetMode.DISABLED and waiting.any():
            raise gym.error.ResetNeeded(
                f"env {waiting.argmax()} has ended: call reset(options={{'reset_mask': ...}})"
            )
        rewards, illegal = np.zeros(self.num_envs), np.zeros(self.num_envs, bool)
        self._ended = self._play(self._checked_actions(actions), rewards, illegal)
        ended, final = self._ended & ~waiting, {}
        if mode is AutoresetMode.SAME_STEP and ended.any():
            final = self._final_infos(illegal, ended)
            waiting, illegal = ended, illegal & ~ended
        self._restart(waiting, None)
        infos = self._infos(illegal) | final
        return self._observation(), rewards, ended, np.zeros(self.num_envs, bool), infos

    def action_masks(self) -> Flags:
        """(num_envs, actions) which actions are legal now."""
        self._require_reset()
        return self._observed.mask.astype(bool)

    @property
    def scenario(self) -> Any:
        """What the first env draws from. Assigning one sets it for all, from their next resets."""
        return self._scenarios[0]

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        self.set_attr("scenario", scenario)

    @property
    def instances(self) -> list[Any]:
        """The instance or stream in play in each env."""
        self._require_reset()
        return [self._given.get(i) or self._drawn_instance(i) for i in range(self.num_envs)]

    @property
    def allocations(self) -> list[Any]:
        """The allocation or schedule so far in each env."""
        self._require_reset()
        return [self._allocation(index) for index in range(self.num_envs)]

    def allocation_at(self, index: int) -> Any:
        """One of `allocations`, without the work of making the others."""
        self._require_reset()
        return self._allocation(range(self.num_envs)[index])

    def render(self) -> tuple[Any, ...]:
        """One frame for each env, or None without a `render_mode`."""
        if self.render_mode is None:
            return None  # type: ignore[return-value]
        renderer = Renderer(self.problem, self.render_mode, RENDER_FPS)
        episodes = enumerate(zip(self.instances, self.allocations, strict=True))
        return tuple(renderer.render(*both, **self._view(index)) for index, both in episodes)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """What each single env would answer for this method or attribute."""
        each: dict[str, Any] = {
            "action_masks": self.action_masks,
            "instance": lambda: self.instances,
            "allocation": lambda: self.allocations,
            "scenario": lambda: self._scenarios,
            "render": lambda: self.render() or [None] * self.num_envs,
        }
        if name in each:
            return tuple(each[name](*args, **kwargs))
        if name in vars(self).get("_set_by_user", {}):
            return self._set_by_user[name]
        value = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        if callable(value):
            raise InputError(f"{name} acts on the whole batch: call it on the vector env itself")
        return (value,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each env's value of an attribute."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set `scenario`, or an attribute of your own: one value, or a list with one an env."""
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"values must be one or a list of {self.num_envs}, got {len(values)}")
        if name == "scenario":
            for scenario in values:
                self._check_scenario(scenario)
            self._scenarios = list(values)
            self._batch_parameters = GeneratorParameters(
                *map(np.stack, zip(*map(generator_parameters, values), strict=True))
            )
        elif hasattr(self, name) or name in ("instance", "allocation", *vars(self._scenario)):
            raise InputError(f"{name} cannot be set; to change what is drawn, set scenario")
        else:
            self._set_by_user: dict[str, Any] = vars(self).get("_set_by_user", {})
            self._set_by_user[name] = tuple(values)

    def _checked_actions(self, actions: Any) -> NDArray[np.int64]:
        actions, last = np.asarray(actions), self._observed.mask.shape[1] - 1
        if actions.shape != (self.num_envs,) or actions.dtype.kind not in "iu":
            raise InputError(
                f"actions must be {self.num_envs} whole numbers, one for each env, "
                f"got shape {actions.shape} of {actions.dtype}"
            )
        checked = actions.astype(np.int64)
        outside = checked.view(np.uint64) > last  # A negative action wraps to a huge one.
        if outside.any() and (wrong := actions[outside & ~self._ended]).size:
            raise InputError(f"each action must be from 0 to {last}, got {wrong[0]}")
        return checked

    def _given_instances(self, option: Any) -> list[Any] | None:
        if option is None:
            return None
        given = given_set(option, self.problem.default_id, {})
        given *= self.num_envs if isinstance(option, self.problem.instance_type) else 1
        if len(given) != self.num_envs:
            raise InputError(f"instance must be one or a list of {self.num_envs}, got {len(given)}")
        for instance in given:
            self._check_instance(instance)
        return given

    def _seed(self, seed: int | Sequence[int | None] | None, chosen: Flags) -> None:
        seeds: Sequence[int | None]
        if seed is None:
            seeds = [None] * self.num_envs
        elif isinstance(seed, Sequence | np.ndarray):
            seeds = seed
        else:
            first = whole_number("seed", seed, minimum=0)
            super().reset(seed=first)
            seeds = range(first, first + self.num_envs)
        if len(seeds) != self.num_envs:
            raise InputError(f"seed must be one number or {self.num_envs}, got {len(seeds)}")
        for index in np.flatnonzero(chosen).tolist():
            if seeds[index] is not None or not self._started:
                self._keys.seed(index, seeds[index])

    def _restart(self, chosen: Flags, given: list[Any] | None) -> None:
        (indices,) = chosen.nonzero()
        if given is None and self._sampler is None:
            self._draw(self._batch_parameters, indices, self._keys.take(indices))
            for index in indices.tolist() if self._given else ():
                self._given.pop(index, None)
        else:
            for index in indices.tolist():
                instance = given[index] if given else self._sample(index)
                self._load(index, instance)
                self._given[index] = instance
        self._ended = self._ended & ~chosen

    def _sample(self, index: int) -> Any:
        instance = self._sampler(self._keys.generators[index])  # type: ignore[misc]
        self._check_instance(instance)
        return instance

    def _infos(self, illegal: Flags, present: Flags | None = None) -> dict[str, Any]:
        """Gymnasium's form: each key's array, and under `_key` the envs that it holds for."""
        infos = {"action_mask": self._observed.mask.copy(), "illegal_action": illegal.copy()}
        infos |= self._progress()
        if present is None:
            present = np.ones(self.num_envs, bool)
        else:
            for values in infos.values():
                values[~present] = 0
        return infos | {f"_{key}": present.copy() for key in infos}

    def _final_infos(self, illegal: Flags, ended: Flags) -> dict[str, Any]:
        batch, final = self._observation(), np.full(self.num_envs, None, object)
        for index in np.flatnonzero(ended):
            if isinstance(batch, dict):
                final[index] = {key: array[index].copy() for key, array in batch.items()}
            else:
                final[index] = batch[index].copy()
        infos = {"final_obs": final, "final_info": self._infos(illegal, ended)}
        return infos | {f"_{key}": ended.copy() for key in infos}

    def _view(self, index: int) -> dict[str, Any]:
        """Options for drawing one episode as it stands."""
        return {}

    @abc.abstractmethod
    def _bytes_each(self, scenario: Any) -> int:
        """The memory that one env needs, with its spaces and a few observations."""

    @abc.abstractmethod
    def _set_up(self, scenario: Any) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """Make room for the episodes. Returns one env's observation space and action space."""

    @abc.abstractmethod
    def _draw(
        self, batch_parameters: GeneratorParameters, indices: NDArray[Any], keys: NDArray[Any]
    ) -> None:
        """Begin episodes in these envs, on the instances that their keys draw."""

    @abc.abstractmethod
    def _load(self, index: int, instance: Any) -> None:
        """Begin an episode in one env, on this instance."""

    @abc.abstractmethod
    def _play(self, actions: NDArray[Any], rewards: NDArray[Any], illegal: Flags) -> Flags:
        """Play in the episodes that are running, and fill in the two. Returns which have ended."""

    @abc.abstractmethod
    def _observation(self) -> Any:
        """The observations, in arrays of their own."""

    @abc.abstractmethod
    def _progress(self) -> dict[str, NDArray[Any]]:
        """The infos that are the problem's own, in arrays of their own."""

    @abc.abstractmethod
    def _drawn_instance(self, index: int) -> Any:
        """The instance that `_draw` drew for one env."""

    @abc.abstractmethod
    def _allocation(self, index: int) -> Any:
        """One env's answer so far."""


def _checked_mode(mode: Any) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        allowed = [one.value for one in AutoresetMode]
        raise InputError(unknown_name("autoreset_mode", mode, allowed)) from None
