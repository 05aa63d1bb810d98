"""One answer to a stream."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.checks import index_array, positive_array, real_array, strict_keywords
from ..core.errors import InputError
from ..core.frozen import FrozenArrays


@strict_keywords
@dataclass(frozen=True, eq=False)
class Schedule(FrozenArrays):
    """Where each job runs, at what powers it is uploaded, and when it starts on the CPU.

    The constructor checks the form. Whether it solves a stream is for `audit` to say.

    Attributes:
        cloudlet: (J,) each job's cloudlet, or -1 for its phone.
        power_w: (J, N) its power on that cloudlet's subcarriers. It holds those that have power.
        start_s: (J,) when it starts on the CPU, from the start of the stream; 0 for a local job.
    """

    cloudlet: NDArray[np.int64]
    power_w: NDArray[np.float64]
    start_s: NDArray[np.float64]

    if TYPE_CHECKING:  # The constructor takes lists too.

        def __init__(self, cloudlet: ArrayLike, power_w: ArrayLike, start_s: ArrayLike) -> None: ...

    def __post_init__(self) -> None:
        cloudlet = index_array("cloudlet", self.cloudlet, minimum=-1)
        power_w = positive_array("power_w", self.power_w, zero=True)
        power_w = power_w.reshape(0, 1) if power_w.shape == (0,) else power_w
        start_s = real_array("start_s", self.start_s)
        if power_w.ndim != 2 or len(power_w) != len(cloudlet) or start_s.shape != cloudlet.shape:
            raise InputError(
                f"power_w must have shape ({len(cloudlet)}, subcarriers) and start_s shape "
                f"({len(cloudlet)},), one row per job, got {power_w.shape} and {start_s.shape}"
            )
        start_s = np.where(cloudlet < 0, 0.0, start_s)
        if not np.isfinite(start_s).all():
            at = np.argmin(np.isfinite(start_s))
            raise InputError(f"start_s[{at}] must be a finite number, got {start_s[at]}")
        start_s.flags.writeable = False
        self._store(cloudlet=cloudlet, power_w=power_w, start_s=start_s)
