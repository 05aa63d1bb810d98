"""Optional dependencies."""

import importlib
from typing import Any

from .errors import InputError


def require(module: str, extra: str) -> Any:
    """Import a module that comes with one of mecgym's extras, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}: install mecgym's {extra} extra, "
            f'with pip install ".[{extra}]" in its folder'
        ) from error
