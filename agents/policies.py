"""Policies by name: as solvers of an instance, and as players of an env."""

import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym

from mecgym import Allocation, InputError, Instance
from mecgym.checks import check_keywords, unknown_name
from mecgym.env import OffloadingEnv
from mecgym.instance import check_instance
from mecgym.kernels.state import new_state
from mecgym.observation import Observation

from .reference import baselines
from .reference.exhaustive import exhaustive
from .reference.greedy import greedy, greedy_action
from .reference.joint import joint
from .reference.lookahead import lookahead, lookahead_action
from .reference.minimum_group import minimum_group
from .reference.optimal import optimal
from .reference.per_resource import per_resource
from .reference.playback import next_action
from .specs import parse_spec

Solver = Callable[[Instance], Allocation]
Name = str | os.PathLike[str]

REFERENCES: dict[str, Callable[..., Allocation]] = {
    "local": baselines.local,
    "random": baselines.random,
    "minimum_group": minimum_group,
    "per_resource": per_resource,
    "joint": joint,
    "exhaustive": exhaustive,
    "greedy": greedy,
    "lookahead": lookahead,
    "optimal": optimal,
}
POLICY_NAMES = (*REFERENCES, "ppo", "ppo_search")


def split_name(name: Name) -> tuple[str, dict[str, Any]]:
    """One of POLICY_NAMES, and its options. A path is `ppo` with that `agent`."""
    if isinstance(name, str) and name.partition(",")[0] in POLICY_NAMES:
        return parse_spec(name)
    if isinstance(name, os.PathLike) or (isinstance(name, str) and name and Path(name).exists()):
        return "ppo", {"agent": name}
    allowed = [*POLICY_NAMES, "or the path of a run folder or saved agent"]
    raise InputError(unknown_name("policy", name, allowed))


def solver_for(name: Name, **options: Any) -> Solver:
    """The function from an instance to its allocation. An agent's weights are loaded here."""
    base, named = split_name(name)
    options = named | options
    if base in REFERENCES:
        check_keywords(
            f"option of {base}", options, list(inspect.signature(REFERENCES[base]).parameters)[1:]
        )
        return functools.partial(REFERENCES[base], **options)
    from .ppo.solvers import BeamSearch, OnePass  # torch loads only now.

    kind = OnePass if base == "ppo" else BeamSearch
    check_keywords(f"option of {base}", options, list(inspect.signature(kind).parameters))
    return kind(**options)


def solve(name: Name, instance: Instance, **options: Any) -> Allocation:
    """Allocate an instance.

    Args:
        name: One of `POLICY_NAMES`, or the path of a run folder or saved agent.
        instance: The problem.
        **options: `limit` for `optimal`; `agent`, a path, for `ppo` and `ppo_search`; `width` for
            `ppo_search`. They can also follow the name, as in "ppo_search,width=128".

    Raises:
        RefusedError: The policy cannot take this instance. The message says what to use instead.
    """
    solver = solver_for(name, **options)
    check_instance(instance)
    return solver(instance)


class Policy:
    """A solver bound to one env: call it with that env's observation to get an action."""

    def __init__(
        self, base: str, solver: Callable[[Instance], Any], env: gym.Env[Any, Any]
    ) -> None:
        world = getattr(env, "unwrapped", env)
        if not isinstance(world, OffloadingEnv):
            raise InputError(f"env must be one mecgym env, from gym.make, got {type(env).__name__}")
        if env.action_space != world.action_space:
            raise InputError("env must have mecgym's own actions, but a wrapper has changed them")
        self._base, self._solver, self._env = base, solver, world
        self._spare = new_state(*world.episode_state.gain.shape)
        self._instance: Instance | None = None
        self._plan: Any = None

    def __call__(self, observation: Observation) -> int:
        """The next action. It is read from the env itself, so wrappers may change `observation`."""
        state, instance = self._env.episode_state, self._env.instance
        if self._base == "greedy":
            return greedy_action(state)
        if self._base == "lookahead":
            return lookahead_action(state, self._spare)
        if hasattr(self._solver, "action"):
            return self._solver.action(state)
        if instance is not self._instance:
            plan = (baselines.rng_for if self._base == "random" else self._solver)(instance)
            self._plan, self._instance = getattr(plan, "allocation", plan), instance
        if self._base == "random":
            return baselines.random_action(self._env.action_masks(), self._plan)
        return next_action(state, self._plan)


class NamedPolicy(Policy):
    """What `make_policy` returns. It keeps its name, so that `evaluate` can use it on any env."""

    def __init__(self, name: Name, env: gym.Env[Any, Any], options: dict[str, Any]) -> None:
        super().__init__(split_name(name)[0], solver_for(name, **options), env)
        self.name, self.options = name, options


def make_policy(name: Name, env: gym.Env[Any, Any], **options: Any) -> Policy:
    """A callable from `env`'s observation to an action, good for any number of episodes.

    `name` and `options` are those of `solve`. A policy that plans ahead plays its plan, or the
    nearest one that the actions can express. The env plans powers anew, so the return can be above
    the solver's saving.
    """
    return NamedPolicy(name, env, options)
