"""From an order of the users to an allocation, for methods that search over orders."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import index_array, truth_value
from ..core.compiler import check_interrupt, kernel
from ..core.errors import InputError
from ..core.records import Integers
from .allocation import Allocation
from .episode import allocation_of, begin
from .instance import Instance
from .kernels.leftovers import hand_out_leftovers
from .kernels.rules import can_admit, give_and_replan
from .kernels.state import State


@kernel
def _admit_in_order(state: State, order: Integers) -> None:
    for user in order:
        check_interrupt()
        if can_admit(state, user):
            give_and_replan(state, user, state.users[user].strongest)
    hand_out_leftovers(state)


def allocate(instance: Instance, order: ArrayLike, fixed_power: bool = False) -> Allocation:
    """Admit these users in turn, each with its strongest minimum group. The result is feasible.

    A user who does not fit is passed over, and one who is not named stays local. The subcarriers
    that are left then go to the admitted users whose energy they lower most.

    Args:
        instance: The problem.
        order: The indices of some or all users, each at most once.
        fixed_power: Keep to the paper's power rule, and never speed an upload up for a later user.
    """
    state = begin(instance, truth_value("fixed_power", fixed_power))
    users = index_array("order", order, minimum=0)
    listed = users.tolist()
    if max(listed, default=-1) >= instance.num_users:
        raise InputError(
            f"order holds user {max(listed)}, but the instance has {instance.num_users} users, "
            "numbered from 0"
        )
    if len(set(listed)) < len(listed):
        raise InputError(
            f"order holds user {np.bincount(users).argmax()} more than once; it lists the users' "
            "indices, such as np.flatnonzero(decisions) or np.argsort(-scores)"
        )
    _admit_in_order(state, users)
    return allocation_of(state)
