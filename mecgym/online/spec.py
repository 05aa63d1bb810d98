"""The online problem's types and env ids."""

import dataclasses
import math

from ..envs.spec import EnvId, EnvKind, ProblemSpec, with_variants
from .audit import audit_schedule
from .scenario import OnlineScenario
from .schedule import Schedule
from .stream import Stream

_BURSTY = OnlineScenario(
    jobs_per_s=250.0,
    burst_ratio=9.0,
    radius_m=1000.0,
    cloudlet_hz=2.4e9,
    min_data_bits=500.0,
    max_data_bits=1500.0,
)
_CITY = OnlineScenario(
    num_cloudlets=4,
    jobs_per_s=400.0,
    burst_ratio=9.0,
    radius_m=300.0,
    cloudlet_hz=10e9,
    min_data_bits=1e5,
    max_data_bits=4e5,
    min_cycles_per_bit=300.0,
    max_cycles_per_bit=1000.0,
    min_deadline_s=0.15,
    max_deadline_s=0.3,
    kappa=1e-27,
    max_power_w=0.2,
    bandwidth_hz=540e3,
    noise_dbm_per_hz=-169.0,  # Thermal noise, and a noise figure of 5 dB.
    # LTE's usual macro cell at 2 GHz: a loss of 128.1 + 37.6 log10(km) dB.
    min_carrier_mhz=2000.0,
    max_carrier_mhz=2000.0,
    min_distance_m=10.0,
    path_loss_offset_db=128.1 - 20 * math.log10(2000.0),
    path_loss_exponent=3.76,
    shadowing_db=8.0,
)
_LATENCY = dataclasses.replace(
    _CITY, delay_cost_j_per_s=1.0, drop_cost_j=1.0, min_phone_hz=0.5e9, max_phone_hz=1.5e9
)
_ENVS = "mecgym.env:OnlineEnv", "mecgym.vector_env:OnlineVectorEnv"
_IDS = {
    "mecgym/Online-v0": EnvId(OnlineScenario(), 100, *_ENVS),
    "mecgym/Bursty-v0": EnvId(_BURSTY, 100, *_ENVS),
    "mecgym/City-v0": EnvId(_CITY, 50, *_ENVS),
    "mecgym/Latency-v0": EnvId(_LATENCY, 50, *_ENVS),
}
_IDS = with_variants(_IDS, EnvKind.PER_JOB, "PerJob", "PerJobContinuous")

ONLINE = ProblemSpec("online", OnlineScenario, Stream, Schedule, audit_schedule, _IDS)
