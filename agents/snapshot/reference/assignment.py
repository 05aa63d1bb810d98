"""Assigning subcarriers to a fixed queue, by local search or by depth-first branch and bound.

A fixed queue fixes each user's time budget, so the objective is separable:

    maximise the sum over users of (local energy - least upload energy on its group in its budget)
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import check_interrupt, inline_kernel, kernel
from mecgym.core.records import NONE, Floats, Integers, Records, record
from mecgym.physics.job import latest_start
from mecgym.physics.link import cheapest_upload, energy_within
from mecgym.snapshot.kernels.state import State

MEMBER = record(user=np.int64, budget_s=float, held=np.int64, cost_j=float, trial_j=float)


class Queue(NamedTuple):
    """A queue whose subcarriers are being assigned, and the best allocation found so far."""

    jobs: Records  # (M,) JOB
    rank: Integers  # (M, N) each user's subcarriers, strongest first
    ranked_gain: Floats  # (M, N) their gains
    members: Records  # (M,) MEMBER, by place in the queue
    holder: Integers  # (N,) place of each subcarrier's user, or NONE
    gains: Floats  # (N,) scratch for one group's gains
    work: Integers  # (1,) the work done so far, which the limit applies to
    best_j: Floats  # (1,) the best saving found
    best_order: Integers  # (M,) padded with NONE
    best_owner: Integers  # (N,)


def new_queue(state: State) -> Queue:
    """Allocate an empty queue for the episode's instance."""
    num_users, num_subcarriers = state.gain.shape
    return Queue(
        state.jobs,
        np.argsort(-state.gain, axis=1, kind="stable"),
        -np.sort(-state.gain, axis=1),
        np.empty(num_users, MEMBER),
        np.empty(num_subcarriers, np.int64),
        np.empty(num_subcarriers),
        np.zeros(1, np.int64),
        np.zeros(1),
        np.full(num_users, NONE),
        np.full(num_subcarriers, NONE),
    )


@kernel
def reset_queue(queue: Queue, length: int) -> None:
    """Set the budgets of the first `length` members, and free all subcarriers."""
    budget_s = math.inf
    for place in range(length - 1, -1, -1):
        member = queue.members[place]
        job = queue.jobs[member.user]
        budget_s = latest_start(budget_s, job.deadline_s, job.compute_s)
        member.budget_s = budget_s
        member.held = 0
    for subcarrier in range(len(queue.holder)):
        queue.holder[subcarrier] = NONE


@inline_kernel
def _gather(queue: Queue, place: int, extra: int) -> int:
    """Gather a member's gains, with those of its `extra` strongest free subcarriers."""
    user = queue.members[place].user
    size = 0
    for at in range(len(queue.holder)):
        holder = queue.holder[queue.rank[user, at]]
        # This hot loop has no branch: each gain is written, and is kept only if `size` moves on.
        borrowed = (holder == NONE) & (extra > 0)
        queue.gains[size] = queue.ranked_gain[user, at]
        size += (holder == place) | borrowed
        extra -= borrowed
    queue.work[0] += 20 + len(queue.holder) // 3 + 2 * size
    return size


@kernel
def saving_bound_j(queue: Queue, length: int) -> float:
    """An upper bound on the saving however the free subcarriers are assigned.

    Each member is credited with as many free subcarriers as it could get while every other member
    still has one. The bound is exact if no subcarrier is free.
    """
    spare = len(queue.holder)
    saving_j = 0.0
    for place in range(length):
        spare -= max(queue.members[place].held, 1)
    if spare < 0:
        return -math.inf
    for place in range(length):
        member = queue.members[place]
        job = queue.jobs[member.user]
        extra = spare + 1 if member.held == 0 else spare
        size = _gather(queue, place, extra)
        saving_j += job.local_j - energy_within(job, queue.gains, size, member.budget_s)
    return saving_j


@kernel
def _keep_if_best(queue: Queue, length: int, saving_j: float) -> None:
    if saving_j > queue.best_j[0]:
        queue.best_j[0] = saving_j
        for place in range(len(queue.members)):
            queue.best_order[place] = queue.members[place].user if place < length else NONE
        for subcarrier in range(len(queue.holder)):
            queue.best_owner[subcarrier] = queue.members[queue.holder[subcarrier]].user


@inline_kernel
def _move(queue: Queue, subcarrier: int, place: int) -> None:
    """Move a subcarrier from its holder, if any, to the member at `place`, if any."""
    if queue.holder[subcarrier] != NONE:
        queue.members[queue.holder[subcarrier]].held -= 1
    if place != NONE:
        queue.members[place].held += 1
    queue.holder[subcarrier] = place


