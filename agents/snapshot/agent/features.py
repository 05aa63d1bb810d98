"""An observation, put in terms that mean the same at every size.

Times are in slots (the mean compute time), and energies are shares of the best job that can be
admitted now. Each feature describes the state just before or after one action. `prospects.py` adds
to them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import record

from .situation import Situation, upload_with

SLOTS = 6  # The slot that an action closes, and the five that follow.
BEST, SECOND, SPARE, LENGTH = range(4)  # The columns of a token's `slots`.

TOKEN = record(
    **dict.fromkeys(
        (
            # What is scarce: subcarriers, CPU time or users. Every token has a copy.
            "free_few",  # free subcarriers, told apart where they are few: the last one matters
            "free_many",  # the same, where they are many
            "admissible",  # how many users could be admitted
            "free_over_room",  # free subcarriers minus mean jobs that fit: which runs out first
            "free_over_need",  # subcarriers that no further job could use, so may be given away
            "cpu_pressure",  # jobs that could be sent over jobs that fit
            "best_value",  # the unit of energy, against the instance's largest job
            "queue_end",  # how much of the horizon is spent
            "cpu_matters",  # mean compute time over the slot: below 1 on a very fast cloudlet
            # This user's action:
            "value_shut_out",  # worth of all who could no longer follow it
            "upload",  # its fastest upload
            # If it is admitted already, and would get one more subcarrier:
            "is_admitted",
            "upload_energy",  # the most that the subcarrier could save; small, so magnified
            "speedup",  # how far the queue's end would come forward
            # If it is waiting:
            "value",  # its worth, against the best
            "value_gap",  # the same, magnified near the best, where the choice is close
            "density",  # its worth per unit of CPU time, against the best
            "density_gap",  # the same, magnified near the best
            "length",  # its compute time, against the mean
            "slack",  # time to spare before its deadline, over a wide range
            "slack_near",  # the same within two slots, where it decides the order
            "slack_sin",  # where in a slot the slack ends: whether one more job could go first
            "slack_cos",
            "needs_group",  # one subcarrier is too few, so it costs several
            "idle_with_1",  # how long the CPU would wait for its upload on its best subcarrier
            "idle_with_2",  # on its best two: whether more would help
            "idle_with_4",
            "richer",  # how many admissible users are worth more
            "denser",  # how many are worth more per unit of CPU time
            "sooner",  # how many have an earlier deadline
            "free_after_richer",  # whether a subcarrier is left once the richer have one each
            "time_after_denser",  # whether it still fits behind all who are denser and sooner
        ),
        np.float32,
    ),
    # Who could follow, by how many slots they could still wait. Each slot has its BEST and SECOND
    # value, and its best job's SPARE time within the slot and LENGTH.
    slots=(np.float32, (SLOTS, 4)),
)
LINK = record(
    strongest=np.float32,  # 1 on the user's strongest free subcarrier
    rate=np.float32,  # its rate, against the strongest's; 0 if it is taken
    delay=np.float32,  # how much later than on the strongest the job could start
    contested=np.float32,  # worth of the other users whose strongest it is
)


@inline_kernel
def _soft(x: float) -> float:
    """Like x near 0, then like its logarithm, and capped, so that no size is a surprise."""
    return min(math.log(1.0 + x), 3.0)


@inline_kernel
def _near(x: float) -> float:
    """Like x near 0, and never past 1."""
    return x / (1.0 + abs(x))


@kernel
def _describe_ranks(situation: Situation, user: int, out: Any) -> None:
    """Where a waiting user stands among the admissible ones."""
    me, slot = situation.people[user], situation.scene[0].slot
    richer, denser, sooner, ahead_s = 0, 0, 0, 0.0
    for other in situation.people:
        if other.admissible:
            richer += other.value > me.value
            denser += other.density > me.density
            sooner += other.deadline < me.deadline
            if other.density > me.density and other.deadline < me.deadline:
                ahead_s += other.compute
    out.richer, out.denser, out.sooner = _soft(richer), _soft(denser), _soft(sooner)
    out.free_after_richer = _near(situation.scene[0].free - richer - 0.5)
    out.time_after_denser = _near((me.budget - situation.scene[0].queue_end - ahead_s) / slot)


@kernel
def _describe_slots(situation: Situation, user: int, out: NDArray[Any]) -> float:
    """Sort the others by how many mean jobs they could still wait for after this user's action.

    Each slot gives its two best values, and the spare time and length of its best job. Returns
    the value of all whom the action shuts out.
    """
    scene, finish, lost = situation.scene[0], situation.people[user].finish, 0.0
    for index in range(len(situation.people)):
        other = situation.people[index]
        if index == user or not other.fits_alone:
            continue
        margin, value = (other.budget - finish) / scene.slot, other.value / scene.best_value
        if margin >= SLOTS - 1 or (margin < 0.0 and not other.admissible):
            continue
        lost += value if margin < 0.0 else 0.0
        slot, value = max(math.floor(margin), -1), min(value, 2.0)
        row = out[slot + 1]
        row[SECOND] = max(row[SECOND], min(row[BEST], value))
        if value > row[BEST]:
            row[BEST], row[SPARE] = value, max(margin - slot, 0.0) * 2.0 - 1.0
            row[LENGTH] = _near(10.0 * (other.compute - scene.mean_compute) / scene.slot)
    return lost


@kernel
def _describe_scene(scene: Any, out: Any) -> None:
    """What is scarce: subcarriers, CPU time or users. Every user's token carries a copy."""
    room = (1.0 - scene.queue_end) / max(scene.mean_compute, 1e-9)  # Mean jobs that still fit.
    out.free_few, out.free_many = _near(scene.free - 1.0), _near(0.25 * scene.free)
    out.admissible = _near(0.125 * scene.admissible)
    out.free_over_room = _near(0.5 * (scene.free - room))
    out.free_over_need = _near(0.5 * (scene.free - min(room, scene.admissible)))
    out.cpu_pressure = min(min(scene.free, scene.admissible) / max(room, 0.25), 2.0)
    out.best_value, out.queue_end = scene.best_value, scene.queue_end
    out.cpu_matters = scene.mean_compute / scene.slot


