"""Rewards that sum to the lead over a baseline, given a forecast of what that would save."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper
from numpy.typing import NDArray

from mecgym.core.checks import positive_number

from ..record import Forecast


class Prospects:
    """For each episode: the saving so far, plus what the baseline would still save."""

    def __init__(self, forecast: Forecast, scale: float) -> None:
        self._forecast, self._scale = forecast, positive_number("scale", scale)
        self._total_j: Any = 0.0
        self._unit_j: Any = 1.0

    def rise(self, saving_j: Any, final_j: Any = None, ended: Any = False) -> NDArray[np.float64]:
        """How much they have risen since the last call, on the reward's scale.

        Where an episode has `ended` and been replaced already, `final_j` is what it saved.
        """
        before_j, unit_j = self._total_j, self._unit_j
        to_come_j, self._unit_j = self._forecast()
        self._total_j = saving_j + to_come_j
        after_j = self._total_j if final_j is None else np.where(ended, final_j, self._total_j)
        return (after_j - before_j) * self._scale / unit_j


class VectorLeadReward(VectorWrapper):
    """Rewards each env of a native batch with the rise in its `Prospects`."""

    def __init__(self, env: Any, forecast: Forecast, scale: float = 10.0) -> None:
        super().__init__(env)
        self._prospects = Prospects(forecast, scale)
        self._saving_j, self._waiting = np.zeros(env.num_envs), np.zeros(env.num_envs, bool)

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        """Reset the envs, and forecast from their states."""
        observation, info = self.env.reset(**kwargs)
        going_on = ~info["_saving_j"]
        self._saving_j, self._waiting = self._saving_j * going_on, self._waiting & going_on
        self._prospects.rise(self._saving_j)
        return observation, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step the envs, and replace their rewards. A step that only resets an env gives 0."""
        observation, _, ended, truncated, info = self.env.step(actions)
        self._saving_j, final_j = (
            info["saving_j"].copy(),
            info.get("final_info", {}).get("saving_j"),
        )
        rewards = np.where(self._waiting, 0.0, self._prospects.rise(self._saving_j, final_j, ended))
        self._waiting = ended & (final_j is None)
        return observation, rewards, ended, truncated, info
