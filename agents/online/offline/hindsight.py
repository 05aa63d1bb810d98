"""`hindsight`: large neighbourhood search for a good schedule, knowing the whole stream.

Each move is a ruin-and-recreate step. It removes a few neighbouring jobs from the plan, and fills
the gap with jobs that are nearly profitable at the prices of the Lagrangian bound. As in simulated
annealing, the move is accepted with probability

    min(1, exp(change in saving / temperature))

and the temperature falls geometrically from one sweep over the jobs to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym import Schedule, Stream
from mecgym.core.compiler import check_interrupt, kernel
from mecgym.core.records import NONE, Flags, Floats, Integers, Records

from .bound import solve_dual
from .insertion import (
    InsertionWorkspace,
    find_best_insertion,
    new_insertion_workspace,
    next_uniform,
)
from .plan import SLOT, Plan, empty_plan, insert_job, is_job, last_before, remove_job, schedule_in
from .subproblem import Timetable, timetable_of

_SWEEPS = 64  # The number of passes over the stream at the default limit.
_MOST_REMOVED = 12
_MOST_TRIED = 48
# These three are measured in mean savings of a job.
_MARGIN = 0.2  # A job is tried at the cloudlets where its profit is this close to its best.
_FIRST_TEMPERATURE = 0.2
_LAST_TEMPERATURE = 0.01


class Move(NamedTuple):
    """What one move has changed, so that it can be undone."""

    removed: Integers  # the jobs that were removed
    slots: Records  # the SLOT that each of them had
    power_w: Floats  # the powers that each of them had
    tried: Integers  # the jobs to insert, in order
    ranks: Floats  # the noisy profits by which `tried` is sorted
    added: Integers  # those of them that were inserted
    touched: Flags  # (K,) whether a cloudlet has lost a job


def search_in_hindsight(stream: Stream, effort: float, in_order: bool) -> tuple[Schedule, float]:
    """The best schedule found, and the bound. With `in_order`, jobs run in order of arrival."""
    table = timetable_of(stream)
    dual = solve_dual(table, effort)
    plan = empty_plan(table)
    subcarriers = stream.num_subcarriers
    if dual.bound_j > 0:
        work = new_insertion_workspace(dual, subcarriers, in_order)
        move = Move(
            removed=np.zeros(_MOST_REMOVED, np.int64),
            slots=np.zeros(_MOST_REMOVED, SLOT),
            power_w=np.zeros((_MOST_REMOVED, subcarriers)),
            tried=np.zeros(_MOST_TRIED, np.int64),
            ranks=np.zeros(_MOST_TRIED),
            added=np.zeros(_MOST_TRIED, np.int64),
            touched=np.zeros(stream.num_cloudlets, bool),
        )
        # A short stream can afford more sweeps.
        sweeps = _SWEEPS * max(1.0, 500 / max(stream.num_jobs, 100))
        mean_saving_j = dual.bound_j / max(int(np.sum(dual.profit_j.max(axis=1) >= 0)), 1)
        _anneal(plan, table, work, move, math.ceil(sweeps * effort), mean_saving_j)
    return schedule_in(plan, table, stream), dual.bound_j


@kernel
def _anneal(
    plan: Plan,
    table: Timetable,
    work: InsertionWorkspace,
    move: Move,
    sweeps: int,
    mean_saving_j: float,
) -> None:
    """Try one move around each promising job in every sweep, and finish with a local search."""
    jobs = len(table.arrival)
    reach = 1.0
    margin_j = _MARGIN * mean_saving_j
    for deadline in table.deadline:
        reach = max(reach, deadline)
    for sweep in range(sweeps + 1):
        cooling = (_LAST_TEMPERATURE / _FIRST_TEMPERATURE) ** (sweep / max(sweeps, 1))
        temperature_j = mean_saving_j * _FIRST_TEMPERATURE * cooling
        for job in range(jobs):
            if job % 64 == 0:
                check_interrupt()
            if _is_promising(work, job, NONE, margin_j):
                _try_move(plan, table, work, move, job, reach, margin_j, temperature_j)
    # No later move needs the capacity that is left, so each job may now ignore the prices.
    for _ in range(2):
        for job in range(jobs):
            _improve(plan, table, work, move, job)


@kernel
def _is_promising(work: InsertionWorkspace, job: int, cloudlet: int, margin_j: float) -> bool:
    """Whether this cloudlet is nearly the job's best choice. NONE asks about its best cloudlet."""
    best_j = -math.inf
    for profit_j in work.profit_j[job]:
        best_j = max(best_j, profit_j)
    here_j = best_j if cloudlet == NONE else work.profit_j[job, cloudlet]
    return here_j >= max(best_j - margin_j, 0.0) - margin_j


