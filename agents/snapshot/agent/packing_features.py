"""The features that format version 2 adds: true savings, and how much an action leaves possible.

Energies are shares of the best saving of any admissible user. Stored agents rely on the order of
the fields.

The factors inside `_log_scale` do not follow from the model. They are scales, chosen to bring the
differences that matter near 1: `_log_scale(k * x)` is about linear up to x = 1 / k, and logarithmic
beyond. Stored agents were trained with them, so changing one needs a new version.
"""

import math

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, Floats, Integers, Records, Singles, record

from .decoding import HOLDER, DecodedState, speeds_up
from .opportunity_cost import OpportunityCosts
from .packing import (
    BY_CYCLES,
    BY_RESOURCES,
    FAST_START,
    LARGE_GROUPS,
    RULES,
    Packing,
    pack_best,
    sort_users,
    subcarrier_price,
)
from .saving_curves import SavingCurves, speedup_cost

PACKING_TOKEN = record(
    **dict.fromkeys(
        (
            "saves",  # what the action itself saves, by an admission or by one more subcarrier
            "saves_fine",  # the same on a log scale, since one more subcarrier saves little
            "next_saving",  # what a further subcarrier would add after that
            "speedup_cost",  # what earlier users would spend to make time for this one
            "group",  # how many subcarriers the user needs
            "long",  # its compute time, as a share of the time that is left
            "subcarrier_price",  # how scarce subcarriers are
            "densest",  # 1 if it saves most per cycle, which makes it greedy's choice
            "planned",  # 1 if the best packing from the current state includes this user
            "planned_first",  # 1 if that packing runs it first
            "planned_extra",  # how many subcarriers that packing gives it beyond its least
            "packing_gap",  # how far its best packing is below the best of any listed user
            "packing_gap_fine",  # the same, magnified for close choices
            "packing_is_best",  # 1 if no listed user has a better packing
            "by_cycles_gap",  # the same gap for each packing rule alone
            "fast_start_gap",
            "by_resources_gap",
            "large_groups_gap",
            "opportunity_cost",  # the least opportunity cost among its subcarriers
            "net_gap",  # its packing gap once every user's opportunity cost is subtracted
        ),
        np.float32,
    )
)
PACKING_LINK = record(
    advantage=np.float32,  # the user's least opportunity cost minus this subcarrier's
    least_cost=np.float32,  # 1 on the subcarrier whose opportunity cost is least
)
# The shortlist takes this many from the front of the best packing: half its default length.
_PLANNED = 5
# Most energies have the scale of 1/300 of the best saving, so that small ones can be told apart.
_ENERGY_SCALE = 300.0


@inline_kernel
def _log_scale(x: float) -> float:
    """A quarter of log(1 + x). The quarter is a chosen scale, with which x = 54 gives about 1."""
    return 0.25 * math.log1p(max(x, 0.0))


@kernel
def plan_packing(
    state: DecodedState, savings: SavingCurves, packing: Packing, totals: Floats
) -> float:
    """Leave the best packing from the current state in `packing`, and return the price used."""
    price = subcarrier_price(state, savings)
    sort_users(state, savings, packing, price)
    pack_best(state, savings, packing, NONE, totals)
    return price


@inline_kernel
def _append_once(chosen: Integers, count: int, user: int) -> int:
    """Append a user to the list, unless it is there or the list is full. Returns the length."""
    for other in chosen[:count]:
        if other == user:
            return count
    if count < len(chosen):
        chosen[count] = user
    return min(count + 1, len(chosen))


