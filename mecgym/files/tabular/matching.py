"""Matching a file's titles to quantities, so that no quantity in it is ignored silently."""

from collections.abc import Callable, Collection, Sequence

from ...core.checks import unknown_name
from ...core.errors import InputError
from ...core.quoting import is_quotable, quoted
from .titles import (
    QUANTITIES,
    Title,
    hinted_field,
    misspelt,
    plain,
    read_title,
    spellings_for,
    unit_at_end,
)

JOB_FIELDS = (
    "data_bits",
    "deadline_s",
    "cycles_per_bit",
    "cycles",
    "max_power_w",
    "circuit_power_w",
)
TRACE_FIELDS = (*JOB_FIELDS, "phone_hz")
_NEED_NO_UNIT = ("x_m", "y_m")  # These are read as metres, with a note.
_NOT_BY_TITLE = ("time_s", "count")  # The trace reader judges these by their cells as well.

Found = dict[str, tuple[int, Title]]
"""The index and the title of each field's column."""


def match_titles(
    titles: Sequence[str],
    named: dict[str, str],
    place: Callable[[int], str],
    only: Collection[str] | None = None,
) -> Found:
    """Find each field's column.

    Args:
        titles: The titles of the columns or arrays.
        named: The title that the user gave for each field, or "" to ignore the field.
        place: Says where a title is, for a message.
        only: The fields to look for; by default all.
    """
    found = _named_by_user(titles, {field: title for field, title in named.items() if title})
    ignored = ignored_fields(named)
    taken = {at for at, _ in found.values()}
    known = {at: read_title(text[:200]) for at, text in enumerate(titles) if at not in taken}
    meant = {at: title for at in known if (title := known[at] or misspelt(titles[at]))}
    present = {*_NOT_BY_TITLE, *(title.field for title in meant.values())}
    if idle := sorted(x for x in ignored - present if x not in map(hinted_field, titles)):
        raise InputError(f"--column {idle[0]}= passes over nothing, since no title means that")
    settled = {*found, *ignored, *_NOT_BY_TITLE}
    ranks = {at: _rank(titles[at], title) if known[at] else 3 for at, title in meant.items()}
    for at in sorted(meant, key=ranks.__getitem__):
        title = meant[at]
        if only is not None and title.field not in only:
            continue
        needed = title.field not in ignored and (title.is_gain or title.field not in found)
        if needed and not known[at]:
            raise InputError(f"{place(at)}: {_advice(title, titles, at)}")
        if known[at] and title.field not in settled:
            first, _ = found.setdefault(title.field, (at, title))
            if first != at and ranks[first] == ranks[at]:
                flags = (column_flag(title.field, titles, one) for one in (first, at))
                raise InputError(
                    f"{place(at)}: it repeats column {first + 1}; choose {' or '.join(flags)}"
                )
    return found


def ignored_fields(named: dict[str, str]) -> set[str]:
    """The fields that the user has named without a title."""
    return {_asked_for(field).field for field, title in named.items() if not title}


def column_flag(field: str, titles: Sequence[str], at: int) -> str:
    """The flag that reads this column as `field`, ready to paste into a shell."""
    text = titles[at].strip()
    is_unique = [title.strip() for title in titles].count(text) == 1
    return f"--column {field}={quoted(text) if text and is_unique and is_quotable(text) else at}"


def check_units(
    found: Found, fields: Collection[str], titles: Sequence[str], place: Callable[[int], str]
) -> None:
    """Raise for the first of these fields whose unit is missing or ambiguous."""
    for field in fields:
        at, title = found[field]
        if title.convert is None and field not in _NEED_NO_UNIT:
            raise InputError(f"{place(at)}: {_advice(title, titles, at)}")


def _rank(text: str, title: Title) -> int:
    """Where several titles could mean one field, mecgym's own wins, and then one with a unit."""
    if title.convert is None:
        return 2
    return int(
        not title.is_gain and not plain(text).startswith(plain(QUANTITIES[title.field].stem))
    )


def _advice(meant: Title, titles: Sequence[str], at: int) -> str:
    spellings = spellings_for(meant)
    why = "" if meant.convert else f" Its unit is {'ambiguous' if meant.unit else 'missing'}."
    return (
        f"unknown column; did you mean {' or '.join(spellings)}?{why} "
        f"Say which, as in {column_flag(spellings[0], titles, at)}, "
        f"or pass it over with --column {meant.field}="
    )


def _asked_for(field: str) -> Title:
    title = read_title(field)
    if title is None:
        raise InputError(
            unknown_name("field of --column", field, [*QUANTITIES, "gain_1", "gain_db_1"])
        )
    return title


def _index_of(text: str, titles: Sequence[str]) -> int:
    """The column with this title, or else with this number, counted from 0."""
    places = [at for at, title in enumerate(titles) if title.strip() == text.strip()]
    places = places or [at for at, title in enumerate(titles) if plain(title) == plain(text)]
    places = places or [at for at in range(len(titles)) if str(at) == text.strip()]
    if not places:
        shown = [title.strip()[:40] for title in titles[:30] if title.strip()]
        raise InputError(unknown_name("title", text, shown))
    if len(places) > 1:
        numbers = " or ".join(map(str, places))
        raise InputError(f"several are titled {text!r}; give its number instead: {numbers}")
    return places[0]


def _named_by_user(titles: Sequence[str], named: dict[str, str]) -> Found:
    found: Found = {}
    for field, given in named.items():
        at = _index_of(given, titles)
        asked = _asked_for(field)
        text = titles[at]
        own = read_title(text)
        if not (own and own.field == asked.field and own.unit):
            own = unit_at_end(asked.field, text)
        both = own and own.convert and asked.convert
        differ = both and own.convert(2.0) != asked.convert(2.0)  # type: ignore[misc,union-attr]
        if differ and plain(field) != plain(asked.field):  # A plain name leaves the unit open.
            raise InputError(f"--column {field} and its title {text!r} state different units")
        if asked.field in found:
            raise InputError(f"--column names {asked.field} twice")
        if field == "time_s":  # This names the column, whose numbers may still show another unit.
            asked = asked._replace(unit="")
        found[asked.field] = at, own if own and own.convert else asked
    return found
