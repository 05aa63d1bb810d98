"""A team of per-cloudlet policies, playing the multi-agent env."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import mecgym
from mecgym import InputError
from mecgym.envs.registry import spec_of
from mecgym.envs.sets import checked_set

from .playing import EpisodeSolver


def is_team(policies: Any) -> bool:
    """Whether this maps the names of the multi-agent env's agents to their policies."""
    names = policies if isinstance(policies, Mapping) else ()
    return bool(names) and all(re.fullmatch(r"cloudlet_\d+", str(name)) for name in names)


class TeamSolver(EpisodeSolver):
    """A solver that plays one episode of the multi-agent env. `as_team` returns one."""

    def __init__(self, policies: Any) -> None:
        if isinstance(policies, Sequence) and not isinstance(policies, str):
            policies = {f"cloudlet_{index}": policy for index, policy in enumerate(policies)}
        if not all(map(callable, policies.values() if is_team(policies) else [policies])):
            raise InputError("a team is one callable for all cloudlets, or a list or dict of them")
        super().__init__(None, None, "team", is_agent=True)
        self.policies = policies

    def play(self, instance: Any, shown: dict[str, Any]) -> tuple[Any, bool]:
        """The schedule, and whether any agent played a masked action."""
        env_id = spec_of(checked_set([instance])[0]).default_id
        env = mecgym.parallel_env(env_id, **instance.sizes | shown)
        shared = dict.fromkeys(env.possible_agents, self.policies)
        policies = self.policies if is_team(self.policies) else shared
        if policies.keys() != shared.keys():
            raise InputError(f"the team must have one policy for each of {', '.join(shared)}")
        (observations, _), masked = env.reset(options={"instance": instance}), False
        while env.agents:
            actions = {agent: policies[agent](observations[agent]) for agent in env.agents}
            observations, *_, infos = env.step(actions)
            masked = masked or any(info["illegal_action"] for info in infos.values())
        return env.allocation, masked


def as_team(policies: Any) -> TeamSolver:
    """Turn per-cloudlet policies into a solver, which `evaluate` scores beside central ones.

    Args:
        policies: A callable from one agent's observation in `mecgym.parallel_env` to its action,
            which all cloudlets share. Or one for each, as a list or by the agents' names.
    """
    return TeamSolver(policies)
