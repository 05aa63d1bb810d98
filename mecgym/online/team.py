"""The online problem as a PettingZoo parallel env, with an agent for each cloudlet."""

from collections.abc import Mapping
from typing import Any, SupportsIndex

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ..core.checks import check_keywords, unknown_name
from ..core.errors import InputError, note_unused, require
from ..core.records import Flags, Observation, Singles
from ..envs.common import action_index
from .env import OnlineEnv
from .kernels.observe import observe, write_mask
from .kernels.state import new_frame
from .kernels.team import own_view, play_together
from .observation import copy_out, flat_space, flatten, make_spaces, new_observation
from .scenario import OnlineScenario
from .schedule import Schedule
from .stream import Stream

ParallelEnv: Any = require("pettingzoo", "pettingzoo").ParallelEnv
REWARDS = ("team", "own")

# Both have an entry for each agent.
Observations = dict[str, Observation]
Infos = dict[str, dict[str, Any]]


class CloudletTeam(ParallelEnv):
    """Each cloudlet is an agent, `cloudlet_0` and so on. The rules are those of `OnlineEnv`.

    ## Actions
    `Discrete(M*N + 1)` for each agent. Action `i*N + j` names row i and its own subcarrier j, with
    the meaning that it has in `OnlineEnv`. `M*N` passes, and so does a masked action, with
    `illegal_action` true in that agent's info. The frame ends when all pass. Where several admit
    one job, its phone takes the offer that saves it most, and the other actions have no effect.

    ## Observations
    A Dict of `action_mask` and `observation`. The latter is the flat observation of an `OnlineEnv`
    with just this cloudlet: the frame's jobs, and its own links, queue and load. A job that another
    cloudlet has admitted shows no links. `mecgym.online.observation.unflatten_own` gives the axes
    back. `state()` is the flat observation of all cloudlets, for a central critic.

    ## Reward
    The change in saving, in joules. With `reward="team"` every agent gets the sum for all
    cloudlets, and with `reward="own"` what its own action saved.

    ## Ending
    The env moves on by itself while nobody can do anything but pass. All agents terminate together
    after the last frame.
    """

    metadata = OnlineEnv.metadata | {"name": "mecgym_team_v0", "is_parallelizable": True}

    def __init__(self, reward: str = "team", **arguments: Any) -> None:
        if reward not in REWARDS:
            raise InputError(unknown_name("reward", reward, REWARDS))
        self.central = OnlineEnv(**arguments)
        self._reward = reward
        self.render_mode = self.central.render_mode
        rows, cloudlets, subcarriers = self.central.frame_state.gain.shape
        self.possible_agents = [f"cloudlet_{index}" for index in range(cloudlets)]
        self.agents: list[str] = []
        self._view = new_frame(rows, 1, subcarriers)
        self._observed = new_observation(rows, 1, subcarriers)
        self.observation_spaces = {}
        self.action_spaces = {}
        for agent in self.possible_agents:
            own, self.action_spaces[agent] = make_spaces(rows, 1, subcarriers)
            parts = {"observation": flat_space(own), "action_mask": own["action_mask"]}
            self.observation_spaces[agent] = gym.spaces.Dict(parts)
        self.state_space = flat_space(self.central.observation_space)

    def observation_space(self, agent: str) -> gym.spaces.Dict:
        """One agent's observation space."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.spaces.Discrete:
        """One agent's action space."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Begin an episode on a new stream, or on `options["instance"]`."""
        options = options or {}
        # PettingZoo's own test passes an option that means nothing, so this cannot be an error.
        note_unused([name for name in options if name not in ("instance", "options")], "in reset")
        self._state, info = self.central.reset(
            seed=seed, options={"instance": options.get("instance")}
        )
        self.agents = list(self.possible_agents)
        return self._report(info, np.zeros(len(self.agents), bool))

    def step(
        self, actions: Mapping[str, SupportsIndex]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one action for each agent."""
        if not self.agents or not self.central._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        check_keywords("agent", actions, self.agents)
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"every agent needs an action, and {missing[0]} has none")
        last = len(self._observed.mask) - 1
        chosen = np.array([action_index(actions[agent], last) for agent in self.agents])
        offers_j = np.zeros(len(chosen))
        rewards = np.zeros(len(chosen))
        illegal = np.zeros(len(chosen), bool)
        all_pass = play_together(self.central.frame_state, chosen, offers_j, rewards, illegal)
        self._state, ended, info = self.central.move_on(all_pass)
        if self._reward == "team":
            rewards[:] = rewards.sum()
        observations, infos = self._report(info, illegal)
        rewards_by_agent = dict(zip(self.agents, rewards.tolist(), strict=True))
        terminated = dict.fromkeys(self.agents, ended)
        truncated = dict.fromkeys(self.agents, False)
        if ended:
            self.agents = []
        return observations, rewards_by_agent, terminated, truncated, infos

    def state(self) -> Singles:
        """All that a central policy would see."""
        self.central.action_masks()  # Raises before the first reset.
        return flatten(self._state)

    @property
    def scenario(self) -> OnlineScenario:
        """What streams are drawn from. A new one of the same size applies from the next reset."""
        return self.central.scenario

    @scenario.setter
    def scenario(self, scenario: OnlineScenario) -> None:
        self.central.scenario = scenario

    @property
    def episodes(self) -> int:
        """How many episodes have begun."""
        return self.central.episodes

    @property
    def instance(self) -> Stream:
        """The stream in play."""
        return self.central.instance

    @property
    def allocation(self) -> Schedule:
        """The schedule so far. It is feasible after every step."""
        return self.central.allocation

    def render(self) -> NDArray[np.uint8] | str | None:
        """As in `OnlineEnv`."""
        return self.central.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.central.close()

    def _report(self, info: dict[str, Any], illegal: Flags) -> tuple[Observations, Infos]:
        observations: Observations = {}
        infos = {}
        for index, agent in enumerate(self.agents):
            own_view(self.central.frame_state, index, self._view)
            write_mask(self._view, self._observed.mask)
            observe(self._view, self._observed)
            own = copy_out(self._observed)
            observations[agent] = {"observation": flatten(own), "action_mask": own["action_mask"]}
            infos[agent] = {name: info[name] for name in ("saving_j", "frame")}
            infos[agent]["illegal_action"] = bool(illegal[index])
        return observations, infos
