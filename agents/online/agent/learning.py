"""How the online agent is trained: its env, its policy, and the randomisation of scenarios."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from mecgym import OnlineScenario, Schedule, Stream

from ...policy.learning import Learning
from .network import AfterstateNetwork
from .policy import SHIPPED, AgentPolicy
from .training_env import PlanEnv

_FEWEST_FRAMES = 10  # Randomisation shortens no stream to fewer frames than this.


def random_scenario(usual: OnlineScenario, rng: np.random.Generator) -> OnlineScenario:
    """Draw a scenario of the same size with another load, burstiness, radius, CPU and job mix.

    Most of those stay near `usual`, and in one draw of four they are far from it. Independently,
    a scenario may have heavy-tailed sizes, a light load, other deadlines, frames of another length,
    no CPU limit, or other costs of delay and drops.
    """
    far = rng.random() < 1 / 4

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def factor(most: float) -> float:
        return between(1 / most, most) ** (2.5 if far else 1.0)

    def sometimes(chance: float, low: float, high: float) -> float:
        return between(low, high) if rng.random() < chance else 1.0

    # Either all deadlines are stretched, or only the longest.
    longer = sometimes(0.25, 1.5, 12)
    stretch = longer if rng.random() < 0.5 else 1.0
    min_deadline_s = usual.min_deadline_s * stretch
    max_deadline_s = max(usual.max_deadline_s * longer * factor(1.3), min_deadline_s)
    coarser = sometimes(0.2, 1.5, 12) * sometimes(0.07, 0.1, 1)
    frame_s = min(usual.frame_s * coarser, max(0.8 * max_deadline_s, usual.frame_s))
    frames = usual.num_frames * sometimes(0.2, 0.1, 1) / min(coarser, 4) ** 0.5
    sigma = rng.uniform(0.2, 1.3) if rng.random() < 0.35 else usual.data_bits_sigma
    scenario = dataclasses.replace(
        usual,
        jobs_per_s=usual.jobs_per_s * min(factor(2), 4.0) * sometimes(0.2, 0.15, 0.6),
        burst_ratio=max(usual.burst_ratio * factor(3) * sometimes(0.15, 2, 30), 1.0),
        mean_spell_s=max(usual.mean_spell_s * factor(2), 1.5 * frame_s),
        radius_m=max(usual.radius_m * factor(1.5), usual.min_distance_m),
        cloudlet_hz=np.multiply(
            usual.cloudlet_hz, math.inf if rng.random() < 0.03 else factor(1.6)
        ).tolist(),
        min_data_bits=min(usual.min_data_bits * factor(1.5), usual.max_data_bits),
        data_bits_sigma=sigma,
        min_deadline_s=min_deadline_s,
        max_deadline_s=max_deadline_s,
        bandwidth_hz=usual.bandwidth_hz * (factor(1.6) if far else 1.0),
        kappa=usual.kappa * stretch ** rng.uniform(0, 2) * (factor(2.5) if far else 1.0),
        frame_s=frame_s,
        num_frames=max(math.ceil(frames), min(usual.num_frames, _FEWEST_FRAMES)),
    )
    costs = _random_costs(scenario, rng) if rng.random() < 0.25 else {}
    return dataclasses.replace(scenario, **costs)


def _random_costs(scenario: OnlineScenario, rng: np.random.Generator) -> dict[str, Any]:
    """Costs of delay and drops that are comparable to a mean job's energy on its phone."""
    cycles = (scenario.min_data_bits + scenario.max_data_bits) / 2
    cycles *= scenario.constants()["cycles_per_bit"]
    deadline_s = (scenario.min_deadline_s + scenario.max_deadline_s) / 2
    hz = cycles / deadline_s
    energy_j = scenario.kappa * cycles * hz**2
    delay, drop, speed = np.exp(rng.uniform(np.log([0.05, 0.3, 0.8]), np.log([4, 15, 2])))
    costs = {"delay_cost_j_per_s": delay * energy_j / deadline_s}
    if rng.random() < 0.7:
        costs["drop_cost_j"] = drop * energy_j
        costs |= {"min_phone_hz": 0.5 * speed * hz, "max_phone_hz": 1.5 * speed * hz}
    return costs


class OnlineLearning(Learning[Stream, Schedule, AfterstateNetwork]):
    """PPO picks one of the plans that the beam search finds for a frame."""

    network = AfterstateNetwork
    one_shape = True

    def shipped(self, fixed_power: bool) -> Path:
        return SHIPPED

    def training_env(self, env: Any, network: AfterstateNetwork, reference_reward: bool) -> PlanEnv:
        return PlanEnv(env, network, reference_reward)

    def policy(self, network: AfterstateNetwork, **env_fields: Any) -> AgentPolicy:
        return AgentPolicy(network, **env_fields)

    def random_scenario(self, usual: OnlineScenario, rng: np.random.Generator) -> OnlineScenario:
        return random_scenario(usual, rng)
