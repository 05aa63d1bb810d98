"""Whether streams share jobs with others, also when they were cut or drawn differently."""

from collections.abc import Sequence

import numpy as np

from mecgym import Stream
from mecgym.core.records import Flags, Floats

_FEWEST_NAMES = 20  # With fewer, the arrivals of two unrelated traces can agree by chance.
_LONGEST_RUN = 1 / 8  # Of the jobs. A random walk nearly always has a longer run of one sign.


def share_jobs(streams: Sequence[Stream], others: Sequence[Stream]) -> list[bool]:
    """For each stream, whether some of its jobs are in one of the others."""
    tests = (_begin_alike, _recorded_together, _named_alike)
    return np.any([test(streams, others) for test in tests], axis=0).tolist()


def _begin_alike(streams: Sequence[Stream], others: Sequence[Stream]) -> list[bool]:
    """Two draws of different lengths have the same jobs as far as the shorter one goes."""
    by_first_job: dict[bytes, list[Stream]] = {}
    for other in others:
        by_first_job.setdefault(_first_jobs(other, 1), []).append(other)
    return [
        stream.num_jobs > 0
        and any(
            _first_jobs(stream, other.num_jobs) == _first_jobs(other, stream.num_jobs)
            for other in by_first_job.get(_first_jobs(stream, 1), ())
        )
        for stream in streams
    ]


def _first_jobs(stream: Stream, count: int) -> bytes:
    arrays = stream.frame, stream.gain_to_noise, stream.data_bits, stream.deadline_s
    return b"".join(array[:count].tobytes() for array in arrays)


def _recorded_together(streams: Sequence[Stream], others: Sequence[Stream]) -> list[bool]:
    """Pieces of one trace have the same arrivals wherever their times overlap."""
    ours = [_recorded_s(stream) for stream in streams]
    theirs = [_recorded_s(other) for other in others]
    common = [times[inside] for times, inside in zip(ours, _within(ours, others), strict=True)]
    found = np.sort(np.concatenate(common))
    wanted = np.sort(np.concatenate(theirs)[np.concatenate(_within(theirs, streams))])
    same = found.shape == wanted.shape and np.allclose(found, wanted, 0, streams[0].frame_s / 100)
    return [same and times.size > 0 for times in common]


def _recorded_s(stream: Stream) -> Floats:
    """When in their trace the jobs arrived. It is empty for a stream that is from no trace."""
    return np.empty(0) if stream.recorded_at_s is None else stream.recorded_at_s + stream.arrival_s


def _within(times_s: list[Floats], streams: Sequence[Stream]) -> list[Flags]:
    """For each time, whether one of the streams was being recorded then."""
    spans = [
        one.recorded_at_s + np.array([-0.5, one.num_frames - 0.5]) * one.frame_s
        for one in streams
        if one.recorded_at_s is not None
    ]
    begins, ends = np.sort(np.reshape(spans, (-1, 2)), axis=0).T
    return [begins.searchsorted(each) > ends.searchsorted(each) for each in times_s]


def _named_alike(streams: Sequence[Stream], others: Sequence[Stream]) -> list[bool]:
    """A trace that was read at another speed, or with other frames, still has its jobs' names.

    Names can be mere row numbers, so their times must agree too, up to a linear change. What is
    left is then either rounding to frames, or random spreading, whose sign keeps changing. Between
    unrelated traces it is a random walk instead, which stays on one side of zero for long.
    """
    ours = _times_by_name(streams)
    theirs = _times_by_name(others)
    shared = [name for name in theirs if name in ours]
    our_s = np.array([ours[name] for name in shared])
    their_s = np.array([theirs[name] for name in shared])
    if len(shared) < _FEWEST_NAMES or np.ptp(their_s) == 0:
        return [False] * len(streams)
    factor, offset_s = np.polyfit(their_s, our_s, 1)
    left_s = our_s - factor * their_s - offset_s
    rounded = np.ptp(left_s) <= 1.1 * (streams[0].frame_s + factor * others[0].frame_s)
    runs = np.diff(np.flatnonzero(np.diff(np.sign(left_s), prepend=0, append=0)))
    same = rounded or runs.max() <= _LONGEST_RUN * len(shared)
    return [same and not theirs.keys().isdisjoint(one.names or ()) for one in streams]


def _times_by_name(streams: Sequence[Stream]) -> dict[str, float]:
    times: dict[str, float] = {}
    for stream in sorted(streams, key=lambda one: one.recorded_at_s or 0.0):
        times.update(zip(stream.names or (), _recorded_s(stream), strict=False))
    return times
