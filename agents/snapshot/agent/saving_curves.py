"""Saving curves: what each user's job saves as a function of how many subcarriers it gets.

    saving(n) = energy now - least upload energy on its own and its n strongest free subcarriers

The energy now is the local energy of a waiting user, or the upload energy of an admitted one. The
curves come from the observation alone, and ignore that users compete for the same subcarriers.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import kernel
from mecgym.core.records import Floats, Record, Records, Singles, record
from mecgym.observation import USER_FEATURES
from mecgym.physics.job import JobRecord, latest_start
from mecgym.physics.link import cheapest_upload, energy_within, fastest_upload_s, insert_gain
from mecgym.snapshot.kernels.state import JOB

from .decoding import HOLDER, NATS_PER_STRENGTH, STRENGTH, DecodedState

_POWER = USER_FEATURES.index("power")
_CIRCUIT_SHARE = USER_FEATURES.index("circuit_share")
# The next two limits are chosen to bound the work for each user, whatever the instance's size.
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
    fastest=(float, STEPS),  # the least upload time that the power rule allows
)
CurveRecord = Record


class SavingCurves(NamedTuple):
    """Each user's saving curve, with scratch arrays."""

    curves: Records  # (M,) CURVE
    jobs: Records  # (M,) JOB, in the observation's units
    held: Floats  # (M, N) gains of the subcarriers that a user holds, strongest first
    free: Floats  # (N,) scratch for the observed strengths of one user's free subcarriers
    group: Floats  # (N,) scratch for the gains of one group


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
def gain_of(strength: float, job: JobRecord) -> float:
    """Convert an observed strength back to a gain, in the units of `job`."""
    return math.expm1(strength * NATS_PER_STRENGTH) / job.max_power_w


@kernel
def _compute_curve(state: DecodedState, savings: SavingCurves, links: Singles, user: int) -> None:
    """Add the user's free subcarriers to its group, strongest first, and record each saving."""
    entry = state.users[user]
    curve = savings.curves[user]
    job = savings.jobs[user]
    free = 0
    size = 0
    for subcarrier in range(len(links)):
        if links[subcarrier, HOLDER] == 0.0:
            free = insert_gain(savings.free, free, links[subcarrier, STRENGTH])
            free = min(free, MOST_CONSIDERED)
        elif links[subcarrier, HOLDER] > 0.0:
            size = insert_gain(savings.held[user], size, gain_of(links[subcarrier, STRENGTH], job))
    for at in range(size):
        savings.group[at] = savings.held[user, at]
    curve.held = size
    budget = entry.budget * (1.0 + 1e-5)  # This allows for the rounding of float32 observations.
    before = job.local_j
    for added in range(free + 1):
        if added > 0:
            size = insert_gain(savings.group, size, gain_of(savings.free[added - 1], job))
        upload = cheapest_upload(job, savings.group, size, budget)
        if curve.steps == 0:
            if not entry.admitted and (
                upload.time_s > budget * (1.0 + 1e-9) or upload.energy_j >= before
            ):
                continue
            curve.least = added
            curve.upload = upload.time_s
            curve.energy = upload.energy_j
            before = upload.energy_j if entry.admitted else before
        curve.saving[curve.steps] = before - upload.energy_j
        if state.summary[0].fixed_power:
            curve.fastest[curve.steps] = upload.time_s
        else:
            curve.fastest[curve.steps] = fastest_upload_s(job, savings.group, size)
        curve.steps += 1
        if curve.steps == STEPS:
            return


@kernel
def compute_saving_curves(
    observed: Singles, pairs: Singles, state: DecodedState, savings: SavingCurves
) -> None:
    """Compute the curves. A waiting user's `value` becomes its saving at the curve's step 1."""
    for user, entry in enumerate(state.users):
        job = savings.jobs[user]
        curve = savings.curves[user]
        row = observed[user]
        full_power = row[_POWER] / max(1.0 - row[_POWER], 1e-7)  # This inverts x / (1 + x).
        job.circuit_power_w = full_power * row[_CIRCUIT_SHARE]
        job.max_power_w = max(full_power - job.circuit_power_w, 1e-30)
        job.nats_per_hz = entry.nats
        job.local_j = entry.local_energy
        curve.steps = 0
        curve.least = 1
        if entry.admitted or entry.fits_alone:
            _compute_curve(state, savings, pairs[user], user)
        if curve.steps == 0:  # It cannot gain, or that is hidden by rounding or a huge group.
            curve.saving[0] = 1e-6 * job.local_j  # Any tiny positive saving would do.
            curve.fastest[0] = entry.fastest
            curve.energy = 0.0
            curve.steps = int(entry.admissible)
            entry.fits_alone = entry.admissible
        if not entry.admitted:
            entry.value = max(curve.saving[min(1, max(curve.steps - 1, 0))], 1e-30)


@kernel
def speedup_cost(state: DecodedState, savings: SavingCurves, user: int) -> float:
    """The extra energy that admitted users would spend to upload in time for this user's job."""
    if state.summary[0].fixed_power:
        return 0.0
    budget = state.users[user].budget
    cost = 0.0
    for place in range(state.summary[0].admitted - 1, -1, -1):
        other = state.queue[place]
        entry = state.users[other]
        curve = savings.curves[other]
        job = savings.jobs[other]
        budget = latest_start(budget, entry.deadline, entry.compute)
        if budget >= entry.budget:
            break
        if budget < curve.upload:
            within = max(budget, curve.fastest[0] * (1.0 + 1e-9))
            cost += energy_within(job, savings.held[other], curve.held, within) - curve.energy
    return max(cost, 0.0)
