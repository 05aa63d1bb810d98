"""The random numbers of a batch of envs."""

import numpy as np
from numpy.typing import NDArray

from ..core.seeding import generator

KEYS_AHEAD = 128


class Keys:
    """Each env's generator, and the keys that it will give next.

    Keys are taken ahead in blocks, so that a reset needs no Python for each env.
    """

    def __init__(self, count: int) -> None:
        self.generators: dict[int, np.random.Generator] = {}
        self._keys = np.zeros((count, KEYS_AHEAD), np.uint64)
        self._used = np.full(count, KEYS_AHEAD)

    def seed(self, index: int, seed: int | None) -> None:
        """Give one env a new generator."""
        self.generators[index], self._used[index] = generator(seed), KEYS_AHEAD

    def take(self, indices: NDArray[np.int64]) -> NDArray[np.uint64]:
        """The next key of each of these envs."""
        for index in indices[self._used[indices] == KEYS_AHEAD].tolist():
            self._keys[index] = self.generators[index].bit_generator.random_raw(KEYS_AHEAD)
            self._used[index] = 0
        used = self._used[indices]
        self._used[indices] = used + 1
        return self._keys[indices, used]

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self._keys, self._used = np.array(self._keys), np.array(self._used)  # Writable ones.
