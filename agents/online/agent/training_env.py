"""The env that the online agent trains in: one step for each choice among offers."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.online.kernels.state import Frame, frame_at

from ...lead_reward import Prospects
from ..reference.forecast import PriceForecast
from .choices import choose, new_choices
from .features import PRICES, TOKEN_FEATURES, mean_backlog, radio_use
from .network import CRITIC_FEATURES, OfferNetwork


class OfferEnv(VectorWrapper):
    """A native online vector env whose action picks an offer, or with 0 ends the frame.

    An env that has ended must be reset with `reset_mask`. Rewards are in mean local energies. With
    `reference_reward`, what `price` saves in the same frames is taken off: that is most of the luck
    of the draw.
    """

    def __init__(self, env: Any, network: OfferNetwork, reference_reward: bool) -> None:
        super().__init__(env)
        self._native, self._centred = env.unwrapped, reference_reward
        self._choices = new_choices(self._native.frame_state, network.shape.shortlist)
        self._forecast = PriceForecast(self._native, PRICES)
        self._prospects = Prospects(self._to_come, 10.0)
        count = self._choices.tokens.shape[1]
        self.single_action_space = spaces.Discrete(count)
        self.single_observation_space = spaces.Dict(
            critic=spaces.Box(-np.inf, np.inf, (CRITIC_FEATURES,)),
            tokens=spaces.Box(-np.inf, np.inf, (count, TOKEN_FEATURES)),
        )
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        """Begin new episodes, and go to their first choices."""
        _, info = self.env.reset(**kwargs)
        self._prospects.rise(self._saving_j())
        begun = np.flatnonzero(info["_saving_j"])
        choose(
            self._native.frame_state,
            self._native.tape,
            self._choices,
            begun,
            np.full_like(begun, -1),
        )
        return self._observation(), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Take each env's pick."""
        frames, tapes = self._native.frame_state, self._native.tape
        choose(
            frames, tapes, self._choices, np.arange(self.num_envs), np.asarray(actions, np.int64)
        )
        rewards, ended = self._prospects.rise(self._saving_j()), tapes.status["ended"][:, 0].copy()
        return self._observation(), rewards, ended, np.zeros_like(ended), {}

    def action_masks(self) -> NDArray[np.bool_]:
        """Which picks there are."""
        return self._choices.tokens["listed"] > 0

    def _to_come(self) -> tuple[NDArray[Any], NDArray[Any]]:
        to_come_j, unit_j = self._forecast()
        return to_come_j * self._centred, unit_j

    def _saving_j(self) -> NDArray[np.float64]:
        return self._native.frame_state.clock["saving_j"][:, 0]

    def _observation(self) -> dict[str, NDArray[Any]]:
        critic = np.empty((self.num_envs, CRITIC_FEATURES), np.float32)
        _describe_baseline(self._forecast.frames, critic)
        return {"critic": critic, "tokens": self._choices.numbers()}


@kernel
def _describe_baseline(frames: Frame, out: NDArray[Any]) -> None:
    """How much `price` has tied up on its own run. The lead to come depends on the difference."""
    for index in range(len(out)):
        frame = frame_at(frames, index)
        everyone = len(frame.cloudlets)
        free, held = radio_use(frame, 0, everyone, 1.0)
        out[index, 0], out[index, 1] = 3.0 * mean_backlog(frame, 0, everyone) - 1.0, 4.0 * held
        out[index, 2], out[index, 3] = 2.0 * free - 1.0, 0.25 * everyone
