"""The two floors: `local` and `random`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mecgym import Allocation, Instance
from mecgym.episode import allocation_of, begin
from mecgym.kernels.observe import observe
from mecgym.kernels.transitions import advance
from mecgym.observation import new_seen


def local(instance: Instance) -> Allocation:
    """Nobody offloads."""
    return Allocation([-1] * instance.num_subcarriers, [0.0] * instance.num_subcarriers, [])


def random_action(mask: NDArray[Any], rng: np.random.Generator) -> int:
    """Any legal action but stop, with equal chances; stop if there is no other."""
    legal = np.flatnonzero(mask[:-1])
    return int(legal[rng.integers(legal.size)]) if legal.size else len(mask) - 1


def rng_for(instance: Instance) -> np.random.Generator:
    """Random numbers that depend on the instance alone, so that scores repeat in any order."""
    return np.random.default_rng(int(instance.fingerprint(), 16))


def random(instance: Instance) -> Allocation:
    """The allocation that `random_action` plays to."""
    state, seen, rng = begin(instance), new_seen(*instance.gain_to_noise.shape), rng_for(instance)
    observe(state, seen)
    while not state.status["ended"][0]:
        advance(state, seen, random_action(seen.mask, rng))
    return allocation_of(state)
