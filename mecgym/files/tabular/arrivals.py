"""A trace's arrival times and deadlines, in seconds."""

import re
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.records import Floats
from .arrival_column import arrival_column, time_parts
from .columns import Columns
from .times import (
    DAY_S,
    MONTHS,
    UNIX_RANGE_S,
    WEEKDAYS,
    parse_clocks,
    parse_dates,
    past_midnight,
    unix_unit,
)
from .titles import QUANTITIES, Title, plain

_UNITS = QUANTITIES["time_s"].units
_UNIT_NAMES = {1: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_UNIT_NAMES |= {60: "minutes", 3600: "hours", DAY_S: "days"}
_LONGEST_S = 1e8  # Three years. A larger number without a unit is probably not in seconds.


class Times(NamedTuple):
    """Times for all rows of a table.

    Attributes:
        seconds: Each row's time, which may be NaN in a skipped row.
        read_as: How they were read, for a note.
        dated: Whether they count from 1970, and not from the trace's own start or from midnight.
    """

    seconds: Floats
    read_as: str
    dated: bool = False


def read_arrivals(columns: Columns) -> Times:
    """The arrivals, from one column or from several that hold parts of them."""
    at = arrival_column(columns)
    parts = time_parts(columns)
    date = _date_beside(columns, at, parts)
    if columns.kind(at) == "date" or at == parts.get("day"):  # The time of day may be beside it.
        date = [at] if columns.kind(at) == "date" else date
        clocks = [x for x in columns.unmatched() if columns.kind(x) == "clock"]
        at = next((x for x in clocks if _date_beside(columns, x, parts) == date), at)
    if at in (*date, *parts.values()):
        times = _sum_of_parts(columns, parts)
        period_s = DAY_S if "hour" in parts else 0
    else:
        times = _read_times(columns, at, has_date=bool(date))
        without_hours = re.fullmatch(r"\d+:\d\d[.,]\d+", columns.sheet.columns[at][0].strip())
        period_s = 0
        if columns.kind(at) == "clock":
            period_s = 3600 if without_hours else DAY_S
        if times.read_as != "clock times":  # Numbers are times of day only if they start again.
            restarts = (np.diff(times.seconds) < 0).any() and np.nanmax(times.seconds) <= DAY_S
            date = date if restarts else []
    if date and not times.dated:
        days = _read_days(columns, date)
        return days._replace(seconds=days.seconds + times.seconds)
    if not period_s:
        return times
    with columns.reading(at):
        seconds = past_midnight(times.seconds, period_s, columns.options.backward_clock)
    passed = not np.array_equal(seconds, times.seconds, equal_nan=True)
    return Times(seconds, "clock times that pass midnight" if passed else "clock times")


def _sum_of_parts(columns: Columns, parts: dict[str, int]) -> Times:
    """The time of day from columns of hours, minutes and seconds. It is 0 if there are none."""
    clock = {part: at for part, at in parts.items() if part in _UNITS}
    seconds = [_UNITS[part](columns.numbers(at)) for part, at in clock.items()]
    return Times(sum(seconds, np.zeros(len(columns))), " and ".join(f"{x}s" for x in clock))


def read_deadlines(columns: Columns, arrivals: Times) -> Floats:
    """Each row's time from its arrival to its deadline, which the table may give as a time."""
    at = columns.found["deadline_s"][0]
    stated = columns.options.deadlines
    if columns.kind(at) in ("number", "text") and not unix_unit(columns.sample(at)):
        due = Times(columns.read(["deadline_s"])["deadline_s"], "numbers")
    else:
        due = _read_times(columns, at)
    left_s = np.round(due.seconds - arrivals.seconds, 6 if arrivals.dated else 9)
    if columns.kind(at) == "clock":
        left_s = np.round(left_s % DAY_S, 6)
    if due.dated and not arrivals.dated and stated != "relative":
        raise InputError(
            f"{columns.sheet.place(at)}: the deadlines are dates, and the arrivals are not; "
            "pass them over with --column deadline_s="
        )
    rows = columns.kept_rows()
    if stated is None and not due.dated and (left_s[rows] > 0).mean() > 0.6:
        if due.seconds[rows].max() > 2 * left_s[rows].max():
            raise InputError(
                f"{columns.sheet.place(at)}: the deadlines follow the arrivals, so they may be "
                "points in time; give --deadlines absolute, or --deadlines relative if each "
                "counts from its job's arrival"
            )
        if (left_s[rows] > 0).all() and left_s[rows].std() < 0.9 * due.seconds[rows].std():
            columns.notes.append(
                "The deadlines grow with the arrivals, and were read as counting from each "
                "arrival; give --deadlines absolute if they are points in time."
            )
    if stated == "relative" or (stated is None and not due.dated):
        columns.reject(at, ~(due.seconds > 0), "must be above 0")
        return due.seconds
    columns.reject(at, ~(left_s > 0), "must be after the job's arrival")
    columns.notes.append(f"{columns.title(at)} was read as the time at which each job is due.")
    return left_s


def _read_times(columns: Columns, at: int, has_date: bool = False) -> Times:
    """One column as seconds, whether it holds clock times, numbers or dates."""
    kind = columns.kind(at)
    title = columns.meaning(at) or Title("time_s", "", None)
    with columns.reading(at) as cells:
        digits = kind == "number" and has_date and title.unit in ("", "s")
        if digits and max(map(len, cells)) == 6 and "".join(cells).isdigit():
            clocks = [x and f"{x[:-4] or 0}:{x[-4:-2]:0>2}:{x[-2:]:0>2}" for x in cells]
            times = Times(parse_clocks(clocks), "clock times")  # Beside a date, 93000 is 9:30.
        elif kind == "clock":
            times = Times(parse_clocks(cells), "clock times")
        elif kind == "number":
            times = _read_numbers(columns, at, title)
        else:
            times = Times(parse_dates(cells, columns.options.date_order), "dates", True)
    columns.reject(at, np.isnan(times.seconds), "is not a date or a time")
    if times.dated and np.nanmax(times.seconds) > UNIX_RANGE_S[0]:
        columns.reject(at, times.seconds <= 0, "is decades before the other rows")
    return times


def _read_numbers(columns: Columns, at: int, title: Title) -> Times:
    """Unix times show their unit by their size, unless a unit other than seconds is stated."""
    stated = columns.numbers(at)
    convert = title.convert or _UNITS["s"]
    unit = unix_unit(stated)
    if unit and convert(1.0) == 1:
        convert = _UNITS[unit]
    name = _UNIT_NAMES[convert(1.0)]
    if unix_unit(convert(stated)) == "s":
        return Times(convert(stated), f"Unix times in {name}", True)
    if not title.unit and np.nanmax(stated) > _LONGEST_S:
        stem = QUANTITIES[title.field].stem
        flags = [columns.flag(f"{stem}_{unit}", at) for unit in ("ms", "us", "ns", "seconds")]
        raise InputError(
            f"{columns.sheet.place(at)}: it has no unit, and its numbers are neither Unix "
            f"times nor likely to be seconds; give {' or '.join(flags)}"
        )
    if title.convert is None:
        columns.notes.append(
            f"{columns.title(at)} has no unit, and was read as seconds; "
            f"{columns.flag('time_ms', at)} changes that."
        )
    columns.reject(at, abs(convert(stated)) > 1e20, "must be smaller")
    return Times(convert(stated), name)


def _date_beside(columns: Columns, at: int, parts: dict[str, int]) -> list[int]:
    """The column with the date for this column's times of day, or those of day, month and year."""
    own = plain(columns.title(at)).replace("time", "date")
    dates = []
    for other, title in enumerate(map(plain, columns.sheet.header)):
        titled = title in (own, "date", "day")
        beside = abs(other - at + 0.25)  # The column to the left is nearer than that to the right.
        if (titled or (beside < 2 and columns.kind(at) == "clock")) and other != at:
            digits = title == "date" and re.fullmatch(r"\d{6}", columns.sheet.columns[other][0])
            if digits or columns.kind(other) == "date":
                dates.append((not titled, beside, other))
    if dates:
        return [min(dates)[-1]]
    return [parts[part] for part in ("day", "month", "year") if part in parts and "day" in parts]


def _read_days(columns: Columns, date: list[int]) -> Times:
    """The midnight that begins each row's day, from the columns that `_date_beside` gives."""
    with columns.reading(date[0]) as cells:
        if len(date) > 1:
            cells = _joined_dates(columns, *date)
        elif columns.kind(date[0]) != "date" and not re.fullmatch(r"\d{6}", cells[0]):
            return Times(_day_counts(columns, date[0]) * DAY_S, "days and times of day")
        seconds = parse_dates(cells, columns.options.date_order)
    columns.reject(date[0], np.isnan(seconds), "is not a date")
    return Times(seconds, "dates", True)


def _joined_dates(
    columns: Columns, day: int, month: int, year: int | None = None
) -> tuple[str, ...]:
    """Dates such as "mar 1 2024" from the columns of their parts."""
    if columns.kind(month) == "number":
        names = dict(enumerate(MONTHS, 1))
        months = [names.get(number, "") for number in columns.numbers(month).tolist()]
    else:
        with columns.reading(month) as cells:
            months = [plain(cell)[:3] for cell in cells]
    columns.reject(month, ~np.isin(months, MONTHS), "is not a month")
    parts = [columns.numbers(day)]
    if year is not None:  # Two digits mean 1969 to 2068, as they do to strptime.
        years = columns.numbers(year)
        parts.append(np.where(years < 100, years + 1900 + 100 * (years < 69), years))
    rows = zip(months, *([f"{x:g}" for x in part.tolist()] for part in parts), strict=True)
    return tuple(map(" ".join, rows))


def _day_counts(columns: Columns, at: int) -> Floats:
    """Weekdays or numbered days, counted on past the end of a week or a month."""
    if columns.kind(at) == "number":
        days = columns.numbers(at)
        back = np.diff(days) < 0
        months_end = (days[:-1][back] >= 28).all() and (days[1:][back] == 1).all()
        return days + np.cumsum([0, *np.where(back & months_end, days[:-1], 0)])
    numbers = {name: n for n, name in enumerate(WEEKDAYS)}
    days = np.array([numbers.get(plain(x)[:3], np.nan) for x in columns.sheet.columns[at]])
    columns.reject(at, np.isnan(days), "is not a day")
    return days + np.cumsum([0, *7 * (np.diff(days) < 0)])
