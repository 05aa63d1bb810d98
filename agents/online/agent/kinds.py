"""Variations of an online scenario, so that an agent is sound beside the presets."""

import dataclasses
import math

import numpy as np

from mecgym import OnlineScenario


def random_kind(usual: OnlineScenario, rng: np.random.Generator) -> OnlineScenario:
    """A scenario of the same size, with another load, burstiness, reach, CPU and spread of jobs."""

    def factor(most: float) -> float:
        return math.exp(rng.uniform(-1, 1) * math.log(most))

    return dataclasses.replace(
        usual,
        jobs_per_s=usual.jobs_per_s * factor(2.5),
        burst_ratio=max(usual.burst_ratio * factor(4), 1.0),
        mean_spell_s=usual.mean_spell_s * factor(2),
        radius_m=max(usual.radius_m * factor(1.5), usual.min_distance_m),
        cloudlet_hz=usual.cloudlet_hz * factor(1.6),
        min_data_bits=min(usual.min_data_bits * factor(1.5), usual.max_data_bits),
        max_deadline_s=max(usual.max_deadline_s * factor(1.3), usual.min_deadline_s),
    )
