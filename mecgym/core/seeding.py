"""Turning a user's seed into a NumPy generator, or into the key of one instance."""

import numpy as np

from .checks import whole_number

Seed = int | np.random.Generator | np.random.SeedSequence | None


def generator(seed: Seed) -> np.random.Generator:
    """NumPy's generator for a seed, with a clear error for what is not a seed."""
    if seed is not None and not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = whole_number("seed", seed, minimum=0)
    return np.random.default_rng(seed)


def next_key(seed: Seed) -> np.uint64:
    """The 64 bits that decide one drawn instance."""
    return np.uint64(generator(seed).bit_generator.random_raw())
