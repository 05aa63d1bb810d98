"""Names with options, such as `ppo_search,width=128` or `my_module:rule,floor=2`."""

import functools
import hashlib
import importlib
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mecgym import InputError

_IMPORT_PATH = re.compile(r"[\w.]{2,}:[A-Za-z_][\w.]*|\w:[A-Za-z_]\w*")


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """Split `name,option=value,...`. Values that look like numbers become numbers."""
    name, *parts = spec.split(",")
    options = {}
    for part in parts:
        key, equals, text = part.partition("=")
        if not equals:
            raise InputError(
                f"in {spec!r}, a comma must be followed by option=value; "
                "separate several names with spaces"
            )
        options[key.strip().replace("-", "_")] = parse_value(text.strip())
    return name, options


def parse_value(text: str) -> Any:
    """None, an int or a float, if `text` spells one; or else `text`."""
    if text.lower() == "none":
        return None
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def format_spec(name: str, options: Mapping[str, Any]) -> str:
    """The reverse of `parse_spec`. A set of instances, or a scenario, is written as a digest."""
    return ",".join([name, *(f"{key}={_brief(value)}" for key, value in sorted(options.items()))])


def _brief(value: Any) -> str:
    if isinstance(value, list | tuple):
        value = [getattr(one, "fingerprint", one.__repr__)() for one in value]
    elif isinstance(value, str | int | float | os.PathLike | None):
        return str(value)
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def is_import_path(name: str) -> bool:
    """Whether this has the form `module:name`, and is no file's name."""
    return bool(_IMPORT_PATH.fullmatch(name)) and not Path(name).exists()


def import_object(path: str) -> Any:
    """The object that `module:name` names. The module may lie in the working folder."""
    module, _, name = path.partition(":")
    if not module.startswith("mecgym_agents.") and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found = importlib.import_module(module.removesuffix(".py"))
        return functools.reduce(getattr, name.split("."), found)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(f"cannot load policy {path!r}: {error}") from error
