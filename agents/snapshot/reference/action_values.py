"""What a reference policy expects from naming each user: the labels of the warm start."""

import math
from typing import Any

from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.core.intrinsics import check_interrupt
from mecgym.core.records import NONE
from mecgym.snapshot.kernels.groups import has_offer, strongest_free
from mecgym.snapshot.kernels.rules import give_and_replan
from mecgym.snapshot.kernels.state import State, branch

from .greedy import finish_greedily
from .relaxation import Relaxation, best_tail

_MOST_SPEEDUPS = 8


@kernel
def lookahead_values(state: State, spare: State, users: NDArray[Any], out: NDArray[Any]) -> None:
    """For each of `users`: its strongest free subcarrier, then `greedy` to the end."""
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
    barred: NDArray[Any],
    work: NDArray[Any],
    users: NDArray[Any],
    out: NDArray[Any],
) -> None:
    """For each of `users`: its strongest free subcarrier, then the tail that `optimal` would try.

    This is an estimate, far cheaper than a search from each action. The queue so far may be sped up
    with further subcarriers, and the rest is the relaxation's knapsack.
    """
    end_s, everything = relaxation.head_end_s, len(state.subcarriers)
    for at in range(len(users)):
        if users[at] == NONE:
            continue
        trial = branch(state, spare)
        give_and_replan(trial, users[at], strongest_free(state, users[at]))
        status = trial.status[0]
        saving_j, least_used = status.saving_j, everything - status.free
        for job in range(len(barred)):
            barred[job] = not has_offer(trial, relaxation.jobs[job].user)
        for used in range(everything + 1):
            if least_used < used <= least_used + _MOST_SPEEDUPS:
                user = status.waited_for
                give_and_replan(trial, user, strongest_free(trial, user))
            end_s[used] = status.earliest_finish_s if used >= least_used else math.inf
        out[at] = saving_j + best_tail(relaxation, barred, work)[0]
