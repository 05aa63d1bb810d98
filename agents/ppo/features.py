"""What the network reads: an observation, put in terms that mean the same at every size.

Times are in slots (the mean compute time), and energies are shares of the best job that can be
admitted now. Each feature describes the state just before or after one action. None comes from
playing on, and none from a solver.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.kernels.compiler import inline_kernel, kernel
from mecgym.kernels.state import NONE
from mecgym.observation import Observation, unflatten

from .roster import Roster, new_roster, read_roster, shortlist, upload_with

SLOTS = 6  # The slot that an action closes, and the five that follow.
OWN_FEATURES = 32
TOKEN_FEATURES = OWN_FEATURES + 4 * SLOTS
LINK_FEATURES = 4


class Features(NamedTuple):
    """A batch of states, each as a shortlist of T users."""

    user: NDArray[np.int64]  # (B, T) who is at each position; NONE pads
    tokens: NDArray[np.float32]  # (B, T, TOKEN_FEATURES)
    links: NDArray[np.float32]  # (B, T, N, LINK_FEATURES); the first is 1 on the strongest free


def describe(observation: Observation, size: int) -> Features:
    """The features of a batch of observations, with at most `size` users on each shortlist."""
    users, pairs = (np.ascontiguousarray(part, np.float32) for part in unflatten(observation))
    batch, num_users, num_subcarriers, _ = pairs.shape
    size = min(size, num_users)
    features = Features(
        np.full((batch, size), NONE),
        np.zeros((batch, size, TOKEN_FEATURES), np.float32),
        np.zeros((batch, size, num_subcarriers, LINK_FEATURES), np.float32),
    )
    _describe_batch(users, pairs, new_roster(num_users, num_subcarriers), features)
    return features


@inline_kernel
def _soft(x: float) -> float:
    """Like x near 0, then like its logarithm, and capped, so that no size is a surprise."""
    return min(math.log(1.0 + x), 3.0)


@inline_kernel
def _near(x: float) -> float:
    """Like x near 0, and never past 1."""
    return x / (1.0 + abs(x))


@kernel
def _describe_ranks(roster: Roster, user: int, out: NDArray[Any]) -> None:
    """Where a waiting user stands among the admissible ones."""
    me, slot = roster.people[user], roster.scene[0].slot
    richer, denser, sooner, ahead_s = 0, 0, 0, 0.0
    for other in roster.people:
        if other.admissible:
            richer += other.value > me.value
            denser += other.density > me.density
            sooner += other.deadline < me.deadline
            if other.density > me.density and other.deadline < me.deadline:
                ahead_s += other.compute
    out[0], out[1], out[2] = _soft(richer), _soft(denser), _soft(sooner)
    out[3] = _near(roster.scene[0].free - richer - 0.5)
    out[4] = _near((me.budget - roster.scene[0].queue_end - ahead_s) / slot)


@kernel
def _describe_slots(roster: Roster, user: int, out: NDArray[Any]) -> float:
    """Sort the others by how many mean jobs they could still wait for after this user's action.

    Each slot gives its two best values, and the spare time and length of its best job. Returns
    the value of all whom the action shuts out.
    """
    scene, finish, lost = roster.scene[0], roster.people[user].finish, 0.0
    for index in range(len(roster.people)):
        other = roster.people[index]
        if index == user or not other.hopeful:
            continue
        margin, value = (other.budget - finish) / scene.slot, other.value / scene.best_value
        if margin >= SLOTS - 1 or (margin < 0.0 and not other.admissible):
            continue
        lost += value if margin < 0.0 else 0.0
        slot, value = max(math.floor(margin), -1), min(value, 2.0)
        at = 4 * (slot + 1)
        out[at + 1] = max(out[at + 1], min(out[at], value))
        if value > out[at]:
            out[at], out[at + 2] = value, max(margin - slot, 0.0) * 2.0 - 1.0
            out[at + 3] = _near(10.0 * (other.compute - scene.mean_compute) / scene.slot)
    return lost


@kernel
def _describe_scene(scene: Any, out: NDArray[Any]) -> None:
    """What is scarce: subcarriers, CPU time or users. Every user's token carries a copy."""
    room = (1.0 - scene.queue_end) / max(scene.mean_compute, 1e-9)  # Mean jobs that still fit.
    out[0], out[1] = _near(scene.free - 1.0), _near(0.25 * scene.free)
    out[2], out[3] = _near(0.125 * scene.admissible), _near(0.5 * (scene.free - room))
    out[4] = _near(0.5 * (scene.free - min(room, scene.admissible)))
    out[5] = min(min(scene.free, scene.admissible) / max(room, 0.25), 2.0)
    out[6], out[7], out[8] = scene.best_value, scene.queue_end, scene.mean_compute / scene.slot


