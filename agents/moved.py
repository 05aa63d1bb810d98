"""The import paths of earlier releases, which programs, pickles and stored env specs name."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {  # Each old module, and those that hold its names now.
    "networks": (),
    "networks.shape": ("policy.network_shape",),
    "policies": ("policy.api",),
    "record": ("policy.base", "policy.presentation"),
    "reference_reward": ("training.reference_reward",),
    "runs": (),
    "runs.folder": ("training.folder", "evaluation.splits"),
    "runs.settings": ("training.settings",),
    "runs.split": ("evaluation.splits",),
    "scoring": (),
    **{
        f"scoring.{name}": (f"evaluation.{name}",)
        for name in ("dataset", "evaluate", "rows", "statistics", "sweep", "table")
    },
}
_RENAMED = {"scoring.statistics": {"lead_of": "paired_difference"}}


def keep_importable() -> None:
    """Make each old module give the names of those that have taken its place."""
    sys.meta_path.insert(0, _MovedModules())


class _MovedModules:
    """An import finder and loader. A new module is imported only when its old one is."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        loader: Any = self
        moved = package == __package__ and inside in _MOVED
        return ModuleSpec(name, loader, is_package=True) if moved else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        for new in _MOVED[old]:
            names = vars(importlib.import_module(f".{new}", __package__))
            vars(module).update({name: names[name] for name in names if not name.startswith("_")})
        for name, new in _RENAMED.get(old, {}).items():
            setattr(module, name, getattr(module, new))
