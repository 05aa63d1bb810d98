"""The two floors: `local` and `random`."""

from typing import Any

from mecgym import Allocation, Instance
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.observe import observe
from mecgym.snapshot.kernels.transitions import play_and_observe
from mecgym.snapshot.observation import new_observation

from ...policy.randomness import random_action, rng_for
from ...record import Player


def local(instance: Instance) -> Allocation:
    """Nobody offloads."""
    return Allocation([-1] * instance.num_subcarriers, [0.0] * instance.num_subcarriers, [])


def random(instance: Instance) -> Allocation:
    """The allocation that `random_action` plays to."""
    state, observed, rng = (
        begin(instance),
        new_observation(*instance.gain_to_noise.shape),
        rng_for(instance.fingerprint()),
    )
    observe(state, observed)
    while not state.status["ended"][0]:
        play_and_observe(state, observed, random_action(observed.mask, rng))
    return allocation_of(state)


def random_player(env: Any) -> Player:
    """Plays as `random` does, in an env."""
    rng = rng_for(env.instance.fingerprint())
    return lambda: random_action(env.action_masks(), rng)
