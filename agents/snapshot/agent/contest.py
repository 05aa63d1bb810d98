"""Who needs which subcarrier. A packing only counts them; this says what naming one would cost."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.core.records import NONE
from mecgym.physics.job import latest_start
from mecgym.physics.link import energy_within, insert_gain

from .packing import Packing
from .situation import Situation
from .worth import MOST_CONSIDERED, Worths, gain_of

_SLOT_WORTH = 0.1  # What a slot of CPU time counts for, in best jobs.
_LENIENT = 1.0 + 1e-5  # An observation is rounded.


class Contest(NamedTuple):
    """What the users of a packing stand to lose, and room to work it out."""

    ranked: NDArray[Any]  # (M, N) each user's free subcarriers, strongest first
    gains: NDArray[Any]  # (M, N) their gains
    counts: NDArray[Any]  # (M,) how many those hold; NONE until they are needed
    harm: NDArray[Any]  # (N,) the others' extra energy if the first user takes that subcarrier
    losses: NDArray[Any]  # (N,) everyone's extra energy if it names that one


class Claim(NamedTuple):
    """A user's place in the packing."""

    user: int
    budget: float  # for its upload, if all who are packed behind it are to be in time
    forfeit: float  # the least that one of them saves, which is lost with a slower upload


def new_contest(num_users: int, num_subcarriers: int) -> Contest:
    """Room for observations of this size."""
    size, (harm, losses) = (num_users, num_subcarriers), np.zeros((2, num_subcarriers))
    return Contest(
        np.zeros(size, np.int64), np.zeros(size), np.zeros(num_users, np.int64), harm, losses
    )


@kernel
def forget_ranks(contest: Contest) -> None:
    """Begin on another observation."""
    for user in range(len(contest.counts)):
        contest.counts[user] = NONE


@kernel
def _rank(worths: Worths, links: NDArray[Any], user: int, contest: Contest) -> int:
    """Fill in the user's `ranked` and `gains`. Returns how many they hold."""
    if contest.counts[user] != NONE:
        return contest.counts[user]
    ranked, count = contest.ranked[user], 0
    for subcarrier in range(len(links)):
        if links[subcarrier, 1] == 0.0:
            at = count
            while at > 0 and links[ranked[at - 1], 0] < links[subcarrier, 0]:
                ranked[at], at = ranked[at - 1], at - 1
            ranked[at], count = subcarrier, min(count + 1, MOST_CONSIDERED)
    for at in range(count):
        contest.gains[user, at] = gain_of(links[ranked[at], 0], worths.jobs[user])
    contest.counts[user] = count
    return count


@kernel
def _claim(situation: Situation, worths: Worths, packing: Packing, user: int) -> Claim:
    me, count, start, forfeit = situation.people[user], 0, math.inf, math.inf
    while not me.admitted and packing.packed[count] != NONE:
        count += 1
    for at in range(count - 1, -1, -1):
        other = packing.packed[at]
        if other == user:
            break
        person = situation.people[other]
        start = latest_start(start, person.deadline, person.compute)
        forfeit = min(forfeit, worths.curves[other].saving[packing.given[other]])
    return Claim(user, min(start - me.compute, me.budget), forfeit)


@kernel
def _energy(
    situation: Situation,
    worths: Worths,
    claim: Claim,
    gains: NDArray[Any],
    without: int,
    other: float,
) -> float:
    """The user's energy on what it holds and on `gains`, with `other` in place of one of them."""
    job, size = worths.jobs[claim.user], worths.curves[claim.user].held
    for at in range(size):
        worths.group[at] = worths.held[claim.user, at]
    for at, gain in enumerate(gains):
        size = insert_gain(worths.group, size, other if at == without else gain)
    energy = energy_within(job, worths.group, size, claim.budget * _LENIENT)
    own_budget = situation.people[claim.user].budget
    if energy > claim.forfeit and claim.budget < own_budget:
        unhurried = energy_within(job, worths.group, size, own_budget * _LENIENT)
        energy = min(energy, unhurried + claim.forfeit)
    return min(energy, job.local_j)