@inline_kernel
def can_improve(queue: Queue, bound_j: float) -> bool:
    """Whether a bound lies above the best saving found, by more than rounding."""
    return bound_j > queue.best_j[0] * (1.0 + 1e-12)


@kernel
def assign_exactly(queue: Queue, length: int, work_limit: int) -> bool:
    """Search all assignments of a reset queue, and return whether the work limit sufficed.

    An idle subcarrier never helps, so each one goes to some member.
    """
    subcarrier = 0
    tried = 0
    while subcarrier >= 0:
        if queue.work[0] > work_limit:
            return False
        tried += 1
        if tried % 16 == 0:
            check_interrupt()
        place = queue.holder[subcarrier] + 1
        if place == length:
            _move(queue, subcarrier, NONE)
            subcarrier -= 1
            continue
        _move(queue, subcarrier, place)
        bound_j = saving_bound_j(queue, length)
        if subcarrier == len(queue.holder) - 1:
            _keep_if_best(queue, length, bound_j)
        elif can_improve(queue, bound_j):
            subcarrier += 1
    return True


@kernel
def _cost_j(queue: Queue, place: int) -> float:
    """A member's upload energy. A late upload gets a penalty that grows with its lateness."""
    member = queue.members[place]
    job = queue.jobs[member.user]
    size = _gather(queue, place, 0)
    upload = cheapest_upload(job, queue.gains, size, member.budget_s)
    if upload.time_s <= member.budget_s * (1.0 + 1e-12):
        return upload.energy_j
    return 1e3 * job.local_j * (2.0 - member.budget_s / upload.time_s)


@kernel
def _assign_greedily(queue: Queue, length: int) -> None:
    """Give each member its strongest free subcarriers until it saves energy.

    Each subcarrier that is left then goes to the member who gains most from it.
    """
    for place in range(length):
        member = queue.members[place]
        member.cost_j = _cost_j(queue, place)
        for subcarrier in queue.rank[member.user]:
            if queue.holder[subcarrier] == NONE and member.cost_j > queue.jobs[member.user].local_j:
                _move(queue, subcarrier, place)
                member.cost_j = _cost_j(queue, place)
        check_interrupt()
    for subcarrier in range(len(queue.holder)):
        if queue.holder[subcarrier] == NONE:
            best, best_fall_j = 0, -math.inf
            for place in range(length):
                member = queue.members[place]
                _move(queue, subcarrier, place)
                member.trial_j = _cost_j(queue, place)
                if member.cost_j - member.trial_j > best_fall_j:
                    best, best_fall_j = place, member.cost_j - member.trial_j
            _move(queue, subcarrier, best)
            queue.members[best].cost_j = queue.members[best].trial_j
            check_interrupt()


@kernel
def _try_exchange(queue: Queue, subcarrier: int, taker: int, returned: int) -> bool:
    """Move a subcarrier to `taker`, in exchange for `returned` if any, if that saves energy."""
    giver = queue.holder[subcarrier]
    if giver == taker:
        return False
    _move(queue, subcarrier, taker)
    if returned != NONE:
        _move(queue, returned, giver)
    giving = queue.members[giver]
    taking = queue.members[taker]
    giver_j = _cost_j(queue, giver)
    taker_j = _cost_j(queue, taker)
    if giver_j + taker_j < (giving.cost_j + taking.cost_j) * (1.0 - 1e-9):
        giving.cost_j = giver_j
        taking.cost_j = taker_j
        return True
    _move(queue, subcarrier, giver)
    if returned != NONE:
        _move(queue, returned, taker)
    return False


@kernel
def assign_locally(queue: Queue, length: int, work_limit: int) -> None:
    """Assign a reset queue greedily, and then move and swap subcarriers while that helps."""
    _assign_greedily(queue, length)
    improved = True
    while improved:
        improved = False
        for subcarrier in range(len(queue.holder)):
            if queue.work[0] > work_limit:
                break
            check_interrupt()
            if queue.members[queue.holder[subcarrier]].held > 1:
                for place in range(length):
                    improved |= _try_exchange(queue, subcarrier, place, NONE)
            for other in range(subcarrier):
                improved |= _try_exchange(queue, subcarrier, queue.holder[other], other)
    _keep_if_best(queue, length, saving_bound_j(queue, length))
