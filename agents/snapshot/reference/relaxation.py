"""The upper bound of the branch and bound: a knapsack relaxation, solved by dynamic programming.

A node fixes the first jobs of the queue, which are called its head. The relaxation lets users share
subcarriers, and lets the jobs after the head, called the tail, upload in no time:

    maximise    the sum of the tail's savings
    subject to  all groups' sizes add up to at most N, and every job meets its deadline

For each number of subcarriers used, the program keeps the Pareto front of the tails' latest start
and saving.

Why the bound is valid. It is enough to cover the allocations in which every offloaded user saves
energy, since dropping any other user loses nothing. Take any such allocation of the node:

1. Each user saves at most what it would with all subcarriers and only its own deadline. Its group
   is at least as large as its minimum group on all subcarriers.
2. A user with k subcarriers uploads no faster than at full power on its own k strongest. So for
   each number u of subcarriers that the head uses, a small dynamic program gives a time F(u) before
   which the head cannot end.
3. The tail starts no earlier than F(u), and its minimum groups have at most N - u subcarriers.
   Jobs that are all ready and can meet their deadlines can do so in deadline order. So the tail
   saves at most the value of a knapsack in deadline order, over time and subcarriers.
4. Where memory runs short, two neighbouring points of the Pareto front merge into the later start
   and the larger saving. That can only raise the knapsack's value.

So the node is bounded by the head's savings from step 1, plus the best knapsack over all u.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import check_interrupt, kernel
from mecgym.core.records import NONE, Flags, Floats, Integers, Records, record
from mecgym.physics.link import energy_within, fastest_upload_s
from mecgym.snapshot.kernels.groups import has_minimum_group, minimum_group
from mecgym.snapshot.kernels.state import State

RELAXED_JOB = record(user=np.int64, group=np.int64, saving_j=float, compute_s=float, due_s=float)
TAIL = record(start_s=float, saving_j=float, link=np.int64)
LINK = record(job=np.int32, rest=np.int32)

_LARGEST_SIZE = 32  # A larger group is counted as this size, with the speed of all subcarriers.
_MOST_TAILS = 2 * 10**7  # Caps the time and memory of one knapsack.


class Relaxation(NamedTuple):
    """The relaxed problem and its dynamic program's tables. A "job" is an index into `jobs`."""

    jobs: Records  # RELAXED_JOB of each user who can gain by offloading, by deadline
    fastest_s: Floats  # (jobs, sizes) upload time on the job's `size` strongest subcarriers
    head_end_s: Floats  # (N + 1,) the head's earliest finish, by subcarriers used
    tails: Records  # (subcarriers used, capacity) TAIL: latest start first, least saving first
    lengths: Integers  # how many tails each row holds
    merged: Records  # scratch for one row that is being rebuilt
    links: Records  # LINK: the tails' jobs, as linked lists


