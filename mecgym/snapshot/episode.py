"""Conversions between the public types and the kernels' arrays."""

from collections.abc import Sequence

import numpy as np

from ..core.checks import check_type
from ..core.frozen import Fields
from ..physics.job import GIVEN_FIELDS
from .allocation import Allocation
from .instance import Instance
from .kernels.rules import start, write_powers
from .kernels.state import State, new_state


def load(state: State, instance: Instance) -> None:
    """Begin an episode on `instance`, which is of the state's size."""
    state.gain[...] = instance.gain_to_noise
    for field in GIVEN_FIELDS:
        state.jobs[field] = getattr(instance, field)
    start(state, instance.cloudlet_hz, instance.bandwidth_hz, instance.kappa)


def begin(instance: Instance) -> State:
    """A new episode on `instance`."""
    check_type("instance", instance, Instance)
    state = new_state(instance.num_users, instance.num_subcarriers)
    load(state, instance)
    return state


def begin_batch(instances: Sequence[Instance]) -> State:
    """New episodes on instances of one size."""
    batch = new_state(instances[0].num_users, instances[0].num_subcarriers, (len(instances),))
    for index, instance in enumerate(instances):
        load(view(batch, index), instance)
    return batch


def view(batch: State, index: int) -> State:
    """One episode of a batch, sharing its memory."""
    return State(*(array[index] for array in batch))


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
