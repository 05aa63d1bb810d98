"""Everything that decides: reference policies, the PPO agent, and scoring.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .moved import MOVED_MODULES

if TYPE_CHECKING:
    from .evaluation.dataset import make_dataset
    from .evaluation.evaluate import evaluate
    from .evaluation.minari_export import export_minari
    from .evaluation.sweep import sweep
    from .evaluation.table import ScoreTable
    from .online.team import as_team
    from .policy.api import (
        POLICY_NAMES,
        certify,
        make_policy,
        policy_names,
        register_policy,
        solve,
        upper_bound,
    )
    from .policy.base import Certificate, Policy
    from .policy.episodes import as_solver
    from .policy.network_shape import NetworkShape
    from .snapshot.reference.cpu_schedule import schedule_cpu
    from .training.curve import plot_curves
    from .training.loading import load_model
    from .training.reference_reward import ReferenceReward, VectorReferenceReward
    from .training.run import resume, train
    from .training.run_log import RunLog
    from .training.settings import TrainSettings
    from .training.vec_env import Sb3VecEnv, make_sb3_vec_env

__all__ = [
    "POLICY_NAMES",
    "Certificate",
    "NetworkShape",
    "Policy",
    "ReferenceReward",
    "RunLog",
    "Sb3VecEnv",
    "ScoreTable",
    "TrainSettings",
    "VectorReferenceReward",
    "as_solver",
    "as_team",
    "certify",
    "evaluate",
    "export_minari",
    "load_model",
    "make_dataset",
    "make_policy",
    "make_sb3_vec_env",
    "plot_curves",
    "policy_names",
    "register_policy",
    "resume",
    "schedule_cpu",
    "solve",
    "sweep",
    "train",
    "upper_bound",
]
_MODULES = {
    ".evaluation.dataset": ("make_dataset",),
    ".evaluation.evaluate": ("evaluate",),
    ".evaluation.minari_export": ("export_minari",),
    ".evaluation.sweep": ("sweep",),
    ".evaluation.table": ("ScoreTable",),
    ".online.team": ("as_team",),
    ".policy.api": (
        "POLICY_NAMES",
        "certify",
        "make_policy",
        "policy_names",
        "register_policy",
        "solve",
        "upper_bound",
    ),
    ".policy.base": ("Certificate", "Policy"),
    ".policy.episodes": ("as_solver",),
    ".policy.network_shape": ("NetworkShape",),
    ".snapshot.reference.cpu_schedule": ("schedule_cpu",),
    ".training.curve": ("plot_curves",),
    ".training.loading": ("load_model",),
    ".training.reference_reward": ("ReferenceReward", "VectorReferenceReward"),
    ".training.run": ("resume", "train"),
    ".training.run_log": ("RunLog",),
    ".training.settings": ("TrainSettings",),
    ".training.vec_env": ("Sb3VecEnv", "make_sb3_vec_env"),
}

MOVED_MODULES.install()


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
