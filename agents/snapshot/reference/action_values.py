"""Action values under a reference policy, which are the labels of the warm start.

Q(user) = final saving if the user gets its strongest free subcarrier and the reference goes on
"""

import math
from typing import Any

from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.core.intrinsics import check_interrupt
from mecgym.core.records import NONE
from mecgym.snapshot.kernels.groups import has_minimum_group, strongest_free
from mecgym.snapshot.kernels.rules import give_and_replan
from mecgym.snapshot.kernels.state import State, branch

from .greedy import finish_greedily
from .relaxation import Relaxation, best_tail

_MOST_SPEEDUPS = 8


@kernel
def lookahead_values(state: State, spare: State, users: NDArray[Any], out: NDArray[Any]) -> None:
    """Write the value of naming each of `users`, with `greedy` playing the rest."""
    for at in range(len(users)):
        if users[at] != NONE:
            check_interrupt()
            trial = branch(state, spare)
            give_and_replan(trial, users[at], strongest_free(state, users[at]))
            out[at] = finish_greedily(trial)


@kernel
def optimal_values(
    state: State,
    spare: State,
    relaxation: Relaxation,
    excluded: NDArray[Any],
    work: NDArray[Any],
    users: NDArray[Any],
    out: NDArray[Any],
) -> None:
    """Write the value of naming each of `users`, with the rest estimated by `optimal`'s relaxation.

    This is far quicker than a search from each action. The queue so far may be sped up with further
    subcarriers, and the jobs that follow are chosen by the relaxation's knapsack.
    """
    end_s, num_subcarriers = relaxation.head_end_s, len(state.subcarriers)
    for at in range(len(users)):
        if users[at] == NONE:
            continue
        trial = branch(state, spare)
        give_and_replan(trial, users[at], strongest_free(state, users[at]))
        status = trial.status[0]
        saving_j, least_used = status.saving_j, num_subcarriers - status.free
        for job in range(len(excluded)):
            excluded[job] = not has_minimum_group(trial, relaxation.jobs[job].user)
        for used in range(num_subcarriers + 1):
            if least_used < used <= least_used + _MOST_SPEEDUPS:
                user = status.waited_for
                give_and_replan(trial, user, strongest_free(trial, user))
            end_s[used] = status.earliest_finish_s if used >= least_used else math.inf
        out[at] = saving_j + best_tail(relaxation, excluded, work)[0]
