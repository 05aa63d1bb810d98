"""`hindsight`: a good schedule, found knowing the whole stream.

It is simulated annealing. Each move takes a few neighbours out of the plan, and fills the gap
with jobs that are nearly profitable at the bound's prices.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import Stream, audit
from mecgym.core.compiler import kernel
from mecgym.core.intrinsics import check_interrupt
from mecgym.core.records import NONE

from ...limit import DEFAULT_LIMIT
from ...record import Certificate, Player
from .bound import effort_of, solve_dual
from .greedy import greedy
from .insertion import Guide, chance, try_cloudlet
from .options import Timetable, timetable_of
from .plan import SLOT, Plan, empty_plan, is_job, last_before, put_in, schedule_in, take_out
from .playback import plan_player
from .price import price
from .resource_prices import PriceParameters

_SWEEPS = 64  # Over the stream, at the default limit.
_MOST_REMOVED = 12
_MOST_TRIED = 48
_MARGIN = 0.2  # A job is tried where its profit is within this many mean savings of its best.
_HOT, _COLD = 0.2, 0.01  # In mean savings.


class Move(NamedTuple):
    """What one move has changed, so that it can be undone."""

    removed: NDArray[Any]  # jobs
    slots: NDArray[Any]  # their SLOT
    power_w: NDArray[Any]  # and their powers
    tried: NDArray[Any]  # jobs, in the order in which they are put in
    ranks: NDArray[Any]  # what that order is by
    touched: NDArray[Any]  # (K,) whether a cloudlet has lost a job


def hindsight(stream: Stream, limit: int | None = DEFAULT_LIMIT) -> Certificate:
    """The best schedule found, and the bound. It is never below `greedy` or unfitted `price`."""
    return _search(stream, effort_of(limit), in_order=False)


def hindsight_player(env: Any, limit: int | None = DEFAULT_LIMIT) -> Player:
    """Plays the best schedule found among those that the env allows: first come, first run."""
    return plan_player(env, _search(env.instance, effort_of(limit), in_order=True).allocation)


def _search(stream: Stream, effort: float, in_order: bool) -> Certificate:
    table = timetable_of(stream)
    dual, plan, subcarriers = solve_dual(table, effort), empty_plan(table), stream.num_subcarriers
    if dual.bound_j > 0:
        room = np.zeros(subcarriers, np.int64), *np.zeros((3, subcarriers))
        guide = Guide(
            np.pad(dual.cpu.cumsum(axis=1), ((0, 0), (1, 0))),
            *dual[2:],
            in_order,
            np.zeros(1, np.uint64),
            *room,
        )
        move = Move(
            np.zeros(_MOST_REMOVED, np.int64),
            np.zeros(_MOST_REMOVED, SLOT),
            np.zeros((_MOST_REMOVED, subcarriers)),
            np.zeros(_MOST_TRIED, np.int64),
            np.zeros(_MOST_TRIED),
            np.zeros(stream.num_cloudlets, bool),
        )
        sweeps = _SWEEPS * max(1.0, 500 / max(stream.num_jobs, 100))  # A short stream affords more.
        worth_j = dual.bound_j / max(int(np.sum(dual.profit_j.max(axis=1) >= 0)), 1)
        _anneal(plan, table, guide, move, math.ceil(sweeps * effort), worth_j)
    found = [schedule_in(plan, table, stream), price(stream, PriceParameters()), greedy(stream)]
    savings_j = [audit(stream, schedule).saving_j for schedule in found]
    best_j = max(savings_j)
    return Certificate(found[savings_j.index(best_j)], best_j, dual.bound_j, dual.bound_j == 0)


@kernel
def _anneal(
    plan: Plan, table: Timetable, guide: Guide, move: Move, sweeps: int, worth_j: float
) -> None:
    jobs, reach = len(table.arrival), 1.0
    for deadline in table.deadline:
        reach = max(reach, deadline)
    for sweep in range(sweeps + 1):
        heat_j = worth_j * _HOT * (_COLD / _HOT) ** (sweep / max(sweeps, 1))
        for job in range(jobs):
            if job % 64 == 0:
                check_interrupt()
            if _is_promising(guide, job, NONE, _MARGIN * worth_j):
                _try_move(plan, table, guide, move, job, reach, _MARGIN * worth_j, heat_j)
    for _ in range(2):  # What is left over is free now, so let each job take what it can use.
        for job in range(jobs):
            _improve(plan, table, guide, move, job)


@kernel
def _is_promising(guide: Guide, job: int, cloudlet: int, margin_j: float) -> bool:
    """Whether it is nearly the job's best choice to go to this cloudlet, or with NONE to any."""
    best_j = -math.inf
    for profit_j in guide.profit_j[job]:
        best_j = max(best_j, profit_j)
    here_j = best_j if cloudlet == NONE else guide.profit_j[job, cloudlet]
    return here_j >= max(best_j - margin_j, 0.0) - margin_j


@kernel
def _remove(plan: Plan, table: Timetable, move: Move, job: int, count: int) -> int:
    move.removed[count], move.slots[count] = job, plan.slots[job]
    for subcarrier, power_w in enumerate(plan.power_w[job]):
        move.power_w[count, subcarrier] = power_w
    take_out(plan, table, job)
    return count + 1


@kernel
def _restore(plan: Plan, table: Timetable, move: Move, count: int) -> None:
    for at in range(count - 1, -1, -1):
        job = move.removed[at]
        plan.slots[job] = move.slots[at]
        for subcarrier, power_w in enumerate(move.power_w[at]):
            plan.power_w[job, subcarrier] = power_w
        put_in(plan, table, job)


