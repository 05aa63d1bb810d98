"""A draft is one cloudlet's queue and subcarriers, as a plan for the frame would leave them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, record
from mecgym.online.kernels.state import SUBCARRIER, FrameState
from mecgym.online.kernels.uploads import (
    compute_s,
    fewest_frames,
    fills,
    most_frames,
    upload_within,
)
from mecgym.physics.job import finish_in_queue
from mecgym.physics.link import insert_gain

from ..reference.candidates import CANDIDATE, new_candidate, set_candidate
from ..reference.resource_prices import clear_candidates, make_room
from .costs import Costs, Weights, cost_of, new_costs

# A job's candidates at a draft have places by kind. Or else those that take most would fill them all.
_LEAST_GROUP, _LARGER_GROUPS, _CANDIDATES = (
    3,
    5,
    6,
)  # Where each kind ends; last is a second subcarrier.
_LEAST_SURPLUS = -0.5  # A small loss can pay, as when the next job shares the CPU's wait.

DRAFT = record(
    cloudlet=np.int64,
    queued=np.int64,
    free_s=float,
    saving=float,
    cost=float,
    row=np.int64,  # whose candidates it holds
)


class Drafts(NamedTuple):
    """Room for D drafts. Draft 0 is for trials."""

    costs: Costs
    sums: NDArray[Any]  # (D,) DRAFT
    queues: NDArray[Any]  # (D, most jobs) CANDIDATE
    subcarriers: NDArray[Any]  # (D, N) SUBCARRIER
    candidates: NDArray[Any]  # (D, _CANDIDATES) CANDIDATE
    followers: NDArray[Any]  # (D, _CANDIDATES) the draft that each candidate has led to, or NONE
    trial: NDArray[Any]  # (1,) CANDIDATE


def new_drafts(count: int, size: tuple[int, ...], weights: Weights) -> Drafts:
    """Room for frames of these rows, cloudlets and subcarriers."""
    rows, cloudlets, subcarriers = size
    return Drafts(
        new_costs(cloudlets, weights),
        np.empty(count, DRAFT),
        np.empty((count, min(rows, subcarriers)), CANDIDATE),
        np.empty((count, subcarriers), SUBCARRIER),
        np.empty((count, _CANDIDATES), CANDIDATE),
        np.empty((count, _CANDIDATES), np.int64),
        new_candidate(),
    )


@kernel
def first_draft(
    frame: FrameState, weights: Weights, drafts: Drafts, cloudlet: int, new: int
) -> None:
    """Make draft `new` the cloudlet as it stands."""
    draft, subcarriers = drafts.sums[new], drafts.subcarriers[new]
    for number in range(len(subcarriers)):
        subcarriers[number] = frame.subcarriers[cloudlet, number]
    draft.cloudlet, draft.queued, draft.row = cloudlet, 0, NONE
    draft.free_s, draft.saving = frame.cloudlets[cloudlet].free_s, 0.0
    draft.cost = cost_of(frame.clock[0], cloudlet, draft.free_s, subcarriers, weights, drafts.costs)


@inline_kernel
def _strongest_free(gains: NDArray[Any], subcarriers: NDArray[Any], but: int) -> int:
    best, best_gain = NONE, -1.0
    for number, subcarrier in enumerate(subcarriers):
        if subcarrier.frames_left == 0 and number != but and gains[number] > best_gain:
            best, best_gain = number, gains[number]
    return best


@inline_kernel
def _queue_end_s(frame: FrameState, queue: NDArray[Any], candidate: Any, place: int) -> float:
    """When the queue is done with the candidate at this place; never, if a deadline is missed."""
    free_s = frame.cloudlets[candidate.cloudlet].free_s
    for at in range(len(queue) + 1):
        one = candidate if at == place else queue[at - (at > place)]
        ready_s = one.frames * frame.clock[0].frame_s
        free_s = finish_in_queue(free_s, ready_s, compute_s(frame, one.row, one.cloudlet))
        if free_s > frame.rows[one.row].deadline_s:
            return math.inf
    return free_s


@inline_kernel
def redraft(
    frame: FrameState, weights: Weights, drafts: Drafts, old: int, candidate: Any, new: int
) -> float:
    """Make draft `new` from `old` and a candidate. Returns the candidate's surplus.

    The job takes the place that ends the queue soonest. One with several subcarriers goes last,
    since the env would give it those that are meant for the jobs behind it.
    """
    before, after = drafts.sums[old], drafts.sums[new]
    queue, place, after.free_s = drafts.queues[old, : before.queued], 0, math.inf
    for at in range(len(queue), -1 if candidate.held == 1 else len(queue) - 1, -1):
        end_s = _queue_end_s(frame, queue, candidate, at)
        if end_s < after.free_s * (1.0 - 1e-9):
            place, after.free_s = at, end_s
    if after.free_s == math.inf:
        return -math.inf
    for at in range(len(queue) + 1):
        drafts.queues[new, at] = candidate if at == place else queue[at - (at > place)]
    subcarriers, gains = drafts.subcarriers[new], frame.gain[candidate.row, candidate.cloudlet]
    for number in range(len(subcarriers)):
        subcarriers[number] = drafts.subcarriers[old, number]
    subcarriers[candidate.first].frames_left = candidate.frames
    for _ in range(candidate.held - 1):
        subcarriers[_strongest_free(gains, subcarriers, NONE)].frames_left = candidate.frames
    after.cloudlet, after.queued, after.row = candidate.cloudlet, before.queued + 1, NONE
    after.saving = before.saving + candidate.saving_j
    after.cost = cost_of(
        frame.clock[0], candidate.cloudlet, after.free_s, subcarriers, weights, drafts.costs
    )
    return candidate.saving_j - (after.cost - before.cost)


@inline_kernel
def _try_group(
    frame: FrameState,
    weights: Weights,
    drafts: Drafts,
    draft: int,
    gains: NDArray[Any],
    candidates: NDArray[Any],
) -> tuple[float, int]:
    """Give the trial candidate more frames while that pays. Returns its best surplus, and fewest."""
    candidate, frame_s = drafts.trial[0], frame.clock[0].frame_s
    job, most = frame.rows[candidate.row], most_frames(frame, candidate.row, candidate.cloudlet)
    fewest = fewest_frames(job, gains, candidate.held, frame_s, most)
    candidate.frames, best = fewest, -math.inf
    while 0 < candidate.frames <= most:
        upload = upload_within(job, gains, candidate.held, candidate.frames * frame_s)
        if not fills(upload, candidate.frames, frame_s):
            break
        candidate.saving_j = job.local_j - upload.energy_j
        candidate.surplus_j = redraft(frame, weights, drafts, draft, candidate, 0)
        if candidate.surplus_j <= best:
            break
        if candidate.surplus_j > candidates[len(candidates) - 1].surplus_j:
            candidates[make_room(candidates, candidate.surplus_j)] = candidate
        candidate.frames, best = candidate.frames + 1 + candidate.frames // 8, candidate.surplus_j
    return best, fewest


@kernel
def make_candidates(
    frame: FrameState, weights: Weights, drafts: Drafts, draft: int, row: int
) -> None:
    """List the job's best groups at a draft: its strongest few subcarriers, or its second alone."""
    cloudlet, drafts.sums[draft].row = drafts.sums[draft].cloudlet, row
    subcarriers, candidates = drafts.subcarriers[draft], drafts.candidates[draft]
    links, gains = frame.gain[row, cloudlet], frame.scratch[0]
    clear_candidates(candidates, _LEAST_SURPLUS)
    for at in range(_CANDIDATES):
        drafts.followers[draft, at] = NONE
    free, size, smaller = 0, 1, -math.inf
    for number, subcarrier in enumerate(subcarriers):
        if subcarrier.frames_left == 0 and links[number] > 0.0:
            free = insert_gain(gains, free, links[number])
    first = _strongest_free(links, subcarriers, NONE)
    while size <= free:
        set_candidate(drafts.trial[0], row, cloudlet, size, 0, first)
        places = (
            candidates[:_LEAST_GROUP]
            if candidates[0].row == NONE
            else candidates[_LEAST_GROUP:_LARGER_GROUPS]
        )
        surplus, fewest = _try_group(frame, weights, drafts, draft, gains, places)
        if surplus <= smaller and fewest == 1:
            break
        size, smaller = max(min(size + 1 + size // 4, free), size + 1), surplus
    if free > 1 and row < frame.clock[0].rows - 1:  # A later job may need its strongest.
        set_candidate(
            drafts.trial[0], row, cloudlet, 1, 0, _strongest_free(links, subcarriers, first)
        )
        _try_group(frame, weights, drafts, draft, gains[1:], candidates[_LARGER_GROUPS:])
