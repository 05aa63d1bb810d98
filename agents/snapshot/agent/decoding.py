"""Decodes an observation into named quantities, from which the features are computed.

The units are the observation's own: times are shares of the longest deadline, and energies are
shares of the largest local energy. A slot is the mean time that a job takes on the CPU.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, record
from mecgym.physics.job import finish_in_queue
from mecgym.physics.link import fastest_upload_s, insert_gain
from mecgym.snapshot.kernels.state import JOB
from mecgym.snapshot.observation import USER_FEATURES

_VALUE, _DEADLINE, _COMPUTE, _DATA, _ADMISSIBLE, _PLACE, _FASTEST, _BUDGET, _ENERGY, _QUEUE_END = (
    USER_FEATURES.index(name)
    for name in (
        *("local_energy", "deadline", "compute", "data", "admissible"),
        *("place", "fastest_upload", "budget", "upload_energy", "queue_end"),
    )
)
STRENGTH, HOLDER = range(2)  # The columns of an observed pair. A free subcarrier's holder is 0.
NATS_PER_STRENGTH = 10.0 * math.log(2.0)
_TOP_PRIORITY = 1e30  # This is above every user's density.
_LEAST_SPEEDUP = 0.002  # A speedup of fewer slots than this does not justify a subcarrier.

USER = record(
    admissible=np.bool_,
    admitted=np.bool_,
    fits_alone=np.bool_,  # admissible, or kept out only because the queue ends too late
    best_subcarrier=np.int64,  # its strongest free one
    best_rate=float,
    value=float,  # its local energy in version 1, and its estimated saving in version 2
    density=float,  # value per unit of compute time
    deadline=float,
    compute=float,
    nats=float,  # upload time at 1 nat/s on every Hz of one subcarrier
    fastest=float,
    budget=float,
    energy=float,
    finish=float,  # the queue's earliest end once this user gets its strongest free subcarrier
    priority=float,
)
SUMMARY = record(
    free=np.int64,
    admissible=np.int64,
    admitted=np.int64,
    queue_end=float,
    mean_compute=float,
    slot=float,
    best_value=float,
    best_density=float,
)


class DecodedState(NamedTuple):
    """One decoded observation, with scratch arrays."""

    users: NDArray[Any]  # (M,) USER
    summary: NDArray[Any]  # (1,) SUMMARY
    demand: NDArray[Any]  # (N,) total value of the admissible users who are strongest there
    queue: NDArray[Any]  # (M,) the admitted users in CPU order
    gains: NDArray[Any]  # (N,) scratch
    job: NDArray[Any]  # (1,) JOB, at unit power


def new_decoded_state(num_users: int, num_subcarriers: int) -> DecodedState:
    """Allocate a decoded state for observations of this size."""
    return DecodedState(
        np.zeros(num_users, USER),
        np.zeros(1, SUMMARY),
        np.zeros(num_subcarriers),
        np.zeros(num_users, np.int64),
        np.zeros(num_subcarriers),
        np.ones(1, JOB),
    )


@inline_kernel
def rate_of(strength: float) -> float:
    """The full-power rate, in nats/s/Hz, of a subcarrier with this observed strength."""
    return max(strength * NATS_PER_STRENGTH, 1e-9)


@kernel
def upload_with(state: DecodedState, pairs: NDArray[Any], user: int, extra: int) -> float:
    """The user's fastest upload on what it holds plus its `extra` strongest free subcarriers."""
    gains, size = state.gains, 0
    for subcarrier in range(len(gains)):
        if pairs[user, subcarrier, HOLDER] == 0.0:
            size = min(insert_gain(gains, size, pairs[user, subcarrier, STRENGTH]), extra)
    for subcarrier in range(len(gains)):
        if pairs[user, subcarrier, HOLDER] > 0.0:
            size = insert_gain(gains, size, pairs[user, subcarrier, STRENGTH])
    for at in range(size):
        gains[at] = math.exp(gains[at] * NATS_PER_STRENGTH) - 1.0
    state.job[0].nats_per_hz = state.users[user].nats
    return fastest_upload_s(state.job[0], gains, size)


@kernel
def _decode_user(row: NDArray[Any], links: NDArray[Any], entry: Any) -> None:
    entry.admissible, entry.admitted = row[_ADMISSIBLE] > 0.0, row[_PLACE] > 0.0
    entry.value, entry.deadline = max(row[_VALUE], 1e-12), row[_DEADLINE]
    entry.compute, entry.fastest, entry.budget = row[_COMPUTE], row[_FASTEST], row[_BUDGET]
    entry.nats = row[_DATA] / max(1.0 - row[_DATA], 1e-7)
    entry.energy = row[_ENERGY] * entry.value
    entry.fits_alone = entry.admissible or (not entry.admitted and row[_BUDGET] < row[_QUEUE_END])
    entry.finish = finish_in_queue(row[_QUEUE_END], entry.fastest, entry.compute)
    strength = -1.0
    for subcarrier in range(len(links)):
        if links[subcarrier, HOLDER] == 0.0 and links[subcarrier, STRENGTH] > strength:
            entry.best_subcarrier, strength = subcarrier, links[subcarrier, STRENGTH]
    entry.best_rate = rate_of(strength)


