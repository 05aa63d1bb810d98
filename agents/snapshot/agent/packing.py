"""A greedy knapsack heuristic that estimates how much could still be saved.

Waiting jobs are taken in decreasing order of

    saving / (share of the remaining CPU time + share of the free subcarriers)

and a job is kept if all kept jobs still meet their deadlines in earliest-deadline-first order.
Leftover subcarriers then go to the users who gain most from them. The result is called a packing.
It only counts subcarriers, without choosing them, and it plays no action in the env.

With `fixed_power` an upload gets faster only with more subcarriers, and deadline order often leaves
the CPU waiting. So each job is inserted where the fewest further subcarriers make all uploads end
in time, and it is kept if it is worth those subcarriers.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, Floats, Integers
from mecgym.physics.job import finish_in_queue, latest_start

from .decoding import DecodedState, queue_end_with, speeds_up
from .saving_curves import STEPS, CurveRecord, SavingCurves

# The rules by which a packing is made:
BY_CYCLES = 0  # orders by saving per share of CPU time alone
FAST_START = 1  # does the same, and spends the subcarriers that are left over on the first upload
BY_RESOURCES = 2  # orders by saving per share of both resources
LARGE_GROUPS = 3  # does the same, and gives each user its most profitable number of subcarriers
RULES = 4
# With `fixed_power`, each rule charges this multiple of the subcarrier price for a faster upload.
# The multiples are chosen to make the packings differ: the first buys none, and the second any.
_CHARGES = (math.inf, 0.0, 0.5, 1.0)
_TOO_MANY = 1 << 20  # It stands for the subcarriers of an upload that can never be in time.
_ROUNDING = 1.0 + 2e-5  # The curves' own budgets allow half of this for float32 observations.


class Packing(NamedTuple):
    """Each rule's order of the users, and the most recent packing."""

    order: Integers  # (RULES, M) waiting users, best first, ended by NONE
    extra: Integers  # (RULES, M) subcarriers that each user takes beyond its least
    keys: Floats  # (M,) scratch for sorting
    packed: Integers  # (M + 1,) the users that fit, by deadline, ended by NONE
    given: Integers  # (M,) each user's step on its curve, or NONE if it is left out
    # These serve only with `fixed_power`:
    charges: Floats  # (RULES,) what each rule charges for a subcarrier that speeds an upload up
    starts: Floats  # (M + 1,) the latest start of each packed job, ended by infinity
    ends: Floats  # (STEPS,) when the jobs ahead of the packed ones end, at each step of their head


def new_packing(num_users: int) -> Packing:
    """Allocate a packing for this many users."""
    order, extra = np.zeros((2, RULES, num_users + 1), np.int64)
    packed, given = np.zeros((2, num_users + 1), np.int64)
    keys, starts = np.zeros((2, num_users + 1))
    return Packing(order, extra, keys, packed, given, np.zeros(RULES), starts, np.zeros(STEPS))


@inline_kernel
def _best_step(curve: CurveRecord, price: float) -> int:
    """The step of a saving curve that is most profitable at this price for a subcarrier."""
    best = 0
    for step in range(1, curve.steps):
        if curve.saving[step] - price * step > curve.saving[best] - price * best:
            best = step
    return best


@kernel
def subcarrier_price(state: DecodedState, savings: SavingCurves) -> float:
    """Bisect for the price at which the demand equals the free subcarriers, ignoring the CPU.

    The range is a chosen four decades below the best job's value. Eight halvings of its logarithm
    find the price to within 4%.
    """
    high = state.summary[0].best_value
    low = 1e-4 * high
    for _ in range(8):
        price = math.sqrt(low * high)
        wanted = 0
        for curve in savings.curves:
            step = _best_step(curve, price)
            if curve.steps > 0 and curve.saving[step] > price * (curve.least + step):
                wanted += curve.least + step
        if wanted > state.summary[0].free:
            low = price
        else:
            high = price
    return low


@kernel
def sort_users(state: DecodedState, savings: SavingCurves, packing: Packing, price: float) -> None:
    """Fill in each rule's order of the waiting users."""
    summary = state.summary[0]
    time_left = max(1.0 - summary.queue_end, 1e-6)
    for rule in range(RULES):
        packing.charges[rule] = _CHARGES[rule] * price
        order = packing.order[rule]
        count = 0
        for user, entry in enumerate(state.users):
            curve = savings.curves[user]
            step = _best_step(curve, price) if rule == LARGE_GROUPS else 0
            packing.extra[rule, user] = step
            if entry.admitted or curve.steps == 0:
                continue
            # Under the rules that order by CPU time, the subcarriers only break ties.
            share = (curve.least + step) / summary.free * (1e-9 if rule <= FAST_START else 1.0)
            at = count
            key = curve.saving[step] / (entry.compute / time_left + share)
            while at > 0 and packing.keys[at - 1] < key:
                order[at] = order[at - 1]
                packing.keys[at] = packing.keys[at - 1]
                at -= 1
            order[at] = user
            packing.keys[at] = key
            count += 1
        order[count] = NONE


