"""Finding a problem's record."""

import importlib
from typing import Any

from mecgym import InputError
from mecgym.envs.registry import SPECS, spec_of
from mecgym.envs.single import SingleEnv
from mecgym.envs.spec import ProblemSpec

from .record import Problem


def problem_in(spec: ProblemSpec) -> Problem:
    """The record of a spec. Only the problem that is asked for is loaded."""
    return importlib.import_module(f".{spec.name}.problem", __package__).PROBLEM


def problem_of(subject: Any) -> Problem:
    """The record for an env id, or for an instance."""
    return problem_in(spec_of(subject))


def all_problems() -> list[Problem]:
    """Every record."""
    return [problem_in(spec) for spec in SPECS]


def native_env(env: Any) -> Any:
    """The mecgym env inside any wrappers, which must have left its actions as they are."""
    native = getattr(env, "unwrapped", env)
    if not isinstance(native, SingleEnv):
        raise InputError(f"env must be one mecgym env, from gym.make, got {type(env).__name__}")
    if env.action_space != native.action_space:
        raise InputError("env must have mecgym's own actions, but a wrapper has changed them")
    return native
