"""A table's columns as numbers in SI units, and the rows that have an unusable value."""

import contextlib
import functools
import re
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from ...core.errors import InputError
from ...core.records import Flags, Floats, Integers
from ...online.stream import COSTS
from ..read_options import ReadOptions
from .matching import (
    JOB_FIELDS,
    TRACE_FIELDS,
    check_units,
    column_flag,
    ignored_fields,
    match_titles,
)
from .numbers import CellError, decimal_mark, is_number, marks_shown, parse_column, why_unreadable
from .sheet import Sheet
from .times import Kind, kind_of
from .titles import Title, plain, read_title

COORDINATES = (("latitude", "longitude"), ("x_m", "y_m"))

_ABOVE_ZERO = (lambda x: x > 0, "above 0")
_NOT_NEGATIVE = (lambda x: x >= 0, "at least 0")
_RULES: dict[str, tuple[Callable[[Floats], Flags], str]] = {
    **dict.fromkeys((*TRACE_FIELDS, "cloudlet_hz"), _ABOVE_ZERO),
    **dict.fromkeys(("circuit_power_w", "distance_m", "count", *COSTS), _NOT_NEGATIVE),
    "latitude": (lambda x: abs(x) <= 90, "from -90 to 90"),
    "longitude": (lambda x: abs(x) <= 180, "from -180 to 180"),
    "gain": (lambda x: x >= 0, "at least 0 (for decibels, title the columns gain_db_1 and so on)"),
}


