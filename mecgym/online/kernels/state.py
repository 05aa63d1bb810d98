"""The arrays that hold an online episode, or a batch of episodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.compiler import inline_kernel, keep_scalar, kernel, prefetch
from ...core.records import Floats, Integers, Record, Records, record
from ...physics.job import JOB_FIELDS

# In both JOB and ROW, `local_j` is the job's whole cost on its phone. It can be 0.
JOB = record(
    frame=np.int64,
    cycles=float,
    **JOB_FIELDS,
    phone_hz=float,  # 0 for a phone that runs just fast enough to end at the deadline
    local_energy_j=float,
    local_delay_s=float,
    local_drop=np.bool_,
)
PLACEMENT = record(cloudlet=np.int64, start_s=float)

# Times in a frame count from that frame's start.
ROW = record(
    index=np.int64,  # the job's number in the stream
    cycles=float,
    **JOB_FIELDS,
    cloudlet=np.int64,  # NONE while it waits; the fields below hold once it is admitted
    place=np.int64,  # how many were admitted before it in this frame, to any cloudlet
    held=np.int64,  # subcarriers
    frames=np.int64,
    energy_j=float,
    top_power_w=float,  # power on its strongest subcarrier
    top_gain=float,
    finish_s=float,
    longer_pays=np.int64,  # whether one more frame saves energy; NONE until that is worked out
    longer_saves_j=float,  # the energy that it saves, if it does
)
CLOUDLET = record(
    hz=float,
    settled_s=float,  # when the CPU is done with the jobs of earlier frames
    free_s=float,  # when it is done with this frame's too
    free=np.int64,  # subcarriers
    # Jobs a frame whose strongest cloudlet it is, averaged over about 4, 12 and 100 frames:
    arrivals_now=float,
    arrivals_recent=float,
    arrivals_usual=float,
)
SUBCARRIER = record(
    frames_left=np.int64,  # this frame included; 0 if it is free
    holder=np.int64,  # the row that got it in this frame, or NONE
)
CLOCK = record(
    frame=np.int64,
    num_frames=np.int64,
    rows=np.int64,  # how many are filled
    admitted=np.int64,  # in this frame
    saving_j=float,
    frame_s=float,
    delay_cost_j_per_s=float,
    drop_cost_j=float,
    # Means over the jobs so far, which give every quantity a scale that no later frame affects:
    jobs_seen=float,
    mean_local_j=float,  # always above 0
    mean_deadline_s=float,
    mean_cycles=float,
    mean_upload_s=float,  # in whole frames, at full power on the job's strongest subcarrier
)
ClockRecord = Record

STATUS = record(
    num_jobs=np.int64,
    next_job=np.int64,
    actions=np.int64,  # played so far
    ended=np.bool_,
    bandwidth_hz=float,
    kappa=float,
)


class FrameState(NamedTuple):
    """All that is known in the current frame."""

    rows: Records  # (M,) ROW: its jobs, the highest local cost per cycle first
    gain: Floats  # (M, K, N) their gains over noise
    queue: Integers  # (M,) the rows admitted in it, in order
    cloudlets: Records  # (K,) CLOUDLET
    subcarriers: Records  # (K, N) SUBCARRIER
    clock: Records  # (1,) CLOCK
    scratch: Floats  # (2, N) the gains of a group, and those of the subcarriers that may join it


class EpisodeBuffer(NamedTuple):
    """The whole stream and its schedule. The arrays may have room for more jobs than there are."""

    jobs: Records  # (J,) JOB
    gain: Floats  # (J, K, N)
    placements: Records  # (J,) PLACEMENT
    power_w: Floats  # (J, N); a row is undefined until its job is placed
    status: Records  # (1,) STATUS


def new_frame(
    rows: int, cloudlets: int, subcarriers: int, batch: tuple[int, ...] = ()
) -> FrameState:
    """Zeroed arrays for one episode, or for a batch of this shape."""
    return FrameState(
        np.zeros((*batch, rows), ROW),
        np.zeros((*batch, rows, cloudlets, subcarriers)),
        np.zeros((*batch, rows), np.int64),
        np.zeros((*batch, cloudlets), CLOUDLET),
        np.zeros((*batch, cloudlets, subcarriers), SUBCARRIER),
        np.zeros((*batch, 1), CLOCK),
        np.zeros((*batch, 2, subcarriers)),
    )


def new_buffer(
    jobs: int, cloudlets: int, subcarriers: int, batch: tuple[int, ...] = ()
) -> EpisodeBuffer:
    """Zeroed arrays with room for this many jobs."""
    return EpisodeBuffer(
        np.zeros((*batch, jobs), JOB),
        np.zeros((*batch, jobs, cloudlets, subcarriers)),
        np.zeros((*batch, jobs), PLACEMENT),
        np.zeros((*batch, jobs, subcarriers)),
        np.zeros((*batch, 1), STATUS),
    )


@inline_kernel
def frame_at(batch: FrameState, index: int) -> FrameState:
    """A view of one frame of a batch."""
    return FrameState(
        batch.rows[index],
        batch.gain[index],
        batch.queue[index],
        batch.cloudlets[index],
        batch.subcarriers[index],
        batch.clock[index],
        batch.scratch[index],
    )


@inline_kernel
def buffer_at(batch: EpisodeBuffer, index: int) -> EpisodeBuffer:
    """A view of one buffer of a batch."""
    return EpisodeBuffer(
        batch.jobs[index],
        batch.gain[index],
        batch.placements[index],
        batch.power_w[index],
        batch.status[index],
    )


@inline_kernel
def _prefetch_lines(batch: NDArray[np.generic], index: int, first: int, lines: int) -> None:
    """Fetch this many cache lines of one episode's array, from its item `first` on."""
    start = index * batch.strides[0] + first * batch.strides[1]
    for line in range(lines):
        prefetch(batch, start + 64 * line)


@inline_kernel
def prefetch_episode(frames: FrameState, buffers: EpisodeBuffer, index: int) -> None:
    """Fetch what a later episode of a batch will soon read, while an earlier one is stepped.

    A few lines of each array are enough. Asking for more makes the CPU wait for them.
    """
    if index < len(frames.clock):
        job = buffers.status[index, 0].next_job
        _prefetch_lines(frames.rows, index, 0, 4)
        _prefetch_lines(frames.gain, index, 0, 1)
        _prefetch_lines(frames.queue, index, 0, 1)
        _prefetch_lines(buffers.jobs, index, job, 4)
        _prefetch_lines(buffers.gain, index, job, 2)
        _prefetch_lines(buffers.placements, index, job - 1, 1)
        _prefetch_lines(buffers.power_w, index, job - 1, 1)


@kernel
def copy_frame(frame: FrameState, spare: FrameState) -> None:
    """Make `spare` a copy of `frame`, to try actions on."""
    spare.clock[0] = frame.clock[0]
    for cloudlet in range(len(frame.cloudlets)):
        spare.cloudlets[cloudlet] = frame.cloudlets[cloudlet]
        for subcarrier in range(frame.gain.shape[2]):
            spare.subcarriers[cloudlet, subcarrier] = frame.subcarriers[cloudlet, subcarrier]
    for row in range(frame.clock[0].rows):
        spare.rows[row] = frame.rows[row]
        spare.queue[row] = frame.queue[row]
        copy_links(frame.gain[row], spare.gain[row])


@inline_kernel
def copy_links(source: Floats, target: Floats) -> None:
    """Copy one job's (K, N) gains. A slice assignment would allocate."""
    for link in range(source.size):
        keep_scalar()
        target.flat[link] = source.flat[link]
