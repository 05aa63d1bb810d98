"""Dates and times of day in their usual spellings, as seconds."""

import datetime
import functools
import re
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .numbers import CellError

_CLOCK = re.compile(
    r"(?:T|(?<![\d:]))(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]\.?M\.?)?\s*(Z|UTC|GMT)?"
    r"(?:([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"(\d{1,2})([./-])\s?(\d{1,2})\2\s?(\d{4}|\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[./-](\d{1,2})[./-](\d{1,2})")


def parse_times(cells: Sequence[str], order: str | None) -> NDArray[np.float64]:
    """Seconds after the earliest of these dates. `order` settles 01/02/2024, if need be."""
    if _YEAR_FIRST.match(cells[0].strip()) and all(map(str.strip, cells)):
        try:
            with warnings.catch_warnings(action="error"):  # NumPy warns of a time zone.
                stamps = np.array(cells, "datetime64[us]")
            if not np.isnat(stamps).any() and stamps.min() > np.datetime64("1000"):
                return (stamps - stamps.min()) / np.timedelta64(1, "s")
        except (ValueError, Warning):
            pass
    days, seconds = zip(*(_split(cell, row) for row, cell in enumerate(cells)), strict=True)
    rows = {day: row for row, day in reversed(list(enumerate(days)))}
    if "" in rows and len(rows) > 1:
        raise CellError("it has no date, and other rows have one", rows[""])
    order = order or _shown_order(rows)
    number = {day: _day_number(day, order, row) for day, row in rows.items()}
    first = min(number.values())
    total_s = np.array([number[day] - first for day in days]) * 86_400.0 + seconds
    return total_s - total_s.min()


def _split(cell: str, row: int) -> tuple[str, float]:
    """The date as text, and the seconds since midnight in UTC."""
    if not cell.strip():
        raise CellError("the cell is empty", row)
    cell = re.sub(r"(?<=/\d{4}):", " ", cell)  # A web server's log has 01/Feb/2024:10:00:00.
    found = _CLOCK.search(cell)
    if not found:
        return cell.strip(), 0.0
    hour, minute, second, half, _, sign, zone_hours, zone_minutes = found.groups()
    hours, seconds = int(hour), float((second or "0").replace(",", "."))
    if hours > (12 if half else 24) or int(minute) > 59 or seconds >= 61:
        raise CellError(f"{cell.strip()[:40]!r} is not a time of day", row)
    hours = hours % 12 + 12 * (half[0] in "Pp") if half else hours
    zone_s = int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0)) if sign else 0
    day = f"{cell[: found.start()]} {cell[found.end() :]}".strip(" ,:[]\u00a0")
    return day, 3600 * hours + 60 * int(minute) + seconds - zone_s


def _shown_order(rows: dict[str, int]) -> str:
    """The order of day and month. Within one day it makes no difference."""
    numeric = {day: found for day in rows if (found := _NUMERIC.fullmatch(day))}
    for found in numeric.values():
        if int(found[1]) > 12 or found[2] == ".":
            return "day-first"
        if int(found[3]) > 12:
            return "month-first"
    if numeric and len(rows) > 1:
        day = min(numeric, key=rows.__getitem__)
        raise CellError(
            f"{day!r} could begin with the day or the month; "
            "give --date-order day-first or month-first",
            rows[day],
        )
    return "day-first"


def _day_number(day: str, order: str, row: int) -> int:
    try:
        return _date(day, order).toordinal() if day else 0
    except (ValueError, OverflowError):
        raise CellError(f"{day[:40]!r} is not a date, read {order}", row) from None


@functools.lru_cache(maxsize=1024)
def _date(day: str, order: str) -> datetime.date:
    if found := _YEAR_FIRST.fullmatch(day):
        return datetime.date(*map(int, found.groups()))
    if found := _NUMERIC.fullmatch(day):
        first, second, year = int(found[1]), int(found[3]), int(found[4])
        month, date = (second, first) if order == "day-first" else (first, second)
        return datetime.date(year + 2000 * (year < 100), month, date)
    if not re.search(r"[^\W\d]{3}", day):  # dateutil would make a date of nearly any number.
        raise ValueError(day)
    from dateutil import parser

    return parser.parse(day, default=datetime.datetime(2000, 1, 1), ignoretz=True).date()
