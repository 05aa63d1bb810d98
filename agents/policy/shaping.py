"""Potential-based reward shaping (Ng, Harada and Russell, 1999).

    shaped reward = (reward + potential(next state) - potential(state)) * scale / unit

The potential is what a baseline policy would still save, and 0 once the episode has ended. So the
shaped rewards of an episode sum to its return less the baseline's, and the best policy for each
instance is unchanged.
"""

from collections.abc import Callable

import numpy as np

from mecgym.core.checks import positive_number
from mecgym.core.records import Flags, Floats

Potential = Callable[[], tuple[Floats, Floats]]
"""Gives each episode's potential, and the unit of its rewards. Both are in joules."""


class RewardShaping:
    """Shapes the rewards of one env, or of a batch."""

    def __init__(self, potential: Potential, scale: float) -> None:
        self._potential = potential
        self._scale = positive_number("scale", scale)
        self._value_j: Floats | float = 0.0
        self._unit_j: Floats | float = 1.0

    def update(self) -> None:
        """Evaluate the potential of the current states. Call this after each reset."""
        self._value_j, self._unit_j = self._potential()

    def shape(self, rewards: Floats | float, ended: Flags | bool) -> Floats:
        """The shaped rewards of the step that was just played."""
        before_j = self._value_j
        unit_j = self._unit_j
        self.update()
        return (rewards + np.where(ended, 0.0, self._value_j) - before_j) * self._scale / unit_j
