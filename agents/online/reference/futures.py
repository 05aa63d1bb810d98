"""Stretches of other streams, or of a stream's own past, that stand in for the frames to come."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import Stream
from mecgym.core.compiler import kernel
from mecgym.core.records import record
from mecgym.online.episode import begin
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.state import EpisodeBuffer, FrameState
from mecgym.physics.random import uniform

MOMENT = record(
    frame=np.int64,
    first=np.int64,  # the first job after that frame
    end=np.int64,  # one past the last job of its stream
    frames_left=np.int64,
)


class Futures(NamedTuple):
    """Streams laid end to end, and the moments in them at which a future can begin."""

    jobs: NDArray[Any]  # JOB
    gain: NDArray[Any]
    moments: NDArray[Any]  # MOMENT: each frame in which jobs arrive
    busy: NDArray[Any]  # (moments, K) how busy each cloudlet's surroundings had been by then


def futures_in(streams: Sequence[Stream]) -> Futures:
    """All futures that these streams hold."""
    parts, jobs_before = [], 0
    for stream in streams:
        frame, buffer = begin(stream, 1)
        moments = np.zeros(len(np.unique(stream.frame)), MOMENT)
        busy = np.zeros((len(moments), stream.num_cloudlets))
        _mark_moments(frame, buffer, moments, busy, jobs_before)
        parts.append(Futures(buffer.jobs, buffer.gain, moments, busy))
        jobs_before += stream.num_jobs
    return Futures(
        *(np.concatenate(arrays, dtype=arrays[0].dtype) for arrays in zip(*parts, strict=True))
    )


@kernel
def _busy(frame: FrameState, cloudlet: int) -> float:
    """The root evens out the noise of a count, which grows with its mean."""
    site = frame.cloudlets[cloudlet]
    return (site.arrivals_now + site.arrivals_recent) ** 0.5


@kernel
def _mark_moments(
    frame: FrameState,
    buffer: EpisodeBuffer,
    moments: NDArray[Any],
    busy: NDArray[Any],
    jobs_before: int,
) -> None:
    clock, status = frame.clock[0], buffer.status[0]
    for index, moment in enumerate(moments):
        next_frame(frame, buffer)
        moment.frame, moment.frames_left = clock.frame, clock.num_frames - 1 - clock.frame
        moment.first, moment.end = jobs_before + status.next_job, jobs_before + status.num_jobs
        for cloudlet in range(busy.shape[1]):
            busy[index, cloudlet] = _busy(frame, cloudlet)


@kernel
def similar_moment(
    frame: FrameState, futures: Futures, usable: int, horizon: int, key: np.uint64
) -> int:
    """Of some moments drawn from the first `usable`, the one that is most like the present."""
    best, least = 0, np.inf
    for draw in range(8 * min(len(frame.cloudlets), 4) ** 2):
        index = int(uniform(key, draw) * usable)
        distance = 1e9 * (futures.moments[index].frames_left < horizon)
        for cloudlet in range(len(frame.cloudlets)):
            distance += (futures.busy[index, cloudlet] - _busy(frame, cloudlet)) ** 2
        if distance < least:
            best, least = index, distance
    return best
