"""What a kernel draws an instance from: random numbers, and its env's parameters.

One 64-bit key, taken from a NumPy generator, decides a whole instance: SplitMix64 expands it. So
a batch can reset inside a kernel, and the test sets do not depend on NumPy's distributions.
"""

import math

import numpy as np

from ..core.compiler import inline_kernel
from .elementary import log
from .scenario import GeneratorParameters


@inline_kernel
def parameters_at(batch: GeneratorParameters, index: int) -> GeneratorParameters:
    """One env's parameters, as views into a batch."""
    return GeneratorParameters(batch.scenario[index], batch.nearest_gain[index])


@inline_kernel
def subkey(key: np.uint64, index: int) -> np.uint64:
    """The key's `index`-th 64 bits, which can serve as a key in turn."""
    bits = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline_kernel
def uniform(key: np.uint64, index: int) -> float:
    """The key's `index`-th number, strictly between 0 and 1."""
    return (float(np.int64(subkey(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@inline_kernel
def exponential(key: np.uint64, index: int) -> float:
    """A number of mean 1: the power of Rayleigh fading, or a gap between Poisson arrivals."""
    return -log(uniform(key, index))


@inline_kernel
def normal(key: np.uint64, index: int) -> float:
    """A standard normal number, between -9 and 9. It takes the numbers `index` and `index + 1`."""
    radius = math.sqrt(2.0 * exponential(key, index))
    return radius * math.cos(2.0 * math.pi * uniform(key, index + 1))


@inline_kernel
def shadowing(key: np.uint64, index: int, spread_db: float) -> float:
    """A log-normal factor of median 1. It takes the numbers `index` and `index + 1`."""
    if spread_db == 0.0:
        return 1.0
    return math.exp(normal(key, index) * spread_db * (math.log(10.0) / 10.0))
