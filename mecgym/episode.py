"""Between the public types and the kernels' arrays."""

import numpy as np

from .allocation import Allocation
from .errors import InputError
from .instance import Instance, check_instance
from .kernels.rules import start, write_powers
from .kernels.state import State, new_state
from .scenario import Scenario


def load(state: State, instance: Instance) -> None:
    """Begin an episode on `instance`, which must be of the state's size."""
    check_instance(instance)
    if instance.gain_to_noise.shape != state.gain.shape:
        raise InputError(
            "instance must have this env's {} users and {} subcarriers, got {} and {}".format(
                *state.gain.shape, *instance.gain_to_noise.shape
            )
        )
    state.gain[...] = instance.gain_to_noise
    for field in ("data_bits", "deadline_s", "max_power_w", "circuit_power_w"):
        state.jobs[field] = getattr(instance, field)
    start(
        state, instance.cloudlet_hz, instance.bandwidth_hz, instance.cycles_per_bit, instance.kappa
    )


def begin(instance: Instance) -> State:
    """A new episode on `instance`."""
    check_instance(instance)
    state = new_state(instance.num_users, instance.num_subcarriers)
    load(state, instance)
    return state


def view(batch: State, index: int) -> State:
    """One episode of a batch, sharing its memory."""
    return State(*(array[index] for array in batch))


def drawn_instance(state: State, scenario: Scenario) -> Instance:
    """The instance that a kernel drew into `state` from `scenario`."""
    return scenario.instance(state.gain, state.jobs["data_bits"], state.jobs["deadline_s"])


def allocation_of(state: State) -> Allocation:
    """The allocation that the episode has reached."""
    power_w = np.empty(len(state.subcarriers))
    write_powers(state, power_w)
    order = state.queue[: state.status["admitted"][0]]
    return Allocation(state.subcarriers["owner"], power_w, order)
