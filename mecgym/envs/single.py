"""Gymnasium's protocol for one episode at a time. Each problem supplies the rules."""

import abc
from typing import Any, ClassVar, Generic

import gymnasium as gym
import numpy as np

from ..core.checks import check_keywords
from ..core.records import Flags, Observation, Singles
from ..core.seeding import next_key
from ..physics.scenario import GeneratorParameters, generator_parameters
from .common import RENDER_FPS, EnvBase, action_index, record_rule
from .renderer import Renderer
from .source import Instances
from .spec import AnswerT, AnyEnv, Info, InstanceT, ScenarioT, Spaces


class SingleEnv(
    EnvBase[ScenarioT, InstanceT], AnyEnv, abc.ABC, Generic[ScenarioT, InstanceT, AnswerT]
):
    """What all single envs have in common.

    Attributes:
        episodes: How many episodes have begun. A policy can detect a new episode by this.
        drawn_from: The scenario that the episode's instance came from, or None if it is unknown.
        has_native_actions: Whether its actions are those that the reference policies play.
        ignored_fields: The scenario's fields that have no effect on it.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array", "human", "ansi"],
        "render_fps": RENDER_FPS,
    }
    has_native_actions: ClassVar[bool] = True
    ignored_fields: ClassVar[tuple[str, ...]] = ()
    drawn_from: ScenarioT | None = None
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
        record_rule(self.action_space, self._scenario.fixed_power)
        self._parameters = generator_parameters(self._scenario)
        self._last_action = len(self._observed.mask) - 1
        self._instance: InstanceT | None = None
        self._running = False
        self.episodes = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        """Begin an episode on a new instance, or on `options["instance"]`.

        If the options are refused, the env stays as it was.
        """
        options = options or {}
        check_keywords("reset option", options, self.reset_options)
        instance = options.get("instance")
        drawn_from = options.get("drawn_from")
        if instance is not None:
            self._check_instance(instance)
        self._check_drawn_from(drawn_from, instance)
        super().reset(seed=seed)
        if instance is None and self._sampler is not None:
            instance = self._sampler(self.np_random)
            self._check_instance(instance)
        self._started = self._running = False  # A failure now would leave half an episode.
        self.drawn_from = self._scenario if instance is None else drawn_from
        info = self._begin(instance)
        self._instance = instance
        self.episodes += 1
        self._started = self._running = True
        return self._report(info), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        """Play one action. One outside the action space, or after the end, raises."""
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        reward, ended, info = self._play(self._checked_action(action))
        self._running = not ended
        return self._report(info), reward, ended, False, info

    def action_masks(self) -> Flags:
        """Which actions are legal now, as sb3-contrib asks for it."""
        self._require_reset()
        return self._observed.mask.astype(bool)

    @property
    def scenario(self) -> ScenarioT:
        """What episodes are drawn from. Assign one of the same size for the following episodes."""
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioT) -> None:
        self._check_scenario(scenario)
        self._scenario = scenario
        self._parameters = generator_parameters(scenario)

    @property
    def instance(self) -> InstanceT:
        """The instance or stream in play."""
        self._require_reset()
        if self._instance is None:
            self._instance = self._drawn_instance()
        return self._instance

    @property
    def allocation(self) -> AnswerT:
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

    def _begin(self, instance: InstanceT | None) -> Info:
        if instance is None:
            return self._draw(self._parameters, next_key(self.np_random))
        return self._load(instance)

    def _report(self, info: Info) -> Any:
        if self.render_mode == "human":
            self.render()
        info["action_mask"] = self._observed.mask.copy()
        return self._observation()

    def _view(self) -> dict[str, int]:
        """Options for drawing the episode as it stands."""
        return {}

    @abc.abstractmethod
    def _set_up(self, scenario: ScenarioT) -> Spaces:
        """Allocate an episode's arrays. Returns the observation space and the action space."""

    @abc.abstractmethod
    def _draw(self, parameters: GeneratorParameters, key: np.uint64) -> Info:
        """Begin an episode on the instance that `key` draws. Returns the info without the mask."""

    @abc.abstractmethod
    def _load(self, instance: InstanceT) -> Info:
        """Begin an episode on this instance. Returns the info without the mask."""

    @abc.abstractmethod
    def _play(self, action: int) -> tuple[float, bool, Info]:
        """Returns the reward, whether the episode has ended, and the info without the mask."""

    @abc.abstractmethod
    def _observation(self) -> Observation | Singles:
        """A copy of the current observation."""

    @abc.abstractmethod
    def _drawn_instance(self) -> InstanceT:
        """The instance that `_draw` drew."""

    @abc.abstractmethod
    def _allocation(self) -> AnswerT:
        """The answer so far."""
