"""A rough estimate of what could still be saved, by packing the waiting jobs in a fixed order.

Jobs are taken from the most rewarding down, and kept if they fit in deadline order. Subcarriers
that are left go to whoever gains most. It only counts subcarriers, and plays no action.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE
from mecgym.physics.job import finish_in_queue

from .situation import Situation, speeds_up
from .worth import Worths

BY_CYCLES, HASTY, BY_BOTH, GENEROUS = range(4)
"""The ways to pack: by saving per cycle; the same, with the subcarriers that this leaves over spent
on the first upload; by saving per share of both resources; and the same with larger groups."""
WAYS = 4


class Packing(NamedTuple):
    """The orders to pack in, and the last packing."""

    order: NDArray[Any]  # (WAYS, M) waiting users, most rewarding first; NONE ends it
    extra: NDArray[Any]  # (WAYS, M) subcarriers that each user takes beyond its least
    keys: NDArray[Any]  # (M,)
    packed: NDArray[Any]  # (M + 1,) the users that fit, by deadline; NONE ends it
    given: NDArray[Any]  # (M,) each user's step on its curve, or NONE


def new_packing(num_users: int) -> Packing:
    """Room for this many users."""
    order, extra = np.zeros((2, WAYS, num_users + 1), np.int64)
    packed, given = np.zeros((2, num_users + 1), np.int64)
    return Packing(order, extra, np.zeros(num_users + 1), packed, given)


@inline_kernel
def _best_step(curve: Any, price: float) -> int:
    best = 0
    for step in range(1, curve.steps):
        if curve.saving[step] - price * step > curve.saving[best] - price * best:
            best = step
    return best


@kernel
def subcarrier_price(situation: Situation, worths: Worths) -> float:
    """The price at which users would ask for just the free subcarriers, if the CPU had room."""
    low, high = 1e-4 * situation.scene[0].best_value, situation.scene[0].best_value
    for _ in range(8):
        price, wanted = math.sqrt(low * high), 0
        for curve in worths.curves:
            step = _best_step(curve, price)
            if curve.steps > 0 and curve.saving[step] > price * (curve.least + step):
                wanted += curve.least + step
        low, high = (price, high) if wanted > situation.scene[0].free else (low, price)
    return low


@kernel
def sort_users(situation: Situation, worths: Worths, packing: Packing, price: float) -> None:
    """Fill in each way's order."""
    scene = situation.scene[0]
    time_left = max(1.0 - scene.queue_end, 1e-6)
    for way in range(WAYS):
        order, count = packing.order[way], 0
        for user, person in enumerate(situation.people):
            curve = worths.curves[user]
            packing.extra[way, user] = step = _best_step(curve, price) if way == GENEROUS else 0
            if person.admitted or curve.steps == 0:
                continue
            share = (curve.least + step) / scene.free * (1e-9 if way <= HASTY else 1.0)
            at, key = count, curve.saving[step] / (person.compute / time_left + share)
            while at > 0 and packing.keys[at - 1] < key:
                order[at], packing.keys[at], at = order[at - 1], packing.keys[at - 1], at - 1
            order[at], packing.keys[at], count = user, key, count + 1
        order[count] = NONE


@inline_kernel
def _fits(
    situation: Situation, worths: Worths, packing: Packing, count: int, finish: float
) -> bool:
    for user in packing.packed[:count]:
        person = situation.people[user]
        finish = finish_in_queue(
            finish, worths.curves[user].fastest[packing.given[user]], person.compute
        )
        if finish > person.deadline * (1.0 + 1e-6):
            return False
    return True


@inline_kernel
def _hand_out(worths: Worths, packing: Packing, free: int) -> float:
    total = 0.0
    for _ in range(free):
        best, best_gain = NONE, 0.0
        for user, curve in enumerate(worths.curves):
            step = packing.given[user]
            if step != NONE and step + 1 < curve.steps:
                gain = curve.saving[step + 1] - curve.saving[step]
                best, best_gain = (user, gain) if gain > best_gain else (best, best_gain)
        if best == NONE:
            break
        packing.given[best] += 1
        total += best_gain
    return total


@kernel
def pack(situation: Situation, worths: Worths, packing: Packing, way: int, first: int) -> float:
    """The saving of a packing that begins with `first`'s action, or with NONE from here."""
    people, curves, packed = situation.people, worths.curves, packing.packed
    free, finish, total, count = situation.scene[0].free, situation.scene[0].queue_end, 0.0, 0
    for user in range(len(people)):
        packing.given[user] = 0 if people[user].admitted else NONE
    if first != NONE:
        me, curve = people[first], curves[first]
        step = min(1, curve.steps - 1) if me.admitted else packing.extra[way, first]
        if way == HASTY and (speeds_up(situation, first) or not me.admitted):
            followers = 0
            while packed[followers] != NONE:  # As BY_CYCLES has just packed them.
                followers += 1
            step = max(min(free - curve.least - followers - 1, curve.steps - 1), step)
        if me.admitted:
            finish = me.finish - (curve.fastest[min(1, step)] - curve.fastest[step])
        else:
            finish = finish_in_queue(finish, curve.fastest[step], me.compute)
        packing.given[first], total = step, curve.saving[step]
        free -= max(curve.least + step, 1)
    for user in packing.order[way]:
        if user == NONE or free <= 0:
            break
        step = packing.extra[way, user]
        if user == first or curves[user].least > free or people[user].budget < finish * (1 - 1e-6):
            continue
        at, step = count, min(step, free - curves[user].least)
        while at > 0 and people[packed[at - 1]].deadline > people[user].deadline:
            packed[at], at = packed[at - 1], at - 1
        packed[at], packing.given[user] = user, step
        if _fits(situation, worths, packing, count + 1, finish):
            count, free = count + 1, free - curves[user].least - step
            total += curves[user].saving[step]
        else:
            packing.given[user] = NONE
            for place in range(at, count):
                packed[place] = packed[place + 1]
    packed[count] = NONE
    return total + _hand_out(worths, packing, free)


@kernel
def pack_best(
    situation: Situation, worths: Worths, packing: Packing, first: int, totals: NDArray[Any]
) -> None:
    """Put each way's saving in `totals`, and leave the best packing in `packing`."""
    best = 0
    for way in range(WAYS):
        totals[way] = pack(situation, worths, packing, way, first)
        best = way if totals[way] >= totals[best] else best
    if best == HASTY:
        pack(situation, worths, packing, BY_CYCLES, first)
    if best != WAYS - 1:
        pack(situation, worths, packing, best, first)
