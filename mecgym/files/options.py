"""What a reader is told, and what it returns."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ..core.checks import positive_number, strict_keywords, whole_number
from ..core.errors import InputError
from ..envs.registry import scenario_of, spec_of
from ..envs.spec import ProblemSpec
from ..snapshot.spec import SNAPSHOT

ENOUGH = -1
"""As `draws`: as many as training needs."""


class Loaded(NamedTuple):
    """A file's instances, its users' names if any, and a note on all that it left open."""

    instances: list[Any]
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


@strict_keywords
@dataclass(frozen=True)
class ReadOptions:
    """What a file can leave open."""

    env: str | None = None
    """The env whose scenario supplies what the file lacks; by default its problem's first."""
    scenario: dict[str, float] = field(default_factory=dict)
    """Scenario fields that override the env's, and the constants in a JSON or NPZ file."""
    draw_seed: int = 0
    """Seed for the channels and jobs that a file lacks."""
    encoding: str | None = None
    """A text file's encoding, such as cp1250. Unicode is recognised without it."""
    decimal: Literal["point", "comma"] | None = None
    """A CSV file's decimal mark, where its numbers do not show it."""
    cloudlet_latitude: float | None = None
    """The cloudlet's latitude in degrees, for a table of latitudes and longitudes."""
    cloudlet_longitude: float | None = None
    """The cloudlet's longitude in degrees."""
    variable: str | None = None
    """The channel array in a .mat or .npz file that holds several."""
    axes: str | None = None
    """A channel array's axes in order, such as frames,users or users,antennas,subcarriers."""
    noise_w: float | None = None
    """Noise power on one subcarrier, which gains are divided by; 1 if they are so already."""
    column: tuple[str, ...] = ()
    """FIELD=TITLE names a column or an array, as in deadline_ms=T. FIELD= passes it over."""
    sheet: str | None = None
    """The sheet to read from a workbook that holds several."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How a trace's dates are written, where they do not show it."""
    scale_sizes: bool = False
    """Scale a trace's sizes to the scenario's mean."""
    sites: str | None = None
    """A table of the cloudlets' coordinates, for an online env."""
    positions: str | None = None
    """A table of coordinates, from which each job of a trace gets one at random."""
    draws: int = 1
    """How many instances to make of a file that leaves something to draw."""

    def __post_init__(self) -> None:
        whole_number("draw_seed", self.draw_seed, minimum=0)
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"decimal must be point or comma, got {self.decimal!r}")
        if self.date_order not in (None, "day-first", "month-first"):
            raise InputError(
                f"date_order must be day-first or month-first, got {self.date_order!r}"
            )
        if self.draws != ENOUGH:
            whole_number("draws", self.draws)
        self.named_columns()
        if self.noise_w is not None:
            positive_number("noise_w", self.noise_w)
        if self.env is not None:
            self.resolve(spec_of(self.env))

    def named_columns(self) -> dict[str, str]:
        """`column` as titles by field. It may be given as such a mapping, or as one text, too."""
        if isinstance(self.column, Mapping):
            return dict(self.column)
        named = {}
        for pair in [self.column] if isinstance(self.column, str) else self.column:
            name, equals, title = str(pair).partition("=")
            if not equals or name.strip() in named:
                raise InputError(f"column must be FIELD=TITLE, once for each field, got {pair!r}")
            named[name.strip()] = title
        return named

    def count_draws(self, numbers_each: int) -> int:
        """How many instances to draw, if each has this many gains."""
        return (
            min(max(4_000_000 // numbers_each, 20), 10_000) if self.draws == ENOUGH else self.draws
        )

    def resolve(self, problem: ProblemSpec = SNAPSHOT, /, **fields: Any) -> Any:
        """The scenario for a file of this problem, with the fields that the file itself decides."""
        if self.env is not None and spec_of(self.env) is not problem:
            raise InputError(
                f"it is of the {problem.name} problem, and {self.env} is not; "
                f"use an env such as {problem.default_id}"
            )
        return scenario_of(self.env or problem.default_id, **self.scenario | fields)

    def unused(self, used: Collection[str], instance: Any) -> list[str]:
        """A note on the overrides and options that this file has no use for, if there are any."""
        harmless = [*used, *spec_of(instance).scenario_type.SHOWN]
        names = [
            name
            for name, value in self.scenario.items()
            if name not in harmless and value != instance.sizes.get(name)
        ]
        for spec in dataclasses.fields(ReadOptions)[2:-1]:
            if spec.name not in used and getattr(self, spec.name) != spec.default:
                names.append(spec.name)
        return [f"No effect on this file: {', '.join(names)}."] if names else []