@kernel
def _describe_candidate(roster: Roster, pairs: NDArray[Any], user: int, out: NDArray[Any]) -> None:
    """An admissible user's worth, its slack, and how long the CPU would wait for it."""
    me, scene = roster.people[user], roster.scene[0]
    value, density = me.value / scene.best_value, me.density / scene.best_density
    slack = max(me.deadline - me.finish, 0.0) / scene.slot
    out[0], out[1] = 2.0 * value - 1.0, _near(30.0 * (1.0 - value))
    out[2], out[3] = 2.0 * density - 1.0, _near(20.0 * (1.0 - density))
    out[4] = _near(10.0 * (me.compute - scene.mean_compute) / scene.slot)
    out[5], out[6] = _soft(slack), min(slack, 2.0) - 1.0
    phase, fade = 2.0 * math.pi * slack, max(1.0 - slack / 12.0, 0.0)
    out[7], out[8] = math.sin(phase) * fade, math.cos(phase) * fade
    out[9] = me.data > me.budget * me.best_rate  # One subcarrier is too few.
    if me.fastest > scene.queue_end:
        for at, group in ((10, 1), (11, 2), (12, 4)):
            upload = min(upload_with(roster, pairs, user, group), me.fastest)
            out[at] = _soft(3.0 * max(upload - scene.queue_end, 0.0) / scene.slot)


@kernel
def _describe_user(roster: Roster, pairs: NDArray[Any], user: int, out: NDArray[Any]) -> None:
    me, scene = roster.people[user], roster.scene[0]
    _describe_scene(scene, out[:9])
    out[9] = _soft(_describe_slots(roster, user, out[OWN_FEATURES:]))
    out[10] = _soft(me.fastest / scene.slot)
    if me.admissible:
        _describe_candidate(roster, pairs, user, out[14:27])
        _describe_ranks(roster, user, out[27:OWN_FEATURES])
    else:
        out[11], out[12] = 1.0, _near(500.0 * me.energy)
        out[13] = _near(10.0 * (scene.queue_end - me.finish) / scene.slot)


@kernel
def _describe_links(roster: Roster, pairs: NDArray[Any], user: int, out: NDArray[Any]) -> None:
    me, scene = roster.people[user], roster.scene[0]
    best_start = max(me.data / me.best_rate, scene.queue_end)
    for subcarrier in range(len(out)):
        if pairs[user, subcarrier, 1] == 0.0:
            rate = max(pairs[user, subcarrier, 0] * (10.0 * math.log(2.0)), 1e-9)
            strongest = subcarrier == me.best_subcarrier
            own_demand = me.value / scene.best_value if strongest and me.admissible else 0.0
            out[subcarrier, 0], out[subcarrier, 1] = strongest, rate / me.best_rate
            out[subcarrier, 2] = _near(max(me.data / rate - best_start, 0.0) / scene.slot)
            out[subcarrier, 3] = _near(roster.demand[subcarrier] - own_demand)


@kernel
def _describe_batch(
    users: NDArray[Any], pairs: NDArray[Any], roster: Roster, features: Features
) -> None:
    for index in range(len(users)):
        read_roster(users[index], pairs[index], roster)
        for at in range(shortlist(roster, features.user[index])):
            user = features.user[index, at]
            _describe_user(roster, pairs[index], user, features.tokens[index, at])
            _describe_links(roster, pairs[index], user, features.links[index, at])
