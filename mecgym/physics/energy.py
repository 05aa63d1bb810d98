"""Local energy in plain NumPy, for the public types and so for the audits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def local_energy_j(kappa: float, cycles: Any, deadline_s: Any) -> NDArray[np.float64]:
    """A phone runs at `cycles / deadline_s` Hz, just in time, and pays `kappa * Hz**2` a cycle."""
    return kappa * cycles**3 / deadline_s**2
