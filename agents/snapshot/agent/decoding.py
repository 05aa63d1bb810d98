"""Decodes an observation into named quantities, from which the features are computed.

The units are the observation's own: times are shares of the longest deadline, and energies are
shares of the largest local energy. A slot is the mean time that a job takes on the CPU.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, Floats, Integers, Record, Records, Singles, record
from mecgym.physics.job import finish_in_queue
from mecgym.physics.link import insert_gain
from mecgym.snapshot.kernels.groups import least_upload_s
from mecgym.snapshot.kernels.state import JOB
from mecgym.snapshot.observation import USER_FEATURES

# The columns of an observed user.
_LOCAL_ENERGY = USER_FEATURES.index("local_energy")
_DEADLINE = USER_FEATURES.index("deadline")
_COMPUTE = USER_FEATURES.index("compute")
_DATA = USER_FEATURES.index("data")
_CIRCUIT_SHARE = USER_FEATURES.index("circuit_share")
_ADMISSIBLE = USER_FEATURES.index("admissible")
_PLACE = USER_FEATURES.index("place")
_FASTEST = USER_FEATURES.index("fastest_upload")
_BUDGET = USER_FEATURES.index("budget")
_ENERGY = USER_FEATURES.index("upload_energy")
_QUEUE_END = USER_FEATURES.index("queue_end")

STRENGTH, HOLDER = range(2)  # The columns of an observed pair. A free subcarrier's holder is 0.
NATS_PER_STRENGTH = 10.0 * math.log(2.0)  # An observed strength is log2(1 + SNR) / 10.
_TOP_PRIORITY = 1e30  # This is above every user's density.
# A speedup of fewer slots than this does not justify a subcarrier. It is a chosen threshold.
_LEAST_SPEEDUP = 0.002

USER = record(
    admissible=np.bool_,
    admitted=np.bool_,
    fits_alone=np.bool_,  # admissible, or kept out only because the queue ends too late
    best_subcarrier=np.int64,  # its strongest free one
    best_rate=float,
    local_energy=float,
    value=float,  # its local energy in version 1, and its estimated saving in version 2
    density=float,  # value per unit of compute time
    deadline=float,
    compute=float,
    nats=float,  # upload time at 1 nat/s on every Hz of one subcarrier
    circuit_power=float,  # as a multiple of its maximum transmit power
    fastest=float,  # the least upload time that the power rule allows
    budget=float,
    energy=float,
    finish=float,  # the queue's earliest end once this user gets its strongest free subcarrier
    priority=float,  # its claim to the next place on the shortlist of version 1
)
UserRecord = Record
SUMMARY = record(
    fixed_power=np.bool_,  # the power rule of the env, which an observation does not tell
    free=np.int64,
    admissible=np.int64,
    admitted=np.int64,
    queue_end=float,
    mean_compute=float,
    slot=float,
    best_value=float,
    best_density=float,
)
SummaryRecord = Record


class DecodedState(NamedTuple):
    """One decoded observation, with scratch arrays."""

    users: Records  # (M,) USER
    summary: Records  # (1,) SUMMARY
    demand: Floats  # (N,) total value of the admissible users who are strongest there
    queue: Integers  # (M,) the admitted users in CPU order
    strengths: Floats  # (N,) scratch for the observed strengths of one group
    gains: Floats  # (N,) scratch for that group's gains
    job: Records  # (1,) JOB, at unit power


def new_decoded_state(num_users: int, num_subcarriers: int, fixed_power: bool) -> DecodedState:
    """Allocate a decoded state for observations of this size and power rule."""
    summary = np.zeros(1, SUMMARY)
    summary["fixed_power"] = fixed_power
    return DecodedState(
        np.zeros(num_users, USER),
        summary,
        np.zeros(num_subcarriers),
        np.zeros(num_users, np.int64),
        np.zeros(num_subcarriers),
        np.zeros(num_subcarriers),
        np.ones(1, JOB),
    )


@inline_kernel
def rate_of(strength: float) -> float:
    """The full-power rate, in nats/s/Hz, of a subcarrier with this observed strength."""
    return max(strength * NATS_PER_STRENGTH, 1e-9)


@inline_kernel
def _upload_on_gains(state: DecodedState, user: int, size: int) -> float:
    """The user's fastest upload on the first `size` of the state's `gains`."""
    entry = state.users[user]
    job = state.job[0]
    job.nats_per_hz = entry.nats
    job.circuit_power_w = entry.circuit_power
    return least_upload_s(job, state.gains, size, entry.budget, state.summary[0].fixed_power)


@kernel
def upload_on(state: DecodedState, user: int, rate: float) -> float:
    """The user's fastest upload on just one subcarrier, which has this full-power rate."""
    if not state.summary[0].fixed_power:
        return state.users[user].nats / rate
    state.gains[0] = math.expm1(rate)
    return _upload_on_gains(state, user, 1)


@kernel
def upload_with(state: DecodedState, pairs: Singles, user: int, extra: int) -> float:
    """The user's fastest upload on what it holds plus its `extra` strongest free subcarriers."""
    strengths = state.strengths
    gains = state.gains
    size = 0
    for subcarrier in range(len(strengths)):
        if pairs[user, subcarrier, HOLDER] == 0.0:
            size = min(insert_gain(strengths, size, pairs[user, subcarrier, STRENGTH]), extra)
    for subcarrier in range(len(strengths)):
        if pairs[user, subcarrier, HOLDER] > 0.0:
            size = insert_gain(strengths, size, pairs[user, subcarrier, STRENGTH])
    for at in range(size):
        gains[at] = math.exp(strengths[at] * NATS_PER_STRENGTH) - 1.0
    return _upload_on_gains(state, user, size)


