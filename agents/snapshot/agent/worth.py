"""What each user's job would really save, on more and more subcarriers, from the observation alone.

Each user is given its own strongest free subcarriers, as if nobody else wanted them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.core.records import record
from mecgym.observation import USER_FEATURES
from mecgym.physics.job import latest_start
from mecgym.physics.link import cheapest_upload, energy_within, fastest_upload_s, insert_gain
from mecgym.snapshot.kernels.state import JOB

from .situation import Situation

_POWER, _CIRCUIT_SHARE = USER_FEATURES.index("power"), USER_FEATURES.index("circuit_share")
STEPS = 7  # Group sizes that are worked out for each user, from its least on.
MOST_CONSIDERED = 55  # Of a user's free subcarriers. One who needs more saves next to nothing.

CURVE = record(
    least=np.int64,  # free subcarriers that it needs at least: 0 if admitted
    steps=np.int64,  # how many of `saving` and `fastest` hold; 0 if it cannot gain
    held=np.int64,
    upload=float,  # how long an admitted user's upload takes now
    energy=float,  # of the upload on the least group
    saving=(float, STEPS),  # with `least`, `least` + 1, ... free ones; for the admitted, the gain
    fastest=(float, STEPS),
)


class Worths(NamedTuple):
    """Each user's curve, and room to work them out."""

    curves: NDArray[Any]  # (M,) CURVE
    jobs: NDArray[Any]  # (M,) JOB, in the observation's units
    held: NDArray[Any]  # (M, N) gains of the subcarriers that a user holds, strongest first
    free: NDArray[Any]  # (N,)
    group: NDArray[Any]  # (N,)


def new_worths(num_users: int, num_subcarriers: int) -> Worths:
    """Room for observations of this size."""
    return Worths(
        np.zeros(num_users, CURVE),
        np.zeros(num_users, JOB),
        np.zeros((num_users, num_subcarriers)),
        np.zeros(num_subcarriers),
        np.zeros(num_subcarriers),
    )


@kernel
def gain_of(strength: float, job: Any) -> float:
    """From an observed strength back to a gain, in the units of `job`."""
    return math.expm1(strength * (10.0 * math.log(2.0))) / job.max_power_w


@kernel
def _trace_curve(worths: Worths, person: Any, links: NDArray[Any], user: int) -> None:
    curve, job, free, size = worths.curves[user], worths.jobs[user], 0, 0
    for subcarrier in range(len(links)):
        if links[subcarrier, 1] == 0.0:
            free = min(insert_gain(worths.free, free, links[subcarrier, 0]), MOST_CONSIDERED)
        elif links[subcarrier, 1] > 0.0:
            size = insert_gain(worths.held[user], size, gain_of(links[subcarrier, 0], job))
    for at in range(size):
        worths.group[at] = worths.held[user, at]
    curve.held, budget, before = size, person.budget * (1.0 + 1e-5), job.local_j
    for added in range(free + 1):
        if added > 0:
            size = insert_gain(worths.group, size, gain_of(worths.free[added - 1], job))
        upload = cheapest_upload(job, worths.group, size, budget)
        if curve.steps == 0:
            if not person.admitted and (
                upload.time_s > budget * (1.0 + 1e-9) or upload.energy_j >= before
            ):
                continue
            curve.least, curve.upload, curve.energy = added, upload.time_s, upload.energy_j
            before = upload.energy_j if person.admitted else before
        curve.saving[curve.steps] = before - upload.energy_j
        curve.fastest[curve.steps] = fastest_upload_s(job, worths.group, size)
        curve.steps += 1
        if curve.steps == STEPS:
            return


@kernel
def appraise(
    users: NDArray[Any], pairs: NDArray[Any], situation: Situation, worths: Worths
) -> None:
    """Work out the curves, and make each waiting user's `value` what it saves on a fair share."""
    for user, person in enumerate(situation.people):
        job, curve, row = worths.jobs[user], worths.curves[user], users[user]
        full_power = row[_POWER] / max(1.0 - row[_POWER], 1e-7)
        job.circuit_power_w = full_power * row[_CIRCUIT_SHARE]
        job.max_power_w = max(full_power - job.circuit_power_w, 1e-30)
        job.nats_per_hz, job.local_j, curve.steps, curve.least = person.nats, person.value, 0, 1
        if person.admitted or person.fits_alone:
            _trace_curve(worths, person, pairs[user], user)
        if curve.steps == 0:  # Rounding, or a huge group.
            curve.saving[0], curve.fastest[0], curve.energy = (
                1e-6 * job.local_j,
                person.fastest,
                0.0,
            )
            curve.steps, person.fits_alone = int(person.admissible), person.admissible
        if not person.admitted:
            person.value = max(curve.saving[min(1, max(curve.steps - 1, 0))], 1e-30)


@kernel
def hurry_cost(situation: Situation, worths: Worths, user: int) -> float:
    """What the admitted would spend on faster uploads, so that this user's job could follow."""
    budget, cost = situation.people[user].budget, 0.0
    for place in range(situation.scene[0].admitted - 1, -1, -1):
        other = situation.queue[place]
        person, curve, job = situation.people[other], worths.curves[other], worths.jobs[other]
        budget = latest_start(budget, person.deadline, person.compute)
        if budget >= person.budget:
            break
        if budget < curve.upload:
            within = max(budget, curve.fastest[0] * (1.0 + 1e-9))
            cost += energy_within(job, worths.held[other], curve.held, within) - curve.energy
    return max(cost, 0.0)