@inline_kernel
def _fits(
    state: DecodedState, savings: SavingCurves, packing: Packing, count: int, finish: float
) -> bool:
    """Whether the first `count` packed jobs meet their deadlines on a CPU busy until `finish`."""
    for user in packing.packed[:count]:
        entry = state.users[user]
        finish = finish_in_queue(
            finish, savings.curves[user].fastest[packing.given[user]], entry.compute
        )
        if finish > entry.deadline * (1.0 + 1e-6):  # This allows for float32 rounding.
            return False
    return True


@inline_kernel
def _assign_leftovers(savings: SavingCurves, packing: Packing, free: int) -> float:
    """Give `free` subcarriers, one by one, to whoever gains most. Returns the added saving."""
    total = 0.0
    for _ in range(free):
        best, best_gain = NONE, 0.0
        for user, curve in enumerate(savings.curves):
            step = packing.given[user]
            if step != NONE and step + 1 < curve.steps:
                gain = curve.saving[step + 1] - curve.saving[step]
                if gain > best_gain:
                    best, best_gain = user, gain
        if best == NONE:
            break
        packing.given[best] += 1
        total += best_gain
    return total


@inline_kernel
def _steps_until(times: Floats, steps: int, step: int, latest: float) -> int:
    """How many steps it takes from `step` until one of the first `steps` times is early enough."""
    for later in range(step, steps):
        if times[later] <= latest * _ROUNDING:
            return later - step
    return _TOO_MANY


@inline_kernel
def _make_room(
    state: DecodedState,
    savings: SavingCurves,
    packing: Packing,
    head: int,
    at: int,
    start: float,
    keep: bool,
) -> int:
    """The further subcarriers with which the jobs ahead of place `at` would end by `start`.

    `head` is the user whose upload decides `ends`, or NONE. With `keep`, they get the subcarriers.
    """
    needed = 0
    for place in range(at - 1, -1, -1):
        user = packing.packed[place]
        curve = savings.curves[user]
        start = latest_start(start, state.users[user].deadline, state.users[user].compute)
        if start >= packing.starts[place]:
            return needed
        more = _steps_until(curve.fastest, curve.steps, packing.given[user], start)
        needed += more
        if keep:
            packing.starts[place] = start
            packing.given[user] += more
    if head == NONE:
        return needed
    more = _steps_until(packing.ends, savings.curves[head].steps, packing.given[head], start)
    if keep:
        packing.given[head] += more
    return needed + more


@inline_kernel
def _cheapest_place(
    state: DecodedState, savings: SavingCurves, packing: Packing, head: int, user: int, step: int
) -> tuple[int, int]:
    """The place in the packing at which this user needs the fewest further subcarriers, and those.

    Of equal places it takes the latest. It looks no further than the first job that could start
    after the user's deadline, since going behind that one gains no time.
    """
    entry = state.users[user]
    curve = savings.curves[user]
    cpu_free = packing.ends[0 if head == NONE else savings.curves[head].steps - 1]
    last = 0
    while packing.starts[last] < entry.deadline:
        cpu_free += state.users[packing.packed[last]].compute
        last += 1
    best, fewest = NONE, _TOO_MANY
    for at in range(last, -1, -1):
        start = latest_start(packing.starts[at], entry.deadline, entry.compute)
        if cpu_free <= start * _ROUNDING:
            needed = _steps_until(curve.fastest, curve.steps, step, start)
            if needed >= fewest:  # At an earlier place its own upload would need no fewer.
                break
            needed += _make_room(state, savings, packing, head, at, start, False)
            if needed < fewest:
                best, fewest = at, needed
        if at > 0:
            cpu_free -= state.users[packing.packed[at - 1]].compute
    return best, fewest


@inline_kernel
def _begin_with(
    state: DecodedState, savings: SavingCurves, packing: Packing, rule: int, first: int
) -> int:
    """Fill in `ends` and `given` for the action of `first`. Returns the head, who decides `ends`.

    If `first` is NONE, the head is the admitted user whose upload the CPU waits for, if any.
    """
    for user, entry in enumerate(state.users):
        packing.given[user] = 0 if entry.admitted else NONE
    packing.ends[0], head = queue_end_with(state, NONE, 0.0)
    if first != NONE:
        head = first
        wanted = 1 if state.users[first].admitted else packing.extra[rule, first]
        packing.given[first] = min(wanted, savings.curves[first].steps - 1)
    if head == NONE:
        return head
    own = state.users[head]
    for step in range(savings.curves[head].steps):
        upload = savings.curves[head].fastest[step]
        if own.admitted:
            packing.ends[step], _ = queue_end_with(state, head, upload)
        else:
            packing.ends[step] = finish_in_queue(state.summary[0].queue_end, upload, own.compute)
    return head


