"""Flags through tyro, with its errors cut down to one line."""

import contextlib
import dataclasses
import difflib
import io
import re
import typing
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import tyro

from mecgym import InputError
from mecgym.core.errors import note

CommandT = TypeVar("CommandT")


class Flag(NamedTuple):
    """One field of a command, as the command line has it.

    Attributes:
        names: Its spellings, the main one first. That of a positional argument is in capitals.
        kind: The type of its value.
        field: The field itself.
        group: The dataclass that has the field.
    """

    names: tuple[str, ...]
    kind: object
    field: dataclasses.Field
    group: type

    @property
    def is_positional(self) -> bool:
        """Whether it is given without its name."""
        return not self.names[0].startswith("--")


def parse(command: type[CommandT], name: str, arguments: Sequence[str]) -> CommandT:
    """The command's flags."""
    known = [spelling for flag in flags_of(command) for spelling in flag.names]
    for given in flags_in(arguments):
        if given not in known:
            raise InputError(_unknown_flag(given, known, vars(command)["USUAL"].split(), name))
    _note_repeated_lists(command, arguments)
    arguments = list(_with_values(command, arguments))
    complaint = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaint):
            config = (tyro.conf.OmitArgPrefixes,)
            return tyro.cli(command, prog=f"mecgym {name}", args=arguments, config=config)
    except SystemExit:
        text = re.sub(
            r"\x1b\[[\d;]*m|[\u2500-\u257f]|For full helptext.*", " ", complaint.getvalue()
        )
        # The title of tyro's box often comes again as its first words.
        text = re.sub(r"^(.+) \1", r"\1", " ".join(text.split()))
        raise InputError(f"{text} (see mecgym {name} --help)") from None


def _note_repeated_lists(command: type, arguments: Sequence[str]) -> None:
    """The last of a repeated flag holds. With a list, a user could expect them to add up."""
    given = flags_in(arguments)
    for flag in flags_of(command):
        if _takes_a_list(flag.kind) and sum(map(given.count, flag.names)) > 1:
            name = flag.names[0]
            note(f"Only the last {name} has an effect. To give several values, write {name} A B.")


def _takes_a_list(kind: object) -> bool:
    """Whether any number of values of this type follow one flag."""
    parts = typing.get_args(kind)
    if tyro.conf.UseAppendAction in parts:  # Each value follows a flag of its own.
        return False
    return Ellipsis in parts or any(map(_takes_a_list, parts))


def _with_values(command: type, arguments: Sequence[str]) -> Iterator[str]:
    """Spell out each switch that is unset by default, since tyro wants a value for such a flag."""
    spelt: dict[str, str] = {}
    for flag in flags_of(command):
        if flag.kind == bool | None:
            on, off = flag.names
            spelt |= {on: f"{on}=True", off: f"{on}=False"}
    return (spelt.get(word.replace("_", "-"), word) for word in arguments)


def flags_in(arguments: Sequence[str]) -> list[str]:
    """The flags that were given, spelt with hyphens."""
    return [word.partition("=")[0].replace("_", "-") for word in arguments if word.startswith("--")]


def flags_of(command: type) -> Iterator[Flag]:
    """All flags of a command, also those of the dataclasses among its fields."""
    hints = typing.get_type_hints(command, include_extras=True)
    for field in dataclasses.fields(command):
        hint = hints[field.name]
        marks = getattr(hint, "__metadata__", ())
        if dataclasses.is_dataclass(hint):
            yield from flags_of(typing.cast(type, hint))
        elif tyro.conf.Positional in marks:
            yield Flag((field.name.upper(),), hint, field, command)
        elif tyro.conf.Suppress not in marks:
            renamed = (mark.name for mark in marks if getattr(mark, "name", None))
            name = next(renamed, field.name.replace("_", "-"))
            names = [f"--{name}"]
            if hint in (bool, bool | None):
                names.append(f"--no-{name}")
            for mark in marks:
                names += getattr(mark, "aliases", None) or ()
            yield Flag(tuple(names), hint, field, command)


def _unknown_flag(given: str, known: list[str], usual: list[str], command: str) -> str:
    """A message that names the nearest flag: a longer form of this one, or else a similar one."""
    word = given.lstrip("-")
    words = [name.lstrip("-") for name in known if name.startswith("--")]
    nearest = [name for name in words if word in name]
    nearest.sort(key=lambda name: (f"--{name}" not in usual, len(name)))
    nearest += difflib.get_close_matches(word, words, n=1, cutoff=0.75)
    hint = f" (did you mean '--{nearest[0]}'?)" if nearest else ""
    return f"unknown flag {given!r}{hint}; see mecgym {command} --help"
