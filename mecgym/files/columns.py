"""A table's columns as numbers in SI units."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from .matching import JOB_FIELDS, check_units, match_titles
from .numbers import CellError, decimal_mark, is_number, parse_column
from .options import ReadOptions
from .sheet import Sheet
from .times import parse_times
from .titles import plain

POSITIONS = (("distance_m",), ("latitude", "longitude"), ("x_m", "y_m"))

_ABOVE_ZERO = (lambda x: x > 0, "above 0")
_NOT_NEGATIVE = (lambda x: x >= 0, "at least 0")
_RULES: dict[str, Any] = {
    **dict.fromkeys(JOB_FIELDS, _ABOVE_ZERO),
    "circuit_power_w": _NOT_NEGATIVE,
    "distance_m": _NOT_NEGATIVE,
    "latitude": (lambda x: abs(x) <= 90, "from -90 to 90"),
    "longitude": (lambda x: abs(x) <= 180, "from -180 to 180"),
    "gain": (lambda x: x >= 0, "at least 0 (for decibels, title the columns gain_db_1 and so on)"),
}


class Columns:
    """The columns that a reader asks for. It remembers which those were, for a note on the rest."""

    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self.sheet, self._options = sheet, options
        self._found = match_titles(sheet.header, options, self._title_place)
        self._read: set[int] = set()
        self.notes, self.dated = list(sheet.notes), False

    def __contains__(self, field: str) -> bool:
        return field in self._found

    def __len__(self) -> int:
        return len(self.sheet.lines)

    def channel_fields(self) -> list[str]:
        """The gains in order if there are any, or else the fields of a position, or else none."""
        gains = [field for field in self._found if field.startswith("gain_")]
        if gains:
            return self._in_order(gains)
        for fields in (*POSITIONS, ("gain",)):
            if all(field in self for field in fields):
                return list(fields)
        return []

    def read(self, fields: Sequence[str]) -> dict[str, NDArray[np.float64]]:
        """Those of these fields that the table has. They share a decimal mark."""
        fields = [field for field in fields if field in self]
        if "cycles_per_bit" in fields and "cycles" in fields:
            fields.remove("cycles")
        check_units(self._found, fields, self.sheet.header, self._title_place)
        cells = {field: self.sheet.columns[self._found[field][0]] for field in fields}
        dated = self.dated = "time_s" in cells and not is_number(cells["time_s"][0])
        numeric = {
            field: column for field, column in cells.items() if not (dated and field == "time_s")
        }
        mark = decimal_mark(numeric.values(), self.sheet.delimiter, self._options.decimal)
        stated, values = {}, {}
        for field, column in numeric.items():
            with self._naming_cells(field):
                stated[field] = parse_column(column, mark)
                values[field] = self._converted(field, stated[field])
        self._check_for_totals(list(stated.values()))
        if dated:
            values["time_s"] = self._dates()
        return values

    def names(self) -> tuple[str, ...] | None:
        """The rows' names, if there are any."""
        if "name" not in self:
            return None
        self._read.add(at := self._found["name"][0])
        return tuple(cell.strip() for cell in self.sheet.columns[at])

    def unused_note(self) -> list[str]:
        """A note on the columns that nobody asked for, if there are any."""
        titles = [t.strip() for at, t in enumerate(self.sheet.header) if at not in self._read]
        if unused := [title for title in titles if title]:
            return [f"Columns that were not used: {', '.join(unused)}."]
        return []

    def _title_place(self, at: int) -> str:
        return self.sheet.place(self.sheet.header_line, at)

    @contextlib.contextmanager
    def _naming_cells(self, field: str) -> Iterator[None]:
        self._read.add(at := self._found[field][0])
        try:
            yield
        except CellError as error:
            raise InputError(
                f"{self.sheet.place(self.sheet.lines[error.row], at)}: {error}"
            ) from None

    def _converted(self, field: str, stated: NDArray[Any]) -> NDArray[Any]:
        at, title = self._found[field]
        if title.convert is None:
            unit, hint = (
                ("seconds", "time_ms") if field == "time_s" else ("metres", f"{field[0]}_km")
            )
            text = self.sheet.header[at].strip()
            if field == "time_s" and stated.min() > 1e11:
                raise CellError(
                    f"it has no unit, and is too large for seconds; give --column time_ms={text}"
                )
            self.notes.append(
                f"{text} has no unit, and was read as {unit}; --column {hint}={text} changes that."
            )
        elif title.unit in ("kbyte", "mbyte", "gbyte"):
            self.notes.append(
                "A kB was taken as 1,000 bytes; write KiB or MiB for powers of 1,024."
            )
        with np.errstate(over="ignore"):
            values = title.convert(stated) if title.convert else stated
        allows, allowed = _RULES.get("gain" if title.is_gain else field, (np.isfinite, "finite"))
        for good, text in ((allows(values), allowed), (abs(values) < 1e100, "smaller")):
            if not good.all():
                raise CellError(
                    f"must be {text}, got {stated[good.argmin()]:g}", int(good.argmin())
                )
        return values

    def _dates(self) -> NDArray[np.float64]:
        """The times, from one column or from a date's and a time of day's."""
        at, titles = self._found["time_s"][0], [plain(title) for title in self.sheet.header]
        cells: Sequence[str] = self.sheet.columns[at]
        if (
            "date" in titles
            and titles[at] != "date"
            and re.fullmatch(r"[^/-]{4,18}", cells[0].strip())
        ):
            self._read.add(titles.index("date"))
            days = self.sheet.columns[titles.index("date")]
            cells = [
                f"{day.partition('T')[0]} {cell}" for day, cell in zip(days, cells, strict=True)
            ]
        with self._naming_cells("time_s"):
            return parse_times(cells, self._options.date_order)

    def _in_order(self, gains: list[str]) -> list[str]:
        gains.sort(key=lambda field: self._found[field][0])
        first, unit = 0 if "gain_0" in gains else 1, self._found[gains[0]][1].unit
        expected = [f"gain_{number + first}" for number in range(len(gains))]
        for field in gains:
            at, title = self._found[field]
            if field not in expected or title.unit != unit:
                raise InputError(
                    f"{self._title_place(at)}: the gain columns must be {expected[0]} to "
                    f"{expected[-1]}, without gaps and all in one unit"
                )
        return expected

    def _check_for_totals(self, columns: list[NDArray[Any]]) -> None:
        """A spreadsheet's last row of sums would otherwise become a job."""
        sums = np.array([np.isclose(x[-1], x[:-1].sum(), rtol=1e-4, atol=0) for x in columns])
        last = (plain(column[-1]) for column in self.sheet.columns)
        labelled = any(re.fullmatch(r"(grand)?totals?|sums?", cell) for cell in last)
        if (labelled and sums.any()) or (sums.all() and len(self) > 3 and sums.size > 2):
            raise InputError(
                f"row {self.sheet.lines[-1]} holds the sums of the rows above it; remove it"
            )
