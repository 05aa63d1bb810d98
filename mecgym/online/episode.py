"""Conversions between streams or schedules and the arrays that the online kernels work on."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..core.checks import check_type, whole_number
from ..core.limits import check_memory
from ..core.records import NONE
from ..physics.job import GIVEN_FIELDS
from .kernels.clock import record_admissions, start
from .kernels.state import EpisodeBuffer, FrameState, new_buffer, new_frame
from .scenario import rows_for
from .schedule import Schedule
from .stream import Stream

ArraysT = TypeVar("ArraysT", bound=tuple[Any, ...])
_IN_CLOCK = ("frame_s", "num_frames", "delay_cost_j_per_s", "drop_cost_j")


def load(frame: FrameState, buffer: EpisodeBuffer, stream: Stream) -> None:
    """Put a stream in a buffer that has room for it."""
    count = stream.num_jobs
    status = buffer.status[0]
    clock = frame.clock[0]
    buffer.gain[:count] = stream.gain_to_noise
    for field in ("frame", *GIVEN_FIELDS):
        buffer.jobs[field][:count] = getattr(stream, field)
    status["num_jobs"] = count
    status["bandwidth_hz"] = stream.bandwidth_hz
    status["kappa"] = stream.kappa
    frame.cloudlets["hz"] = stream.cloudlet_hz
    buffer.jobs["phone_hz"][:count] = 0.0 if stream.phone_hz is None else stream.phone_hz
    for field in _IN_CLOCK:
        clock[field] = getattr(stream, field)


def begin(stream: Stream, num_rows: int | None = None) -> tuple[FrameState, EpisodeBuffer]:
    """A new episode on `stream`, before its first frame."""
    check_type("instance", stream, Stream)
    size = stream.num_cloudlets, stream.num_subcarriers
    rows = rows_for(*size, None if num_rows is None else whole_number("num_rows", num_rows))
    frame = new_frame(rows, *size)
    buffer = new_buffer(stream.num_jobs, *size)
    load(frame, buffer, stream)
    start(frame, buffer)
    return frame, buffer


def view(batch: ArraysT, index: int) -> ArraysT:
    """One episode's part of a batch of frames, buffers or observations, sharing its memory."""
    return type(batch)(*(array[index] for array in batch))


def copy_arrays(arrays: ArraysT) -> ArraysT:
    """A copy of a frame state or an observation."""
    return type(arrays)(*map(_copy, arrays))


def _copy(array: NDArray[np.generic]) -> NDArray[np.generic]:
    """NumPy copies records field by field, which takes longer than copying their bytes."""
    if array.dtype.names is None:
        return array.copy()
    return np.ndarray(array.shape, array.dtype, array.view(np.uint8).copy())


def with_rows(frame: FrameState, rows: int) -> FrameState:
    """This frame state or batch, or else a copy of it that has at least this many rows."""
    *batch, old, cloudlets, subcarriers = frame.gain.shape
    if rows <= old:
        return frame
    check_memory(f"{rows:,} jobs in one frame", 2 * frame.gain.nbytes * rows // old)
    larger = new_frame(rows + rows // 4, cloudlets, subcarriers, tuple(batch))
    for new, kept in zip(larger, frame, strict=True):
        new[tuple(map(slice, kept.shape))] = kept
    return larger


def joined(buffers: Sequence[EpisodeBuffer]) -> EpisodeBuffer:
    """Concatenate buffers. All but the last must be full, and the status is the last one's."""
    status = buffers[-1].status.copy()
    status["num_jobs"] += sum(len(buffer.jobs) for buffer in buffers[:-1])
    jobs, gain, placements, power_w, _ = map(np.concatenate, zip(*buffers, strict=True))
    return EpisodeBuffer(jobs, gain, placements, power_w, status)


def stream_of(frame: FrameState, buffer: EpisodeBuffer) -> Stream:
    """The stream that a kernel drew."""
    status = buffer.status[0]
    clock = frame.clock[0]
    jobs = buffer.jobs[: status.num_jobs]
    return Stream(
        gain_to_noise=buffer.gain[: len(jobs)],
        cloudlet_hz=frame.cloudlets["hz"],
        phone_hz=jobs["phone_hz"] if jobs["phone_hz"].any() else None,
        **{name: jobs[name] for name in ("frame", *GIVEN_FIELDS)},
        **{name: status[name] for name in ("bandwidth_hz", "kappa")},
        **{name: clock[name] for name in _IN_CLOCK},
    )


def schedule_of(frame: FrameState, buffer: EpisodeBuffer) -> Schedule:
    """The schedule so far. Jobs that have not been admitted, or not yet, are on their phones."""
    record_admissions(frame, buffer)
    return recorded_schedule(buffer)


def recorded_schedule(buffer: EpisodeBuffer) -> Schedule:
    """The schedule, without any admissions that have not been recorded in the buffer yet."""
    placements = buffer.placements[: buffer.status[0].num_jobs]
    away = placements["cloudlet"] != NONE
    power_w = np.where(away[:, None], buffer.power_w[: len(away)], 0.0)
    return Schedule(placements["cloudlet"], power_w, placements["start_s"])
