"""A user's classes and functions, named as `module:name`.

A run folder holds such names and no code. Reading one never imports a module that the user has not
asked for, and a name must lead to the kind of object that its place calls for.
"""

import contextlib
import functools
import hashlib
import importlib
import inspect
import re
import secrets
import sys
import weakref
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from mecgym import InputError

from .names import split_spec, value_for, written_value

T = TypeVar("T")

_IMPORT_PATH = re.compile(r"[\w.]{2,}:[A-Za-z_][\w.]*|\w:[A-Za-z_]\w*")
_LIBRARIES = ("stable_baselines3", "sb3_contrib", "mecgym", "mecgym_agents")
_NOT_THE_USERS = {*_LIBRARIES, "gymnasium", "numpy", "torch", *sys.stdlib_module_names}
_UNNAMED = "_unnamed_"
_unnamed: ChainMap[str, object] = ChainMap({}, weakref.WeakValueDictionary())
"""Objects that no import can find, such as lambdas, by the names that this process gave them.

Those of the second map are known only as long as the user holds them.
"""


def is_import_path(name: str) -> bool:
    """Whether this has the form `module:name`, and is no file's name."""
    return bool(_IMPORT_PATH.fullmatch(name)) and not Path(name).exists()


def names_a_function(source: object) -> bool:
    """Whether this is `module:function`, perhaps with options, and not the name of a file."""
    name = str(source).partition(",")[0] if isinstance(source, str | Path) else ""
    return is_import_path(name) and "." not in name.partition(":")[2]


def import_module(module: str) -> ModuleType:
    """A module, which may lie in the working folder."""
    if module.partition(".")[0] not in _LIBRARIES and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return importlib.import_module(module.removesuffix(".py"))
    except (ImportError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"cannot import {module!r}: {error}") from error


def import_object(path: str, place: str = "policy") -> Any:
    """The object that `module:name` names."""
    if path in _unnamed:
        return _unnamed[path]
    if _UNNAMED in path:
        raise InputError(
            f"cannot load {place} {path!r}: it was not defined at the top level of a module, or is "
            "an object, or a partial with other options than numbers, texts and lists of those, so "
            "only the process that made the run can open it"
        )
    module, _, name = path.partition(":")
    try:
        return functools.reduce(getattr, name.split("."), import_module(module))
    except (InputError, AttributeError) as error:
        raise InputError(f"cannot load {place} {path!r}: {error.__cause__ or error}") from error


def find_class(path: str, base: type[T], place: str) -> type[T]:
    """The subclass of `base` that `module:Class` names."""
    if not _IMPORT_PATH.fullmatch(path):
        raise InputError(f"{place} must be a class, or its name as module:Class, got {path!r}")
    found = import_object(path, place)
    if not isinstance(found, type) or not issubclass(found, base):
        raise InputError(f"{place} must be a subclass of {base.__name__}, and {path} is none")
    return found


def find_function(spec: str, place: str, arguments: tuple[str, ...]) -> Callable[..., Any]:
    """The function of these arguments that `module:function,option=value` names."""
    return with_options(function_named(spec, place), spec, place, arguments)


def function_named(spec: str, place: str) -> Callable[..., Any]:
    """The user's function that `module:function,option=value` names, without the options."""
    path, _ = split_spec(spec)
    if not _IMPORT_PATH.fullmatch(path):
        raise InputError(f"{place} must be a function, or module:function, got {spec!r}")
    found = import_object(path, place)
    module = str(getattr(found, "__module__", None) or "builtins").partition(".")[0]
    if path not in _unnamed and (isinstance(found, type) or module in sys.stdlib_module_names):
        raise InputError(f"{place} must be a function of your own, and {path} is none")
    return found


def with_options(
    target: Callable[..., T], spec: str, place: str, arguments: tuple[str, ...]
) -> Callable[..., T]:
    """`target` with the options of `spec` filled in. It must then take just these arguments."""
    try:
        signature = inspect.signature(target)
        written = split_spec(spec)[1].items()
        options = {key: value_for(signature.parameters.get(key), text) for key, text in written}
        signature.bind(*arguments, **options)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        fault = f"must take ({', '.join(arguments)})" if arguments else "cannot be made"
        raise InputError(f"{place} {spec} {fault}: {error}") from None
    return functools.partial(target, **options) if options else target


