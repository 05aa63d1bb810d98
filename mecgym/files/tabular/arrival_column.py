"""Deciding which column of a trace holds its arrivals.

Where several could, or the table has a column for each interval, an error says what to do.
"""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ...core.errors import InputError
from .columns import Columns
from .numbers import is_number, parse_column
from .times import DAY_S, MONTHS, WEEKDAYS, kind_of_cell, parse_clocks, unix_unit
from .titles import plain

_ARRIVAL = re.compile("arriv|submi")
_NOT_ARRIVAL = re.compile(
    "(?<!s)end|finish|complet|stop|done|due|deadline|expir|updat|modif|delet|depart|respon|birth"
    "|duration|elapsed|laten|wait|run|wall|limit"
)
_PARTS = {
    **{name: name for name in ("year", "month", "day", "hour", "minute", "second")},
    **{"yr": "year", "mon": "month", "date": "day", "dayofmonth": "day", "weekday": "day"},
}
_SHORT_PARTS = {"min": "minute", "sec": "second", "ms": "millisecond", "millisecond": "millisecond"}
"""These count only beside an hour or a minute."""
_MOST_LISTED = 20

# A table in the wide layout has a column of counts for each interval.
_NUMBERED = re.compile(r"(?i)(?:(?:t|m|min|minute|h|hour|d|day)[ _]?)?(\d{1,6})")
_FEWEST_INTERVALS = 3
_ROWS_TO_CHECK = 100


def arrival_column(columns: Columns) -> int:
    """The one column that can reasonably hold the arrivals. Otherwise the error names a flag."""
    found = time_columns(columns)
    wide = wide_layout_message(columns)
    if not found:
        raise InputError(wide or _no_time_column(columns))
    if wide and not columns.has_header:
        if "time_s" not in columns:  # Titles such as 10:00 were taken for a row of times.
            raise InputError(wide)
        columns.notes.append(f"The table was read as having no header, but {wide}.")
    if "time_s" in columns:
        return found[0]
    likely = [at for at in found if not _looks_like_durations(columns, at, alone=len(found) == 1)]
    if not likely:
        raise InputError(
            f"{columns.sheet.place(found[0])}: its values go up and down, as durations do; if "
            f"they are arrival times, give {columns.flag('time_s', found[0])}"
        )
    likely = [at for at in likely if columns.kind(at) != "date"] or likely
    likely = [at for at in likely if _ARRIVAL.search(plain(columns.title(at)))] or likely
    if len(likely) > 1:
        likely.sort(key=lambda at: (not _holds_times(columns, at), _share_backward(columns, at)))
        flags = " or ".join(columns.flag("time_s", at) for at in likely)
        raise InputError(f"several columns could hold the arrival times; choose {flags}")
    if others := [at for at in found if at != likely[0] and columns.kind(at) != "date"]:
        columns.notes.append(
            f"{columns.title(likely[0])} was taken for the arrivals, and not "
            f"{' or '.join(map(columns.title, others))}; --column time_s=TITLE chooses another."
        )
    return likely[0]


def time_columns(columns: Columns) -> list[int]:
    """The columns whose title or cells say that they could hold the arrivals."""
    if "time_s" in columns or "time_s" in columns.ignored:
        return [columns.found["time_s"][0]] if "time_s" in columns else []
    parts = time_parts(columns)
    others = [at for at in columns.unmatched() if at not in parts.values()]
    titled = [at for at in others if _has_time_title(columns, at)]
    found = [at for at in others if at in titled or _holds_times(columns, at)]
    found = [at for at in found if columns.kind(at) != "text"]
    if not found and (len(parts) > 1 or not columns.coordinate_fields()):
        found = [parts[part] for part in ("hour", "minute", "second") if part in parts][:1]
        found = found or ([parts["day"]] if {"day", "month"} <= parts.keys() else [])
    return found or [at for at in titled if any(columns.sheet.columns[at])]


def time_parts(columns: Columns) -> dict[str, int]:
    """The columns that each hold one part of a time, such as its month or its hour."""
    titles = [plain(text) for text in columns.sheet.header]
    known = _PARTS | (_SHORT_PARTS if {"hour", "minute"} & {*titles} else {})
    parts: dict[str, int] = {}
    for at, part in ((at, known[text]) for at, text in enumerate(titles) if text in known):
        is_name = plain(columns.sheet.columns[at][0])[:3] in (*MONTHS, *WEEKDAYS)
        if columns.kind(at) == "number" or (is_name and columns.kind(at) == "text"):
            parts[part] = at if columns.kind(at) == "number" else parts.get(part, at)
    return parts


def _has_time_title(columns: Columns, at: int) -> bool:
    title = columns.meaning(at)
    return title is not None and title.field == "time_s"


