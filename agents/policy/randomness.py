"""Playing at random, in a way that repeats."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def random_action(mask: NDArray[Any], rng: np.random.Generator) -> int:
    """Any legal action but the last, with equal chances; the last if there is no other."""
    legal = np.flatnonzero(mask[:-1])
    return int(legal[rng.integers(legal.size)]) if legal.size else len(mask) - 1


def rng_for(digest: str) -> np.random.Generator:
    """Random numbers that depend on a hexadecimal digest alone, so scores repeat in any order."""
    return np.random.default_rng(int(digest, 16))
