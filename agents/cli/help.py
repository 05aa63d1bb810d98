"""What `--help` and `--help-all` print: the usual flags first, each with the value that it has."""

import argparse
import ast
import dataclasses
import functools
import inspect
import itertools
import shutil
import sys
import textwrap
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import tyro

from mecgym import scenario_of
from mecgym.envs.registry import SPECS, full_id

from .parsing import Flag, flags_of

HELP_FLAGS = ("-h", "--help", "--help-all")

_TEXT_COLUMN = 28
_WIDEST = 110
_PLACEHOLDERS = {int: "N", float: "X", Path: "PATH", str: "TEXT"}


def help_text(command: Any, name: str, arguments: Sequence[str]) -> str:
    """A command's help. Defaults that depend on other flags follow those in `arguments`.

    Args:
        command: Its dataclass of flags. `USUAL` names those that `--help` explains. Any that it
            names in `REFUSED` are listed as such. If some defaults are filled in later, its
            function `defaults` gives them.
        name: The command's name.
        arguments: The words that were given, among them one of `HELP_FLAGS`.
    """
    flags = {flag.names[0]: flag for flag in flags_of(command)}
    fields = vars(command).get("REFUSED", ())
    refused = [flags.pop(name) for name in list(flags) if flags[name].field.name in fields]
    usual = [flags.pop(word) for word in command.USUAL.split()]
    defaults = _filled_in(command, arguments)
    positional = "".join(f" {flag.names[0]}" for flag in usual if flag.is_positional)
    lines = [f"usage: mecgym {name}{positional} [flags]", "", *_wrapped(command.__doc__), ""]
    for flag in usual:
        lines += _explained(flag, defaults)
    if "--help-all" in arguments:
        for group in dict.fromkeys(flag.group for flag in flags.values()):
            lines += ["", *_wrapped("More flags." if group is command else group.__doc__ or "")]
            for flag in flags.values():
                if flag.group is group:
                    lines += _explained(flag, defaults)
    elif flags:
        lines += ["", "--help-all explains these too:"]
        lines += _listed(flags.values())
    if refused:
        lines += ["", "These flags of other commands do not apply here, and are refused:"]
        lines += _listed(refused)
    if "--env" in command.USUAL.split():
        choices = "--env or --algo" if hasattr(command, "defaults") else "--env"
        lines += ["", f"The defaults are for {defaults['env']}. Add {choices} to see others."]
    return "\n".join(lines)


def _listed(flags: Iterable[Flag]) -> list[str]:
    return _wrapped(" ".join(name for flag in flags for name in flag.names), indent=2)


def _filled_in(command: Any, arguments: Sequence[str]) -> dict[str, object]:
    """The values of the flags whose default is None because it depends on the env."""
    fields = {flag.field.name: flag.field for flag in flags_of(command)}
    if "radius_m" not in fields:  # The command has no scenario.
        return {}
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--env", nargs="?")
    parser.add_argument("--algo", nargs="?")
    parser.add_argument("--fixed-power", "--fixed_power", action="store_true")
    given = parser.parse_known_args(arguments)[0]
    default_id = fields["env"].default if "env" in fields else None
    env_id = full_id(str(given.env or default_id or SPECS[0].default_id))
    defaults = dataclasses.asdict(scenario_of(env_id)) | {"env": env_id.removeprefix("mecgym/")}
    if hasattr(command, "defaults"):
        defaults |= command.defaults(env_id, given.algo, given.fixed_power)
    return defaults


def _explained(flag: Flag, defaults: Mapping[str, object]) -> list[str]:
    """The lines of one flag: its names and its value, and beside them what it does."""
    text = next(_docstrings(flag), "")
    default = flag.field.default
    if default is None and flag.field.name != "env":  # That flag's text names its default.
        default = defaults.get(flag.field.name)
    if default is dataclasses.MISSING and flag.field.default_factory is dataclasses.MISSING:
        text += " Required."
    elif default not in (None, (), dataclasses.MISSING):
        text += f" Default: {_shown(default)}."
    head = f"  {', '.join(flag.names)}"
    if not flag.is_positional:
        head = f"{head} {_placeholder(flag.kind)}".rstrip()
    lines = _wrapped(text, indent=_TEXT_COLUMN)
    if len(head) + 2 > _TEXT_COLUMN:
        return [head, *lines]
    return [head.ljust(_TEXT_COLUMN) + lines[0].lstrip(), *lines[1:]]


def _shown(value: object) -> str:
    """A value as it could be typed."""
    if isinstance(value, tuple):
        return " ".join(map(_shown, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _placeholder(kind: object) -> str:
    """What stands for a value of this type."""
    origin = typing.get_origin(kind)
    parts = typing.get_args(kind)
    if origin is Literal:
        return "|".join(parts)
    if tyro.conf.UseAppendAction in parts:  # Each value follows a flag of its own.
        return _placeholder(typing.get_args(parts[0])[0])
    if origin is tuple:
        return f"{_placeholder(parts[0])} ..."
    if origin is not None:  # It is a union or an annotated type.
        return _placeholder(parts[0])
    return _PLACEHOLDERS.get(typing.cast(type, kind), "")


def _wrapped(text: str, indent: int = 0) -> list[str]:
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 60), _WIDEST)
    margin = " " * indent
    words = " ".join(text.split())
    return textwrap.wrap(
        words, width, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )


def _docstrings(flag: Flag) -> Iterator[str]:
    """The docstrings of the flag's field in its class and in the bases, the nearest first."""
    for base in flag.group.__mro__:
        is_in_source = getattr(sys.modules[base.__module__], base.__name__, None) is base
        if dataclasses.is_dataclass(base) and is_in_source:
            texts = _field_docstrings(base)
            if flag.field.name in texts:
                yield texts[flag.field.name]


@functools.cache
def _field_docstrings(kind: type) -> dict[str, str]:
    """The text below each field of a dataclass. Python keeps those only in the source."""
    definition: Any = ast.parse(inspect.getsource(kind)).body[0]
    return {
        ast.unparse(field.target): ast.literal_eval(below.value)
        for field, below in itertools.pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    }
