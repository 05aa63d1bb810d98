"""The paper's Algorithm 2: dynamic programming over subsets, to choose and order the CPU's jobs.

    Time(U) = min over j in U of max(Time(U - j), upload_j) + compute_j

where only a last job j that meets its deadline counts. The result is the feasible subset U with the
greatest total saving.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from mecgym import InputError, RefusedError
from mecgym.core.checks import positive_array
from mecgym.core.compiler import check_interrupt, kernel
from mecgym.core.records import Records, record
from mecgym.physics.job import finish_in_queue

MAX_JOBS = 22
UPLOADED_JOB = record(saving_j=float, upload_s=float, compute_s=float, deadline_s=float)
SUBSET = record(saving_j=float, time_s=float, last=np.int64)

# An upload paced to end its job exactly at the deadline can overshoot by a rounding error.
_ON_TIME = 1.0 + 1e-12


@kernel
def best_subset(jobs: Records, count: int, subsets: Records) -> int:
    """Fill in the paper's Saving(U) and Time(U) for each bit set U of jobs. Returns the best U.

    The paper lets U hold rejected jobs, and then needs equal savings to be decided by the earlier
    finish. Here Time(U) is the earliest finish with all of U accepted, or infinite. That reaches
    the same optimum, and never asks whether two float sums are equal.
    """
    subsets[0].saving_j = 0.0
    subsets[0].time_s = 0.0
    best = 0
    for members in range(1, 1 << count):
        if members % 65536 == 0:
            check_interrupt()
        subset = subsets[members]
        subset.saving_j = -math.inf
        subset.time_s = math.inf
        for last in range(count):
            if members >> last & 1:
                job = jobs[last]
                before = subsets[members ^ (1 << last)]
                time_s = finish_in_queue(before.time_s, job.upload_s, job.compute_s)
                if time_s <= job.deadline_s * _ON_TIME and time_s < subset.time_s:
                    subset.saving_j = before.saving_j + job.saving_j
                    subset.time_s = time_s
                    subset.last = last
        if subset.saving_j > subsets[best].saving_j:
            best = members
    return best


def schedule_cpu(
    saving_j: ArrayLike, upload_s: ArrayLike, compute_s: ArrayLike, deadline_s: ArrayLike
) -> list[int]:
    """The jobs to accept for the greatest total saving, as indices in CPU order.

    Each argument has one value per job. Time and memory grow as 2**jobs, so more than 22 jobs
    are refused.
    """
    given = zip(UPLOADED_JOB.names or (), (saving_j, upload_s, compute_s, deadline_s), strict=True)
    columns = {name: positive_array(name, values, zero=True) for name, values in given}
    count = columns["saving_j"].size
    jobs = np.empty(count, UPLOADED_JOB)
    for name, column in columns.items():
        if column.shape != (count,):
            raise InputError(
                f"{name} must have shape ({count},), one value per job, got shape {column.shape}"
            )
        jobs[name] = column
    if count > MAX_JOBS:
        raise RefusedError(
            f"Algorithm 2 visits all 2**jobs subsets, and takes at most {MAX_JOBS} jobs, "
            f"not {count}; use joint, greedy or optimal"
        )
    subsets = np.empty(1 << count, SUBSET)
    members = best_subset(jobs, count, subsets)
    order = []
    while members:
        order.append(int(subsets["last"][members]))
        members ^= 1 << order[-1]
    return order[::-1]
