"""The snapshot's reference policies that are more than one function from instance to answer."""

import dataclasses
import math
from typing import Any

from mecgym import Allocation, Instance
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.observe import observe
from mecgym.snapshot.kernels.state import new_state
from mecgym.snapshot.kernels.transitions import play_and_observe
from mecgym.snapshot.observation import new_observation

from ..policy.base import Actor, Policy
from ..policy.randomness import random_action, rng_for
from .reference.exhaustive import exhaustive
from .reference.greedy import greedy, greedy_action
from .reference.lookahead import lookahead, lookahead_action
from .reference.minimum_group import minimum_group


def local(instance: Instance) -> Allocation:
    """Nobody offloads."""
    return Allocation([-1] * instance.num_subcarriers, [0.0] * instance.num_subcarriers, [])


class Random(Policy[Instance, Allocation]):
    """Any legal action but stop, with equal chances. The instance seeds the random numbers."""

    def solve(self, instance: Instance) -> Allocation:
        state, rng = begin(instance), rng_for(instance.fingerprint())
        observed = new_observation(*instance.gain_to_noise.shape)
        observe(state, observed)
        while not state.status["ended"][0]:
            play_and_observe(state, observed, random_action(observed.mask, rng))
        return allocation_of(state)

    def start(self, env: Any) -> Actor:
        rng = rng_for(env.unwrapped.instance.fingerprint())
        return lambda _: random_action(env.unwrapped.action_masks(), rng)


class Greedy(Policy[Instance, Allocation]):
    """Admits whoever saves most per cycle."""

    def solve(self, instance: Instance) -> Allocation:
        return greedy(instance)

    def start(self, env: Any) -> Actor:
        return lambda _: greedy_action(env.unwrapped.episode_state)


class Lookahead(Policy[Instance, Allocation]):
    """A rollout policy on top of `greedy`."""

    def solve(self, instance: Instance) -> Allocation:
        return lookahead(instance)

    def start(self, env: Any) -> Actor:
        spare = new_state(*env.unwrapped.episode_state.gain.shape)
        return lambda _: lookahead_action(env.unwrapped.episode_state, spare)


def _without_cpu_limit(instance: Instance) -> Instance:
    return dataclasses.replace(instance, cloudlet_hz=math.inf)


class AlgorithmOne(Policy[Instance, Allocation]):
    """The paper's Algorithm 1 as its figures show it: on an unlimited cloudlet."""

    apart = "ignoring the CPU limit"
    relaxation = staticmethod(_without_cpu_limit)

    def solve(self, instance: Instance) -> Allocation:
        return minimum_group(instance)


class OptOne(AlgorithmOne):
    """The paper's Opt-I: its exhaustive search, on an unlimited cloudlet."""

    def solve(self, instance: Instance) -> Allocation:
        return exhaustive(instance)
