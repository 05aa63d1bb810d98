"""Finding a job its best place in a plan, by the bound's prices."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE
from mecgym.online.kernels.uploads import fills, upload_within
from mecgym.physics.link import fastest_upload_s, insert_gain, subcarrier_power_w
from mecgym.physics.random import uniform

from .bound import total_at
from .options import Timetable
from .plan import Plan, is_job, last_before


class Guide(NamedTuple):
    """The bound's prices, and room to work in."""

    cpu: NDArray[Any]  # (K, frames + 1) the price of all CPU time before each frame
    radio: NDArray[Any]  # (K, bands, frames)
    profit_j: NDArray[Any]  # (J, K)
    in_order: bool  # whether jobs must run in the order of their frames, as they do in the env
    key: NDArray[Any]  # (1,) the random numbers' state
    free: NDArray[Any]  # (N,) the subcarriers that a job could still have, strongest first
    gains: NDArray[Any]  # (N,) room for a group's gains
    costs: NDArray[Any]  # (N,) their prices, for the frames so far
    fastest: NDArray[Any]  # (N,) frames that the first 1, 2, ... of them need; 0 until known


@inline_kernel
def chance(guide: Guide) -> float:
    """The next random number between 0 and 1."""
    guide.key[0] += np.uint64(0x9E3779B97F4A7C15)
    return uniform(guide.key[0], 0)


@kernel
def _best_gap(
    plan: Plan, guide: Guide, job: int, cloudlet: int, ready: float, compute: float
) -> tuple[int, float]:
    """A slot after which a job that is ready then wastes little CPU time, and its price."""
    best, least, best_j, due = NONE, math.inf, 0.0, plan.slots[job].due
    before, arrival = last_before(plan, cloudlet, ready + compute), plan.slots[job].arrival
    while plan.slots[before].earliest_end + compute <= due:
        following = plan.slots[plan.slots[before].after]
        idle = max(ready - plan.slots[before].earliest_end, 0.0)
        end = plan.slots[before].earliest_end + idle + compute
        allowed = not guide.in_order or plan.slots[before].arrival <= arrival <= following.arrival
        if allowed and end <= min(due, following.latest_start):
            pushed = 0.0
            if is_job(plan, plan.slots[before].after):
                pushed = max(end - (following.earliest_end - following.compute), 0.0)
            noisy = idle + 0.2 * pushed + 1.5 * compute * chance(guide)
            if noisy < least:
                total, best, least = guide.cpu[cloudlet], before, noisy
                best_j = total_at(total, end) - total_at(
                    total, end - compute - 0.3 * min(idle, compute)
                )
        before = plan.slots[before].after
        if not is_job(plan, before):
            break
    return best, best_j


@inline_kernel
def _still_free(plan: Plan, guide: Guide, cloudlet: int, frame: int, count: int) -> int:
    """Strike out the subcarriers that are held in this frame, and charge for the others."""
    kept = 0
    for at in range(count):
        subcarrier = guide.free[at]
        if plan.holder[cloudlet, frame, subcarrier] == NONE:
            price_j = guide.radio[cloudlet, subcarrier % guide.radio.shape[1], frame]
            guide.free[kept] = subcarrier
            guide.costs[kept], kept = guide.costs[at] + price_j, kept + 1
    return kept


@inline_kernel
def _rank_free(
    plan: Plan, guide: Guide, links: NDArray[Any], cloudlet: int, frame: int, noise: float
) -> int:
    """List the free subcarriers by gain. With noise, so that now and then another gets the best."""
    count = 0
    for subcarrier, gain in enumerate(links):
        if plan.holder[cloudlet, frame, subcarrier] == NONE and gain > 0.0:
            at, rank = count, gain * (1.0 - noise * chance(guide))
            while at > 0 and guide.costs[at - 1] < rank:
                guide.free[at], guide.costs[at], at = (
                    guide.free[at - 1],
                    guide.costs[at - 1],
                    at - 1,
                )
            guide.free[at], guide.costs[at], count = subcarrier, rank, count + 1
    for at in range(count):
        guide.costs[at] = 0.0
    return count


@inline_kernel
def _gather(guide: Guide, links: NDArray[Any], size: int) -> None:
    for at in range(size):
        insert_gain(guide.gains, at, links[guide.free[at]])


@kernel
def try_cloudlet(
    plan: Plan,
    table: Timetable,
    guide: Guide,
    job: int,
    cloudlet: int,
    weight: float,
    best_j: float,
) -> float:
    """If a job has a place there whose score beats `best_j`, note it in its slot and its powers.

    The score is the saving less `weight` times the prices. Returns the best score now.
    """
    arrival, compute, links = (
        table.arrival[job],
        table.compute[job, cloudlet],
        table.gain[job, cloudlet],
    )
    record, slot = table.jobs[job], plan.slots[job]
    count, timed = _rank_free(plan, guide, links, cloudlet, arrival, 0.8 * (weight > 0.0)), 0
    for frames in range(1, math.floor(slot.due - compute) - arrival + 1):
        count = _still_free(plan, guide, cloudlet, arrival + frames - 1, count)
        for size in range(count if count != timed else 0):
            guide.fastest[size] = 0.0
        timed, before, wants_time = count, NONE, False
        left_j = record.local_j
        for size in range(1, count + 1):
            left_j -= weight * guide.costs[size - 1]
            if left_j <= best_j:
                break
            if guide.fastest[size - 1] == 0.0:
                _gather(guide, links, size)
                guide.fastest[size - 1] = (
                    fastest_upload_s(record, guide.gains, size) / table.frame_s
                )
            if guide.fastest[size - 1] > frames:
                wants_time = True
                continue
            if before == NONE:
                before, cpu_j = _best_gap(
                    plan, guide, job, cloudlet, float(arrival + frames), compute
                )
                if before == NONE:
                    return best_j
                left_j -= weight * cpu_j
            _gather(guide, links, size)
            upload = upload_within(record, guide.gains, size, frames * table.frame_s)
            if not fills(upload, frames, table.frame_s):
                break
            wants_time |= left_j > best_j
            score_j = left_j - upload.energy_j
            if score_j > best_j and upload.energy_j < record.local_j:
                best_j, slot.saving_j = score_j, record.local_j - upload.energy_j
                slot.cloudlet, slot.frames, slot.before = cloudlet, frames, before
                _set_powers(plan.power_w[job], guide, links, size, upload.top_power_w)
        if not wants_time:
            break
    return best_j


@inline_kernel
def _set_powers(
    power_w: NDArray[Any], guide: Guide, links: NDArray[Any], size: int, top_w: float
) -> None:
    for subcarrier in range(len(links)):
        power_w[subcarrier] = 0.0
    for subcarrier in guide.free[:size]:
        power_w[subcarrier] = subcarrier_power_w(top_w, guide.gains[0], links[subcarrier])