@kernel
def _improve(plan: Plan, table: Timetable, guide: Guide, move: Move, job: int) -> None:
    """Give one job the best upload and place that the others leave it."""
    slot, count, best_j = plan.slots[job], 0, 0.0
    if slot.cloudlet != NONE:
        best_j, count = slot.saving_j, _remove(plan, table, move, job, 0)
    for cloudlet in range(len(plan.cursor)):
        best_j = try_cloudlet(plan, table, guide, job, cloudlet, 0.0, best_j)
    if slot.cloudlet != NONE:
        put_in(plan, table, job)
    else:
        _restore(plan, table, move, count)


@kernel
def _clear_radio(
    plan: Plan, table: Timetable, move: Move, job: int, cloudlet: int, frames: int, count: int
) -> int:
    """Take out those who hold subcarriers in the first frames after this job's arrival."""
    for frame in range(table.arrival[job], table.arrival[job] + frames):
        for holder in plan.holder[cloudlet, frame]:
            if holder != NONE and count < _MOST_REMOVED:
                count = _remove(plan, table, move, holder, count)
    return count


@kernel
def _clear_cpu(
    plan: Plan, table: Timetable, guide: Guide, move: Move, job: int, cloudlet: int, count: int
) -> int:
    """Take out a few who run one after the other, somewhere before this job's deadline."""
    time = table.arrival[job] + table.deadline[job] * chance(guide)
    length, slot = 1 + int(5 * chance(guide)), last_before(plan, cloudlet, time)
    for _ in range(int(length * chance(guide))):
        slot = plan.slots[slot].before if is_job(plan, slot) else slot
    slot = slot if is_job(plan, slot) else plan.slots[slot].after
    for _ in range(length):
        if not is_job(plan, slot) or plan.slots[slot].ready > time + table.deadline[job]:
            break
        following = plan.slots[slot].after
        if plan.slots[slot].due > table.arrival[job] and count < _MOST_REMOVED:
            count = _remove(plan, table, move, slot, count)
        slot = following
    return count


@kernel
def _ruin(plan: Plan, table: Timetable, guide: Guide, move: Move, job: int, margin_j: float) -> int:
    """Take out jobs that are in this one's way at cloudlets that suit it. Returns how many."""
    count, cloudlets = 0, len(plan.cursor)
    offset = int(cloudlets * chance(guide))
    for turn in range(cloudlets):
        cloudlet = (offset + turn) % cloudlets
        suits = plan.slots[job].cloudlet == cloudlet or _is_promising(
            guide, job, cloudlet, margin_j
        )
        move.touched[cloudlet], kind = suits and count < _MOST_REMOVED // 2, chance(guide)
        if move.touched[cloudlet] and kind < 0.5:
            frames = 1 + int(0.7 * table.deadline[job] * chance(guide) ** 2)
            count = _clear_radio(plan, table, move, job, cloudlet, frames, count)
        if move.touched[cloudlet] and kind > 0.25:
            count = _clear_cpu(plan, table, guide, move, job, cloudlet, count)
    return count


@kernel
def _enlist(move: Move, job: int, rank: float, count: int) -> int:
    at = count
    while at > 0 and move.ranks[at - 1] < rank:
        if at < _MOST_TRIED:
            move.tried[at], move.ranks[at] = move.tried[at - 1], move.ranks[at - 1]
        at -= 1
    if at < _MOST_TRIED:
        move.tried[at], move.ranks[at] = job, rank
    return min(count + 1, _MOST_TRIED)


@kernel
def _try_move(
    plan: Plan,
    table: Timetable,
    guide: Guide,
    move: Move,
    seed: int,
    reach: float,
    margin_j: float,
    heat_j: float,
) -> None:
    removed, gain_j = _ruin(plan, table, guide, move, seed, margin_j), 0.0
    opens, closes = float(table.arrival[seed]), table.arrival[seed] + 1.0
    for slot in move.slots[:removed]:
        opens, closes = min(opens, slot.arrival), max(closes, slot.earliest_end)
        gain_j -= slot.saving_j

    job, tried, noise_j = seed, 0, 2.0 * margin_j * chance(guide)
    while job > 0 and table.arrival[job - 1] > opens - 0.6 * reach:
        job -= 1
    while job < len(table.arrival) and table.arrival[job] < closes:
        if plan.slots[job].cloudlet == NONE and plan.slots[job].due > opens:
            rank = -math.inf
            for cloudlet, profit_j in enumerate(guide.profit_j[job]):
                rank = max(rank, profit_j) if move.touched[cloudlet] else rank
            if rank > -margin_j:
                tried = _enlist(move, job, rank + noise_j * chance(guide), tried)
        job += 1

    weight, added = 0.4 + 0.7 * chance(guide), 0
    for job in move.tried[:tried]:
        best_j = -margin_j * chance(guide)
        for cloudlet in range(len(plan.cursor)):
            if _is_promising(guide, job, cloudlet, margin_j):
                best_j = try_cloudlet(plan, table, guide, job, cloudlet, weight, best_j)
        if plan.slots[job].cloudlet != NONE:
            put_in(plan, table, job)
            move.tried[added], added, gain_j = job, added + 1, gain_j + plan.slots[job].saving_j
    if gain_j < heat_j * math.log(chance(guide)):
        for at in range(added - 1, -1, -1):
            take_out(plan, table, move.tried[at])
        _restore(plan, table, move, removed)
