"""Domain randomisation: training on varied scenarios lets an agent work beyond the presets."""

import dataclasses
import math

import numpy as np

from mecgym import Scenario


def random_scenario(usual: Scenario, rng: np.random.Generator) -> Scenario:
    """Draw a scenario of the same size, in which every other field varies widely.

    The fields are drawn through the ratios that matter, so that some jobs can offload but not all.
    """

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    bits, deadline_s, cycles_per_bit = between(300, 1e6), between(0.01, 1), between(100, 3e4)
    bits_ratio, deadline_ratio, power_w = between(1.1, 12), between(1.2, 8), between(0.05, 2)
    cycles = cycles_per_bit * bits * (1 + bits_ratio) / 2
    mean_deadline_s = deadline_s * (1 + deadline_ratio) / 2
    jobs_that_fit = between(0.3, 3) * min(usual.num_users, usual.num_subcarriers) + 1
    carrier_mhz = between(700, 6000)
    drawn = dataclasses.replace(
        usual,
        min_data_bits=bits,
        max_data_bits=bits * bits_ratio,
        min_deadline_s=deadline_s,
        max_deadline_s=deadline_s * deadline_ratio,
        cycles_per_bit=cycles_per_bit,
        cloudlet_hz=cycles * jobs_that_fit / (deadline_s * deadline_ratio)
        if rng.random() < 0.9
        else math.inf,
        kappa=between(0.1, 100) * power_w * mean_deadline_s**3 / cycles**3,
        max_power_w=power_w,
        circuit_power_w=power_w * between(0.01, 1),
        bandwidth_hz=cycles / cycles_per_bit / mean_deadline_s / between(0.1, 5),
        radius_m=between(50, 3000),
        min_distance_m=between(1, 35),
        min_carrier_mhz=carrier_mhz,
        max_carrier_mhz=carrier_mhz * between(1, 1.2),
        path_loss_exponent=2.0 if rng.random() < 0.5 else rng.uniform(2, 4),
        shadowing_db=0.0 if rng.random() < 0.6 else rng.uniform(0, 10),
        noise_dbm_per_hz=rng.uniform(-174, -110),
    )
    # At the edge, one subcarrier needs from a twentieth of the mean deadline to five of them.
    bits_per_hz = cycles / cycles_per_bit / mean_deadline_s / drawn.bandwidth_hz
    edge_snr = 2 ** min(bits_per_hz / between(0.05, 5), 20) - 1
    found_snr = power_w * drawn.mean_gain_to_noise(drawn.radius_m).mean()
    offset_db = drawn.path_loss_offset_db + 10 * math.log10(found_snr / edge_snr)
    return dataclasses.replace(drawn, path_loss_offset_db=offset_db)