def name_of(given: object, keep_alive: bool = True) -> str:
    """The name under which a run stores a class or a function. A text stays as it is.

    Args:
        given: The object.
        keep_alive: With False, a name that this process gives it does not keep it in memory.
    """
    if isinstance(given, str):
        return given
    if isinstance(given, functools.partial) and not given.args:
        options = {key: written_value(value) for key, value in given.keywords.items()}
        if None not in options.values():
            return ",".join([name_of(given.func), *(f"{key}={x}" for key, x in options.items())])
    named = given.func if isinstance(given, functools.partial) else given
    module = getattr(named, "__module__", None) or "__main__"
    qualified = getattr(named, "__qualname__", type(named).__name__)
    found: object = sys.modules.get(module)
    for part in qualified.split("."):
        found = getattr(found, part, None)
    if found is given:
        return f"{module}:{qualified}"
    for path in list(_unnamed):
        if _unnamed.get(path) is given:
            return path
    short = re.sub(r"\W", "", qualified.rpartition(".")[2])
    path = f"{module}:{short}{_UNNAMED}{secrets.token_hex(4)}"
    _unnamed.maps[0 if keep_alive else 1][path] = given
    return path


def unnamed_partials(paths: Iterable[str]) -> list[str]:
    """Those of these names that stand for a partial whose options could not be written."""
    return [path for path in paths if isinstance(_unnamed.get(path), functools.partial)]


def short_name(spec: str) -> str:
    """The class's or function's own name, and any options."""
    return re.sub(rf"{_UNNAMED}\w+", "", spec.partition(":")[2])


def plain_data(value: object, place: str) -> Any:
    """`value` as JSON will give it back: with Python's numbers, lists, and classes by name."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_data(one, str(key)) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(one, place) for one in value]
    if isinstance(value, type):
        return name_of(value)
    if not isinstance(value, str | int | float | None):
        raise InputError(
            f"{place} must be a number, a text, a class, or a list or dict of those, since a run "
            f"folder holds no code; got {type(value).__name__}"
        )
    return value


def paths_in(data: object) -> Iterator[str]:
    """Every `module:name` in plain data."""
    if isinstance(data, str) and _IMPORT_PATH.fullmatch(path := data.partition(",")[0]):
        yield path
    elif isinstance(data, Mapping | list | tuple):
        for one in data.values() if isinstance(data, Mapping) else data:
            yield from paths_in(one)


def names_users_code(data: object) -> bool:
    """Whether plain data names anything from outside Stable-Baselines3, sb3-contrib and torch."""
    packages = {re.split("[.:]", path)[0] for path in paths_in(data)}
    return not packages <= {"stable_baselines3", "sb3_contrib", "torch"}


def modules_of(paths: Iterable[str]) -> list[str]:
    """The modules that these names lie in."""
    importable = (path for path in paths if _UNNAMED not in path)
    return list(dict.fromkeys(path.partition(":")[0].removesuffix(".py") for path in importable))


def source_digests(code: Iterable[object]) -> dict[str, str]:
    """The SHA-256 digest of each imported module of the user's that these objects or names lie in.

    A notebook has no file, so there the source of the object itself is taken.
    """
    sources: dict[str, list[str]] = {}
    for given in code:
        while isinstance(given, functools.partial):
            given = given.func
        path = given.partition(",")[0] if isinstance(given, str) else ""
        name = path.partition(":")[0].removesuffix(".py") or str(getattr(given, "__module__", ""))
        if name.partition(".")[0] in _NOT_THE_USERS or name not in sys.modules:
            continue
        with contextlib.suppress(InputError, OSError, TypeError):
            module = sys.modules[name]
            own: Any = import_object(path) if path else given
            has_file = "__file__" in vars(module)
            sources.setdefault(name, []).append(inspect.getsource(module if has_file else own))
    texts = {name: "".join(sorted(set(its))) for name, its in sorted(sources.items()) if its}
    return {name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()}


def require_imported(paths: Iterable[str]) -> None:
    """Refuse stored names whose modules the user has neither imported nor named."""
    missing = []
    for module in modules_of(paths):
        package = module.partition(".")[0]
        if package == "torch":  # Stable-Baselines3 brings the parts that a run can name.
            importlib.import_module("stable_baselines3")
        if module not in sys.modules and (package not in _LIBRARIES or "__main__" in module):
            missing.append(module)
    if missing:
        raise InputError(
            f"this run uses the code of {' and '.join(missing)}, and opening a run never runs code "
            f"unasked; if you trust it, give --import {' '.join(missing)}, or in Python import it "
            "first"
        )
