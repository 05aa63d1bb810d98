"""Algorithm 3's rules over the env's legal actions, and so with powers planned anew."""

from typing import Any

from numpy.typing import NDArray

from mecgym import Allocation, Instance
from mecgym.episode import allocation_of, begin
from mecgym.kernels.compiler import inline_kernel, kernel
from mecgym.kernels.groups import is_free
from mecgym.kernels.intrinsics import check_interrupt
from mecgym.kernels.leftovers import best_taker
from mecgym.kernels.rules import act
from mecgym.kernels.state import NONE, State, branch, state_at

from .joint import most_saving_per_cycle


@inline_kernel
def _choose(state: State, first_leftover: int) -> tuple[int, int]:
    user = most_saving_per_cycle(state, state.status[0].earliest_finish_s)
    if user != NONE:
        return user, state.users[user].strongest
    for subcarrier in range(first_leftover, len(state.subcarriers)):
        if is_free(state, subcarrier):
            user = best_taker(state, subcarrier)
            if user != NONE:
                return user, subcarrier
    return NONE, NONE


@kernel
def greedy_action(state: State) -> int:
    """Admit whoever saves most per cycle; failing that, give away a leftover; or else stop."""
    user, subcarrier = _choose(state, 0)
    return state.gain.size if user == NONE else user * len(state.subcarriers) + subcarrier


@kernel
def finish_greedily(state: State) -> float:
    """Play `greedy_action` to the end. Returns the saving reached."""
    first_leftover = 0
    while state.status[0].free > 0:
        if state.gain.size > 10_000:  # A smaller episode is over in a moment.
            check_interrupt()
        user, subcarrier = _choose(state, first_leftover)
        if user == NONE:
            break
        # Water levels only fall until the next admission, so a useless leftover stays useless.
        first_leftover = 0 if state.users[user].place == NONE else subcarrier
        act(state, user, subcarrier)
    return state.status[0].saving_j


@kernel
def greedy_values(batch: State, spare: State, saving_j: NDArray[Any]) -> None:
    """Fill in the saving that `greedy` would reach from each episode of a batch."""
    for index in range(len(saving_j)):
        state = state_at(batch, index)
        status = state.status[0]
        saving_j[index] = status.saving_j if status.ended else finish_greedily(branch(state, spare))


def greedy(instance: Instance) -> Allocation:
    """The allocation that `greedy_action` plays to."""
    state = begin(instance)
    finish_greedily(state)
    return allocation_of(state)
