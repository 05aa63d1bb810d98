"""Many online episodes stepped in one kernel call."""

from typing import Any

import gymnasium as gym
from numpy.typing import NDArray

from ..core.dispatch import FixedTypes
from ..core.limits import check_memory
from ..core.records import Observation
from ..envs.vector import Flags, NativeVectorEnv
from ..physics.generator import GeneratorParameters
from .episode import load, schedule_of, stream_of, view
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
    frame_state: FrameState
    buffer: EpisodeBuffer
    _size: tuple[int, int]

    def _bytes_each(self, scenario: OnlineScenario) -> int:
        rows, cloudlets, subcarriers = scenario.env_sizes.values()
        return rows * (80 * cloudlets * subcarriers + 600) + 3 * scenario.instance_bytes

    def _make_room(self, jobs: int) -> bool:
        """Lengthen all buffers to hold this many jobs. Returns whether that was needed."""
        old, room = self.buffer, self.buffer.jobs.shape[1]
        if jobs <= room:
            return False
        check_size(jobs, *self._size, 1)
        job_bytes = 8 * (self._size[0] + 1) * self._size[1] + 120
        check_memory(
            f"num_envs={self.num_envs:,} of {jobs:,} jobs", 2 * self.num_envs * jobs * job_bytes
        )
        self.buffer = new_buffer(jobs + jobs // 4, *self._size, (self.num_envs,))
        for new, kept in zip(self.buffer, old, strict=True):
            new[:, : kept.shape[1]] = kept
        return True

    def _progress(self) -> dict[str, NDArray[Any]]:
        return {name: self.frame_state.clock[name][:, 0].copy() for name in ("saving_j", "frame")}

    def _drawn_instance(self, index: int) -> Stream:
        return stream_of(*self._episode(index))

    def _allocation(self, index: int) -> Schedule:
        return schedule_of(*self._episode(index))

    def _view(self, index: int) -> dict[str, Any]:
        return {"now": int(self.frame_state.clock["frame"][index, 0])}

    def _episode(self, index: int) -> Any:
        return view(self.frame_state, index), view(self.buffer, index)


class OnlineVectorEnv(StreamVectorEnv):
    """`num_envs` copies of `OnlineEnv`. `gym.make_vec` gives one."""

    def _set_up(self, scenario: OnlineScenario) -> tuple[gym.Space[Any], gym.Space[Any]]:
        rows, cloudlets, subcarriers = scenario.env_sizes.values()
        self._size, batch = (cloudlets, subcarriers), (self.num_envs,)
        self.frame_state = new_frame(rows, *self._size, batch)
        self.buffer = new_buffer(0, *self._size, batch)
        self._observed = new_observation(rows, *self._size, batch)
        return make_spaces(rows, *self._size)

    def _draw(
        self, batch_parameters: GeneratorParameters, indices: NDArray[Any], keys: NDArray[Any]
    ) -> None:
        while len(indices) and self._make_room(
            restart_batch(
                self.frame_state, self.buffer, self._observed, batch_parameters, indices, keys
            )
        ):
            pass  # A stream did not fit. The same keys draw the same streams again.

    def _load(self, index: int, instance: Stream) -> None:
        self._make_room(instance.num_jobs)
        frame, buffer = self._episode(index)
        load(frame, buffer, instance)
        begin_episode(frame, buffer, view(self._observed, index))

    def _play(self, actions: NDArray[Any], rewards: NDArray[Any], illegal: Flags) -> Flags:
        _PLAY.call(self.frame_state, self.buffer, self._observed, actions, rewards, illegal)
        return self.buffer.status["ended"][:, 0].copy()

    def _observation(self) -> Observation:
        return copy_out(self._observed)