@kernel
def _add_harm(
    situation: Situation,
    worths: Worths,
    packing: Packing,
    links: NDArray[Any],
    user: int,
    price: float,
    contest: Contest,
) -> None:
    """Without one of its group, a user makes do with its next subcarrier, or pays for two."""
    count, gains = _rank(worths, links, user, contest), contest.gains[user]
    size = min(worths.curves[user].least + packing.given[user], count)
    claim, spare = _claim(situation, worths, packing, user), gains[size] if size < count else 0.0
    usual = _energy(situation, worths, claim, gains[:size], NONE, 0.0)
    for at, subcarrier in enumerate(contest.ranked[user, :size]):
        energy = _energy(situation, worths, claim, gains[:size], at, spare)
        if energy > usual + price and size + 1 < count:
            wider = _energy(situation, worths, claim, gains[: size + 1], at, gains[size + 1])
            energy = min(energy, max(wider, usual) + price)
        contest.harm[subcarrier] += energy - usual


@kernel
def _delay_loss(situation: Situation, user: int, strength: float) -> float:
    """The worth of the CPU time that this subcarrier wastes, against the user's strongest.

    A packing is too rough to miss it, but a later job may.
    """
    me, scene = situation.people[user], situation.scene[0]
    rate = max(strength * (10.0 * math.log(2.0)), 1e-9)
    if me.admitted:  # A gift's help falls off fast: one that is a third weaker counts for none.
        delay = (scene.queue_end - me.finish) * min(3.0 * (1.0 - rate / me.best_rate), 1.0)
    else:
        delay = max(me.nats / rate, scene.queue_end) - max(me.nats / me.best_rate, scene.queue_end)
    return _SLOT_WORTH * scene.best_value * min(delay / scene.slot, 1.0)


@kernel
def weigh_losses(
    situation: Situation,
    worths: Worths,
    packing: Packing,
    pairs: NDArray[Any],
    first: int,
    price: float,
    contest: Contest,
) -> int:
    """Fill in `losses` for a packing that begins with `first`'s action.

    Returns the subcarrier of the least loss, the strongest of equals.
    """
    for subcarrier in range(len(contest.losses)):
        contest.harm[subcarrier], contest.losses[subcarrier] = 0.0, math.inf
    for user, given in enumerate(packing.given[: len(pairs)]):
        if user != first and given != NONE and worths.curves[user].least + given > 0:
            _add_harm(situation, worths, packing, pairs[user], user, price, contest)

    count, curve = _rank(worths, pairs[first], first, contest), worths.curves[first]
    ranked, gains = contest.ranked[first, :count], contest.gains[first]
    size = min(max(curve.least + packing.given[first], 1), count)
    claim, own_budget = _claim(situation, worths, packing, first), situation.people[first].budget
    usual, shared = _energy(situation, worths, claim, gains[:size], NONE, 0.0), 0.0
    if claim.budget < own_budget:  # What it pays to make room for the others.
        alone = Claim(first, own_budget, math.inf)
        shared = usual - _energy(situation, worths, alone, gains[:size], NONE, 0.0)
    least, forced = ranked[0], min(max(curve.least - 1, 0), count - 1)
    for subcarrier in ranked[:forced]:  # The env adds these to whichever is named.
        shared += contest.harm[subcarrier]
    for at, subcarrier in enumerate(ranked):
        loss = shared + contest.harm[ranked[max(at, forced)]]
        loss += _delay_loss(situation, first, pairs[first, subcarrier, 0])
        if at >= size:
            loss += _energy(situation, worths, claim, gains[:size], size - 1, gains[at]) - usual
        contest.losses[subcarrier] = loss
        least = subcarrier if loss < contest.losses[least] else least
    return least
