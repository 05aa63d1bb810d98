"""Drawing an instance from a scenario."""

import numpy as np

from ...core.compiler import keep_scalar, kernel
from ...core.records import Floats, Records
from ...physics.random import exponential, shadowing, uniform
from ...physics.scenario import GeneratorParameters
from .state import JOB


def draw_arrays(parameters: GeneratorParameters, key: np.uint64) -> tuple[Floats, Floats, Floats]:
    """Draw the gains, data sizes and deadlines from the random key."""
    num_users = int(parameters.scenario["num_users"][0])
    gain = np.empty((num_users, len(parameters.nearest_gain)))
    jobs = np.empty(num_users, JOB)
    draw(parameters, key, gain, jobs)
    return gain, jobs["data_bits"], jobs["deadline_s"]


@kernel
def draw(parameters: GeneratorParameters, key: np.uint64, gain: Floats, jobs: Records) -> None:
    """Fill in the gains and the jobs' given fields.

    A user's numbers do not depend on how many users there are, so a sweep over that number
    compares nested instances.
    """
    scenario = parameters.scenario[0]
    area_ratio = (scenario.radius_m / scenario.min_distance_m) ** 2
    data_span = scenario.max_data_bits - scenario.min_data_bits
    deadline_span = scenario.max_deadline_s - scenario.min_deadline_s
    for pair in range(gain.size):  # Rayleigh fading.
        gain.flat[pair] = exponential(key, pair)
    for user in range(len(jobs)):
        keep_scalar()
        job = jobs[user]
        # Fading uses the key's numbers from 0, the jobs from 2**32, and shadowing from 2**33.
        first = (1 << 32) + 3 * user
        job.data_bits = scenario.min_data_bits + data_span * uniform(key, first)
        job.deadline_s = scenario.min_deadline_s + deadline_span * uniform(key, first + 1)
        job.max_power_w = scenario.max_power_w
        job.circuit_power_w = scenario.circuit_power_w
        job.cycles_per_bit = scenario.cycles_per_bit
        # Users are uniform over the area, so their squared distance is uniform. The free-space
        # gain is its inverse.
        path = 1.0 / (1.0 + (area_ratio - 1.0) * uniform(key, first + 2))
        if scenario.path_loss_exponent != 2.0:
            path **= 0.5 * scenario.path_loss_exponent
        path *= shadowing(key, (2 << 32) + 2 * user, scenario.shadowing_db)
        for subcarrier in range(gain.shape[1]):
            keep_scalar()
            gain[user, subcarrier] *= parameters.nearest_gain[subcarrier] * path
