"""Many online episodes stepped in one kernel call."""

import abc

import gymnasium as gym
import numpy as np

from ..core.compiler import FixedTypes
from ..core.limits import check_memory
from ..core.records import Arrays, Flags, Floats, Integers, Observation, Uint64s
from ..envs.vector import NativeVectorEnv
from ..physics.scenario import GeneratorParameters
from .episode import load, schedule_of, stream_of, view, with_rows
from .kernels.state import EpisodeBuffer, FrameState, new_buffer, new_frame
from .kernels.transitions import begin_episode, play_batch, restart_batch
from .observation import copy_out, make_spaces, new_observation
from .scenario import OnlineScenario
from .schedule import Schedule
from .spec import ONLINE
from .stream import Stream, check_size

_PLAY = FixedTypes(play_batch)


class StreamVectorEnv(NativeVectorEnv):
    """What the online vector envs share: a batch of frame states, and one of episode buffers."""

    problem = ONLINE
    reset_options = (*NativeVectorEnv.reset_options, "drawn_from")
    frame_state: FrameState
    buffer: EpisodeBuffer
    _size: tuple[int, int]

    def _bytes_each(self, scenario: OnlineScenario) -> int:
        rows, cloudlets, subcarriers = scenario.env_sizes.values()
        return rows * (80 * cloudlets * subcarriers + 600) + 3 * scenario.instance_bytes

    def _draw(
        self, batch_parameters: GeneratorParameters, indices: Integers, keys: Uint64s
    ) -> None:
        """If a stream does not fit, enlarge the arrays. The same keys then draw the same again."""
        busy = np.empty(self._size[0])
        while True:
            jobs, rows = self._try_draw(batch_parameters, indices, keys, busy)
            if jobs <= self.buffer.jobs.shape[1] and rows <= self.frame_state.rows.shape[1]:
                return
            self.frame_state = with_rows(self.frame_state, rows)
            self._make_room(jobs)

    @abc.abstractmethod
    def _try_draw(
        self,
        parameters: GeneratorParameters,
        indices: Integers,
        keys: Uint64s,
        busy: Floats,
    ) -> tuple[int, int]:
        """Begin the episodes whose streams fit. Returns the most jobs and rows that any needs."""

    def _make_room(self, jobs: int) -> None:
        """Lengthen all buffers, if they cannot hold this many jobs."""
        old = self.buffer
        if jobs <= old.jobs.shape[1]:
            return
        check_size(jobs, *self._size, 1)
        job_bytes = 8 * (self._size[0] + 1) * self._size[1] + 120
        check_memory(
            f"num_envs={self.num_envs:,} of {jobs:,} jobs", 2 * self.num_envs * jobs * job_bytes
        )
        self.buffer = new_buffer(jobs + jobs // 4, *self._size, (self.num_envs,))
        for new, kept in zip(self.buffer, old, strict=True):
            new[:, : kept.shape[1]] = kept

    def _progress(self) -> Arrays:
        return {name: self.frame_state.clock[name][:, 0].copy() for name in ("saving_j", "frame")}

    def _drawn_instance(self, index: int) -> Stream:
        return stream_of(*self._episode(index))

    def _allocation(self, index: int) -> Schedule:
        return schedule_of(*self._episode(index))

    def _view(self, index: int) -> dict[str, int]:
        return {"now": int(self.frame_state.clock["frame"][index, 0])}

    def _episode(self, index: int) -> tuple[FrameState, EpisodeBuffer]:
        return view(self.frame_state, index), view(self.buffer, index)


class OnlineVectorEnv(StreamVectorEnv):
    """`num_envs` copies of `OnlineEnv`. `gym.make_vec` gives one."""

    def _set_up(self, scenario: OnlineScenario) -> tuple[gym.spaces.Dict, gym.spaces.Discrete]:
        rows, cloudlets, subcarriers = scenario.env_sizes.values()
        self._size = (cloudlets, subcarriers)
        batch = (self.num_envs,)
        self.frame_state = new_frame(rows, *self._size, batch)
        self.buffer = new_buffer(0, *self._size, batch)
        self._observed = new_observation(rows, *self._size, batch)
        return make_spaces(rows, *self._size)

    def _try_draw(
        self,
        parameters: GeneratorParameters,
        indices: Integers,
        keys: Uint64s,
        busy: Floats,
    ) -> tuple[int, int]:
        episodes = self.frame_state, self.buffer, self._observed
        jobs = restart_batch(*episodes, parameters, indices, keys, busy)
        return jobs, 0  # Jobs beyond the rows stay on their phones, so no more rows are needed.

    def _load(self, index: int, instance: Stream) -> None:
        self._make_room(instance.num_jobs)
        frame, buffer = self._episode(index)
        load(frame, buffer, instance)
        begin_episode(frame, buffer, view(self._observed, index))

    def _play(self, actions: Integers, rewards: Floats, illegal: Flags) -> Flags:
        _PLAY.call(self.frame_state, self.buffer, self._observed, actions, rewards, illegal)
        return self.buffer.status["ended"][:, 0].copy()

    def _observation(self) -> Observation:
        return copy_out(self._observed)
