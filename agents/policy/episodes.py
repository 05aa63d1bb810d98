"""Policies that map observations to actions, and so are scored by playing episodes."""

import abc
import copy
import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym
import numpy as np

from mecgym import InputError
from mecgym.core.waiting import WORK_CLOCK
from mecgym.envs.common import action_index
from mecgym.envs.registry import env_class, id_of, spec_of, variants_of
from mecgym.envs.source import checked_set
from mecgym.envs.spec import AnyEnv, AnyInstance
from mecgym.envs.wrappers import PhysicalUnits
from mecgym.physics.scenario import BaseScenario

from .base import Actor, AnyPolicy, Predictor, Result, rule_fields
from .models import Model
from .scored_env import ScoredEnv, seed_of
from .wrapped_envs import Wrapper, check_plays

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize


def play_episode(env: AnyEnv, start: Callable[[AnyEnv], Actor], **reset: Any) -> Result:
    """Play the actor that `start(env)` gives. The time is the actor's alone, without the env's."""
    observation, _ = env.reset(**reset)
    check_plays(env, reset.get("options", {}).get("instance"))
    actor = start(env)
    seconds = 0.0
    total_reward = 0.0
    masked = False
    ended = False
    while not ended:
        observation = copy.deepcopy(observation)  # A recorder keeps the env's own arrays.
        started = WORK_CLOCK.now()
        action = actor(observation)
        seconds += WORK_CLOCK.now() - started
        if isinstance(env.action_space, gym.spaces.Discrete):
            action = action_index(action, int(env.action_space.n) - 1)
        observation, reward, terminated, truncated, info = env.step(action)
        total_reward += float(reward)
        masked = masked or bool(info.get("illegal_action"))
        ended = terminated or truncated
    answer = env.get_wrapper_attr("allocation")
    return Result(answer, seconds, masked, total_reward=total_reward, truncated=not terminated)


class EpisodePolicy(AnyPolicy):
    """A policy that sees only what an env shows it, in an env that is made to fit each instance.

    Attributes:
        env_id: The id whose env it plays; by default the problem's first.
        env_fields: Further arguments of that env, such as `num_rows`.
        scenario: The scenario that the instances were drawn from, if that is known.
    """

    env_id: str | None = None
    env_fields: Mapping[str, object] = {}
    scenario: BaseScenario | None = None

    def solve(self, instance: AnyInstance) -> Any:
        """The env's allocation or schedule once the episode has ended."""
        return self(instance)

    def solve_all(self, instances: Sequence[AnyInstance]) -> list[Result]:
        """Play one episode of each instance."""
        shared: dict[str, AnyEnv] = {}
        results = []
        for instance in checked_set(instances, one_size=False):
            env_id = self.env_id or spec_of(instance).default_id
            results.append(self.play(self._env_for(instance, env_id, shared), instance))
        return results

    def _env_for(self, instance: AnyInstance, env_id: str, shared: dict[str, AnyEnv]) -> AnyEnv:
        """Instances of one scenario share an env."""
        fields = self.fields_for(instance)
        if repr(fields) not in shared:
            shared[repr(fields)] = self.make_env(env_id, fields)
        return shared[repr(fields)]

    def fields_for(self, instance: AnyInstance) -> dict[str, Any]:
        """The arguments for an env whose `scenario` agrees with this instance.

        If the instance's scenario is not known, they are its sizes and the constants that all its
        jobs share.
        """
        known = dataclasses.asdict(self.scenario) if self.scenario else _shared_constants(instance)
        known.pop("fixed_power", None)  # A policy can have another rule than its table.
        return {**known, **instance.sizes, **self.env_fields, **rule_fields(self.fixed_power)}

    def play_by(self, fixed_power: bool) -> None:
        """Give its env this power rule."""
        self.fixed_power = fixed_power

    def make_env(self, env_id: str, fields: dict[str, Any]) -> Any:
        """Make the env to play.

        It is not given the fields that it ignores, which a table sets for its other policies.
        """
        kind = env_class(env_id)
        fields = {name: value for name, value in fields.items() if name not in kind.ignored_fields}
        return kind(preset=env_id, **fields)

    @abc.abstractmethod
    def play(self, env: Any, instance: Any) -> Result:
        """Play one episode of this instance."""


