"""A snapshot episode in seconds and joules, which is what the `PhysicalUnits` wrapper shows."""

import numpy as np

from ..core.compiler import inline_kernel, kernel
from ..core.records import NONE, Mask, Observation, Record, Records, record
from .env import SnapshotEnv
from .kernels.greedy import finish_greedily, most_saving_per_cycle
from .kernels.ranked import Ranking, choice_of
from .kernels.rules import give_and_replan
from .kernels.state import State, branch, new_state

ACTION = record(saving_j=float, user=np.int64, subcarriers=float, compute_s=float, finish_s=float)
ActionRecord = Record
"""One record of type `ACTION`."""


def describe(env: SnapshotEnv) -> Observation:
    """The entries that the docstring of `PhysicalUnits` lists."""
    state = env.episode_state
    observed = env._observed
    spare = new_state(*state.gain.shape)
    actions = np.zeros(len(observed.mask), ACTION)
    if env.has_native_actions:
        _describe_native(state, spare, observed.mask, actions)
    else:
        _describe_ranked(state, spare, observed, actions)
    jobs = state.jobs
    return {
        "action_mask": observed.mask.copy(),
        **{key: actions[key].copy() for key in ACTION.names or ()},
        "local_energy_j": jobs["local_j"].copy(),
        "deadline_s": jobs["deadline_s"].copy(),
        "cycles": jobs["cycles_per_bit"] * jobs["data_bits"],
        "data_bits": jobs["data_bits"].copy(),
        "gain_to_noise": state.gain.copy(),
        "admitted": (state.users["place"] != NONE).astype(np.int8),
        "free": (state.subcarriers["owner"] == NONE).astype(np.int8),
        "backlog_s": state.status["earliest_finish_s"].copy(),
    }


@kernel
def _describe_native(state: State, spare: State, mask: Mask, actions: Records) -> None:
    """Try each legal action of the native env. `actions` must be zeroed."""
    for action, out in enumerate(actions):
        out.user = NONE
        if mask[action] and action < len(actions) - 1:
            user, subcarrier = divmod(action, len(state.subcarriers))
            _try(state, spare, user, subcarrier, out)


@kernel
def _describe_ranked(state: State, spare: State, ranking: Ranking, actions: Records) -> None:
    """Try each action of a ranked env. One that ends the episode also hands out the leftovers."""
    for action, out in enumerate(actions):
        out.user = NONE
        if ranking.mask[action] and ranking.size[0] > 0:
            user, subcarrier = choice_of(state, ranking, action)
            trial = _try(state, spare, user, subcarrier, out)
            if most_saving_per_cycle(trial, out.finish_s) == NONE:
                out.saving_j = finish_greedily(trial) - state.status[0].saving_j


@inline_kernel
def _try(state: State, spare: State, user: int, subcarrier: int, out: ActionRecord) -> State:
    """Describe giving this subcarrier to this user. Returns the copy on which that was tried."""
    trial = branch(state, spare)
    give_and_replan(trial, user, subcarrier)
    out.saving_j = trial.status[0].saving_j - state.status[0].saving_j
    out.user = user
    out.subcarriers = state.status[0].free - trial.status[0].free
    out.compute_s = state.jobs[user].compute_s if state.users[user].place == NONE else 0.0
    out.finish_s = trial.status[0].earliest_finish_s
    return trial
