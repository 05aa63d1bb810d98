"""Sampling futures by a nearest-neighbour block bootstrap.

A future is a block of frames from other streams, or from a stream's own past. It starts where the
recent arrival rates were nearest to the present ones.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import Stream
from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import record
from mecgym.online.episode import begin
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.state import EpisodeBuffer, FrameState
from mecgym.physics.random import uniform

START = record(
    frame=np.int64,
    first=np.int64,  # the first job after that frame
    end=np.int64,  # one past the last job of its stream
    frames_left=np.int64,
)


class Futures(NamedTuple):
    """Streams laid end to end, and the frames in them after which a future can start."""

    jobs: NDArray[Any]  # JOB
    gain: NDArray[Any]
    starts: NDArray[Any]  # START: each frame in which jobs arrive
    busy: NDArray[Any]  # (starts, K) how busy each cloudlet's surroundings had been by then


def futures_in(streams: Sequence[Stream]) -> Futures:
    """All futures that these streams hold."""
    parts, jobs_before = [], 0
    for stream in streams:
        frame, buffer = begin(stream, 1)
        starts = np.zeros(len(np.unique(stream.frame)), START)
        busy = np.zeros((len(starts), stream.num_cloudlets))
        _mark_starts(frame, buffer, starts, busy, jobs_before)
        parts.append(Futures(buffer.jobs, buffer.gain, starts, busy))
        jobs_before += stream.num_jobs
    return Futures(
        *(np.concatenate(arrays, dtype=arrays[0].dtype) for arrays in zip(*parts, strict=True))
    )


@inline_kernel
def _busy(frame: FrameState, cloudlet: int) -> float:
    """The root evens out the noise of a count, which grows with its mean."""
    site = frame.cloudlets[cloudlet]
    return math.sqrt(site.arrivals_now + site.arrivals_recent)


@kernel
def _mark_starts(
    frame: FrameState,
    buffer: EpisodeBuffer,
    starts: NDArray[Any],
    busy: NDArray[Any],
    jobs_before: int,
) -> None:
    clock, status = frame.clock[0], buffer.status[0]
    for index, start in enumerate(starts):
        next_frame(frame, buffer)
        start.frame, start.frames_left = clock.frame, clock.num_frames - 1 - clock.frame
        start.first, start.end = jobs_before + status.next_job, jobs_before + status.num_jobs
        for cloudlet in range(busy.shape[1]):
            busy[index, cloudlet] = _busy(frame, cloudlet)


@kernel
def similar_start(
    frame: FrameState, futures: Futures, usable: int, horizon: int, key: np.uint64
) -> int:
    """Of some starts drawn from the first `usable`, the one that is most like the present."""
    best, least = 0, np.inf
    for draw in range(8 * min(len(frame.cloudlets), 4) ** 2):
        index = int(uniform(key, draw) * usable)
        distance = 1e9 * (futures.starts[index].frames_left < horizon)
        for cloudlet in range(len(frame.cloudlets)):
            distance += (futures.busy[index, cloudlet] - _busy(frame, cloudlet)) ** 2
        if distance < least:
            best, least = index, distance
    return best
