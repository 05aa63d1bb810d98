"""The audit of an allocation, which restates the model's equations in plain NumPy.

This file shares no code with the kernels, on purpose, so that a fault in either shows up as a
disagreement between them.
"""

import numpy as np

from ..core.audit import TOLERANCE, Audit
from ..core.errors import InputError
from .allocation import Allocation
from .instance import Instance


def audit_allocation(instance: Instance, allocation: Allocation) -> Audit:
    """Work out the energy and times of an allocation, and list the constraints that it breaks.

    A queued user who sends nothing is a violation, and is charged its local energy.
    """
    _check_match(instance, allocation)
    users = instance.num_users
    used = np.flatnonzero((allocation.owner >= 0) & (allocation.owner < users))
    owner = allocation.owner[used]
    power_w = allocation.power_w[used]
    bits_per_hz = np.log1p(power_w * instance.gain_to_noise[owner, used]) / np.log(2)
    rate = instance.bandwidth_hz * np.bincount(owner, bits_per_hz, users)
    total_power_w = np.bincount(owner, power_w, users)

    violations = _bookkeeping_violations(users, allocation)
    for user in np.flatnonzero(total_power_w > instance.max_power_w * (1 + TOLERANCE)):
        violations.append(
            f"user {user} sends {total_power_w[user]:.9g} W, "
            f"over its power limit of {instance.max_power_w[user]:.9g} W"
        )

    local_j = instance.local_energy_j
    compute_s = instance.compute_s
    energy_j = local_j.copy()
    finish_s = instance.deadline_s.copy()
    upload_s = np.zeros(users)
    start_s = np.zeros(users)
    offloaded = np.zeros(users, dtype=bool)
    cpu_free_s = 0.0
    for user in dict.fromkeys(allocation.order[allocation.order < users].tolist()):
        if rate[user] == 0:
            violations.append(f"user {user} is in the CPU order, but its upload rate is zero")
            continue
        offloaded[user] = True
        upload_s[user] = instance.data_bits[user] / rate[user]
        energy_j[user] = (total_power_w[user] + instance.circuit_power_w[user]) * upload_s[user]
        start_s[user] = max(upload_s[user], cpu_free_s)
        finish_s[user] = cpu_free_s = start_s[user] + compute_s[user]
        if finish_s[user] > instance.deadline_s[user] * (1 + TOLERANCE):
            violations.append(
                f"user {user} ends at {finish_s[user]:.9g} s, "
                f"after its deadline of {instance.deadline_s[user]:.9g} s"
            )
    return Audit(
        violations=tuple(violations),
        energy_j=float(energy_j.sum()),
        saving_j=float((local_j - energy_j).sum()),
        offloaded=offloaded,
        user_energy_j=energy_j,
        upload_s=upload_s,
        start_s=start_s,
        finish_s=finish_s,
    )


def _check_match(instance: Instance, allocation: Allocation) -> None:
    if allocation.owner.size != instance.num_subcarriers:
        raise InputError(
            f"owner must have one entry for each of the instance's {instance.num_subcarriers} "
            f"subcarriers, got {allocation.owner.size}"
        )


def _bookkeeping_violations(users: int, allocation: Allocation) -> list[str]:
    order = allocation.order.tolist()
    queued = set(order)
    owners = set(allocation.owner.tolist()) - {-1}
    found = [
        f"user {user} does not exist: the instance has {users} users"
        for user in sorted(queued | owners)
        if user >= users
    ]
    found += [
        f"user {user} owns a subcarrier, but is not in the CPU order"
        for user in sorted(owners - queued)
    ]
    if len(queued) < len(order):
        found += [
            f"user {user} is in the CPU order more than once"
            for user in sorted(queued)
            if order.count(user) > 1
        ]
    found += [
        f"subcarrier {subcarrier} is idle, but carries power"
        for subcarrier in np.flatnonzero((allocation.owner < 0) & (allocation.power_w > 0))
    ]
    return found
