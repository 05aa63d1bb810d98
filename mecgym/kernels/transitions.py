"""Whole resets and steps, so that an env enters compiled code only once for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiler import inline_kernel, kernel
from .draw import Sampler, draw
from .observe import Seen, observe, observe_progress, seen_at
from .rules import start, step
from .state import State, state_at

RESTART = -1
OBSERVE = -2
HOLD = -3


@inline_kernel
def restart(state: State, seen: Seen, sampler: Sampler, key: np.uint64) -> None:
    """Begin an episode on the instance that `key` draws, and observe it."""
    draw(sampler, key, state.gain, state.jobs)
    scenario = sampler.scenario[0]
    start(
        state, scenario.cloudlet_hz, scenario.bandwidth_hz, scenario.cycles_per_bit, scenario.kappa
    )
    observe(state, seen)


@inline_kernel
def advance(state: State, seen: Seen, action: int) -> tuple[float, bool, bool, float]:
    """Returns the reward, whether the episode ended, whether by a masked action, and the saving."""
    reward, illegal = step(state, action)
    observe_progress(state, seen)
    return reward, state.status[0].ended, illegal, state.status[0].saving_j


@kernel
def advance_batch(
    batch: State,
    seen: Seen,
    actions: NDArray[Any],
    sampler: Sampler,
    keys: NDArray[Any],
    keys_used: NDArray[Any],
    rewards: NDArray[Any],
    illegal: NDArray[Any],
) -> None:
    """Play each env's action, or do what RESTART, OBSERVE or HOLD in its place says."""
    for index in range(len(actions)):
        state, action = state_at(batch, index), actions[index]
        if action >= 0:
            rewards[index], _, illegal[index], _ = advance(state, seen_at(seen, index), action)
        elif action == RESTART:
            restart(state, seen_at(seen, index), sampler, keys[index, keys_used[index]])
            keys_used[index] += 1
        elif action == OBSERVE:
            observe(state, seen_at(seen, index))


@kernel
def play_batch(batch: State, seen: Seen, actions: NDArray[Any]) -> None:
    """Play one action in each episode, for a search that keeps its own batch."""
    for index in range(len(actions)):
        advance(state_at(batch, index), seen_at(seen, index), actions[index])
