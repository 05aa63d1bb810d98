"""A simpler view of the env, for agents that cannot mask actions."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from ..core.errors import InputError
from ..core.records import NONE, Flags, Observation, Singles
from ..envs.common import action_index
from ..envs.spec import Info
from .env import OffloadingEnv
from .kernels.leftovers import best_taker
from .observation import USER_FEATURES, unflatten

_ADMISSIBLE = USER_FEATURES.index("admissible")


class UserChoice(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The action is only whom to admit next, and the observation is one flat array.

    ## Actions
    `Discrete(M)`. The user is admitted with its minimum group, built on its strongest free
    subcarrier. `info["action_mask"]` and `action_masks()` say who can be.

    ## Observations
    The env's `users` array, and then the share of subcarriers that are free.

    ## Ending
    The episode ends when nobody else can be admitted. A masked choice admits nobody and ends it
    too, with `info["illegal_action"]` true: it keeps what was saved, and forfeits the rest. Either
    way the last step hands out the leftover subcarriers by the paper's rule, and its reward
    includes what they save.
    """

    def __init__(self, env: gym.Env[Observation, int]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        native = env.unwrapped
        if (
            not isinstance(native, OffloadingEnv)
            or env.observation_space != native.observation_space
        ):
            raise InputError("UserChoice must wrap a snapshot env whose observation is unchanged")
        self._native = native
        self._users, self._subcarriers = native.episode_state.gain.shape
        self.action_space = gym.spaces.Discrete(self._users)
        self.observation_space = gym.spaces.Box(0, 1, (self._users * len(USER_FEATURES) + 1,))
        self._admissible = np.zeros(self._users, bool)

    def reset(self, **kwargs: Any) -> tuple[Singles, Info]:
        """Begin an episode."""
        return self._simplify(*self.env.reset(**kwargs))

    def step(self, action: int) -> tuple[Singles, float, bool, bool, Info]:
        """Admit a user."""
        user = action_index(action, self._users - 1)
        legal = bool(self._admissible[user])
        total = 0.0
        for inner_action in self._inner_actions(user if legal else None):
            observation, reward, terminated, truncated, info = self.env.step(inner_action)
            total += float(reward)
            if terminated or truncated:
                break
        flat, info = self._simplify(observation, info | {"illegal_action": not legal})
        return flat, total, terminated, truncated, info

    def action_masks(self) -> Flags:
        """Who can be admitted now."""
        return self._admissible.copy()

    def _inner_actions(self, user: int | None) -> Iterator[int]:
        """The env's actions that one choice stands for. Each is played before the next."""
        state = self._native.episode_state
        if user is not None:
            yield user * self._subcarriers + int(state.users["strongest"][user])
            masks = self._native.action_masks()[:-1].reshape(self._users, -1)
            if masks[state.users["place"] == NONE].any():
                return
        for subcarrier in np.flatnonzero(state.subcarriers["owner"] == NONE).tolist():
            if (taker := best_taker(state, subcarrier)) != NONE:
                yield taker * self._subcarriers + subcarrier
        yield self._users * self._subcarriers

    def _simplify(self, observation: Observation, info: Info) -> tuple[Singles, Info]:
        users, pairs = unflatten(observation)
        self._admissible = users[:, _ADMISSIBLE] > 0
        flat = np.append(users, np.float32(np.mean(pairs[0, :, 1] == 0)))
        return flat, info | {"action_mask": self._admissible.astype(np.int8)}