def relax(state: State, ranked_gain: Floats) -> Relaxation:
    """The relaxation of a new episode. `ranked_gain` has each user's gains, strongest first."""
    num_users, num_subcarriers = state.gain.shape
    jobs = np.empty(num_users, RELAXED_JOB)
    fastest_s = np.empty((num_users, min(num_subcarriers, _LARGEST_SIZE) + 1))
    by_deadline = np.argsort(state.jobs["deadline_s"], kind="stable")
    count = _relax_jobs(state, ranked_gain, by_deadline, jobs, fastest_s)
    rows = min(num_subcarriers, int(jobs["group"][:count].sum())) + 1
    capacity = max(4, min(2 ** min(count, 10), _MOST_TAILS // (rows * max(count, 1))))
    return Relaxation(
        jobs[:count],
        fastest_s[:count],
        np.empty(num_subcarriers + 1),
        np.empty((rows, capacity), TAIL),
        np.empty(rows, np.int64),
        np.empty(2 * capacity, TAIL),
        np.empty(count * rows * capacity, LINK),
    )


@kernel
def _relax_jobs(
    state: State,
    ranked_gain: Floats,
    by_deadline: Integers,
    jobs: Records,
    fastest_s: Floats,
) -> int:
    """Fill in `jobs` and `fastest_s` for the users who can gain, and return their number."""
    count = 0
    num_subcarriers = len(state.subcarriers)
    largest = fastest_s.shape[1] - 1
    for user in by_deadline:
        if has_minimum_group(state, user):
            job = state.jobs[user]
            gains = ranked_gain[user]
            relaxed = jobs[count]
            relaxed.user = user
            relaxed.compute_s = job.compute_s
            relaxed.due_s = job.deadline_s * (1.0 + 1e-11)  # Rounding may only raise the bound.
            relaxed.group = minimum_group(state, user, state.users[user].strongest)
            budget_s = state.users[user].budget_s
            relaxed.saving_j = job.local_j - energy_within(job, gains, num_subcarriers, budget_s)
            for size in range(largest):
                fastest_s[count, size] = fastest_upload_s(job, gains, size)
            fastest_s[count, largest] = fastest_upload_s(job, gains, num_subcarriers)
            count += 1
    return count


@kernel
def time_head(relaxation: Relaxation, head: Integers, length: int) -> float:
    """Fill in `head_end_s` for `head[:length]`. Returns its least entry, infinite if it is late."""
    end_s = relaxation.head_end_s
    largest = relaxation.fastest_s.shape[1] - 1
    for used in range(len(end_s)):
        end_s[used] = 0.0
    for place in range(length):
        job = relaxation.jobs[head[place]]
        fastest_s = relaxation.fastest_s[head[place]]
        for used in range(len(end_s) - 1, -1, -1):
            start_s = math.inf
            for size in range(min(job.group, largest), min(used, largest) + 1):
                start_s = min(start_s, max(end_s[used - size], fastest_s[size]))
                if end_s[used - size] >= fastest_s[size]:
                    break  # The upload is there in time, and a larger group would slow the others.
            finish_s = start_s + job.compute_s
            end_s[used] = finish_s if finish_s <= job.due_s else math.inf
    return end_s[len(end_s) - 1]


@kernel
def _prepend_job(relaxation: Relaxation, index: int, row: int, floor_s: float, links: int) -> int:
    """Add to a row the tails that begin with job `index`, and keep only the undominated ones.

    Returns the number of links in use.
    """
    job = relaxation.jobs[index]
    merged = relaxation.merged
    without = relaxation.tails[row]
    behind = relaxation.tails[row - job.group]
    old = 0
    old_end = relaxation.lengths[row]
    new = 0
    new_end = relaxation.lengths[row - job.group]
    while new + 1 < new_end and behind[new + 1].start_s >= job.due_s:
        new += 1  # These all leave the job its own deadline, and the last saves most.
    count = 0
    saving_j = -math.inf
    while True:
        start_s = min(behind[new].start_s, job.due_s) - job.compute_s if new < new_end else -1.0
        if old < old_end and without[old].start_s >= start_s:
            if without[old].saving_j > saving_j:
                merged[count] = without[old]
                count += 1
                saving_j = without[old].saving_j
            old += 1
        elif start_s >= floor_s:
            if behind[new].saving_j + job.saving_j > saving_j:
                saving_j = behind[new].saving_j + job.saving_j
                tail = merged[count]
                link = relaxation.links[links]
                tail.start_s = start_s
                tail.saving_j = saving_j
                tail.link = links
                link.job = index
                link.rest = behind[new].link
                count += 1
                links += 1
            new += 1
        else:
            break
    # If the row overflows, each pair of neighbours is merged into one tail that dominates both.
    stride = 1 if count <= len(without) else 2
    relaxation.lengths[row] = (count + stride - 1) // stride
    for at in range(relaxation.lengths[row]):
        without[at] = merged[min(at * stride + stride, count) - 1]
        without[at].start_s = merged[at * stride].start_s
    return links


@kernel
def best_tail(relaxation: Relaxation, excluded: Flags, work: Integers) -> tuple[float, int]:
    """The best saving of a tail after the head last given to `time_head`, and its first link."""
    end_s = relaxation.head_end_s
    lengths = relaxation.lengths
    num_subcarriers = len(end_s) - 1
    least_used = 0
    while end_s[least_used] == math.inf:
        least_used += 1
    rows = min(len(lengths), num_subcarriers - least_used + 1)
    for row in range(rows):
        lengths[row] = 1 if row == 0 else 0
    empty = relaxation.tails[0, 0]
    empty.start_s = math.inf
    empty.saving_j = 0.0
    empty.link = NONE
    links = 0
    for index in range(len(relaxation.jobs) - 1, -1, -1):
        if index % 64 == 0:
            check_interrupt()
        size = relaxation.jobs[index].group
        for row in range(rows - 1, size - 1, -1):
            if not excluded[index] and lengths[row - size] > 0:
                work[0] += 4 + lengths[row] + lengths[row - size]
                links = _prepend_job(relaxation, index, row, end_s[num_subcarriers], links)
    best_j, best_link = 0.0, NONE
    for row in range(rows):
        for at in range(lengths[row]):
            tail = relaxation.tails[row, at]
            if tail.start_s >= end_s[num_subcarriers - row] and tail.saving_j > best_j:
                best_j, best_link = tail.saving_j, tail.link
    return best_j, best_link
