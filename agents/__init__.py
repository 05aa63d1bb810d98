"""Everything that decides: reference policies, the PPO agent, and scoring.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .policies import POLICY_NAMES, make_policy, solve
    from .ppo.run import resume, train
    from .ppo.settings import TrainSettings
    from .reference.cpu_schedule import schedule_cpu
    from .reference.optimal import Certificate, certify, upper_bound
    from .reference_reward import ReferenceReward, VectorReferenceReward
    from .scoring.dataset import make_dataset
    from .scoring.entrants import as_solver
    from .scoring.evaluate import evaluate
    from .scoring.offline import export_minari
    from .scoring.sweep import sweep
    from .scoring.table import ScoreTable

__all__ = [
    "POLICY_NAMES",
    "Certificate",
    "ReferenceReward",
    "ScoreTable",
    "TrainSettings",
    "VectorReferenceReward",
    "as_solver",
    "certify",
    "evaluate",
    "export_minari",
    "make_dataset",
    "make_policy",
    "resume",
    "schedule_cpu",
    "solve",
    "sweep",
    "train",
    "upper_bound",
]
_MODULES = {
    ".policies": ("POLICY_NAMES", "make_policy", "solve"),
    ".ppo.run": ("resume", "train"),
    ".ppo.settings": ("TrainSettings",),
    ".reference.cpu_schedule": ("schedule_cpu",),
    ".reference.optimal": ("Certificate", "certify", "upper_bound"),
    ".reference_reward": ("ReferenceReward", "VectorReferenceReward"),
    ".scoring.dataset": ("make_dataset",),
    ".scoring.entrants": ("as_solver",),
    ".scoring.evaluate": ("evaluate",),
    ".scoring.offline": ("export_minari",),
    ".scoring.sweep": ("sweep",),
    ".scoring.table": ("ScoreTable",),
}

importlib.import_module("mecgym")  # Registers the env ids.


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
