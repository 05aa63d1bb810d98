"""The true optimum: a best-first branch and bound over CPU queues."""

import heapq
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mecgym import Instance, audit
from mecgym.core.checks import whole_number
from mecgym.core.compiler import allocating_kernel, kernel
from mecgym.core.records import NONE
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.rules import admit_with_groups, tighten_budgets

from ...policy.base import DEFAULT_LIMIT, Certificate
from .assignment import (
    Queue,
    assign_exactly,
    assign_locally,
    can_improve,
    most_saving_j,
    new_queue,
    open_queue,
)
from .lookahead import lookahead
from .relaxation import Relaxation, best_tail, relax, time_head

_FIRST_ALLOWANCE = 1 << 16  # Work for a whole queue's exact search; it grows at each retry.


@kernel
def _line_up(relaxation: Relaxation, queue: Queue, head: NDArray[Any], length: int) -> None:
    for place in range(length):
        queue.members[place].user = relaxation.jobs[head[place]].user
    open_queue(queue, length)


@kernel
def _bound_head(
    relaxation: Relaxation,
    queue: Queue,
    head: NDArray[Any],
    length: int,
    barred: NDArray[Any],
    limit: int,
) -> float:
    """Bound every queue that starts with `head[:length]`, and try the one behind that bound."""
    queue.work[0] += 10 + len(barred) + 2 * length * len(relaxation.head_end_s)
    if time_head(relaxation, head, length) == math.inf:
        return -math.inf
    bound_j, link = best_tail(relaxation, barred, queue.work)
    for place in range(length):
        bound_j += relaxation.jobs[head[place]].saving_j
    while link != NONE:
        head[length] = relaxation.links[link].job
        length, link = length + 1, relaxation.links[link].rest
    if can_improve(queue, bound_j) and time_head(relaxation, head, length) < math.inf:
        _line_up(relaxation, queue, head, length)
        if can_improve(queue, most_saving_j(queue, length)):
            assign_locally(queue, length, limit)
    return bound_j


@kernel
def _bar(relaxation: Relaxation, head: NDArray[Any], length: int, barred: NDArray[Any]) -> None:
    """Mark the jobs that cannot follow the head.

    On an unlimited cloudlet deadline order gives everyone the largest budget, so it is enough.
    """
    unlimited = length > 0 and relaxation.jobs[0].compute_s == 0.0
    for job in range(len(barred)):
        barred[job] = unlimited and job < head[length - 1]
    for place in range(length):
        barred[head[place]] = True


@allocating_kernel
def _search(
    relaxation: Relaxation, queue: Queue, head: NDArray[Any], barred: NDArray[Any], limit: int
) -> float:
    """Leave the best allocation in `queue`. Returns the largest bound of what is unexplored."""
    nodes = [(NONE, NONE, 0)]  # The parent, the last job and the length of each head.
    _bar(relaxation, head, 0, barred)
    # Entries hold minus the bound, the node, and 0 to extend its head or else the work allowed
    # for assigning subcarriers to it as a whole queue.
    heap = [(-_bound_head(relaxation, queue, head, 0, barred, limit), 0, 0)]
    while heap and can_improve(queue, -heap[0][0]) and queue.work[0] <= limit:
        key, node, allowance = heapq.heappop(heap)
        length, ancestor = nodes[node][2], node
        for place in range(length - 1, -1, -1):
            ancestor, head[place], _ = nodes[ancestor]
        _line_up(relaxation, queue, head, length)
        if allowance > 0:
            if not assign_exactly(queue, length, min(limit, queue.work[0] + allowance)):
                heapq.heappush(heap, (key, node, 4 * allowance))
            continue
        whole_j = min(-key, most_saving_j(queue, length))
        if can_improve(queue, whole_j):
            heapq.heappush(heap, (-whole_j, node, _FIRST_ALLOWANCE))
        for job in range(len(barred)):
            if queue.work[0] > limit:
                return -key
            _bar(relaxation, head, length, barred)
            if not barred[job]:
                head[length] = job
                _bar(relaxation, head, length + 1, barred)
                bound_j = _bound_head(relaxation, queue, head, length + 1, barred, limit)
                if can_improve(queue, bound_j):
                    nodes.append((node, job, length + 1))
                    heapq.heappush(heap, (max(key, -bound_j), len(nodes) - 1, 0))
    return -heap[0][0] if heap else 0.0


def branch_and_bound(instance: Instance, limit: int | None = DEFAULT_LIMIT) -> Certificate:
    """`optimal` without its floor of `lookahead`, which is slow on very large instances."""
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


def optimal(instance: Instance, limit: int | None = DEFAULT_LIMIT) -> Certificate:
    """The optimum, or the best allocation found within `limit`. It is never below `lookahead`'s."""
    found = branch_and_bound(instance, limit)
    if not found.finished:
        allocation = lookahead(instance)
        saving_j = audit(instance, allocation).saving_j
        if saving_j > found.saving_j:
            return found._replace(allocation=allocation, saving_j=saving_j)
    return found
