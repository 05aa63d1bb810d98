"""Domain randomisation: training on varied scenarios lets an agent work beyond the presets."""

import dataclasses
import math

import numpy as np

from mecgym import OnlineScenario


def random_scenario(usual: OnlineScenario, rng: np.random.Generator) -> OnlineScenario:
    """Draw a scenario of the same size with another load, burstiness, radius, CPU and job mix.

    Most draws are near `usual`. One in three is far from it, and may also be short, have no CPU
    limit, or have much longer deadlines or shorter frames.
    """
    far = rng.random() < 1 / 3

    def factor(most: float) -> float:
        return math.exp(rng.uniform(-1, 1) * math.log(most) * (2.5 if far else 1.0))

    def occasional_factor(most: float) -> float:
        return most ** rng.random() if far and rng.random() < 0.4 else 1.0

    slower, finer, shorter = occasional_factor(12), occasional_factor(12), occasional_factor(20)
    deadline_s = max(usual.max_deadline_s * factor(1.3), usual.min_deadline_s)
    phones = {
        name: hz / slower
        for name in ("min_phone_hz", "max_phone_hz")
        if (hz := getattr(usual, name))
    }
    return dataclasses.replace(
        usual,
        jobs_per_s=usual.jobs_per_s * min(factor(2.5), 4.0),
        burst_ratio=max(usual.burst_ratio * factor(3), 1.0),
        # A spell lasts at least a frame, and frames get up to three times as long.
        mean_spell_s=max(usual.mean_spell_s * factor(2), 3 * usual.frame_s),
        radius_m=max(usual.radius_m * factor(1.5), usual.min_distance_m),
        cloudlet_hz=np.multiply(
            usual.cloudlet_hz, math.inf if far and rng.random() < 0.1 else factor(1.6)
        ).tolist(),
        min_data_bits=min(usual.min_data_bits * factor(1.5), usual.max_data_bits),
        min_deadline_s=usual.min_deadline_s * slower,
        max_deadline_s=deadline_s * slower,
        bandwidth_hz=usual.bandwidth_hz * (factor(1.6) if far else 1.0),
        kappa=usual.kappa * slower**2 * (factor(2.5) if far else 1.0),
        frame_s=usual.frame_s * occasional_factor(3) / finer,
        num_frames=math.ceil(usual.num_frames * finer * math.sqrt(slower) / shorter),
        # Longer deadlines leave what a job costs on its phone as it is.
        delay_cost_j_per_s=usual.delay_cost_j_per_s / slower,
        **phones,
    )
