"""The one way in which a policy plays an episode, to be scored or to be recorded."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from mecgym.envs.common import action_index
from mecgym.envs.registry import env_class, spec_of
from mecgym.envs.sets import checked_set

Policy = Callable[[Any], Any]
Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]


def play_episode(env: gym.Env[Any, Any], start: Callable[[Any], Policy], **reset: Any) -> bool:
    """Play the policy that `start(env)` gives. Returns whether it played a masked action."""
    observation, _ = env.reset(**reset)
    policy, masked, ended = start(env), False, False
    while not ended:
        action = policy(copy.deepcopy(observation))  # A recorder keeps the env's own arrays.
        if isinstance(env.action_space, gym.spaces.Discrete):
            action = action_index(action, int(env.action_space.n) - 1)
        observation, _, terminated, truncated, info = env.step(action)
        masked, ended = masked or bool(info.get("illegal_action")), terminated or truncated
    return masked


class EpisodeSolver:
    """A solver that plays one episode of the instance. `as_solver` returns one."""

    def __init__(self, start: Any, wrapper: Wrapper | None, label: str, is_agent: bool) -> None:
        self.start, self.wrapper, self.label, self.is_agent = start, wrapper, label, is_agent
        self._envs: dict[Any, gym.Env[Any, Any]] = {}

    def __call__(self, instance: Any) -> Any:
        """The env's allocation or schedule once the episode has ended."""
        return self.play(instance, {})[0]

    def play(self, instance: Any, shown: dict[str, Any]) -> tuple[Any, bool]:
        """The same, on an env with these further fields, and whether an action was masked."""
        world = spec_of(checked_set([instance])[0])
        fields = instance.sizes | shown
        key = tuple(fields.items())
        if key not in self._envs:
            env = env_class(world.default_id)(**fields)
            self._envs = {key: self.wrapper(env) if self.wrapper else env}
        masked = play_episode(self._envs[key], self.start, options={"instance": instance})
        return self._envs[key].get_wrapper_attr("allocation"), masked

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_envs": {}}
