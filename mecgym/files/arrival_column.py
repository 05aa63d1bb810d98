"""Deciding which column of a trace holds its arrivals. Where several could, the user is asked."""

import re

import numpy as np

from ..core.errors import InputError
from .columns import Columns
from .numbers import is_number, parse_column
from .times import DAY_S, MONTHS, WEEKDAYS, parse_clocks, unix_unit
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


def arrival_column(columns: Columns) -> int:
    """The one column that can reasonably hold the arrivals. Otherwise the error names a flag."""
    found = time_columns(columns)
    if not found:
        raise InputError(_no_time_column(columns))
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


def _has_time_title(columns: Columns, at: int) -> bool:
    title = columns.meaning(at)
    return title is not None and title.field == "time_s"


def _holds_times(columns: Columns, at: int) -> bool:
    """Whether its cells are points in time. Digits alone need a title that hints at that too."""
    text, kind = plain(columns.title(at)), columns.kind(at)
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
    if columns.sheet.header != [*map(str, range(len(columns.sheet.header)))]:
        return f"{needs}; the titles are {columns.titles()}, and --column time_s=TITLE names one"

    def unlikeliness(at: int) -> tuple[bool, bool, float, bool]:
        values = columns.sample(at)
        counts_up = bool((np.diff(values) == 1).all())  # An index does that.
        constant = np.unique(values).size < 2
        return constant, not unix_unit(values), _share_backward(columns, at), counts_up

    at = min(columns.unmatched() or [0], key=unlikeliness)
    return (
        f"{needs}, and this table has no header; name its columns by their numbers from 0, as in "
        + columns.flag("time_s", at)
    )
