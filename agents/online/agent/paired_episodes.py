"""Paired episodes, which serve as a control variate for the reward in training.

Each training episode is paired with a second episode on the same stream, in which the same policy
samples its actions independently:

    reward = saving in this step - the paired episode's saving in the same frames

No action affects the second term, so the best policy is unchanged, while most of the variance that
comes from the arrivals cancels. The expected difference in later savings is caused only by the
difference in the two states. If a fixed rule played the paired episode, that difference would also
reflect how well the rule suits the scenario, and the network would learn wrong costs from it.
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

from .afterstate_cost import Weights
from .beam_search import write_plan
from .job_statistics import count_jobs, new_statistics
from .playing import Workspace, execute_plan, plan_frame


class PairedEpisodes(NamedTuple):
    """The state of a batch's paired episodes. Each has already played the current frame."""

    frames: FrameState
    statistics: NDArray[Any]  # (B,) STATISTICS of the jobs that each has read
    keys: NDArray[Any]  # (B,) the key of each one's random numbers


def new_paired_episodes(frames: FrameState) -> PairedEpisodes:
    """Allocate the paired episodes of this batch."""
    count, rows, cloudlets, subcarriers = frames.gain.shape
    own = new_frame(rows, cloudlets, subcarriers, (count,))
    return PairedEpisodes(own, new_statistics(count), np.zeros(count, np.uint64))


@kernel
def reset_paired_episodes(
    frames: FrameState, paired: PairedEpisodes, indices: NDArray[Any]
) -> None:
    """Put the frame states with these indices before their first frames."""
    for index in indices:
        copy_frame(frame_at(frames, index), frame_at(paired.frames, index))
        reset_frame(frame_at(paired.frames, index))


@kernel
def _sample_plan(surplus: NDArray[Any], inverse_temperature: float, key: np.uint64) -> int:
    """Sample a plan from the policy's softmax, by the Gumbel-max trick."""
    best, best_score = 0, -math.inf
    for plan in range(len(surplus)):
        score = inverse_temperature * surplus[plan] - math.log(exponential(key, plan))
        if score > best_score:
            best, best_score = plan, score
    return best


@kernel
def advance_paired_episodes(
    buffers: EpisodeBuffer,
    paired: PairedEpisodes,
    weights: Weights,
    workspace: Workspace,
    inverse_temperature: float,
) -> None:
    """Play each paired episode through all the jobs that its training episode has seen."""
    for index in range(len(paired.keys)):
        buffer, frame = buffer_at(buffers, index), frame_at(paired.frames, index)
        statistics = paired.statistics[index : index + 1]
        job, end = statistics[0].next_job, buffer.status[0].next_job
        while job < end:
            move_to(frame, buffer.jobs[job].frame)
            job = read_jobs(frame, buffer.jobs, buffer.gain, job, end)
            count_jobs(frame, buffer, job, statistics)
            surplus = workspace.beam.surplus[: plan_frame(frame, statistics[0], weights, workspace)]
            plan = _sample_plan(surplus, inverse_temperature, subkey(paired.keys[index], job))
            write_plan(workspace.rebuilt, workspace.beam, plan, workspace.plan)
            execute_plan(frame, workspace.plan)
