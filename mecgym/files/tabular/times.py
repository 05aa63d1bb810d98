"""Dates, clock times and Unix times in their usual spellings, as seconds.

A cell that cannot be read becomes NaN, and the caller either reports its row or skips it.
"""

import contextlib
import datetime
import functools
import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Literal

import numpy as np

from ...core.records import Floats
from .numbers import CellError, is_number

Kind = Literal["datetime", "clock", "number", "date", "text"]
DAY_S = 86_400
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
UNIX_RANGE_S = 6.3e8, 4.2e9
"""The Unix times of the years 1990 to 2103. No number is in this range in two different units."""

_CLOCK = re.compile(
    r"(?:T|(?<![\d:]))(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+|:\d{3})?))?\s*(?:([AP])\.?M\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_ELAPSED = re.compile(  # Such as 25:00:01, "1 day, 1:00:01", 1-01:00:01 or 59:58.5.
    r"(?:(?:(\d{1,4})(?:\s*d(?:ays?)?,?\s*|[-.:]))?(\d+):|(?=\d+:\d\d[.,]))"
    r"([0-5]?\d):([0-5]\d(?:[.,]\d+)?)"
)
_MONTH_DAY = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_HOUR = r"[01]\d|2[0-3]"
_SIXTY = r"[0-5]\d"
_COMPACT = re.compile(  # Such as 20240301100058, 20240301T100058.25Z or 240301100058.
    rf"((?:199\d|20[0-3]\d){_MONTH_DAY}|\d\d{_MONTH_DAY}(?=[T _-]?\d{{6}}$))"
    rf"(?:[T _-]?({_HOUR})(?:({_SIXTY})(?:({_SIXTY})(?:[.,](\d+)|(\d{{3}}|\d{{6}}))?)?)?"
    r"\s?(Z|[+-]\d{4})?)?"
)
_THREE_PARTS = re.compile(r"(\d{1,4})([./-]|(?=\d{4}$))\s?(\d\d?|[A-Za-z]{3})\2\s?(\d{1,4})\.?")
_ZONE = re.compile(r"\b(?!OCT|SAT|SEPT)[A-Z]{2,4}T\b")
_FORMATS = {"day-first": "%d %m %Y", "month-first": "%m %d %Y", "year-first": "%Y %m %d"}
_NO_YEAR = 1904  # A leap year, which stands in where a date has none.


