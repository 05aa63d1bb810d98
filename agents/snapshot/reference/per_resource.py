"""The paper's baseline: Algorithm 1 for the subcarriers, then Algorithm 2 for the CPU."""

import math

import numpy as np

from mecgym import Allocation, Instance
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.state import State

from .cpu_schedule import schedule_cpu
from .minimum_group import allocate_minimum_groups, minimum_group


def per_resource(instance: Instance) -> Allocation:
    """Allocate each resource without regard for the other."""
    if math.isinf(instance.cloudlet_hz):
        return minimum_group(instance)  # Algorithm 2 would accept every job.
    state = begin(instance)
    allocate_minimum_groups(state)
    return schedule_uploads(state)


def schedule_uploads(state: State) -> Allocation:
    """Run Algorithm 2 on the admitted users' uploads. A dropped user's subcarriers stay idle."""
    radio = allocation_of(state)
    jobs = state.jobs[radio.order]
    users = state.users[radio.order]
    saving_j = np.maximum(jobs["local_j"] - users["energy_j"], 0.0)
    accepted = schedule_cpu(saving_j, users["upload_s"], jobs["compute_s"], jobs["deadline_s"])
    order = radio.order[accepted]
    kept = np.isin(radio.owner, order)
    return Allocation(np.where(kept, radio.owner, -1), np.where(kept, radio.power_w, 0.0), order)
