"""Gymnasium's protocol for many episodes at once. Each problem supplies the rules."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ..core.checks import check_keywords, unknown_name, whole_number
from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.records import Arrays, Flags, Floats, Integers, Observation, Singles, Uint64s
from ..core.seeding import generator
from ..physics.scenario import GeneratorParameters, generator_parameters
from .common import RENDER_FPS, EnvBase, record_rule
from .renderer import Renderer
from .source import Instances, given_set
from .spec import AnswerT, Info, InstanceT, ScenarioT, Spaces

KEYS_AHEAD = 128
"""How many keys are taken from each env's generator at a time."""

Step = tuple[Any, Floats, Flags, Flags, Info]


class NativeVectorEnv(
    EnvBase[ScenarioT, InstanceT],
    VectorEnv[Any, Any, Any],
    abc.ABC,
    Generic[ScenarioT, InstanceT, AnswerT],
):
    """`num_envs` envs stepped in one kernel call, equal step for step to a `SyncVectorEnv`.

    Env i is seeded with `seed + i`. `autoreset_mode` is Gymnasium's: by default, the step after an
    ending ignores that env's action, and resets it with reward 0. `reset` takes the option
    `reset_mask`, to reset only some envs, and those of the single env. Each of the latter is one
    value for all envs, or a list that may hold None.
    """

    metadata = {  # noqa: RUF012
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": RENDER_FPS,
    }
    reset_options: ClassVar[tuple[str, ...]] = ("instance", "reset_mask")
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
        record_rule(self.single_action_space, self._scenario.fixed_power)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._scenarios = [self._scenario] * num_envs
        parameters = generator_parameters(self._scenario)
        self._batch_parameters = GeneratorParameters(
            np.stack([parameters.scenario] * num_envs),
            np.stack([parameters.nearest_gain] * num_envs),
        )
        self._given: dict[int, InstanceT] = {}
        self._keys = Keys(num_envs)
        self._ended = np.zeros(num_envs, bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, Info]:
        """Begin new episodes in all envs, or in those of `options["reset_mask"]`."""
        options = options or {}
        check_keywords("reset option", options, self.reset_options)
        chosen = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one for each env")
        if not chosen.all():
            self._require_reset()
        given = self._given_instances(options.get("instance"))
        origins = self._one_each("drawn_from", options.get("drawn_from"))
        if options.get("drawn_from") is not None:
            # The option is only checked. It matters to forks, which vector envs do not have.
            for scenario, instance in zip(origins, given or [None] * self.num_envs, strict=True):
                self._check_drawn_from(scenario, instance)
        if seed is not None or not self._keys.generators:
            self._seed(seed, chosen)
        self._restart(chosen, self._next_instances(chosen, given))
        return self._observation(), self._infos(np.zeros(self.num_envs, bool), chosen)

    def step(self, actions: ArrayLike) -> Step:
        """Play one action in every env."""
        self._require_reset()
        waiting = self._ended
        mode = self.autoreset_mode
        if mode is AutoresetMode.DISABLED and waiting.any():
            raise gym.error.ResetNeeded(
                f"env {waiting.argmax()} has ended: call reset(options={{'reset_mask': ...}})"
            )
        rewards = np.zeros(self.num_envs)
        illegal = np.zeros(self.num_envs, bool)
        actions = self._checked_actions(actions)
        instances = self._next_instances(waiting)  # If that fails, the step has not been taken.
        self._ended = self._play(actions, rewards, illegal)
        ended = self._ended & ~waiting
        final = {}
        if mode is AutoresetMode.SAME_STEP and ended.any():
            final = self._final_infos(illegal, ended)
            waiting = ended
            illegal = illegal & ~ended
            self._started = False  # If the next line fails, this step's results are lost.
            instances = self._next_instances(ended)
        self._restart(waiting, instances)
        infos = self._infos(illegal) | final
        return self._observation(), rewards, ended, np.zeros(self.num_envs, bool), infos

    def action_masks(self) -> Flags:
        """(num_envs, actions) which actions are legal now."""
        self._require_reset()
        return self._observed.mask.astype(bool)

    @property
    def scenario(self) -> ScenarioT:
        """What the first env draws from. Assigning one sets it for all, from their next resets."""
        return self._scenarios[0]

    @scenario.setter
    def scenario(self, scenario: ScenarioT) -> None:
        self.set_attr("scenario", scenario)

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """Each env's seed, as in a `SyncVectorEnv`."""
        if not self._keys.generators:
            self._seed(None, np.ones(self.num_envs, bool))
        return tuple(map(self._keys.seed_of, range(self.num_envs)))

    @property
    def instances(self) -> list[InstanceT]:
        """The instance or stream in play in each env."""
        self._require_reset()
        return [self._instance_at(index) for index in range(self.num_envs)]

    @property
    def allocations(self) -> list[AnswerT]:
        """The allocation or schedule so far in each env."""
        self._require_reset()
        return [self._allocation(index) for index in range(self.num_envs)]

    def allocation_at(self, index: int) -> AnswerT:
        """One of `allocations`, without the work of making the others."""
        self._require_reset()
        return self._allocation(range(self.num_envs)[index])

    def render(self) -> tuple[Any, ...]:
        """One frame for each env, or None without a `render_mode`."""
        if self.render_mode is None:
            return None  # type: ignore[return-value]
        renderer = Renderer(self.problem, self.render_mode, RENDER_FPS)
        episodes = enumerate(zip(self.instances, self.allocations, strict=True))
        return tuple(
            renderer.render(instance, answer, **self._view(index))
            for index, (instance, answer) in episodes
        )

    def call(self, name: str, *args: object, **kwargs: object) -> tuple[Any, ...]:
        """What each single env would answer for this method or attribute."""
        each: dict[str, Callable[..., Any]] = {
            "action_masks": self.action_masks,
            "np_random_seed": lambda: self.np_random_seed,
            "scenario": lambda: self._scenarios,
            "render": lambda: self.render() or [None] * self.num_envs,
        }
        if name in each:
            return tuple(each[name](*args, **kwargs))
        if name in self._scenario.field_names():
            return tuple(getattr(scenario, name) for scenario in self._scenarios)
        if attribute_at := self._attributes_at().get(name):
            self._require_reset()
            return tuple(map(attribute_at, range(self.num_envs)))
        if name in vars(self).get("_set_by_user", {}):
            return self._set_by_user[name]
        value = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        if callable(value):
            raise InputError(f"{name} acts on the whole batch: call it on the vector env itself")
        return (value,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each env's value of an attribute."""
        return self.call(name)

    def set_attr(self, name: str, values: object) -> None:
        """Set `scenario`, or an attribute of your own: one value, or a list with one per env."""
        listed = self._one_each("values", values)
        if name == "scenario":
            for scenario in listed:
                self._check_scenario(scenario)
            self._scenarios = listed
            self._batch_parameters = GeneratorParameters(
                *map(np.stack, zip(*map(generator_parameters, listed), strict=True))
            )
        elif hasattr(self, name) or name in self._attributes_at():
            raise InputError(f"{name} cannot be set; to change what is drawn, set scenario")
        else:
            self._set_by_user: dict[str, tuple[object, ...]] = vars(self).get("_set_by_user", {})
            self._set_by_user[name] = tuple(listed)

    def _attributes_at(self) -> dict[str, Callable[[int], object]]:
        """The single env's attributes that describe its episode, as functions of an env's index."""
        return {"instance": self._instance_at, "allocation": self._allocation}

    def _instance_at(self, index: int) -> InstanceT:
        return self._given.get(index) or self._drawn_instance(index)

    def _one_each(self, name: str, values: object) -> list[Any]:
        listed = list(values) if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(listed) != self.num_envs:
            raise InputError(f"{name} must be one or a list of {self.num_envs}, got {len(listed)}")
        return listed

    def _checked_actions(self, actions: ArrayLike) -> Integers:
        actions = np.asarray(actions)
        last = self._observed.mask.shape[1] - 1
        if actions.shape != (self.num_envs,) or actions.dtype.kind not in "iu":
            raise InputError(
                f"actions must be {self.num_envs} whole numbers, one for each env, "
                f"got shape {actions.shape} of {actions.dtype}"
            )
        checked = actions.astype(np.int64)
        outside = checked.view(np.uint64) > last  # A negative action wraps to a huge one.
        if outside.any():
            if (wrong := actions[outside & ~self._ended]).size:
                raise InputError(f"each action must be from 0 to {last}, got {wrong[0]}")
            checked[outside] = 0  # An ended env ignores its action, but no kernel may rely on that.
        return checked

    def _given_instances(self, option: Any) -> list[InstanceT | None] | None:
        if option is None:
            return None
        if not isinstance(option, (list, tuple, self.problem.instance_type)):
            option = given_set(option, self.problem.default_id, {})
        given = self._one_each("instance", option)
        for instance in given:
            if instance is not None:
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
        seeds = [one if one is None else whole_number("seed", one, minimum=0) for one in seeds]
        for index in np.flatnonzero(chosen).tolist():
            if seeds[index] is not None or index not in self._keys.generators:
                self._keys.seed(index, seeds[index])

    def _next_instances(
        self, chosen: Flags, given: list[InstanceT | None] | None = None
    ) -> dict[int, InstanceT]:
        """The chosen envs' given or sampled instances. Those left out draw from their scenario."""
        if given is None and self._sampler is None:
            return {}
        instances = {}
        for index in np.flatnonzero(chosen).tolist():
            if given is not None and (instance := given[index]) is not None:
                instances[index] = instance
            elif self._sampler is not None:
                instances[index] = self._sampler(self._keys.generators[index])
                self._check_instance(instances[index])
        return instances

    def _restart(self, chosen: Flags, instances: dict[int, InstanceT]) -> None:
        self._started = False  # A failure now would leave half an episode.
        (indices,) = chosen.nonzero()
        if instances:
            indices = np.setdiff1d(indices, list(instances))
        if len(indices):
            self._draw(self._batch_parameters, indices, self._keys.take(indices))
        if self._given:
            for index in indices.tolist():
                self._given.pop(index, None)
        for index, instance in instances.items():
            self._load(index, instance)
            self._given[index] = instance
        self._ended = self._ended & ~chosen
        self._started = True

    def _infos(self, illegal: Flags, present: Flags | None = None) -> Info:
        """The infos in Gymnasium's form: an array for each key, and a mask of envs as `_key`."""
        infos = {"action_mask": self._observed.mask.copy(), "illegal_action": illegal.copy()}
        infos |= self._progress()
        if present is None:
            present = np.ones(self.num_envs, bool)
        else:
            for values in infos.values():
                values[~present] = 0
        return infos | {f"_{key}": present.copy() for key in infos}

    def _final_infos(self, illegal: Flags, ended: Flags) -> Info:
        batch = self._observation()
        final = np.full(self.num_envs, None, object)
        for index in np.flatnonzero(ended):
            if isinstance(batch, dict):
                final[index] = {key: array[index].copy() for key, array in batch.items()}
            else:
                final[index] = batch[index].copy()
        infos = {"final_obs": final, "final_info": self._infos(illegal, ended)}
        return infos | {f"_{key}": ended.copy() for key in infos}

    def _view(self, index: int) -> dict[str, int]:
        """Options for drawing one episode as it stands."""
        return {}

    @abc.abstractmethod
    def _bytes_each(self, scenario: ScenarioT) -> int:
        """The memory that one env needs, with its spaces and a few observations."""

    @abc.abstractmethod
    def _set_up(self, scenario: ScenarioT) -> Spaces:
        """Allocate the episodes' arrays. Returns one env's observation space and action space."""

    @abc.abstractmethod
    def _draw(
        self, batch_parameters: GeneratorParameters, indices: Integers, keys: Uint64s
    ) -> None:
        """Begin episodes in these envs, on the instances that their keys draw."""

    @abc.abstractmethod
    def _load(self, index: int, instance: InstanceT) -> None:
        """Begin an episode in one env, on this instance."""

    @abc.abstractmethod
    def _play(self, actions: Integers, rewards: Floats, illegal: Flags) -> Flags:
        """Step the running episodes, and fill in `rewards` and `illegal`.

        Returns which episodes have ended.
        """

    @abc.abstractmethod
    def _observation(self) -> Observation | Singles:
        """A copy of the current observations."""

    @abc.abstractmethod
    def _progress(self) -> Arrays:
        """Copies of the info entries that are particular to the problem."""

    @abc.abstractmethod
    def _drawn_instance(self, index: int) -> InstanceT:
        """The instance that `_draw` drew for one env."""

    @abc.abstractmethod
    def _allocation(self, index: int) -> AnswerT:
        """One env's answer so far."""


class Keys:
    """Each env's NumPy generator, and its next keys. One 64-bit key decides one drawn instance.

    Keys are taken ahead in blocks, so that a reset needs no Python for each env.
    """

    def __init__(self, count: int) -> None:
        self.generators: dict[int, np.random.Generator] = {}
        self._keys = np.zeros((count, KEYS_AHEAD), np.uint64)
        self._used = np.full(count, KEYS_AHEAD)

    def seed(self, index: int, seed: int | None) -> None:
        """Give one env a new generator."""
        self.generators[index] = generator(seed)
        self._used[index] = KEYS_AHEAD

    def seed_of(self, index: int) -> int:
        """The seed that an env was given, or the random one that it got instead."""
        sequence: Any = self.generators[index].bit_generator.seed_seq
        return int(sequence.entropy)

    def take(self, indices: Integers) -> Uint64s:
        """The next key of each of these envs."""
        for index in indices[self._used[indices] == KEYS_AHEAD].tolist():
            self._keys[index] = self.generators[index].bit_generator.random_raw(KEYS_AHEAD)
            self._used[index] = 0
        used = self._used[indices]
        self._used[indices] = used + 1
        return self._keys[indices, used]

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        # joblib can unpickle arrays as read-only, so these are copied.
        self._keys = np.array(self._keys)
        self._used = np.array(self._used)


def _checked_mode(mode: str | AutoresetMode) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        allowed = [one.value for one in AutoresetMode]
        raise InputError(unknown_name("autoreset_mode", mode, allowed)) from None