class Columns:
    """A table whose titles have been matched to fields.

    Attributes:
        sheet: The table. If it has no header, its titles are its columns' numbers from 0.
        options: What the user has said about it.
        found: The index and title of each field's column.
        ignored: The fields that the user does not want to be read.
        used: The columns that have been read.
        notes: What has been assumed so far.
        kind: Says from a column's index whether it holds numbers, times or text.
    """

    def __init__(
        self, sheet: Sheet, options: ReadOptions, only: Collection[str] | None = None
    ) -> None:
        header = sheet.header[: len(sheet.columns)] or [*map(str, range(len(sheet.columns)))]
        self.sheet = sheet._replace(header=header)
        self.options = options
        self.found = match_titles(header, options.named_columns(), self.sheet.place, only)
        self.ignored = ignored_fields(options.named_columns())
        self.used: set[int] = set()
        self.notes = list(sheet.notes)
        self.kind = functools.cache(self._kind)
        self._stated: dict[int, Floats] = {}
        self._skipped = np.zeros(len(sheet.lines), bool)
        self._first_fault = ""

    def __contains__(self, field: str) -> bool:
        return field in self.found

    def __len__(self) -> int:
        return len(self.sheet.lines)

    @property
    def has_header(self) -> bool:
        """Whether its titles are anything but its columns' numbers from 0."""
        return self.sheet.header != [*map(str, range(len(self.sheet.header)))]

    @property
    def has_jobs(self) -> bool:
        """Whether any column describes a job."""
        return any(field in self for field in JOB_FIELDS)

    @property
    def any_skipped(self) -> bool:
        """Whether a row has been skipped so far."""
        return bool(self._first_fault)

    def unmatched(self) -> list[int]:
        """The columns that belong to no field and have not been read."""
        taken = self.used | {at for at, _ in self.found.values()}
        return [at for at in range(len(self.sheet.columns)) if at not in taken]

    def title(self, at: int) -> str:
        """A column's title as the file has it, or its number if it has none."""
        return self.sheet.header[at].strip() or str(at)

    def meaning(self, at: int) -> Title | None:
        """What the user has said that a column holds, or else what its title says."""
        named = (title for place, title in self.found.values() if place == at)
        return next(named, None) or read_title(self.title(at)[:200])

    def flag(self, field: str, at: int) -> str:
        """The flag that reads this column as `field`."""
        return column_flag(field, self.sheet.header, at)

    def titles(self) -> str:
        """The first titles, for a message."""
        return ", ".join(self.title(at)[:40] for at in range(len(self.sheet.header))[:20])

    def coordinate_fields(self) -> list[str]:
        """Latitude and longitude, or x and y, if the table has both of a pair."""
        return next(([*pair] for pair in COORDINATES if all(map(self.__contains__, pair))), [])

    def channel_fields(self) -> list[str]:
        """The gains in order if there are any, or else the fields of a position, or else none."""
        if gains := [field for field in self.found if field.startswith("gain_")]:
            return self._in_order(gains)
        if "distance_m" in self and not (self.options.sites and self.coordinate_fields()):
            return ["distance_m"]
        if coordinates := self.coordinate_fields():
            return coordinates
        return ["gain"] if "gain" in self else []

    def read(self, fields: Sequence[str]) -> dict[str, Floats]:
        """The values of those of these fields that the table has, for all rows."""
        fields = [field for field in fields if field in self]
        if "cycles_per_bit" in fields and "cycles" in fields:
            fields.remove("cycles")
        check_units(self.found, fields, self.sheet.header, self.sheet.place)
        return {field: self._converted(field) for field in fields}

    def numbers(self, at: int) -> Floats:
        """A column's numbers as they are written. All columns share a decimal mark."""
        if at not in self._stated:
            with self.reading(at) as cells:
                self._stated[at] = parse_column(cells, self._mark(at))
            self.reject(at, np.isnan(self._stated[at]), "is not a finite number")
        return self._stated[at]

    def sample(self, at: int) -> Floats:
        """The readable numbers among a column's first rows, to judge what the column holds."""
        values = parse_column(self.sheet.columns[at][:1000], self._mark(at) or ".")
        return values[~np.isnan(values)]

    @contextlib.contextmanager
    def reading(self, at: int) -> Iterator[tuple[str, ...]]:
        """Give a column's cells, mark it as used, and add the place to any `CellError`."""
        self.used.add(at)
        try:
            yield self.sheet.columns[at]
        except CellError as error:
            raise InputError(f"{self.sheet.place(at, error.row)}: {error}") from None

    def reject(self, at: int, bad: Flags, why: str) -> None:
        """Raise for the first `bad` row, or skip them all if the options say so."""
        if (bad := bad & ~self._skipped).any():
            row = int(bad.argmax())
            fault = (
                f"{self.sheet.place(at, row)}: {why_unreadable(self.sheet.columns[at][row], why)}"
            )
            self._skipped |= bad
            self._first_fault = self._first_fault or fault
            if self._skipped.all():
                fields = [x for x in TRACE_FIELDS if x in self and self.found[x][0] == at]
                advice = f", so pass it over with --column {fields[0]}=" if fields else ""
                raise InputError(f"{fault}; no row can be used{advice}")
            if not self.options.skip_bad_rows:
                raise InputError(f"{fault}; --skip-bad-rows leaves such rows out")

    def kept_rows(self) -> Integers:
        """The rows that have not been skipped so far."""
        return np.flatnonzero(~self._skipped)

    def names(self, rows: Integers) -> tuple[str, ...]:
        """The name of each of these rows, or its number from 0 where it has no name."""
        if "name" not in self:
            return tuple(map(str, rows.tolist()))
        with self.reading(self.found["name"][0]) as cells:
            return tuple(cells[row].strip() or str(row) for row in rows.tolist())

    def closing_notes(self) -> list[str]:
        """Check the last row, and give the notes on skipped rows and unused columns."""
        self._check_for_totals()
        notes = []
        if skipped := self._skipped.sum():
            notes.append(
                f"{skipped:,} of {len(self):,} rows were skipped for an empty or impossible "
                f"value, such as {self._first_fault}."
            )
        titles = [text.strip() for at, text in enumerate(self.sheet.header) if at not in self.used]
        if unused := ", ".join(filter(None, titles)):
            notes.append(f"Columns that were not used: {unused}.")
        return notes

    def _kind(self, at: int) -> Kind:
        """Digits under a title with a unit, such as time_ms, are a number and never a date."""
        cells = self.sheet.columns[at]
        title = self.meaning(at)
        has_unit = title is not None and title.convert is not None and title.convert(1.0) != 1
        return "number" if has_unit and is_number(cells[0]) else kind_of(cells)

    @functools.cached_property
    def _marks(self) -> set[str]:
        places = [at for field, (at, _) in self.found.items() if field != "name"]
        places += [at for at in self.unmatched() if re.search("(?i)time|arriv", self.title(at))]
        return marks_shown(self.sheet.columns[at] for at in places)

    def _mark(self, at: int) -> str | None:
        shown = self._marks or marks_shown([self.sheet.columns[at]])
        return decimal_mark(shown, self.sheet.delimiter, self.options.decimal)

    def _converted(self, field: str) -> Floats:
        at, title = self.found[field]
        if title.convert is None:
            self.notes.append(
                f"{self.title(at)} has no unit, and was read as metres; "
                f"{self.flag(f'{field[0]}_km', at)} changes that."
            )
        elif title.unit in ("kbyte", "mbyte", "gbyte"):
            self.notes.append(
                "A kB was taken as 1,000 bytes; write KiB or MiB for powers of 1,024."
            )
        with np.errstate(over="ignore"):
            values = title.convert(self.numbers(at)) if title.convert else self.numbers(at)
        allows, allowed = _RULES.get("gain" if title.is_gain else field, (np.isfinite, "finite"))
        self.reject(at, ~allows(values), f"must be {allowed}")
        self.reject(at, abs(values) >= 1e100, "must be smaller")
        return values

    def _in_order(self, gains: list[str]) -> list[str]:
        gains.sort(key=lambda field: self.found[field][0])
        first = 0 if "gain_0" in gains else 1
        unit = self.found[gains[0]][1].unit
        expected = [f"gain_{number + first}" for number in range(len(gains))]
        for field in gains:
            at, title = self.found[field]
            if field not in expected or title.unit != unit:
                raise InputError(
                    f"{self.sheet.place(at)}: the gain columns must be {expected[0]} to "
                    f"{expected[-1]}, without gaps and all in one unit"
                )
        return expected

    def _check_for_totals(self) -> None:
        """A spreadsheet's last row of sums would otherwise become a job."""
        columns = [] if self._skipped[-1] else self._stated.values()
        sums = np.array([np.isclose(x[-1], np.nansum(x[:-1]), rtol=1e-4, atol=0) for x in columns])
        last = (plain(column[-1]) for column in self.sheet.columns)
        labelled = any(re.fullmatch(r"(grand)?totals?|sums?", cell) for cell in last)
        if (labelled and sums.any()) or (sums.all() and len(self) > 3 and sums.size > 2):
            raise InputError(
                f"row {self.sheet.lines[-1]} holds the sums of the rows above it; remove it"
            )
