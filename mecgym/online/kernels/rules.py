"""The rules within a frame: what is legal, and what an action does."""

import math

from ...core.compiler import inline_kernel, kernel
from ...core.records import NONE
from ...physics.elementary import log1p
from ...physics.job import finish_in_queue, latest_start
from .costs import job_cost_j
from .state import FrameState
from .uploads import (
    ROUNDING,
    Turn,
    compute_s,
    fewest_frames,
    fills,
    gather_held,
    minimum_group,
    most_frames,
    strongest_free,
    upload_within,
)


@inline_kernel
def can_admit(frame: FrameState, row: int, cloudlet: int) -> bool:
    """Whether a waiting job can join a cloudlet's queue.

    That does not depend on the subcarrier named, since every group grows towards all free ones.
    """
    most = most_frames(frame, row, cloudlet) if frame.cloudlets[cloudlet].free > 0 else 0
    if most == 0:
        return False
    job = frame.rows[row]
    base = strongest_free(frame, row, cloudlet)
    alone_s = job.nats_per_hz / log1p(job.max_power_w * frame.gain[row, cloudlet, base])
    alone_s *= 1.0 + 1e-9  # Most jobs are clearly fine at full power on one subcarrier.
    clock = frame.clock[0]
    energy_j = (job.max_power_w + job.circuit_power_w) * alone_s
    ready_s = alone_s + clock.frame_s  # Rounding up to whole frames adds less than one.
    run_s = compute_s(frame, row, cloudlet)
    finish_s = finish_in_queue(frame.cloudlets[cloudlet].free_s, ready_s, run_s)
    if job_cost_j(clock, energy_j, finish_s) < job.local_j and alone_s < most * clock.frame_s:
        return True
    return minimum_group(frame, row, cloudlet, base)[0] > 0


@inline_kernel
def frames_allowed(frame: FrameState, row: int) -> int:
    """The longest upload of an admitted job that keeps its deadline and those behind it."""
    cloudlet = frame.rows[row].cloudlet
    start_s = math.inf
    for place in range(frame.clock[0].admitted - 1, frame.rows[row].place - 1, -1):
        other = frame.queue[place]
        if frame.rows[other].cloudlet == cloudlet:
            due_s = frame.rows[other].deadline_s * (1.0 + ROUNDING)
            start_s = latest_start(start_s, due_s, compute_s(frame, other, cloudlet))
    return math.floor(start_s / frame.clock[0].frame_s)


@inline_kernel
def turn_of(frame: FrameState, row: int) -> Turn:
    """The turn of a job that was admitted in this frame."""
    job = frame.rows[row]
    free_s = frame.cloudlets[job.cloudlet].settled_s
    for other in frame.queue[: job.place]:
        if frame.rows[other].cloudlet == job.cloudlet:
            free_s = frame.rows[other].finish_s
    return Turn(free_s, compute_s(frame, row, job.cloudlet))


@kernel
def added_delay_s(frame: FrameState, row: int, frames: int) -> float:
    """The rise in the total delay of this frame's jobs, if one of them took this many frames."""
    clock = frame.clock[0]
    cloudlet = frame.rows[row].cloudlet
    free_s = frame.cloudlets[cloudlet].settled_s
    added_s = 0.0
    for other in frame.queue[: clock.admitted]:
        if frame.rows[other].cloudlet == cloudlet:
            ready_s = (frames if other == row else frame.rows[other].frames) * clock.frame_s
            free_s = finish_in_queue(free_s, ready_s, compute_s(frame, other, cloudlet))
            added_s += free_s - frame.rows[other].finish_s
    return added_s


@inline_kernel
def can_extend(frame: FrameState, row: int) -> bool:
    """Whether one more frame for an admitted job lowers the total cost and keeps all deadlines."""
    job = frame.rows[row]
    frame_s = frame.clock[0].frame_s
    if job.longer_pays == 0 or job.frames >= frames_allowed(frame, row):
        return False
    if job.longer_pays == NONE:
        size = gather_held(frame, row)
        upload = upload_within(job, frame.scratch[0], size, (job.frames + 1) * frame_s)
        job.longer_pays = fills(upload, job.frames + 1, frame_s)
        job.longer_saves_j = job.energy_j - upload.energy_j
    if job.longer_pays == 0 or frame.clock[0].delay_cost_j_per_s == 0.0:
        return job.longer_pays == 1
    added_s = added_delay_s(frame, row, job.frames + 1)
    return job_cost_j(frame.clock[0], -job.longer_saves_j, added_s) < 0.0


