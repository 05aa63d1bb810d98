"""The features that version 2 of the agent adds: true savings, and what an action leaves possible.

Energies are shares of the best saving that any admissible user offers.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, record

from .packing import (
    BY_BOTH,
    BY_CYCLES,
    GENEROUS,
    HASTY,
    WAYS,
    Packing,
    pack,
    sort_users,
    subcarrier_price,
)
from .situation import Situation, speeds_up
from .worth import Worths, hurry_cost

PROSPECT = record(
    **dict.fromkeys(
        (
            "saves",  # what the action itself saves: on the least group, or by the gift
            "saves_fine",  # the same on a scale of logarithms, since gifts save little
            "next_gift",  # what one more subcarrier would add after that
            "hurry",  # what earlier users would pay to make room
            "group",  # subcarriers that it takes
            "long",  # its compute time, as a share of the time that is left
            "subcarrier_price",  # how scarce subcarriers are
            "densest",  # 1 if it saves most per cycle: greedy's choice
            "planned",  # 1 if the best packing from here has this user
            "planned_first",  # 1 if it has it first
            "planned_extra",  # subcarriers that this packing gives it beyond its least
            "outlook_gap",  # its best packing, below the best of all listed users
            "outlook_gap_fine",  # the same, magnified for close choices
            "outlook_best",  # 1 if nobody's is better
            "by_cycles_gap",  # the same gap for each way of packing alone
            "hasty_gap",
            "by_both_gap",
            "generous_gap",
        ),
        np.float32,
    )
)
LINK_PROSPECT = record(
    # Its own upload's extra energy on this subcarrier, and what taking it adds to the others':
    loss=np.float32,
    least_loss=np.float32,  # 1 where that sum is least
)
_PLANNED = 5  # The shortlist takes this many from the front of the best packing.


@inline_kernel
def _logarithmic(x: float) -> float:
    return 0.25 * math.log1p(max(x, 0.0))


@kernel
def plan(situation: Situation, worths: Worths, packing: Packing) -> float:
    """Leave the best packing from here in `packing`. Returns the subcarrier's price."""
    price = subcarrier_price(situation, worths)
    sort_users(situation, worths, packing, price)
    best, best_total = 0, -1.0
    for way in range(WAYS):
        total = pack(situation, worths, packing, way, NONE)
        best, best_total = (way, total) if total > best_total else (best, best_total)
    pack(situation, worths, packing, best, NONE)
    return price


@inline_kernel
def _enlist(chosen: NDArray[Any], count: int, user: int) -> int:
    for other in chosen[:count]:
        if other == user:
            return count
    if count < len(chosen):
        chosen[count] = user
    return min(count + 1, len(chosen))


