"""Writing the observation of the per-job envs.

Every feature lies between -2 and 2, and is near 0 at its typical value. Most are the ratio of a
quantity x to a unit u, given as 2 (x - u) / (x + u): that is close to ln(x / u) near 0, and stays
bounded. The units are means over the jobs so far, so nothing depends on a later frame.
"""

from typing import NamedTuple

import numpy as np

from ...core.compiler import inline_kernel, keep_scalar, kernel
from ...core.records import Integers, Mask, Record, Records, Singles, record
from ...envs.features import LIMIT, Features, linear, ratio, write_features
from .per_job_uploads import (
    UPLOADS,
    PerJobOptionRecord,
    list_per_job_options,
    nearest_upload,
    rank_cloudlets,
)
from .state import FrameState
from .uploads import compute_s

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
CursorRecord = Record


class JobView(NamedTuple):
    """The job that is to be decided, its options and its observation; or a batch of those."""

    cursor: Records  # (1,) CURSOR
    options: Records  # (K, uploads) PER_JOB_OPTION
    ranking: Integers  # (K,) the cloudlets in the order of the actions and the features
    features: Singles  # the flat observation
    mask: Mask  # (1 + K * uploads,)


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
def _job_features(frame: FrameState, row: int) -> Features:
    if row >= frame.clock[0].rows:
        return -LIMIT, -LIMIT, -LIMIT, -LIMIT
    clock = frame.clock[0]
    job = frame.rows[row]
    return (
        ratio(job.local_j, clock.mean_local_j),
        ratio(job.cycles, clock.mean_cycles),
        ratio(job.local_j * clock.mean_cycles, clock.mean_local_j * job.cycles),
        ratio(job.deadline_s, clock.mean_deadline_s),
    )


@inline_kernel
def _frame_features(frame: FrameState, cursor: CursorRecord) -> Features:
    clock = frame.clock[0]
    cloudlets = len(frame.cloudlets)
    later = max(clock.rows - cursor.row - 1, 0)
    later_j = max(cursor.later_cost_j, 0.0) if later else 0.0
    next_j = frame.rows[cursor.row + 1].local_j if later else 0.0
    left_s = (clock.num_frames - clock.frame) * clock.frame_s
    return (
        0.5 * ratio(later, cloudlets),
        0.5 * ratio(later_j, cloudlets * clock.mean_local_j),
        0.5 * ratio(next_j, 0.5 * clock.mean_local_j),
        0.5 * ratio(left_s, 0.5 * clock.mean_deadline_s) - 1.0,
        0.5 * ratio(clock.jobs_seen, 10.0) - 1.0,
    )


@inline_kernel
def _cloudlet_features(frame: FrameState, cloudlet: int) -> Features:
    clock = frame.clock[0]
    site = frame.cloudlets[cloudlet]
    count = frame.gain.shape[2]
    held = 0
    mean_compute_s = clock.mean_cycles / site.hz
    for subcarrier in frame.subcarriers[cloudlet]:
        keep_scalar()
        held += subcarrier.frames_left
    return (
        linear(site.free_s, 0.25 * clock.mean_deadline_s),
        2.0 * site.free / count - 1.0,
        linear(held * clock.frame_s, 0.5 * count * clock.mean_upload_s),
        ratio(site.arrivals_now * mean_compute_s, 1.5 * clock.frame_s),
        ratio(site.arrivals_recent * mean_compute_s, 1.5 * clock.frame_s),
        ratio(site.arrivals_now * clock.mean_upload_s, count * clock.frame_s),
    )


@inline_kernel
def _option_features(
    frame: FrameState, row: int, cloudlet: int, option: PerJobOptionRecord
) -> Features:
    if option.subcarriers == 0:
        return -LIMIT, 1.0, 1.0, 1.0
    clock = frame.clock[0]
    site = frame.cloudlets[cloudlet]
    held_s = option.subcarriers * option.frames * clock.frame_s
    added_s = max(option.start_s + compute_s(frame, row, cloudlet) - site.free_s, 0.0)
    return (
        ratio(option.saving_j, 0.7 * clock.mean_local_j),
        linear(held_s, clock.mean_upload_s),
        linear(option.start_s, 0.25 * clock.mean_deadline_s),
        ratio(added_s, clock.mean_cycles / site.hz),
    )


@kernel
def observe_job(frame: FrameState, view: JobView) -> None:
    """List the options of the job at the cursor, and write its mask and its observation.

    For an option that does not exist, the observation shows its cloudlet's compact one, which the
    action would become.
    """
    row = view.cursor[0].row
    out = view.features
    for cloudlet, options in enumerate(view.options):
        list_per_job_options(frame, row, cloudlet, options)
    rank_cloudlets(frame, row, view.options, view.ranking)
    at = write_features(_job_features(frame, row), out, 0)
    at = write_features(_frame_features(frame, view.cursor[0]), out, at)
    view.mask[0] = 1
    for rank, cloudlet in enumerate(view.ranking):
        options = view.options[cloudlet]
        at = write_features(_cloudlet_features(frame, cloudlet), out, at)
        for upload in range(len(UPLOADS)):
            view.mask[1 + rank * len(UPLOADS) + upload] = options[upload].subcarriers > 0
            option = options[nearest_upload(options, upload)]
            at = write_features(_option_features(frame, row, cloudlet, option), out, at)
