"""Whatever can be scored, brought into one form: a solver with a label."""

import functools
import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from mecgym import Allocation, InputError, Instance, RefusedError
from mecgym.env import OffloadingEnv

from ..policies import REFERENCES, NamedPolicy, Policy, Solver, solver_for, split_name
from ..reference.optimal import certify

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]

WITHOUT_CPU_LIMIT = {"Algorithm 1": "minimum_group", "Opt-I": "exhaustive"}
"""The paper's two curves for a cloudlet without limit, and the policies that draw them."""

_IMPORT_PATH = re.compile(r"[\w.]{2,}:[A-Za-z_][\w.]*|\w:[A-Za-z_]\w*")


class Entrant(NamedTuple):
    """One row of a table."""

    label: str
    solver: Callable[[Instance], Any]  # returns an Allocation, or a Certificate
    cache_key: str | None = None  # set for reference policies, whose results are kept on disk
    is_agent: bool = False
    ignores_cpu_limit: bool = False


class EnvPlayer:
    """A solver that plays one episode with a policy or an SB3 model."""

    def __init__(self, policy: Any, wrapper: Wrapper | None = None) -> None:
        self.policy, self.wrapper = policy, wrapper
        self.played_masked_action = False
        self._env: Any = None

    def __call__(self, instance: Instance) -> Allocation:
        """The env's allocation once the episode has ended."""
        size = instance.gain_to_noise.shape
        if self._env is None or self._env.unwrapped.episode_state.gain.shape != size:
            env = OffloadingEnv(num_users=size[0], num_subcarriers=size[1])
            self._env = self.wrapper(env) if self.wrapper else env
        observation, info = self._env.reset(options={"instance": instance})
        ended = False
        while not ended:
            action = choose_action(self.policy, observation, self._env)
            observation, _, terminated, truncated, info = self._env.step(action)
            ended = terminated or truncated
        self.played_masked_action = bool(info.get("illegal_action"))
        return self._env.unwrapped.allocation

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # An SB3 model drags its env and buffers along; its policy predicts the same.
        return EnvPlayer, (_predictor(self.policy), self.wrapper)


def _predictor(policy: Any) -> Any:
    inner = getattr(policy, "policy", None)
    return inner if hasattr(policy, "learn") and hasattr(inner, "predict") else policy


def choose_action(policy: Any, observation: Any, env: gym.Env[Any, Any]) -> Any:
    """The action of a callable, or the likeliest one of an SB3 model, masked if it can mask."""
    if not hasattr(policy, "predict"):
        return policy(observation)
    if getattr(policy, "observation_space", env.observation_space) != env.observation_space:
        raise InputError(
            "this model was trained on other observations than the env gives: check num_users "
            "and num_subcarriers, or pass its wrapper, as in as_solver(model, wrapper=UserChoice)"
        )
    options: dict[str, Any] = {"deterministic": True}
    if "action_masks" in inspect.signature(policy.predict).parameters:
        options["action_masks"] = env.get_wrapper_attr("action_masks")()
    return policy.predict(observation, **options)[0]


def as_solver(policy: Any, wrapper: Wrapper | None = None) -> Solver:
    """Turn a callable(observation), or an SB3 model, into a function from instance to allocation.

    Args:
        policy: What chooses the actions.
        wrapper: Applied to the env first, for a policy that was trained behind wrappers.
    """
    return EnvPlayer(policy, wrapper)


def entrants_of(policies: Any, example: Instance) -> list[Entrant]:
    """One policy, a list of them, or a mapping from labels to them."""
    labelled: Iterable[tuple[Any, Any]]
    if isinstance(policies, Mapping):
        labelled = policies.items()
    elif isinstance(policies, Iterable) and not isinstance(policies, str):
        labelled = ((None, policy) for policy in policies)
    else:
        labelled = [(None, policies)]
    entrants: dict[str, Entrant] = {}
    for label, policy in labelled:
        found = entrant(policy, example)
        label = stem = found.label if label is None else str(label)
        if label in entrants and isinstance(policy, str):
            continue
        while label in entrants:
            label = f"{stem} #{len(entrants) + 1}"
        entrants[label] = found._replace(label=label)
    return list(entrants.values())


