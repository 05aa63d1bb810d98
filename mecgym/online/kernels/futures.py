"""Drawing the later arrivals of a fork, from what has arrived so far and a key alone."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.compiler import inline_kernel, kernel
from ...core.records import NONE
from ...physics.generator import GeneratorParameters
from ...physics.random import subkey, uniform
from .costs import derive_local_cost
from .draw import arrival_process, draw_frames
from .state import EpisodeBuffer, FrameState, copy_links

RECENT_FRAMES = 16
"""How many frames of the past a fork copies, to tell how busy it is now."""

_BLOCK_FRAMES = 20
_MATCHED_FRAMES = 4
_TRIES = 8
_FORK = 1 << 40  # Sets a fork's random numbers apart from those of a reset with the same seed.


@kernel
def first_job_from(jobs: NDArray[Any], end: int, frame: int) -> int:
    """The number of the first of `jobs[:end]` that arrives in this frame or later."""
    low = 0
    while low < end:
        middle = (low + end) // 2
        low, end = (middle + 1, end) if jobs[middle].frame < frame else (low, middle)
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
def _strongest_cloudlet(gain: NDArray[Any]) -> int:
    best, best_total = 0, -1.0
    for cloudlet, links in enumerate(gain):
        total = 0.0
        for one in links:
            total += one
        if total > best_total:
            best, best_total = cloudlet, total
    return best


@kernel
def _filter_busy(scenario: Any, now: int, fork: EpisodeBuffer, busy: NDArray[Any]) -> None:
    """The chance that each cloudlet is busy in the next frame, by the forward algorithm.

    A job counts for its strongest cloudlet, since the one that it came from is hidden too.
    """
    calm, switch = arrival_process(scenario)
    log_ratio, index = math.log(scenario.burst_ratio), 0
    for cloudlet in range(len(busy)):
        busy[cloudlet] = 0.0  # The logarithm of the odds, until the end.
    for frame in range(max(now - RECENT_FRAMES + 1, 0), now + 1):
        while index < fork.status[0].next_job and fork.jobs[index].frame == frame:
            busy[_strongest_cloudlet(fork.gain[index])] += log_ratio
            index += 1
        for cloudlet, log_odds in enumerate(busy):
            chance = 1.0 / (
                1.0 + math.exp(min(calm * (scenario.burst_ratio - 1.0) - log_odds, 700))
            )
            chance = min(max(chance + switch * (1.0 - 2.0 * chance), 1e-12), 1.0 - 1e-12)
            busy[cloudlet] = chance if frame == now else math.log(chance / (1.0 - chance))


@inline_kernel
def _finish(frame: FrameState, fork: EpisodeBuffer, count: int) -> int:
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
    busy: NDArray[Any],
) -> int:
    """Add this many frames of a scenario's arrivals, if they fit. Returns the jobs in all."""
    now, kept = frame.clock[0].frame, fork.status[0].next_job
    _filter_busy(parameters.scenario[0], now, fork, busy)
    jobs = fork.jobs[kept:]
    count = draw_frames(parameters, subkey(key, _FORK), frames, jobs, fork.gain[kept:], busy)
    for job in jobs[:count]:
        job.frame += now + 1
    return _finish(frame, fork, kept + count)


@inline_kernel
def _arrivals_before(jobs: NDArray[Any], end: int, frame: int) -> int:
    return first_job_from(jobs, end, frame) - first_job_from(jobs, end, frame - _MATCHED_FRAMES)


@kernel
def resample_future(
    frame: FrameState,
    fork: EpisodeBuffer,
    frames: int,
    key: np.uint64,
    jobs: NDArray[Any],
    gain: NDArray[Any],
    past_frames: int,
) -> int:
    """The same by a circular block bootstrap of a stream's first `past_frames` frames.

    Of a few random starts, each block takes the one that follows most nearly as many arrivals as
    the block itself does. So a burst tends to go on.
    """
    done, count = 0, fork.status[0].next_job
    now = frame.clock[0].frame
    recent = _arrivals_before(fork.jobs, count, now + 1)
    while done < frames:
        start, least = 0, math.inf
        for attempt in range(_TRIES):
            other = int(uniform(subkey(key, _FORK + done), attempt) * past_frames)
            distance = abs(_arrivals_before(jobs, len(jobs), other) - recent)
            if distance < least:
                start, least = other, distance
        length = min(_BLOCK_FRAMES, frames - done)
        for step in range(length):
            source = (start + step) % past_frames
            index = first_job_from(jobs, len(jobs), source)
            while index < len(jobs) and jobs[index].frame == source:
                if count < len(fork.jobs):
                    fork.jobs[count] = jobs[index]
                    fork.jobs[count].frame = now + 1 + done + step
                    copy_links(gain[index], fork.gain[count])
                count, index = count + 1, index + 1
        done, recent = done + length, _arrivals_before(jobs, len(jobs), source + 1)
    return _finish(frame, fork, count)
