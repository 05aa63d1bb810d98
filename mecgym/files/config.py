"""A scenario as a TOML file."""

import re
import tomllib
from typing import Any

from ..core.atomic import PathLike
from ..core.checks import check_keywords
from ..core.errors import InputError
from ..envs.registry import SPECS
from ..physics.scenario import check_field
from .text import naming, read_text


def read_scenario(path: PathLike) -> dict[str, Any]:
    """The scenario fields that a TOML file sets, for `Scenario(**fields)` or `gym.make`."""
    with naming(path):
        text, _ = read_text(path)
        try:
            data = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        fields, known = {}, {n: n for problem in SPECS for n in problem.scenario_type.field_names()}
        for key, value in data.items():
            with naming(_place(text, key)):
                check_keywords("key", [key], known)
                fields[key] = check_field(key, value)
        return fields


def _place(text: str, key: str) -> str:
    found = re.search(rf"""^[ \t\["']*({re.escape(key)})\b""", text, re.MULTILINE)
    if not found:
        return f"key {key!r}"
    before = text[: found.start(1)].split("\n")
    return f"line {len(before)}, column {len(before[-1]) + 1}"
