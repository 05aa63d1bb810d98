"""What the single online envs share: an episode on a stream, and `fork`."""

import math
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ..core.checks import check_type, whole_number
from ..core.dispatch import FixedTypes
from ..core.errors import InputError
from ..core.seeding import Seed, next_key
from ..envs.single import SingleEnv
from ..physics.generator import GeneratorParameters, generator_parameters
from .episode import copy_arrays, joined, recorded_schedule, stream_of
from .kernels.clock import record_admissions
from .kernels.futures import (
    RECENT_FRAMES,
    copy_recent,
    draw_future,
    first_job_from,
    resample_future,
)
from .kernels.state import EpisodeBuffer, FrameState, new_buffer
from .scenario import OnlineScenario
from .schedule import Schedule
from .spec import ONLINE
from .stream import Stream

_COPY_RECENT = FixedTypes(copy_recent)
_DRAW_FUTURE = FixedTypes(draw_future)


class _Past(NamedTuple):
    """The first frames of a user's stream, which its forks resample."""

    jobs: NDArray[Any]
    gain: NDArray[Any]
    frames: int


def _key_of(seed: Seed) -> np.uint64:
    """A plain number serves as it is, since making a generator takes a third of a fork's time."""
    return np.uint64(seed) if type(seed) is int and 0 <= seed < 2**64 else next_key(seed)


class StreamEnv(SingleEnv):
    """The base of `OnlineEnv` and the per-job envs.

    Attributes:
        frame_state: All that is known in the current frame, as the kernels hold it.
        buffer: The stream and its schedule. That of a fork begins a few frames before the fork.
    """

    problem = ONLINE
    reset_options = (*SingleEnv.reset_options, "drawn_from")
    frame_state: FrameState
    buffer: EpisodeBuffer
    _size: tuple[int, int]
    _earlier: tuple[EpisodeBuffer, ...] = ()  # A fork's jobs before those of its buffer.
    _first_job = 0  # How many those are.
    _future: GeneratorParameters | _Past | None = None  # None stands for the stream's own past.

    def fork(self, seed: Seed = None, frames: int | None = None) -> Self:
        """An env in the same state, whose later arrivals are drawn anew.

        A fork depends only on the past and the seed, so a planner may simulate with it. By
        contrast, `copy.deepcopy(env)` holds the true later arrivals.

        If the env drew its stream, the arrivals come from its scenario. Whether each cloudlet is
        busy is then drawn from its posterior, given the recent arrivals. For a stream that was
        given, they are resampled in blocks from that stream's past.

        Args:
            seed: The seed of the new arrivals.
            frames: Arrivals end after this many more frames, or at the end of the stream if that
                is sooner. With 0, the fork ends when the current frame has been decided.
        """
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before fork()")
        buffer, clock = self.buffer, self.frame_state.clock
        now, arrived = int(clock["frame"][0]), int(buffer.status["next_job"][0])
        left = int(clock["num_frames"][0]) - 1 - now
        frames = left if frames is None else min(whole_number("frames", frames, minimum=0), left)
        first = first_job_from(buffer.jobs, arrived, now - RECENT_FRAMES + 1)

        fork = object.__new__(type(self))
        vars(fork).update(vars(self), _renderer=None)
        fork._np_random = fork._np_random_seed = fork._instance = None
        fork._observed = copy_arrays(self._observed)
        fork._earlier = (*self._earlier, EpisodeBuffer(*(array[:first] for array in buffer)))
        fork._first_job += first
        if self._future is None:
            fork._future = _Past(buffer.jobs[:arrived], buffer.gain[:arrived], now + 1)
        fork._draw_later_arrivals(self, first, frames, _key_of(seed))
        return fork

    def _draw_later_arrivals(self, parent: Self, first: int, frames: int, key: np.uint64) -> None:
        kept = int(parent.buffer.status["next_job"][0]) - first
        capacity, needed = -1, kept + math.ceil(2 * kept * frames / RECENT_FRAMES) + 4 * frames
        needed = min(needed, kept + 1000)  # Only a first guess.
        while needed > capacity:
            capacity, self.buffer = needed, new_buffer(needed, *self._size)
            self.frame_state = copy_arrays(parent.frame_state)
            _COPY_RECENT.call(parent.buffer, first, self.frame_state, self.buffer)
            arguments = self.frame_state, self.buffer, frames, key
            if isinstance(self._future, _Past):
                needed = resample_future(*arguments, *self._future)
            elif self._future is not None:
                needed = _DRAW_FUTURE.call(*arguments, self._future, np.empty(self._size[0]))
        self._fit_to_stream()

    def _fit_to_stream(self) -> None:
        """Make room for the stream that has been put in the buffer."""

    def _begin(self, instance: Stream | None, options: dict[str, Any]) -> dict[str, Any]:
        scenario, self._earlier, self._first_job = options.get("drawn_from"), (), 0
        if scenario is None:
            self._future = self._parameters if instance is None else None
        else:
            check_type("drawn_from", scenario, OnlineScenario)
            self._check_sizes("drawn_from", {name: vars(scenario)[name] for name in scenario.SIZES})
            if "instance" not in options:
                raise InputError("drawn_from has no effect without the option instance")
            self._future = generator_parameters(scenario)
        return super()._begin(instance, options)

    def _whole_buffer(self) -> EpisodeBuffer:
        record_admissions(self.frame_state, self.buffer)
        return joined([*self._earlier, self.buffer]) if self._earlier else self.buffer

    def _drawn_instance(self) -> Stream:
        return stream_of(self.frame_state, self._whole_buffer())

    def _allocation(self) -> Schedule:
        return recorded_schedule(self._whole_buffer())

    def _view(self) -> dict[str, Any]:
        return {"now": int(self.frame_state.clock["frame"][0])}

    def _read_only(self) -> list[Any]:
        shared = self.buffer.jobs, self.buffer.gain, self._earlier, self._future
        return [*super()._read_only(), *shared]
