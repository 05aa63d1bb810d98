"""What single and vector envs do alike."""

import copy
import operator
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Self

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from ..core.checks import check_type, unknown_name
from ..core.errors import InputError
from ..core.frozen import Fields
from ..core.records import writable
from .renderer import Renderer
from .source import Instances, checked_set, resolve_source
from .spec import InstanceT, ProblemSpec, ScenarioT

RENDER_FPS = 2


class EnvBase(Generic[ScenarioT, InstanceT]):
    """An env's arguments, its checks, and how it is copied."""

    problem: ClassVar[ProblemSpec]
    metadata: dict[str, Any]
    spec: EnvSpec | None
    reset_options: ClassVar[tuple[str, ...]] = ("instance", "minari_autoseed")
    _scenario: ScenarioT
    _sampler: Callable[[np.random.Generator], InstanceT] | None

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if "problem" in vars(cls):
            for name in cls.problem.scenario_type.field_names():
                setattr(cls, name, _scenario_field(name))

    def _take_arguments(
        self,
        render_mode: str | None,
        instances: Instances | None,
        preset: str | None,
        fields: Fields,
    ) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise InputError(
                unknown_name("render_mode", render_mode, self.metadata["render_modes"])
            )
        self.render_mode = render_mode
        self._scenario, self._sampler = resolve_source(self.problem, preset, instances, fields)
        self._renderer: Renderer | None = None
        self._started = False

    @property
    def draws_instances(self) -> bool:
        """Whether episodes come from the scenario, and not from the argument `instances`."""
        return self._sampler is None

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("there is no episode yet: call reset() first")

    def _check_instance(self, instance: InstanceT) -> None:
        checked_set([instance], self.problem)
        self._check_sizes("instance", instance.sizes)

    def _check_drawn_from(self, scenario: ScenarioT | None, instance: InstanceT | None) -> None:
        if scenario is None:
            return
        check_type("drawn_from", scenario, self.problem.scenario_type)
        self._check_sizes("drawn_from", {name: vars(scenario)[name] for name in scenario.SIZES})
        if instance is None:
            raise InputError("drawn_from has no effect without the option instance")

    def _check_scenario(self, scenario: ScenarioT) -> None:
        check_type("scenario", scenario, self.problem.scenario_type)
        if self._sampler is not None:
            raise InputError("scenario has no effect on an env that plays given instances")
        self._check_sizes("scenario", scenario.env_sizes)
        if scenario.fixed_power != self._scenario.fixed_power:
            raise InputError(
                f"scenario must have this env's fixed_power={self._scenario.fixed_power}, since an "
                "env keeps its power rule"
            )

    def _check_sizes(self, what: str, sizes: dict[str, int]) -> None:
        own = {name: self._scenario.env_sizes[name] for name in sizes}
        if sizes != own:
            wanted = " and ".join(f"{n} {name.removeprefix('num_')}" for name, n in own.items())
            found = " and ".join(map(str, sizes.values()))
            raise InputError(f"{what} must have this env's {wanted}, got {found}")

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_renderer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: writable(value) for name, value in state.items()})

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """A copy shares what is read-only, so that a tree search can afford many."""
        copied = memo[id(self)] = object.__new__(type(self))
        memo.update({id(part): part for part in self._read_only()})
        copied.__dict__.update(copy.deepcopy(self.__getstate__(), memo))
        return copied

    def _read_only(self) -> list[object]:
        given = self.spec.kwargs.get("instances") if self.spec else None
        return [self._scenario, given] if isinstance(given, list | tuple) else [self._scenario]


def record_rule(action_space: Any, fixed_power: bool) -> None:
    """Keep the power rule in the action space, since a saved model keeps only its env's spaces.

    The space still equals that of the other rule.
    """
    action_space.fixed_power = fixed_power


def _scenario_field(name: str) -> property:
    """A property that reads one field of the env's scenario. Assigning a new value raises."""

    def read(env: Any) -> Any:
        return vars(env)[name] if name in vars(env) else getattr(env.scenario, name)

    def write(env: Any, value: ArrayLike) -> None:
        if not type(env).__module__.startswith("mecgym."):  # A user's subclass may use any name.
            vars(env)[name] = value
        elif not np.array_equal(value, read(env)):
            if name == "fixed_power":
                raise InputError("fixed_power cannot be set; make another env with that power rule")
            raise InputError(
                f"{name} cannot be set; to change what is drawn, set scenario, as in "
                f"env.scenario = dataclasses.replace(env.scenario, {name}=...)"
            )

    return property(read, write)


def action_index(action: Any, last: int) -> int:
    """An action as an int, if it lies in `Discrete(last + 1)`."""
    try:
        index = operator.index(action)
    except TypeError:
        index = -1
    if not 0 <= index <= last:
        raise InputError(f"action must be a whole number from 0 to {last}, got {action!r}")
    return index
