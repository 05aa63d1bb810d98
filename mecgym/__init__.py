"""Mobile edge computing for reinforcement learning: the models and their Gymnasium environments.

Importing this package registers the env ids. The policies are in `mecgym_agents`.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from .core.audit import Audit
from .core.errors import InputError, Note, RefusedError
from .envs.registry import audit, held_out, scenario_of
from .moved import MOVED_MODULES
from .online.scenario import OnlineScenario
from .online.schedule import Schedule
from .online.stream import Stream
from .parallel import parallel_env
from .registration import register_all
from .snapshot.allocation import Allocation
from .snapshot.instance import Instance
from .snapshot.scenario import Scenario

if TYPE_CHECKING:
    from .snapshot.decoder import allocate

__version__ = "0.5.0"
__all__ = [
    "Allocation",
    "Audit",
    "InputError",
    "Instance",
    "Note",
    "OnlineScenario",
    "RefusedError",
    "Scenario",
    "Schedule",
    "Stream",
    "allocate",
    "audit",
    "held_out",
    "parallel_env",
    "scenario_of",
]

register_all()
MOVED_MODULES.install()

# Pickles name a type by its module, and users keep some that name these.
for _type in (Allocation, Audit, Instance, Scenario):
    sys.modules[f"mecgym.{_type.__name__.lower()}"] = sys.modules[_type.__module__]


def __getattr__(name: str) -> Any:
    """`mecgym.wrappers` and `allocate` load the compiler, so they are imported on first use."""
    if name == "allocate":
        globals()[name] = importlib.import_module(".snapshot.decoder", __name__).allocate
        return globals()[name]
    if name == "wrappers":
        return importlib.import_module(".wrappers", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
