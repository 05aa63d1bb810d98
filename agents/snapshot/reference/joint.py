"""The paper's Algorithm 3: a greedy ratio rule that allocates subcarriers and CPU time jointly.

    next user = argmax over users that still fit of saving on its minimum group / cycles

Leftover subcarriers then go to the admitted users whose energy they lower most.
"""

from mecgym import Allocation, Instance
from mecgym.core.compiler import kernel
from mecgym.core.intrinsics import check_interrupt
from mecgym.core.records import NONE
from mecgym.physics.job import finish_in_queue
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.groups import has_minimum_group, minimum_group_saving_j
from mecgym.snapshot.kernels.leftovers import hand_out_leftovers
from mecgym.snapshot.kernels.rules import give_ignoring_queue, tighten_budgets
from mecgym.snapshot.kernels.state import State


@kernel
def most_saving_per_cycle(state: State, cpu_free_s: float) -> int:
    """The waiting user to admit when the CPU is free from `cpu_free_s` on; NONE if nobody fits."""
    best, best_ratio = NONE, 0.0
    for user in range(len(state.users)):
        job = state.jobs[user]
        if not has_minimum_group(state, user) or cpu_free_s > state.users[user].budget_s:
            continue
        cycles = job.cycles_per_bit * job.data_bits
        # No saving exceeds the local energy. Skipping on that bound makes lookahead 27% faster.
        if job.local_j / cycles > best_ratio:
            ratio = minimum_group_saving_j(state, user) / cycles
            if ratio > best_ratio:
                best, best_ratio = user, ratio
    return best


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
