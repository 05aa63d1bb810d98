"""Writing an observation. `mecgym.observation` names and documents the features, in this order."""

import math
from typing import Any

from numpy.typing import NDArray

from .compiler import inline_kernel, kernel
from .groups import is_free
from .rules import can_admit
from .state import NONE, State

NUM_USER_FEATURES = 14
NUM_PAIR_FEATURES = 2
MAX_STRENGTH = 10.0


@inline_kernel
def _squash(numerator: float, denominator: float) -> float:
    """x / (1 + x) of the ratio: bounded, and still one to one."""
    return numerator / (numerator + denominator)


@inline_kernel
def _observe_user(state: State, user: int, out: NDArray[Any]) -> None:
    status, job, record = state.status[0], state.jobs[user], state.users[user]
    per_s, per_j = 1.0 / status.longest_deadline_s, 1.0 / status.largest_local_j
    admitted, admissible = record.place != NONE, can_admit(state, user)
    fastest_s = record.fastest_s if admitted | admissible else 0.0
    start_s = max(fastest_s, status.earliest_finish_s)
    full_power_w = job.max_power_w + job.circuit_power_w
    at = user * NUM_USER_FEATURES
    out[at] = job.local_j * per_j
    out[at + 1] = job.deadline_s * per_s
    out[at + 2] = min(job.compute_s * per_s, 1.0)
    out[at + 3] = _squash(job.nats_per_hz, status.longest_deadline_s)
    out[at + 4] = _squash(full_power_w * status.longest_deadline_s, status.largest_local_j)
    out[at + 5] = job.circuit_power_w / full_power_w
    out[at + 6] = 1.0 if admissible else 0.0
    out[at + 7] = (record.place + 1) / max(status.admitted, 1)
    out[at + 8] = min(fastest_s * per_s, 1.0)
    out[at + 9] = max(record.budget_s - start_s, 0.0) * per_s if admissible else 0.0
    out[at + 10] = (start_s - status.earliest_finish_s) * per_s if admissible else 0.0
    out[at + 11] = max(record.budget_s, 0.0) * per_s
    out[at + 12] = _squash(record.energy_j, job.local_j) if admitted else 0.0
    out[at + 13] = min(status.earliest_finish_s * per_s, 1.0)


@kernel
def observe(state: State, users: NDArray[Any], pairs: NDArray[Any], mask: NDArray[Any]) -> None:
    """Fill the three flat arrays of an observation."""
    num_users, num_subcarriers = state.gain.shape
    for user in range(num_users):
        _observe_user(state, user, users)
        active = (state.users[user].place != NONE) | can_admit(state, user)
        for subcarrier in range(num_subcarriers):
            action = user * num_subcarriers + subcarrier
            owner = state.subcarriers[subcarrier].owner
            strength = state.full_rate[user, subcarrier] * (0.1 / math.log(2.0))
            pairs[2 * action] = min(strength, MAX_STRENGTH)
            pairs[2 * action + 1] = 2 * (owner == user) - (owner != NONE)
            mask[action] = active & is_free(state, subcarrier)
    mask[num_users * num_subcarriers] = 1
