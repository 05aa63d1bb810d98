"""The paper's exhaustive search, which it calls Opt-I and Opt-II.

It enumerates all (M + 1)**N assignments of N subcarriers to M users or to nobody, and schedules the
CPU for each with Algorithm 2.
"""

import math

import numpy as np

from mecgym import Allocation, Instance, RefusedError
from mecgym.core.compiler import allocating_kernel, check_interrupt, kernel
from mecgym.core.records import NONE, Integers, Records
from mecgym.physics.link import cheapest_upload, energy_within, insert_gain
from mecgym.snapshot.episode import begin
from mecgym.snapshot.kernels.rules import admit_with_groups
from mecgym.snapshot.kernels.state import State

from .cpu_schedule import SUBSET, UPLOADED_JOB, best_subset
from .per_resource import schedule_uploads

MAX_SUBSETS = 2 * 10**9
"""Assignments times the subsets that Algorithm 2 visits for each: about a minute's work."""
MAX_GROUPS = 2**22
"""Pairs of a user and a group, each of which has its upload stored."""


@kernel
def _tabulate_uploads(state: State, table: Records) -> None:
    """Tabulate each user's upload on each bit set of subcarriers, under its own deadline only."""
    gains = state.scratch[0]
    for user in range(len(state.users)):
        job = state.jobs[user]
        budget_s = state.users[user].budget_s
        for group in range(table.shape[1]):
            if group % 65536 == 0:
                check_interrupt()
            size = 0
            for subcarrier in range(len(state.subcarriers)):
                if group >> subcarrier & 1:
                    size = insert_gain(gains, size, state.gain[user, subcarrier])
            entry = table[user, group]
            entry.saving_j = job.local_j - energy_within(job, gains, size, budget_s)
            entry.upload_s = cheapest_upload(job, gains, size, budget_s).time_s
            entry.compute_s = job.compute_s
            entry.deadline_s = job.deadline_s


@allocating_kernel
def _best_assignment(table: Records, num_subcarriers: int, subsets: Records) -> Integers:
    """Try every assignment, and return each subcarrier's owner in the one that saves most."""
    num_users = len(table)
    owner = np.full(num_subcarriers, NONE)
    best_owner, best_saving_j = owner.copy(), 0.0
    groups = np.zeros(num_users, np.int64)
    jobs = np.empty(num_subcarriers, UPLOADED_JOB)
    for tried in range((num_users + 1) ** num_subcarriers - 1):
        if tried % 4096 == 0:
            check_interrupt()
        digit = 0  # Count upwards in base M + 1.
        while owner[digit] == num_users - 1:
            owner[digit] = NONE
            digit += 1
        owner[digit] += 1
        for subcarrier in range(num_subcarriers):
            if owner[subcarrier] != NONE:
                groups[owner[subcarrier]] |= 1 << subcarrier
        count = 0
        for user in owner:
            if user != NONE and groups[user] != 0:
                if table[user, groups[user]].saving_j > 0.0:
                    jobs[count] = table[user, groups[user]]
                    count += 1
                groups[user] = 0
        saving_j = subsets[best_subset(jobs, count, subsets)].saving_j
        if saving_j > best_saving_j:
            best_owner, best_saving_j = owner.copy(), saving_j
    return best_owner


def exhaustive(instance: Instance) -> Allocation:
    """The best allocation among those that fix each power before the CPU is scheduled."""
    users, subcarriers = instance.gain_to_noise.shape
    most_subsets = 2 ** min(users, subcarriers)
    if (users + 1) ** subcarriers * most_subsets > MAX_SUBSETS or users << subcarriers > MAX_GROUPS:
        raise RefusedError(
            f"exhaustive would try {users + 1}**{subcarriers} (about 1e"
            f"{subcarriers * math.log10(users + 1):.0f}) assignments, which is too many; "
            "use lookahead, or with power control optimal"
        )
    state = begin(instance)
    table = np.empty((users, 1 << subcarriers), UPLOADED_JOB)
    _tabulate_uploads(state, table)
    owner = _best_assignment(table, subcarriers, np.empty(most_subsets, SUBSET))
    paying = [
        user
        for user in np.unique(owner[owner != NONE])
        if table["saving_j"][user, np.sum(1 << np.flatnonzero(owner == user))] > 0
    ]
    admit_with_groups(state, np.array(paying, np.int64), owner)
    return schedule_uploads(state)
