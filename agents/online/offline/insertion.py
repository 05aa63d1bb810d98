"""The insertion heuristic with which `hindsight` recreates a plan.

A job is given the cloudlet, upload and place in the CPU's order that maximise

    score = saving - weight * (price of its subcarrier frames + price of its CPU time)

at the prices of the Lagrangian bound. The saving counts the delay of the job and of those that it
pushes back. Noise in the choice of subcarriers and place diversifies the search.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, Floats, Integers, Uint64s
from mecgym.online.kernels.uploads import fills, upload_within
from mecgym.physics.link import fastest_upload_s, insert_gain, subcarrier_power_w
from mecgym.physics.random import uniform

from .bound import Dual, cumulative_at
from .plan import Plan, delay_behind, is_job, last_before
from .subproblem import Timetable

_WASTE = 0.5  # Against delay, wasted CPU time counts for this share of its price.


class InsertionWorkspace(NamedTuple):
    """The bound's prices, the random state, and the scratch arrays of an insertion."""

    cpu: Floats  # (K, frames + 1) the price of all CPU time before each frame
    radio: Floats  # (K, bands, frames)
    profit_j: Floats  # (J, K)
    in_order: bool  # whether jobs must run in the order of their frames, as they do in the env
    key: Uint64s  # (1,) the state of the random number generator
    free: Integers  # (N,) the subcarriers that a job could still have, strongest first
    ranks: Floats  # (N,) the noisy gains by which `free` is first sorted
    gains: Floats  # (N,) the gains of the group that is being tried
    costs: Floats  # (N,) the price of each free subcarrier over the frames so far
    # (N,) a cache of the frames that the first 1, 2, ... free subcarriers need, or 0 until known.
    # Without it `hindsight` takes up to 12% longer.
    fastest: Floats


def new_insertion_workspace(dual: Dual, subcarriers: int, in_order: bool) -> InsertionWorkspace:
    """Allocate a workspace that holds the prices of this dual solution."""
    return InsertionWorkspace(
        cpu=np.pad(dual.cpu.cumsum(axis=1), ((0, 0), (1, 0))),
        radio=dual.radio,
        profit_j=dual.profit_j,
        in_order=in_order,
        key=np.zeros(1, np.uint64),
        free=np.zeros(subcarriers, np.int64),
        ranks=np.zeros(subcarriers),
        gains=np.zeros(subcarriers),
        costs=np.zeros(subcarriers),
        fastest=np.zeros(subcarriers),
    )


@inline_kernel
def next_uniform(work: InsertionWorkspace) -> float:
    """The next random number between 0 and 1."""
    work.key[0] += np.uint64(0x9E3779B97F4A7C15)
    return uniform(work.key[0], 0)


@kernel
def _best_gap(
    plan: Plan,
    work: InsertionWorkspace,
    job: int,
    cloudlet: int,
    ready: float,
    compute: float,
    delay_cost_j: float,
    weight: float,
) -> tuple[int, float, float]:
    """Choose a slot to run after that wastes little CPU time and causes little delay.

    Returns it, the run's price, and the cost of all the delay that the insertion adds.
    """
    best = NONE
    least = math.inf
    best_j = 0.0
    best_delay_j = 0.0
    due = plan.slots[job].due
    prices = work.cpu[cloudlet]
    waste_j = 1.0
    if delay_cost_j > 0.0:  # Wasted CPU time is then weighed against delay at its mean price.
        span_j = cumulative_at(prices, due) - cumulative_at(prices, ready - 1.0)
        waste_j = _WASTE * weight * span_j / (due - ready + 1.0)
    before = last_before(plan, cloudlet, ready + compute)
    arrival = plan.slots[job].arrival
    while plan.slots[before].earliest_end + compute <= due:
        following = plan.slots[plan.slots[before].after]
        idle = max(ready - plan.slots[before].earliest_end, 0.0)
        end = plan.slots[before].earliest_end + idle + compute
        delay_j = delay_cost_j * (end - arrival)
        if delay_j > least:
            break
        allowed = not work.in_order or plan.slots[before].arrival <= arrival <= following.arrival
        if allowed and end <= min(due, following.latest_start):
            pushed = 0.0
            if is_job(plan, plan.slots[before].after):
                pushed = max(end - (following.earliest_end - following.compute), 0.0)
            noisy = idle + 0.2 * pushed + 1.5 * compute * next_uniform(work)
            if delay_cost_j > 0.0:
                delay_j += delay_cost_j * delay_behind(plan, before, end)
            if waste_j * noisy + delay_j < least:
                best = before
                least = waste_j * noisy + delay_j
                best_delay_j = delay_j
                charged_from = end - compute - 0.3 * min(idle, compute)
                best_j = cumulative_at(prices, end) - cumulative_at(prices, charged_from)
        before = plan.slots[before].after
        if not is_job(plan, before):
            break
    return best, best_j, best_delay_j