@kernel
def is_legal(frame: FrameState, row: int, cloudlet: int, subcarrier: int) -> bool:
    """Whether this action, which is not the one that ends the frame, is legal."""
    if row >= frame.clock[0].rows:
        return False
    named = frame.subcarriers[cloudlet, subcarrier]
    job = frame.rows[row]
    if job.cloudlet == NONE:
        return named.frames_left == 0 and can_admit(frame, row, cloudlet)
    if job.cloudlet != cloudlet:
        return False
    return named.frames_left == 0 or (named.holder == row and can_extend(frame, row))


@inline_kernel
def set_frames(frame: FrameState, row: int, frames: int) -> None:
    """Give an admitted job the cheapest upload in this many frames, and update its queue."""
    job = frame.rows[row]
    clock = frame.clock[0]
    cloudlet = job.cloudlet
    size = gather_held(frame, row)
    upload = upload_within(job, frame.scratch[0], size, frames * clock.frame_s)
    added_j = upload.energy_j - job.energy_j
    added_s = 0.0
    job.energy_j = upload.energy_j
    job.top_power_w = upload.top_power_w
    job.frames = frames
    job.top_gain = frame.scratch[0, 0]
    job.longer_pays = 0 if upload.time_s < frames * clock.frame_s * (1.0 - 1e-9) else NONE
    for subcarrier in range(frame.gain.shape[2]):
        if frame.subcarriers[cloudlet, subcarrier].holder == row:
            frame.subcarriers[cloudlet, subcarrier].frames_left = frames
    free_s = frame.cloudlets[cloudlet].settled_s
    for other in frame.queue[: clock.admitted]:
        if frame.rows[other].cloudlet == cloudlet:
            ready_s = frame.rows[other].frames * clock.frame_s
            free_s = finish_in_queue(free_s, ready_s, compute_s(frame, other, cloudlet))
            added_s += free_s - frame.rows[other].finish_s
            frame.rows[other].finish_s = free_s
    frame.cloudlets[cloudlet].free_s = free_s
    clock.saving_j -= job_cost_j(clock, added_j, added_s)


@inline_kernel
def _hold(frame: FrameState, row: int, subcarrier: int) -> None:
    job = frame.rows[row]
    taken = frame.subcarriers[job.cloudlet, subcarrier]
    taken.holder = row
    taken.frames_left = 1
    frame.cloudlets[job.cloudlet].free -= 1
    job.held += 1


@kernel
def admit(frame: FrameState, row: int, cloudlet: int, base: int, size: int, frames: int) -> None:
    """Queue a job last, with `base` and its strongest other free subcarriers, `size` in all."""
    job = frame.rows[row]
    clock = frame.clock[0]
    job.cloudlet = cloudlet
    job.place = clock.admitted
    job.held = 0
    # `set_frames` adds the fall in the job's cost to the saving, so start from its local cost.
    job.energy_j = job.local_j
    job.finish_s = 0.0
    frame.queue[clock.admitted] = row
    clock.admitted += 1
    _hold(frame, row, base)
    for _ in range(size - 1):
        _hold(frame, row, strongest_free(frame, row, cloudlet))
    set_frames(frame, row, frames)


@kernel
def _add_subcarrier(frame: FrameState, row: int, subcarrier: int) -> None:
    """Add a free subcarrier to an admitted job, which then takes the fewest frames that pay."""
    _hold(frame, row, subcarrier)
    job = frame.rows[row]
    size = gather_held(frame, row)
    turn = turn_of(frame, row)
    frames = fewest_frames(job, frame.scratch[0], size, frame.clock[0], turn, job.frames)
    set_frames(frame, row, frames or job.frames)


@inline_kernel
def apply_legal(frame: FrameState, row: int, cloudlet: int, subcarrier: int) -> None:
    """Play a legal action that does not end the frame."""
    job = frame.rows[row]
    if job.cloudlet == NONE:
        size, frames = minimum_group(frame, row, cloudlet, subcarrier)
        admit(frame, row, cloudlet, subcarrier, size, frames)
    elif frame.subcarriers[cloudlet, subcarrier].holder == row:
        set_frames(frame, row, job.frames + 1)
    else:
        _add_subcarrier(frame, row, subcarrier)


@inline_kernel
def action_number(frame: FrameState, row: int, cloudlet: int, subcarrier: int) -> int:
    """The env's action that names this row, cloudlet and subcarrier."""
    return (row * frame.gain.shape[1] + cloudlet) * frame.gain.shape[2] + subcarrier


@inline_kernel
def action_parts(frame: FrameState, action: int) -> tuple[int, int, int]:
    """The row, the cloudlet and the subcarrier of an action."""
    pair, subcarrier = divmod(action, frame.gain.shape[2])
    row, cloudlet = divmod(pair, frame.gain.shape[1])
    return row, cloudlet, subcarrier
