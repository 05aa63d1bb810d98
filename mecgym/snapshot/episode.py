"""Conversions between the public types and the kernels' arrays."""

from collections.abc import Sequence

import numpy as np

from ..core.checks import check_type
from ..core.frozen import Fields
from ..physics.job import GIVEN_FIELDS
from .allocation import Allocation
from .instance import Instance
from .kernels.rules import start, write_powers
from .kernels.state import STATUS, State, new_state
from .scenario import Scenario


def load(state: State, instance: Instance) -> None:
    """Begin an episode on `instance`, which is of the state's size."""
    state.gain[...] = instance.gain_to_noise
    for field in GIVEN_FIELDS:
        state.jobs[field] = getattr(instance, field)
    start(state, instance.cloudlet_hz, instance.bandwidth_hz, instance.kappa)


def state_for(scenario: Scenario, batch: tuple[int, ...] = ()) -> State:
    """The arrays of an env of this scenario, or of a batch of such envs."""
    return new_state(scenario.num_users, scenario.num_subcarriers, batch, scenario.fixed_power)


def begin(instance: Instance, fixed_power: bool = False) -> State:
    """A new episode on `instance`."""
    check_type("instance", instance, Instance)
    state = new_state(instance.num_users, instance.num_subcarriers, fixed_power=fixed_power)
    load(state, instance)
    return state


def begin_batch(instances: Sequence[Instance], fixed_power: bool = False) -> State:
    """New episodes on instances of one size."""
    first = instances[0]
    batch = new_state(first.num_users, first.num_subcarriers, (len(instances),), fixed_power)
    for index, instance in enumerate(instances):
        load(view(batch, index), instance)
    return batch


def view(batch: State, index: int) -> State:
    """One episode of a batch, sharing its memory."""
    return State(*(array[index] for array in batch))


def upgraded(state: State) -> State:
    """A state that an earlier release pickled, with the fields that its status lacks set to 0."""
    if state.status.dtype == STATUS:
        return state
    status = np.zeros(state.status.shape, STATUS)
    for name in state.status.dtype.names or ():
        status[name] = state.status[name]
    return state._replace(status=status)


def instance_of(state: State) -> Instance:
    """The instance that a kernel drew into `state`."""
    status = state.status[0]
    fields: Fields = {name: state.jobs[name] for name in GIVEN_FIELDS}
    fields |= {name: status[name] for name in ("cloudlet_hz", "bandwidth_hz", "kappa")}
    return Instance(state.gain, **fields | {"cycles_per_bit": state.jobs[0].cycles_per_bit})


def allocation_of(state: State) -> Allocation:
    """The allocation that the episode has reached."""
    power_w = np.empty(len(state.subcarriers))
    write_powers(state, power_w)
    order = state.queue[: state.status["admitted"][0]]
    return Allocation(state.subcarriers["owner"], power_w, order)
