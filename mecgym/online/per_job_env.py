"""The per-job envs, single and vector: one step for each job, as a plain MDP.

The observation is one flat array: the job's features, and then for each cloudlet, in the order of
their ranks, its own features and those of its options. docs/per-job.md describes them.
"""

import itertools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ..core.compiler import FixedTypes
from ..core.errors import InputError, note_unused
from ..core.records import NONE, Arrays, Flags, Floats, Integers, Records, Singles, Uint64s, record
from ..envs.features import LIMIT
from ..physics.scenario import GeneratorParameters
from .episode import copy_arrays, load, view, with_rows
from .kernels.per_job import begin_episode, play, play_batch, restart, restart_batch, rows_needed
from .kernels.per_job_observe import (
    CLOUDLET_FEATURES,
    CURSOR,
    JOB_FEATURES,
    OPTION_FEATURES,
    JobView,
)
from .kernels.per_job_uploads import PER_JOB_OPTION, UPLOADS
from .kernels.state import FrameState, new_buffer, new_frame
from .scenario import OnlineScenario
from .stream import Stream
from .stream_env import StreamEnv
from .vector_env import StreamVectorEnv

FIRST_ROWS = 16
"""The rows that a frame state starts with. It grows for a stream that has more jobs in a frame."""

# What became of the job of the last step, which a vector env reports in its infos.
_DECIDED = record(
    job=np.int64, cloudlet=np.int64, energy_j=float, delay_s=float, dropped=np.bool_, cost_j=float
)
_NO_JOB = NONE, NONE, 0.0, 0.0, False, 0.0

_Spaces = tuple[spaces.Box, spaces.Box | spaces.Discrete]

_PLAY = FixedTypes(play)
_PLAY_BATCH = FixedTypes(play_batch)


def feature_names(num_cloudlets: int) -> tuple[str, ...]:
    """The name of each number of the observation, such as `rank_0.compact.saving`."""
    each = [*CLOUDLET_FEATURES, *map(".".join, itertools.product(UPLOADS, OPTION_FEATURES))]
    return (
        *JOB_FEATURES,
        *(f"rank_{rank}.{name}" for rank in range(num_cloudlets) for name in each),
    )


def make_spaces(num_cloudlets: int, continuous: bool) -> _Spaces:
    """The observation space and the action space."""
    observation_space = spaces.Box(-LIMIT, LIMIT, (len(feature_names(num_cloudlets)),))
    if continuous:
        return observation_space, spaces.Box(-1.0, 1.0, (3,))
    return observation_space, spaces.Discrete(1 + num_cloudlets * len(UPLOADS))


def discrete_actions(actions: object, shape: tuple[int, ...], num_cloudlets: int) -> Integers:
    """The discrete action that a continuous one of this shape stands for, or a batch of them.

    A number beyond the Box acts as it would at the Box's edge.
    """
    try:
        array = np.asarray(actions, np.float64)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != shape or np.isnan(array).any():
        raise InputError(f"action must be numbers from -1 to 1, of shape {shape}, got {actions!r}")
    offload, cloudlet, upload = array.clip(-1.0, 1.0 - 1e-9).T
    rank = (np.maximum(cloudlet, 0.0) * num_cloudlets).astype(np.int64)
    upload = ((upload + 1.0) / 2.0 * len(UPLOADS)).astype(np.int64)
    return (offload > 0) * (1 + rank * len(UPLOADS) + upload)  # Action 0 is the phone.


def new_view(num_cloudlets: int, batch: tuple[int, ...] = ()) -> JobView:
    """Allocate the arrays of one `JobView`, or of a batch of this shape."""
    options = (*batch, num_cloudlets, len(UPLOADS))
    return JobView(
        np.zeros((*batch, 1), CURSOR),
        np.zeros(options, PER_JOB_OPTION),
        np.zeros((*batch, num_cloudlets), np.int64),
        np.zeros((*batch, len(feature_names(num_cloudlets))), np.float32),
        np.zeros((*batch, 1 + num_cloudlets * len(UPLOADS)), np.int8),
    )


def job_to_decide(frame: FrameState, view: JobView) -> int:
    """The index in the episode's buffer of the job at the cursor, or NONE."""
    row = view.cursor["row"][0]
    return int(frame.rows["index"][row]) if row < frame.clock["rows"][0] else NONE