@kernel
def shortlist_by_worth(
    situation: Situation, worths: Worths, packing: Packing, chosen: NDArray[Any]
) -> int:
    """Fill `chosen` with the users that the network may name, and return their number.

    These are the front of the best packing, the admitted users who would gain most from a gift or
    bring the queue's end forward, and then the most rewarding by each order in turn.
    """
    people, count, taker, taker_gain = situation.people, 0, NONE, -1.0
    for user in packing.packed[: min(_PLANNED, len(chosen) // 2)]:
        if user == NONE:
            break
        count = _enlist(chosen, count, user) if people[user].admissible else count
    for user, person in enumerate(people):
        curve = worths.curves[user]
        if person.admitted and curve.saving[min(1, curve.steps - 1)] > taker_gain:
            taker, taker_gain = user, curve.saving[min(1, curve.steps - 1)]
        if speeds_up(situation, user) and packing.order[0, 0] != NONE:
            count = _enlist(chosen, count, user)
    count = count if taker == NONE else _enlist(chosen, count, taker)
    for rank in range(len(people)):
        for user in packing.order[:, rank]:
            if user == NONE or count == len(chosen):
                return count
            count = _enlist(chosen, count, user) if people[user].admissible else count
    return count


@kernel
def describe_plan(
    situation: Situation,
    worths: Worths,
    packing: Packing,
    price: float,
    listed: NDArray[Any],
    out: NDArray[Any],
) -> None:
    """Each listed user's own savings, and its part in the packing that `plan` has left."""
    scene, densest = situation.scene[0], NONE
    for user in packing.order[BY_CYCLES]:
        if user == NONE or situation.people[user].admissible:
            densest = user
            break
    for at, user in enumerate(listed):
        me, curve, token = situation.people[user], worths.curves[user], out[at]
        step = min(int(me.admitted), curve.steps - 1)
        saves = curve.saving[step] / scene.best_value
        more = curve.saving[min(step + 1, curve.steps - 1)] / scene.best_value - saves
        token.saves, token.saves_fine = min(saves, 2.0), _logarithmic(300.0 * saves)
        token.next_gift, token.group = _logarithmic(300.0 * more), _logarithmic(4.0 * curve.least)
        token.long = min(me.compute / max(1.0 - scene.queue_end, 1e-6), 1.0)
        token.subcarrier_price = _logarithmic(300.0 * price / scene.best_value)
        token.densest, token.planned_first = user == densest, user == packing.packed[0]
        token.planned = packing.given[user] >= me.admitted
        token.planned_extra = _logarithmic(8.0 * packing.given[user])


@kernel
def describe_outlooks(
    situation: Situation,
    worths: Worths,
    packing: Packing,
    listed: NDArray[Any],
    out: NDArray[Any],
    totals: NDArray[Any],
) -> None:
    """Pack behind each listed user's action. `totals` is room for (users, WAYS) numbers."""
    unit, best = situation.scene[0].best_value, -math.inf
    for at, user in enumerate(listed):
        hurry = 0.0 if situation.people[user].admitted else hurry_cost(situation, worths, user)
        out[at].hurry = _logarithmic(300.0 * hurry / unit)
        for way in range(WAYS):
            totals[at, way] = (pack(situation, worths, packing, way, user) - hurry) / unit
            best = max(best, totals[at, way])
    for at in range(len(listed)):
        token, own = out[at], totals[at]
        gap = best - max(own[0], own[1], own[2], own[3])
        token.outlook_gap, token.outlook_best = _logarithmic(30.0 * gap) * 2.0, gap < 1e-6
        token.outlook_gap_fine = _logarithmic(1000.0 * gap)
        token.by_cycles_gap = _logarithmic(30.0 * (best - own[BY_CYCLES]))
        token.hasty_gap = _logarithmic(30.0 * (best - own[HASTY]))
        token.by_both_gap = _logarithmic(30.0 * (best - own[BY_BOTH]))
        token.generous_gap = _logarithmic(30.0 * (best - own[GENEROUS]))


@inline_kernel
def _extra_energy(curve: Any, best: float, strength: float) -> float:
    """Roughly: an upload's energy goes as one over its rate, which its group shares."""
    return (
        curve.energy
        * min(best / max(strength, 1e-9) - 1.0, 10.0)
        / max(curve.least + curve.held, 1)
    )


@kernel
def weigh_demand(
    situation: Situation, worths: Worths, packing: Packing, pairs: NDArray[Any], out: NDArray[Any]
) -> None:
    """(M,) what each user of the packing would lose with its second subcarrier for its first."""
    for user, person in enumerate(situation.people):
        out[user], second = 0.0, 0.0
        if packing.given[user] >= person.admitted:
            for subcarrier in range(pairs.shape[1]):
                if pairs[user, subcarrier, 1] == 0.0 and subcarrier != person.best_subcarrier:
                    second = max(second, pairs[user, subcarrier, 0])
            best = pairs[user, person.best_subcarrier, 0]
            out[user] = _extra_energy(worths.curves[user], best, second) if second > 0.0 else 0.0


@kernel
def describe_losses(
    situation: Situation,
    worths: Worths,
    pairs: NDArray[Any],
    regrets: NDArray[Any],
    user: int,
    out: NDArray[Any],
) -> None:
    """For each free subcarrier, what this user's taking it would cost it and the others."""
    me, losses, least = situation.people[user], worths.free, NONE
    best = pairs[user, me.best_subcarrier, 0]
    for subcarrier in range(len(losses)):
        losses[subcarrier] = _extra_energy(worths.curves[user], best, pairs[user, subcarrier, 0])
    for other, person in enumerate(situation.people):
        losses[person.best_subcarrier] += regrets[other] * (other != user) * (not me.admitted)
    for subcarrier, loss in enumerate(losses):
        if pairs[user, subcarrier, 1] == 0.0 and (least == NONE or loss < losses[least]):
            least = subcarrier
    for subcarrier, loss in enumerate(losses):
        if pairs[user, subcarrier, 1] == 0.0:
            gap = (loss - losses[least]) / situation.scene[0].best_value
            out[subcarrier].loss = -_logarithmic(3000.0 * gap)
            out[subcarrier].least_loss = subcarrier == least
