"""Mobile edge computing for reinforcement learning: the model and its Gymnasium environments.

Importing this package registers the env ids. The policies are in `mecgym_agents`.
"""

from .allocation import Allocation
from .audit import Audit, audit
from .errors import InputError, RefusedError
from .instance import Instance
from .presets import held_out, register_envs, scenario_of
from .scenario import Scenario

__version__ = "0.1.0"
__all__ = [
    "Allocation",
    "Audit",
    "InputError",
    "Instance",
    "RefusedError",
    "Scenario",
    "audit",
    "held_out",
    "scenario_of",
]

register_envs()
