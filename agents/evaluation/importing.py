"""Policies that are named as `module:name`."""

import functools
import importlib
import re
import sys
from pathlib import Path
from typing import Any

from mecgym import InputError

_IMPORT_PATH = re.compile(r"[\w.]{2,}:[A-Za-z_][\w.]*|\w:[A-Za-z_]\w*")


def is_import_path(policy: Any) -> bool:
    """Whether this has the form `module:name`, and is no file's name."""
    return (
        isinstance(policy, str)
        and bool(_IMPORT_PATH.fullmatch(policy))
        and not Path(policy).exists()
    )


def import_object(path: str) -> Any:
    """The object that `module:name` names. The module may lie in the working folder."""
    module, _, name = path.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found = importlib.import_module(module.removesuffix(".py"))
        return functools.reduce(getattr, name.split("."), found)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(f"cannot load policy {path!r}: {error}") from error
