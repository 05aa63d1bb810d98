"""Everything that decides: reference policies, the PPO agent, and scoring.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .evaluation.contenders import as_solver
    from .evaluation.dataset import make_dataset
    from .evaluation.evaluate import evaluate
    from .evaluation.offline import export_minari
    from .evaluation.sweep import sweep
    from .evaluation.table import ScoreTable
    from .evaluation.teams import as_team
    from .policies import POLICY_NAMES, certify, make_policy, policy_names, solve, upper_bound
    from .record import Certificate
    from .snapshot.reference.cpu_schedule import schedule_cpu
    from .training.reference_reward import ReferenceReward, VectorReferenceReward
    from .training.run import resume, train
    from .training.settings import TrainSettings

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
    ".training.reference_reward": ("ReferenceReward", "VectorReferenceReward"),
    ".training.settings": ("TrainSettings",),
    ".evaluation.contenders": ("as_solver",),
    ".evaluation.dataset": ("make_dataset",),
    ".evaluation.evaluate": ("evaluate",),
    ".evaluation.offline": ("export_minari",),
    ".evaluation.sweep": ("sweep",),
    ".evaluation.table": ("ScoreTable",),
    ".evaluation.teams": ("as_team",),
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
