"""The distribution that instances are drawn from."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..core.checks import positive_number, strict_keywords
from ..core.frozen import Fields
from ..core.seeding import Seed, next_key
from ..physics.scenario import BaseScenario, generator_parameters
from .instance import Instance, check_size


@strict_keywords
@dataclass(frozen=True)
class Scenario(BaseScenario):
    """Every constant of the paper's simulation. The defaults are those of `mecgym/Paper-v0`."""

    num_users: int = 10
    """Users, each with one job."""
    num_subcarriers: int = 4
    """OFDMA subcarriers."""
    radius_m: float = 200.0
    """Users are spread evenly over a disc of this radius around the cloudlet."""
    cloudlet_hz: float = 600e6
    """The cloudlet's CPU frequency; inf for an unlimited one."""
    noise_dbm_per_hz: float = -114.0
    """Noise density. The paper gives none; this value is a calibration."""
    bandwidth_hz: float = 18750.0
    """Width of one subcarrier."""
    cycles_per_bit: float = 18000.0
    """CPU cycles that one input bit needs."""
    kappa: float = 1e-24
    """A phone's energy per cycle is kappa * frequency**2 joules."""
    max_power_w: float = 1.0
    """Limit on a user's total transmit power."""
    circuit_power_w: float = 0.05
    """Power drawn while uploading, beside the transmit power."""
    min_data_bits: float = 900.0
    """Smallest job input; sizes are uniform."""
    max_data_bits: float = 1100.0
    """Largest job input."""
    min_deadline_s: float = 0.05
    """Shortest deadline; deadlines are uniform."""
    max_deadline_s: float = 0.15
    """Longest deadline."""
    min_carrier_mhz: float = 1850.0
    """Frequency of the first subcarrier; the others are evenly spaced."""
    max_carrier_mhz: float = 1960.0
    """Frequency of the last subcarrier."""
    min_distance_m: float = 1.0
    """No user is nearer to the cloudlet than this."""
    path_loss_offset_db: float = 32.45
    """Path loss at 1 km and 1 MHz."""
    path_loss_exponent: float = 2.0
    """The loss grows by 10 times this many dB for each tenfold distance; 2 is free space."""
    shadowing_db: float = 0.0
    """Standard deviation of log-normal shadowing, drawn for each phone and cloudlet."""
    fixed_power: bool = False
    """Play by the paper's power rule: no upload is sped up to make room for another user's job.
    It changes no instance. Snapshot only."""

    SIZES = ("num_users", "num_subcarriers")
    SHOWN = ("fixed_power",)

    def __post_init__(self) -> None:
        given_hz = self.cloudlet_hz
        self._check_fields()
        positive_number("cloudlet_hz", given_hz, infinite=True)  # This refuses a list of one too.
        check_size(self.num_users, self.num_subcarriers)
        self._check_gains()
        self.instance(  # Raises if the extreme jobs' local energy overflows.
            [[0.0], [0.0]],
            [self.min_data_bits, self.max_data_bits],
            [self.max_deadline_s, self.min_deadline_s],
        )

    def sample(self, seed: Seed = None) -> Instance:
        """Draw an instance: the one that an env of this scenario plays after `reset(seed=seed)`."""
        from .kernels.draw import draw_arrays  # numba loads only once something is drawn.

        return self.instance(*draw_arrays(generator_parameters(self), next_key(seed)))

    def instance(
        self, gain_to_noise: ArrayLike, data_bits: ArrayLike, deadline_s: ArrayLike
    ) -> Instance:
        """An instance with these channels and jobs, and this scenario's constants."""
        return Instance(gain_to_noise, data_bits, deadline_s, **self.constants())

    def constants(self) -> Fields:
        """The values that every instance takes over as they are."""
        return {name: getattr(self, name) for name in Instance.CONSTANTS}

    @property
    def env_sizes(self) -> dict[str, int]:
        """What decides an env's spaces."""
        return {name: getattr(self, name) for name in self.SIZES}

    @property
    def instance_bytes(self) -> int:
        """The memory that one instance takes."""
        return 8 * self.num_users * (self.num_subcarriers + 4)
