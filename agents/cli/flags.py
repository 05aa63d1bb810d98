"""Groups of flags that several commands share."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tyro

from mecgym.core.errors import note, note_unused
from mecgym.envs.registry import SPECS, full_id
from mecgym.files import Loaded, ReadOptions, read_file, read_scenario

from ..policy.base import DEFAULT_LIMIT


def unset_by_default(doc: str, bases: tuple[type, ...], fields: Iterable[Any]) -> Any:
    """A dataclass of flags with the fields and help of `bases`, in which `fields` start as None."""
    optional = {spec.name: spec.type | None for spec in fields}
    return dataclasses.make_dataclass(
        f"{bases[0].__name__}Flags",
        [(name, kind, None) for name, kind in optional.items()],
        bases=bases,
        namespace={"__post_init__": lambda self: None, "__doc__": doc},
        frozen=True,
    )


_SCENARIOS = tuple(world.scenario_type for world in SPECS)
ScenarioFlags: Any = unset_by_default(
    "Overrides of the env's scenario.",
    _SCENARIOS,
    (spec for kind in _SCENARIOS for spec in dataclasses.fields(kind)),
)


@dataclass(frozen=True)
class Setting:
    """Which scenario to use."""

    env: str | None = None
    """Paper-v0 (the default), Unlimited-v0, Medium-v0, Far-v0 or Large-v0 for the snapshot problem.
    Online-v0, Bursty-v0, City-v0 or Latency-v0 for the online one. Each of those has per-job
    ids, such as BurstyPerJob-v0 and BurstyPerJobContinuous-v0."""
    config: Path | None = None
    """A TOML file of scenario fields. It overrides the env, and flags override it."""
    scenario: ScenarioFlags = field(default_factory=ScenarioFlags)

    @property
    def env_id(self) -> str:
        """The full id, where no file says which problem is meant."""
        return full_id(self.env or SPECS[0].default_id)

    def overrides(self) -> dict[str, Any]:
        """The scenario fields that were set."""
        flags = {name: value for name, value in vars(self.scenario).items() if value is not None}
        return (read_scenario(self.config) if self.config else {}) | flags

    @property
    def title(self) -> str:
        """The id and its overrides, as the heading of a chart."""
        stated = (
            f"{name}={' '.join(f'{one:g}' for one in np.ravel(value))}"
            for name, value in self.overrides().items()
        )
        return ", ".join([self.env_id, *stated])

    def shown(self) -> dict[str, Any]:
        """The overrides that shape an env, and so are not the business of a file's reader."""
        names = [name for kind in _SCENARIOS for name in kind.SHOWN]
        return {name: value for name, value in self.overrides().items() if name in names}


@dataclass(frozen=True)
class Reading(ReadOptions):
    """What your own file can leave open."""

    env: tyro.conf.Suppress[str | None] = None
    scenario: tyro.conf.Suppress[dict[str, float]] = field(default_factory=dict)
    column: tyro.conf.UseAppendAction[tuple[str, ...]] = ()
    draws: tyro.conf.Suppress[int] = 1

    def read(self, path: str | Path, setting: Setting, draws: int = 1) -> Loaded:
        """Read a file, and note what was drawn or assumed."""
        options = dataclasses.replace(
            self, env=setting.env, scenario=setting.overrides(), draws=draws
        )
        loaded = read_file(path, options)
        for text in loaded.notes:
            note(text)
        return loaded

    def without_file(self, given: Iterable[str]) -> None:
        """Report those of the `given` flags that only a file needs."""
        own = [f"--{spec.name.replace('_', '-')}" for spec in dataclasses.fields(self)[2:]]
        note_unused([flag for flag in given if flag in own], "without --instances")


@dataclass(frozen=True)
class Scoring:
    """How policies are scored."""

    count: int | None = None
    """Instances to score on; by default the whole set."""
    split: Literal["test", "validation"] | None = None
    """Choose between models on validation, and publish test. Of your own instances, these are the
    parts that train holds out. By default: an env's test set, or all of your own."""
    limit: int = DEFAULT_LIMIT
    """Work allowed on each instance for optimal or hindsight, and for the bound."""
    cache: bool = True
    """Keep reference results on disk, and reuse them."""


Policies = Annotated[
    tuple[str, ...] | None, tyro.conf.arg(aliases=("--policy",), metavar="NAME ...")
]