@kernel
def _pack_with_fixed_power(
    state: DecodedState, savings: SavingCurves, packing: Packing, rule: int, first: int
) -> float:
    """What `pack` does under the paper's power rule."""
    curves = savings.curves
    head = _begin_with(state, savings, packing, rule, first)
    free = state.summary[0].free
    if first != NONE:
        free -= max(curves[first].least + packing.given[first], 1)
    count = 0
    packing.starts[0] = math.inf
    for user in packing.order[rule]:
        if user == NONE or free <= 0:
            break
        curve = curves[user]
        if user == first or curve.least > free:
            continue
        step = min(packing.extra[rule, user], free - curve.least)
        at, needed = _cheapest_place(state, savings, packing, head, user, step)
        too_dear = needed > 0 and needed * packing.charges[rule] > curve.saving[step]
        if too_dear or curve.least + step + needed > free:
            continue
        entry = state.users[user]
        start = latest_start(packing.starts[at], entry.deadline, entry.compute)
        _make_room(state, savings, packing, head, at, start, True)
        for place in range(count, at - 1, -1):
            packing.packed[place + 1] = packing.packed[place]
            packing.starts[place + 1] = packing.starts[place]
        packing.packed[at] = user
        packing.starts[at] = start
        packing.given[user] = step + _steps_until(curve.fastest, curve.steps, step, start)
        free -= curve.least + step + needed
        count += 1
    packing.packed[count] = NONE
    total = 0.0
    for user, curve in enumerate(curves):
        if packing.given[user] != NONE:
            total += curve.saving[packing.given[user]]
    return total + _assign_leftovers(savings, packing, free)


@kernel
def pack(
    state: DecodedState, savings: SavingCurves, packing: Packing, rule: int, first: int
) -> float:
    """Pack by one rule, starting with the action of user `first`, and return the saving.

    If `first` is NONE, the packing starts from the current state. FAST_START reads the previous
    packing, so it must directly follow BY_CYCLES.
    """
    if state.summary[0].fixed_power:
        return _pack_with_fixed_power(state, savings, packing, rule, first)
    users = state.users
    curves = savings.curves
    packed = packing.packed
    free = state.summary[0].free
    finish = state.summary[0].queue_end
    total = 0.0
    count = 0
    for user in range(len(users)):
        packing.given[user] = 0 if users[user].admitted else NONE
    if first != NONE:
        own = users[first]
        curve = curves[first]
        step = min(1, curve.steps - 1) if own.admitted else packing.extra[rule, first]
        if rule == FAST_START and (speeds_up(state, first) or not own.admitted):
            followers = 0
            while packed[followers] != NONE:  # Count the users that BY_CYCLES has just packed.
                followers += 1
            step = max(min(free - curve.least - followers - 1, curve.steps - 1), step)
        if own.admitted:
            finish = own.finish - (curve.fastest[min(1, step)] - curve.fastest[step])
        else:
            finish = finish_in_queue(finish, curve.fastest[step], own.compute)
        packing.given[first] = step
        total = curve.saving[step]
        free -= max(curve.least + step, 1)
    for user in packing.order[rule]:
        if user == NONE or free <= 0:
            break
        step = packing.extra[rule, user]
        if user == first or curves[user].least > free or users[user].budget < finish * (1 - 1e-6):
            continue
        at = count
        step = min(step, free - curves[user].least)
        while at > 0 and users[packed[at - 1]].deadline > users[user].deadline:
            packed[at] = packed[at - 1]
            at -= 1
        packed[at] = user
        packing.given[user] = step
        if _fits(state, savings, packing, count + 1, finish):
            count += 1
            free -= curves[user].least + step
            total += curves[user].saving[step]
        else:
            packing.given[user] = NONE
            for place in range(at, count):
                packed[place] = packed[place + 1]
    packed[count] = NONE
    return total + _assign_leftovers(savings, packing, free)


@kernel
def pack_best(
    state: DecodedState, savings: SavingCurves, packing: Packing, first: int, totals: Floats
) -> None:
    """Write each rule's saving to `totals`, and leave the best packing in `packing`."""
    best = 0
    for rule in range(RULES):
        totals[rule] = pack(state, savings, packing, rule, first)
        best = rule if totals[rule] >= totals[best] else best
    if best == FAST_START:
        pack(state, savings, packing, BY_CYCLES, first)
    if best != RULES - 1:
        pack(state, savings, packing, best, first)