@inline_kernel
def _keep_still_free(
    plan: Plan, work: InsertionWorkspace, cloudlet: int, frame: int, count: int
) -> int:
    """Drop the subcarriers that are held in this frame, and add its price to the others."""
    kept = 0
    for at in range(count):
        subcarrier = work.free[at]
        if plan.holder[cloudlet, frame, subcarrier] == NONE:
            price_j = work.radio[cloudlet, subcarrier % work.radio.shape[1], frame]
            work.free[kept] = subcarrier
            work.costs[kept] = work.costs[at] + price_j
            kept += 1
    return kept


@inline_kernel
def _rank_free(
    plan: Plan, work: InsertionWorkspace, links: Floats, cloudlet: int, frame: int, noise: float
) -> int:
    """List the free subcarriers by noisy gain, so that the best is sometimes left for another."""
    count = 0
    for subcarrier, gain in enumerate(links):
        if plan.holder[cloudlet, frame, subcarrier] == NONE and gain > 0.0:
            at = count
            rank = gain * (1.0 - noise * next_uniform(work))
            while at > 0 and work.ranks[at - 1] < rank:
                work.free[at] = work.free[at - 1]
                work.ranks[at] = work.ranks[at - 1]
                at -= 1
            work.free[at] = subcarrier
            work.ranks[at] = rank
            count += 1
    for at in range(count):
        work.costs[at] = 0.0
    return count


@inline_kernel
def _gather_gains(work: InsertionWorkspace, links: Floats, size: int) -> None:
    for at in range(size):
        insert_gain(work.gains, at, links[work.free[at]])


@kernel
def find_best_insertion(
    plan: Plan,
    table: Timetable,
    work: InsertionWorkspace,
    job: int,
    cloudlet: int,
    weight: float,
    best_j: float,
) -> float:
    """Look for an insertion at this cloudlet whose score beats `best_j`, and return the best score.

    A better insertion is written to the job's slot and powers, but the job is not linked in yet.
    """
    arrival = table.arrival[job]
    compute = table.compute[job, cloudlet]
    record = table.jobs[job]
    slot = plan.slots[job]
    links = table.gain[job, cloudlet]
    noise = 0.8 if weight > 0.0 else 0.0
    count = _rank_free(plan, work, links, cloudlet, arrival, noise)
    cached_count = 0
    for frames in range(1, math.floor(slot.due - compute) - arrival + 1):
        count = _keep_still_free(plan, work, cloudlet, arrival + frames - 1, count)
        if count != cached_count:
            cached_count = count
            for size in range(count):
                work.fastest[size] = 0.0
        before = NONE
        longer_may_help = False
        left_j = record.local_j
        for size in range(1, count + 1):
            left_j -= weight * work.costs[size - 1]
            if left_j <= best_j:
                break
            if work.fastest[size - 1] == 0.0:
                _gather_gains(work, links, size)
                work.fastest[size - 1] = fastest_upload_s(record, work.gains, size) / table.frame_s
            if work.fastest[size - 1] > frames:
                longer_may_help = True
                continue
            if before == NONE:
                before, cpu_j, delay_j = _best_gap(
                    plan,
                    work,
                    job,
                    cloudlet,
                    float(arrival + frames),
                    compute,
                    table.delay_cost_j,
                    weight,
                )
                if before == NONE:
                    return best_j
                left_j -= weight * cpu_j + delay_j
            _gather_gains(work, links, size)
            upload = upload_within(record, work.gains, size, frames * table.frame_s)
            if not fills(upload, frames, table.frame_s):
                break
            longer_may_help |= left_j > best_j
            score_j = left_j - upload.energy_j
            if score_j > best_j and upload.energy_j + delay_j < record.local_j:
                best_j = score_j
                slot.saving_j = record.local_j - upload.energy_j
                slot.cloudlet = cloudlet
                slot.frames = frames
                slot.before = before
                _set_powers(plan.power_w[job], work, links, size, upload.top_power_w)
        if not longer_may_help:
            break
    return best_j


@inline_kernel
def _set_powers(
    power_w: Floats, work: InsertionWorkspace, links: Floats, size: int, top_w: float
) -> None:
    for subcarrier in range(len(links)):
        power_w[subcarrier] = 0.0
    for subcarrier in work.free[:size]:
        power_w[subcarrier] = subcarrier_power_w(top_w, work.gains[0], links[subcarrier])
