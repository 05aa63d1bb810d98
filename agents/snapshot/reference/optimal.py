"""`optimal`: best-first branch and bound over the order of jobs on the CPU.

A node fixes the first jobs of the queue, which are called its head. Its upper bound is

    bound(head) = the most that the head's jobs can save + the best tail that can follow them

as computed in `relaxation.py`. Complete queues get their subcarriers in `assignment.py`.

Expanding a node gives one child for each next job, and one case in which the queue ends there. That
case has fixed time budgets, and a depth-first search over the subcarriers solves it exactly. In the
bound of that search, each user may take all undecided subcarriers but one for each other user that
has none. On an unlimited cloudlet only deadline order is searched, since it gives every user its
largest budget.

So every allocation lies in an open node or case, or saves no more than the best one found. The
reported bound is the largest of these, times 1 + 1e-11 for rounding.
"""

import heapq
import math

import numpy as np

from mecgym import Allocation, Instance, audit
from mecgym.core.checks import whole_number
from mecgym.core.compiler import allocating_kernel, kernel
from mecgym.core.records import NONE, Flags, Integers
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.rules import admit_with_groups, tighten_budgets

from ...policy.base import DEFAULT_LIMIT, Certificate
from .assignment import (
    Queue,
    assign_exactly,
    assign_locally,
    can_improve,
    new_queue,
    reset_queue,
    saving_bound_j,
)
from .lookahead import lookahead
from .relaxation import Relaxation, best_tail, relax, time_head

# The work allowed for the first exact assignment of a complete queue. It grows with each retry.
_FIRST_ALLOWANCE = 1 << 16


@kernel
def _load_queue(relaxation: Relaxation, queue: Queue, head: Integers, length: int) -> None:
    """Make the jobs of `head[:length]` the queue's members, with no subcarriers yet."""
    for place in range(length):
        queue.members[place].user = relaxation.jobs[head[place]].user
    reset_queue(queue, length)


@kernel
def _bound_head(
    relaxation: Relaxation,
    queue: Queue,
    head: Integers,
    length: int,
    excluded: Flags,
    limit: int,
) -> float:
    """Bound all queues that start with `head[:length]`, and try the one that attains the bound.

    To try that queue, its tail is written to `head` from index `length` on.
    """
    queue.work[0] += 10 + len(excluded) + 2 * length * len(relaxation.head_end_s)
    if time_head(relaxation, head, length) == math.inf:
        return -math.inf
    bound_j, link = best_tail(relaxation, excluded, queue.work)
    for place in range(length):
        bound_j += relaxation.jobs[head[place]].saving_j
    while link != NONE:
        head[length] = relaxation.links[link].job
        length += 1
        link = relaxation.links[link].rest
    if can_improve(queue, bound_j) and time_head(relaxation, head, length) < math.inf:
        _load_queue(relaxation, queue, head, length)
        if can_improve(queue, saving_bound_j(queue, length)):
            assign_locally(queue, length, limit)
    return bound_j


@kernel
def _exclude(relaxation: Relaxation, head: Integers, length: int, excluded: Flags) -> None:
    """Mark the jobs that cannot follow the head.

    On an unlimited cloudlet, deadline order gives every job its largest budget, so no other order
    needs to be searched.
    """
    unlimited = length > 0 and relaxation.jobs[0].compute_s == 0.0
    for job in range(len(excluded)):
        excluded[job] = unlimited and job < head[length - 1]
    for place in range(length):
        excluded[head[place]] = True


@allocating_kernel
def _search(
    relaxation: Relaxation, queue: Queue, head: Integers, excluded: Flags, limit: int
) -> float:
    """Leave the best allocation in `queue`. Returns the largest bound of what is unexplored."""
    nodes = [(NONE, NONE, 0)]  # The parent, the last job and the length of each head.
    _exclude(relaxation, head, 0, excluded)
    # An entry is (-bound, node, allowance). With an allowance of 0 the node's head is extended.
    # Otherwise the head is a complete queue, and gets that much work for its subcarriers.
    heap = [(-_bound_head(relaxation, queue, head, 0, excluded, limit), 0, 0)]
    while heap and can_improve(queue, -heap[0][0]) and queue.work[0] <= limit:
        key, node, allowance = heapq.heappop(heap)
        length = nodes[node][2]
        ancestor = node
        for place in range(length - 1, -1, -1):
            ancestor, head[place], _ = nodes[ancestor]
        _load_queue(relaxation, queue, head, length)
        if allowance > 0:
            if not assign_exactly(queue, length, min(limit, queue.work[0] + allowance)):
                heapq.heappush(heap, (key, node, 4 * allowance))
            continue
        whole_j = min(-key, saving_bound_j(queue, length))
        if can_improve(queue, whole_j):
            heapq.heappush(heap, (-whole_j, node, _FIRST_ALLOWANCE))
        for job in range(len(excluded)):
            if queue.work[0] > limit:
                return -key
            _exclude(relaxation, head, length, excluded)
            if not excluded[job]:
                head[length] = job
                _exclude(relaxation, head, length + 1, excluded)
                bound_j = _bound_head(relaxation, queue, head, length + 1, excluded, limit)
                if can_improve(queue, bound_j):
                    nodes.append((node, job, length + 1))
                    heapq.heappush(heap, (max(key, -bound_j), len(nodes) - 1, 0))
    return -heap[0][0] if heap else 0.0


def branch_and_bound(
    instance: Instance, limit: int | None = DEFAULT_LIMIT
) -> Certificate[Allocation]:
    """The search alone, without `optimal`'s fallback to `lookahead`, which can be slow."""
    most_work = 2**60 if limit is None else min(whole_number("limit", limit, minimum=0), 2**60)
    state = begin(instance)
    queue = new_queue(state)
    relaxation = relax(state, queue.ranked_gain)
    count = len(relaxation.jobs)
    open_j = _search(relaxation, queue, np.empty(count, np.int64), np.empty(count, bool), most_work)
    admit_with_groups(state, queue.best_order[queue.best_order != NONE], queue.best_owner)
    tighten_budgets(state)
    allocation = allocation_of(state)
    saving_j = audit(instance, allocation).saving_j
    bound_j = max(open_j, saving_j) * (1 + 1e-11)  # The search ignores gains within rounding.
    return Certificate(allocation, saving_j, bound_j, not can_improve(queue, open_j))


def optimal(instance: Instance, limit: int | None = DEFAULT_LIMIT) -> Certificate[Allocation]:
    """The optimum, or the best allocation found within `limit`. It is never below `lookahead`'s."""
    found = branch_and_bound(instance, limit)
    if not found.finished:
        allocation = lookahead(instance)
        saving_j = audit(instance, allocation).saving_j
        if saving_j > found.saving_j:
            return found._replace(allocation=allocation, saving_j=saving_j)
    return found
