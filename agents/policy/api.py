"""The public functions that take one policy: to solve an instance, or to play an env."""

import functools
from collections.abc import Mapping
from typing import Any, Protocol, overload

from mecgym import Allocation, InputError, Instance, Schedule, Stream
from mecgym.core.errors import note, note_unused
from mecgym.envs.registry import SPECS, full_id, id_of
from mecgym.envs.single import SingleEnv
from mecgym.envs.source import checked_set
from mecgym.envs.spec import AnyEnv, AnyInstance

from .base import (
    DEFAULT_LIMIT,
    Actor,
    AnyPolicy,
    Certificate,
    Context,
    Origin,
    PolicySource,
    shown_in,
)
from .build import build_policy
from .problem import problem_of

_UNFITTED = (
    "{} has its default constants, since the scenario is not known. For those of a table, pass "
    "fit_on= an env id, a scenario or training streams."
)


class MultiAgentEnv(Protocol):
    """A PettingZoo parallel env. PettingZoo is optional, so its class cannot be named here."""

    @property
    def possible_agents(self) -> list[str]: ...


def policy_names(env_id: str) -> tuple[str, ...]:
    """The names that `solve` and `make_policy` take for an env id's problem.

    They also take the paper's names, and on a snapshot `all_offload`.
    """
    problem = problem_of(env_id)
    shipped = [
        name
        for name, policy in problem.policies.items()
        if name not in problem.only_by_name and not getattr(policy, "relaxation", None)
    ]
    return (*shipped, *problem.registered)


POLICY_NAMES = policy_names(SPECS[0].default_id)
"""The snapshot's policies."""


def register_policy(name: str, policy: PolicySource, env_id: str) -> None:
    """Give a policy a name, which `solve`, `make_policy`, `evaluate` and `sweep` then take.

    A table of all references shows it too. Registering a name again replaces its policy.

    Args:
        name: A name of letters, digits and underscores that no policy of mecgym has.
        policy: Anything that `evaluate` takes. The keyword parameters of a function, or the
            parameters of a class, become its options.
        env_id: Any id whose observations and actions it expects. A policy that is registered for
            one ranked or per-job id plays that kind of env on whichever id it is scored on.
    """
    problem = problem_of(str(env_id))
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"name must be made of letters, digits and underscores, got {name!r}")
    if name in problem.policies:
        raise InputError(f"{name} is one of mecgym's own policies; choose another name")
    if isinstance(policy, str) and policy.partition(",")[0] in (name, *problem.registered):
        raise InputError(f"policy cannot be a registered name, got {policy!r}")
    problem.registered[name] = policy, full_id(env_id)


@overload
def solve(name: PolicySource, instance: Instance, **options: object) -> Allocation: ...
@overload
def solve(name: PolicySource, instance: Stream, **options: object) -> Schedule: ...
@overload
def solve(
    name: PolicySource, instance: AnyInstance, **options: object
) -> Allocation | Schedule: ...
def solve(name: PolicySource, instance: AnyInstance, **options: object) -> Allocation | Schedule:
    """Answer an `Instance` with an `Allocation`, or a `Stream` with a `Schedule`.

    Args:
        name: One of `policy_names`, the path of a run folder or saved agent, `module:name`, or
            anything else that `evaluate` takes.
        instance: The problem.
        **options: The policy's own, such as `limit`, `agent`, `width`, `fixed_power` or `fit_on`.
            They can also follow the name, as in "ppo_search,width=128". A callable of the
            observation takes `env_id`, the id whose env it plays.

    Raises:
        RefusedError: The policy cannot take this instance. The message says what to use instead.
    """
    policy = standalone_policy(name, checked_set([instance])[0], options)
    if _lacks_a_fit(policy):
        note(_UNFITTED.format(policy.label))
    return policy(instance)


@overload
def certify(instance: Instance, limit: int | None = DEFAULT_LIMIT) -> Certificate[Allocation]: ...
@overload
def certify(instance: Stream, limit: int | None = DEFAULT_LIMIT) -> Certificate[Schedule]: ...
@overload
def certify(instance: AnyInstance, limit: int | None = DEFAULT_LIMIT) -> Certificate: ...
def certify(instance: AnyInstance, limit: int | None = DEFAULT_LIMIT) -> Certificate:
    """Search for the best answer, and prove a bound on what any answer can save.

    The answer is that of `optimal` for an `Instance`, and that of `hindsight` for a `Stream`.

    Args:
        instance: The problem.
        limit: Units of work to stop after; the default is about a second. With None, the search
            of an `Instance` goes on until it has finished, which can take for ever beyond about 8
            subcarriers.
    """
    best = problem_of(checked_set([instance])[0]).best
    return build_policy(best, instance, {"limit": limit}).solve(instance)


def upper_bound(instance: AnyInstance, limit: int | None = DEFAULT_LIMIT) -> float:
    """A bound on any answer's saving, in joules. It is the `bound_j` of `certify`, found sooner."""
    return problem_of(checked_set([instance])[0]).bound(instance, limit).bound_j


def make_policy(name: PolicySource, env: AnyEnv | MultiAgentEnv, **options: object) -> Actor:
    """A callable from `env`'s observation to an action, good for any number of episodes.

    `name` and `options` are those of `solve`. A policy that plans ahead plays its plan, or the
    nearest one that the actions can express, so its return can differ from the solver's saving.
    `price_separate` also plays `mecgym.parallel_env`, from all observations to all actions.
    The env's `fixed_power` is the policy's too, and an agent that was trained otherwise is refused.

    Unless `fit_on` is given, a rule with constants is fitted on the env's scenario for the episodes
    that are drawn from it, and has its defaults for others. A note says which.
    """
    return _EnvActor(name, env, options)


