"""An env behind a policy's wrappers, as it is played for a score."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import gymnasium as gym
import numpy as np

from mecgym.core.waiting import WORK_CLOCK
from mecgym.envs.spec import AnyEnv, AnyInstance, Info

from .base import Result
from .global_random import PROCESS_LOCK
from .wrapped_envs import Wrapper, check_step, wrapped

T = TypeVar("T")

_NUMPY: Any = np.random  # Its stubs lack the functions that exchange the global generator.


def seed_of(instance: AnyInstance) -> int:
    """The seed of an instance's episode, so that every policy meets the same random numbers."""
    return int(instance.fingerprint()[:8], 16)


class ScoredEnv(gym.Wrapper[Any, Any, Any, Any]):
    """The outermost wrapper. It times the others, and keeps the infos that they give.

    What they draw from `np.random` follows from the episode's seed alone, and leaves the caller's
    stream as it was.

    Args:
        env: An env that nobody else holds.
        wrappers: The policy's wrappers, innermost first.
        keeps_infos: With False, no infos are kept.
        seed: For what the wrappers draw as they are made, and before they reset the env.
    """

    def __init__(
        self, env: AnyEnv, wrappers: Sequence[Wrapper], keeps_infos: bool, seed: int = 0
    ) -> None:
        self._native: Any = env
        self._has_wrappers = bool(wrappers)
        self._keeps_infos = keeps_infos
        self._numbers = np.random.PCG64([seed, 1])
        self._wrappers_s = 0.0
        self._infos: list[Info] = []
        if wrappers:
            self._native.__class__ = _timed(cast(type, type(env)))
            env.np_random = np.random.default_rng([seed, 3])
        super().__init__(self._call(wrapped, env, wrappers))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, Info]:
        """Begin an episode."""
        self._numbers = np.random.PCG64([seed or 0, 2])  # `np_random` has the plain seed.
        self._wrappers_s = 0.0
        self._infos = []
        return self._call(functools.partial(self.env.reset, seed=seed, options=options))

    def step(self, action: object) -> Any:
        """Play one action."""
        result = self._call(self.env.step, action)
        check_step(result)
        if self._keeps_infos:
            self._infos.append(copy.deepcopy(result[4]))  # A wrapper may reuse its dict or arrays.
        return result

    def completed(self, result: Result) -> Result:
        """The result of the episode that has just ended, with the wrappers' time and the infos."""
        return result._replace(seconds=result.seconds + self._wrappers_s, infos=self._infos)

    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        if not self._has_wrappers:
            return function(*arguments)
        with PROCESS_LOCK:
            callers = _NUMPY.get_bit_generator()
            _NUMPY.set_bit_generator(self._numbers)
            self._native.own_work_s = 0.0
            started = WORK_CLOCK.now()
            try:
                return function(*arguments)
            finally:
                self._wrappers_s += WORK_CLOCK.now() - started - self._native.own_work_s
                _NUMPY.set_bit_generator(callers)


@functools.cache
def _timed(kind: Any) -> Any:
    """A subclass of an env, which adds the time of its resets and steps to `own_work_s`.

    A wrapper could not do that, since the wrappers around it expect the env itself as `self.env`.
    A copy or a fork has a count of its own, so a wrapper that simulates is charged for it.
    """

    class Timed(kind):
        own_work_s = 0.0

        def reset(self, **arguments: Any) -> Any:
            started = WORK_CLOCK.now()
            result = super().reset(**arguments)
            self.own_work_s += WORK_CLOCK.now() - started
            return result

        def step(self, action: object) -> Any:
            started = WORK_CLOCK.now()
            result = super().step(action)
            self.own_work_s += WORK_CLOCK.now() - started
            return result

        def __reduce__(self) -> tuple[Any, ...]:
            """It is pickled as the plain env, since no import finds this class."""
            return object.__new__, (kind,), self.__getstate__()

    Timed.__name__ = kind.__name__
    return Timed
