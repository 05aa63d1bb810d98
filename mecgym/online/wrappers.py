"""A simpler view of the online env."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..core.errors import InputError
from ..core.records import Flags, Observation, Singles
from ..envs.common import action_index
from .env import OnlineEnv
from .kernels.observe import MAX_STRENGTH
from .observation import unflatten

_KEPT = ("jobs", "cloudlets", "subcarriers", "clock")  # The entries that are passed on unchanged.


class JobChoice(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The action is only which job to admit where, and the observation is one flat array.

    ## Actions
    `Discrete(M*K + 1)`. Action `i*K + k` admits row i to cloudlet k, with the minimum group on its
    strongest free subcarrier there. `M*K` ends the frame, and so does a masked action, with
    `info["illegal_action"]` true. `info["action_mask"]` and `action_masks()` say what is legal.

    ## Observations
    The env's `jobs`, `cloudlets`, `subcarriers` and `clock`. Then, for each job and cloudlet, the
    strength of the strongest free subcarrier, which is 0 if the job cannot be admitted there.

    ## Ending
    Frames in which no job can be admitted are passed over.
    """

    def __init__(self, env: gym.Env[Observation, int]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        native = env.unwrapped
        if not isinstance(native, OnlineEnv) or env.observation_space != native.observation_space:
            raise InputError("JobChoice must wrap an online env whose observation is unchanged")
        self._native = native
        rows, cloudlets, self._subcarriers = native.frame_state.gain.shape
        self._pairs = rows * cloudlets
        self.action_space = gym.spaces.Discrete(self._pairs + 1)
        parts: Any = native.observation_space
        kept = sum(parts[key].shape[0] for key in _KEPT)
        high = np.repeat(np.array([1, MAX_STRENGTH], np.float32), [kept, self._pairs])
        self.observation_space = gym.spaces.Box(0, high)
        self._legal = np.arange(self._pairs + 1) == self._pairs
        self._strongest = np.zeros(self._pairs, int)

    def reset(self, **kwargs: Any) -> tuple[Singles, dict[str, Any]]:
        """Begin an episode."""
        return self._simplify(*self.env.reset(**kwargs))

    def step(self, action: int) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Admit a job, or end the frame."""
        pair = action_index(action, self._pairs)
        end = self._pairs * self._subcarriers
        illegal = not self._legal[pair]
        total = 0.0
        inner = end if illegal or pair == self._pairs else self._admission(pair)
        while True:
            observation, reward, terminated, truncated, info = self.env.step(inner)
            flat, info = self._simplify(observation, info | {"illegal_action": illegal})
            total += float(reward)
            inner = end
            if terminated or truncated or self._legal[:-1].any():
                return flat, total, terminated, truncated, info

    def action_masks(self) -> Flags:
        """Which actions are legal now."""
        return self._legal.copy()

    def _admission(self, pair: int) -> int:
        return pair * self._subcarriers + int(self._strongest[pair])

    def _simplify(
        self, observation: Observation, info: dict[str, Any]
    ) -> tuple[Singles, dict[str, Any]]:
        parts = unflatten(observation)
        frame = self._native.frame_state
        legal = (parts.legal > 0) & (frame.rows["cloudlet"] < 0)[:, None, None]
        self._legal[:-1] = legal.any(axis=2).ravel()
        self._strongest = np.where(legal, frame.gain, -1.0).argmax(axis=2).ravel()
        strength = (parts.links[..., 0] * legal).max(axis=2).ravel()
        flat = np.concatenate([*(observation[key] for key in _KEPT), strength])
        return flat, info | {"action_mask": self._legal.astype(np.int8)}