@kernel
def _decode_user(row: Singles, links: Singles, entry: UserRecord) -> None:
    entry.admissible = row[_ADMISSIBLE] > 0.0
    entry.admitted = row[_PLACE] > 0.0
    entry.local_energy = max(row[_LOCAL_ENERGY], 1e-12)
    entry.value = entry.local_energy
    entry.deadline = row[_DEADLINE]
    entry.compute = row[_COMPUTE]
    entry.fastest = row[_FASTEST]
    entry.budget = row[_BUDGET]
    entry.nats = row[_DATA] / max(1.0 - row[_DATA], 1e-7)  # This inverts x / (1 + x).
    entry.circuit_power = row[_CIRCUIT_SHARE] / max(1.0 - row[_CIRCUIT_SHARE], 1e-7)
    entry.energy = row[_ENERGY] * entry.local_energy
    entry.fits_alone = entry.admissible or (not entry.admitted and row[_BUDGET] < row[_QUEUE_END])
    entry.finish = finish_in_queue(row[_QUEUE_END], entry.fastest, entry.compute)
    strength = -1.0
    for subcarrier in range(len(links)):
        if links[subcarrier, HOLDER] == 0.0 and links[subcarrier, STRENGTH] > strength:
            entry.best_subcarrier = subcarrier
            strength = links[subcarrier, STRENGTH]
    entry.best_rate = rate_of(strength)


@kernel
def queue_end_with(state: DecodedState, changed: int, upload: float) -> tuple[float, int]:
    """The queue's end if user `changed` took `upload`, and the last user the CPU waits for."""
    finish = 0.0
    waited_for = NONE
    for user in state.queue[: state.summary[0].admitted]:
        entry = state.users[user]
        ready = upload if user == changed else entry.fastest
        waited_for = user if ready >= finish else waited_for
        finish = finish_in_queue(finish, ready, entry.compute)
    return finish, waited_for


@kernel
def _time_speedups(state: DecodedState, pairs: Singles) -> None:
    """Set each admitted user's `finish`. Only the last one that the CPU waits for can lower it."""
    summary = state.summary[0]
    users = state.users
    for user in state.queue[: summary.admitted]:
        users[user].finish = summary.queue_end
    _, user = queue_end_with(state, NONE, 0.0)
    if user != NONE:
        finish, _ = queue_end_with(state, user, upload_with(state, pairs, user, 1))
        users[user].finish = min(finish, summary.queue_end)


@kernel
def decode_users(observed: Singles, pairs: Singles, state: DecodedState) -> None:
    """Decode one observation's (M, features) and (M, N, features) arrays. `summarise` is next."""
    summary = state.summary[0]
    users = state.users
    summary.free = 0
    summary.admissible = 0
    summary.admitted = 0
    compute = 0.0
    for subcarrier in range(len(state.demand)):
        state.demand[subcarrier] = 0.0
        summary.free += pairs[0, subcarrier, HOLDER] == 0.0
    for user in range(len(users)):
        _decode_user(observed[user], pairs[user], users[user])
        summary.admissible += users[user].admissible
        summary.admitted += users[user].admitted
        compute += users[user].compute
    summary.queue_end = observed[0, _QUEUE_END]
    summary.mean_compute = compute / len(users)
    # A slot has a least length, so that times in slots stay moderate on a very fast cloudlet.
    # At that length, as many jobs as could offload would fill a quarter of the longest deadline.
    # The quarter is a chosen value.
    summary.slot = max(summary.mean_compute, 0.25 / min(len(users), len(state.demand)))
    for user in range(len(users)):
        if users[user].admitted:
            # The observed place is (place + 1) / admitted. The half guards against rounding.
            state.queue[int(observed[user, _PLACE] * summary.admitted - 0.5)] = user


@kernel
def summarise(pairs: Singles, state: DecodedState) -> None:
    """Complete the decoded state. Each user's `value` must be final by now."""
    summary = state.summary[0]
    users = state.users
    best_value = 0.0
    best_density = 0.0
    for user in range(len(users)):
        entry = users[user]
        # This is the compute time in slots, unless the slot has its least length. It then tends
        # to 1 as the cloudlet gets faster, so that the density tends to the value.
        length = 1.0 + (entry.compute - summary.mean_compute) / summary.slot
        entry.density = entry.value / max(length, 1e-3)
        if entry.admissible:
            best_value = max(best_value, entry.value)
            best_density = max(best_density, entry.density)
    # The best value is the unit of energy. With nobody admissible, a fixed one stands in for it.
    summary.best_value = best_value if summary.admissible > 0 else 0.25
    summary.best_density = best_density
    for entry in users:
        if entry.admissible:
            state.demand[entry.best_subcarrier] += entry.value / best_value
    _time_speedups(state, pairs)


@kernel
def speeds_up(state: DecodedState, user: int) -> bool:
    """Whether another subcarrier for this user would end the queue noticeably earlier."""
    summary = state.summary[0]
    entry = state.users[user]
    return entry.admitted and entry.finish < summary.queue_end - _LEAST_SPEEDUP * summary.slot


@kernel
def shortlist(state: DecodedState, chosen: Integers) -> int:
    """Fill `chosen` with the users that an agent of version 1 may name, and return their number.

    While anyone can be admitted, these are the admitted user who could bring the queue's end
    forward, and the waiting users who save most per cycle. After that, they are the admitted users
    who spend most energy. The list has a fixed length, so the network's work does not grow with the
    number of users.
    """
    summary = state.summary[0]
    users = state.users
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
        chosen[count] = best
        users[best].priority = 0.0
    return len(chosen)
