"""The errors that bad input raises, and notes. Each message is one line that names the cause."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A value, name or file that mecgym cannot use."""


class UnknownFieldError(InputError, TypeError):
    """A keyword that is not a field."""


class RefusedError(InputError):
    """A valid problem that is too large for, or unsuited to, the method asked for."""


class Note(UserWarning):
    """Something was drawn, assumed, unused or not written. The command line prints these."""


def note(text: str) -> None:
    """Tell the user something that is no error."""
    warnings.warn(text, Note, stacklevel=3)


def note_unused(names: Iterable[str], why: str) -> None:
    """Report arguments that had no effect, if there are any."""
    if listed := ", ".join(names):
        note(f"No effect {why}: {listed}.")