def standalone_policy(
    source: PolicySource,
    example: AnyInstance,
    options: Mapping[str, object] | None = None,
    context: Context | None = None,
) -> AnyPolicy:
    """`build_policy`, for a caller that needs answers to its instances and not to relaxed ones."""
    policy = build_policy(source, example, options, context)
    if policy.relaxation is not None and policy.relaxation(example) != example:
        raise InputError(
            f"{policy.label} is only a row for tables and sweeps, {policy.apart}; "
            "use minimum_group or exhaustive with cloudlet_hz=inf"
        )
    return policy


def start_episode(policy: AnyPolicy, env: AnyEnv) -> Actor:
    """The policy's actor for the episode that `env` is in, or else one that follows its answer.

    An actor would see all the rows that the env shows. So if the policy's options ask for fewer,
    it solves the instance by itself, and that answer is followed.
    """
    native: Any = env.unwrapped
    instance = native.instance  # This raises before the first reset.
    _check_playable(policy, env)
    sizes = native.scenario.env_sizes
    shown = [name for name in native.scenario.SHOWN if name in sizes]
    asked = {name: policy.options.get(name) or sizes[name] for name in shown}
    fewer = any(asked[name] < sizes[name] for name in asked) and not hasattr(env, "possible_agents")
    if not fewer:
        ignored = [f"{name}={asked[name]}" for name in asked if asked[name] != sizes[name]]
        note_unused(ignored, "on a policy in this env, so give it to the env")
    actor = None if fewer else policy.start(env)
    return actor or problem_of(instance).follow(native, policy(instance))


def _lacks_a_fit(policy: AnyPolicy) -> bool:
    """Whether it has its default constants, though the user has not asked for them."""
    return policy.unfitted and "fit_on" not in policy.options


def _check_playable(policy: AnyPolicy, env: AnyEnv) -> None:
    """Refuse a policy that insists on another power rule than the env's, or that has no actor.

    An actor is needed only in a variant env, where no answer can be followed.
    """
    native: Any = env.unwrapped
    insists = policy.is_agent or "fixed_power" in policy.options
    if insists and policy.fixed_power != native.scenario.fixed_power:
        raise InputError(
            f"{policy.label} plays with fixed_power={policy.fixed_power}, and it is the env that "
            "sets the powers: give the env that rule too, with fixed_power= or --fixed-power"
        )
    is_ours = policy.built_from is Origin.MECGYM
    if is_ours and native.scenario.fixed_power and not policy.fixed_power:
        raise InputError(
            f"{policy.label} has power control, so an env with fixed_power cannot play its "
            "answers; use exhaustive on a small instance, and ppo_search on a large one"
        )
    if not getattr(env.unwrapped, "has_native_actions", True) and not policy.acts_in(env):
        raise InputError(
            f"{policy.label} cannot play a ranked or a per-job env whose observations or actions "
            "are not its own; use the id without Ranked or PerJob, or score it with evaluate"
        )


class _EnvActor:
    """Starts a policy anew in each episode of one env.

    Attributes:
        policy_source: The policy and options as they were given, so that `evaluate` can build the
            policy again for its own instances.
    """

    def __init__(self, source: PolicySource, env: Any, options: dict[str, object]) -> None:
        multi_agent = hasattr(env, "possible_agents")
        native: Any = getattr(env, "unwrapped", env)
        central = getattr(native, "central", native)  # A multi-agent env wraps a central one.
        if not isinstance(central, SingleEnv):
            raise InputError(f"env must be one mecgym env, from gym.make, got {type(env).__name__}")
        scenario = native.scenario
        self._context = Context(id_of(central), shown_in(scenario))
        self._build = functools.partial(standalone_policy, source, scenario.sample(0), options)
        self._policy = self._build(self._context)
        self._fitted: AnyPolicy | None = None
        self._scenario = scenario
        if multi_agent and not self._policy.multi_agent:
            raise InputError(f"{source} decides centrally, so it needs an env from gym.make")
        is_changed = not multi_agent and env.action_space != native.action_space
        if is_changed and not self._policy.has_actions_of(env):
            raise InputError(
                "env must have mecgym's own actions, but a wrapper has changed them; only a run or "
                "a model that was trained behind that wrapper can play it"
            )
        _check_playable(self._policy, env)
        self.policy_source = (source, options)
        self._env = env
        self._episode = -1

    def __call__(self, observation: object) -> Any:
        """The next action, or in the multi-agent env each agent's."""
        if self._episode != self._env.unwrapped.episodes:
            self._actor = start_episode(self._policy_for_episode(), self._env)
            self._episode = self._env.unwrapped.episodes
        return self._actor(observation)

    def _policy_for_episode(self) -> AnyPolicy:
        """The policy, fitted on the env's scenario if it lacks a fit and the episode is from it."""
        native = self._env.unwrapped
        if not _lacks_a_fit(self._policy):
            return self._policy
        if getattr(native, "central", native).drawn_from != self._scenario:
            note(_UNFITTED.format(self._policy.label))
            return self._policy
        if self._fitted is None:
            note(f"{self._policy.label} is fitted on the env's scenario; fit_on=None skips that.")
            self._fitted = self._build(self._context._replace(scenario=self._scenario))
        return self._fitted
