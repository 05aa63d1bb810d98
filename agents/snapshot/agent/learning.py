"""How the snapshot's agent is trained, and the random scenarios that it can be trained on.

Training on varied scenarios, or domain randomisation, lets an agent work beyond the presets.
"""

import dataclasses
import math
from pathlib import Path

import numpy as np
import torch

from mecgym import Allocation, Instance, Scenario
from mecgym.vector_env import OffloadingVectorEnv

from ...policy.learning import Learning, WarmStartSettings
from .imitation import Imitation
from .network import SetNetwork
from .policy import OnePass, shipped_folder
from .training_env import ShortlistEnv


def random_scenario(usual: Scenario, rng: np.random.Generator) -> Scenario:
    """Draw a scenario of the same size, in which every other field varies widely.

    The fields are drawn through the ratios that matter, so that some jobs can offload but not all.
    The ranges are only chosen to be wide.
    """

    def between(low: float, high: float) -> float:
        """A log-uniform draw."""
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    bits = between(300, 1e6)
    deadline_s = between(0.01, 1)
    cycles_per_bit = between(100, 3e4)
    bits_ratio = between(1.1, 12)
    deadline_ratio = between(1.2, 8)
    power_w = between(0.05, 2)
    cycles = cycles_per_bit * bits * (1 + bits_ratio) / 2
    mean_deadline_s = deadline_s * (1 + deadline_ratio) / 2
    jobs_that_fit = between(0.3, 3) * min(usual.num_users, usual.num_subcarriers) + 1
    carrier_mhz = between(700, 6000)
    limited = rng.random() < 0.9
    cloudlet_hz = cycles * jobs_that_fit / (deadline_s * deadline_ratio) if limited else math.inf
    drawn = dataclasses.replace(
        usual,
        min_data_bits=bits,
        max_data_bits=bits * bits_ratio,
        min_deadline_s=deadline_s,
        max_deadline_s=deadline_s * deadline_ratio,
        cycles_per_bit=cycles_per_bit,
        cloudlet_hz=cloudlet_hz,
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


class SnapshotLearning(Learning[Instance, Allocation, SetNetwork]):
    """PPO picks a user from a shortlist, and one of its subcarriers."""

    network = SetNetwork

    def shipped(self, fixed_power: bool) -> Path:
        return shipped_folder(fixed_power)

    def training_env(
        self, env: OffloadingVectorEnv, network: SetNetwork, reference_reward: bool
    ) -> ShortlistEnv:
        return ShortlistEnv(env, network, reference_reward)

    def policy(self, network: SetNetwork, **env_fields: object) -> OnePass:
        return OnePass(network)

    def random_scenario(self, usual: Scenario, rng: np.random.Generator) -> Scenario:
        return random_scenario(usual, rng)

    def warm_start(
        self, settings: WarmStartSettings, network: SetNetwork, optimizer: torch.optim.Optimizer
    ) -> Imitation:
        return Imitation(settings, network, optimizer)