def one_solver(policy: Any, example: Instance) -> Entrant:
    """`entrant`, for a caller that wants allocations of the instance as it stands."""
    found = entrant(policy, example)
    if found.ignores_cpu_limit:
        raise InputError(
            f"{found.label} is only a row for tables and sweeps; "
            f"use {WITHOUT_CPU_LIMIT[found.label]} with cloudlet_hz=inf"
        )
    return found


def entrant(policy: Any, example: Instance) -> Entrant:
    """One policy of any kind. `example` may be used to tell a solver from an env policy."""
    if isinstance(policy, NamedPolicy):
        return _named(policy.name, policy.options)
    if isinstance(policy, str) and policy in WITHOUT_CPU_LIMIT:
        return Entrant(
            policy, solver_for(WITHOUT_CPU_LIMIT[policy]), policy, ignores_cpu_limit=True
        )
    if is_import_path(policy):
        return entrant(import_object(policy), example)._replace(label=policy)
    if isinstance(policy, str | os.PathLike):
        return _named(policy, {})
    subject = policy.policy if isinstance(policy, EnvPlayer) else policy
    label, is_model = (
        getattr(subject, "__name__", type(subject).__name__),
        hasattr(subject, "predict"),
    )
    if not is_model and not callable(policy):
        raise InputError(
            "a policy must be a name, a path, module:name, a callable or an SB3 model, "
            f"got {type(policy).__name__}"
        )
    is_solver = subject is not policy or (not is_model and takes_instance(policy, example))
    return Entrant(label, policy if is_solver else EnvPlayer(policy), is_agent=is_model)


def _named(name: Any, extra: dict[str, Any]) -> Entrant:
    solver = solver_for(name, **extra)
    base, options = split_name(name)
    options |= extra
    if base not in REFERENCES:
        return Entrant(os.fspath(name), solver, is_agent=True)
    key = ",".join([base, *(f"{option}={value}" for option, value in sorted(options.items()))])
    return Entrant(key, functools.partial(certify, **options) if base == "optimal" else solver, key)


def env_policy(player: Entrant, env: gym.Env[Any, Any]) -> Callable[[Any], Any]:
    """An entrant as a callable from `env`'s observation to an action."""
    solver = player.solver
    if isinstance(solver, EnvPlayer) and solver.wrapper is None:
        return functools.partial(choose_action, solver.policy, env=env)
    return Policy(player.cache_key or "", solver, env)


def takes_instance(function: Callable[..., Any], example: Instance) -> bool:
    """Whether this is a solver: by its first parameter if that tells, or else by trying it."""
    try:
        first = next(iter(inspect.signature(function).parameters.values()))
        if first.name == "instance" or "Instance" in str(first.annotation):
            return True
        if first.name.lstrip("_").startswith("obs"):
            return False
    except (StopIteration, ValueError):
        pass
    try:
        return isinstance(function(example), Allocation)
    except RefusedError:
        return True
    except Exception:  # A policy can fail in any way when it is not given an observation.
        return False


def is_import_path(policy: Any) -> bool:
    """Whether this has the form `module:name`, and is no file's name."""
    return (
        isinstance(policy, str)
        and bool(_IMPORT_PATH.fullmatch(policy))
        and not Path(policy).exists()
    )


def import_object(path: str) -> Any:
    """The object that `module:name` names. The module may lie in the working folder."""
    module, _, name = path.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found = importlib.import_module(module.removesuffix(".py"))
        return functools.reduce(getattr, name.split("."), found)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(f"cannot load policy {path!r}: {error}") from error
