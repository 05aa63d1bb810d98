"""The snapshot's Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..core.dispatch import FixedTypes
from ..core.records import Observation
from ..envs.single import SingleEnv
from ..physics.generator import GeneratorParameters
from .allocation import Allocation
from .episode import allocation_of, instance_of, load
from .instance import Instance
from .kernels.observe import observe
from .kernels.state import new_state
from .kernels.transitions import play_and_observe, restart
from .observation import copy_out, make_spaces, new_observation
from .scenario import Scenario
from .spec import SNAPSHOT

_PLAY = FixedTypes(play_and_observe)
_RESTART = FixedTypes(restart)


class OffloadingEnv(SingleEnv):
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

    problem = SNAPSHOT

    def _set_up(self, scenario: Scenario) -> tuple[gym.Space[Any], gym.Space[Any]]:
        size = scenario.num_users, scenario.num_subcarriers
        self.episode_state, self._observed = new_state(*size), new_observation(*size)
        return make_spaces(*size)

    def _draw(self, parameters: GeneratorParameters, key: np.uint64) -> dict[str, Any]:
        _RESTART.call(self.episode_state, self._observed, parameters, key)
        return {"illegal_action": False, "saving_j": 0.0}

    def _load(self, instance: Instance) -> dict[str, Any]:
        load(self.episode_state, instance)
        observe(self.episode_state, self._observed)
        return {"illegal_action": False, "saving_j": 0.0}

    def _play(self, action: int) -> tuple[float, bool, dict[str, Any]]:
        reward, ended, illegal, saving_j = _PLAY.call(self.episode_state, self._observed, action)
        return reward, ended, {"illegal_action": illegal, "saving_j": saving_j}

    def _observation(self) -> Observation:
        return copy_out(self._observed)

    def _drawn_instance(self) -> Instance:
        return instance_of(self.episode_state)

    def _allocation(self) -> Allocation:
        return allocation_of(self.episode_state)
