"""Drawing a stream from a scenario.

Each cloudlet and frame has random numbers of its own. So a longer stream begins as a shorter one
does, and one with a higher rate has the same jobs and more.
"""

import math

import numpy as np

from ...core.compiler import check_interrupt, inline_kernel, kernel
from ...core.records import Arrays, Floats, Record, Records
from ...physics.job import GIVEN_FIELDS, JobRecord
from ...physics.random import exponential, normal, shadowing, subkey, uniform
from ...physics.scenario import GeneratorParameters
from .state import JOB

# The indices of these two random numbers of a job lie beyond those of its links to the cloudlets.
_PHONE_SPEED = 1 << 32
_LOG_NORMAL_SIZE = 2 << 32


def count_jobs(parameters: GeneratorParameters, key: np.uint64) -> int:
    """How many jobs the stream has that `key` stands for. This needs no memory for them."""
    shape = int(parameters.scenario["num_cloudlets"][0]), len(parameters.nearest_gain)
    return draw(parameters, key, np.empty(0, JOB), np.empty((0, *shape)), np.empty(shape[0]))


def draw_arrays(parameters: GeneratorParameters, key: np.uint64, count: int) -> Arrays:
    """The per-job fields of the stream that `key` draws, which has `count` jobs."""
    shape = int(parameters.scenario["num_cloudlets"][0]), len(parameters.nearest_gain)
    jobs = np.empty(count, JOB)
    gain = np.empty((count, *shape))
    draw(parameters, key, jobs, gain, np.empty(shape[0]))
    fields = {name: jobs[name] for name in ("frame", *GIVEN_FIELDS)} | {"gain_to_noise": gain}
    if jobs["phone_hz"].any():
        fields["phone_hz"] = jobs["phone_hz"]
    return fields


@kernel
def draw(
    parameters: GeneratorParameters,
    key: np.uint64,
    jobs: Records,
    gain: Floats,
    busy: Floats,
) -> int:
    """Draw a whole stream, write as many of its jobs as fit, and return how many there are.

    `busy` is a (K,) array for `draw_frames`. Each cloudlet begins busy with probability 1/2.
    """
    for cloudlet in range(len(busy)):
        busy[cloudlet] = 0.5
    return draw_frames(parameters, key, int(parameters.scenario[0].num_frames), jobs, gain, busy)


@inline_kernel
def arrival_process(scenario: Record) -> tuple[float, float]:
    """A calm cloudlet's mean arrivals in a frame, and the chance that its state then switches."""
    mean = scenario.jobs_per_s * scenario.frame_s / scenario.num_cloudlets
    switch = scenario.frame_s / scenario.mean_spell_s
    calm_mean = mean * 2 / (1 + scenario.burst_ratio)
    return calm_mean, switch if switch <= 1.0 else 0.5


@kernel
def draw_frames(
    parameters: GeneratorParameters,
    key: np.uint64,
    frames: int,
    jobs: Records,
    gain: Floats,
    busy: Floats,
) -> int:
    """Draw this many frames, write as many of their jobs as fit, and return how many there are.

    `busy` holds the probability that each cloudlet is busy. The caller gives it for the first
    frame, and it is 0 or 1 once a frame has been drawn.
    """
    scenario = parameters.scenario[0]
    count = 0
    calm_mean, switch = arrival_process(scenario)
    for frame in range(frames):
        if frame % 65536 == 65535:
            check_interrupt()
        for cloudlet in range(len(busy)):
            here = subkey(subkey(key, cloudlet), frame)
            if frame == 0:
                busy[cloudlet] = uniform(here, 0) < busy[cloudlet]
            elif uniform(here, 0) < switch:
                busy[cloudlet] = 1.0 - busy[cloudlet]
            # The number of exponential gaps of mean 1 that fit into `left` is Poisson distributed.
            left = calm_mean * (scenario.burst_ratio if busy[cloudlet] else 1.0)
            nth = 1
            left -= exponential(here, nth)
            while left > 0.0:
                if count < len(jobs):
                    jobs[count].frame = frame
                    _draw_job(parameters, subkey(here, nth + 1), cloudlet, jobs[count], gain[count])
                count += 1
                nth += 2
                left -= exponential(here, nth)
    return count


@inline_kernel
def _between(low: float, high: float, key: np.uint64, index: int) -> float:
    return low + (high - low) * uniform(key, index)


@inline_kernel
def _draw_job(
    parameters: GeneratorParameters, key: np.uint64, home: int, job: JobRecord, gain: Floats
) -> None:
    scenario = parameters.scenario[0]
    job.data_bits = _between(scenario.min_data_bits, scenario.max_data_bits, key, 0)
    if scenario.data_bits_sigma > 0.0:
        mean = 0.5 * (scenario.min_data_bits + scenario.max_data_bits)
        sigma = scenario.data_bits_sigma
        job.data_bits = mean * math.exp(sigma * (normal(key, _LOG_NORMAL_SIZE) - 0.5 * sigma))
    job.phone_hz = 0.0
    if scenario.max_phone_hz > 0.0:
        job.phone_hz = _between(scenario.min_phone_hz, scenario.max_phone_hz, key, _PHONE_SPEED)
    job.deadline_s = _between(scenario.min_deadline_s, scenario.max_deadline_s, key, 1)
    job.cycles_per_bit = _between(scenario.min_cycles_per_bit, scenario.max_cycles_per_bit, key, 2)
    job.max_power_w = scenario.max_power_w
    job.circuit_power_w = scenario.circuit_power_w
    from_home_m = scenario.radius_m * math.sqrt(uniform(key, 3))
    x_m = from_home_m
    y_m = 0.0
    side = math.ceil(math.sqrt(len(gain)))
    if len(gain) > 1:
        angle = 2.0 * math.pi * uniform(key, 4)
        x_m, y_m = from_home_m * math.cos(angle), from_home_m * math.sin(angle)
    for cloudlet in range(len(gain)):
        east_m = x_m + scenario.spacing_m * (home % side - cloudlet % side)
        north_m = y_m + scenario.spacing_m * (home // side - cloudlet // side)
        path = min(scenario.min_distance_m**2 / (east_m**2 + north_m**2), 1.0)
        if scenario.path_loss_exponent != 2.0:
            path **= 0.5 * scenario.path_loss_exponent
        link = subkey(key, 5 + cloudlet)
        path *= shadowing(link, 0, scenario.shadowing_db)
        for subcarrier in range(gain.shape[1]):
            fading = exponential(link, 2 + subcarrier)
            gain[cloudlet, subcarrier] = parameters.nearest_gain[subcarrier] * path * fading
