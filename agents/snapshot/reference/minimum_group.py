"""The paper's Algorithm 1: a greedy allocation of minimum groups, for an unlimited cloudlet.

    next user = argmax over waiting users of saving on its minimum group

A minimum group is the fewest strongest free subcarriers on which offloading saves energy and meets
the deadline. Leftover subcarriers then go to the admitted users whose energy they lower most.
"""

import math

import numpy as np

from mecgym import Allocation, Instance, RefusedError
from mecgym.core.compiler import check_interrupt, kernel
from mecgym.core.records import NONE
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.groups import has_minimum_group, minimum_group_saving_j
from mecgym.snapshot.kernels.leftovers import hand_out_leftovers
from mecgym.snapshot.kernels.rules import give_ignoring_queue
from mecgym.snapshot.kernels.state import State


@kernel
def allocate_minimum_groups(state: State) -> None:
    """Share out the subcarriers as if no job ever had to queue."""
    while True:
        check_interrupt()
        best, best_saving_j = NONE, 0.0
        for user in range(len(state.users)):
            if (
                has_minimum_group(state, user)
                and minimum_group_saving_j(state, user) > best_saving_j
            ):
                best, best_saving_j = user, minimum_group_saving_j(state, user)
        if best == NONE:
            break
        give_ignoring_queue(state, best, state.users[best].strongest)
    hand_out_leftovers(state)


def minimum_group(instance: Instance) -> Allocation:
    """Algorithm 1, for an unlimited cloudlet."""
    if math.isfinite(instance.cloudlet_hz):
        raise RefusedError(
            "minimum_group needs an unlimited cloudlet (cloudlet_hz=inf); "
            "on a limited one use per_resource or joint"
        )
    state = begin(instance)
    allocate_minimum_groups(state)
    found = allocation_of(state)
    # Jobs take no time, so in deadline order none waits for an upload that is late for it.
    by_deadline = np.argsort(instance.deadline_s[found.order], kind="stable")
    return Allocation(found.owner, found.power_w, found.order[by_deadline])