def note_rows(scenario: OnlineScenario) -> None:
    """Report a `num_rows` that was given to a per-job env."""
    if scenario.num_rows is not None:
        note_unused(["num_rows"], "on a per-job env, which shows every job")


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
    decided `job`'s number, the `cloudlet` that it went to or -1, its `energy_j`, `delay_s` and
    `cost_j`, and whether it was `dropped`. The attribute `job` is the next one to be decided.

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
    ignored_fields = ("num_rows",)
    continuous: ClassVar[bool] = False

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each entry of the observation."""
        return feature_names(self._size[0])

    @property
    def ranking(self) -> Integers:
        """The cloudlets in the order in which the actions and the observation have them now."""
        self._require_reset()
        return self._observed.ranking.copy()

    @property
    def job(self) -> int:
        """The number of the job that is to be decided, or -1 if there is none."""
        self._require_reset()
        job = job_to_decide(self.frame_state, self._observed)
        return job if job == NONE else job + self._first_job

    def _play(self, action: int) -> tuple[float, bool, dict[str, Any]]:
        outcome = _PLAY.call(self.frame_state, self.buffer, self._observed, action)
        reward, ended, saving_j, frame, job, cloudlet, energy_j, delay_s, dropped, cost_j = outcome
        info = {
            "illegal_action": False,
            "saving_j": saving_j,
            "frame": frame,
            "job": job + self._first_job,
            "cloudlet": cloudlet,
            "energy_j": energy_j,
            "delay_s": delay_s,
            "dropped": dropped,
            "cost_j": cost_j,
        }
        return reward, ended, info

    def _set_up(self, scenario: OnlineScenario) -> _Spaces:
        note_rows(scenario)
        self._size = scenario.num_cloudlets, scenario.num_subcarriers
        self.frame_state = new_frame(FIRST_ROWS, *self._size)
        self.buffer = new_buffer(0, *self._size)
        self._observed = new_view(scenario.num_cloudlets)
        return make_spaces(scenario.num_cloudlets, self.continuous)

    def _try_draw(
        self, parameters: GeneratorParameters, key: np.uint64, busy: Floats
    ) -> tuple[int, int]:
        return restart(self.frame_state, self.buffer, self._observed, parameters, key, busy)

    def _load(self, instance: Stream) -> dict[str, Any]:
        self.buffer = new_buffer(instance.num_jobs, *self._size)
        load(self.frame_state, self.buffer, instance)
        self._fit_to_stream()
        begin_episode(self.frame_state, self.buffer, self._observed)
        return self._first_info()

    def _copy_of_frame(self) -> FrameState:
        """Copy only the rows in use, since their total would reveal the stream's busiest frame."""
        frame = self.frame_state
        rows = max(FIRST_ROWS, int(frame.clock["rows"][0]))
        kept = {name: getattr(frame, name)[:rows] for name in ("rows", "gain", "queue")}
        return copy_arrays(frame._replace(**kept))

    def _fit_to_stream(self) -> None:
        self.frame_state = with_rows(self.frame_state, rows_needed(self.buffer))

    def _first_info(self) -> dict[str, Any]:
        return super()._first_info() | {
            "job": NONE,
            "cloudlet": NONE,
            "energy_j": 0.0,
            "delay_s": 0.0,
            "dropped": False,
            "cost_j": 0.0,
        }

    def _observation(self) -> Singles:
        return self._observed.features.copy()


class PerJobContinuousEnv(PerJobEnv):
    """`PerJobEnv` with a Box of actions, for SAC, TD3 and DDPG.

    ## Actions
    `Box(-1, 1, (3,))`. The job is offloaded if the first number is positive. The second times K,
    rounded down, is the cloudlet's rank, and a negative one means rank 0. The third picks the
    upload: slow below -1/3, fast from 1/3, and compact in between.
    """

    continuous = True

    def _checked_action(self, action: object) -> int:
        return int(discrete_actions(action, (3,), self._size[0]))


class PerJobVectorEnv(StreamVectorEnv):
    """`num_envs` copies of `PerJobEnv`. `gym.make_vec` gives one."""

    continuous: ClassVar[bool] = False
    _decided: Records  # (num_envs,) _DECIDED

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each entry of one env's observation."""
        return feature_names(self._size[0])

    def _attributes_at(self) -> dict[str, Callable[[int], object]]:
        return super()._attributes_at() | {
            "ranking": lambda index: self._observed.ranking[index].copy(),
            "job": lambda index: job_to_decide(
                view(self.frame_state, index), view(self._observed, index)
            ),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self._decided.dtype != _DECIDED:  # An earlier release's record has no cloudlet.
            self._decided = np.full(self.num_envs, np.array(_NO_JOB, _DECIDED))

    def _set_up(self, scenario: OnlineScenario) -> _Spaces:
        note_rows(scenario)
        self._size = (scenario.num_cloudlets, scenario.num_subcarriers)
        batch = (self.num_envs,)
        self.frame_state = new_frame(FIRST_ROWS, *self._size, batch)
        self.buffer = new_buffer(0, *self._size, batch)
        self._observed = new_view(scenario.num_cloudlets, batch)
        self._decided = np.zeros(batch, _DECIDED)
        return make_spaces(scenario.num_cloudlets, self.continuous)

    def _try_draw(
        self,
        parameters: GeneratorParameters,
        indices: Integers,
        keys: Uint64s,
        busy: Floats,
    ) -> tuple[int, int]:
        self._decided[indices] = _NO_JOB
        episodes = self.frame_state, self.buffer, self._observed
        return restart_batch(*episodes, parameters, indices, keys, busy)

    def _load(self, index: int, instance: Stream) -> None:
        self._make_room(instance.num_jobs)
        buffer = view(self.buffer, index)
        load(view(self.frame_state, index), buffer, instance)
        self.frame_state = with_rows(self.frame_state, rows_needed(buffer))
        begin_episode(view(self.frame_state, index), buffer, view(self._observed, index))
        self._decided[index] = _NO_JOB

    def _play(self, actions: Integers, rewards: Floats, illegal: Flags) -> Flags:
        _PLAY_BATCH.call(
            self.frame_state, self.buffer, self._observed, actions, rewards, self._decided
        )
        return self.buffer.status["ended"][:, 0].copy()

    def _observation(self) -> Singles:
        return self._observed.features.copy()

    def _progress(self) -> Arrays:
        decided = {name: self._decided[name].copy() for name in _DECIDED.names or ()}
        return super()._progress() | decided


class PerJobContinuousVectorEnv(PerJobVectorEnv):
    """`num_envs` copies of `PerJobContinuousEnv`."""

    continuous = True

    def _checked_actions(self, actions: ArrayLike) -> Integers:
        return discrete_actions(actions, (self.num_envs, 3), self._size[0])
