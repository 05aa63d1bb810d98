"""Whole resets and steps, so that an env enters compiled code only once for each."""

import numpy as np

from ...core.compiler import inline_kernel, kernel
from ...core.records import Flags, Floats, Integers, Uint64s
from ...physics.random import parameters_at
from ...physics.scenario import GeneratorParameters
from .draw import draw
from .observe import ObservationArrays, observation_at, observe, observe_progress
from .rules import play_action, start
from .state import State, state_at


@inline_kernel
def start_drawn(state: State, parameters: GeneratorParameters, key: np.uint64) -> None:
    """Begin an episode on the instance that `key` draws."""
    draw(parameters, key, state.gain, state.jobs)
    scenario = parameters.scenario[0]
    start(state, scenario.cloudlet_hz, scenario.bandwidth_hz, scenario.kappa)


@inline_kernel
def restart(
    state: State, observed: ObservationArrays, parameters: GeneratorParameters, key: np.uint64
) -> None:
    """Begin an episode on the instance that `key` draws, and observe it."""
    start_drawn(state, parameters, key)
    observe(state, observed)


@inline_kernel
def play_and_observe(
    state: State, observed: ObservationArrays, action: int
) -> tuple[float, bool, bool, float]:
    """Play an action. Returns the reward, `ended`, whether it was masked, and the saving."""
    reward, illegal = play_action(state, action)
    observe_progress(state, observed)
    return reward, state.status[0].ended, illegal, state.status[0].saving_j


@kernel
def restart_batch(
    batch: State,
    observed: ObservationArrays,
    batch_parameters: GeneratorParameters,
    indices: Integers,
    keys: Uint64s,
) -> None:
    """`restart` the episodes of these indices, each with its key."""
    for at, index in enumerate(indices):
        parameters = parameters_at(batch_parameters, index)
        restart(state_at(batch, index), observation_at(observed, index), parameters, keys[at])


@kernel
def observe_batch(batch: State, observed: ObservationArrays) -> None:
    """Write every episode's whole observation."""
    for index in range(len(batch.gain)):
        observe(state_at(batch, index), observation_at(observed, index))


@kernel
def play_batch(
    batch: State,
    observed: ObservationArrays,
    actions: Integers,
    rewards: Floats,
    illegal: Flags,
) -> None:
    """Play an action in each episode that has not ended."""
    for index in range(len(actions)):
        state = state_at(batch, index)
        if not state.status[0].ended:
            rewards[index], _, illegal[index], _ = play_and_observe(
                state, observation_at(observed, index), actions[index]
            )
