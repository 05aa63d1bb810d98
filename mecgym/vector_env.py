"""Many episodes stepped in one kernel call."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from .allocation import Allocation
from .checks import check_keywords, whole_number
from .env import RENDER_FPS, check_render_mode
from .episode import allocation_of, drawn_instance, load, view
from .errors import InputError
from .instance import Instance
from .kernels.draw import sampler_for
from .kernels.state import new_state
from .kernels.transitions import HOLD, OBSERVE, RESTART, advance_batch
from .limits import check_memory
from .observation import Observation, make_spaces, new_seen, snapshot
from .scenario import generator
from .source import Instances, instance_set, resolve_source

Step = tuple[Observation, NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_], dict[str, Any]]

_KEYS_AHEAD = 256  # Kernels cannot call the envs' generators, so keys are drawn in advance.


class OffloadingVectorEnv(VectorEnv):
    """`num_envs` copies of `OffloadingEnv`, equal step for step to a `SyncVectorEnv` of them.

    The step after an ending ignores that env's action, and resets it with reward 0. Env i is
    seeded with `seed + i`. `reset` takes two options: `reset_mask`, to reset only some envs, and
    `instance`, one instance for all envs or a list with one for each.
    """

    metadata = {  # noqa: RUF012
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": RENDER_FPS,
    }

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        instances: Instances | None = None,
        **fields: Any,
    ) -> None:
        check_render_mode(render_mode, self.metadata)
        self.render_mode = render_mode
        self.num_envs = num_envs = whole_number("num_envs", num_envs)
        self.scenario, self._own_sampler = resolve_source(instances, fields)
        self._size = users, subcarriers = self.scenario.num_users, self.scenario.num_subcarriers
        # The state, the spaces' bounds, three observations, the keys and a generator.
        bytes_each = 80 * users * subcarriers + 500 * users + 8 * _KEYS_AHEAD + 1000
        check_memory(f"num_envs={num_envs:,} at this size", num_envs * bytes_each)
        self.single_observation_space, self.single_action_space = make_spaces(*self._size)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._sampler = sampler_for(self.scenario)
        self.episode_state = new_state(*self._size, batch=(num_envs,))
        self._seen = new_seen(*self._size, batch=(num_envs,))
        self._given: dict[int, Instance] = {}
        self._generators: dict[int, np.random.Generator] = {}
        self._keys = np.zeros((num_envs, _KEYS_AHEAD), np.uint64)
        self._keys_used = np.full(num_envs, _KEYS_AHEAD)
        self._everyone = np.ones(num_envs, bool)
        self._steps_until_refill = 0
        self._started = False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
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
        commands = np.where(chosen, RESTART, HOLD)
        observation, _, _, _, info = self._advance(commands, given)
        self._started = True
        return observation, info

    def step(self, actions: Any) -> Step:
        """Play one action in every env."""
        self._require_reset()
        actions, stop = np.asarray(actions), self._size[0] * self._size[1]
        if actions.shape != (self.num_envs,) or actions.dtype.kind not in "iu":
            raise InputError(
                f"actions must be {self.num_envs} whole numbers, one for each env, "
                f"got shape {actions.shape} of {actions.dtype}"
            )
        commands = actions.astype(np.int64)
        if commands.view(np.uint64).max() > stop:  # A negative action wraps to a huge one.
            ignored = self.episode_state.status["ended"][:, 0]
            wrong = actions[(commands.view(np.uint64) > stop) & ~ignored]
            if wrong.size:
                raise InputError(f"each action must be from 0 to {stop}, got {wrong[0]}")
        commands[self.episode_state.status["ended"][:, 0]] = RESTART
        return self._advance(commands, None)

    def action_masks(self) -> NDArray[np.bool_]:
        """(num_envs, actions) which actions are legal now."""
        self._require_reset()
        return self._seen.mask.astype(bool)

    @property
    def instances(self) -> list[Instance]:
        """The instance in play in each env."""
        self._require_reset()
        return [
            self._given.get(index) or drawn_instance(view(self.episode_state, index), self.scenario)
            for index in range(self.num_envs)
        ]

    @property
    def allocations(self) -> list[Allocation]:
        """The allocation so far in each env."""
        self._require_reset()
        return [allocation_of(view(self.episode_state, index)) for index in range(self.num_envs)]

    def render(self) -> tuple[Any, ...] | None:
        """One frame for each env."""
        if self.render_mode is None:
            return None
        from .rendering import Renderer  # matplotlib loads only for those who draw.

        renderer = Renderer(self.render_mode, RENDER_FPS)
        return tuple(map(renderer.render, self.instances, self.allocations))

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("there are no episodes yet: call reset() first")

    def _given_instances(self, option: Any) -> list[Instance] | None:
        if option is None:
            return None
        given = [option] * self.num_envs if isinstance(option, Instance) else instance_set(option)
        if len(given) != self.num_envs:
            raise InputError(
                f"instance must be one Instance or a list of {self.num_envs}, got {len(given)}"
            )
        return given

    def _seed(self, seed: int | Sequence[int | None] | None, chosen: NDArray[np.bool_]) -> None:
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
                self._generators[index] = generator(seeds[index])
                self._keys_used[index] = _KEYS_AHEAD
        self._steps_until_refill = 0

    def _refill_keys(self) -> None:
        """Top up the envs that are half out of keys. No call takes more than one from an env."""
        for index in np.flatnonzero(self._keys_used > _KEYS_AHEAD // 2).tolist():
            keys, used = self._keys[index], self._keys_used[index]
            fresh = self._generators[index].bit_generator.random_raw(used)
            keys[:] = np.concatenate([keys[used:], fresh])
            self._keys_used[index] = 0
        self._steps_until_refill = _KEYS_AHEAD // 2

    def _load_instances(self, commands: NDArray[np.int64], given: list[Instance] | None) -> None:
        """Restart from Python the envs whose next instance is not the kernel's to draw."""
        for index in np.flatnonzero(commands == RESTART).tolist():
            if given is not None:
                instance = given[index]
            elif self._own_sampler is not None:
                instance = self._own_sampler(self._generators[index])
            else:
                self._given.pop(index, None)
                continue
            load(view(self.episode_state, index), instance)
            self._given[index], commands[index] = instance, OBSERVE

    def _advance(self, commands: NDArray[np.int64], given: list[Instance] | None) -> Step:
        if given or self._own_sampler or self._given:
            self._load_instances(commands, given)
        if self._own_sampler is None:
            if self._steps_until_refill == 0:
                self._refill_keys()
            self._steps_until_refill -= 1
        count, status = self.num_envs, self.episode_state.status[:, 0]
        rewards, illegal = np.zeros(count), np.zeros(count, bool)
        advance_batch(
            self.episode_state,
            self._seen,
            commands,
            self._sampler,
            self._keys,
            self._keys_used,
            rewards,
            illegal,
        )
        info = {
            "action_mask": self._seen.mask.copy(),
            "illegal_action": illegal,
            "saving_j": status["saving_j"].copy(),
        }
        info |= {f"_{key}": self._everyone.copy() for key in info}
        return snapshot(self._seen), rewards, status["ended"].copy(), np.zeros(count, bool), info
