"""The snapshot's native Gymnasium environment, single and vector."""

from typing import Any

import numpy as np

from ..core.compiler import FixedTypes
from ..core.records import Arrays, Flags, Floats, Integers, Observation, Uint64s
from ..envs.single import SingleEnv
from ..envs.spec import Info, Spaces
from ..envs.vector import NativeVectorEnv
from ..physics.scenario import GeneratorParameters
from .allocation import Allocation
from .episode import allocation_of, instance_of, load, state_for, upgraded, view
from .instance import Instance
from .kernels.observe import ObservationArrays, observe
from .kernels.state import State
from .kernels.transitions import play_and_observe, play_batch, restart, restart_batch
from .observation import copy_out, make_spaces, new_observation
from .scenario import Scenario
from .spec import SNAPSHOT

_PLAY = FixedTypes(play_and_observe)
_RESTART = FixedTypes(restart)


class SnapshotEnv(SingleEnv[Scenario, Instance, Allocation]):
    """The base of `OffloadingEnv` and the ranked env.

    Attributes:
        episode_state: The instance and the allocation so far, as the kernels hold them.
    """

    problem = SNAPSHOT
    episode_state: State

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"episode_state": upgraded(state["episode_state"])})

    def _drawn_instance(self) -> Instance:
        return instance_of(self.episode_state)

    def _allocation(self) -> Allocation:
        return allocation_of(self.episode_state)


class OffloadingEnv(SnapshotEnv):
    """Allocate N subcarriers and one cloudlet CPU to M users, one decision at a time.

    ## Actions
    `Discrete(M*N + 1)`. Action `i*N + j` names user i and a free subcarrier j.

    - If i is waiting, it joins the end of the CPU queue with the minimum group built on j: j, then
      its strongest other free subcarriers until offloading pays and fits. This is legal if the
      group exists and every deadline can still be met.
    - If i is admitted, it gets j as well.
    - `M*N` stops, and is always legal.

    The mask of legal actions is in `observation["action_mask"]`, `info["action_mask"]` and
    `action_masks()`.

    ## Observations
    A Dict of flat arrays: `users`, `pairs` and `action_mask`. `mecgym.observation` lists the
    features, and `mecgym.observation.unflatten` gives them their axes back.

    ## Reward
    The change in saving, in joules, after all powers are planned anew. The return is the audited
    saving of `allocation`.

    ## Powers
    The agent never chooses one. By default the env has power control: it speeds up earlier uploads
    where that lets a later job meet its deadline. With `fixed_power=True` it has the paper's rule:
    an admitted user takes the cheapest upload that meets its own deadline, and is never sped up for
    another user. Given one more subcarrier, it takes the cheapest upload that makes no job late.

    ## Ending
    The episode terminates on stop, or when nothing else is legal. It is never truncated. A masked
    action changes nothing, and terminates with reward 0 and `info["illegal_action"]` true.

    ## Arguments
    - Any `Scenario` field.
    - `instances`: play these in place of the scenario's draws. A list of instances of one size, a
      file of them, or a function from a NumPy generator to an instance. The id fills in what a
      file lacks, and a constant such as `cloudlet_hz` overrides the instances' own.
    - `render_mode`: "rgb_array", "human" or "ansi".

    `reset(options={"instance": x})` plays a given instance of the env's size.

    >>> import gymnasium as gym, mecgym
    >>> env = gym.make("mecgym/Paper-v0", num_users=1, num_subcarriers=1)
    >>> job = mecgym.Instance(gain_to_noise=[[100.0]], data_bits=[1000], deadline_s=[0.1])
    >>> observation, info = env.reset(options={"instance": job})
    >>> observation, reward, terminated, truncated, info = env.step(0)
    >>> round(reward, 5), terminated
    (0.58114, True)
    """

    def _set_up(self, scenario: Scenario) -> Spaces:
        size = scenario.num_users, scenario.num_subcarriers
        self.episode_state = state_for(scenario)
        self._observed = new_observation(*size)
        return make_spaces(*size)

    def _draw(self, parameters: GeneratorParameters, key: np.uint64) -> Info:
        _RESTART.call(self.episode_state, self._observed, parameters, key)
        return {"illegal_action": False, "saving_j": 0.0}

    def _load(self, instance: Instance) -> Info:
        load(self.episode_state, instance)
        observe(self.episode_state, self._observed)
        return {"illegal_action": False, "saving_j": 0.0}

    def _play(self, action: int) -> tuple[float, bool, Info]:
        reward, ended, illegal, saving_j = _PLAY.call(self.episode_state, self._observed, action)
        return reward, ended, {"illegal_action": illegal, "saving_j": saving_j}

    def _observation(self) -> Observation:
        return copy_out(self._observed)


class SnapshotVectorEnv(NativeVectorEnv[Scenario, Instance, Allocation]):
    """The base of `OffloadingVectorEnv` and the ranked vector env."""

    problem = SNAPSHOT
    episode_state: State

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"episode_state": upgraded(state["episode_state"])})

    def _progress(self) -> Arrays:
        return {"saving_j": self.episode_state.status["saving_j"][:, 0].copy()}

    def _drawn_instance(self, index: int) -> Instance:
        return instance_of(view(self.episode_state, index))

    def _allocation(self, index: int) -> Allocation:
        return allocation_of(view(self.episode_state, index))


class OffloadingVectorEnv(SnapshotVectorEnv):
    """`num_envs` copies of `OffloadingEnv`. `gym.make_vec` gives one."""

    def _bytes_each(self, scenario: Scenario) -> int:
        return scenario.num_users * (80 * scenario.num_subcarriers + 500)

    def _set_up(self, scenario: Scenario) -> Spaces:
        size = scenario.num_users, scenario.num_subcarriers
        self.episode_state = state_for(scenario, (self.num_envs,))
        self._observed = new_observation(*size, batch=(self.num_envs,))
        return make_spaces(*size)

    def _draw(
        self, batch_parameters: GeneratorParameters, indices: Integers, keys: Uint64s
    ) -> None:
        restart_batch(self.episode_state, self._observed, batch_parameters, indices, keys)

    def _load(self, index: int, instance: Instance) -> None:
        state = view(self.episode_state, index)
        load(state, instance)
        observe(state, ObservationArrays(*(array[index] for array in self._observed)))

    def _play(self, actions: Integers, rewards: Floats, illegal: Flags) -> Flags:
        play_batch(self.episode_state, self._observed, actions, rewards, illegal)
        return self.episode_state.status["ended"][:, 0].copy()

    def _observation(self) -> Observation:
        return copy_out(self._observed)
