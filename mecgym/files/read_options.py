"""The options and the result of every reader."""

import dataclasses
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ..core.checks import positive_number, strict_keywords, whole_number
from ..core.errors import InputError
from ..envs.registry import scenario_of, spec_of
from ..envs.spec import AnyInstance, ProblemSpec
from ..snapshot.spec import SNAPSHOT

_OTHER_TABLES = ("sites", "positions")
ENOUGH = -1
"""The value of `draws` that asks for as many instances as training needs."""


class Loaded(NamedTuple):
    """What was read from a file.

    Attributes:
        instances: Its instances or streams.
        names: The names of its users, or of the jobs of its only stream, if it has any. Where
            there are several streams, each has its own `names`.
        notes: All that was drawn, assumed or ignored.
    """

    instances: list[AnyInstance]
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()

    def notes_on(self, source: object) -> tuple[str, ...]:
        """The notes as one text that names the file or table; or nothing, if there are none."""
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the table"
        return (f"{name}: {' '.join(self.notes)}",) if self.notes else ()

    @classmethod
    def of(cls, instances: list[AnyInstance], notes: tuple[str, ...]) -> "Loaded":
        """The result for instances or streams, with the jobs' names if there is one stream."""
        names = getattr(instances[0], "names", None) if len(instances) == 1 else None
        return cls(instances, names, notes)


@strict_keywords
@dataclass(frozen=True)
class ReadOptions:
    """How to read a file, where the file itself does not say."""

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
    """FIELD=TITLE names a column or an array, as in deadline_ms=T. A number from 0 may stand for
    the title, and FIELD= ignores the field. For those tables, write sites.FIELD or positions.FIELD.
    Repeat it for each field.
    """
    sheet: str | None = None
    """The sheet to read from a workbook that holds several."""
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    """How a trace's dates are written, where they do not show it."""
    scale_sizes: bool = False
    """Scale a trace's sizes to the scenario's mean."""
    sites: str | None = None
    """A table of the cloudlets' coordinates, for an online env."""
    positions: str | None = None
    """A table of coordinates, from which each job of a trace gets one at random."""
    draws: int = 1
    """How many instances to make of a file that leaves something to draw."""
    spread_s: float | None = None
    """Place each job of a trace at random within this many seconds after its row's time."""
    deadlines: Literal["relative", "absolute"] | None = None
    """Whether a trace's deadlines count from each job's arrival, or are points in time."""
    backward_clock: Literal["next-day", "same-day"] | None = None
    """Where a clock time without a date belongs if it is hours earlier than the row before."""
    skip_bad_rows: bool = False
    """Leave out a table's rows that have an empty or impossible value, and count them in a note."""

    def __post_init__(self) -> None:
        whole_number("draw_seed", self.draw_seed, minimum=0)
        for name in ("decimal", "date_order", "deadlines", "backward_clock"):
            allowed = get_args(get_args(ReadOptions.__annotations__[name])[0])
            if (value := getattr(self, name)) not in (None, *allowed):
                raise InputError(f"{name} must be {' or '.join(allowed)}, got {value!r}")
        if self.draws != ENOUGH:
            whole_number("draws", self.draws)
        for table in _OTHER_TABLES:
            if self.named_columns(table) and getattr(self, table) is None:
                raise InputError(f"column names a field of the {table}, but there is no such table")
        if self.spread_s is not None:
            positive_number("spread_s", self.spread_s, zero=True)
        if self.noise_w is not None:
            positive_number("noise_w", self.noise_w)
        if self.env is not None:
            self.resolve(spec_of(self.env))

    def named_columns(self, table: str = "") -> dict[str, str]:
        """The title that `column` gives each field of the main table, the sites or the positions.

        `column` may also be a mapping from fields to titles, or a single FIELD=TITLE.
        """
        pairs: Iterable[str] = [self.column] if isinstance(self.column, str) else self.column
        if isinstance(pairs, Mapping):
            pairs = [f"{name}={'' if title is None else title}" for name, title in pairs.items()]
        named: dict[str, dict[str, str]] = {name: {} for name in ("", *_OTHER_TABLES)}
        for pair in pairs:
            name, equals, title = str(pair).partition("=")
            owner, _, name = name.strip().rpartition(".")
            if not equals or owner not in named or name in named[owner]:
                raise InputError(f"column must be FIELD=TITLE, once for each field, got {pair!r}")
            named[owner][name] = title
        return named[table]

    def count_draws(self, numbers_each: int) -> int:
        """How many instances to draw, if each has this many gains."""
        if self.draws != ENOUGH:
            return self.draws
        return min(max(4_000_000 // numbers_each, 20), 10_000)

    def resolve(self, problem: ProblemSpec = SNAPSHOT, /, **fields: int) -> Any:
        """The scenario for a file of this problem, with the fields that the file itself decides."""
        if self.env is not None and spec_of(self.env) is not problem:
            raise InputError(
                f"it is of the {problem.name} problem, and {self.env} is not; "
                f"use an env such as {problem.default_id}"
            )
        speeds = np.size(np.array(self.scenario.get("cloudlet_hz"), object))
        if problem is not SNAPSHOT and speeds > 1 and "num_cloudlets" not in self.scenario:
            fields = {"num_cloudlets": speeds} | fields  # The file must then have as many.
        return scenario_of(self.env or problem.default_id, **self.scenario | fields)

    def unused(self, used: Collection[str], instance: AnyInstance) -> list[str]:
        """A note on the overrides and options that this file has no use for, if there are any."""
        harmless = [*used, *spec_of(instance).scenario_type.SHOWN]
        names = [
            name
            for name, value in self.scenario.items()
            if name not in harmless and value != instance.sizes.get(name)
        ]
        for spec in dataclasses.fields(ReadOptions):
            if (
                spec.name not in (*used, "env", "scenario", "draws")
                and getattr(self, spec.name) != spec.default
            ):
                names.append(spec.name)
        return [f"No effect on this file: {', '.join(names)}."] if names else []
