"""`greedy`: the ratio rule of the paper's Algorithm 3, applied to the env's legal actions.

    next user = argmax over admissible users of saving on its minimum group / cycles

Unlike in `joint`, the powers of earlier users are planned anew after each admission.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mecgym import Allocation, Instance
from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.intrinsics import check_interrupt
from mecgym.core.records import NONE
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.groups import is_free
from mecgym.snapshot.kernels.leftovers import best_taker
from mecgym.snapshot.kernels.rules import give_and_replan
from mecgym.snapshot.kernels.state import State, branch, new_state, state_at

from .joint import most_saving_per_cycle


@inline_kernel
def _choose(state: State) -> tuple[int, int]:
    user = most_saving_per_cycle(state, state.status[0].earliest_finish_s)
    if user != NONE:
        return user, state.users[user].strongest
    for subcarrier in range(len(state.subcarriers)):
        if is_free(state, subcarrier):
            user = best_taker(state, subcarrier)
            if user != NONE:
                return user, subcarrier
    return NONE, NONE


@kernel
def greedy_action(state: State) -> int:
    """Admit the user who saves most per cycle, or else assign a leftover subcarrier, or stop."""
    user, subcarrier = _choose(state)
    return state.gain.size if user == NONE else user * len(state.subcarriers) + subcarrier


@kernel
def finish_greedily(state: State) -> float:
    """Play `greedy_action` to the end. Returns the saving reached."""
    while state.status[0].free > 0:
        # A small episode ends in a moment, and checking there would slow `lookahead`.
        if state.gain.size > 10_000:
            check_interrupt()
        user, subcarrier = _choose(state)
        if user == NONE:
            break
        give_and_replan(state, user, subcarrier)
    return state.status[0].saving_j


@kernel
def _still_to_save(batch: State, spare: State, saving_j: NDArray[Any]) -> None:
    for index in range(len(saving_j)):
        state = state_at(batch, index)
        if not state.status[0].ended:
            saving_j[index] = finish_greedily(branch(state, spare)) - state.status[0].saving_j


class GreedyPotential:
    """What `greedy` would still save in each episode of an env, and the largest local energy."""

    def __init__(self, env: Any) -> None:
        self._env, self._spare = env, new_state(*env.episode_state.gain.shape[-2:])

    def __call__(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Both, for the episodes as they stand."""
        batch = self._env.episode_state
        batch = batch if batch.gain.ndim == 3 else State(*(array[None] for array in batch))
        saving_j = np.zeros(len(batch.gain))
        _still_to_save(batch, self._spare, saving_j)
        return saving_j, batch.status["largest_local_j"][:, 0].copy()


def greedy(instance: Instance) -> Allocation:
    """The allocation that `greedy_action` plays to."""
    state = begin(instance)
    finish_greedily(state)
    return allocation_of(state)
