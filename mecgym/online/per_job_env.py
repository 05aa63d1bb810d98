"""The online problem with one step for each job, for algorithms that expect a plain MDP."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ..core.dispatch import FixedTypes
from ..core.errors import note_unused
from ..core.records import NONE
from ..physics.generator import GeneratorParameters
from .episode import load, with_rows
from .kernels.per_job import begin_episode, play, restart, rows_needed
from .kernels.state import new_buffer, new_frame
from .per_job_observation import discrete_actions, feature_names, make_spaces, new_view
from .scenario import OnlineScenario
from .stream import Stream, check_size
from .stream_env import StreamEnv

FIRST_ROWS = 16
"""The rows that a frame state starts with. It grows for a stream that has more jobs in a frame."""

_PLAY = FixedTypes(play)


class PerJobEnv(StreamEnv):
    """Decide each arriving job in turn: keep it on its phone, or send it to one of K cloudlets.

    There is one step for every job, also for one that no cloudlet can admit. So the number of
    steps does not depend on the policy, and a discount per step favours no way of playing. A
    frame's jobs come in order of local cost per cycle, the highest first.

    ## Actions
    `Discrete(1 + 3*K)`. Action 0 keeps the job on its phone, and `1 + 3*r + u` sends it to the
    cloudlet of rank r with upload u: 0 is slow, 1 is compact and 2 is fast. The compact upload
    takes the fewest subcarrier frames. An option exists if it meets the deadline and lowers the
    job's cost. For each job the cloudlets are ranked anew, from 0, by the delay of their compact
    option plus its subcarrier seconds. `ranking` lists them in that order.

    No mask is needed. If the cloudlet has no option, the job goes to the nearest rank that has one,
    or else stays on its phone. An upload that does not exist becomes the compact one.
    `action_masks()` and `info["action_mask"]` say which options exist.

    ## Observations
    One flat Box between -2 and 2. `feature_names` names its entries, which describe the job, the
    rest of its frame, each cloudlet and each option. Nothing in it depends on a later frame.

    ## Reward
    The job's saving, in joules. The return is the audited saving of `allocation`. `info` has the
    decided `job`'s number, its `energy_j`, `delay_s` and `cost_j`, and whether it was `dropped`.

    ## Ending
    The episode terminates after the last job, and is never truncated. A stream without jobs takes
    one step, with reward 0.

    ## Arguments
    Those of `OnlineEnv`. `num_rows` has no effect, since every job is shown.

    >>> import gymnasium as gym, mecgym
    >>> env = gym.make("mecgym/OnlinePerJob-v0", num_subcarriers=1)
    >>> job = mecgym.Stream([2], [[[100.0]]], data_bits=[1000], deadline_s=[0.095])
    >>> observation, info = env.reset(options={"instance": job})
    >>> observation, reward, terminated, truncated, info = env.step(2)
    >>> round(reward, 5), terminated, round(info["delay_s"], 3)
    (0.64177, True, 0.04)
    """

    has_native_actions = False
    continuous: ClassVar[bool] = False

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each entry of the observation."""
        return feature_names(self._size[0])

    @property
    def ranking(self) -> NDArray[np.int64]:
        """The cloudlets in the order in which the actions and the observation have them now."""
        self._require_reset()
        return self._observed.ranking.copy()

    def _play(self, action: int) -> tuple[float, bool, dict[str, Any]]:
        reward, ended, saving_j, frame, job, energy_j, delay_s, dropped, cost_j = _PLAY.call(
            self.frame_state, self.buffer, self._observed, action
        )
        info = {
            "illegal_action": False,
            "saving_j": saving_j,
            "frame": frame,
            "job": job + self._first_job,
            "energy_j": energy_j,
            "delay_s": delay_s,
            "dropped": dropped,
            "cost_j": cost_j,
        }
        return reward, ended, info

    def _set_up(self, scenario: OnlineScenario) -> tuple[gym.Space[Any], gym.Space[Any]]:
        note_rows(scenario)
        self._size = scenario.num_cloudlets, scenario.num_subcarriers
        self.frame_state = new_frame(FIRST_ROWS, *self._size)
        self.buffer = new_buffer(0, *self._size)
        self._observed = new_view(scenario.num_cloudlets)
        return make_spaces(scenario.num_cloudlets, self.continuous)

    def _draw(self, parameters: GeneratorParameters, key: np.uint64) -> dict[str, Any]:
        jobs, rows, done = len(self.buffer.jobs), 0, False
        while not done:  # A new buffer each time, since copies and forks share the old one.
            self.buffer = new_buffer(jobs, *self._size)
            self.frame_state = with_rows(self.frame_state, rows)
            jobs, rows = restart(self.frame_state, self.buffer, self._observed, parameters, key)
            check_size(jobs, *self._size, 1)
            done = jobs <= len(self.buffer.jobs) and rows <= len(self.frame_state.rows)
        return self._first_info()

    def _load(self, instance: Stream) -> dict[str, Any]:
        self.buffer = new_buffer(instance.num_jobs, *self._size)
        load(self.frame_state, self.buffer, instance)
        self._fit_to_stream()
        begin_episode(self.frame_state, self.buffer, self._observed)
        return self._first_info()

    def _fit_to_stream(self) -> None:
        self.frame_state = with_rows(self.frame_state, rows_needed(self.buffer))

    def _first_info(self) -> dict[str, Any]:
        progress = {"illegal_action": False, "saving_j": 0.0, "frame": self._view()["now"]}
        return progress | {
            "job": NONE,
            "energy_j": 0.0,
            "delay_s": 0.0,
            "dropped": False,
            "cost_j": 0.0,
        }

    def _observation(self) -> NDArray[np.float32]:
        return self._observed.features.copy()


class PerJobContinuousEnv(PerJobEnv):
    """`PerJobEnv` with a Box of actions, for SAC, TD3 and DDPG.

    ## Actions
    `Box(-1, 1, (3,))`. The job is offloaded if the first number is positive. The second times K,
    rounded down, is the cloudlet's rank, and a negative one means rank 0. The third picks the
    upload: slow below -1/3, fast from 1/3, and compact in between.
    """

    continuous = True

    def _checked_action(self, action: Any) -> int:
        return int(discrete_actions(action, (3,), self._size[0]))


def note_rows(scenario: OnlineScenario) -> None:
    """Report a `num_rows` that was given to a per-job env."""
    given = ["num_rows"] * (scenario.num_rows is not None)
    note_unused(given, "on a per-job env, which shows every job")
