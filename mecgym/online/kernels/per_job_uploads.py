"""The options of one job in the per-job envs: three uploads to each cloudlet.

Every option takes the job's strongest free subcarriers. It runs after the jobs of earlier frames,
in the first idle time that is long enough, so it never delays a job that was admitted before it.
"""

import math

import numpy as np

from ...core.compiler import inline_kernel, kernel
from ...core.records import NONE, Integers, Record, Records, record
from .costs import job_cost_j
from .rules import admit, set_frames
from .state import FrameState
from .uploads import (
    ROUNDING,
    Turn,
    compute_s,
    fewest_frames,
    fills,
    gather_free,
    strongest_free,
    upload_within,
)

UPLOADS = ("slow", "compact", "fast")
"""`compact` takes the fewest subcarrier frames. `slow` gives its group half as many frames again,
which saves energy. `fast` is the smallest larger group that needs fewer frames."""
SLOW, COMPACT, FAST = range(len(UPLOADS))

PER_JOB_OPTION = record(
    subcarriers=np.int64,  # 0 if the option does not exist
    frames=np.int64,
    place=np.int64,  # among this frame's admissions
    start_s=float,  # on the CPU, from the start of the frame
    saving_j=float,
)
PerJobOptionRecord = Record


@inline_kernel
def _first_idle_time(
    frame: FrameState, cloudlet: int, ready_s: float, length_s: float
) -> tuple[float, int]:
    """The earliest start that delays no other job, and the place in the queue that gives it."""
    free_s = frame.cloudlets[cloudlet].settled_s
    for place in range(frame.clock[0].admitted):
        row = frame.queue[place]
        if frame.rows[row].cloudlet == cloudlet:
            other_ready_s = frame.rows[row].frames * frame.clock[0].frame_s
            if max(free_s, ready_s) + length_s <= other_ready_s:
                return max(free_s, ready_s), place
            free_s = frame.rows[row].finish_s
    return max(free_s, ready_s), frame.clock[0].admitted


@inline_kernel
def _is_in_time(frame: FrameState, row: int, cloudlet: int, frames: int) -> bool:
    length_s = compute_s(frame, row, cloudlet)
    start_s, _ = _first_idle_time(frame, cloudlet, frames * frame.clock[0].frame_s, length_s)
    return start_s + length_s <= frame.rows[row].deadline_s * (1.0 + ROUNDING)


@kernel
def _fill_option(
    frame: FrameState, row: int, cloudlet: int, size: int, frames: int, option: PerJobOptionRecord
) -> None:
    """Fill in an option. It exists only if the upload uses all its frames and lowers the cost."""
    job = frame.rows[row]
    frame_s = frame.clock[0].frame_s
    upload = upload_within(job, frame.scratch[0], size, frames * frame_s)
    length_s = compute_s(frame, row, cloudlet)
    option.start_s, option.place = _first_idle_time(frame, cloudlet, frames * frame_s, length_s)
    cost_j = job_cost_j(frame.clock[0], upload.energy_j, option.start_s + length_s)
    option.frames = frames
    option.saving_j = job.local_j - cost_j
    option.subcarriers = size if fills(upload, frames, frame_s) and option.saving_j > 0.0 else 0


@inline_kernel
def list_per_job_options(frame: FrameState, row: int, cloudlet: int, options: Records) -> None:
    """Fill in a waiting job's options at one cloudlet, one for each of `UPLOADS`."""
    for option in options:
        option.subcarriers = 0
    if row >= frame.clock[0].rows or frame.cloudlets[cloudlet].free == 0:
        return
    if not _is_in_time(frame, row, cloudlet, 1):
        return
    job = frame.rows[row]
    frame_s = frame.clock[0].frame_s
    gains = frame.scratch[0]
    latest_s = job.deadline_s * (1.0 + ROUNDING) - compute_s(frame, row, cloudlet)
    most = math.floor(latest_s / frame_s)
    # At best, the job runs before all others of this frame.
    turn = Turn(frame.cloudlets[cloudlet].settled_s, compute_s(frame, row, cloudlet))
    size = 0
    frames = 0
    fast_size = 0
    fast_frames = 0
    for count in range(1, gather_free(frame, row, cloudlet, gains, NONE) + 1):
        needed = fewest_frames(job, gains, count, frame.clock[0], turn, most)
        if needed == 0 or not _is_in_time(frame, row, cloudlet, needed):
            continue
        if size == 0 or count * needed <= size * frames:
            size = count
            frames = needed
            fast_size = 0
        elif fast_size == 0 and needed < frames:
            fast_size = count
            fast_frames = needed
        # The rate is concave in the group's size, so no larger group can be more compact.
        if needed == 1 or (fast_size > 0 and count * (needed - 1) >= size * frames):
            break
    if size > 0:
        _fill_option(frame, row, cloudlet, size, frames, options[COMPACT])
    if options[COMPACT].subcarriers == 0:
        return
    slower = frames + (frames + 1) // 2
    if _is_in_time(frame, row, cloudlet, slower):
        _fill_option(frame, row, cloudlet, size, slower, options[SLOW])
    if fast_size > 0:
        _fill_option(frame, row, cloudlet, fast_size, fast_frames, options[FAST])


@inline_kernel
def _time_used_s(frame: FrameState, row: int, cloudlet: int, compact: PerJobOptionRecord) -> float:
    if compact.subcarriers == 0:
        return math.inf
    held_s = compact.subcarriers * compact.frames * frame.clock[0].frame_s
    return compact.start_s + compute_s(frame, row, cloudlet) + held_s


@inline_kernel
def rank_cloudlets(frame: FrameState, row: int, options: Records, ranking: Integers) -> None:
    """Sort the cloudlets by their compact option's delay plus its subcarrier seconds.

    Those without an option come last. A network then learns once, and not for each cloudlet, what
    a good option looks like.
    """
    for cloudlet in range(len(ranking)):
        at = cloudlet
        used_s = _time_used_s(frame, row, cloudlet, options[cloudlet, COMPACT])
        while at > 0:
            other = ranking[at - 1]
            if _time_used_s(frame, row, other, options[other, COMPACT]) <= used_s:
                break
            ranking[at] = other
            at -= 1
        ranking[at] = cloudlet


@inline_kernel
def nearest_upload(options: Records, wanted: int) -> int:
    """This upload if it exists, or else the compact one, which exists if any does."""
    return wanted if options[wanted].subcarriers > 0 else COMPACT


@inline_kernel
def take_option(frame: FrameState, row: int, cloudlet: int, option: PerJobOptionRecord) -> None:
    """Admit the job with this option."""
    base = strongest_free(frame, row, cloudlet)
    admit(frame, row, cloudlet, base, option.subcarriers, option.frames)
    last = frame.clock[0].admitted - 1
    if option.place < last:
        for place in range(last, option.place, -1):
            frame.queue[place] = frame.queue[place - 1]
            frame.rows[frame.queue[place]].place = place
        frame.queue[option.place] = row
        frame.rows[row].place = option.place
        set_frames(frame, row, option.frames)
