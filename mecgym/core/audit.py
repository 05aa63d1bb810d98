"""What an audit reports."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

TOLERANCE = 1e-9
"""Relative excess over a deadline or power limit that counts as rounding."""


@dataclass(frozen=True, eq=False)
class Audit:
    """What an answer achieves, and what it breaks. Arrays have one entry for each user or job.

    Attributes:
        violations: One sentence for each broken constraint.
        energy_j: Total energy of all phones.
        saving_j: The all-local energy minus `energy_j`.
        offloaded: Whether each user offloads.
        user_energy_j: Each phone's energy.
        upload_s: When each upload ends; 0 for a local job.
        start_s: When each job starts to run; 0 for a local job.
        finish_s: When each job ends; a local job ends at its deadline.
    """

    violations: tuple[str, ...]
    energy_j: float
    saving_j: float
    offloaded: NDArray[np.bool_]
    user_energy_j: NDArray[np.float64]
    upload_s: NDArray[np.float64]
    start_s: NDArray[np.float64]
    finish_s: NDArray[np.float64]

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds."""
        return not self.violations
