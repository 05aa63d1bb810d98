"""Keeping the import paths of earlier releases, which programs and pickles name."""

import importlib
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def keep_importable(moved: Mapping[str, str]) -> None:
    """Make each old module path give the names of the module that has taken its place."""
    sys.meta_path.insert(0, _MovedModules(moved))


class _MovedModules:
    """An import finder and loader. The new module is imported only when the old one is."""

    def __init__(self, moved: Mapping[str, str]) -> None:
        self._moved = moved

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in self._moved else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(importlib.import_module(self._moved[module.__name__]))
        vars(module).update({name: names[name] for name in names if not name.startswith("_")})
