"""The snapshot's env ids, each with its scenario and the size of its test set."""

import math

from .scenario import Scenario

PRESETS = {
    "mecgym/Paper-v0": (Scenario(), 1000),
    "mecgym/Unlimited-v0": (Scenario(cloudlet_hz=math.inf), 1000),
    "mecgym/Medium-v0": (Scenario(20, 8, cloudlet_hz=1.2e9), 200),
    "mecgym/Far-v0": (Scenario(30, 16, radius_m=1000.0, cloudlet_hz=2e9), 200),
    "mecgym/Large-v0": (Scenario(50, 32, cloudlet_hz=3e9), 100),
}
