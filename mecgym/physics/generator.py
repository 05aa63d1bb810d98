"""A scenario as the parameters of the compiled instance generators."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.records import record
from .scenario import BaseScenario


class GeneratorParameters(NamedTuple):
    """One scenario, or with a leading axis one for each env of a batch."""

    scenario: NDArray[Any]  # (K,) the scenario's fields, with each cloudlet's own `cloudlet_hz`
    nearest_gain: NDArray[Any]  # (N,) mean gain over noise at the least distance


@functools.lru_cache(maxsize=64)
def generator_parameters(scenario: BaseScenario) -> GeneratorParameters:
    """The parameters of one scenario. It is shared, so leave it unchanged."""
    names = tuple(name for name in scenario.field_names() if name not in scenario.SHOWN)
    values = np.zeros(getattr(scenario, "num_cloudlets", 1), _record_of(names))
    for name in names:
        values[name] = getattr(scenario, name) or 0.0  # Kernels read None as 0.
    return GeneratorParameters(values, scenario.mean_gain_to_noise(scenario.min_distance_m))


@functools.cache
def _record_of(names: tuple[str, ...]) -> np.dtype[Any]:
    return record(**dict.fromkeys(names, float))
