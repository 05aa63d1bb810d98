"""Policies that map observations to actions, and so are scored by playing episodes."""

import abc
import copy
import inspect
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym

from mecgym import InputError
from mecgym.envs.common import action_index
from mecgym.envs.registry import env_class, spec_of, variants_of
from mecgym.envs.sets import checked_set

from .base import Actor, Policy, Result
from .models import Model

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]


def play_episode(env: gym.Env[Any, Any], start: Callable[[Any], Actor], **reset: Any) -> Result:
    """Play the actor that `start(env)` gives. The time is the actor's alone, without the env's."""
    observation, _ = env.reset(**reset)
    actor, seconds, masked, ended = start(env), 0.0, False, False
    while not ended:
        observation = copy.deepcopy(observation)  # A recorder keeps the env's own arrays.
        started = time.perf_counter()
        action = actor(observation)
        seconds += time.perf_counter() - started
        if isinstance(env.action_space, gym.spaces.Discrete):
            action = action_index(action, int(env.action_space.n) - 1)
        observation, _, terminated, truncated, info = env.step(action)
        masked, ended = masked or bool(info.get("illegal_action")), terminated or truncated
    return Result(env.get_wrapper_attr("allocation"), seconds, masked)


class EpisodePolicy(Policy[Any, Any]):
    """A policy that sees only what an env shows it, in an env that is made to fit each instance.

    Attributes:
        env_id: The id whose env it plays; by default the problem's first.
        env_fields: Further arguments of that env, such as `num_rows`.
        scenario: The scenario that the instances were drawn from, if that is known.
    """

    env_id: str | None = None
    env_fields: Mapping[str, Any] = {}
    scenario: Any = None

    def solve(self, instance: Any) -> Any:
        """The env's allocation or schedule once the episode has ended."""
        return self(instance)

    def solve_all(self, instances: Sequence[Any]) -> list[Result]:
        """Play one episode of each instance. Instances of one size share an env."""
        envs: dict[tuple[int, ...], Any] = {}
        results = []
        for instance in checked_set(instances, one_size=False):
            size = tuple(instance.sizes.values())
            if size not in envs:
                env_id = self.env_id or spec_of(instance).default_id
                envs[size] = self.make_env(env_id, {**instance.sizes, **self.env_fields})
            results.append(self.play(envs[size], instance))
        return results

    def make_env(self, env_id: str, fields: dict[str, Any]) -> Any:
        """The env to play. In a table, `num_rows` is also meant for the other policies."""
        if not env_class(env_id).has_native_actions:
            shown = spec_of(env_id).scenario_type.SHOWN
            fields = {name: value for name, value in fields.items() if name not in shown}
        return env_class(env_id)(preset=env_id, **fields)

    @abc.abstractmethod
    def play(self, env: Any, instance: Any) -> Result:
        """Play one episode of this instance."""


class ActorPolicy(EpisodePolicy):
    """A callable or a Stable-Baselines3 model, perhaps behind a wrapper."""

    def __init__(self, actor: Actor | Model, wrapper: Wrapper | None = None) -> None:
        self.actor, self.wrapper, self.is_agent = actor, wrapper, isinstance(actor, Model)

    def start(self, env: Any) -> Actor | None:
        """A wrapper's actions are not the env's, so behind one the answer is followed."""
        return None if self.wrapper else self._actor_for(env)

    def make_env(self, env_id: str, fields: dict[str, Any]) -> Any:
        """The env to play, behind the wrapper. A model gets the variant that it was trained on."""
        named = self._wrapped_env(env_id, fields)
        if not isinstance(self.actor, Model) or self.wrapper or self.actor.fits(named):
            return named
        others = (self._wrapped_env(variant, fields) for variant in variants_of(env_id))
        return next(filter(self.actor.fits, others), named)

    def _wrapped_env(self, env_id: str, fields: dict[str, Any]) -> Any:
        env = super().make_env(env_id, fields)
        return self.wrapper(env) if self.wrapper else env

    def play(self, env: Any, instance: Any) -> Result:
        """Play one episode of this instance."""
        options = {"instance": instance}
        if self.scenario is not None and "drawn_from" in env.unwrapped.reset_options:
            options["drawn_from"] = self.scenario
        try:
            return play_episode(env, self._actor_for, options=options)
        except IndexError as error:
            if self.wrapper is None and not getattr(env, "has_native_actions", True):
                error.add_note(
                    "A per-job env's observation is one flat array. For named arrays in SI units, "
                    "pass as_solver(policy, wrapper=PhysicalUnits)."
                )
            raise

    def _actor_for(self, env: Any) -> Actor:
        if isinstance(self.actor, Model):
            return self.actor.for_episode(env)
        planner: Any = self.actor
        if is_planner(planner):
            return lambda observation: planner(observation, env=_simulator(env.unwrapped))
        return self.actor


def is_planner(function: Any) -> bool:
    """Whether this takes an observation and then a parameter named `env`."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:2]
    except (TypeError, ValueError):
        return False
    return any(one.name == "env" and one.default is one.empty for one in parameters)


def _simulator(env: Any) -> Any:
    """A copy of the env without any later arrivals, so that a planner cannot see the future."""
    return env.fork(0, frames=0) if hasattr(env, "fork") else copy.deepcopy(env)


def as_solver(policy: Any, wrapper: Wrapper | None = None, normalizer: Any = None) -> ActorPolicy:
    """Turn a callable(observation), or an SB3 model, into a function from instance to answer.

    Args:
        policy: What chooses the actions. A planner is a callable(observation, env): it also gets
            an unwrapped copy of the env that holds no later arrivals, and can `fork` that.
        wrapper: Applied to the env first, for a policy that was trained behind wrappers.
        normalizer: The `VecNormalize` that a model was trained behind, if it no longer has it.
    """
    if hasattr(policy, "predict"):
        solver = ActorPolicy(Model(policy, normalizer), wrapper)
    elif not callable(policy):
        raise InputError(
            "a policy must be a name, a path, module:name, a callable or an SB3 model, "
            f"and as_solver takes the last two; got {type(policy).__name__}"
        )
    elif normalizer is not None:
        raise InputError("normalizer has no effect on a callable; it is for an SB3 model")
    else:
        solver = ActorPolicy(policy, wrapper)
    solver.label = getattr(policy, "__name__", type(policy).__name__)
    return solver
