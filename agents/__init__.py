"""Everything that decides: reference policies, the PPO agent, and scoring.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .policies import POLICY_NAMES, certify, make_policy, policy_names, solve, upper_bound
    from .record import Certificate
    from .reference_reward import ReferenceReward, VectorReferenceReward
    from .runs.settings import TrainSettings
    from .scoring.contenders import as_solver
    from .scoring.dataset import make_dataset
    from .scoring.evaluate import evaluate
    from .scoring.offline import export_minari
    from .scoring.sweep import sweep
    from .scoring.table import ScoreTable
    from .scoring.teams import as_team
    from .snapshot.reference.cpu_schedule import schedule_cpu
    from .training.run import resume, train

__all__ = [
    "POLICY_NAMES",
    "Certificate",
    "ReferenceReward",
    "ScoreTable",
    "TrainSettings",
    "VectorReferenceReward",
    "as_solver",
    "as_team",
    "certify",
    "evaluate",
    "export_minari",
    "make_dataset",
    "make_policy",
    "policy_names",
    "resume",
    "schedule_cpu",
    "solve",
    "sweep",
    "train",
    "upper_bound",
]
_MODULES = {
    ".policies": ("POLICY_NAMES", "certify", "make_policy", "policy_names", "solve", "upper_bound"),
    ".record": ("Certificate",),
    ".reference_reward": ("ReferenceReward", "VectorReferenceReward"),
    ".runs.settings": ("TrainSettings",),
    ".scoring.contenders": ("as_solver",),
    ".scoring.dataset": ("make_dataset",),
    ".scoring.evaluate": ("evaluate",),
    ".scoring.offline": ("export_minari",),
    ".scoring.sweep": ("sweep",),
    ".scoring.table": ("ScoreTable",),
    ".scoring.teams": ("as_team",),
    ".snapshot.reference.cpu_schedule": ("schedule_cpu",),
    ".training.run": ("resume", "train"),
}

importlib.import_module("mecgym")  # Registers the env ids.


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
