"""The seeds of one method, which a table shows as one policy."""

from collections.abc import Sequence
from typing import NoReturn

from mecgym import InputError
from mecgym.envs.spec import AnyEnv

from .base import AnyPolicy, Origin
from .stored_run import run_at


class SeedGroup(AnyPolicy):
    """The runs of a `--seeds` folder, or a list of any policies. A table gives them one row.

    Args:
        source: The folder, or what the policies are called.
        agents: The policies.
    """

    def __init__(self, source: object, agents: Sequence[AnyPolicy]) -> None:
        runs = [run_at(agent.options.get("agent")) for agent in agents]
        kept = [run is not None and run.kept_initial_agent for run in runs]
        _check_seeds(agents, kept)
        first = agents[0]
        self._agents = agents[:1] if all(kept) else agents
        self._example = first.options.get("agent", "the first")
        self.is_agent = any(agent.is_agent for agent in agents)
        is_stored = all(agent.built_from is Origin.STORED_AGENT for agent in agents)
        self.built_from = Origin.STORED_AGENT if is_stored else Origin.USER
        self.batched = any(agent.batched for agent in agents)
        self.options = {**first.options, "agent": source}
        self.fixed_power = first.fixed_power
        self.apart = first.apart
        self.relaxation = first.relaxation

    def members(self) -> list[AnyPolicy]:
        """The agents, under the group's label."""
        for agent in self._agents:
            agent.label = self.label
        return list(self._agents)

    def acts_in(self, env: AnyEnv) -> NoReturn:
        """Refuse, since the agents would choose different actions."""
        self.solve(None)

    def solve(self, instance: object) -> NoReturn:
        """Refuse, since the agents would give different answers."""
        raise InputError(
            f"{self.label} holds a run for each seed, and only a table or a chart can take them as "
            f"one; name one of them, such as {self._example}"
        )


def _check_seeds(agents: Sequence[AnyPolicy], kept: Sequence[bool]) -> None:
    """Refuse policies whose mean would mislead. Those that `kept` an initial agent may be equal."""
    if not agents:
        raise InputError("a list of seeds must hold at least one policy")
    seen: dict[object, AnyPolicy] = {}
    for agent, has_kept in zip(agents, kept, strict=True):
        if (agent.fixed_power, agent.apart) != (agents[0].fixed_power, agents[0].apart):
            raise InputError(
                f"{agents[0].label} and {agent.label} do not play by the same rules, so they are "
                "no seeds of one method"
            )
        identity = None if has_kept else _identity(agent)
        if identity is not None and seen.setdefault(identity, agent) is not agent:
            raise InputError(
                f"{seen[identity].label} and {agent.label} are the same seed, which can count only "
                "once; remove one"
            )


def _identity(policy: AnyPolicy) -> object:
    """What two policies share if they are sure to give the same answers, or None."""
    if policy.network is None:
        return policy.cache_key
    from .storage import weights_digest  # This loads torch, as the network has done.

    options = {name: value for name, value in policy.options.items() if name != "agent"}
    return weights_digest(policy.network), repr(options)
