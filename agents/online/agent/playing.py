"""How the agent acts: it plans a frame from the observation, and executes a plan as actions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.intrinsics import check_interrupt
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.observe import ObservationArrays, observe, write_mask
from mecgym.online.kernels.state import EpisodeBuffer, FrameState, new_frame
from mecgym.online.observation import new_observation

from ..reference.candidates import CANDIDATE, take
from .afterstate_cost import Weights
from .beam_search import Beam, new_beam, search_plans, write_plan
from .features import describe_contexts, describe_jobs
from .job_statistics import count_jobs, typical_value_j
from .rebuild import rebuild_frame


class Workspace(NamedTuple):
    """The arrays in which one frame is planned. Kernels cannot allocate their own."""

    observed: ObservationArrays
    rebuilt: FrameState
    beam: Beam
    plan: NDArray[Any]  # (M + 1,) CANDIDATE, the best plan


def new_workspace(frame: FrameState, weights: Weights, beam_width: int) -> Workspace:
    """Allocate a workspace for frames of this size. `frame` may also be a batch."""
    size = frame.gain.shape[-3:]
    beam, plan = new_beam(size, weights, beam_width), np.zeros(size[0] + 1, CANDIDATE)
    return Workspace(new_observation(*size), new_frame(*size), beam, plan)


@inline_kernel
def energy_unit_j(frame: FrameState, statistics: Any, weights: Weights) -> float:
    """The unit of the search: a job's typical value, or in version 1 its mean local cost."""
    mean_j = frame.clock[0].mean_local_j
    return typical_value_j(statistics, mean_j) if weights.version > 1 else mean_j


@kernel
def plan_frame(frame: FrameState, statistics: Any, weights: Weights, workspace: Workspace) -> int:
    """Search for the frame's plans, write out the best one, and return how many there are.

    The search runs on a frame that is rebuilt from the observation. Beyond that, the agent knows
    only the statistics of the jobs so far, which must include this frame's.
    """
    clock, contexts = frame.clock[0], workspace.beam.parts.costs.contexts
    write_mask(frame, workspace.observed.mask)
    observe(frame, workspace.observed)
    mean_cost = clock.mean_local_j / energy_unit_j(frame, statistics, weights)
    rebuild_frame(workspace.observed, workspace.rebuilt, mean_cost)
    describe_contexts(workspace.rebuilt, contexts)
    describe_jobs(workspace.rebuilt, statistics, clock.mean_deadline_s, contexts)
    plans = search_plans(workspace.rebuilt, weights, workspace.beam)
    write_plan(workspace.rebuilt, workspace.beam, 0, workspace.plan)
    return plans


@kernel
def execute_plan(frame: FrameState, plan: NDArray[Any]) -> None:
    """Play the env's actions for each candidate of a plan, until one needs no action."""
    for candidate in plan:
        if not take(frame, candidate):
            return


@kernel
def play_stream(
    frame: FrameState,
    buffer: EpisodeBuffer,
    statistics: NDArray[Any],
    weights: Weights,
    workspace: Workspace,
) -> None:
    """Play a whole stream, executing the best plan of every frame."""
    while next_frame(frame, buffer):
        check_interrupt()
        count_jobs(frame, buffer, buffer.status[0].next_job, statistics)
        plan_frame(frame, statistics[0], weights, workspace)
        execute_plan(frame, workspace.plan)
