"""Drawing the later arrivals of a fork, from what has arrived so far and a key alone."""

import math

import numpy as np

from ...core.compiler import inline_kernel, kernel
from ...core.records import NONE, Floats, Record, Records
from ...physics.random import subkey, uniform
from ...physics.scenario import GeneratorParameters
from .costs import derive_local_cost
from .draw import arrival_process, draw_frames
from .state import EpisodeBuffer, FrameState, copy_links

RECENT_FRAMES = 16
"""How many frames of the past a fork copies, to tell how busy it is now."""

_BLOCK_FRAMES = 20  # The length of a block of the bootstrap.
_MATCHED_FRAMES = 4  # A block is matched by the number of arrivals in this many frames before it.
_TRIES = 8  # It is the best match among this many random starts.
_FORK = 1 << 40  # Sets a fork's random numbers apart from those of a reset with the same seed.


@kernel
def first_job_from(jobs: Records, end: int, frame: int) -> int:
    """The number of the first of `jobs[:end]` that arrives in this frame or later."""
    low = 0
    while low < end:
        middle = (low + end) // 2
        if jobs[middle].frame < frame:
            low = middle + 1
        else:
            end = middle
    return low


@kernel
def copy_recent(buffer: EpisodeBuffer, first: int, frame: FrameState, fork: EpisodeBuffer) -> None:
    """Begin a fork's buffer with the jobs from `first` up to now. `frame` is the fork's own."""
    count = buffer.status[0].next_job - first
    fork.status[0] = buffer.status[0]
    fork.status[0].next_job = fork.status[0].num_jobs = count
    for index in range(count):
        fork.jobs[index] = buffer.jobs[first + index]
        fork.placements[index] = buffer.placements[first + index]
        copy_links(buffer.gain[first + index], fork.gain[index])
        copy_links(buffer.power_w[first + index], fork.power_w[index])
    for row in range(frame.clock[0].rows):
        frame.rows[row].index -= first


@inline_kernel
def _strongest_cloudlet(gain: Floats) -> int:
    best, best_total = 0, -1.0
    for cloudlet, links in enumerate(gain):
        total = 0.0
        for one in links:
            total += one
        if total > best_total:
            best, best_total = cloudlet, total
    return best


@kernel
def _filter_busy(
    scenario: Record, now: int, fork: EpisodeBuffer, log_odds: Floats, busy: Floats
) -> None:
    """Write to `busy` the probability that each cloudlet is busy in the next frame.

    This is the forward algorithm of a hidden Markov model, and it works in `log_odds`. A job counts
    for its strongest cloudlet, since the one that it came from is hidden too.
    """
    calm, switch = arrival_process(scenario)
    log_ratio = math.log(scenario.burst_ratio)
    index = 0
    for cloudlet in range(len(busy)):
        log_odds[cloudlet] = 0.0
    for frame in range(max(now - RECENT_FRAMES + 1, 0), now + 1):
        while index < fork.status[0].next_job and fork.jobs[index].frame == frame:
            log_odds[_strongest_cloudlet(fork.gain[index])] += log_ratio
            index += 1
        for cloudlet in range(len(busy)):
            against = calm * (scenario.burst_ratio - 1.0) - log_odds[cloudlet]
            chance = 1.0 / (1.0 + math.exp(min(against, 700)))  # A larger exponent could overflow.
            chance = min(max(chance + switch * (1.0 - 2.0 * chance), 1e-12), 1.0 - 1e-12)
            busy[cloudlet] = chance
            log_odds[cloudlet] = math.log(chance / (1.0 - chance))


@inline_kernel
def _finish(frame: FrameState, fork: EpisodeBuffer, count: int) -> int:
    """Derive the costs of the fork's new jobs, if all `count` jobs fit. Returns `count`."""
    status = fork.status[0]
    if count <= len(fork.jobs):
        for index in range(status.next_job, count):
            derive_local_cost(fork.jobs[index], frame.clock[0], status.bandwidth_hz, status.kappa)
            fork.placements[index].cloudlet = NONE
        status.num_jobs = count
    return count


@kernel
def draw_future(
    frame: FrameState,
    fork: EpisodeBuffer,
    frames: int,
    key: np.uint64,
    parameters: GeneratorParameters,
    log_odds: Floats,
    busy: Floats,
) -> int:
    """Add this many frames of a scenario's arrivals if they fit, and return the total of jobs.

    `log_odds` and `busy` are (K,) arrays to work in.
    """
    now = frame.clock[0].frame
    kept = fork.status[0].next_job
    _filter_busy(parameters.scenario[0], now, fork, log_odds, busy)
    jobs = fork.jobs[kept:]
    count = draw_frames(parameters, subkey(key, _FORK), frames, jobs, fork.gain[kept:], busy)
    for job in jobs[:count]:
        job.frame += now + 1
    return _finish(frame, fork, kept + count)


@inline_kernel
def _arrivals_before(jobs: Records, end: int, frame: int) -> int:
    return first_job_from(jobs, end, frame) - first_job_from(jobs, end, frame - _MATCHED_FRAMES)


@kernel
def resample_future(
    frame: FrameState,
    fork: EpisodeBuffer,
    frames: int,
    key: np.uint64,
    jobs: Records,
    gain: Floats,
    past_frames: int,
) -> int:
    """Like `draw_future`, but by a circular block bootstrap of a stream's first `past_frames`.

    Each block is the best of a few random ones: the number of arrivals just before it in the past
    is nearest to the number just before its place in the fork. So a burst tends to go on.
    """
    done = 0
    count = fork.status[0].next_job
    now = frame.clock[0].frame
    recent = _arrivals_before(fork.jobs, count, now + 1)
    while done < frames:
        start = 0
        least = math.inf
        for attempt in range(_TRIES):
            other = int(uniform(subkey(key, _FORK + done), attempt) * past_frames)
            distance = abs(_arrivals_before(jobs, len(jobs), other) - recent)
            if distance < least:
                start = other
                least = distance
        length = min(_BLOCK_FRAMES, frames - done)
        for step in range(length):
            source = (start + step) % past_frames
            index = first_job_from(jobs, len(jobs), source)
            while index < len(jobs) and jobs[index].frame == source:
                if count < len(fork.jobs):
                    fork.jobs[count] = jobs[index]
                    fork.jobs[count].frame = now + 1 + done + step
                    copy_links(gain[index], fork.gain[count])
                count += 1
                index += 1
        done += length
        recent = _arrivals_before(jobs, len(jobs), source + 1)
    return _finish(frame, fork, count)
