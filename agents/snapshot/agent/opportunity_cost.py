"""The opportunity cost of each subcarrier that a user's action could name.

A packing only counts subcarriers. This module estimates the cost of taking a particular one:

    cost(subcarrier) = extra energy of the user's own upload
                     + extra energy of the packed users who wanted that subcarrier
                     + value of the CPU time lost to a slower upload
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import kernel
from mecgym.core.records import NONE, Floats, Integers, Singles
from mecgym.physics.job import latest_start
from mecgym.physics.link import cheapest_upload, energy_within, insert_gain

from .decoding import HOLDER, STRENGTH, DecodedState, rate_of, upload_on
from .packing import Packing
from .saving_curves import MOST_CONSIDERED, SavingCurves, gain_of

# The value of a slot of CPU time, as a share of the best job's value. It is a rough, chosen weight.
_SLOT_VALUE = 0.1
_ROUNDING = 1.0 + 1e-5  # Budgets are relaxed by this factor, since observations are float32.


class OpportunityCosts(NamedTuple):
    """The costs for one user's action, and each user's ranking of the free subcarriers."""

    ranked: Integers  # (M, N) each user's free subcarriers, strongest first
    gains: Floats  # (M, N) their gains
    counts: Integers  # (M,) the length of each ranking, or NONE until it is computed
    to_others: Floats  # (N,) the others' extra energy if the acting user takes a subcarrier
    total: Floats  # (N,) the whole opportunity cost of naming it


class UploadBudget(NamedTuple):
    """How long a user's upload may take, given its place in the packing."""

    user: int
    time: float  # the longest upload with which all users packed behind it are in time
    penalty: float  # the least saving among those users, which a slower upload would lose


def new_opportunity_costs(num_users: int, num_subcarriers: int) -> OpportunityCosts:
    """Allocate the costs for observations of this size."""
    size = num_users, num_subcarriers
    to_others, total = np.zeros((2, num_subcarriers))
    return OpportunityCosts(
        np.zeros(size, np.int64), np.zeros(size), np.zeros(num_users, np.int64), to_others, total
    )


@kernel
def clear_rankings(costs: OpportunityCosts) -> None:
    """Discard the cached rankings. Without the cache, features take up to 1.3 times as long."""
    for user in range(len(costs.counts)):
        costs.counts[user] = NONE


@kernel
def _rank(savings: SavingCurves, links: Singles, user: int, costs: OpportunityCosts) -> int:
    """Fill in the user's `ranked` and `gains` unless they are cached, and return their length."""
    if costs.counts[user] != NONE:
        return costs.counts[user]
    ranked = costs.ranked[user]
    count = 0
    for subcarrier in range(len(links)):
        if links[subcarrier, HOLDER] == 0.0:
            at = count
            while at > 0 and links[ranked[at - 1], STRENGTH] < links[subcarrier, STRENGTH]:
                ranked[at] = ranked[at - 1]
                at -= 1
            ranked[at] = subcarrier
            count = min(count + 1, MOST_CONSIDERED)
    for at in range(count):
        costs.gains[user, at] = gain_of(links[ranked[at], STRENGTH], savings.jobs[user])
    costs.counts[user] = count
    return count


@kernel
def _upload_budget(
    state: DecodedState, savings: SavingCurves, packing: Packing, user: int
) -> UploadBudget:
    """Work backwards through the users that are packed behind this one."""
    own = state.users[user]
    count = 0
    start = math.inf
    penalty = math.inf
    while not own.admitted and packing.packed[count] != NONE:
        count += 1
    for at in range(count - 1, -1, -1):
        other = packing.packed[at]
        if other == user:
            break
        entry = state.users[other]
        start = latest_start(start, entry.deadline, entry.compute)
        penalty = min(penalty, savings.curves[other].saving[packing.given[other]])
    return UploadBudget(user, min(start - own.compute, own.budget), penalty)


@kernel
def _energy(
    state: DecodedState,
    savings: SavingCurves,
    budget: UploadBudget,
    gains: Floats,
    without: int,
    other: float,
) -> float:
    """The user's energy on its own subcarriers and `gains`, with `other` at index `without`."""
    job = savings.jobs[budget.user]
    size = savings.curves[budget.user].held
    for at in range(size):
        savings.group[at] = savings.held[budget.user, at]
    for at, gain in enumerate(gains):
        size = insert_gain(savings.group, size, other if at == without else gain)
    own_budget = state.users[budget.user].budget
    if state.summary[0].fixed_power:  # It cannot spend energy to leave time for the others.
        upload = cheapest_upload(job, savings.group, size, own_budget)
        if upload.time_s > own_budget * _ROUNDING:
            return job.local_j
        too_slow = upload.time_s > budget.time * _ROUNDING
        return min(upload.energy_j + (budget.penalty if too_slow else 0.0), job.local_j)
    energy = energy_within(job, savings.group, size, budget.time * _ROUNDING)
    if energy > budget.penalty and budget.time < own_budget:
        relaxed = energy_within(job, savings.group, size, own_budget * _ROUNDING)
        energy = min(energy, relaxed + budget.penalty)
    return min(energy, job.local_j)


