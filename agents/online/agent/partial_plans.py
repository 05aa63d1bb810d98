"""Partial plans: the part of a frame's plan that concerns one cloudlet.

A part holds the cloudlet's queue and subcarriers as the jobs admitted so far would leave them. It
is extended by a candidate, which is one way to upload one more job. Candidates are ranked by

    surplus = saving - (afterstate cost with the job - afterstate cost without it)

A candidate's own `saving_j` leaves out the cost of delay, which depends on its place in the queue.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.limits import check_memory
from mecgym.core.records import NONE, Floats, Integers, Records, record
from mecgym.online.kernels.costs import job_cost_j
from mecgym.online.kernels.state import SUBCARRIER, FrameState
from mecgym.online.kernels.uploads import (
    compute_s,
    fewest_frames,
    fills,
    last_turn,
    most_frames,
    upload_within,
)
from mecgym.physics.job import finish_in_queue
from mecgym.physics.link import insert_gain

from ..rules.candidates import CANDIDATE, CandidateRecord, new_candidate, set_candidate
from ..rules.resource_prices import clear_candidates, insert_sorted
from .afterstate_cost import CostFunctions, Weights, afterstate_cost, new_cost_functions

# A part's list of candidates has three sections, so that large groups cannot crowd out the rest.
# They are for the smallest group, for larger groups, and for the second strongest subcarrier.
_SMALLEST_END = 3
_LARGER_END = 5
_CANDIDATES = 6
# A small loss can pay off later, as when the next job shares the time that the CPU waits.
_LEAST_SURPLUS = -0.5
# In ordering a queue, a backlog of one mean deadline counts as this many typical values of delay.
_BACKLOG_COST = 3.0

SUMMARY = record(
    cloudlet=np.int64,
    queued=np.int64,  # how many jobs it admits
    free_s=float,
    saving=float,
    delay_cost=float,  # of its jobs; `saving` is what is left after it
    cost=float,  # of its afterstate
    row=np.int64,  # the row whose candidates are listed for this part
)


class PartialPlans(NamedTuple):
    """A pool of P parts, which are referred to by index. Part 0 is scratch space."""

    costs: CostFunctions
    summaries: Records  # (P,) SUMMARY
    queues: Records  # (P, most jobs) CANDIDATE
    subcarriers: Records  # (P, N) SUBCARRIER
    candidates: Records  # (P, _CANDIDATES) CANDIDATE
    children: Integers  # (P, _CANDIDATES) the part made from each candidate, or NONE
    trial: Records  # (1,) CANDIDATE


def new_partial_plans(count: int, size: tuple[int, ...], weights: Weights) -> PartialPlans:
    """Allocate `count` parts for frames whose size is (rows, cloudlets, subcarriers)."""
    rows, cloudlets, subcarriers = size
    part_bytes = SUMMARY.itemsize + subcarriers * SUBCARRIER.itemsize + 8 * _CANDIDATES
    part_bytes += (min(rows, subcarriers) + _CANDIDATES) * CANDIDATE.itemsize
    what = f"the agent's search over {cloudlets:,} x {subcarriers:,} subcarriers"
    check_memory(what, count * part_bytes)
    return PartialPlans(
        new_cost_functions(cloudlets, weights),
        np.empty(count, SUMMARY),
        np.empty((count, min(rows, subcarriers)), CANDIDATE),
        np.empty((count, subcarriers), SUBCARRIER),
        np.empty((count, _CANDIDATES), CANDIDATE),
        np.empty((count, _CANDIDATES), np.int64),
        new_candidate(),
    )


@kernel
def start_part(
    frame: FrameState, weights: Weights, parts: PartialPlans, cloudlet: int, new: int
) -> None:
    """Make part `new` the cloudlet as it is now, with no job admitted."""
    summary = parts.summaries[new]
    subcarriers = parts.subcarriers[new]
    for number in range(len(subcarriers)):
        subcarriers[number] = frame.subcarriers[cloudlet, number]
    summary.cloudlet = cloudlet
    summary.queued = 0
    summary.row = NONE
    summary.free_s = frame.cloudlets[cloudlet].free_s
    summary.saving = 0.0
    summary.delay_cost = 0.0
    summary.cost = afterstate_cost(
        frame.clock[0], cloudlet, summary.free_s, subcarriers, weights, parts.costs
    )


@inline_kernel
def _strongest_free(gains: Floats, subcarriers: Records, but: int) -> int:
    best, best_gain = NONE, -1.0
    for number, subcarrier in enumerate(subcarriers):
        if subcarrier.frames_left == 0 and number != but and gains[number] > best_gain:
            best, best_gain = number, gains[number]
    return best


@inline_kernel
def _time_queue(
    frame: FrameState, queue: Records, candidate: CandidateRecord, place: int
) -> tuple[float, float]:
    """When the queue ends with the candidate at this place, and the cost of its jobs' delay.

    It ends at infinity if the env would refuse a job, because it is late or saves nothing.
    """
    free_s = frame.cloudlets[candidate.cloudlet].free_s
    total = 0.0
    for at in range(len(queue) + 1):
        one = candidate if at == place else queue[at - (at > place)]
        ready_s = one.frames * frame.clock[0].frame_s
        free_s = finish_in_queue(free_s, ready_s, compute_s(frame, one.row, one.cloudlet))
        delay_cost = job_cost_j(frame.clock[0], 0.0, free_s)
        if free_s > frame.rows[one.row].deadline_s or delay_cost > one.saving_j:
            return math.inf, 0.0
        total += delay_cost
    return free_s, total


@inline_kernel
def extend_part(
    frame: FrameState,
    weights: Weights,
    parts: PartialPlans,
    old: int,
    candidate: CandidateRecord,
    new: int,
) -> float:
    """Make part `new` by adding a candidate to part `old`, and return the candidate's surplus.

    The job takes the place that ends the queue soonest, allowing for the cost of delay. A job with
    several subcarriers always goes last, because otherwise the env would give it subcarriers that
    are meant for the jobs behind it.
    """
    before = parts.summaries[old]
    after = parts.summaries[new]
    queue = parts.queues[old, : before.queued]
    place = 0
    least = math.inf
    earliest = 0 if candidate.held == 1 else len(queue)
    for at in range(len(queue), earliest - 1, -1):
        end_s, delay_cost = _time_queue(frame, queue, candidate, at)
        score = end_s + delay_cost * (1.0 / _BACKLOG_COST)
        if score < least * (1.0 - 1e-9):
            place = at
            least = score
            after.free_s = end_s
            after.delay_cost = delay_cost
    if least == math.inf:
        return -math.inf
    for at in range(len(queue) + 1):
        parts.queues[new, at] = candidate if at == place else queue[at - (at > place)]
    subcarriers = parts.subcarriers[new]
    gains = frame.gain[candidate.row, candidate.cloudlet]
    for number in range(len(subcarriers)):
        subcarriers[number] = parts.subcarriers[old, number]
    subcarriers[candidate.first].frames_left = candidate.frames
    for _ in range(candidate.held - 1):
        subcarriers[_strongest_free(gains, subcarriers, NONE)].frames_left = candidate.frames
    after.cloudlet = candidate.cloudlet
    after.queued = before.queued + 1
    after.row = NONE
    saving = candidate.saving_j - (after.delay_cost - before.delay_cost)
    after.saving = before.saving + saving
    after.cost = afterstate_cost(
        frame.clock[0], candidate.cloudlet, after.free_s, subcarriers, weights, parts.costs
    )
    return saving - (after.cost - before.cost)


@inline_kernel
def _try_group(
    frame: FrameState,
    weights: Weights,
    parts: PartialPlans,
    part: int,
    gains: Floats,
    candidates: Records,
) -> tuple[float, int]:
    """Try longer and longer uploads on the trial candidate's subcarriers while its surplus rises.

    Good ones are inserted into `candidates`. Returns the best surplus, and the fewest frames in
    which the upload is possible.
    """
    candidate = parts.trial[0]
    frame_s = frame.clock[0].frame_s
    job = frame.rows[candidate.row]
    most = most_frames(frame, candidate.row, candidate.cloudlet)
    turn = last_turn(frame, candidate.row, candidate.cloudlet)
    fewest = fewest_frames(job, gains, candidate.held, frame.clock[0], turn, most)
    candidate.frames = fewest
    best = -math.inf
    while 0 < candidate.frames <= most:
        upload = upload_within(job, gains, candidate.held, candidate.frames * frame_s)
        if not fills(upload, candidate.frames, frame_s):
            break
        candidate.saving_j = job.local_j - upload.energy_j
        candidate.surplus_j = extend_part(frame, weights, parts, part, candidate, 0)
        if candidate.surplus_j <= best:
            break
        if candidate.surplus_j > candidates[len(candidates) - 1].surplus_j:
            candidates[insert_sorted(candidates, candidate.surplus_j)] = candidate
        candidate.frames += 1 + candidate.frames // 8
        best = candidate.surplus_j
    return best, fewest


@kernel
def list_beam_candidates(
    frame: FrameState, weights: Weights, parts: PartialPlans, part: int, row: int
) -> None:
    """List the best candidates for adding the job in this row to a part.

    The groups tried are the job's n strongest free subcarriers, for growing n, and its second
    strongest alone.
    """
    parts.summaries[part].row = row
    cloudlet = parts.summaries[part].cloudlet
    subcarriers = parts.subcarriers[part]
    candidates = parts.candidates[part]
    links = frame.gain[row, cloudlet]
    gains = frame.scratch[0]
    clear_candidates(candidates, _LEAST_SURPLUS)
    for at in range(_CANDIDATES):
        parts.children[part, at] = NONE
    free = 0
    size = 1
    previous_surplus = -math.inf
    for number, subcarrier in enumerate(subcarriers):
        if subcarrier.frames_left == 0 and links[number] > 0.0:
            free = insert_gain(gains, free, links[number])
    first = _strongest_free(links, subcarriers, NONE)
    while size <= free:
        set_candidate(parts.trial[0], row, cloudlet, size, 0, first)
        if candidates[0].row == NONE:
            section = candidates[:_SMALLEST_END]
        else:
            section = candidates[_SMALLEST_END:_LARGER_END]
        surplus, fewest = _try_group(frame, weights, parts, part, gains, section)
        if surplus <= previous_surplus and fewest == 1:
            break
        size = max(min(size + 1 + size // 4, free), size + 1)
        previous_surplus = surplus
    if free > 1 and row < frame.clock[0].rows - 1:  # A later job may need its strongest.
        second = _strongest_free(links, subcarriers, first)
        set_candidate(parts.trial[0], row, cloudlet, 1, 0, second)
        _try_group(frame, weights, parts, part, gains[1:], candidates[_LARGER_END:])
