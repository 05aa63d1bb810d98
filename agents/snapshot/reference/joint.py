"""The paper's Algorithm 3: a greedy ratio rule that allocates subcarriers and CPU time jointly.

    next user = argmax over users that still fit of saving on its minimum group / cycles

Leftover subcarriers then go to the admitted users whose energy they lower most.
"""

from mecgym import Allocation, Instance
from mecgym.core.compiler import check_interrupt, kernel
from mecgym.core.records import NONE
from mecgym.physics.job import finish_in_queue
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.greedy import most_saving_per_cycle
from mecgym.snapshot.kernels.leftovers import hand_out_leftovers
from mecgym.snapshot.kernels.rules import give_ignoring_queue, tighten_budgets
from mecgym.snapshot.kernels.state import State


@kernel
def _allocate_jointly(state: State) -> None:
    cpu_free_s = 0.0  # The paper's t.
    while True:
        check_interrupt()
        user = most_saving_per_cycle(state, cpu_free_s)
        if user == NONE:
            break
        give_ignoring_queue(state, user, state.users[user].strongest)
        cpu_free_s = finish_in_queue(
            cpu_free_s, state.users[user].upload_s, state.jobs[user].compute_s
        )
    tighten_budgets(state)  # Otherwise a leftover could make an upload too slow for a later job.
    hand_out_leftovers(state)


def joint(instance: Instance) -> Allocation:
    """Algorithm 3."""
    state = begin(instance)
    _allocate_jointly(state)
    return allocation_of(state)
