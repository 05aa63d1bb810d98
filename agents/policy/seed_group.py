"""The runs of one `--seeds` folder, which a table shows as one policy."""

from collections.abc import Sequence
from typing import NoReturn

from mecgym import InputError
from mecgym.envs.spec import AnyEnv

from .base import AnyPolicy, Origin


class SeedGroup(AnyPolicy):
    """Agents that differ only by their seeds. A table plays each, and gives them one row."""

    is_agent = True
    built_from = Origin.STORED_AGENT

    def __init__(self, folder: object, agents: Sequence[AnyPolicy]) -> None:
        self._agents = agents
        self.batched = agents[0].batched
        self.options = {**agents[0].options, "agent": folder}
        self.fixed_power = agents[0].fixed_power
        self.apart = agents[0].apart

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
            f"one; name one of them, such as {self._agents[0].options['agent']}"
        )