@kernel
def _remove_and_log(plan: Plan, table: Timetable, move: Move, job: int, count: int) -> int:
    """Remove a job, recording it in `move`. Returns the new number of removed jobs."""
    move.removed[count] = job
    move.slots[count] = plan.slots[job]
    for subcarrier, power_w in enumerate(plan.power_w[job]):
        move.power_w[count, subcarrier] = power_w
    remove_job(plan, table, job)
    return count + 1


@kernel
def _restore(plan: Plan, table: Timetable, move: Move, count: int) -> None:
    """Put the removed jobs back as they were."""
    for at in range(count - 1, -1, -1):
        job = move.removed[at]
        plan.slots[job] = move.slots[at]
        for subcarrier, power_w in enumerate(move.power_w[at]):
            plan.power_w[job, subcarrier] = power_w
        insert_job(plan, table, job)


@kernel
def _improve(plan: Plan, table: Timetable, work: InsertionWorkspace, move: Move, job: int) -> None:
    """Give one job the best upload and place in a queue that the other jobs leave free."""
    slot = plan.slots[job]
    count = 0
    present_j = 0.0
    plan.added_delay[0] = 0.0
    if slot.cloudlet != NONE:
        count = _remove_and_log(plan, table, move, job, 0)
        present_j = slot.saving_j + table.delay_cost_j * plan.added_delay[0]
    best_j = max(present_j, 0.0)
    for cloudlet in range(len(plan.cursor)):
        best_j = find_best_insertion(plan, table, work, job, cloudlet, 0.0, best_j)
    if slot.cloudlet != NONE:
        insert_job(plan, table, job)
    elif present_j > 0.0:  # Otherwise the delay that it causes outweighs its saving.
        _restore(plan, table, move, count)


@kernel
def _clear_radio(
    plan: Plan, table: Timetable, move: Move, job: int, cloudlet: int, frames: int, count: int
) -> int:
    """Remove the jobs that hold subcarriers in the first frames after this job's arrival."""
    for frame in range(table.arrival[job], table.arrival[job] + frames):
        for holder in plan.holder[cloudlet, frame]:
            if holder != NONE and count < _MOST_REMOVED:
                count = _remove_and_log(plan, table, move, holder, count)
    return count


@kernel
def _clear_cpu(
    plan: Plan,
    table: Timetable,
    work: InsertionWorkspace,
    move: Move,
    job: int,
    cloudlet: int,
    count: int,
) -> int:
    """Remove a few jobs that run consecutively, at a random time before this job's deadline."""
    time = table.arrival[job] + table.deadline[job] * next_uniform(work)
    length = 1 + int(5 * next_uniform(work))
    slot = last_before(plan, cloudlet, time)
    for _ in range(int(length * next_uniform(work))):
        slot = plan.slots[slot].before if is_job(plan, slot) else slot
    slot = slot if is_job(plan, slot) else plan.slots[slot].after
    for _ in range(length):
        if not is_job(plan, slot) or plan.slots[slot].ready > time + table.deadline[job]:
            break
        following = plan.slots[slot].after
        if plan.slots[slot].due > table.arrival[job] and count < _MOST_REMOVED:
            count = _remove_and_log(plan, table, move, slot, count)
        slot = following
    return count