def _shared_constants(instance: AnyInstance) -> dict[str, object]:
    """The scenario fields that can be read off an instance."""
    names = spec_of(instance).scenario_type.field_names()
    shared = {}
    for name in instance.CONSTANTS:
        values = np.ravel(getattr(instance, name)).tolist()
        if name in names and len(set(values)) == 1:
            shared[name] = values[0]
        elif name == "cloudlet_hz":
            shared[name] = tuple(values)
    return shared


class ActorPolicy(EpisodePolicy):
    """A callable or a Stable-Baselines3 model, perhaps behind a wrapper.

    Attributes:
        failed_on: The instance on which the callable raised, if it had to be tried as a solver.
    """

    failed_on: AnyInstance | None = None

    def __init__(self, actor: Actor | Model, wrapper: Wrapper | None = None) -> None:
        self.actor = actor
        self.wrapper = wrapper
        self.is_agent = isinstance(actor, Model)
        self.network = actor.network if isinstance(actor, Model) else None
        self.play_by(False)

    def play_by(self, fixed_power: bool) -> None:
        """A model keeps the rule that it was trained with, if that is known."""
        trained = self.actor.fixed_power if isinstance(self.actor, Model) else None
        self.fixed_power = fixed_power if trained is None else trained

    def start(self, env: AnyEnv) -> Actor | None:
        """An actor, or None if the policy is not made for this kind of env."""
        native = env.unwrapped
        if not self.acts_in(env):
            return None
        if self.wrapper is None:
            return self._actor_for(env)
        view = PhysicalUnits(native)
        actor = self._actor_for(view)
        return lambda _: actor(view.observe())

    def acts_in(self, env: AnyEnv) -> bool:
        """Whether the env is of the policy's kind, and the policy's wrapper can be put on it.

        Of all wrappers, only `PhysicalUnits` can be put on an env whose episode has begun.
        """
        if self.wrapper is None and isinstance(self.actor, Model):
            return True  # It checks the spaces itself.
        same_kind = self.env_id is None or env_class(self.env_id) is env_class(id_of(env))
        return same_kind and self.wrapper in (None, PhysicalUnits)

    def has_actions_of(self, env: AnyEnv) -> bool:
        """A model has those that it was trained with."""
        is_bare_model = isinstance(self.actor, Model) and self.wrapper is None
        return is_bare_model and self.acts_in(env) and cast(Model, self.actor).fits(env)

    def remarks(self, example: AnyInstance) -> list[str]:
        """Warns of a lost normalizer or power rule, and of a wrapper that could see the future."""
        remarks = []
        if isinstance(self.actor, Model) and self.actor.doubt:
            remarks.append(f"{self.label} {self.actor.doubt}")
        if isinstance(self.actor, Model) and self.actor.fixed_power is None and self.fixed_power:
            remarks.append(
                f"The power rule that {self.label} was trained with is not known, so it plays by "
                "the paper's. If it is a saved model, load it with env= to tell its rule."
            )
        has_future = hasattr(env_class(spec_of(example).default_id), "fork")
        if has_future and not all(map(_is_from_a_library, self.wrappers())):
            remarks.append(
                f"The wrapper of {self.label} holds the true env, whose copies and `instance` have "
                "the later jobs too. It is a fair rival only if it looks ahead by env.fork alone."
            )
        return remarks

    def wrappers(self) -> list[Wrapper]:
        """The wrappers that it plays behind, innermost first."""
        return [self.wrapper] if self.wrapper else []

    def users_code(self) -> list[object]:
        """The actor or its network, and the wrappers."""
        return [self.actor, self.network, *self.wrappers()]

    def plays_variant(self, example: AnyInstance) -> bool:
        """A model plays the variant that fits it, and any other policy that of its id."""
        env_id = self.env_id or spec_of(example).default_id
        if isinstance(self.actor, Model) and self.wrapper is None:
            return not self.make_env(env_id, example.sizes).unwrapped.has_native_actions
        return not env_class(env_id).has_native_actions

    def make_env(self, env_id: str, fields: dict[str, Any]) -> Any:
        """The env to play, behind the wrapper. A model gets the variant that it was trained on."""
        named = self._wrapped_env(env_id, fields)
        if not isinstance(self.actor, Model) or self.wrapper or self.actor.fits(named):
            return named
        others = (self._wrapped_env(variant, fields) for variant in variants_of(env_id))
        return next(filter(self.actor.fits, others), named)

    def _wrapped_env(self, env_id: str, fields: dict[str, object], seed: int = 0) -> ScoredEnv:
        return ScoredEnv(super().make_env(env_id, fields), self.wrappers(), self.keeps_infos, seed)

    def _env_for(self, instance: AnyInstance, env_id: str, shared: dict[str, AnyEnv]) -> AnyEnv:
        """A wrapper is made anew for each instance, so that no score depends on the others."""
        if self.wrapper in (None, PhysicalUnits):  # That one has no state.
            return super()._env_for(instance, env_id, shared)
        return self._wrapped_env(env_id, self.fields_for(instance), seed_of(instance))

    def play(self, env: Any, instance: AnyInstance) -> Result:
        """Play one episode of this instance."""
        options: dict[str, object] = {"instance": instance}
        if self.scenario is not None and "drawn_from" in env.unwrapped.reset_options:
            options["drawn_from"] = self.scenario
        try:
            result = play_episode(env, self._actor_for, seed=seed_of(instance), options=options)
        except (IndexError, KeyError) as error:
            if self.wrapper is None:
                is_native = env.unwrapped.has_native_actions
                flat = "has scaled features" if is_native else "is one flat array"
                error.add_note(
                    f"This env's observation {flat}. For named arrays in SI units, pass "
                    "as_solver(policy, wrapper=PhysicalUnits)."
                )
            raise
        return env.completed(result)

    def _actor_for(self, env: AnyEnv) -> Actor:
        if isinstance(self.actor, Model):
            return self.actor.for_episode(env)
        planner: Callable[..., object] = self.actor
        if is_planner(planner):
            return lambda observation: planner(observation, env=_simulator(env.unwrapped))
        return self.actor if self.failed_on is None else self._act_unless_solver

    def _act_unless_solver(self, observation: object) -> object:
        """If the callable fails on an observation too, the error names both failures."""
        function = cast(Actor, self.actor)
        try:
            return function(observation)
        except Exception as error:
            errors = [error]
        try:
            function(self.failed_on)
        except Exception as error:
            first = errors[0]
            lacks_attribute = isinstance(first, AttributeError) and first.obj is observation
            is_solver = lacks_attribute or isinstance(first, InputError)
            errors = [error, first] if is_solver else [first, error]
            errors[0].add_note(
                f"{self.label} was tried on an instance and on an observation. The other attempt "
                f"raised {errors[1]!r}. To say which it takes, name its parameter instance or "
                "observation."
            )
        raise errors[0]


