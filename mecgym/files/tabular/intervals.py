"""Traces whose times stand for intervals: rows that count jobs, and times that were rounded."""

import re
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError, RefusedError
from ...core.records import Floats, Integers
from ...online.stream import MAX_JOBS
from .columns import Columns
from .titles import plain

_NO_COUNT = re.compile("duration|time|laten|status|code|id$|token|size|byte|length")
_JOB_ID = re.compile("(job|task|request|req|invocation)(id|uuid|index|number)|id|uuid")
_JITTER = 0.05
"""The share of their period by which regular batches may be early, late or spread out."""
_ROUND_STEPS_US = (86_400_000_000, 3_600_000_000, 60_000_000, *(10**n for n in range(6, -1, -1)))


class Jobs(NamedTuple):
    """A trace's jobs in order of arrival.

    Attributes:
        rows: Each job's row in the table.
        time_s: When it arrives, counted from the earliest time that the table gives for a job.
        per_s: The mean rate of arrivals, which is infinite if all arrive at once.
        rounded_to_s: The step of the times, if jobs share a step and were not spread; else 0.
    """

    rows: Integers
    time_s: Floats
    per_s: float
    rounded_to_s: float = 0.0


def jobs_of(columns: Columns, time_s: Floats, counts: Floats | None, frame_s: float) -> Jobs:
    """A job for each kept row, or as many as it counts. `time_s` has one value per kept row."""
    order = np.argsort(time_s, kind="stable")
    rows = columns.kept_rows()[order]
    time_s = time_s[order]
    spread_s = columns.options.spread_s
    gaps_s = np.diff(time_s)
    gaps_s = gaps_s[gaps_s > 0]
    if counts is None:
        _check_for_counts(columns, gaps_s)
        _note_repeated_ids(columns)
    else:
        spread_s = _interval_s(gaps_s) if spread_s is None else spread_s
        each = _whole_counts(columns, counts[rows], spread_s)
        rows = np.repeat(rows, each)
        time_s = np.repeat(time_s, each)
        time_s = time_s - time_s[0]
        columns.notes.append(
            f"Its {len(each):,} rows count {len(rows):,} jobs, each with its row's other values."
        )
    if not spread_s:
        per_s = (len(rows) - 1) / time_s[-1] if time_s[-1] else np.inf
        rounded_to_s = _shared_step_s(time_s, frame_s) if spread_s is None else 0.0
        return Jobs(rows, time_s, per_s, rounded_to_s)
    seed = columns.options.draw_seed
    spread = time_s + spread_s * np.random.default_rng([seed, 1]).random(len(rows))
    columns.notes.append(
        f"Each job was placed at random in the {spread_s:g} s after its row's time, with seed "
        f"{seed}; --spread-s changes that interval."
    )
    order = np.argsort(spread, kind="stable")  # Rows that are single jobs keep their own order.
    rows = rows if counts is None else rows[order]
    return Jobs(rows, spread[order], len(rows) / (time_s[-1] + spread_s))


