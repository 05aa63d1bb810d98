"""Quoting the words of a command that a message advises, so that a user can paste it."""

import os
import re
import shlex
import sys

_PLAIN = re.compile(r"[\w+=:,./-]+")
_ACTIVE_IN_QUOTES = re.compile(r'["$`\\!]|%.*%')


def is_quotable(word: str) -> bool:
    """Whether sh, cmd.exe and PowerShell all take this word as it is, between double quotes."""
    return word.isprintable() and not _ACTIVE_IN_QUOTES.search(word)


def quoted(word: str | os.PathLike[str]) -> str:
    """A word or a path for a command line. cmd.exe knows only double quotes, so those are used."""
    text = os.fspath(word)
    on_windows = sys.platform == "win32"
    if _PLAIN.fullmatch(re.sub(r"[\\~]", "/", text) if on_windows else text):
        return text
    return f'"{text}"' if on_windows or is_quotable(text) else shlex.quote(text)