def _is_from_a_library(wrapper: Wrapper) -> bool:
    module = getattr(getattr(wrapper, "func", wrapper), "__module__", "")
    return module.partition(".")[0] in ("mecgym", "mecgym_agents", "gymnasium")


def is_planner(function: Callable[..., object]) -> bool:
    """Whether this takes an observation and then a parameter named `env`."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:2]
    except (TypeError, ValueError):
        return False
    return any(one.name == "env" and one.default is one.empty for one in parameters)


def _simulator(env: AnyEnv) -> AnyEnv:
    """A copy of the env without any later arrivals, so that a planner cannot see the future."""
    return env.fork(0, frames=0) if hasattr(env, "fork") else copy.deepcopy(env)


def as_solver(
    policy: Callable[..., object] | Predictor,
    wrapper: Wrapper | None = None,
    normalizer: "VecNormalize | None" = None,
) -> ActorPolicy:
    """Turn a callable(observation), or an SB3 model, into a function from instance to answer.

    Args:
        policy: What chooses the actions. A planner is a callable(observation, env): it also gets
            an unwrapped copy of the env that holds no later arrivals, and can `fork` that.
        wrapper: Applied to the env first, anew for each instance, for a policy that was trained
            behind wrappers. A model from `load_model` has those of its run by default.
        normalizer: The `VecNormalize` that a model was trained behind, if it no longer has it.
    """
    if wrapper is not None and not callable(wrapper):
        raise InputError(
            "wrapper must be a class, or a function of the env such as "
            f"lambda env: Outer(Inner(env)); got {type(wrapper).__name__}"
        )
    # Only a run's own envs count, and not a VecEnv wrapper that passes the attribute on.
    as_in_run = getattr(getattr(policy, "env", None), "__dict__", {}).get("behind_wrappers")
    if as_in_run and wrapper is None and normalizer is None:
        solver: ActorPolicy = as_in_run(policy)
    elif hasattr(policy, "predict"):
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
