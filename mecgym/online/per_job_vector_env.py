"""Many per-job episodes stepped in one kernel call."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ..core.dispatch import FixedTypes
from ..core.records import NONE, record
from ..envs.vector import Flags
from ..physics.generator import GeneratorParameters
from .episode import load, view, with_rows
from .kernels.per_job import begin_episode, play_batch, restart_batch, rows_needed
from .kernels.state import new_buffer, new_frame
from .per_job_env import FIRST_ROWS, note_rows
from .per_job_observation import discrete_actions, feature_names, make_spaces, new_view
from .scenario import OnlineScenario
from .stream import Stream
from .vector_env import StreamVectorEnv

_DECIDED = record(job=np.int64, energy_j=float, delay_s=float, dropped=np.bool_, cost_j=float)
_PLAY = FixedTypes(play_batch)


class PerJobVectorEnv(StreamVectorEnv):
    """`num_envs` copies of `PerJobEnv`. `gym.make_vec` gives one."""

    continuous: ClassVar[bool] = False

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each entry of one env's observation."""
        return feature_names(self._size[0])

    def _set_up(self, scenario: OnlineScenario) -> tuple[gym.Space[Any], gym.Space[Any]]:
        note_rows(scenario)
        self._size, batch = (scenario.num_cloudlets, scenario.num_subcarriers), (self.num_envs,)
        self.frame_state = new_frame(FIRST_ROWS, *self._size, batch)
        self.buffer = new_buffer(0, *self._size, batch)
        self._observed = new_view(scenario.num_cloudlets, batch)
        self._decided = np.zeros(batch, _DECIDED)
        return make_spaces(scenario.num_cloudlets, self.continuous)

    def _draw(
        self, parameters: GeneratorParameters, indices: NDArray[Any], keys: NDArray[Any]
    ) -> None:
        while len(indices):  # If a stream did not fit, the same keys draw the same streams again.
            episodes = self.frame_state, self.buffer, self._observed
            jobs, rows = restart_batch(*episodes, parameters, indices, keys)
            self._decided[indices] = NONE, 0.0, 0.0, False, 0.0
            self.frame_state = with_rows(self.frame_state, rows)
            if not self._make_room(jobs) and self.frame_state is episodes[0]:
                break

    def _load(self, index: int, instance: Stream) -> None:
        self._make_room(instance.num_jobs)
        buffer = view(self.buffer, index)
        load(view(self.frame_state, index), buffer, instance)
        self.frame_state = with_rows(self.frame_state, rows_needed(buffer))
        begin_episode(view(self.frame_state, index), buffer, view(self._observed, index))
        self._decided[index] = NONE, 0.0, 0.0, False, 0.0

    def _play(self, actions: NDArray[Any], rewards: NDArray[Any], illegal: Flags) -> Flags:
        _PLAY.call(self.frame_state, self.buffer, self._observed, actions, rewards, self._decided)
        return self.buffer.status["ended"][:, 0].copy()

    def _observation(self) -> NDArray[np.float32]:
        return self._observed.features.copy()

    def _progress(self) -> dict[str, NDArray[Any]]:
        decided = {name: self._decided[name].copy() for name in _DECIDED.names or ()}
        return super()._progress() | decided


class PerJobContinuousVectorEnv(PerJobVectorEnv):
    """`num_envs` copies of `PerJobContinuousEnv`."""

    continuous = True

    def _checked_actions(self, actions: Any) -> NDArray[np.int64]:
        return discrete_actions(actions, (self.num_envs, 3), self._size[0])
