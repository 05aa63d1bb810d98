"""Writing an observation. `mecgym.observation` gives the units.

An env keeps its observation between steps, and a step rewrites only what can have changed. That
makes a batch of envs 1.2 to 1.4 times as fast.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.compiler import inline_kernel, keep_scalar, kernel
from ...core.records import NONE, Mask, Records, record
from .groups import is_free
from .rules import can_admit
from .state import State

OBSERVED_USER = record(
    **dict.fromkeys(
        (
            "local_energy",  # energy of running the job on the phone
            "deadline",
            "compute",  # time on the cloudlet, at most 1; 0 on an unlimited one
            "data",  # upload time at 1 nat/s on every Hz of one subcarrier, squashed
            "power",  # energy of sending at full power until the longest deadline, squashed
            "circuit_share",  # circuit power over circuit plus maximum transmit power
            "admissible",  # 1 if the user can be admitted now
            "place",  # (place in the queue + 1) / users admitted; 0 if not admitted
            "fastest_upload",  # as the power rule allows, on its group or else its minimum group
            "slack",  # deadline minus earliest finish if admitted now; 0 if not admissible
            "idle",  # time that the CPU would wait for that upload; 0 if not admissible
            "budget",  # time by which the upload must end
            "upload_energy",  # over the user's own local energy, squashed; 0 if not admitted
            "queue_end",  # earliest finish of the jobs admitted so far; the same for every user
        ),
        np.float32,
    )
)
OBSERVED_PAIR = record(
    strength=np.float32,  # log2(1 + max_power_w * gain_to_noise) / 10, at most MAX_STRENGTH
    holder=np.float32,  # 1 if this user holds the subcarrier, -1 if another does, 0 if it is free
)
MAX_STRENGTH = 10.0


class ObservationArrays(NamedTuple):
    """One observation, or with a leading axis a batch of them."""

    users: Records  # (M,) OBSERVED_USER
    pairs: Records  # (M*N,) OBSERVED_PAIR
    mask: Mask  # (M*N + 1,)


@inline_kernel
def observation_at(batch: ObservationArrays, index: int) -> ObservationArrays:
    """A view of one observation of a batch."""
    return ObservationArrays(batch.users[index], batch.pairs[index], batch.mask[index])


@inline_kernel
def _squash(numerator: float, denominator: float) -> float:
    """Map the ratio x to x / (1 + x), which is bounded and can be inverted."""
    return numerator / (numerator + denominator)


@inline_kernel
def observe_instance(state: State, observed: ObservationArrays) -> None:
    """Write what an episode never changes, and reset the rest to show no user as active."""
    longest_s = state.status[0].longest_deadline_s
    largest_j = state.status[0].largest_local_j
    per_s = 1.0 / longest_s
    per_j = 1.0 / largest_j
    for user in range(len(state.users)):
        keep_scalar()
        job = state.jobs[user]
        out = observed.users[user]
        full_power_w = job.max_power_w + job.circuit_power_w
        out.local_energy = job.local_j * per_j
        out.deadline = job.deadline_s * per_s
        out.compute = min(job.compute_s * per_s, 1.0)
        out["data"] = _squash(job.nats_per_hz, longest_s)
        out.power = _squash(full_power_w * longest_s, largest_j)
        out.circuit_share = job.circuit_power_w / full_power_w
        out.budget = max(job.deadline_s - job.compute_s, 0.0) * per_s
        out.admissible = 0.0
        out.place = 0.0
        out.upload_energy = 0.0
    for pair in range(len(observed.pairs)):
        strength = state.full_rate.flat[pair] * (0.1 / math.log(2.0))
        observed.pairs[pair].strength = min(strength, MAX_STRENGTH)
        observed.pairs[pair].holder = 0.0
    for action in range(len(observed.mask)):
        observed.mask[action] = action == len(observed.pairs)


@inline_kernel
def _observe_taken_subcarriers(state: State, observed: ObservationArrays) -> None:
    count = len(state.subcarriers)
    for subcarrier in range(count):
        owner = state.subcarriers[subcarrier].owner
        if (owner != NONE) & (observed.pairs[subcarrier].holder == 0.0):
            for user in range(len(state.users)):
                keep_scalar()
                pair = user * count + subcarrier
                observed.pairs[pair].holder = -1.0
                observed.mask[pair] = 0
            observed.pairs[owner * count + subcarrier].holder = 1.0


@inline_kernel
def observe_progress(state: State, observed: ObservationArrays) -> None:
    """Bring an earlier observation of this episode up to date."""
    _observe_taken_subcarriers(state, observed)
    status = state.status[0]
    count = len(state.subcarriers)
    per_s = 1.0 / status.longest_deadline_s
    end_s = status.earliest_finish_s
    queue_end = min(end_s * per_s, 1.0)
    for user in range(len(state.users)):
        keep_scalar()
        record = state.users[user]
        out = observed.users[user]
        admissible = can_admit(state, user)
        active = admissible | (record.place != NONE)
        if active != (out.admissible + out.place > 0.0):
            for subcarrier in range(count):
                keep_scalar()
                observed.mask[user * count + subcarrier] = active & is_free(state, subcarrier)
        scale = per_s * admissible
        start_s = max(record.fastest_s, end_s)
        out.admissible = admissible
        out.queue_end = queue_end
        out.fastest_upload = record.fastest_s * scale
        out.slack = max(record.budget_s - start_s, 0.0) * scale
        out.idle = (start_s - end_s) * scale
    for place in range(status.admitted):
        keep_scalar()
        user = state.queue[place]
        record = state.users[user]
        out = observed.users[user]
        out.place = (place + 1) / status.admitted
        out.fastest_upload = record.fastest_s * per_s
        out.budget = record.budget_s * per_s
        out.upload_energy = _squash(record.energy_j, state.jobs[user].local_j)


@kernel
def observe(state: State, observed: ObservationArrays) -> None:
    """Write a whole observation."""
    observe_instance(state, observed)
    observe_progress(state, observed)
