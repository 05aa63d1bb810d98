"""Keeping the import paths of earlier releases, which programs, pickles and env specs name."""

import importlib
import sys
from collections.abc import Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


class MovedModules(MetaPathFinder, Loader):
    """Makes each old module give the names of those that have taken its place.

    A new module is imported only when its old one is.

    Args:
        package: The package that all the modules lie in.
        moved: Each old module, and those that hold its names now.
        renamed: For an old module, its old names and their new ones.
    """

    def __init__(
        self,
        package: str,
        moved: Mapping[str, Sequence[str]],
        renamed: Mapping[str, Mapping[str, str]],
    ) -> None:
        self._package = package
        self._moved = moved
        self._renamed = renamed

    def install(self) -> None:
        """Let every later import find the old modules."""
        sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """The spec of an old module, or None for any other."""
        package, _, inside = name.partition(".")
        moved = package == self._package and inside in self._moved
        return ModuleSpec(name, self, is_package=True) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        """Fill an old module. A pickle can name a private class, so those are copied too."""
        old = module.__name__.partition(".")[2]
        for new in self._moved[old]:
            names = vars(importlib.import_module(f".{new}", self._package))
            vars(module).update({name: names[name] for name in names if not name.startswith("__")})
        for name, new in self._renamed.get(old, {}).items():
            setattr(module, name, getattr(module, new))
