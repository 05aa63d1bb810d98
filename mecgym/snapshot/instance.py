"""One problem to solve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import one_each, positive_array, positive_number, strict_keywords
from ..core.errors import InputError
from ..core.frozen import FrozenArrays
from ..core.limits import check_limit
from ..core.records import Floats
from ..physics.energy import local_energy_j

MAX_USERS = 2_000
MAX_SUBCARRIERS = 4_096
MAX_PAIRS = 2_000_000


@strict_keywords
@dataclass(frozen=True, eq=False)
class Instance(FrozenArrays):
    """M users with one job each, N subcarriers and one cloudlet, in SI units and linear scale.

    Lists are accepted, and are stored as read-only arrays. The paper's symbols are in brackets.

    Attributes:
        gain_to_noise: (M, N) channel power gain over noise power, in 1/W [G].
        data_bits: (M,) size of each job's input [D].
        deadline_s: (M,) time by which each job must end [T].
        cloudlet_hz: The cloudlet's CPU frequency; `math.inf` for an unlimited one [f_c].
        bandwidth_hz: Width of one subcarrier [B_N].
        cycles_per_bit: CPU cycles that one input bit needs: one number, or (M,) [X].
        kappa: A phone's energy per cycle is `kappa * frequency**2` joules.
        max_power_w: Limit on a user's total transmit power; a scalar is stored as (M,) [p^m].
        circuit_power_w: Power drawn while uploading; a scalar is stored as (M,) [p^c].
    """

    gain_to_noise: Floats
    data_bits: Floats
    deadline_s: Floats
    cloudlet_hz: float = 600e6
    bandwidth_hz: float = 18750.0
    cycles_per_bit: Any = 18000.0
    kappa: float = 1e-24
    max_power_w: Floats = 1.0  # type: ignore[assignment]
    circuit_power_w: Floats = 0.05  # type: ignore[assignment]

    recorded_at_s = None  # Only a stream that was cut from a trace has a time of recording.
    CONSTANTS: ClassVar[tuple[str, ...]] = (
        *("cloudlet_hz", "bandwidth_hz", "cycles_per_bit", "kappa"),
        *("max_power_w", "circuit_power_w"),
    )

    if TYPE_CHECKING:  # The constructor takes more than the fields hold: lists and scalars.

        def __init__(
            self,
            gain_to_noise: ArrayLike,
            data_bits: ArrayLike,
            deadline_s: ArrayLike,
            cloudlet_hz: float = ...,
            bandwidth_hz: float = ...,
            cycles_per_bit: ArrayLike = ...,
            kappa: float = ...,
            max_power_w: ArrayLike = ...,
            circuit_power_w: ArrayLike = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        gain = positive_array("gain_to_noise", self.gain_to_noise, zero=True)
        if gain.ndim != 2 or gain.size == 0:
            raise InputError(
                "gain_to_noise must have shape (users, subcarriers), with at least one of each, "
                f"got shape {gain.shape}"
            )
        check_size(*gain.shape)
        self._store(gain_to_noise=gain)
        self._store(
            data_bits=self._per_user("data_bits"),
            deadline_s=self._per_user("deadline_s"),
            cloudlet_hz=positive_number("cloudlet_hz", self.cloudlet_hz, infinite=True),
            bandwidth_hz=positive_number("bandwidth_hz", self.bandwidth_hz),
            cycles_per_bit=self._cycles_per_bit(),
            kappa=positive_number("kappa", self.kappa),
            max_power_w=self._per_user("max_power_w", scalar=True),
            circuit_power_w=self._per_user("circuit_power_w", scalar=True, zero=True),
        )
        with np.errstate(all="ignore"):
            positive_array("(kappa * cycles**3 / deadline_s**2)", self.local_energy_j)

    @property
    def num_users(self) -> int:
        """The number of users, M."""
        return self.gain_to_noise.shape[0]

    @property
    def num_subcarriers(self) -> int:
        """The number of subcarriers, N."""
        return self.gain_to_noise.shape[1]

    @property
    def sizes(self) -> dict[str, int]:
        """The scenario fields that an env must share with it."""
        return {"num_users": self.num_users, "num_subcarriers": self.num_subcarriers}

    @property
    def cycles(self) -> Floats:
        """(M,) CPU cycles that each job needs."""
        return self.cycles_per_bit * self.data_bits

    @property
    def local_energy_j(self) -> Floats:
        """(M,) energy of running each job on its phone."""
        return local_energy_j(self.kappa, self.cycles, self.deadline_s)

    @property
    def compute_s(self) -> Floats:
        """(M,) time that each job takes on the cloudlet."""
        return self.cycles_per_bit * self.data_bits / self.cloudlet_hz

    def _cycles_per_bit(self) -> float | Floats:
        if isinstance(self.cycles_per_bit, list | tuple) or np.ndim(self.cycles_per_bit):
            return self._per_user("cycles_per_bit", scalar=True)
        return positive_number("cycles_per_bit", self.cycles_per_bit)

    def _per_user(self, name: str, scalar: bool = False, zero: bool = False) -> Floats:
        each = "row of gain_to_noise"
        return one_each(name, getattr(self, name), self.num_users, each, scalar=scalar, zero=zero)


def check_size(num_users: int, num_subcarriers: int) -> None:
    """Refuse a problem past the limits on users, subcarriers or their product."""
    check_limit("num_users", num_users, MAX_USERS)
    check_limit("num_subcarriers", num_subcarriers, MAX_SUBCARRIERS)
    check_limit("num_users x num_subcarriers", num_users * num_subcarriers, MAX_PAIRS)
