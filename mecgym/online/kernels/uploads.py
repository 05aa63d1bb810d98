"""Uploads in whole frames: on which subcarriers, and for how long.

A group's gains are passed in `frame.scratch[0]`, strongest first.
"""

import math
from typing import Any

from numpy.typing import NDArray

from ...core.compiler import inline_kernel, kernel
from ...core.records import NONE
from ...physics.link import Upload, cheapest_upload, fastest_upload_s, insert_gain
from .state import FrameState

ROUNDING = 1e-12
"""Times that are equal on paper can differ by this share, and then still count as in time."""


@inline_kernel
def compute_s(frame: FrameState, row: int, cloudlet: int) -> float:
    """The time that a row's job takes on a cloudlet."""
    return frame.rows[row].cycles / frame.cloudlets[cloudlet].hz


@inline_kernel
def whole_frames(time_s: float, frame_s: float) -> int:
    """The frames that an upload of this length holds. An endless one holds very many."""
    return max(math.ceil(min(time_s / frame_s * (1.0 - ROUNDING), 1e15)), 1)


@inline_kernel
def most_frames(frame: FrameState, row: int, cloudlet: int) -> int:
    """The longest upload after which a waiting job, last in the queue, is in time; 0 if none is."""
    latest_s = frame.rows[row].deadline_s * (1.0 + ROUNDING) - compute_s(frame, row, cloudlet)
    if latest_s < frame.cloudlets[cloudlet].free_s:
        return 0
    return math.floor(latest_s / frame.clock[0].frame_s)


@inline_kernel
def strongest_free(frame: FrameState, row: int, cloudlet: int) -> int:
    """The job's strongest free subcarrier there, the first of equals; NONE if none is free."""
    best, best_gain = NONE, -1.0
    for subcarrier in range(frame.gain.shape[2]):
        gain = frame.gain[row, cloudlet, subcarrier]
        if frame.subcarriers[cloudlet, subcarrier].frames_left == 0 and gain > best_gain:
            best, best_gain = subcarrier, gain
    return best


@inline_kernel
def gather_free(frame: FrameState, row: int, cloudlet: int, out: NDArray[Any], but: int) -> int:
    """Write the gains of the free subcarriers, but for one, strongest first. Returns how many."""
    size = 0
    for subcarrier in range(frame.gain.shape[2]):
        if frame.subcarriers[cloudlet, subcarrier].frames_left == 0 and subcarrier != but:
            size = insert_gain(out, size, frame.gain[row, cloudlet, subcarrier])
    return size


@inline_kernel
def gather_held(frame: FrameState, row: int) -> int:
    """Pass on the group that an admitted job holds. Returns its size."""
    size, cloudlet = 0, frame.rows[row].cloudlet
    for subcarrier in range(frame.gain.shape[2]):
        if frame.subcarriers[cloudlet, subcarrier].holder == row:
            size = insert_gain(frame.scratch[0], size, frame.gain[row, cloudlet, subcarrier])
    return size


@kernel
def upload_within(job: Any, gains: NDArray[Any], size: int, budget_s: float) -> Upload:
    """`cheapest_upload`, compiled once."""
    return cheapest_upload(job, gains, size, budget_s)


@kernel
def fewest_frames(job: Any, gains: NDArray[Any], size: int, frame_s: float, most: int) -> int:
    """The fewest frames, up to `most`, in which an upload on this group saves energy; 0 if none."""
    fastest_s = fastest_upload_s(job, gains, size)
    enough = whole_frames(fastest_s, frame_s)
    if enough > most:
        return 0
    if (job.max_power_w + job.circuit_power_w) * fastest_s < job.local_j:
        return enough  # It pays even at full power.
    if not upload_within(job, gains, size, most * frame_s).energy_j < job.local_j:
        return 0
    too_few, enough = enough - 1, most  # More time never costs energy, so bisect.
    while enough - too_few > 1:
        frames = (too_few + enough) // 2
        if upload_within(job, gains, size, frames * frame_s).energy_j < job.local_j:
            enough = frames
        else:
            too_few = frames
    return enough


@kernel
def minimum_group(frame: FrameState, row: int, cloudlet: int, base: int) -> tuple[int, int]:
    """The size and the fewest frames of the minimum group built on free subcarrier `base`.

    Both are 0 if there is none. The group is passed on.
    """
    most, gains = most_frames(frame, row, cloudlet), frame.scratch[0]
    if most == 0:
        return 0, 0
    job, frame_s = frame.rows[row], frame.clock[0].frame_s
    gains[0] = frame.gain[row, cloudlet, base]
    frames, size = fewest_frames(job, gains, 1, frame_s, most), 1
    others = 0 if frames else gather_free(frame, row, cloudlet, frame.scratch[1], base)
    while frames == 0 and size <= others:
        size = insert_gain(gains, size, frame.scratch[1, size - 1])
        frames = fewest_frames(job, gains, size, frame_s, most)
    return size * (frames > 0), frames


@inline_kernel
def fills(upload: Upload, frames: int, frame_s: float) -> bool:
    """Whether an upload reaches well into the last of these frames, so that this saves energy."""
    return upload.time_s > (frames - 1) * frame_s * (1.0 + 1e-7)
