"""The online env ids, each with its scenario and the size of its test set."""

import math

from .scenario import OnlineScenario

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
PRESETS = {
    "mecgym/Online-v0": (OnlineScenario(), 100),
    "mecgym/Bursty-v0": (_BURSTY, 100),
    "mecgym/City-v0": (_CITY, 50),
}
