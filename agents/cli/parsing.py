"""Flags through tyro, with its errors cut down to one line."""

import contextlib
import dataclasses
import io
import re
import typing
from collections.abc import Iterator, Sequence
from typing import Any

import tyro

from mecgym import InputError
from mecgym.core.checks import check_keywords


def parse(command: type, name: str, arguments: Sequence[str]) -> Any:
    """The command's flags, or None if they only asked for help."""
    if not {"-h", "--help"}.intersection(arguments):
        check_keywords("flag", flags_in(arguments), dict.fromkeys(_flags_of(command)))
    complaint = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaint):
            config = (tyro.conf.OmitArgPrefixes,)
            return tyro.cli(command, prog=f"mecgym {name}", args=arguments, config=config)
    except SystemExit as leaving:
        if not leaving.code:
            return None
        text = re.sub(
            r"\x1b\[[\d;]*m|[\u2500-\u257f]|For full helptext.*", " ", complaint.getvalue()
        )
        raise InputError(f"{' '.join(text.split())} (see mecgym {name} --help)") from None


def flags_in(arguments: Sequence[str]) -> list[str]:
    """The flags that were given, spelt with hyphens."""
    return [word.partition("=")[0].replace("_", "-") for word in arguments if word.startswith("--")]


def _flags_of(command: type) -> Iterator[str]:
    hints = typing.get_type_hints(command, include_extras=True)
    for field in dataclasses.fields(command):
        hint, flag = hints[field.name], field.name.replace("_", "-")
        marks = getattr(hint, "__metadata__", ())
        if dataclasses.is_dataclass(hint):
            yield from _flags_of(typing.cast(type, hint))
        elif tyro.conf.Suppress not in marks and tyro.conf.Positional not in marks:
            yield f"--{flag}"
            yield from [f"--no-{flag}"] if hint is bool else []
            yield from (alias for mark in marks for alias in getattr(mark, "aliases", None) or ())
