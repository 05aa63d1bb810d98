"""Renumbering a stream, or changing its units, must not change what a policy decides.

These hold whatever a policy's constants are, and fail where it reads one cloudlet or job in place
of another, or assumes a default.
"""

import dataclasses

import numpy as np
import pytest
from online_oracle import PER_JOB, busy_stream

from mecgym_agents import solve

RULES = ("greedy", "joint", "threshold", "price", "price_alone", "price_separate", "lookahead")


def other_cloudlets(stream):
    order = [1, 2, 0]
    changes = {
        "gain_to_noise": stream.gain_to_noise[:, order],
        "cloudlet_hz": stream.cloudlet_hz[order],
    }
    return changes, lambda found: (np.array([*order, -1])[found.cloudlet], found.start_s)


def other_subcarriers(stream):
    changes = {"gain_to_noise": stream.gain_to_noise[..., ::-1]}
    return changes, lambda found: (found.cloudlet, found.start_s)


def other_order_within_frames(stream):
    order = np.lexsort((-np.arange(stream.num_jobs), stream.frame))  # It is its own inverse.
    changes = {name: getattr(stream, name)[order] for name in (*PER_JOB, "circuit_power_w")}
    return changes, lambda found: (found.cloudlet[order], found.start_s[order])


def other_units(stream):
    """Times double and powers are a quarter, so every energy halves."""
    factors = {"frame_s": 2, "deadline_s": 2, "cloudlet_hz": 1 / 2, "bandwidth_hz": 1 / 2}
    factors |= {"max_power_w": 1 / 4, "circuit_power_w": 1 / 4, "gain_to_noise": 4, "kappa": 2}
    changes = {name: getattr(stream, name) * factor for name, factor in factors.items()}
    return changes, lambda found: (found.cloudlet, found.start_s / 2)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        (name, change)
        for name in RULES
        for change in (other_cloudlets, other_subcarriers, other_order_within_frames, other_units)
        # Algorithm 3 hands out leftover subcarriers in the order of their numbers.
        if (name, change) != ("joint", other_subcarriers)
    ],
)
@pytest.mark.notes("has its default constants", only=["lookahead", "price", "threshold"])
def test_a_policy_decides_the_same(name, change):
    policy = "lookahead,samples=16" if name == "lookahead" else name
    for stream in map(busy_stream, range(2)):
        changes, change_back = change(stream)
        expected = solve(policy, stream)
        cloudlet, start_s = change_back(solve(policy, dataclasses.replace(stream, **changes)))
        assert set(expected.cloudlet) == {-1, 0, 1, 2}
        assert cloudlet.tolist() == expected.cloudlet.tolist()
        assert start_s == pytest.approx(expected.start_s)
