"""The snapshot's reference policies as `Policy` classes, and the playback of an allocation.

The algorithms themselves are in `reference/`. One needs a class here if it can also act step by
step in an env, or if it runs on a relaxed instance. Any other answer is played by `next_action`.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from mecgym import Allocation, Instance
from mecgym.core.records import NONE, Integers
from mecgym.envs.spec import AnyEnv
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.greedy import greedy_action
from mecgym.snapshot.kernels.observe import observe
from mecgym.snapshot.kernels.rules import can_admit, give_and_replan
from mecgym.snapshot.kernels.state import State, branch, new_state
from mecgym.snapshot.kernels.transitions import play_and_observe
from mecgym.snapshot.observation import new_observation
from mecgym.snapshot.ranked_env import RankedEnv

from ..policy.base import Actor, Policy
from ..policy.randomness import RandomPolicy, random_action, rng_for
from .reference.all_offload import all_offload, all_offload_action
from .reference.exhaustive import exhaustive
from .reference.greedy import greedy
from .reference.joint import joint
from .reference.lookahead import lookahead, lookahead_action
from .reference.minimum_group import minimum_group


def next_action(state: State, plan: Allocation) -> int:
    """The legal action that comes nearest to carrying on with `plan`.

    Users are admitted in the plan's order, and each gets the rest of its subcarriers before the
    next is admitted. A user whom the actions can no longer admit is passed over.
    """
    free = state.subcarriers["owner"] == NONE
    for user in plan.order.tolist():
        wanted = np.flatnonzero(free & (plan.owner == user))
        if state.users["place"][user] != NONE:
            if wanted.size:
                return user * free.size + int(wanted[0])
        elif can_admit(state, user):
            bases = wanted if wanted.size else np.flatnonzero(free)
            return user * free.size + _least_intrusive(state, plan, user, bases)
    return state.gain.size


def _least_intrusive(state: State, plan: Allocation, user: int, bases: Integers) -> int:
    """Choose the subcarrier to name when admitting `user`, from among `bases`.

    The env completes it to a minimum group. The best one is that whose group takes the fewest
    subcarriers that are planned for others.
    """
    spare = new_state(*state.gain.shape)
    others = (plan.owner != user) & (plan.owner != NONE)
    best = NONE
    fewest = others.size + 1
    for base in bases[np.argsort(-state.gain[user, bases], kind="stable")].tolist():
        trial = branch(state, spare)
        give_and_replan(trial, user, base)
        taken = np.count_nonzero(others & (trial.subcarriers["owner"] == user))
        if taken < fewest:
            best = base
            fewest = taken
        if fewest == 0:
            break
    return best


def local(instance: Instance) -> Allocation:
    """Nobody offloads."""
    return Allocation([-1] * instance.num_subcarriers, [0.0] * instance.num_subcarriers, [])


class Random(RandomPolicy[Instance, Allocation]):
    """The snapshot's `random`."""

    def __init__(self, env_id: str | None = None, fixed_power: bool = False) -> None:
        super().__init__(env_id)
        self.fixed_power = bool(fixed_power)

    def rng(self, instance: Instance) -> np.random.Generator:
        return rng_for(instance.fingerprint())

    def solve_natively(self, instance: Instance) -> Allocation:
        state = begin(instance, self.fixed_power)
        rng = self.rng(instance)
        observed = new_observation(*instance.gain_to_noise.shape)
        observe(state, observed)
        while not state.status["ended"][0]:
            play_and_observe(state, observed, random_action(observed.mask, rng))
        return allocation_of(state)


def _state_of(env: AnyEnv) -> State:
    native: Any = env.unwrapped
    return native.episode_state


class Joint(Policy[Instance, Allocation]):
    """The paper's Algorithm 3. Under `fixed_power` the env's actions express it exactly."""

    def solve(self, instance: Instance) -> Allocation:
        return joint(instance)

    def start(self, env: AnyEnv) -> Actor | None:
        """All its users are admitted first, and then the leftovers go out in index order."""
        native: Any = env.unwrapped
        if not native.fixed_power:
            return None
        plan = joint(native.instance)

        def act(observation: object) -> int:
            state = native.episode_state
            for user in plan.order.tolist():
                if can_admit(state, user):
                    return user * len(plan.owner) + int(state.users["strongest"][user])
            holds = np.isin(plan.owner, np.flatnonzero(state.users["place"] != NONE))
            leftovers = np.flatnonzero(holds & (state.subcarriers["owner"] == NONE))
            if leftovers.size:
                return int(plan.owner[leftovers[0]] * len(plan.owner) + leftovers[0])
            return state.gain.size

        return act


class _EnvRule(Policy[Instance, Allocation]):
    """A rule that chooses among the env's legal actions, under either power rule."""

    def __init__(self, fixed_power: bool = False) -> None:
        self.fixed_power = bool(fixed_power)


class AllOffload(_EnvRule):
    """Admits everyone who fits, in order."""

    def solve(self, instance: Instance) -> Allocation:
        return all_offload(instance, self.fixed_power)

    def start(self, env: AnyEnv) -> Actor:
        return lambda _: all_offload_action(_state_of(env))


class Greedy(_EnvRule):
    """Admits whoever saves most per cycle."""

    def solve(self, instance: Instance) -> Allocation:
        return greedy(instance, self.fixed_power)

    def start(self, env: AnyEnv) -> Actor:
        if isinstance(env.unwrapped, RankedEnv):
            return lambda _: 0
        return lambda _: greedy_action(_state_of(env))

    def acts_in(self, env: AnyEnv) -> bool:
        """In a ranked env its choice is action 0."""
        return True


class Lookahead(_EnvRule):
    """A rollout policy on top of `greedy`."""

    def solve(self, instance: Instance) -> Allocation:
        return lookahead(instance, self.fixed_power)

    def start(self, env: AnyEnv) -> Actor:
        spare = new_state(*_state_of(env).gain.shape)
        return lambda _: lookahead_action(_state_of(env), spare)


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