def _holds_times(columns: Columns, at: int) -> bool:
    """Whether its cells are points in time. Digits alone need a title that hints at that too."""
    text = plain(columns.title(at))
    kind = columns.kind(at)
    if _NOT_ARRIVAL.search(text) or kind == "text":
        return False
    if kind != "number" and not is_number(columns.sheet.columns[at][0]):
        return True
    hinted = re.search(r"time|stamp|epoch|dat[eu]|(ts|at)$", text) or _has_time_title(columns, at)
    return bool(hinted) and (kind != "number" or unix_unit(columns.sample(at)) is not None)


def _share_backward(columns: Columns, at: int) -> float:
    """The share of the first rows whose value is less than the one before, on the same day."""
    cells = columns.sheet.columns[at][:1000]
    if columns.kind(at) == "clock":
        steps = np.diff(parse_clocks(cells))
        backward = (steps < 0) & (steps > -DAY_S / 2)
    else:
        backward = np.diff(parse_column(cells, "," if "," in "".join(cells) else ".")) < 0
    day = time_parts(columns).get("day")
    for other in (x for x in columns.unmatched() if x == day or columns.kind(x) == "date"):
        days = np.array(columns.sheet.columns[other][:1000])
        backward &= days[1:] == days[:-1]
    return backward.sum() / max(len(backward), 1)


def _looks_like_durations(columns: Columns, at: int, alone: bool) -> bool:
    """Whether a column has a vague title, such as time_ms, and short times that are in no order.

    A lone column is taken all the same if it starts from 0, or has mecgym's own title time_s.
    """
    text = plain(columns.title(at))
    if columns.kind(at) != "number" or _holds_times(columns, at):
        vague = columns.kind(at) == "clock" and not _has_time_title(columns, at)
    elif alone and text.startswith("time") and (text == "times" or 0 in columns.sample(at)):
        vague = False
    else:
        vague = bool(re.match("(request)?time(?!stamp)", text)) and not _ARRIVAL.search(text)
    return vague and _share_backward(columns, at) > 0.3


def _no_time_column(columns: Columns) -> str:
    needs = "an online env needs a time column, or coordinates to draw jobs from"
    if columns.has_header:
        return f"{needs}; the titles are {columns.titles()}, and --column time_s=TITLE names one"
    return f"{needs}, and this table has no header; {how_to_name_the_times(columns)}"


def how_to_name_the_times(columns: Columns) -> str:
    """List the columns of a table without a header that could hold times, and favour none.

    Their values cannot settle it, because job numbers rise just as times do.
    """
    cells = columns.sheet.columns
    readable = [at for at in columns.unmatched() if columns.kind(at) != "text"]
    varying = [at for at in readable if len(set(cells[at])) > 1]
    listed = [f"column {at} ({_first_values(cells[at])})" for at in varying or readable]
    advice = "name its columns by their numbers from 0, as in --column time_s=NUMBER"
    if not listed:
        return advice
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED:] = [f"and {len(listed) - _MOST_LISTED:,} more"]
    return f"{advice}; these could hold the times: {', '.join(listed)}"


def _first_values(cells: tuple[str, ...]) -> str:
    shown = [" ".join(cell.split())[:40] for cell in cells[:3]]
    if len(cells) > len(shown):
        shown.append("...")
    return ", ".join(shown)


def wide_layout_message(columns: Columns) -> str | None:
    """Advice for a table that has a column of counts for each interval; None for any other."""
    sheet = columns.sheet
    if columns.has_header:
        titles = [title.strip() for title in sheet.header]
        below = [cells[:_ROWS_TO_CHECK] for cells in sheet.columns]
    else:  # Titles that are numbers make the header look like a row of data.
        titles = [cells[0].strip() for cells in sheet.columns]
        below = [cells[1:_ROWS_TO_CHECK] for cells in sheet.columns]
    intervals = [at for at, title in enumerate(titles) if _names_an_interval(title)]
    if len(intervals) < _FEWEST_INTERVALS or kind_of_cell(titles[0]) != "text":
        return None
    counts = [cell.strip() for at in intervals for cell in below[at] if cell.strip()]
    if not counts or not all(re.fullmatch(r"\d+([.,]0+)?", cell) for cell in counts):
        return None
    if not _are_consecutive([titles[at] for at in intervals]):
        return None
    return (
        "it seems to have the wide layout, with a column of counts for each interval "
        f"({titles[intervals[0]]} to {titles[intervals[-1]]}), which mecgym does not read; reshape "
        "it to rows with a time and a count, as pandas.melt does, and pass the DataFrame"
    )


def _names_an_interval(title: str) -> bool:
    return bool(_NUMBERED.fullmatch(title)) or _is_time(title)


def _is_time(title: str) -> bool:
    return not is_number(title) and kind_of_cell(title) != "text"


def _are_consecutive(titles: Sequence[str]) -> bool:
    """Whether the titles are all times, or are numbers that rise by one."""
    if all(map(_is_time, titles)):
        return True
    numbers = [int(match[1]) for match in map(_NUMBERED.fullmatch, titles) if match]
    rise_by_one = all(after == before + 1 for before, after in itertools.pairwise(numbers))
    return len(numbers) == len(titles) and rise_by_one