@kernel
def _queue_end(state: DecodedState, changed: int, upload: float) -> tuple[float, int]:
    """The queue's end if user `changed` took `upload`, and the last user the CPU waits for."""
    finish, waited_for = 0.0, NONE
    for user in state.queue[: state.summary[0].admitted]:
        entry = state.users[user]
        ready = upload if user == changed else entry.fastest
        waited_for = user if ready >= finish else waited_for
        finish = finish_in_queue(finish, ready, entry.compute)
    return finish, waited_for


@kernel
def _time_speedups(state: DecodedState, pairs: NDArray[Any]) -> None:
    """Set each admitted user's `finish`. Only the last one that the CPU waits for can lower it."""
    summary, users = state.summary[0], state.users
    for user in state.queue[: summary.admitted]:
        users[user].finish = summary.queue_end
    _, user = _queue_end(state, NONE, 0.0)
    if user != NONE:
        finish, _ = _queue_end(state, user, upload_with(state, pairs, user, 1))
        users[user].finish = min(finish, summary.queue_end)


@kernel
def decode_users(observed: NDArray[Any], pairs: NDArray[Any], state: DecodedState) -> None:
    """Decode one observation's (M, features) and (M, N, features) arrays. `summarise` is next."""
    summary, users = state.summary[0], state.users
    summary.free, summary.admissible, summary.admitted, compute = 0, 0, 0, 0.0
    for subcarrier in range(len(state.demand)):
        state.demand[subcarrier] = 0.0
        summary.free += pairs[0, subcarrier, HOLDER] == 0.0
    for user in range(len(users)):
        _decode_user(observed[user], pairs[user], users[user])
        summary.admissible += users[user].admissible
        summary.admitted += users[user].admitted
        compute += users[user].compute
    summary.queue_end, summary.mean_compute = observed[0, _QUEUE_END], compute / len(users)
    # A slot has a least length, so that times in slots stay moderate on a very fast cloudlet.
    summary.slot = max(summary.mean_compute, 0.25 / min(len(users), len(state.demand)))
    for user in range(len(users)):
        if users[user].admitted:
            state.queue[int(observed[user, _PLACE] * summary.admitted - 0.5)] = user


@kernel
def summarise(pairs: NDArray[Any], state: DecodedState) -> None:
    """Complete the decoded state. Each user's `value` must be final by now."""
    summary, users = state.summary[0], state.users
    best_value, best_density = 0.0, 0.0
    for user in range(len(users)):
        entry = users[user]
        entry.density = entry.value / max(
            1.0 + (entry.compute - summary.mean_compute) / summary.slot, 1e-3
        )
        if entry.admissible:
            best_value = max(best_value, entry.value)
            best_density = max(best_density, entry.density)
    summary.best_value = best_value if summary.admissible > 0 else 0.25
    summary.best_density = best_density
    for entry in users:
        if entry.admissible:
            state.demand[entry.best_subcarrier] += entry.value / best_value
    _time_speedups(state, pairs)


@kernel
def speeds_up(state: DecodedState, user: int) -> bool:
    """Whether another subcarrier for this user would end the queue noticeably earlier."""
    summary, entry = state.summary[0], state.users[user]
    return entry.admitted and entry.finish < summary.queue_end - _LEAST_SPEEDUP * summary.slot


@kernel
def shortlist(state: DecodedState, chosen: NDArray[Any]) -> int:
    """Fill `chosen` with the users that an agent of version 1 may name, and return their number.

    While anyone can be admitted, these are the admitted user who could bring the queue's end
    forward, and the waiting users who save most per cycle. After that, they are the admitted users
    who spend most energy. The list has a fixed length, so the network's work does not grow with the
    number of users.
    """
    summary, users = state.summary[0], state.users
    for user, entry in enumerate(users):
        if speeds_up(state, user):
            entry.priority = _TOP_PRIORITY
        elif entry.admitted and summary.admissible == 0:
            entry.priority = entry.energy + 1e-30
        else:
            entry.priority = entry.density if entry.admissible else 0.0
    for count in range(len(chosen)):
        best = 0
        for user in range(len(users)):
            best = user if users[user].priority > users[best].priority else best
        if users[best].priority == 0.0:
            return count
        chosen[count], users[best].priority = best, 0.0
    return len(chosen)