@kernel
def _describe_candidate(situation: Situation, pairs: NDArray[Any], user: int, out: Any) -> None:
    """An admissible user's worth, its slack, and how long the CPU would wait for it."""
    me, scene = situation.people[user], situation.scene[0]
    value, density = me.value / scene.best_value, me.density / scene.best_density
    slack = max(me.deadline - me.finish, 0.0) / scene.slot
    out.value, out.value_gap = 2.0 * value - 1.0, _near(30.0 * (1.0 - value))
    out.density, out.density_gap = 2.0 * density - 1.0, _near(20.0 * (1.0 - density))
    out.length = _near(10.0 * (me.compute - scene.mean_compute) / scene.slot)
    out.slack, out.slack_near = _soft(slack), min(slack, 2.0) - 1.0
    phase, fade = 2.0 * math.pi * slack, max(1.0 - slack / 12.0, 0.0)
    out.slack_sin, out.slack_cos = math.sin(phase) * fade, math.cos(phase) * fade
    out.needs_group = me.nats > me.budget * me.best_rate
    if me.fastest > scene.queue_end:
        out.idle_with_1 = _idle_with(situation, pairs, user, 1)
        out.idle_with_2 = _idle_with(situation, pairs, user, 2)
        out.idle_with_4 = _idle_with(situation, pairs, user, 4)


@kernel
def _idle_with(situation: Situation, pairs: NDArray[Any], user: int, group: int) -> float:
    scene = situation.scene[0]
    upload = min(upload_with(situation, pairs, user, group), situation.people[user].fastest)
    return _soft(3.0 * max(upload - scene.queue_end, 0.0) / scene.slot)


@kernel
def describe_user(situation: Situation, pairs: NDArray[Any], user: int, out: Any) -> None:
    """Fill in a TOKEN."""
    me, scene = situation.people[user], situation.scene[0]
    _describe_scene(scene, out)
    out.value_shut_out = _soft(_describe_slots(situation, user, out.slots))
    out.upload = _soft(me.fastest / scene.slot)
    if me.admissible:
        _describe_candidate(situation, pairs, user, out)
        _describe_ranks(situation, user, out)
    else:
        out.is_admitted, out.upload_energy = 1.0, _near(500.0 * me.energy)
        out.speedup = _near(10.0 * (scene.queue_end - me.finish) / scene.slot)


@kernel
def describe_links(situation: Situation, pairs: NDArray[Any], user: int, out: NDArray[Any]) -> None:
    """Fill in a LINK for each free subcarrier."""
    me, scene = situation.people[user], situation.scene[0]
    best_start = max(me.nats / me.best_rate, scene.queue_end)
    for subcarrier in range(len(out)):
        if pairs[user, subcarrier, 1] == 0.0:
            rate = max(pairs[user, subcarrier, 0] * (10.0 * math.log(2.0)), 1e-9)
            strongest = subcarrier == me.best_subcarrier
            own_demand = me.value / scene.best_value if strongest and me.admissible else 0.0
            link = out[subcarrier]
            link.strongest, link.rate = strongest, rate / me.best_rate
            link.delay = _near(max(me.nats / rate - best_start, 0.0) / scene.slot)
            link.contested = _near(situation.demand[subcarrier] - own_demand)
