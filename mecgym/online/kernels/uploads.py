"""Uploads in whole frames: on which subcarriers, and for how long.

A group's gains are passed in `frame.scratch[0]`, strongest first.
"""

import math
from typing import NamedTuple

from ...core.compiler import inline_kernel, kernel
from ...core.records import NONE, Floats
from ...physics.job import JobRecord, finish_in_queue
from ...physics.link import Upload, cheapest_upload, fastest_upload_s, insert_gain
from .costs import job_cost_j
from .state import ClockRecord, FrameState

ROUNDING = 1e-12
"""The relative rounding error by which a job may miss its deadline and still be in time."""


class Turn(NamedTuple):
    """A job's turn on a CPU: when the jobs before it are done, and how long it then runs."""

    free_s: float
    compute_s: float


@inline_kernel
def compute_s(frame: FrameState, row: int, cloudlet: int) -> float:
    """The time that a row's job takes on a cloudlet."""
    return frame.rows[row].cycles / frame.cloudlets[cloudlet].hz


@inline_kernel
def last_turn(frame: FrameState, row: int, cloudlet: int) -> Turn:
    """The turn of a waiting job that joins the end of a cloudlet's queue."""
    return Turn(frame.cloudlets[cloudlet].free_s, compute_s(frame, row, cloudlet))


@inline_kernel
def offload_cost_j(clock: ClockRecord, turn: Turn, energy_j: float, frames: int) -> float:
    """The cost of a job that is uploaded with this energy in this many frames."""
    finish_s = finish_in_queue(turn.free_s, frames * clock.frame_s, turn.compute_s)
    return job_cost_j(clock, energy_j, finish_s)


@inline_kernel
def whole_frames(time_s: float, frame_s: float) -> int:
    """The number of frames that an upload of this length occupies, from 1 to at most 10**15."""
    return max(math.ceil(min(time_s / frame_s * (1.0 - ROUNDING), 1e15)), 1)


@inline_kernel
def most_frames(frame: FrameState, row: int, cloudlet: int) -> int:
    """The longest upload after which a waiting job, last in the queue, is in time; 0 if none is."""
    latest_s = frame.rows[row].deadline_s * (1.0 + ROUNDING) - compute_s(frame, row, cloudlet)
    if latest_s < frame.cloudlets[cloudlet].free_s:
        return 0
    return math.floor(latest_s / frame.clock[0].frame_s)


@inline_kernel
def strongest_free(frame: FrameState, row: int, cloudlet: int) -> int:
    """The job's strongest free subcarrier there, the first of equals; NONE if none is free."""
    best, best_gain = NONE, -1.0
    for subcarrier in range(frame.gain.shape[2]):
        gain = frame.gain[row, cloudlet, subcarrier]
        if frame.subcarriers[cloudlet, subcarrier].frames_left == 0 and gain > best_gain:
            best, best_gain = subcarrier, gain
    return best


@inline_kernel
def gather_free(frame: FrameState, row: int, cloudlet: int, out: Floats, but: int) -> int:
    """Write the gains of free subcarriers other than `but`, strongest first, and count them."""
    size = 0
    for subcarrier in range(frame.gain.shape[2]):
        if frame.subcarriers[cloudlet, subcarrier].frames_left == 0 and subcarrier != but:
            size = insert_gain(out, size, frame.gain[row, cloudlet, subcarrier])
    return size


@inline_kernel
def gather_held(frame: FrameState, row: int) -> int:
    """Write the gains of an admitted job's group to `frame.scratch[0]`, and return its size."""
    size = 0
    cloudlet = frame.rows[row].cloudlet
    for subcarrier in range(frame.gain.shape[2]):
        if frame.subcarriers[cloudlet, subcarrier].holder == row:
            size = insert_gain(frame.scratch[0], size, frame.gain[row, cloudlet, subcarrier])
    return size


@kernel
def upload_within(job: JobRecord, gains: Floats, size: int, budget_s: float) -> Upload:
    """`cheapest_upload` as a kernel of its own, so that it is not inlined into every caller."""
    return cheapest_upload(job, gains, size, budget_s)


@inline_kernel
def cost_within_j(
    job: JobRecord, gains: Floats, size: int, clock: ClockRecord, turn: Turn, frames: int
) -> float:
    """A job's cost with the cheapest upload on this group in this many frames."""
    energy_j = upload_within(job, gains, size, frames * clock.frame_s).energy_j
    return offload_cost_j(clock, turn, energy_j, frames)


@kernel
def cheapest_frames(
    job: JobRecord, gains: Floats, size: int, clock: ClockRecord, turn: Turn, least: int, most: int
) -> int:
    """A number of frames, from `least` to `most`, that gives a job its lowest cost on this group.

    The cost is convex in that number. Where delay is free it never rises, and `most` is returned.
    """
    while clock.delay_cost_j_per_s > 0.0 and least < most:
        frames = (least + most) // 2
        cost_j = cost_within_j(job, gains, size, clock, turn, frames)
        if cost_within_j(job, gains, size, clock, turn, frames + 1) < cost_j:
            least = frames + 1
        else:
            most = frames
    return most


@kernel
def fewest_frames(
    job: JobRecord, gains: Floats, size: int, clock: ClockRecord, turn: Turn, most: int
) -> int:
    """The fewest frames, up to `most`, in which offloading on this group pays; 0 if none does."""
    fastest_s = fastest_upload_s(job, gains, size)
    enough = whole_frames(fastest_s, clock.frame_s)
    if enough > most:
        return 0
    full_power_j = (job.max_power_w + job.circuit_power_w) * fastest_s
    if offload_cost_j(clock, turn, full_power_j, enough) < job.local_j:
        return enough
    if offload_cost_j(clock, turn, 0.0, enough) >= job.local_j:
        return 0  # The delay alone costs too much.
    too_few = enough - 1
    enough = cheapest_frames(job, gains, size, clock, turn, enough, most)
    if not cost_within_j(job, gains, size, clock, turn, enough) < job.local_j:
        return 0
    while enough - too_few > 1:  # The cost falls up to there, so bisect.
        frames = (too_few + enough) // 2
        if cost_within_j(job, gains, size, clock, turn, frames) < job.local_j:
            enough = frames
        else:
            too_few = frames
    return enough


@kernel
def minimum_group(frame: FrameState, row: int, cloudlet: int, base: int) -> tuple[int, int]:
    """The size and the fewest frames of the minimum group built on free subcarrier `base`.

    Both are 0 if there is none. The group's gains are left in `frame.scratch[0]`.
    """
    most = most_frames(frame, row, cloudlet)
    gains = frame.scratch[0]
    if most == 0:
        return 0, 0
    job = frame.rows[row]
    clock = frame.clock[0]
    turn = last_turn(frame, row, cloudlet)
    gains[0] = frame.gain[row, cloudlet, base]
    frames = fewest_frames(job, gains, 1, clock, turn, most)
    size = 1
    others = 0 if frames else gather_free(frame, row, cloudlet, frame.scratch[1], base)
    while frames == 0 and size <= others:
        size = insert_gain(gains, size, frame.scratch[1, size - 1])
        frames = fewest_frames(job, gains, size, clock, turn, most)
    if frames == 0:
        size = 0
    return size, frames


@inline_kernel
def fills(upload: Upload, frames: int, frame_s: float) -> bool:
    """Whether an upload reaches well into the last of these frames, so that this saves energy."""
    return upload.time_s > (frames - 1) * frame_s * (1.0 + 1e-7)
