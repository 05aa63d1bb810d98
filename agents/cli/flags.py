"""Groups of flags that several commands share."""

import dataclasses
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import tyro

from mecgym import Scenario
from mecgym.files import Loaded, ReadOptions, read_file, read_scenario
from mecgym.rendering.text import printable

from ..reference.limit import DEFAULT_LIMIT

# Scenario's own fields and their help, but unset by default.
ScenarioFlags: Any = dataclasses.make_dataclass(
    "ScenarioFlags",
    [(spec.name, spec.type | None, None) for spec in dataclasses.fields(Scenario)],  # type: ignore[operator]
    bases=(Scenario,),
    namespace={"__post_init__": lambda self: None, "__doc__": "Overrides of the env's scenario."},
    frozen=True,
)


@dataclass(frozen=True)
class World:
    """Which scenario to use."""

    env: str = "mecgym/Paper-v0"
    """Paper-v0, Unlimited-v0, Medium-v0, Far-v0 or Large-v0."""
    config: Path | None = None
    """A TOML file of Scenario fields. It overrides the env, and flags override it."""
    scenario: ScenarioFlags = field(default_factory=ScenarioFlags)

    def overrides(self) -> dict[str, Any]:
        """The Scenario fields that were set."""
        flags = {name: value for name, value in vars(self.scenario).items() if value is not None}
        return (read_scenario(self.config) if self.config else {}) | flags


@dataclass(frozen=True)
class Reading(ReadOptions):
    """What your own file can leave open."""

    env: tyro.conf.Suppress[str] = ReadOptions.env
    scenario: tyro.conf.Suppress[dict[str, float]] = field(default_factory=dict)

    def read(self, path: str | Path, world: World) -> Loaded:
        """Read a file, and say on standard error what was drawn or assumed."""
        loaded = read_file(
            path, dataclasses.replace(self, env=world.env, scenario=world.overrides())
        )
        for note in loaded.notes:
            print(f"Note: {printable(note)}", file=sys.stderr)
        return loaded


@dataclass(frozen=True)
class Scoring:
    """How policies are scored."""

    count: int | None = None
    """Instances to score on; by default the whole set."""
    split: Literal["test", "validation"] = "test"
    """Choose between models on validation, and publish test."""
    limit: int = DEFAULT_LIMIT
    """Work allowed on each instance for optimal and for the bound."""
    cache: bool = True
    """Keep reference results on disk, and reuse them."""


Policies = Annotated[tuple[str, ...], tyro.conf.arg(aliases=("--policy",), metavar="NAME ...")]
