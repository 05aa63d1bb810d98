"""Matching a file's titles to quantities, so that none that it holds is passed over in silence."""

from collections.abc import Callable, Collection, Sequence

from ..core.checks import unknown_name
from ..core.errors import InputError
from .options import ReadOptions
from .text import naming
from .titles import QUANTITIES, Title, misspelt, plain, read_title, spellings_for, unit_at_end

JOB_FIELDS = (
    "data_bits",
    "deadline_s",
    "cycles_per_bit",
    "cycles",
    "max_power_w",
    "circuit_power_w",
)
_NEED_NO_UNIT = ("x_m", "y_m", "time_s")  # Metres and seconds, with a note.

Found = dict[str, tuple[int, Title]]


def match_titles(titles: Sequence[str], options: ReadOptions, place: Callable[[int], str]) -> Found:
    """Each field's position and title. `place` says where a title is, for a message."""
    named = options.named_columns()
    found = _named_by_user(titles, {field: title for field, title in named.items() if title})
    unread = {_asked_for(field).field for field, title in named.items() if not title}
    taken, settled = {at for at, _ in found.values()}, {*found, *unread}
    known = [(at, read_title(title[:200])) for at, title in enumerate(titles) if at not in taken]
    meant_fields = {x.field for at, title in known if (x := title or misspelt(titles[at]))}
    if idle := sorted(unread - meant_fields):
        raise InputError(f"--column {idle[0]}= passes over nothing, since no title means that")
    ranked = sorted(
        ((at, t) for at, t in known if t), key=lambda one: _rank(titles[one[0]], one[1])
    )
    for at, title in ranked:
        if title.field not in found and title.field not in settled:
            found[title.field] = at, title
        elif title.field not in settled:
            first, other = found[title.field]
            if _rank(titles[first], other) == _rank(titles[at], title) and title.field != "time_s":
                raise InputError(f"{place(at)}: it repeats column {first + 1}; keep one of them")
    for at in (at for at, title in known if title is None):
        meant = misspelt(titles[at])
        if meant and (meant.is_gain or meant.field not in {*found, *unread}):
            with naming(place(at)):
                raise InputError(_advice(meant, titles[at]))
    return found


def check_units(
    found: Found, fields: Collection[str], titles: Sequence[str], place: Callable[[int], str]
) -> None:
    """Raise for the first of these fields whose unit is missing or ambiguous."""
    for field in fields:
        at, title = found[field]
        if title.convert is None and field not in _NEED_NO_UNIT:
            raise InputError(f"{place(at)}: {_advice(title, titles[at])}")


def _rank(text: str, title: Title) -> int:
    """Where several titles could mean one field, mecgym's own wins, and then one with a unit."""
    if title.convert is None:
        return 2 + (plain(text) == "date")  # A time of day beside it says more.
    return int(
        not title.is_gain and not plain(text).startswith(plain(QUANTITIES[title.field].stem))
    )


def _advice(meant: Title, text: str) -> str:
    spellings, text = spellings_for(meant), text.strip()
    why = "" if meant.convert else f" Its unit is {'ambiguous' if meant.unit else 'missing'}."
    skip = "" if meant.is_gain else f", or pass it over with --column {meant.field}="
    quoted = repr(text) if not text.replace("_", "").isalnum() else text
    return (
        f"unknown column; did you mean {' or '.join(spellings)}?{why} "
        f"Say which, as in --column {spellings[0]}={quoted}{skip}"
    )


def _asked_for(field: str) -> Title:
    title = read_title(field)
    if title is None:
        raise InputError(
            unknown_name("field of --column", field, [*QUANTITIES, "gain_1", "gain_db_1"])
        )
    return title


def _named_by_user(titles: Sequence[str], named: dict[str, str]) -> Found:
    found: Found = {}
    for field, text in named.items():
        exact = [at for at, title in enumerate(titles) if title.strip() == text.strip()]
        places = exact or [at for at, title in enumerate(titles) if plain(title) == plain(text)]
        if len(places) != 1:
            shown = [title.strip()[:40] for title in titles[:30] if title.strip()]
            raise InputError(
                f"several are titled {text!r}" if places else unknown_name("title", text, shown)
            )
        asked, own = _asked_for(field), read_title(text)
        own = (
            own if own and own.field == asked.field and own.unit else unit_at_end(asked.field, text)
        )
        both = own and own.convert and asked.convert
        differ = both and own.convert(2.0) != asked.convert(2.0)  # type: ignore[misc,union-attr]
        if differ and plain(field) != plain(asked.field):  # A plain name leaves the unit open.
            raise InputError(f"--column {field} and its title {text!r} state different units")
        if asked.field in found:
            raise InputError(f"--column names {asked.field} twice")
        found[asked.field] = places[0], own if own and own.convert else asked
    return found
