"""The ratio rule of Algorithm 3, by which `joint`, `greedy` and the ranked envs order users."""

from ...core.compiler import check_interrupt, inline_kernel, kernel
from ...core.records import NONE
from .groups import has_minimum_group, is_free, minimum_group_saving_j
from .leftovers import best_taker
from .rules import give_and_replan
from .state import State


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


@inline_kernel
def _choose(state: State) -> tuple[int, int]:
    user = most_saving_per_cycle(state, state.status[0].earliest_finish_s)
    if user != NONE:
        return user, state.users[user].strongest
    return first_leftover(state)


@inline_kernel
def first_leftover(state: State) -> tuple[int, int]:
    """The best taker of the first free subcarrier that anyone gains from, and that subcarrier."""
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
