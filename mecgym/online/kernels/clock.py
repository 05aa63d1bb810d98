"""From frame to frame: settling one, and reading the next one's jobs from the stream."""

from typing import Any

from numpy.typing import NDArray

from ...core.compiler import inline_kernel, kernel
from ...core.intrinsics import check_interrupt
from ...core.records import NONE
from ...physics.elementary import log1p
from ...physics.link import subcarrier_power_w
from .costs import derive_local_cost
from .state import EpisodeBuffer, FrameState, copy_links
from .uploads import compute_s, whole_frames

NOW, RECENT, USUAL = 1 / 4, 1 / 12, 1 / 100
"""The weight of the newest frame in each of a cloudlet's three averages of arrivals."""
_MEMORY = 1000.0  # The means over jobs forget what is further back than this, so they can drift.
_NO_COST_J = 1e-30  # The mean local cost is a unit, so this stands in for a mean of 0.


@kernel
def start(frame: FrameState, buffer: EpisodeBuffer) -> None:
    """Stand before the first frame. The jobs' given fields, and all constants, must be in place."""
    status = buffer.status[0]
    for index in range(status.num_jobs):
        derive_local_cost(buffer.jobs[index], frame.clock[0], status.bandwidth_hz, status.kappa)
        buffer.placements[index].cloudlet = NONE
    status.next_job, status.actions, status.ended = 0, 0, False
    reset_frame(frame)


@kernel
def reset_frame(frame: FrameState) -> None:
    """Stand before the first frame, with idle cloudlets. Constants stay as they are."""
    clock = frame.clock[0]
    clock.frame, clock.rows, clock.admitted, clock.saving_j, clock.jobs_seen = -1, 0, 0, 0.0, 0.0
    clock.mean_local_j, clock.mean_cycles = 1.0, 1.0
    clock.mean_deadline_s, clock.mean_upload_s = clock.frame_s, clock.frame_s
    for index, cloudlet in enumerate(frame.cloudlets):
        cloudlet.settled_s, cloudlet.free_s, cloudlet.free = 0.0, 0.0, frame.gain.shape[2]
        cloudlet.arrivals_now, cloudlet.arrivals_recent, cloudlet.arrivals_usual = 0.0, 0.0, 0.0
        for subcarrier in frame.subcarriers[index]:
            subcarrier.frames_left, subcarrier.holder = 0, NONE


@kernel
def record_admissions(frame: FrameState, buffer: EpisodeBuffer) -> None:
    """Write this frame's admissions, as they stand, into the schedule."""
    clock = frame.clock[0]
    for row in frame.queue[: clock.admitted]:
        job = frame.rows[row]
        placement = buffer.placements[job.index]
        placement.cloudlet = job.cloudlet
        waited_s = job.finish_s - compute_s(frame, row, job.cloudlet)
        placement.start_s = clock.frame * clock.frame_s + waited_s
        for subcarrier in range(frame.gain.shape[2]):
            buffer.power_w[job.index, subcarrier] = power_on(frame, row, job.cloudlet, subcarrier)


@inline_kernel
def power_on(frame: FrameState, row: int, cloudlet: int, subcarrier: int) -> float:
    """A row's transmit power on one subcarrier."""
    if frame.subcarriers[cloudlet, subcarrier].holder != row:
        return 0.0
    job = frame.rows[row]
    return subcarrier_power_w(job.top_power_w, job.top_gain, frame.gain[row, cloudlet, subcarrier])


@inline_kernel
def _newest_weight(weight: float, frame: int) -> float:
    """An average is a plain mean until it has enough frames behind it."""
    return max(weight, 1.0 / (frame + 1))


@inline_kernel
def _kept(weight: float, before: int, after: int) -> float:
    """The share of an average that is left after the frames from `before` + 1 to `after`."""
    if after == before + 1:
        return 1.0 - _newest_weight(weight, after)
    plain_until = min(max(int(1.0 / weight + 0.5) - 1, before), after)
    return (before + 1) / (plain_until + 1) * (1.0 - weight) ** (after - plain_until)


