"""From a policy's name and options to something that solves and plays."""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mecgym import InputError
from mecgym.core.checks import check_keywords, unknown_name
from mecgym.core.errors import note_unused

from .policy.names import parse_spec
from .problem import all_problems, native_env, problem_in
from .record import Certificate, NamedPolicy, Player, Problem

Name = str | os.PathLike[str]
AGENT = "ppo"
"""Every problem's trained agent has this name, and takes the option `agent`, a path."""


def split_name(problem: Problem, name: Name) -> tuple[str, dict[str, Any]]:
    """One of the problem's policies, and its options. A path stands for the agent stored there."""
    base = name.partition(",")[0] if isinstance(name, str) else None
    if base in problem.policies:
        return parse_spec(str(name))
    if isinstance(name, os.PathLike) or (isinstance(name, str) and name and Path(name).exists()):
        return AGENT, {"agent": name}
    allowed = [*problem.policies, "or the path of a run folder or saved agent"]
    for other in all_problems():
        if base in other.policies:
            raise InputError(
                f"{base} is a policy of the {other.spec.name} problem, and this is the "
                f"{problem.spec.name} problem; allowed: {', '.join(allowed)}"
            )
    raise InputError(unknown_name("policy", name, allowed))


class Prepared:
    """A named policy with its options settled. Weights are loaded, and constants fitted, here.

    Attributes:
        label: The name, with the options that the user gave.
        key: The name, with all options that its results depend on.
        unfitted: Whether it could be fitted to a scenario, and is not.
    """

    def __init__(
        self, base: str, policy: NamedPolicy, options: dict[str, Any], known: Mapping[str, Any]
    ) -> None:
        parameters = list(inspect.signature(policy.prepare or policy.solver).parameters)
        allowed = parameters if policy.prepare else parameters[1:]
        check_keywords(f"option of {base}", options, allowed)
        self.options = {name: value for name, value in known.items() if name in allowed} | options
        self.policy, self.label = policy, _spelt(base, options)
        self.key = _spelt(base, self.options)
        self.unfitted = "fit_on" in allowed and self.options.get("fit_on") is None
        self._arguments = policy.prepare(**self.options) if policy.prepare else self.options

    def __call__(self, instance: Any) -> Any:
        """The answer, or a `Certificate` that holds it."""
        return self.policy.solver(instance, **self._arguments)

    @property
    def batch(self) -> Callable[[Sequence[Any]], list[Any]] | None:
        """The faster way to solve many instances, if there is one."""
        return self.policy.batch and functools.partial(self.policy.batch, **self._arguments)

    def player(self, env: Any) -> Player:
        """A player for the episode that the native `env` is in."""
        if self.policy.player is None:
            return following(self, env)
        return self.policy.player(env, **self._arguments)

    def team_player(self, env: Any) -> Callable[[], Any]:
        """A player of all agents, for the episode that a team's central `env` is in."""
        return self.policy.team_player(env, **self._arguments)  # type: ignore[misc]


def prepare(
    problem: Problem, name: Name, options: dict[str, Any], known: Mapping[str, Any] | None = None
) -> Prepared:
    """The policy of this name. `known` has options to use where it takes them and none is given."""
    base, named = split_name(problem, name)
    note_unused([one for one in named if options.get(one, named[one]) != named[one]], f"in {name}")
    return Prepared(base, problem.policies[base], named | options, known or {})


def following(solver: Callable[[Any], Any], env: Any) -> Player:
    """A player that follows a solver's plan, as nearly as the actions allow."""
    return problem_in(env.problem).follow(env, answer_in(solver(env.instance)))


def answer_in(result: Any) -> Any:
    """The allocation or schedule in a solver's result."""
    return result.allocation if isinstance(result, Certificate) else result


class EnvPolicy:
    """A policy bound to one env: call it with that env's observation to get an action."""

    def __init__(self, make_player: Callable[[Any], Any], env: Any) -> None:
        self._make_player, self._env = make_player, native_env(env)
        self._episode, self._player = -1, int

    def __call__(self, observation: Any) -> Any:
        """The next action. It is read from the env itself, so wrappers may change `observation`."""
        if self._episode != self._env.episodes:
            self._env.action_masks()  # Raises before the first reset.
            self._player = self._make_player(self._env)
            self._episode = self._env.episodes
        return self._player()


def _spelt(base: str, options: dict[str, Any]) -> str:
    return ",".join([base, *(f"{name}={_brief(value)}" for name, value in sorted(options.items()))])


def _brief(value: Any) -> str:
    """A set of instances, or a whole scenario, is spelt as a digest."""
    if isinstance(value, list | tuple):
        value = [getattr(one, "fingerprint", one.__repr__)() for one in value]
    elif isinstance(value, str | int | float | os.PathLike | None):
        return str(value)
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
