"""Many snapshot episodes stepped in one kernel call."""

from typing import Any

import gymnasium as gym
from numpy.typing import NDArray

from ..core.records import Observation
from ..envs.vector import Flags, NativeVectorEnv
from ..physics.generator import GeneratorParameters
from .allocation import Allocation
from .episode import allocation_of, instance_of, load, view
from .instance import Instance
from .kernels.observe import ObservationArrays, observe
from .kernels.state import new_state
from .kernels.transitions import play_batch, restart_batch
from .observation import copy_out, make_spaces, new_observation
from .scenario import Scenario
from .spec import SNAPSHOT


class OffloadingVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `OffloadingEnv`. `gym.make_vec` gives one."""

    problem = SNAPSHOT

    def _bytes_each(self, scenario: Scenario) -> int:
        return scenario.num_users * (80 * scenario.num_subcarriers + 500)

    def _set_up(self, scenario: Scenario) -> tuple[gym.Space[Any], gym.Space[Any]]:
        size = scenario.num_users, scenario.num_subcarriers
        self.episode_state = new_state(*size, batch=(self.num_envs,))
        self._observed = new_observation(*size, batch=(self.num_envs,))
        return make_spaces(*size)

    def _draw(
        self, batch_parameters: GeneratorParameters, indices: NDArray[Any], keys: NDArray[Any]
    ) -> None:
        restart_batch(self.episode_state, self._observed, batch_parameters, indices, keys)

    def _load(self, index: int, instance: Instance) -> None:
        state = view(self.episode_state, index)
        load(state, instance)
        observe(state, ObservationArrays(*(array[index] for array in self._observed)))

    def _play(self, actions: NDArray[Any], rewards: NDArray[Any], illegal: Flags) -> Flags:
        play_batch(self.episode_state, self._observed, actions, rewards, illegal)
        return self.episode_state.status["ended"][:, 0].copy()

    def _observation(self) -> Observation:
        return copy_out(self._observed)

    def _progress(self) -> dict[str, NDArray[Any]]:
        return {"saving_j": self.episode_state.status["saving_j"][:, 0].copy()}

    def _drawn_instance(self, index: int) -> Instance:
        return instance_of(view(self.episode_state, index))

    def _allocation(self, index: int) -> Allocation:
        return allocation_of(view(self.episode_state, index))
