"""What an audit reports."""

from dataclasses import dataclass

import numpy as np

from .records import Flags, Floats

TOLERANCE = 1e-9
"""Relative excess over a deadline or power limit that counts as rounding."""


@dataclass(frozen=True, eq=False)
class Audit:
    """What an answer achieves, and what it breaks. Arrays have one entry for each user or job.

    Attributes:
        violations: One sentence for each broken constraint.
        energy_j: Total energy of all phones.
        saving_j: The all-local cost minus `cost_j`.
        offloaded: Whether each user offloads.
        user_energy_j: Each phone's energy.
        upload_s: How long each upload takes; 0 for a local job.
        start_s: When each job starts to run. A local job starts on arrival, which is at 0 in a
            snapshot. For a stream, this and `finish_s` count from the stream's start.
        finish_s: When each job ends. A local job ends at its deadline, unless its phone has a
            speed of its own and is done sooner.
        delay_s: The time from each job's arrival to its end.
        dropped: Whether each job stays on a phone that is too slow for its deadline. Such a job
            uses no energy, and its delay is its deadline.
        cost_j: The objective: `energy_j`, plus a stream's costs of delay and of drops.
    """

    violations: tuple[str, ...]
    energy_j: float
    saving_j: float
    offloaded: Flags
    user_energy_j: Floats
    upload_s: Floats
    start_s: Floats
    finish_s: Floats
    delay_s: Floats = None  # type: ignore[assignment]
    dropped: Flags = None  # type: ignore[assignment]
    cost_j: float = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        """The last three default to a snapshot's: all jobs arrive at 0, and only energy counts."""
        dropped = np.zeros(len(self.offloaded), bool)
        defaults = {"delay_s": self.finish_s, "dropped": dropped, "cost_j": self.energy_j}
        for name, value in defaults.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds."""
        return not self.violations
