"""The arrays that hold an episode, or a batch of episodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.compiler import inline_kernel, keep_scalar, kernel
from ...core.records import Floats, Record, Records, record
from ...physics.elementary import log1p
from ...physics.job import JOB_FIELDS, derive_job

JOB = record(**JOB_FIELDS, compute_s=float)
USER = record(
    # An admitted user's group, or else the minimum group that the user could have:
    strongest=np.int32,  # its strongest subcarrier; NONE once the user has no minimum group
    place=np.int32,  # place in the CPU queue; NONE until admitted
    stale=np.bool_,  # the minimum group has lost a subcarrier, and must be found again
    priced=np.bool_,  # the minimum group's upload, below, has been worked out
    weakest_gain=float,  # taking a weaker subcarrier than this leaves the minimum group as it is
    fastest_s=float,  # the least upload time on that group that the power rule allows
    budget_s=float,
    energy_j=float,
    upload_s=float,
    top_power_w=float,
)
UserRecord = Record
"""One record of type `USER`."""
SUBCARRIER = record(owner=np.int32, next_weaker=np.int32)  # A group is a linked list.
STATUS = record(
    admitted=np.int32,
    free=np.int32,
    ended=np.bool_,
    fixed_power=np.bool_,  # the paper's power rule; it holds for every episode in these arrays
    waited_for=np.int32,  # the last admitted user whose upload the CPU waits for
    earliest_finish_s=float,  # when the CPU could be free again, if all took their `fastest_s`
    saving_j=float,
    longest_deadline_s=float,
    largest_local_j=float,
    cloudlet_hz=float,
    bandwidth_hz=float,
    kappa=float,
)


class State(NamedTuple):
    """One episode. A batch has the same fields, each with one more leading axis."""

    # The instance, which actions leave alone:
    gain: Floats  # (M, N) gain over noise
    full_rate: Floats  # (M, N) nats/s/Hz of one subcarrier at the user's full power
    jobs: Records  # (M,) JOB
    # The allocation so far:
    users: Records  # (M,) USER
    subcarriers: Records  # (N,) SUBCARRIER
    queue: NDArray[np.int32]  # (M,) admitted users in CPU order
    status: Records  # (1,) STATUS
    scratch: Floats  # (2, N) a group's gains, and those of the candidates to join it


def new_state(
    num_users: int, num_subcarriers: int, batch: tuple[int, ...] = (), fixed_power: bool = False
) -> State:
    """Arrays for one episode under this power rule, or for a batch of this shape."""
    status = np.zeros((*batch, 1), STATUS)
    status["fixed_power"] = fixed_power
    return State(
        gain=np.zeros((*batch, num_users, num_subcarriers)),
        full_rate=np.zeros((*batch, num_users, num_subcarriers)),
        jobs=np.zeros((*batch, num_users), JOB),
        users=np.zeros((*batch, num_users), USER),
        subcarriers=np.zeros((*batch, num_subcarriers), SUBCARRIER),
        queue=np.zeros((*batch, num_users), np.int32),
        status=status,
        scratch=np.zeros((*batch, 2, num_subcarriers)),
    )


@inline_kernel
def state_at(batch: State, index: int) -> State:
    """A view of one episode of a batch."""
    return State(
        batch.gain[index],
        batch.full_rate[index],
        batch.jobs[index],
        batch.users[index],
        batch.subcarriers[index],
        batch.queue[index],
        batch.status[index],
        batch.scratch[index],
    )


@kernel
def branch(state: State, spare: State) -> State:
    """A copy of `state` to try actions on. It lives in `spare`, and shares the instance."""
    for user in range(len(state.users)):
        spare.users[user] = state.users[user]
        spare.queue[user] = state.queue[user]
    for subcarrier in range(len(state.subcarriers)):
        spare.subcarriers[subcarrier] = state.subcarriers[subcarrier]
    spare.status[0] = state.status[0]
    return State(
        state.gain,
        state.full_rate,
        state.jobs,
        spare.users,
        spare.subcarriers,
        spare.queue,
        spare.status,
        spare.scratch,
    )


@inline_kernel
def derive_instance(state: State, cloudlet_hz: float, bandwidth_hz: float, kappa: float) -> None:
    """Fill in all that follows from the gains and from the jobs' given fields."""
    status = state.status[0]
    status.cloudlet_hz = cloudlet_hz
    status.bandwidth_hz = bandwidth_hz
    status.kappa = kappa
    longest_deadline_s = 0.0
    largest_local_j = 0.0
    for user in range(len(state.jobs)):
        keep_scalar()
        job = state.jobs[user]
        job.compute_s = derive_job(job, bandwidth_hz, kappa) / cloudlet_hz
        longest_deadline_s = max(longest_deadline_s, job.deadline_s)
        largest_local_j = max(largest_local_j, job.local_j)
        for subcarrier in range(len(state.subcarriers)):
            keep_scalar()
            state.full_rate[user, subcarrier] = job.max_power_w * state.gain[user, subcarrier]
    # The rate is ln(1 + power * gain). Its logarithm has a flat loop of its own, which vectorises.
    for pair in range(state.gain.size):
        state.full_rate.flat[pair] = log1p(state.full_rate.flat[pair])
    status.longest_deadline_s = longest_deadline_s
    status.largest_local_j = largest_local_j
