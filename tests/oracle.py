"""The model once more, in slow and plain Python, for the kernels to be held against."""

import functools
import itertools
import math

import numpy as np
from scipy.optimize import brentq

from mecgym import Instance


def random_instance(seed, most_users=4, most_subcarriers=4):
    """From hopeless to very strong channels, with zeros, ties and per-user limits mixed in."""
    rng = np.random.default_rng(seed)
    users, subcarriers = rng.integers(1, most_users + 1), rng.integers(1, most_subcarriers + 1)
    scale = rng.choice([0.7, 1.5, 4.0, 100.0, 1e8])
    gain = scale * rng.exponential(size=(users, subcarriers)) * rng.uniform(0.5, 2, (users, 1))
    gain[rng.random(gain.shape) < 0.05] = 0.0
    if rng.random() < 0.1:
        gain[:] = gain[:, :1]
    return Instance(
        gain,
        rng.uniform(700, 1300, users),
        rng.uniform(0.04, 0.15, users),
        cloudlet_hz=rng.choice([4e8, 6e8, 1e9, 3e9, math.inf]),
        kappa=rng.choice([1e-24, 1e-24, 1e-25, 2e-26]),
        max_power_w=rng.uniform(0.3, 2, users) if rng.random() < 0.3 else 1.0,
        circuit_power_w=rng.choice([0.0, 0.05, 0.05, 0.5, 5.0]),
    )


def water_fill(gains, power_w):
    """The rate in bits/s/Hz, and the water level, for a total power."""
    floors = sorted(1 / gain for gain in gains if gain > 0)
    for active in range(len(floors), 0, -1):
        level = (power_w + sum(floors[:active])) / active
        if level >= floors[active - 1]:
            return sum(math.log2(level / floor) for floor in floors[:active]), level
    return 0.0, 0.0


def upload_time(instance, user, group, power_w):
    rate, _ = water_fill(instance.gain_to_noise[user, list(group)].tolist(), power_w)
    return instance.data_bits[user] / (instance.bandwidth_hz * rate) if rate > 0 else math.inf


def bisect_upload(instance, user, group, budget_s):
    """The paper's power control: energy and time, or None if the budget cannot be met."""
    gains = instance.gain_to_noise[user, list(group)].tolist()
    cap, circuit = instance.max_power_w[user], instance.circuit_power_w[user]
    if not upload_time(instance, user, group, cap) <= budget_s:
        return None
    low, high = 0.0, cap
    for _ in range(70):  # Energy per bit falls while rate < (power + circuit) * d rate / d power.
        power = (low + high) / 2
        rate, level = water_fill(gains, power)
        falling = rate * level * math.log(2) < power + circuit
        low, high = (power, high) if falling else (low, power)
    needed = instance.data_bits[user] / (instance.bandwidth_hz * budget_s)
    threshold = brentq(lambda p: water_fill(gains, p)[0] - needed, 0, cap, xtol=1e-300)
    power = max(high, threshold)
    time_s = upload_time(instance, user, group, power)
    return (power + circuit) * time_s, time_s


def budgets(instance, order):
    result, limit = {}, math.inf
    for user in reversed(order):
        result[user] = limit = min(instance.deadline_s[user], limit) - instance.compute_s[user]
    return result


def queue_saving(instance, order, groups, upload=None):
    """The saving of a queue with the best powers; -inf if a deadline cannot be met."""
    upload, saving_j = upload or functools.partial(bisect_upload, instance), 0.0
    for user, budget_s in budgets(instance, order).items():
        found = upload(user, tuple(groups[user]), budget_s)
        if found is None:
            return -math.inf
        saving_j += instance.local_energy_j[user] - found[0]
    return saving_j


def brute_force_optimum(instance):
    """Every assignment of subcarriers, idle ones included, in every order."""
    upload, best = functools.cache(functools.partial(bisect_upload, instance)), 0.0
    for owner in itertools.product(range(-1, instance.num_users), repeat=instance.num_subcarriers):
        groups = {u: [j for j, o in enumerate(owner) if o == u] for u in set(owner) - {-1}}
        for order in itertools.permutations(groups):
            best = max(best, queue_saving(instance, order, groups, upload))
    return best


def minimum_group(instance, user, base, free):
    """`base`, and the user's strongest other subcarriers until offloading pays; or None."""
    others = sorted(free - {base}, key=lambda j: (-instance.gain_to_noise[user, j], j))
    for size in range(len(others) + 1):
        group = [base, *others[:size]]
        if queue_saving(instance, [user], {user: group}) > 0:
            return group
    return None


def after_action(instance, order, groups, action):
    """The queue and the groups after an action other than stop, or None if it is illegal."""
    user, base = divmod(action, instance.num_subcarriers)
    free = set(range(instance.num_subcarriers)).difference(*groups.values())
    if base not in free:
        return None
    if user in groups:
        return order, groups | {user: [*groups[user], base]}
    group = minimum_group(instance, user, base, free)
    if group is None:
        return None
    result = [*order, user], groups | {user: group}
    return result if queue_saving(instance, *result) > -math.inf else None


def after_fixed_power_action(instance, order, groups, uploads, action):
    """`after_action` under the paper's power rule. `uploads` has each user's energy and time.

    They are part of the state here, since an upload is never planned anew for another user.
    """
    user, base = divmod(action, instance.num_subcarriers)
    free = set(range(instance.num_subcarriers)).difference(*groups.values())
    if base not in free:
        return None
    if user in groups:
        group = [*groups[user], base]
        budget_s = budgets(instance, order)[user]  # No queued job may become late.
    else:
        group = minimum_group(instance, user, base, free)
        budget_s = instance.deadline_s[user] - instance.compute_s[user]
        order = [*order, user]
    if group is None:
        return None
    uploads = uploads | {user: bisect_upload(instance, user, group, budget_s)}
    finish_s = 0.0
    for queued in order:
        finish_s = max(finish_s, uploads[queued][1]) + instance.compute_s[queued]
        if finish_s > instance.deadline_s[queued] * (1 + 1e-11):
            return None
    return order, groups | {user: group}, uploads