def _check_for_counts(columns: Columns, gaps_s: Floats) -> None:
    """Ask about a column that may count jobs, by its title or because the times are a grid."""
    if "count" in columns.ignored:
        return
    regular = len(gaps_s) > 1 and np.isclose(gaps_s, gaps_s.min()).mean() > 0.6
    found = []
    for at in (at for at in columns.unmatched() if columns.kind(at) == "number"):
        values = columns.sample(at)
        title = columns.meaning(at)
        titled = title is not None and title.field == "count" and (values != 1).any()
        varies = np.unique(np.diff(values)).size > 1  # A constant or an index counts nothing.
        unknown = not title and not _NO_COUNT.search(plain(columns.title(at)))
        if titled or (regular and unknown and varies and (values == abs(values) // 1).all()):
            found.append((not titled, at))
    if found:
        untitled, at = min(found)
        advice = f"give {columns.flag('count', at)} if it does, or --column count= if it does not"
        if not untitled or (gaps_s.min() >= 60 and "data_bits" not in columns):
            raise InputError(
                f"{columns.sheet.place(at)}: it may count the jobs in each interval; {advice}"
            )
        columns.notes.append(
            f"The times are {gaps_s.min():g} s apart, and each row was read as one job. "
            f"{columns.title(at)} may count the jobs in each interval; {advice}."
        )


def _note_repeated_ids(columns: Columns) -> None:
    """Note ids that repeat. Several columns, such as a job's and its task's, form one id."""
    places = [at for at, text in enumerate(columns.sheet.header) if _JOB_ID.fullmatch(plain(text))]
    if not places:
        return
    each_row = list(zip(*(columns.sheet.columns[at] for at in places), strict=True))
    ids = [each_row[row] for row in columns.kept_rows().tolist() if any(each_row[row])]
    if (different := len(set(ids))) < len(ids):
        columns.notes.append(
            f"The ids in {' and '.join(map(columns.title, places))} repeat: {len(ids):,} rows have "
            f"{different:,} different ones. Each row was read as a job, but the rows may be "
            "events; if so, keep only the row of each job's arrival."
        )


def _interval_s(gaps_s: Floats) -> float:
    """The shortest gap between rows, if all gaps are near multiples of it. Rows may be missing."""
    multiples = gaps_s / gaps_s.min(initial=np.inf)
    if not gaps_s.size or abs(multiples - multiples.round()).max() > 0.1:
        raise InputError(
            "the rows' times do not show how long each counted interval is; give it in seconds, "
            f"as in --spread-s {np.median(gaps_s) if gaps_s.size else 60:g}"
        )
    return float(gaps_s.min())


def _whole_counts(columns: Columns, counts: Floats, interval_s: float) -> Integers:
    """Each row's number of jobs. A fraction of a job, as a rate gives, is carried to the next."""
    is_rate = bool(columns.found["count"][1].unit)
    total = np.round(np.cumsum(counts * interval_s if is_rate else counts))
    if total[-1] > MAX_JOBS:
        raise RefusedError(
            f"its rows count {total[-1]:,.0f} jobs, and the limit is {MAX_JOBS:,}; take a "
            "shorter part of the trace, or divide its counts"
        )
    if total[-1] == 0:
        raise InputError("its rows count no jobs")
    return np.diff(total, prepend=0).astype(np.int64)


def _shared_step_s(time_s: Floats, frame_s: float) -> float:
    """The step in which these sorted times come, or 0 if no jobs share a step."""
    gaps_s = np.diff(time_s)
    exact_s = 0.0 if gaps_s.all() else _step_s(gaps_s[gaps_s > 0])
    period_s = _batch_period_s(time_s, frame_s)
    return period_s if period_s > 2 * exact_s else exact_s  # Jitter makes the exact step tiny.


def _batch_period_s(time_s: Floats, frame_s: float) -> float:
    """The period of batches that come regularly but for jitter, to three digits, or else 0.

    A batch is a run of jobs that are less than a frame apart.
    """
    firsts = np.flatnonzero(np.diff(time_s, prepend=-np.inf) >= frame_s)
    periods_s = np.diff(time_s[firsts])
    if len(periods_s) < 3 or len(firsts) == len(time_s):
        return 0.0
    regular_s = periods_s[periods_s <= (1 + 2 * _JITTER) * periods_s.min()]
    lengths_s = np.maximum.reduceat(time_s, firsts) - time_s[firsts]
    if 2 * len(regular_s) <= len(periods_s) or lengths_s.max() > _JITTER * regular_s.mean():
        return 0.0
    return float(f"{regular_s.mean():.3g}")


def _step_s(gaps_s: Floats) -> float:
    """What the times were rounded to: their usual gap, or else a round unit that divides all."""
    gaps_us = np.round(np.minimum(gaps_s, 1e12) * 1e6).astype(np.int64)
    step_us = np.gcd.reduce(gaps_us) if gaps_s.size else 1_000_000
    if 2 * (gaps_us == step_us).sum() <= max(len(gaps_us), 2) and step_us:
        step_us = next(unit for unit in _ROUND_STEPS_US if step_us % unit == 0)
    return step_us / 1e6