def kind_of(cells: Sequence[str]) -> Kind:
    """What most cells of a column hold, judged by an even sample of them."""
    kinds = Counter(kind_of_cell(x) for x in cells[:: len(cells) // 40 + 1] if x.strip())
    if kinds["datetime"]:  # A time of exactly midnight looks like a date alone.
        kinds["datetime"] += kinds.pop("date", 0)
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="text")


def kind_of_cell(cell: str) -> Kind:
    """Whether a cell holds a date with a time, a clock time, a number, a date alone, or text."""
    if len(cell := cell.strip()) > 60:
        return "text"
    if is_number(cell) and not _COMPACT.fullmatch(cell) and not re.search(r"\.\d\d?\.", cell):
        return "number"
    if not np.isnan(_clock_s(cell)):
        return "clock"
    day, seconds = _split(cell)
    if not any(_date(day, order) for order in _FORMATS):
        return "text"
    return "datetime" if seconds else "date"


def unix_unit(values: Floats) -> str | None:
    """The unit in which all positive values are Unix times, if there is one."""
    positive = values[values > 0]
    if not positive.size:
        return None
    for unit, per_s in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if UNIX_RANGE_S[0] <= positive.min() / per_s and positive.max() / per_s <= UNIX_RANGE_S[1]:
            return unit
    return None


def parse_clocks(cells: Sequence[str]) -> Floats:
    """Seconds since midnight, or since the start for an elapsed time such as 25:00:01."""
    return np.array([_clock_s(cell.strip()) for cell in cells])


def past_midnight(seconds: Floats, period_s: float, backward: str | None) -> Floats:
    """Clock times, counted on past each midnight. A clock without hours has a period of an hour.

    A step back of over half a day is midnight, and one of under an hour is a row out of order.
    Anything between could be either, so `backward` must say which.
    """
    rows = np.flatnonzero(~np.isnan(seconds))
    step = np.diff(seconds[rows]) / period_s
    if backward == "same-day" or not (step < 0).any() or seconds[rows].max() > period_s:
        return seconds
    if backward is None and (unclear := (step >= -1 / 2) & (step < -1 / 24)).any():
        raise CellError(
            "the clock goes back here, and there is no date; give --backward-clock next-day if "
            "the rows are in order, or --backward-clock same-day if they are not",
            rows[unclear.argmax() + 1],
        )
    periods = np.zeros(len(seconds))
    periods[rows[1:]] = np.cumsum((step < -1 / 24).astype(int) - (step > 23 / 24))
    return seconds + periods * period_s


def parse_dates(cells: Sequence[str], order: str | None) -> Floats:
    """Seconds since 1970 in UTC. `order` settles a date such as 01/02/2024, if that is needed."""
    if re.match(r"\d{4}-\d\d-", cells[0]):  # NumPy reads ISO dates fast, and warns of time zones.
        with contextlib.suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            stamps = np.array(cells, "datetime64[us]")
            if min(map(len, filter(None, cells))) >= 10:  # It would take "17" for a year.
                return (stamps - np.datetime64("1970")) / np.timedelta64(1, "s")
    days, seconds = zip(*map(_split, cells), strict=True)
    distinct = dict.fromkeys(days)
    if len(zones := {zone: day for day in distinct for zone in _ZONE.findall(day)}) > 1:
        raise CellError(
            f"the time zones {' and '.join(zones)} need offsets in numbers, such as +01:00",
            days.index([*zones.values()][1]),
        )
    readings = {name: _day_numbers(distinct, name) for name in ([order] if order else _FORMATS)}
    first, *others = _plausible(readings)
    if others:
        day = next(day for day in distinct if readings[first][day] != readings[others[0]][day])
        flags = " or ".join(f"--date-order {name}" for name in (first, *others))
        raise CellError(f"{day!r} could be read in several orders; give {flags}", days.index(day))
    return np.array([readings[first][day] for day in days]) * DAY_S + seconds


def _plausible(readings: dict[str, dict[str, float]]) -> list[str]:
    """The orders that read the most dates and that differ in effect, shortest span first.

    Taking a day for a two-digit year spreads a trace over years, which rules that order out.
    """
    days = {name: np.array([*numbers.values()]) for name, numbers in readings.items()}
    days = {name: numbers[~np.isnan(numbers)] for name, numbers in days.items()}
    most = max(map(len, days.values()))
    span = {name: np.ptp(x) if most else 0 for name, x in days.items() if len(x) == most}
    names = sorted(span, key=span.__getitem__)
    year_first = names[0] == "year-first"
    return names[:1] + [
        name
        for name in names[1:]
        if np.unique(days[name] - days[names[0]]).size > 1
        and ((name == "year-first") == year_first or span[name] < max(span[names[0]] * 10, 360))
    ]


def _day_numbers(days: Collection[str], order: str) -> dict[str, float]:
    """Days since 1970. Dates without a year may pass New Year, and a leap day must be shown."""
    dates = {day: date for day in days if (date := _date(day, order))}
    if all(date.year == _NO_YEAR for date in dates.values()):
        months = {date.month for date in dates.values()}
        year = 2000 if datetime.date(_NO_YEAR, 2, 29) in dates.values() else 2002
        new_year = {12, 1} <= months and 7 not in months
        dates = {
            d: x.replace(year - 1 if new_year and x.month > 7 else year) for d, x in dates.items()
        }
    start = datetime.date(1970, 1, 1)
    return {day: (dates[day] - start).days if day in dates else np.nan for day in days}


@functools.lru_cache(maxsize=4096)
def _date(day: str, order: str) -> datetime.date | None:
    day = re.sub(r"^\d\d([/-])\d\d$", rf"\g<0>\g<1>{_NO_YEAR}", _ZONE.sub("", day).strip())
    with contextlib.suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d{8}", day):
            return datetime.date.fromisoformat(day)
        if found := _THREE_PARTS.fullmatch(day):
            first, mark, middle, last = found.groups()
            if len(first) == 4 or (order == "month-first" and middle.isalpha()):
                order = "year-first" if len(first) == 4 else "day-first"
            elif order == "month-first" and mark == "." and int(middle) <= 12:
                return None  # Dates that are written with dots have the day first.
            form = _FORMATS[order].replace("%m", "%b" if middle.isalpha() else "%m")
            form = form if 4 in (len(first), len(last)) else form.replace("%Y", "%y")
            return datetime.datetime.strptime(f"{first} {middle} {last}", form).date()
        if re.search("|".join(MONTHS), day.lower()) and re.search(r"\d", day):
            from dateutil import parser

            default = datetime.datetime(_NO_YEAR, 1, 1)
            return parser.parse(day, default=default, ignoretz=True).date()
    return None


def _clock_s(cell: str) -> float:
    if found := _ELAPSED.fullmatch(cell.strip("[]")):
        days, hours, minutes, seconds = (float(x.replace(",", ".")) for x in found.groups("0"))
        return days * DAY_S + hours * 3600 + minutes * 60 + seconds
    day, seconds = _split(cell)
    return seconds if ":" in cell and not day else np.nan


def _split(cell: str) -> tuple[str, float]:
    """The date as text, and the seconds since its midnight in UTC."""
    cell = cell.strip()
    if ":" not in cell:
        if not (found := _COMPACT.fullmatch(cell)):
            return cell, 0.0
        day, hour, minute, second, fraction, digits, zone = found.groups("")
        cell = (
            f"{day} {hour or 0}:{minute or '00'}:{second or '00'}.{fraction or digits or 0}{zone}"
        )
    cell = re.sub(r"(?<=/\d{4}):", " ", cell)  # A web server's log has 01/Feb/2024:10:00:00.
    if not (found := _CLOCK.search(cell)):
        return cell, np.nan
    hour, minute, second, half, sign, zone_hours, zone_minutes = found.groups("")
    hours = int(hour)
    seconds = float(second.replace(",", ".").replace(":", ".") or 0)
    if hours > (12 if half else 24) or int(minute) > 59 or seconds >= 61:
        return cell, np.nan
    if half:
        hours = hours % 12 + (12 if half in "Pp" else 0)
    zone_s = int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0)) if sign else 0
    day = f"{cell[: found.start()]} {cell[found.end() :]}".strip(" ,:[]_-\u00a0")
    return day, 3600 * hours + 60 * int(minute) + seconds - zone_s
