"""Drawing an instance from a scenario.

One 64-bit key, taken from a NumPy generator, decides a whole instance: SplitMix64 expands it. So
a batch can reset inside a kernel, and the test sets do not depend on NumPy's distributions.
"""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiler import inline_kernel, kernel
from .elementary import log
from .intrinsics import keep_scalar
from .state import JOB, record

if TYPE_CHECKING:
    from ..scenario import Scenario


class Sampler(NamedTuple):
    """A scenario, in the form that kernels take."""

    scenario: NDArray[Any]  # (1,) record of the Scenario's fields
    nearest_gain: NDArray[Any]  # (N,) mean gain over noise at the least distance


@functools.lru_cache(maxsize=64)
def sampler_for(scenario: "Scenario") -> Sampler:
    """The kernels' form of a scenario."""
    fields = dataclasses.asdict(scenario)
    values = np.array([tuple(fields.values())], _scenario_record(tuple(fields)))
    return Sampler(values, scenario.mean_gain_to_noise(scenario.min_distance_m))


@functools.cache
def _scenario_record(names: tuple[str, ...]) -> np.dtype[Any]:
    return record(**dict.fromkeys(names, float))


def draw_arrays(scenario: "Scenario", key: int) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The gains, data sizes and deadlines that `key` stands for."""
    gain = np.empty((scenario.num_users, scenario.num_subcarriers))
    jobs = np.empty(scenario.num_users, JOB)
    draw(sampler_for(scenario), np.uint64(key), gain, jobs)
    return gain, jobs["data_bits"], jobs["deadline_s"]


@inline_kernel
def _uniform(key: np.uint64, index: int) -> float:
    """The key's `index`-th number, strictly between 0 and 1."""
    bits = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def draw(sampler: Sampler, key: np.uint64, gain: NDArray[Any], jobs: NDArray[Any]) -> None:
    """Fill in the gains and the jobs' first four fields.

    A user's numbers do not depend on how many users there are, so a sweep over that number
    compares nested instances.
    """
    scenario = sampler.scenario[0]
    area_ratio = (scenario.radius_m / scenario.min_distance_m) ** 2
    data_span = scenario.max_data_bits - scenario.min_data_bits
    deadline_span = scenario.max_deadline_s - scenario.min_deadline_s
    for pair in range(gain.size):  # Rayleigh fading. A flat loop of its own fills the SIMD lanes.
        gain.flat[pair] = -log(_uniform(key, pair))
    for user in range(len(jobs)):
        keep_scalar()
        job, first = jobs[user], (1 << 32) + 3 * user
        job.data_bits = scenario.min_data_bits + data_span * _uniform(key, first)
        job.deadline_s = scenario.min_deadline_s + deadline_span * _uniform(key, first + 1)
        job.max_power_w, job.circuit_power_w = scenario.max_power_w, scenario.circuit_power_w
        # Even over the area, so the squared distance is uniform; free-space gain is its inverse.
        path = 1.0 / (1.0 + (area_ratio - 1.0) * _uniform(key, first + 2))
        for subcarrier in range(gain.shape[1]):
            keep_scalar()
            gain[user, subcarrier] *= sampler.nearest_gain[subcarrier] * path
