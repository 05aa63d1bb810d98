"""What each action would do, in SI units, for the `PhysicalUnits` wrapper."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.compiler import inline_kernel, kernel
from ...core.records import NONE, record
from .options import UPLOADS
from .per_job_observe import JobView
from .rules import action_parts, apply_legal
from .state import FrameState, copy_frame
from .uploads import compute_s

ACTION = record(
    saving_j=float,
    cloudlet=np.int64,
    subcarrier_frames=float,
    start_s=float,
    compute_s=float,
    finish_s=float,
)


@inline_kernel
def _describe_run(frame: FrameState, row: int, cloudlet: int, finish_s: float, out: Any) -> None:
    out.cloudlet, out.compute_s = cloudlet, compute_s(frame, row, cloudlet)
    out.start_s, out.finish_s = finish_s - out.compute_s, finish_s


@kernel
def describe_actions(
    frame: FrameState, spare: FrameState, mask: NDArray[Any], actions: NDArray[Any]
) -> None:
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
def describe_options(frame: FrameState, view: JobView, actions: NDArray[Any]) -> None:
    """The same for the options of a per-job env."""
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
