"""The features that version 2 of the agent adds: true savings, and what an action leaves possible.

Energies are shares of the best saving that any admissible user offers.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, record

from .contest import Contest
from .packing import (
    BY_BOTH,
    BY_CYCLES,
    GENEROUS,
    HASTY,
    WAYS,
    Packing,
    pack_best,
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
            "conflict",  # the least that it and the others lose by which subcarrier it names
            "net_gap",  # its outlook gap, with that counted for every listed user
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
def plan(situation: Situation, worths: Worths, packing: Packing, totals: NDArray[Any]) -> float:
    """Leave the best packing from here in `packing`. Returns the subcarrier's price."""
    price = subcarrier_price(situation, worths)
    sort_users(situation, worths, packing, price)
    pack_best(situation, worths, packing, NONE, totals)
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
    listed: NDArray[Any],
    out: NDArray[Any],
    totals: NDArray[Any],
    conflicts: NDArray[Any],
) -> None:
    """From each listed user's `pack_best` totals (T, WAYS), and its least loss (T,)."""
    unit, best, best_net = situation.scene[0].best_value, -math.inf, -math.inf
    for at, user in enumerate(listed):
        hurry = 0.0 if situation.people[user].admitted else hurry_cost(situation, worths, user)
        out[at].hurry = _logarithmic(300.0 * hurry / unit)
        for way in range(WAYS):
            totals[at, way] = (totals[at, way] - hurry) / unit
            best = max(best, totals[at, way])
            best_net = max(best_net, totals[at, way] - conflicts[at] / unit)
    for at in range(len(listed)):
        token, own = out[at], totals[at]
        gap = best - max(own[0], own[1], own[2], own[3])
        token.outlook_gap, token.outlook_best = _logarithmic(30.0 * gap) * 2.0, gap < 1e-6
        token.outlook_gap_fine = _logarithmic(1000.0 * gap)
        token.conflict = _logarithmic(300.0 * conflicts[at] / unit)
        token.net_gap = _logarithmic(300.0 * (best_net - (best - gap - conflicts[at] / unit)))
        token.by_cycles_gap = _logarithmic(30.0 * (best - own[BY_CYCLES]))
        token.hasty_gap = _logarithmic(30.0 * (best - own[HASTY]))
        token.by_both_gap = _logarithmic(30.0 * (best - own[BY_BOTH]))
        token.generous_gap = _logarithmic(30.0 * (best - own[GENEROUS]))


@kernel
def describe_losses(
    situation: Situation, contest: Contest, least: int, links: NDArray[Any], out: NDArray[Any]
) -> None:
    """Fill in a LINK_PROSPECT for each free subcarrier, from what `weigh_losses` has left."""
    for subcarrier, loss in enumerate(contest.losses):
        if links[subcarrier, 1] == 0.0:
            gap = min((loss - contest.losses[least]) / situation.scene[0].best_value, 10.0)
            out[subcarrier].loss = -_logarithmic(3000.0 * gap)
            out[subcarrier].least_loss = subcarrier == least
