"""The snapshot problem's types and env ids."""

import math

from ..envs.spec import EnvId, EnvKind, ProblemSpec, with_variants
from .allocation import Allocation
from .audit import audit_allocation
from .instance import Instance
from .scenario import Scenario

_ENVS = "mecgym.env:OffloadingEnv", "mecgym.vector_env:OffloadingVectorEnv"
_IDS = {
    "mecgym/Paper-v0": EnvId(Scenario(), 1000, *_ENVS),
    "mecgym/Unlimited-v0": EnvId(Scenario(cloudlet_hz=math.inf), 1000, *_ENVS),
    "mecgym/Medium-v0": EnvId(Scenario(20, 8, cloudlet_hz=1.2e9), 200, *_ENVS),
    "mecgym/Far-v0": EnvId(Scenario(30, 16, radius_m=1000.0, cloudlet_hz=2e9), 200, *_ENVS),
    "mecgym/Large-v0": EnvId(Scenario(50, 32, cloudlet_hz=3e9), 100, *_ENVS),
}
_IDS = with_variants(_IDS, EnvKind.RANKED, "Ranked")

SNAPSHOT = ProblemSpec("snapshot", Scenario, Instance, Allocation, audit_allocation, _IDS)
