"""Saving curves: what each user's job saves as a function of how many subcarriers it gets.

    saving(n) = energy now - least upload energy on its own and its n strongest free subcarriers

The energy now is the local energy of a waiting user, or the upload energy of an admitted one. The
curves come from the observation alone, and ignore that users compete for the same subcarriers.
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

from .decoding import HOLDER, NATS_PER_STRENGTH, STRENGTH, DecodedState

_POWER, _CIRCUIT_SHARE = USER_FEATURES.index("power"), USER_FEATURES.index("circuit_share")
STEPS = 7  # A curve has this many points. Step s is a group of `least` + s free subcarriers.
# Only this many of a user's free subcarriers are considered. A user who needs more saves little.
MOST_CONSIDERED = 55

CURVE = record(
    least=np.int64,  # the fewest free subcarriers that the user needs; 0 if it is admitted
    steps=np.int64,  # how many entries of `saving` and `fastest` are valid; 0 if it cannot gain
    held=np.int64,  # how many subcarriers it holds already
    upload=float,  # the upload's time at step 0
    energy=float,  # the upload's energy at step 0
    saving=(float, STEPS),
    fastest=(float, STEPS),  # the upload's time at full power
)


class SavingCurves(NamedTuple):
    """Each user's saving curve, with scratch arrays."""

    curves: NDArray[Any]  # (M,) CURVE
    jobs: NDArray[Any]  # (M,) JOB, in the observation's units
    held: NDArray[Any]  # (M, N) gains of the subcarriers that a user holds, strongest first
    free: NDArray[Any]  # (N,) scratch
    group: NDArray[Any]  # (N,) scratch


def new_saving_curves(num_users: int, num_subcarriers: int) -> SavingCurves:
    """Allocate the curves for observations of this size."""
    return SavingCurves(
        np.zeros(num_users, CURVE),
        np.zeros(num_users, JOB),
        np.zeros((num_users, num_subcarriers)),
        np.zeros(num_subcarriers),
        np.zeros(num_subcarriers),
    )


@kernel
def gain_of(strength: float, job: Any) -> float:
    """Convert an observed strength back to a gain, in the units of `job`."""
    return math.expm1(strength * NATS_PER_STRENGTH) / job.max_power_w


@kernel
def _compute_curve(savings: SavingCurves, entry: Any, links: NDArray[Any], user: int) -> None:
    curve, job, free, size = savings.curves[user], savings.jobs[user], 0, 0
    for subcarrier in range(len(links)):
        if links[subcarrier, HOLDER] == 0.0:
            free = insert_gain(savings.free, free, links[subcarrier, STRENGTH])
            free = min(free, MOST_CONSIDERED)
        elif links[subcarrier, HOLDER] > 0.0:
            size = insert_gain(savings.held[user], size, gain_of(links[subcarrier, STRENGTH], job))
    for at in range(size):
        savings.group[at] = savings.held[user, at]
    curve.held, budget, before = size, entry.budget * (1.0 + 1e-5), job.local_j
    for added in range(free + 1):
        if added > 0:
            size = insert_gain(savings.group, size, gain_of(savings.free[added - 1], job))
        upload = cheapest_upload(job, savings.group, size, budget)
        if curve.steps == 0:
            if not entry.admitted and (
                upload.time_s > budget * (1.0 + 1e-9) or upload.energy_j >= before
            ):
                continue
            curve.least, curve.upload, curve.energy = added, upload.time_s, upload.energy_j
            before = upload.energy_j if entry.admitted else before
        curve.saving[curve.steps] = before - upload.energy_j
        curve.fastest[curve.steps] = fastest_upload_s(job, savings.group, size)
        curve.steps += 1
        if curve.steps == STEPS:
            return


@kernel
def compute_saving_curves(
    observed: NDArray[Any], pairs: NDArray[Any], state: DecodedState, savings: SavingCurves
) -> None:
    """Compute the curves. A waiting user's `value` becomes its saving at the curve's step 1."""
    for user, entry in enumerate(state.users):
        job, curve, row = savings.jobs[user], savings.curves[user], observed[user]
        full_power = row[_POWER] / max(1.0 - row[_POWER], 1e-7)
        job.circuit_power_w = full_power * row[_CIRCUIT_SHARE]
        job.max_power_w = max(full_power - job.circuit_power_w, 1e-30)
        job.nats_per_hz, job.local_j, curve.steps, curve.least = entry.nats, entry.value, 0, 1
        if entry.admitted or entry.fits_alone:
            _compute_curve(savings, entry, pairs[user], user)
        if curve.steps == 0:  # It cannot gain, or that is hidden by rounding or a huge group.
            curve.saving[0] = 1e-6 * job.local_j
            curve.fastest[0] = entry.fastest
            curve.energy = 0.0
            curve.steps, entry.fits_alone = int(entry.admissible), entry.admissible
        if not entry.admitted:
            entry.value = max(curve.saving[min(1, max(curve.steps - 1, 0))], 1e-30)


@kernel
def speedup_cost(state: DecodedState, savings: SavingCurves, user: int) -> float:
    """The extra energy that admitted users would spend to upload in time for this user's job."""
    budget, cost = state.users[user].budget, 0.0
    for place in range(state.summary[0].admitted - 1, -1, -1):
        other = state.queue[place]
        entry, curve, job = state.users[other], savings.curves[other], savings.jobs[other]
        budget = latest_start(budget, entry.deadline, entry.compute)
        if budget >= entry.budget:
            break
        if budget < curve.upload:
            within = max(budget, curve.fastest[0] * (1.0 + 1e-9))
            cost += energy_within(job, savings.held[other], curve.held, within) - curve.energy
    return max(cost, 0.0)
