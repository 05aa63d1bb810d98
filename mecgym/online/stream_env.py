"""What the single online envs share: an episode on a stream, and `fork`."""

import abc
import math
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np

from ..core.checks import whole_number
from ..core.compiler import FixedTypes
from ..core.records import Floats, Records
from ..core.seeding import Seed, next_key
from ..envs.single import SingleEnv
from ..physics.scenario import GeneratorParameters, generator_parameters
from .episode import copy_arrays, joined, recorded_schedule, stream_of, with_rows
from .kernels.clock import record_admissions
from .kernels.futures import (
    RECENT_FRAMES,
    copy_recent,
    draw_future,
    first_job_from,
    resample_future,
)
from .kernels.state import EpisodeBuffer, FrameState, new_buffer
from .schedule import Schedule
from .spec import ONLINE
from .stream import Stream, check_size

_COPY_RECENT = FixedTypes(copy_recent)
_DRAW_FUTURE = FixedTypes(draw_future)


class _Past(NamedTuple):
    """The first frames of a user's stream, which its forks resample."""

    jobs: Records
    gain: Floats
    frames: int


def _key_of(seed: Seed) -> np.uint64:
    """An integer is its own key, since making a generator would take a third of a fork's time."""
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool) and 0 <= seed < 2**64:
        return np.uint64(seed)
    return next_key(seed)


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
        buffer = self.buffer
        clock = self.frame_state.clock
        now = int(clock["frame"][0])
        arrived = int(buffer.status["next_job"][0])
        left = int(clock["num_frames"][0]) - 1 - now
        frames = left if frames is None else min(whole_number("frames", frames, minimum=0), left)
        first = first_job_from(buffer.jobs, arrived, now - RECENT_FRAMES + 1)

        fork = object.__new__(type(self))
        vars(fork).update(vars(self), _renderer=None)
        fork._np_random = fork._np_random_seed = fork._instance = None
        fork._observed = copy_arrays(self._observed)
        fork._earlier = (*self._earlier, EpisodeBuffer._make(array[:first] for array in buffer))
        fork._first_job += first
        if self._future is None:
            fork._future = _Past(buffer.jobs[:arrived], buffer.gain[:arrived], now + 1)
        fork._draw_later_arrivals(self, first, frames, _key_of(seed))
        return fork

    def _draw_later_arrivals(self, parent: Self, first: int, frames: int, key: np.uint64) -> None:
        """Give a new fork its own arrays, with the parent's jobs from `first` on and new ones."""
        kept = int(parent.buffer.status["next_job"][0]) - first
        capacity = -1
        needed = kept + math.ceil(2 * kept * frames / RECENT_FRAMES) + 4 * frames
        needed = min(needed, kept + 1000)  # Only a first guess.
        while needed > capacity:
            capacity = needed
            self.buffer = new_buffer(needed, *self._size)
            self.frame_state = parent._copy_of_frame()
            _COPY_RECENT.call(parent.buffer, first, self.frame_state, self.buffer)
            arguments = self.frame_state, self.buffer, frames, key
            if isinstance(self._future, _Past):
                needed = resample_future(*arguments, *self._future)
            elif self._future is not None:
                log_odds = np.empty(self._size[0])
                busy = np.empty(self._size[0])
                needed = _DRAW_FUTURE.call(*arguments, self._future, log_odds, busy)
        self._fit_to_stream()

    def _copy_of_frame(self) -> FrameState:
        """A copy of the frame state that tells nothing about later frames."""
        return copy_arrays(self.frame_state)

    def _fit_to_stream(self) -> None:
        """Make room for the stream that has been put in the buffer."""

    def _begin(self, instance: Stream | None) -> dict[str, Any]:
        self._earlier = ()
        self._first_job = 0
        if instance is None:
            self._future = self._parameters
        else:
            self._future = self.drawn_from and generator_parameters(self.drawn_from)
        return super()._begin(instance)

    def _draw(self, parameters: GeneratorParameters, key: np.uint64) -> dict[str, Any]:
        """If the stream does not fit, enlarge the arrays. The same key then draws it again."""
        busy = np.empty(self._size[0])
        jobs = len(self.buffer.jobs)
        while True:
            self.buffer = new_buffer(jobs, *self._size)  # Copies and forks share the old one.
            jobs, rows = self._try_draw(parameters, key, busy)
            check_size(jobs, *self._size, 1)
            if jobs <= len(self.buffer.jobs) and rows <= len(self.frame_state.rows):
                return self._first_info()
            self.frame_state = with_rows(self.frame_state, rows)

    @abc.abstractmethod
    def _try_draw(
        self, parameters: GeneratorParameters, key: np.uint64, busy: Floats
    ) -> tuple[int, int]:
        """Begin an episode on the key's stream if it fits. Returns the jobs and rows it needs."""

    def _first_info(self) -> dict[str, Any]:
        return {"illegal_action": False, "saving_j": 0.0, "frame": self._view()["now"]}

    def _whole_buffer(self) -> EpisodeBuffer:
        record_admissions(self.frame_state, self.buffer)
        return joined([*self._earlier, self.buffer]) if self._earlier else self.buffer

    def _drawn_instance(self) -> Stream:
        return stream_of(self.frame_state, self._whole_buffer())

    def _allocation(self) -> Schedule:
        return recorded_schedule(self._whole_buffer())

    def _view(self) -> dict[str, int]:
        return {"now": int(self.frame_state.clock["frame"][0])}

    def _read_only(self) -> list[object]:
        shared = self.buffer.jobs, self.buffer.gain, self._earlier, self._future
        return [*super()._read_only(), *shared]
