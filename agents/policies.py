"""Policies by name: as solvers of an instance, and as players of an env."""

from typing import Any

from mecgym import InputError
from mecgym.envs.registry import SPECS
from mecgym.envs.sets import checked_set

from .limit import DEFAULT_LIMIT
from .named import EnvPolicy, Name, Prepared, answer_in, prepare
from .problem import native_env, problem_in, problem_of
from .record import Certificate, Problem


def policy_names(env_id: str) -> tuple[str, ...]:
    """The names that `solve` and `make_policy` take for an env id's problem."""
    policies = problem_of(env_id).policies
    return tuple(name for name, policy in policies.items() if policy.recast is None)


POLICY_NAMES = policy_names(SPECS[0].default_id)
"""The snapshot's policies."""


def solve(name: Name, instance: Any, **options: Any) -> Any:
    """Answer an `Instance` with an `Allocation`, or a `Stream` with a `Schedule`.

    Args:
        name: One of `policy_names`, or the path of a run folder or saved agent.
        instance: The problem.
        **options: The policy's own, such as `limit`, `agent`, `width` or `fit_on`. They can also
            follow the name, as in "ppo_search,width=128".

    Raises:
        RefusedError: The policy cannot take this instance. The message says what to use instead.
    """
    return answer_in(as_it_stands(prepare(_problem_for(instance), name, options))(instance))


def certify(instance: Any, limit: int | None = DEFAULT_LIMIT) -> Certificate:
    """Search for the best answer, and prove a bound on what any answer can save.

    The answer is that of `optimal` for an `Instance`, and that of `hindsight` for a `Stream`.

    Args:
        instance: The problem.
        limit: Units of work to stop after; the default is about a second. With None, the search
            of an `Instance` goes on until it has finished, which can take for ever beyond about 8
            subcarriers.
    """
    problem = _problem_for(instance)
    return prepare(problem, problem.best, {"limit": limit})(instance)


def upper_bound(instance: Any, limit: int | None = DEFAULT_LIMIT) -> float:
    """Joules that no answer can save more than: the `bound_j` of `certify`, found sooner."""
    return _problem_for(instance).bound.solver(instance, limit).bound_j


class BoundPolicy(EnvPolicy):
    """What `make_policy` returns. It keeps its name, so that `evaluate` can use it on any env."""

    def __init__(self, name: Name, env: Any, options: dict[str, Any]) -> None:
        self._agents = getattr(env, "possible_agents", None)
        env = env.unwrapped.central if self._agents else env
        native = native_env(env)
        shown = {field: getattr(native.scenario, field) for field in native.scenario.SHOWN}
        prepared = as_it_stands(prepare(problem_in(native.problem), name, options, shown))
        if self._agents and not prepared.policy.team_player:
            raise InputError(f"{name} decides centrally, so it needs an env from gym.make")
        super().__init__(prepared.team_player if self._agents else prepared.player, env)
        self.name, self.options = name, options

    def __call__(self, observation: Any) -> Any:
        """The next action, or in the multi-agent env each agent's."""
        action = super().__call__(observation)
        return dict(zip(self._agents, action, strict=True)) if self._agents else int(action)


def make_policy(name: Name, env: Any, **options: Any) -> BoundPolicy:
    """A callable from `env`'s observation to an action, good for any number of episodes.

    `name` and `options` are those of `solve`. A policy that plans ahead plays its plan, or the
    nearest one that the actions can express, so its return can differ from the solver's saving.
    `price_separate` also plays `mecgym.parallel_env`, from all observations to all actions.
    """
    return BoundPolicy(name, env, options)


def as_it_stands(prepared: Prepared) -> Prepared:
    """Refuse a policy that answers another instance than the one that it is given."""
    if prepared.policy.recast is not None:
        raise InputError(
            f"{prepared.label} is only a row for tables and sweeps, {prepared.policy.apart}; "
            "use minimum_group or exhaustive with cloudlet_hz=inf"
        )
    return prepared


def _problem_for(instance: Any) -> Problem:
    return problem_of(checked_set([instance])[0])
