"""Playing a solver's allocation through the env."""

import numpy as np

from mecgym import Allocation
from mecgym.core.records import NONE
from mecgym.snapshot.kernels.rules import can_admit, give_and_replan
from mecgym.snapshot.kernels.state import State, branch, new_state


def next_action(state: State, plan: Allocation) -> int:
    """The legal action that comes nearest to carrying on with `plan`.

    Users are admitted in the plan's order, and each gets the rest of its subcarriers before the
    next is admitted. A user whom the actions can no longer admit is passed over.
    """
    free = state.subcarriers["owner"] == NONE
    for user in plan.order.tolist():
        wanted = np.flatnonzero(free & (plan.owner == user))
        if state.users["place"][user] != NONE:
            if wanted.size:
                return user * free.size + int(wanted[0])
        elif can_admit(state, user):
            bases = wanted if wanted.size else np.flatnonzero(free)
            return user * free.size + _least_intrusive(state, plan, user, bases)
    return state.gain.size


def _least_intrusive(state: State, plan: Allocation, user: int, bases: np.ndarray) -> int:
    """The base whose minimum group takes the fewest subcarriers that are planned for others."""
    spare = new_state(*state.gain.shape)
    others = (plan.owner != user) & (plan.owner != NONE)
    best, fewest = NONE, others.size + 1
    for base in bases[np.argsort(-state.gain[user, bases], kind="stable")].tolist():
        trial = branch(state, spare)
        give_and_replan(trial, user, base)
        taken = np.count_nonzero(others & (trial.subcarriers["owner"] == user))
        if taken < fewest:
            best, fewest = base, taken
        if fewest == 0:
            break
    return best
