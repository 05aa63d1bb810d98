"""A twin for each training episode: the same agent on the same stream, with dice of its own.

The two differ only by chance, so the gap in what they go on to save is caused by the gap in their
states. Against a fixed rule, that gap would also tell how well the rule suits the scenario, and the
network would learn wrong costs from it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.online.kernels.clock import move_to, read_jobs, reset_frame
from mecgym.online.kernels.state import (
    EpisodeBuffer,
    FrameState,
    buffer_at,
    copy_frame,
    frame_at,
    new_frame,
)
from mecgym.physics.random import exponential, subkey

from .costs import Weights
from .planning import write_plan
from .playing import Mind, carry_out, think


class Twins(NamedTuple):
    """Where each twin stands. It has always finished its episode's current frame."""

    frames: FrameState
    next_job: NDArray[Any]  # (B,) the first that it has not read yet
    keys: NDArray[Any]  # (B,) its dice


def new_twins(frames: FrameState) -> Twins:
    """Room for the twins of this batch."""
    count, rows, cloudlets, subcarriers = frames.gain.shape
    own = new_frame(rows, cloudlets, subcarriers, (count,))
    return Twins(own, np.zeros(count, np.int64), np.zeros(count, np.uint64))


@kernel
def begin_twins(frames: FrameState, twins: Twins, indices: NDArray[Any]) -> None:
    """Put the twins of these episodes before their first frames."""
    for index in indices:
        copy_frame(frame_at(frames, index), frame_at(twins.frames, index))
        reset_frame(frame_at(twins.frames, index))
        twins.next_job[index] = 0


@kernel
def _draw_plan(surplus: NDArray[Any], firmness: float, key: np.uint64) -> int:
    """As the policy draws one, by Gumbel's trick."""
    best, best_score = 0, -math.inf
    for plan in range(len(surplus)):
        score = firmness * surplus[plan] - math.log(exponential(key, plan))
        if score > best_score:
            best, best_score = plan, score
    return best


@kernel
def catch_up(
    buffers: EpisodeBuffer, twins: Twins, weights: Weights, mind: Mind, firmness: float
) -> None:
    """Play each twin through the jobs that its episode has seen."""
    for index in range(len(twins.next_job)):
        buffer, twin = buffer_at(buffers, index), frame_at(twins.frames, index)
        job, end = twins.next_job[index], buffer.status[0].next_job
        while job < end:
            move_to(twin, buffer.jobs[job].frame)
            job = read_jobs(twin, buffer.jobs, buffer.gain, job, end)
            surplus = mind.planner.surplus[: think(twin, weights, mind)]
            plan = _draw_plan(surplus, firmness, subkey(twins.keys[index], job))
            write_plan(mind.rebuilt, mind.planner, plan, mind.plan)
            carry_out(twin, mind.plan)
        twins.next_job[index] = job