@kernel
def shortlist_by_packing(
    state: DecodedState, savings: SavingCurves, packing: Packing, chosen: Integers
) -> int:
    """Fill `chosen` with the users that the network may name, and return their number.

    First come the users at the front of the best packing. Next come the admitted users for whom
    another subcarrier would end the queue earlier or save most. The rest are taken from each rule's
    order in turn.
    """
    users = state.users
    count = 0
    recipient = NONE
    recipient_gain = -1.0
    for user in packing.packed[: min(_PLANNED, len(chosen) // 2)]:
        if user == NONE:
            break
        if users[user].admissible:
            count = _append_once(chosen, count, user)
    for user, entry in enumerate(users):
        curve = savings.curves[user]
        if entry.admitted and curve.saving[min(1, curve.steps - 1)] > recipient_gain:
            recipient = user
            recipient_gain = curve.saving[min(1, curve.steps - 1)]
        if speeds_up(state, user) and packing.order[BY_CYCLES, 0] != NONE:
            count = _append_once(chosen, count, user)
    if recipient != NONE:
        count = _append_once(chosen, count, recipient)
    for rank in range(len(users)):
        for user in packing.order[:, rank]:
            if user == NONE or count == len(chosen):
                return count
            if users[user].admissible:
                count = _append_once(chosen, count, user)
    return count


@kernel
def describe_plan(
    state: DecodedState,
    savings: SavingCurves,
    packing: Packing,
    price: float,
    listed: Integers,
    out: Records,
) -> None:
    """Describe each listed user's own savings, and its role in the packing of `plan_packing`."""
    summary = state.summary[0]
    densest = NONE
    for user in packing.order[BY_CYCLES]:
        if user == NONE or state.users[user].admissible:
            densest = user
            break
    for at, user in enumerate(listed):
        own = state.users[user]
        curve = savings.curves[user]
        token = out[at]
        step = min(1 if own.admitted else 0, curve.steps - 1)
        saves = curve.saving[step] / summary.best_value
        more = curve.saving[min(step + 1, curve.steps - 1)] / summary.best_value - saves
        token.saves = min(saves, 2.0)  # The cap only keeps an outlier within range.
        token.saves_fine = _log_scale(_ENERGY_SCALE * saves)
        token.next_saving = _log_scale(_ENERGY_SCALE * more)
        # This count and `planned_extra` are small, so their factors spread them over about [0, 1].
        token.group = _log_scale(4.0 * curve.least)
        token.long = min(own.compute / max(1.0 - summary.queue_end, 1e-6), 1.0)
        token.subcarrier_price = _log_scale(_ENERGY_SCALE * price / summary.best_value)
        token.densest = user == densest
        token.planned_first = user == packing.packed[0]
        # An admitted user is at step 0 already, and counts only if the packing gives it more.
        token.planned = packing.given[user] >= (1 if own.admitted else 0)
        token.planned_extra = _log_scale(8.0 * packing.given[user])


@kernel
def describe_packing_gaps(
    state: DecodedState,
    savings: SavingCurves,
    listed: Integers,
    out: Records,
    totals: Floats,
    least_costs: Floats,
    scores: Floats,
) -> None:
    """Compare the listed users by their `pack_best` totals (T, RULES) and least costs (T,).

    `scores` is scratch for the totals net of each user's speedup cost, in units of the best saving.
    """
    unit = state.summary[0].best_value
    best = -math.inf
    best_net = -math.inf
    for at, user in enumerate(listed):
        speedup = 0.0 if state.users[user].admitted else speedup_cost(state, savings, user)
        out[at].speedup_cost = _log_scale(_ENERGY_SCALE * speedup / unit)
        for rule in range(RULES):
            scores[at, rule] = (totals[at, rule] - speedup) / unit
            best = max(best, scores[at, rule])
            best_net = max(best_net, scores[at, rule] - least_costs[at] / unit)
    for at in range(len(listed)):
        token = out[at]
        own = scores[at]
        gap = best - max(own[0], own[1], own[2], own[3])
        # Gaps between packings have the scale of 1/30 of the best saving, and the fine one 1/1000.
        # `packing_gap` is doubled, which only gives it more weight among the inputs.
        token.packing_gap = _log_scale(30.0 * gap) * 2.0
        token.packing_is_best = gap < 1e-6
        token.packing_gap_fine = _log_scale(1000.0 * gap)
        token.opportunity_cost = _log_scale(_ENERGY_SCALE * least_costs[at] / unit)
        own_net = best - gap - least_costs[at] / unit
        token.net_gap = _log_scale(_ENERGY_SCALE * (best_net - own_net))
        token.by_cycles_gap = _log_scale(30.0 * (best - own[BY_CYCLES]))
        token.fast_start_gap = _log_scale(30.0 * (best - own[FAST_START]))
        token.by_resources_gap = _log_scale(30.0 * (best - own[BY_RESOURCES]))
        token.large_groups_gap = _log_scale(30.0 * (best - own[LARGE_GROUPS]))


@kernel
def describe_opportunity_costs(
    state: DecodedState, costs: OpportunityCosts, least: int, links: Singles, out: Records
) -> None:
    """Fill in a PACKING_LINK for each free subcarrier. `least` is the one of least cost."""
    for subcarrier, cost in enumerate(costs.total):
        if links[subcarrier, HOLDER] == 0.0:
            # Subcarriers differ little, so the scale is 1/3000 of the best saving. The cap is
            # needed because one that was not ranked has an infinite cost.
            gap = min((cost - costs.total[least]) / state.summary[0].best_value, 10.0)
            out[subcarrier].advantage = -_log_scale(3000.0 * gap)
            out[subcarrier].least_cost = subcarrier == least
