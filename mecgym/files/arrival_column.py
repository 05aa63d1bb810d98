"""Deciding which column of a trace holds its arrivals. Where several could, the user is asked."""

import re

import numpy as np

from ..core.errors import InputError
from .columns import Columns
from .numbers import is_number
from .times import parse_clocks, unix_unit
from .titles import plain, read_title

_ARRIVAL = re.compile("arriv|submi")
_NOT_ARRIVAL = re.compile(
    "(?<!s)end|finish|complet|stop|done|due|deadline|expir|updat|modif|delet|depart|respon|birth"
    "|duration|elapsed|laten|wait|run|wall|limit"
)
_PARTS = {
    **{name: name for name in ("year", "month", "day", "hour", "minute", "second")},
    **{"date": "day", "dayofmonth": "day", "min": "minute", "sec": "second"},
    **dict.fromkeys(("ms", "msec", "millisecond"), "millisecond"),
}


def time_parts(columns: Columns) -> dict[str, int]:
    """The columns that each hold one part of a time, such as its month or its hour."""
    parts = {
        part: at
        for at, text in enumerate(columns.sheet.header)
        if (part := _PARTS.get(plain(text))) and (part == "month" or columns.kind(at) == "number")
    }
    return {part: at for part, at in parts.items() if part != "millisecond" or "second" in parts}


def time_columns(columns: Columns) -> list[int]:
    """The columns whose title or cells say that they could hold the arrivals."""
    if "time_s" in columns or "time_s" in columns.ignored:
        return [columns.found["time_s"][0]] if "time_s" in columns else []
    parts = time_parts(columns)
    others = [at for at in columns.unmatched() if at not in parts.values()]
    titled = [at for at in others if _has_time_title(columns, at)]
    found = [at for at in others if at in titled or _holds_times(columns, at)]
    found = [at for at in found if columns.kind(at) != "text"]
    split = [parts[part] for part in ("hour", "minute", "second", "day") if part in parts]
    unreadable = [at for at in titled if any(columns.sheet.columns[at])]
    return (
        found or (split[:1] if not columns.coordinate_fields() or split[1:] else []) or unreadable
    )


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
    title = read_title(columns.title(at)[:200])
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
    """The share of the first rows whose value is less than the one before."""
    is_clock = columns.kind(at) == "clock"
    values = parse_clocks(columns.sheet.columns[at][:1000]) if is_clock else columns.sample(at)
    steps = np.diff(values)
    return float(((steps < 0) & ~(is_clock & (steps < -43_200))).sum() / max(len(steps), 1))


def _looks_like_durations(columns: Columns, at: int, alone: bool) -> bool:
    """Whether a vaguely titled column has short times that are never 0, and are in no order."""
    text, kind = plain(columns.title(at)), columns.kind(at)
    if kind == "clock":
        vague = not _has_time_title(columns, at)
    else:
        vague = kind == "number" and bool(re.fullmatch("(request)?time(?!stamp).{0,12}", text))
        vague &= not (alone and text == "times")  # time_s is mecgym's own title for arrivals.
        vague = vague and not _ARRIVAL.search(text) and not _holds_times(columns, at)
        vague = vague and (not alone or text.startswith("request") or columns.sample(at).all())
    return bool(vague) and _share_backward(columns, at) > 0.3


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
