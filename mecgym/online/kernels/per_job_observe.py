"""Writing the observation of the per-job envs.

Every feature lies between -2 and 2, and is near 0 at its typical value. Most are the ratio of a
quantity x to a unit u, given as 2 (x - u) / (x + u): that is close to ln(x / u) near 0, and stays
bounded. The units are means over the jobs so far, so nothing depends on a later frame.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.compiler import inline_kernel, kernel
from ...core.intrinsics import keep_scalar
from ...core.records import record
from .options import UPLOADS, list_options, nearest_upload, rank_cloudlets
from .state import FrameState
from .uploads import compute_s

LIMIT = 2.0
Features = tuple[float, ...]

# The kernels below give the features in these orders.
JOB_FEATURES = (
    *("local_cost", "cycles", "cost_per_cycle", "deadline"),
    *("later_jobs", "later_cost", "next_cost", "time_left", "jobs_seen"),
)
CLOUDLET_FEATURES = (
    *("backlog", "free_subcarriers", "held_frames"),
    *("cpu_load_now", "cpu_load_recent", "radio_load"),
)
OPTION_FEATURES = ("saving", "subcarrier_frames", "start", "cpu_time")

CURSOR = record(
    row=np.int64,  # the job that is to be decided; `clock.rows` if there is none
    later_cost_j=float,  # the local cost of the rows after it
)


class JobView(NamedTuple):
    """The job that is to be decided, its options and its observation; or a batch of those."""

    cursor: NDArray[Any]  # (1,) CURSOR
    options: NDArray[Any]  # (K, uploads) OPTION
    ranking: NDArray[Any]  # (K,) the cloudlets in the order of the actions and the features
    features: NDArray[Any]  # the flat observation
    mask: NDArray[Any]  # (1 + K * uploads,)


@inline_kernel
def view_at(batch: JobView, index: int) -> JobView:
    """One view of a batch."""
    return JobView(
        batch.cursor[index],
        batch.options[index],
        batch.ranking[index],
        batch.features[index],
        batch.mask[index],
    )


@inline_kernel
def _ratio(value: float, unit: float) -> float:
    return LIMIT * (value - unit) / (value + unit + 1e-300)


@inline_kernel
def _linear(value: float, unit: float) -> float:
    """From -1 at 0, through 0 at the unit, up to the limit."""
    return min(value / unit - 1.0, LIMIT)


@inline_kernel
def _write(values: Features, out: NDArray[Any], at: int) -> int:
    for value in values:
        out[at], at = value, at + 1
    return at


@inline_kernel
def _job_features(frame: FrameState, row: int) -> Features:
    if row >= frame.clock[0].rows:
        return -LIMIT, -LIMIT, -LIMIT, -LIMIT
    clock, job = frame.clock[0], frame.rows[row]
    return (
        _ratio(job.local_j, clock.mean_local_j),
        _ratio(job.cycles, clock.mean_cycles),
        _ratio(job.local_j * clock.mean_cycles, clock.mean_local_j * job.cycles),
        _ratio(job.deadline_s, clock.mean_deadline_s),
    )


@inline_kernel
def _frame_features(frame: FrameState, cursor: Any) -> Features:
    clock, cloudlets = frame.clock[0], len(frame.cloudlets)
    later = max(clock.rows - cursor.row - 1, 0)
    later_j = max(cursor.later_cost_j, 0.0) if later else 0.0
    next_j = frame.rows[cursor.row + 1].local_j if later else 0.0
    left_s = (clock.num_frames - clock.frame) * clock.frame_s
    return (
        0.5 * _ratio(later, cloudlets),
        0.5 * _ratio(later_j, cloudlets * clock.mean_local_j),
        0.5 * _ratio(next_j, 0.5 * clock.mean_local_j),
        0.5 * _ratio(left_s, 0.5 * clock.mean_deadline_s) - 1.0,
        0.5 * _ratio(clock.jobs_seen, 10.0) - 1.0,
    )


@inline_kernel
def _cloudlet_features(frame: FrameState, cloudlet: int) -> Features:
    clock, site, count = frame.clock[0], frame.cloudlets[cloudlet], frame.gain.shape[2]
    held, mean_compute_s = 0, clock.mean_cycles / site.hz
    for subcarrier in frame.subcarriers[cloudlet]:
        keep_scalar()
        held += subcarrier.frames_left
    return (
        _linear(site.free_s, 0.25 * clock.mean_deadline_s),
        2.0 * site.free / count - 1.0,
        _linear(held * clock.frame_s, 0.5 * count * clock.mean_upload_s),
        _ratio(site.arrivals_now * mean_compute_s, 1.5 * clock.frame_s),
        _ratio(site.arrivals_recent * mean_compute_s, 1.5 * clock.frame_s),
        _ratio(site.arrivals_now * clock.mean_upload_s, count * clock.frame_s),
    )


@inline_kernel
def _option_features(frame: FrameState, row: int, cloudlet: int, option: Any) -> Features:
    if option.subcarriers == 0:
        return -LIMIT, 1.0, 1.0, 1.0
    clock, site = frame.clock[0], frame.cloudlets[cloudlet]
    held_s = option.subcarriers * option.frames * clock.frame_s
    added_s = max(option.start_s + compute_s(frame, row, cloudlet) - site.free_s, 0.0)
    return (
        _ratio(option.saving_j, 0.7 * clock.mean_local_j),
        _linear(held_s, clock.mean_upload_s),
        _linear(option.start_s, 0.25 * clock.mean_deadline_s),
        _ratio(added_s, clock.mean_cycles / site.hz),
    )


@kernel
def observe_job(frame: FrameState, view: JobView) -> None:
    """List the options of the job at the cursor, and write its mask and its observation.

    An option that does not exist shows the one at its cloudlet that it would become.
    """
    row, out = view.cursor[0].row, view.features
    for cloudlet, options in enumerate(view.options):
        list_options(frame, row, cloudlet, options)
    rank_cloudlets(frame, row, view.options, view.ranking)
    at = _write(_job_features(frame, row), out, 0)
    at = _write(_frame_features(frame, view.cursor[0]), out, at)
    view.mask[0] = 1
    for rank, cloudlet in enumerate(view.ranking):
        options = view.options[cloudlet]
        at = _write(_cloudlet_features(frame, cloudlet), out, at)
        for upload in range(len(UPLOADS)):
            view.mask[1 + rank * len(UPLOADS) + upload] = options[upload].subcarriers > 0
            option = options[nearest_upload(options, upload)]
            at = _write(_option_features(frame, row, cloudlet, option), out, at)
