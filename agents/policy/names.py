"""Names with options, such as `ppo_search,width=128` or `my_module:rule,floor=2`."""

import ast
import contextlib
import hashlib
import inspect
import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mecgym import InputError

_WORDS = {"none": None, "true": True, "false": False}
_OPENERS = ("[", "(", "{", '"', "'")
_TYPE_NAMES = {"bool": "true or false", "int": "a whole number", "float": "a number", "str": "text"}


class Labelled(NamedTuple):
    """A policy with a label, in a list whose other policies may have none."""

    label: str
    policy: str


class Written(str):
    """An option's value as it was written, before the parameter that takes it is known."""


def split_spec(spec: str) -> tuple[str, dict[str, Written]]:
    """Split `name,option=value,...` at the commas that lie outside brackets and quotes."""
    name, *parts = _outer_parts(spec)
    options = {}
    for part in parts:
        key, equals, text = part.partition("=")
        if not equals:
            raise InputError(
                f"in {spec!r}, a comma must be followed by option=value; "
                "separate several names with spaces"
            )
        options[key.strip().replace("-", "_")] = Written(text.strip())
    return name, options


def _outer_parts(spec: str) -> list[str]:
    """Split at each comma, and join the pieces again while a bracket or a quote is still open."""
    parts: list[str] = []
    for piece in spec.split(","):
        value = parts[-1].partition("=")[2].strip() if parts else ""
        if value.startswith(_OPENERS) and _literal(value) is None:
            parts[-1] += f",{piece}"
        else:
            parts.append(piece)
    return parts


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """A name, and its options as `parse_value` reads them."""
    name, options = split_spec(spec)
    return name, {key: parse_value(text) for key, text in options.items()}


def parse_value(text: str) -> Any:
    """What `text` spells, wherever a user writes a value: in a name's options, or in a flag.

    That is none, true or false in any letter case; a number; a list, a dict or a quoted text as
    Python or TOML writes it; or else the text itself.
    """
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if text.startswith(_OPENERS) and (value := _literal(text)) is not None:
        return value
    try:
        number = float(text)
    except ValueError:
        return str(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def written_value(value: object) -> str | None:
    """The text that `parse_value` reads as this value, or None if there is no such text."""
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) in (bool, int, float, type(None)):
        return repr(value)
    parts = value if isinstance(value, list | tuple) else [value]
    if not all(type(part) in (bool, int, float, str) for part in parts):
        return None
    texts = repr(value), json.dumps(value, ensure_ascii=False)  # TOML has no escapes in '...'.
    return next((text for text in texts if parse_value(text) == value), None)


def _literal(text: str) -> object:
    """The value that `text` spells in TOML or in Python, or None if it is neither."""
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    with contextlib.suppress(SyntaxError, ValueError, TypeError):
        return ast.literal_eval(text)
    return None


def value_for(parameter: inspect.Parameter | None, text: str) -> Any:
    """A written value, which must suit the parameter's annotation, or else its default's type."""
    value = parse_value(text)
    kinds = _plain_types(parameter) if parameter else set()
    if parameter is None or not kinds or value is None:
        return value
    if "bool" in kinds and isinstance(value, int) and value in (0, 1):
        return bool(value) if kinds == {"bool"} else value
    found = type(value).__name__
    if found in kinds or (found == "int" and "float" in kinds):
        return value
    if "str" in kinds:
        return str(text)
    wanted = " or ".join(_TYPE_NAMES[kind] for kind in sorted(kinds))
    raise InputError(f"{parameter.name} must be {wanted}, got {str(text)!r}")


def _plain_types(parameter: inspect.Parameter) -> set[str]:
    """The keys of `_TYPE_NAMES` that a parameter takes; none if it may take other types too."""
    annotation = parameter.annotation
    if annotation is parameter.empty:
        kind = type(parameter.default).__name__
        return {"float" if kind == "int" else kind} & _TYPE_NAMES.keys()  # 0 can stand for 0.5.
    written = annotation.__name__ if type(annotation) is type else str(annotation)
    words = set(re.findall(r"\w+", written)) - {"typing", "Optional", "Union", "None"}
    return words if words <= _TYPE_NAMES.keys() else set()


def format_spec(name: str, options: Mapping[str, object]) -> str:
    """The reverse of `parse_spec`. A set of instances, or a scenario, is written as a digest."""
    return ",".join([name, *(f"{key}={_brief(value)}" for key, value in sorted(options.items()))])


def _brief(value: object) -> str:
    if isinstance(value, list | tuple):
        value = [getattr(one, "fingerprint", one.__repr__)() for one in value]
    elif isinstance(value, str | int | float | os.PathLike | None):
        return str(value)
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def same_name(first: str, second: str) -> bool:
    """Whether two names differ only in letter case, spaces, hyphens and underscores."""
    return re.sub(r"[-_ ]", "", first).lower() == re.sub(r"[-_ ]", "", second).lower()


def marked_as_ours(label: str) -> str:
    """The label of one of mecgym's policies, where the user has given its name to another."""
    return f"{label} (mecgym's)"


def with_paper_name(label: str, paper_names: Sequence[str]) -> str:
    """A label, and in parentheses what the paper calls that policy."""
    others = [name for name in paper_names if name != label]
    return f"{label} ({', '.join(others)})" if others else label


def listed(names: Iterable[str]) -> str:
    """Names as a sentence lists them, each once: "a", "a and b", or "a, b and c"."""
    *others, last = list(dict.fromkeys(names)) or [""]
    return f"{', '.join(others)} and {last}" if others else last
