"""`all_offload`: admit every user who fits, in the order of their indices, without weighing them.

Each gets the minimum group on its strongest free subcarrier. Leftovers go out as in `greedy`.
"""

from mecgym import Allocation, Instance
from mecgym.core.compiler import check_interrupt, kernel
from mecgym.core.records import NONE
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.greedy import first_leftover
from mecgym.snapshot.kernels.rules import can_admit, play_action
from mecgym.snapshot.kernels.state import State


@kernel
def all_offload_action(state: State) -> int:
    """Admit the first user who can be admitted, or else assign a leftover subcarrier, or stop."""
    for user in range(len(state.users)):
        if can_admit(state, user):
            return user * len(state.subcarriers) + state.users[user].strongest
    user, subcarrier = first_leftover(state)
    return state.gain.size if user == NONE else user * len(state.subcarriers) + subcarrier


@kernel
def _play_to_the_end(state: State) -> None:
    while not state.status[0].ended:
        check_interrupt()
        play_action(state, all_offload_action(state))


def all_offload(instance: Instance, fixed_power: bool = False) -> Allocation:
    """The allocation that results from playing `all_offload_action` at every step."""
    state = begin(instance, fixed_power)
    _play_to_the_end(state)
    return allocation_of(state)
