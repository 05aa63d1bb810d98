"""Running statistics of the jobs so far, which tell the agent what later jobs will be like.

Means alone would mislead it. A job's local energy grows with the cube of its size, so with
heavy-tailed sizes the mean is decided by a few jobs, and often by ones that no cloudlet could
serve. These statistics count a job by its value, which is what it would save at an idle cloudlet.
"""

import math

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import Floats, Record, Records, record
from mecgym.online.kernels.costs import job_cost_j
from mecgym.online.kernels.state import EpisodeBuffer, FrameState
from mecgym.online.kernels.uploads import ROUNDING, upload_within, whole_frames
from mecgym.physics.job import JobRecord
from mecgym.physics.link import insert_gain

BURST_FRAMES = 8.0
"""Arrivals count as clustered if they are within about this many frames of each other."""
_KEPT = 1.0 - 1.0 / 1000  # The sums cover about the last 1,000 jobs, as the env's means do.

# The sums are over all jobs, but a job of no value adds nothing to those from `servable` on. A
# job's slack is the longest backlog at which it could still be served in time, and at a gain.
STATISTICS = record(
    next_job=np.int64,  # the first job that has not been counted
    last_frame=np.int64,  # that of the last job that has
    nearby=float,  # the arrivals before that job and with it, discounted by their age
    jobs=float,
    gaps=float,  # frames since the job before
    clustering=float,  # `nearby` as each job found it
    cycles=float,
    cycles_squared=float,
    servable=float,
    servable_cycles=float,
    upload_j=float,
    value_fourth_root=float,
    value_root=float,
    value_j=float,
    cycles_by_root=float,  # These are weighted by the root of the value, or by the value.
    cycles_by_value=float,
    slack_by_root=float,
    slack_by_value=float,
)
StatisticsRecord = Record


def new_statistics(count: int = 1) -> Records:
    """The statistics of this many episodes before their first jobs."""
    return np.zeros(count, STATISTICS)


@inline_kernel
def _best_alone(frame: FrameState, job: JobRecord, gain: Floats) -> tuple[float, float, float]:
    """A job's value, its slack and its upload's energy, at the idle cloudlet that suits it best."""
    clock = frame.clock[0]
    gains = frame.scratch[0]
    best = (0.0, 0.0, 0.0)
    for cloudlet, links in enumerate(gain):
        size = 0
        compute_s = job.cycles / frame.cloudlets[cloudlet].hz
        for link in links:
            size = insert_gain(gains, size, link)
        fastest_s = upload_within(job, gains, size, 0.0).time_s
        ready_s = whole_frames(fastest_s, clock.frame_s) * clock.frame_s
        if ready_s + compute_s <= job.deadline_s * (1.0 + ROUNDING):
            energy_j = upload_within(job, gains, size, ready_s).energy_j
            value_j = job.local_j - job_cost_j(clock, energy_j, ready_s + compute_s)
            if value_j > best[0]:
                # The divisor is the cost of a second's delay. 1e-300 keeps it above 0.
                pays_until_s = ready_s + value_j / job_cost_j(clock, 1e-300, 1.0)
                best = value_j, min(job.deadline_s - compute_s, pays_until_s), energy_j
    return best


@kernel
def count_jobs(frame: FrameState, buffer: EpisodeBuffer, end: int, statistics: Records) -> None:
    """Add the jobs before number `end` to `statistics[0]`. The frame supplies the constants."""
    out = statistics[0]
    for index in range(out.next_job, end):
        job = buffer.jobs[index]
        gap = job.frame - out.last_frame
        nearby = out.nearby * math.exp(-gap / BURST_FRAMES)
        out.next_job = index + 1
        out.last_frame = job.frame
        out.nearby = nearby + 1.0
        out.jobs = _KEPT * out.jobs + 1.0
        out.gaps = _KEPT * out.gaps + gap
        out.clustering = _KEPT * out.clustering + nearby
        out.cycles = _KEPT * out.cycles + job.cycles
        out.cycles_squared = _KEPT * out.cycles_squared + job.cycles * job.cycles
        value_j, slack_s, upload_j = _best_alone(frame, job, buffer.gain[index])
        root = math.sqrt(value_j)
        servable = value_j > 0.0
        out.servable = _KEPT * out.servable + servable
        out.servable_cycles = _KEPT * out.servable_cycles + servable * job.cycles
        out.upload_j = _KEPT * out.upload_j + upload_j
        out.value_fourth_root = _KEPT * out.value_fourth_root + math.sqrt(root)
        out.value_root = _KEPT * out.value_root + root
        out.value_j = _KEPT * out.value_j + value_j
        out.cycles_by_root = _KEPT * out.cycles_by_root + root * job.cycles
        out.cycles_by_value = _KEPT * out.cycles_by_value + value_j * job.cycles
        out.slack_by_root = _KEPT * out.slack_by_root + root * slack_s
        out.slack_by_value = _KEPT * out.slack_by_value + value_j * slack_s


@inline_kernel
def has_values(statistics: StatisticsRecord) -> bool:
    """Whether any job that is remembered has a value."""
    return statistics.servable > 1e-3  # One such job decays to this in about 7,000 jobs.


@kernel
def typical_value_j(statistics: StatisticsRecord, otherwise_j: float) -> float:
    """The power mean, with exponent 1/2, of the values above 0. One large job moves it little."""
    if not has_values(statistics):
        return otherwise_j
    return (statistics.value_root / statistics.servable) ** 2