@kernel
def _add_cost_to_user(
    state: DecodedState,
    savings: SavingCurves,
    packing: Packing,
    links: Singles,
    user: int,
    price: float,
    costs: OpportunityCosts,
) -> None:
    """Add to `to_others` what this packed user loses with each subcarrier of its group.

    It replaces the lost subcarrier with its next strongest, or with the next two at an extra
    `price`.
    """
    count = _rank(savings, links, user, costs)
    gains = costs.gains[user]
    size = min(savings.curves[user].least + packing.given[user], count)
    budget = _upload_budget(state, savings, packing, user)
    spare = gains[size] if size < count else 0.0
    usual = _energy(state, savings, budget, gains[:size], NONE, 0.0)
    for at, subcarrier in enumerate(costs.ranked[user, :size]):
        energy = _energy(state, savings, budget, gains[:size], at, spare)
        if energy > usual + price and size + 1 < count:
            wider = _energy(state, savings, budget, gains[: size + 1], at, gains[size + 1])
            energy = min(energy, max(wider, usual) + price)
        costs.to_others[subcarrier] += energy - usual


@kernel
def _delay_cost(state: DecodedState, user: int, strength: float) -> float:
    """The value of the CPU time that this subcarrier wastes, compared with the user's strongest.

    The packing is too coarse to show this cost, but a later job may need the time.
    """
    own = state.users[user]
    summary = state.summary[0]
    rate = rate_of(strength)
    if own.admitted:  # As a rule of thumb, a subcarrier that is a third weaker gives no speedup.
        delay = (summary.queue_end - own.finish) * min(3.0 * (1.0 - rate / own.best_rate), 1.0)
    else:
        best_start = max(upload_on(state, user, own.best_rate), summary.queue_end)
        delay = max(upload_on(state, user, rate), summary.queue_end) - best_start
    return _SLOT_VALUE * summary.best_value * min(delay / summary.slot, 1.0)


@kernel
def compute_opportunity_costs(
    state: DecodedState,
    savings: SavingCurves,
    packing: Packing,
    pairs: Singles,
    first: int,
    price: float,
    costs: OpportunityCosts,
) -> int:
    """Fill in `costs.total` for a packing that begins with the action of user `first`.

    Returns the subcarrier of the least cost. Ties go to the strongest.
    """
    for subcarrier in range(len(costs.total)):
        costs.to_others[subcarrier] = 0.0
        costs.total[subcarrier] = math.inf
    for user, given in enumerate(packing.given[: len(pairs)]):
        if user != first and given != NONE and savings.curves[user].least + given > 0:
            _add_cost_to_user(state, savings, packing, pairs[user], user, price, costs)

    count = _rank(savings, pairs[first], first, costs)
    curve = savings.curves[first]
    ranked = costs.ranked[first, :count]
    gains = costs.gains[first]
    size = min(max(curve.least + packing.given[first], 1), count)
    budget = _upload_budget(state, savings, packing, first)
    own_budget = state.users[first].budget
    usual = _energy(state, savings, budget, gains[:size], NONE, 0.0)
    shared = 0.0
    if budget.time < own_budget:  # It spends extra energy to leave time for the others.
        alone = UploadBudget(first, own_budget, math.inf)
        shared = usual - _energy(state, savings, alone, gains[:size], NONE, 0.0)
    least = ranked[0]
    forced = min(max(curve.least - 1, 0), count - 1)
    for subcarrier in ranked[:forced]:  # The env adds these to whichever is named.
        shared += costs.to_others[subcarrier]
    for at, subcarrier in enumerate(ranked):
        cost = shared + costs.to_others[ranked[max(at, forced)]]
        cost += _delay_cost(state, first, pairs[first, subcarrier, STRENGTH])
        if at >= size:
            cost += _energy(state, savings, budget, gains[:size], size - 1, gains[at]) - usual
        costs.total[subcarrier] = cost
        least = subcarrier if cost < costs.total[least] else least
    return least
