"""How the agent acts: it plans a frame from the observation, and executes a plan as actions.

The search runs on a frame state that is rebuilt from the observation, in which times are measured
in mean deadlines. So the agent does not depend on the scale of a scenario.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import check_interrupt, inline_kernel, kernel
from mecgym.core.records import NONE, Records
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.observe import NATS_PER_STRENGTH, ObservationArrays, observe, write_mask
from mecgym.online.kernels.state import EpisodeBuffer, FrameState, new_frame
from mecgym.online.observation import new_observation

from ..rules.candidates import CANDIDATE, take
from .afterstate_cost import Weights
from .beam_search import Beam, new_beam, search_plans, write_plan
from .features import describe_contexts, describe_jobs
from .job_statistics import StatisticsRecord, count_jobs, typical_value_j

# Deadlines are shortened by this share, because an observation is rounded to float32.
_DEADLINE_MARGIN = 1e-5


class PlanningWorkspace(NamedTuple):
    """The arrays in which one frame is planned. Kernels cannot allocate their own."""

    observed: ObservationArrays
    rebuilt: FrameState
    beam: Beam
    plan: Records  # (M + 1,) CANDIDATE, the best plan


def new_planning_workspace(
    frame: FrameState, weights: Weights, beam_width: int
) -> PlanningWorkspace:
    """Allocate a workspace for frames of this size. `frame` may also be a batch."""
    size = frame.gain.shape[-3:]
    beam = new_beam(size, weights, beam_width)
    plan = np.zeros(size[0] + 1, CANDIDATE)
    return PlanningWorkspace(new_observation(*size), new_frame(*size), beam, plan)


@inline_kernel
def _unsquash(value: float) -> float:
    """Invert x / (1 + x), by which the observation maps a quantity into [0, 1)."""
    return value / max(1.0 - value, 1e-7)


@kernel
def rebuild_frame(observed: ObservationArrays, frame: FrameState, mean_cost: float) -> None:
    """Rebuild a frame state from the observation. Jobs already admitted become part of the backlog.

    The observation's unit of energy, the mean local cost, becomes `mean_cost`.
    """
    clock = frame.clock[0]
    shown = observed.clock[0]
    count = frame.gain.shape[2]
    clock.mean_local_j = mean_cost
    clock.mean_deadline_s = 1.0
    clock.mean_cycles = 1.0
    clock.frame_s = _unsquash(shown.frame_length)
    clock.mean_upload_s = _unsquash(shown.mean_upload)
    clock.frame = 0
    # The observation gives these two in multiples of ten.
    clock.jobs_seen = 10.0 * _unsquash(shown.jobs_seen)
    clock.num_frames = round(10.0 * _unsquash(shown.time_left) / clock.frame_s)
    clock.rows = 0
    clock.admitted = 0
    clock.saving_j = 0.0
    clock.delay_cost_j_per_s = 0.0
    for index, cloudlet in enumerate(frame.cloudlets):
        site = observed.cloudlets[index]
        cloudlet.hz = 1.0 / _unsquash(site.compute) if site.compute > 0.0 else math.inf
        cloudlet.settled_s = cloudlet.free_s = _unsquash(site.backlog)
        cloudlet.arrivals_now = count * _unsquash(site.arrivals_now)
        cloudlet.arrivals_recent = count * _unsquash(site.arrivals_recent)
        cloudlet.arrivals_usual = count * _unsquash(site.arrivals_usual)
        cloudlet.free = 0
        for number, subcarrier in enumerate(frame.subcarriers[index]):
            held = _unsquash(observed.subcarriers[index * count + number])
            subcarrier.frames_left = round(held / clock.frame_s)
            subcarrier.holder = NONE
            cloudlet.free += subcarrier.frames_left == 0
    for index, job in enumerate(observed.jobs):
        if job.admissible:
            row = frame.rows[clock.rows]
            full_power = mean_cost * _unsquash(job.power)
            row.index = index
            row.cloudlet = NONE
            row.local_j = mean_cost * _unsquash(job.local_energy)
            row.cycles = _unsquash(job.cycles)
            # A waiting job shows the cost of one frame's delay, as a share of its local cost.
            if clock.rows == 0:
                clock.delay_cost_j_per_s = job.upload_energy * row.local_j / clock.frame_s
            row.deadline_s = _unsquash(job.deadline) * (1.0 - _DEADLINE_MARGIN)
            row.nats_per_hz = _unsquash(job.upload_size)
            row.circuit_power_w = full_power * job.circuit_share
            row.max_power_w = max(full_power - row.circuit_power_w, 1e-30)
            for link in range(frame.subcarriers.size):
                at = index * frame.subcarriers.size + link
                gain = math.expm1(observed.links[at].strength * NATS_PER_STRENGTH) / row.max_power_w
                frame.gain[clock.rows].flat[link] = gain * observed.mask[at]
            clock.rows += 1


@inline_kernel
def energy_unit_j(frame: FrameState, statistics: StatisticsRecord, weights: Weights) -> float:
    """The unit of the search: a job's typical value, or in version 1 its mean local cost."""
    mean_j = frame.clock[0].mean_local_j
    return typical_value_j(statistics, mean_j) if weights.version > 1 else mean_j


@kernel
def plan_frame(
    frame: FrameState, statistics: StatisticsRecord, weights: Weights, workspace: PlanningWorkspace
) -> int:
    """Search for the frame's plans, write out the best one, and return how many there are.

    The search runs on a frame that is rebuilt from the observation. Beyond that, the agent knows
    only the statistics of the jobs so far, which must include this frame's.
    """
    clock = frame.clock[0]
    contexts = workspace.beam.parts.costs.contexts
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
def execute_plan(frame: FrameState, plan: Records) -> None:
    """Play the env's actions for each candidate of a plan, until one needs no action."""
    for candidate in plan:
        if not take(frame, candidate):
            return


@kernel
def play_stream(
    frame: FrameState,
    buffer: EpisodeBuffer,
    statistics: Records,
    weights: Weights,
    workspace: PlanningWorkspace,
) -> None:
    """Play a whole stream, executing the best plan of every frame."""
    while next_frame(frame, buffer):
        check_interrupt()
        count_jobs(frame, buffer, buffer.status[0].next_job, statistics)
        plan_frame(frame, statistics[0], weights, workspace)
        execute_plan(frame, workspace.plan)
