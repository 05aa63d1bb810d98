"""Errors for bad input, notes to the user, and the import of optional packages.

Each message is one line that names the cause.
"""

import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A value, name or file that mecgym cannot use."""


class UnknownFieldError(InputError, TypeError):
    """A keyword that is not a field."""


class RefusedError(InputError):
    """A valid problem that is too large for, or unsuited to, the method asked for."""


class Note(UserWarning):
    """Something was drawn, assumed, unused or not written. The command line prints these."""


def note(text: str) -> None:
    """Issue a `Note`, which is a warning that informs the user and needs no action."""
    warnings.warn(text, Note, stacklevel=3)


def note_unused(names: Iterable[str], why: str) -> None:
    """Report arguments that had no effect, if there are any."""
    if listed := ", ".join(names):
        note(f"No effect {why}: {listed}.")


def require(module: str, extra: str) -> ModuleType:
    """Import a module that comes with one of mecgym's extras, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}: install mecgym's {extra} extra, "
            f'with pip install ".[{extra}]" in its folder'
        ) from error
