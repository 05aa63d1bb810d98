"""`lookahead`: a rollout policy whose base policy is `greedy`.

action = argmax over actions a of the final saving when `greedy` plays on after a
"""

from mecgym import Allocation, Instance
from mecgym.core.compiler import check_interrupt, kernel
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.greedy import finish_greedily, greedy_action
from mecgym.snapshot.kernels.groups import strongest_free
from mecgym.snapshot.kernels.rules import can_act, give_and_replan, play_action
from mecgym.snapshot.kernels.state import State, branch, new_state


@kernel
def lookahead_action(state: State, spare: State) -> int:
    """Try each user with its strongest free subcarrier, finish with `greedy`, and take the best.

    `greedy`'s own action is tried too and wins ties, so the result is never below `greedy`'s.
    """
    best = greedy_action(state)
    best_saving_j = finish_greedily(branch(state, spare))
    for user in range(len(state.users)):
        if state.status[0].free > 0 and can_act(state, user):
            check_interrupt()
            subcarrier = strongest_free(state, user)
            trial = branch(state, spare)
            give_and_replan(trial, user, subcarrier)
            saving_j = finish_greedily(trial)
            if saving_j > best_saving_j:
                best = user * len(state.subcarriers) + subcarrier
                best_saving_j = saving_j
    return best


@kernel
def finish_with_lookahead(state: State, spare: State) -> float:
    """Play `lookahead_action` to the end. Returns the saving reached."""
    while not state.status[0].ended:
        play_action(state, lookahead_action(state, spare))
    return state.status[0].saving_j


def lookahead(instance: Instance, fixed_power: bool = False) -> Allocation:
    """The allocation that results from playing `lookahead_action` at every step."""
    state = begin(instance, fixed_power)
    finish_with_lookahead(state, new_state(*state.gain.shape))
    return allocation_of(state)
