"""Whole resets and steps, so that an env enters compiled code only once for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiler import kernel
from .draw import Sampler, draw
from .observe import observe
from .rules import start, step
from .state import State, state_at

Array = NDArray[Any]

RESTART = -1
HOLD = -2


@kernel
def restart(state: State, sampler: Sampler, key: np.uint64) -> None:
    """Begin an episode on the instance that `key` draws."""
    draw(sampler, key, state.gain, state.jobs)
    scenario = sampler.scenario[0]
    start(
        state, scenario.cloudlet_hz, scenario.bandwidth_hz, scenario.cycles_per_bit, scenario.kappa
    )


@kernel
def step_and_observe(
    state: State, action: int, users: Array, pairs: Array, mask: Array
) -> tuple[float, bool, bool, float]:
    """Returns the reward, whether the episode ended, whether by a masked action, and the saving."""
    reward, illegal = step(state, action)
    observe(state, users, pairs, mask)
    return reward, state.status[0].ended, illegal, state.status[0].saving_j


@kernel
def advance_batch(
    batch: State,
    actions: Array,
    sampler: Sampler,
    keys: Array,
    keys_used: Array,
    observation: tuple[Array, Array, Array],
    rewards: Array,
    illegal: Array,
) -> None:
    """Play each env's action, or do what RESTART or HOLD in its place says. Then observe it."""
    users, pairs, masks = observation
    for index in range(len(actions)):
        state = state_at(batch, index)
        if actions[index] >= 0:
            rewards[index], illegal[index] = step(state, actions[index])
        elif actions[index] == RESTART:
            restart(state, sampler, keys[index, keys_used[index]])
            keys_used[index] += 1
        observe(state, users[index], pairs[index], masks[index])


@kernel
def step_batch(batch: State, actions: Array) -> None:
    """Play one action in each episode, for a search that keeps its own batch."""
    for index in range(len(actions)):
        step(state_at(batch, index), actions[index])


@kernel
def observe_batch(batch: State, observation: tuple[Array, Array, Array]) -> None:
    """Observe each episode."""
    users, pairs, masks = observation
    for index in range(len(users)):
        observe(state_at(batch, index), users[index], pairs[index], masks[index])
