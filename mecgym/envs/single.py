"""Gymnasium's protocol for one episode at a time. Each problem supplies the rules."""

import abc
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ..core.checks import check_keywords
from ..core.seeding import next_key
from ..physics.generator import GeneratorParameters, generator_parameters
from .common import RENDER_FPS, EnvBase, action_index
from .renderer import Renderer
from .source import Instances


class SingleEnv(EnvBase, gym.Env[Any, Any], abc.ABC):
    """What all single envs have in common.

    Attributes:
        episodes: How many have begun, by which a policy can tell that it is in a new one.
        drawn_from: The scenario that the episode's instance came from, or None if it is unknown.
        has_native_actions: Whether its actions are those that the reference policies play.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array", "human", "ansi"],
        "render_fps": RENDER_FPS,
    }
    has_native_actions: ClassVar[bool] = True
    reset_options: ClassVar[tuple[str, ...]] = ("instance", "minari_autoseed")
    drawn_from: Any = None
    _observed: Any  # the kernels' own observation, with its `mask`

    def __init__(
        self,
        render_mode: str | None = None,
        instances: Instances | None = None,
        *,
        preset: str | None = None,
        **fields: Any,
    ) -> None:
        self._take_arguments(render_mode, instances, preset, fields)
        self.observation_space, self.action_space = self._set_up(self._scenario)
        self._parameters = generator_parameters(self._scenario)
        self._last_action = len(self._observed.mask) - 1
        self._instance: Any = None
        self._running, self.episodes = False, 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode on a new instance, or on `options["instance"]`."""
        super().reset(seed=seed)
        options = options or {}
        check_keywords("reset option", options, self.reset_options)
        instance = options.get("instance")
        if instance is None and self._sampler is not None:
            instance = self._sampler(self.np_random)
        info = self._begin(instance, options)
        self.drawn_from = self._scenario if instance is None else options.get("drawn_from")
        self._instance, self.episodes = instance, self.episodes + 1
        self._started = self._running = True
        return self._report(info), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one action. One outside the action space, or after the end, raises."""
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        reward, ended, info = self._play(self._checked_action(action))
        self._running = not ended
        return self._report(info), reward, ended, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are legal now, as sb3-contrib asks for it."""
        self._require_reset()
        return self._observed.mask.astype(bool)

    @property
    def scenario(self) -> Any:
        """What episodes are drawn from. Assign one of the same size to use it from the next."""
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        self._check_scenario(scenario)
        self._scenario, self._parameters = scenario, generator_parameters(scenario)

    @property
    def instance(self) -> Any:
        """The instance or stream in play."""
        self._require_reset()
        if self._instance is None:
            self._instance = self._drawn_instance()
        return self._instance

    @property
    def allocation(self) -> Any:
        """The allocation or schedule so far. It is feasible after every step."""
        self._require_reset()
        return self._allocation()

    def render(self) -> Any:
        """An RGB array, a text, or None after drawing in a window, by `render_mode`."""
        if self.render_mode is None:
            return None
        self._renderer = self._renderer or Renderer(self.problem, self.render_mode, RENDER_FPS)
        return self._renderer.render(self.instance, self.allocation, **self._view())

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def _checked_action(self, action: Any) -> int:
        return action_index(action, self._last_action)

    def _begin(self, instance: Any, options: dict[str, Any]) -> dict[str, Any]:
        if instance is None:
            return self._draw(self._parameters, next_key(self.np_random))
        self._check_instance(instance)
        return self._load(instance)

    def _report(self, info: dict[str, Any]) -> Any:
        if self.render_mode == "human":
            self.render()
        info["action_mask"] = self._observed.mask.copy()
        return self._observation()

    def _view(self) -> dict[str, Any]:
        """Options for drawing the episode as it stands."""
        return {}

    @abc.abstractmethod
    def _set_up(self, scenario: Any) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """Make room for an episode. Returns the observation space and the action space."""

    @abc.abstractmethod
    def _draw(self, parameters: GeneratorParameters, key: np.uint64) -> dict[str, Any]:
        """Begin an episode on the instance that `key` draws. Returns its info, but for the mask."""

    @abc.abstractmethod
    def _load(self, instance: Any) -> dict[str, Any]:
        """Begin an episode on this instance. Returns its info, but for the mask."""

    @abc.abstractmethod
    def _play(self, action: int) -> tuple[float, bool, dict[str, Any]]:
        """Returns the reward, whether the episode has ended, and the info but for the mask."""

    @abc.abstractmethod
    def _observation(self) -> Any:
        """The observation, in arrays of its own."""

    @abc.abstractmethod
    def _drawn_instance(self) -> Any:
        """The instance that `_draw` drew."""

    @abc.abstractmethod
    def _allocation(self) -> Any:
        """The answer so far."""