@kernel
def _ruin(
    plan: Plan, table: Timetable, work: InsertionWorkspace, move: Move, job: int, margin_j: float
) -> int:
    """Remove jobs that are in this job's way at its promising cloudlets, and return how many."""
    count = 0
    cloudlets = len(plan.cursor)
    offset = int(cloudlets * next_uniform(work))
    for turn in range(cloudlets):
        cloudlet = (offset + turn) % cloudlets
        is_there = plan.slots[job].cloudlet == cloudlet
        promising = is_there or _is_promising(work, job, cloudlet, margin_j)
        move.touched[cloudlet] = promising and count < _MOST_REMOVED // 2
        draw = next_uniform(work)
        if move.touched[cloudlet] and draw < 0.5:
            frames = 1 + int(0.7 * table.deadline[job] * next_uniform(work) ** 2)
            count = _clear_radio(plan, table, move, job, cloudlet, frames, count)
        if move.touched[cloudlet] and draw > 0.25:
            count = _clear_cpu(plan, table, work, move, job, cloudlet, count)
    return count


@kernel
def _insert_ranked(move: Move, job: int, rank: float, count: int) -> int:
    """Insert a job into `move.tried`, highest rank first, and return the list's new length."""
    at = count
    while at > 0 and move.ranks[at - 1] < rank:
        if at < _MOST_TRIED:
            move.tried[at] = move.tried[at - 1]
            move.ranks[at] = move.ranks[at - 1]
        at -= 1
    if at < _MOST_TRIED:
        move.tried[at] = job
        move.ranks[at] = rank
    return min(count + 1, _MOST_TRIED)


@kernel
def _try_move(
    plan: Plan,
    table: Timetable,
    work: InsertionWorkspace,
    move: Move,
    centre: int,
    reach: float,
    margin_j: float,
    temperature_j: float,
) -> None:
    """Ruin the plan around the job `centre`, recreate it, and undo both if that is rejected."""
    plan.added_delay[0] = 0.0
    removed = _ruin(plan, table, work, move, centre, margin_j)
    gain_j = 0.0
    opens = float(table.arrival[centre])
    closes = table.arrival[centre] + 1.0
    for slot in move.slots[:removed]:
        opens = min(opens, slot.arrival)
        closes = max(closes, slot.earliest_end)
        gain_j -= slot.saving_j

    job = centre
    tried = 0
    noise_j = 2.0 * margin_j * next_uniform(work)
    while job > 0 and table.arrival[job - 1] > opens - 0.6 * reach:
        job -= 1
    while job < len(table.arrival) and table.arrival[job] < closes:
        if plan.slots[job].cloudlet == NONE and plan.slots[job].due > opens:
            rank = -math.inf
            for cloudlet, profit_j in enumerate(work.profit_j[job]):
                rank = max(rank, profit_j) if move.touched[cloudlet] else rank
            if rank > -margin_j:
                tried = _insert_ranked(move, job, rank + noise_j * next_uniform(work), tried)
        job += 1

    weight = 0.4 + 0.7 * next_uniform(work)
    added = 0
    for job in move.tried[:tried]:
        best_j = -margin_j * next_uniform(work)
        for cloudlet in range(len(plan.cursor)):
            if _is_promising(work, job, cloudlet, margin_j):
                best_j = find_best_insertion(plan, table, work, job, cloudlet, weight, best_j)
        if plan.slots[job].cloudlet != NONE:
            insert_job(plan, table, job)
            move.added[added] = job
            added += 1
            gain_j += plan.slots[job].saving_j
    gain_j -= table.delay_cost_j * plan.added_delay[0]
    if gain_j < temperature_j * math.log(next_uniform(work)):
        for at in range(added - 1, -1, -1):
            remove_job(plan, table, move.added[at])
        _restore(plan, table, move, removed)
