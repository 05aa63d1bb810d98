"""The distribution that instances are drawn from."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import positive_array, positive_number, real_number, strict_keywords, whole_number
from .errors import InputError
from .instance import Instance
from .limits import check_size

Seed = int | np.random.Generator | np.random.SeedSequence | None


@strict_keywords
@dataclass(frozen=True)
class Scenario:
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

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, check_field(field.name, getattr(self, field.name)))
        check_size(self.num_users, self.num_subcarriers)
        for low, high in (
            ("min_data_bits", "max_data_bits"),
            ("min_deadline_s", "max_deadline_s"),
            ("min_carrier_mhz", "max_carrier_mhz"),
            ("min_distance_m", "radius_m"),
        ):
            if getattr(self, low) > getattr(self, high):
                raise InputError(
                    f"{low} ({getattr(self, low):g}) must be at most "
                    f"{high} ({getattr(self, high):g})"
                )
        self._check_extremes()

    def sample(self, seed: Seed = None) -> Instance:
        """Draw an instance: the one that an env of this scenario plays after `reset(seed=seed)`."""
        from .kernels.draw import draw_arrays  # numba loads only once something is drawn.

        key = generator(seed).bit_generator.random_raw()
        return self.instance(*draw_arrays(self, int(key)))

    def instance(self, gain_to_noise: Any, data_bits: Any, deadline_s: Any) -> Instance:
        """An instance with these channels and jobs, and this scenario's constants."""
        return Instance(
            gain_to_noise,
            data_bits,
            deadline_s,
            cloudlet_hz=self.cloudlet_hz,
            bandwidth_hz=self.bandwidth_hz,
            cycles_per_bit=self.cycles_per_bit,
            kappa=self.kappa,
            max_power_w=self.max_power_w,
            circuit_power_w=self.circuit_power_w,
        )

    def mean_gain_to_noise(self, distance_m: Any) -> NDArray[np.float64]:
        """(..., N) gain over noise, in 1/W, at each distance before fading.

        A distance under `min_distance_m` counts as that.
        """
        distance = positive_array("distance_m", distance_m, zero=True)
        distance_km = np.maximum(distance, self.min_distance_m)[..., None] / 1000
        carrier_mhz = np.linspace(self.min_carrier_mhz, self.max_carrier_mhz, self.num_subcarriers)
        loss_db = 20 * np.log10(distance_km * carrier_mhz) + self.path_loss_offset_db
        noise_dbw = self.noise_dbm_per_hz - 30 + 10 * np.log10(self.bandwidth_hz)
        return 10 ** (-(loss_db + noise_dbw) / 10)

    def _check_extremes(self) -> None:
        """The kernels draw without checking, so no draw may overflow."""
        with np.errstate(all="ignore"):
            if self.mean_gain_to_noise(0.0).max() > 1e100:
                raise InputError(
                    "noise_dbm_per_hz and path_loss_offset_db must keep gains under 1e100 per W"
                )
        self.instance(
            [[0.0], [0.0]],
            [self.min_data_bits, self.max_data_bits],
            [self.max_deadline_s, self.min_deadline_s],
        )


SCENARIO_FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))


def refuse_overrides(fields: dict[str, Any]) -> None:
    """Raise if Scenario fields come with given instances, on which they could have no effect."""
    if fields:
        raise InputError(f"{next(iter(fields))} can override an env id, but not given instances")


def generator(seed: Seed) -> np.random.Generator:
    """NumPy's generator for a seed, with a clear error for what is not a seed."""
    if seed is not None and not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = whole_number("seed", seed, minimum=0)
    return np.random.default_rng(seed)


def check_field(name: str, value: Any) -> float:
    """A Scenario field's value, if it is allowed whatever the other fields are."""
    if name.startswith("num_"):
        return whole_number(name, value)
    if name in ("noise_dbm_per_hz", "path_loss_offset_db"):
        return real_number(name, value)
    return positive_number(
        name, value, zero=name == "circuit_power_w", infinite=name == "cloudlet_hz"
    )
