"""The random policy, whose actions are seeded by the instance so that its scores repeat."""

import abc
from typing import Any

import gymnasium as gym
import numpy as np

from mecgym.core.records import Flags, Mask
from mecgym.envs.registry import env_class, full_id
from mecgym.envs.spec import AnswerT, AnyEnv, InstanceT

from .base import Actor, Policy, rule_fields


def random_action(mask: Mask | Flags, rng: np.random.Generator) -> int:
    """Any legal action but the last, with equal chances; the last if there is no other."""
    legal = np.flatnonzero(mask[:-1])
    return int(legal[rng.integers(legal.size)]) if legal.size else len(mask) - 1


def rng_for(digest: str) -> np.random.Generator:
    """Random numbers that depend on a hexadecimal digest alone, so scores repeat in any order."""
    return np.random.default_rng(int(digest, 16))


class RandomPolicy(Policy[InstanceT, AnswerT]):
    """Plays the env of the id that is scored, so that it shows what an untrained agent gets there.

    In a native env it takes any legal action but the last, which stops. In a ranked or per-job env
    it takes any action of the space. All have equal chances.
    """

    def __init__(self, env_id: str | None = None) -> None:
        self.env_id = env_id and full_id(env_id)

    def solve(self, instance: InstanceT) -> AnswerT:
        """The answer that the random actions lead to."""
        if self.env_id is None or not self.plays_variant(instance):
            return self.solve_natively(instance)
        env = env_class(self.env_id)(
            preset=self.env_id, **instance.sizes | rule_fields(self.fixed_power)
        )
        env.reset(options={"instance": instance})
        actor = self.start(env)
        terminated = False
        while not terminated:
            _, _, terminated, _, _ = env.step(actor(None))
        return env.allocation

    def start(self, env: AnyEnv) -> Actor:
        """Plays the same actions in an env."""
        native: Any = env.unwrapped
        rng = self.rng(native.instance)
        space = native.action_space
        if native.has_native_actions:
            return lambda _: random_action(native.action_masks(), rng)
        if isinstance(space, gym.spaces.Discrete):
            return lambda _: int(rng.integers(space.n))
        return lambda _: rng.uniform(space.low, space.high).astype(space.dtype)

    def acts_in(self, env: AnyEnv) -> bool:
        """It can play any env."""
        return True

    def plays_variant(self, example: InstanceT) -> bool:
        """Whether the id that is scored is a ranked or a per-job one."""
        return self.env_id is not None and not env_class(self.env_id).has_native_actions

    @abc.abstractmethod
    def rng(self, instance: InstanceT) -> np.random.Generator:
        """The random numbers for this instance."""

    @abc.abstractmethod
    def solve_natively(self, instance: InstanceT) -> AnswerT:
        """The answer that the actor of `start` reaches in the native env, found without an env."""