@kernel
def move_to(frame: FrameState, later: int) -> None:
    """Settle the current frame, and stand at the start of a later one, as yet without jobs."""
    clock = frame.clock[0]
    before, passed = clock.frame, later - clock.frame
    now, recent = _kept(NOW, before, later), _kept(RECENT, before, later)
    usual = _kept(USUAL, before, later)
    for index, cloudlet in enumerate(frame.cloudlets):
        cloudlet.settled_s = cloudlet.free_s = max(cloudlet.free_s - passed * clock.frame_s, 0.0)
        cloudlet.arrivals_now *= now
        cloudlet.arrivals_recent *= recent
        cloudlet.arrivals_usual *= usual
        cloudlet.free = 0
        for number, subcarrier in enumerate(frame.subcarriers[index]):
            if subcarrier.holder != NONE and power_on(frame, subcarrier.holder, index, number) == 0:
                subcarrier.frames_left = 0
            subcarrier.frames_left, subcarrier.holder = (
                max(subcarrier.frames_left - passed, 0),
                NONE,
            )
            cloudlet.free += subcarrier.frames_left == 0
    clock.frame, clock.rows, clock.admitted = later, 0, 0


@inline_kernel
def _count_arrival(frame: FrameState, job: Any, gain: NDArray[Any]) -> None:
    clock, home, home_gain, best_gain = frame.clock[0], 0, -1.0, 0.0
    for cloudlet in range(len(gain)):
        total = 0.0
        for one in gain[cloudlet]:
            total, best_gain = total + one, max(best_gain, one)
        if total > home_gain:
            home, home_gain = cloudlet, total
    frame.cloudlets[home].arrivals_now += _newest_weight(NOW, clock.frame)
    frame.cloudlets[home].arrivals_recent += _newest_weight(RECENT, clock.frame)
    frame.cloudlets[home].arrivals_usual += _newest_weight(USUAL, clock.frame)
    upload_s = min(job.nats_per_hz / log1p(job.max_power_w * best_gain), job.deadline_s)
    upload_s = whole_frames(upload_s, clock.frame_s) * clock.frame_s
    clock.jobs_seen = min(clock.jobs_seen + 1.0, _MEMORY)
    new = 1.0 / clock.jobs_seen
    old = 1.0 - new
    mean_j = old * clock.mean_local_j + new * job.local_j
    clock.mean_local_j = mean_j if mean_j > 0.0 else _NO_COST_J
    clock.mean_deadline_s = old * clock.mean_deadline_s + new * job.deadline_s
    clock.mean_cycles = old * clock.mean_cycles + new * job.cycles
    clock.mean_upload_s = old * clock.mean_upload_s + new * upload_s


@kernel
def read_jobs(
    frame: FrameState, jobs: NDArray[Any], gain: NDArray[Any], first: int, end: int
) -> int:
    """Show the jobs that arrive together from `first` on. Returns the next job's number."""
    clock, last = frame.clock[0], first
    order = frame.queue  # It is free until the first admission.
    while last < end and jobs[last].frame == jobs[first].frame:
        _count_arrival(frame, jobs[last], gain[last])
        at, density = clock.rows, jobs[last].local_j / jobs[last].cycles
        while at > 0 and jobs[order[at - 1]].local_j / jobs[order[at - 1]].cycles < density:
            if at < len(order):
                order[at] = order[at - 1]
            at -= 1
        if at < len(order):
            order[at] = last
        clock.rows, last = min(clock.rows + 1, len(order)), last + 1
    for at in range(clock.rows):
        row, job = frame.rows[at], jobs[order[at]]
        row.index, row.cloudlet, row.cycles, row.local_j = order[at], NONE, job.cycles, job.local_j
        row.deadline_s, row.nats_per_hz = job.deadline_s, job.nats_per_hz
        row.max_power_w, row.circuit_power_w = job.max_power_w, job.circuit_power_w
        copy_links(gain[order[at]], frame.gain[at])
    return last


@kernel
def next_frame(frame: FrameState, buffer: EpisodeBuffer) -> bool:
    """Go on to the next frame in which jobs arrive. If there is none, end, and return False."""
    status = buffer.status[0]
    record_admissions(frame, buffer)
    if status.next_job == status.num_jobs:
        move_to(frame, frame.clock[0].num_frames)
        status.ended = True
        return False
    move_to(frame, buffer.jobs[status.next_job].frame)
    first = status.next_job
    status.next_job = read_jobs(frame, buffer.jobs, buffer.gain, first, status.num_jobs)
    if first >> 12 != status.next_job >> 12:
        check_interrupt()
    return True
