"""A team of per-cloudlet policies, which plays the multi-agent env."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import mecgym
from mecgym import InputError
from mecgym.core.records import Flags, Observation
from mecgym.core.waiting import WORK_CLOCK
from mecgym.envs.registry import base_id
from mecgym.envs.spec import AnyEnv, AnyInstance

from ..policy.base import Actor, Predictor, Result
from ..policy.episodes import ActorPolicy, EpisodePolicy
from ..policy.models import Model

if TYPE_CHECKING:  # PettingZoo is optional.
    from mecgym.online.team import CloudletTeam

Member = Actor | Predictor
"""The policy of one cloudlet."""
Members = Member | Sequence[Member] | Mapping[str, Member]
"""One policy that all cloudlets share, or one for each, in order or by the agents' names."""


def is_team(policies: object) -> bool:
    """Whether this maps the names of the multi-agent env's agents to their policies."""
    names = policies if isinstance(policies, Mapping) else ()
    return bool(names) and all(re.fullmatch(r"cloudlet_\d+", str(name)) for name in names)


class Team(EpisodePolicy):
    """One policy for each cloudlet, or one that all share. `as_team` returns one."""

    label = "team"
    is_agent = True
    multi_agent = True

    def __init__(self, policies: Members) -> None:
        if isinstance(policies, Sequence) and not isinstance(policies, str):
            policies = {f"cloudlet_{index}": policy for index, policy in enumerate(policies)}
        self.policies: Any
        if isinstance(policies, Mapping) and is_team(policies):
            self.policies = {name: _member(policy) for name, policy in policies.items()}
        else:
            self.policies = _member(policies)

    def start(self, env: Any) -> Actor | None:
        """In the multi-agent env, a function from all observations to all actions."""
        return self._actor_for(env) if hasattr(env, "possible_agents") else None

    def users_code(self) -> list[object]:
        """Its members."""
        return list(self.policies.values()) if is_team(self.policies) else [self.policies]

    def make_env(self, env_id: str, fields: dict[str, Any]) -> Any:
        """The multi-agent env."""
        return mecgym.parallel_env(base_id(env_id), **fields)

    def play(self, env: Any, instance: AnyInstance) -> Result:
        """Play one episode of this stream."""
        observations, _ = env.reset(options={"instance": instance})
        actor = self._actor_for(env)
        seconds = 0.0
        masked = False
        kept = []
        while env.agents:
            started = WORK_CLOCK.now()
            actions = actor(observations)
            seconds += WORK_CLOCK.now() - started
            observations, *_, infos = env.step(actions)
            masked = masked or any(info["illegal_action"] for info in infos.values())
            if self.keeps_infos:
                kept.append(infos)
        return Result(env.allocation, seconds, masked, infos=kept)

    def _actor_for(self, env: "CloudletTeam") -> Actor:
        shared = dict.fromkeys(env.possible_agents, self.policies)
        actors = self.policies if is_team(self.policies) else shared
        if actors.keys() != shared.keys():
            raise InputError(f"the team must have one policy for each of {', '.join(shared)}")
        actors = {
            name: _Seat(env, name, actor) if isinstance(actor, Model) else actor
            for name, actor in actors.items()
        }
        return lambda observations: {name: actors[name](observations[name]) for name in shared}


def _member(policy: object) -> Actor | Model:
    if isinstance(policy, ActorPolicy):
        if policy.wrapper is not None:
            raise InputError("a team plays the multi-agent env, which takes no Gymnasium wrapper")
        return policy.actor
    if hasattr(policy, "predict"):
        return Model(policy)
    if not callable(policy):
        raise InputError(
            "a team is one callable or SB3 model for all cloudlets, or a list or dict of them"
        )
    return policy


class _Seat:
    """A model playing one cloudlet for one episode. To the model, it is that cloudlet's env."""

    def __init__(self, env: "CloudletTeam", name: str, model: Model) -> None:
        self.action_space = env.action_space(name)
        self.observation_space: Any = env.observation_space(name)
        as_env = cast(AnyEnv, self)
        self._flat = not model.fits(as_env)
        if self._flat:
            self.observation_space = self.observation_space["observation"]
        if not model.fits(as_env):
            raise InputError(
                f"the model of {name} was trained on other observations or actions than one agent "
                f"of mecgym.parallel_env has: {self.action_space}, and a Dict or only its "
                f"'observation' of shape {self.observation_space.shape}"
            )
        self._act = model.for_episode(as_env)

    def __call__(self, observation: Observation) -> object:
        self._mask = observation["action_mask"].astype(bool)
        return self._act(observation["observation"] if self._flat else observation)

    def get_wrapper_attr(self, name: str) -> object:
        return getattr(self, name)

    def action_masks(self) -> Flags:
        return self._mask


def as_team(policies: Members) -> Team:
    """Turn per-cloudlet policies into a solver, which `evaluate` scores beside central ones.

    Args:
        policies: A callable from one agent's observation in `mecgym.parallel_env` to its action,
            which all cloudlets share. Or one for each, as a list or by the agents' names.
            A Stable-Baselines3 model can stand for any of these callables. It sees the Dict or only
            its `observation`, whichever it was trained on, and is given the mask if it can mask.
    """
    return Team(policies)
