"""An online episode in seconds and joules, which is what the `PhysicalUnits` wrapper shows.

Two kernels work out what each legal action would do, and `describe` adds the jobs and cloudlets.
"""

import numpy as np

from ..core.compiler import inline_kernel, kernel
from ..core.records import NONE, Mask, Observation, Record, Records, record
from ..envs.wrappers import PhysicalUnits
from .kernels.per_job_observe import JobView
from .kernels.per_job_uploads import UPLOADS
from .kernels.rules import action_parts, apply_legal
from .kernels.state import FrameState, copy_frame, new_frame
from .kernels.uploads import compute_s
from .stream_env import StreamEnv

__all__ = ["PhysicalUnits", "describe"]  # Stored env specs name the wrapper under this module.

_JOB_KEYS = {  # Each key, and its field in the kernels' record of a job.
    "local_cost_j": "local_j",
    "local_energy_j": "local_energy_j",
    "deadline_s": "deadline_s",
    "cycles": "cycles",
    "data_bits": "data_bits",
}

# What one action would do.
ACTION = record(
    saving_j=float,
    cloudlet=np.int64,
    subcarrier_frames=float,
    start_s=float,
    compute_s=float,
    finish_s=float,
)
ActionRecord = Record


@inline_kernel
def _describe_run(
    frame: FrameState, row: int, cloudlet: int, finish_s: float, out: ActionRecord
) -> None:
    out.cloudlet = cloudlet
    out.compute_s = compute_s(frame, row, cloudlet)
    out.start_s = finish_s - out.compute_s
    out.finish_s = finish_s


@kernel
def describe_actions(frame: FrameState, spare: FrameState, mask: Mask, actions: Records) -> None:
    """Try each legal action of the native env on a copy of the frame. `actions` must be zeroed."""
    for action, out in enumerate(actions):
        out.cloudlet = NONE
        if mask[action] and action < len(actions) - 1:
            row, cloudlet, subcarrier = action_parts(frame, action)
            copy_frame(frame, spare)
            apply_legal(spare, row, cloudlet, subcarrier)
            job = spare.rows[row]
            out.saving_j = spare.clock[0].saving_j - frame.clock[0].saving_j
            out.subcarrier_frames = job.held * job.frames
            _describe_run(frame, row, cloudlet, job.finish_s, out)


@kernel
def describe_options(frame: FrameState, view: JobView, actions: Records) -> None:
    """Describe each option that exists in a per-job env. `actions` must be zeroed."""
    row = view.cursor[0].row
    for action, out in enumerate(actions):
        out.cloudlet = NONE
        if view.mask[action] and action > 0:
            rank, upload = divmod(action - 1, len(UPLOADS))
            cloudlet = view.ranking[rank]
            option = view.options[cloudlet, upload]
            out.saving_j = option.saving_j
            out.subcarrier_frames = option.subcarriers * option.frames
            finish_s = option.start_s + compute_s(frame, row, cloudlet)
            _describe_run(frame, row, cloudlet, finish_s, out)


def describe(env: StreamEnv) -> Observation:
    """The entries that the docstring of `PhysicalUnits` lists."""
    frame = env.frame_state
    observed = env._observed
    clock = frame.clock[0]
    actions = np.zeros(len(observed.mask), ACTION)
    if env.has_native_actions:
        describe_actions(frame, new_frame(*frame.gain.shape), observed.mask, actions)
        rows = np.arange(len(frame.rows))
    else:
        describe_options(frame, observed, actions)
        rows = observed.cursor["row"]
    present = rows < clock["rows"]
    jobs = frame.rows["index"][rows[present]]
    each_job = {key: env.buffer.jobs[field][jobs] for key, field in _JOB_KEYS.items()}
    observation = {"action_mask": observed.mask.copy()}
    observation |= {key: actions[key].copy() for key in ACTION.names or ()}
    for key, values in (each_job | {"gain_to_noise": env.buffer.gain[jobs]}).items():
        padded = np.zeros((len(rows), *values.shape[1:]))
        padded[present] = values
        observation[key] = padded if env.has_native_actions else padded[0, ...]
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
