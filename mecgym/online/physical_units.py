"""An observation in seconds, joules and hertz, for hand-written rules."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..core.errors import InputError
from ..core.records import Observation
from .kernels.describe import ACTION, describe_actions, describe_options
from .kernels.state import new_frame
from .per_job_env import PerJobEnv
from .stream_env import StreamEnv

_JOB_KEYS = {  # Each key, and its field in the kernels' record of a job.
    "local_cost_j": "local_j",
    "local_energy_j": "local_energy_j",
    "deadline_s": "deadline_s",
    "cycles": "cycles",
    "data_bits": "data_bits",
}
_ACTION_KEYS: tuple[str, ...] = ACTION.names or ()
_SIGNED = ("saving_j", "cloudlet")


class PhysicalUnits(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The observation is a Dict of named arrays in SI units. The actions stay as they are.

    It wraps a native online env or a per-job env. Times count from the start of the current frame,
    and nothing depends on a later frame.

    ## Observations
    One entry for each discrete action, which is 0 for a masked one and for the one that admits
    nobody:

    - `action_mask`, and `saving_j`, which is the reward that the action would give.
    - `cloudlet` (or -1), and `subcarrier_frames`: subcarriers times frames of the job's upload.
    - `start_s`, `compute_s` and `finish_s`: the job's run on the CPU.

    For the current job, or in the native env for each row: `local_cost_j`, `local_energy_j`,
    `deadline_s`, `cycles`, `data_bits` and `gain_to_noise`.

    For each cloudlet: `backlog_s`, `cloudlet_hz`, `jobs_per_s` (over about the last 12 frames), and
    `held_s`, which is how long each of its subcarriers is still held.

    For the stream: `time_left_s` and `frame_s`, and `mean_local_cost_j` of the jobs so far.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        native = env.unwrapped
        if not isinstance(native, StreamEnv) or env.action_space != native.action_space:
            raise InputError("PhysicalUnits must wrap an online env whose actions are unchanged")
        self._per_job = isinstance(native, PerJobEnv)
        self._spare = None if self._per_job else new_frame(*native.frame_state.gain.shape)

    @property
    def observation_space(self) -> gym.Space[Any]:
        """The Dict space. It is built on first use, so that wrapping a fork costs little."""
        if self._observation_space is None:
            largest = np.finfo(float).max
            boxes: dict[str, Any] = {}
            for key, array in self.observe().items():
                low = -largest * (key in _SIGNED)
                boxes[key] = gym.spaces.Box(low, largest, array.shape, np.float64)
            boxes["cloudlet_hz"] = gym.spaces.Box(0, np.inf, boxes["cloudlet_hz"].shape, np.float64)
            actions, cloudlets = boxes["cloudlet"].shape, boxes["cloudlet_hz"].shape[0]
            boxes["cloudlet"] = gym.spaces.Box(-1, cloudlets - 1, actions, np.int64)
            boxes["action_mask"] = gym.spaces.Box(0, 1, actions, np.int8)
            self._observation_space = gym.spaces.Dict(dict(boxes))
        return self._observation_space

    @observation_space.setter
    def observation_space(self, space: gym.Space[Any]) -> None:
        self._observation_space = space

    def reset(self, **kwargs: Any) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode."""
        _, info = self.env.reset(**kwargs)
        return self.observe(), info

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        """Play one action."""
        _, reward, terminated, truncated, info = self.env.step(action)
        return self.observe(), reward, terminated, truncated, info

    def observe(self) -> Observation:
        """The observation of the env as it stands, such as a fork that has just been wrapped."""
        native: Any = self.env.unwrapped
        frame, observed = native.frame_state, native._observed
        clock, actions = frame.clock[0], np.zeros(len(observed.mask), ACTION)
        if self._spare is None:
            describe_options(frame, observed, actions)
            rows = observed.cursor["row"]
        else:
            describe_actions(frame, self._spare, observed.mask, actions)
            rows = np.arange(len(frame.rows))
        present = rows < clock["rows"]
        jobs = frame.rows["index"][rows[present]]
        each_job = {key: native.buffer.jobs[field][jobs] for key, field in _JOB_KEYS.items()}
        observation = {"action_mask": observed.mask.copy()}
        observation |= {key: actions[key].copy() for key in _ACTION_KEYS}
        for key, values in (each_job | {"gain_to_noise": native.buffer.gain[jobs]}).items():
            padded = np.zeros((len(rows), *values.shape[1:]))
            padded[present] = values
            observation[key] = padded[0, ...] if self._per_job else padded
        frame_s = clock["frame_s"]
        return observation | {
            "backlog_s": frame.cloudlets["free_s"].copy(),
            "cloudlet_hz": frame.cloudlets["hz"].copy(),
            "jobs_per_s": frame.cloudlets["arrivals_recent"] / (frame_s or 1.0),
            "held_s": frame.subcarriers["frames_left"] * frame_s,
            "time_left_s": np.array((clock["num_frames"] - clock["frame"]) * frame_s),
            "frame_s": np.array(frame_s),
            "mean_local_cost_j": np.array(clock["mean_local_j"]),
        }
