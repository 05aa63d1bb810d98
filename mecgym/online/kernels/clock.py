"""The step from one frame to the next: record the admissions, and read the next arrivals."""

from ...core.compiler import check_interrupt, inline_kernel, kernel
from ...core.records import NONE, Floats, Records
from ...physics.elementary import log1p
from ...physics.job import JobRecord
from ...physics.link import subcarrier_power_w
from .costs import derive_local_cost
from .state import EpisodeBuffer, FrameState, copy_links
from .uploads import compute_s, whole_frames

# The weight of the newest frame in each of a cloudlet's three moving averages of arrivals.
NOW = 1 / 4
RECENT = 1 / 12
USUAL = 1 / 100

_MEMORY = 1000.0  # The means over jobs cover about this many, so that they follow a trend.
_NO_COST_J = 1e-30  # The mean local cost is a unit, so this stands in for a mean of 0.


@kernel
def start(frame: FrameState, buffer: EpisodeBuffer) -> None:
    """Rewind an episode to before its first frame. The stream must already be in the buffer."""
    status = buffer.status[0]
    for index in range(status.num_jobs):
        derive_local_cost(buffer.jobs[index], frame.clock[0], status.bandwidth_hz, status.kappa)
        buffer.placements[index].cloudlet = NONE
    status.next_job = 0
    status.actions = 0
    status.ended = False
    reset_frame(frame)


@kernel
def reset_frame(frame: FrameState) -> None:
    """Rewind a frame state to before the first frame, with idle cloudlets and its constants."""
    clock = frame.clock[0]
    clock.frame = -1
    clock.rows = 0
    clock.admitted = 0
    clock.saving_j = 0.0
    clock.jobs_seen = 0.0
    clock.mean_local_j = 1.0
    clock.mean_cycles = 1.0
    clock.mean_deadline_s = clock.frame_s
    clock.mean_upload_s = clock.frame_s
    for index, cloudlet in enumerate(frame.cloudlets):
        cloudlet.settled_s = 0.0
        cloudlet.free_s = 0.0
        cloudlet.free = frame.gain.shape[2]
        cloudlet.arrivals_now = 0.0
        cloudlet.arrivals_recent = 0.0
        cloudlet.arrivals_usual = 0.0
        for subcarrier in frame.subcarriers[index]:
            subcarrier.frames_left = 0
            subcarrier.holder = NONE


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
    """Advance the CPUs and subcarriers to the start of a later frame, which has no jobs yet."""
    clock = frame.clock[0]
    before = clock.frame
    passed = later - clock.frame
    now = _kept(NOW, before, later)
    recent = _kept(RECENT, before, later)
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
            subcarrier.frames_left = max(subcarrier.frames_left - passed, 0)
            subcarrier.holder = NONE
            cloudlet.free += subcarrier.frames_left == 0
    clock.frame = later
    clock.rows = 0
    clock.admitted = 0


@inline_kernel
def _count_arrival(frame: FrameState, job: JobRecord, gain: Floats) -> None:
    """Add a job to the arrival rates of its strongest cloudlet, and to the means over jobs."""
    clock = frame.clock[0]
    home = 0
    home_gain = -1.0
    best_gain = 0.0
    for cloudlet in range(len(gain)):
        total = 0.0
        for one in gain[cloudlet]:
            total += one
            best_gain = max(best_gain, one)
        if total > home_gain:
            home = cloudlet
            home_gain = total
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
def read_jobs(frame: FrameState, jobs: Records, gain: Floats, first: int, end: int) -> int:
    """Fill the rows with the jobs that arrive in the same frame as job `first`.

    They are sorted by local cost per cycle, and those beyond the last row are left out. Returns the
    number of the first job of a later frame.
    """
    clock = frame.clock[0]
    rows = frame.rows
    last = first
    while last < end and jobs[last].frame == jobs[first].frame:
        _count_arrival(frame, jobs[last], gain[last])
        at = clock.rows
        density = jobs[last].local_j / jobs[last].cycles
        while at > 0:
            ahead = rows[at - 1].index
            if not jobs[ahead].local_j / jobs[ahead].cycles < density:
                break
            if at < len(rows):
                rows[at].index = ahead
            at -= 1
        if at < len(rows):
            rows[at].index = last
        clock.rows = min(clock.rows + 1, len(rows))
        last += 1
    for at in range(clock.rows):
        row = rows[at]
        job = jobs[row.index]
        row.cloudlet = NONE
        row.cycles = job.cycles
        row.local_j = job.local_j
        row.deadline_s = job.deadline_s
        row.nats_per_hz = job.nats_per_hz
        row.max_power_w = job.max_power_w
        row.circuit_power_w = job.circuit_power_w
        copy_links(gain[row.index], frame.gain[at])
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
    if first >> 12 != status.next_job >> 12:  # Once in 4,096 jobs.
        check_interrupt()
    return True
