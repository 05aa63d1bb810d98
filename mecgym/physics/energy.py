"""Local energy in plain NumPy. The public types and the audits use it, and kernels do not."""

from ..core.records import Floats


def local_energy_j(kappa: float, cycles: Floats, deadline_s: Floats) -> Floats:
    """A phone runs at `cycles / deadline_s` Hz, just in time, and pays `kappa * Hz**2` a cycle."""
    return kappa * cycles**3 / deadline_s**2
