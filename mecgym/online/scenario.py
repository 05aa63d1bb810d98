"""The distribution that streams are drawn from."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar

from ..core.checks import strict_keywords
from ..core.errors import InputError, note
from ..core.limits import check_limit
from ..core.seeding import Seed, next_key
from ..physics.scenario import BaseScenario, generator_parameters
from .stream import Stream, check_size

MAX_ACTIONS = 10_000_000
MAX_CLOUDLET_FRAMES = 1_000_000_000


@strict_keywords
@dataclass(frozen=True)
class OnlineScenario(BaseScenario):
    """Every constant of the online problem. The defaults are those of `mecgym/Online-v0`.

    The surroundings of each cloudlet are busy or calm, and switch at random. Jobs arrive there as
    a Poisson process, evenly over a disc. Nobody is told which state holds.
    """

    num_cloudlets: int = 1
    """Cloudlets, on a square grid."""
    num_subcarriers: int = 4
    """OFDMA subcarriers of each cloudlet."""
    num_frames: int = 200
    """Frames in a stream."""
    frame_s: float = 0.01
    """Length of a frame."""
    num_rows: int | None = None
    """Jobs that a frame can show; by default 3 for each 4 subcarriers in all, and at least 10."""
    jobs_per_s: float = 60.0
    """Mean rate of arrivals, at all cloudlets together."""
    burst_ratio: float = 1.0
    """How many times as dense arrivals are when busy as when calm."""
    mean_spell_s: float = 0.3
    """Mean length of a busy or a calm spell; at least one frame."""
    spacing_m: float = 300.0
    """Distance between neighbouring cloudlets."""
    radius_m: float = 200.0
    """Jobs come from a disc of this radius around each cloudlet."""
    cloudlet_hz: float | tuple[float, ...] = 600e6
    """The cloudlets' CPU frequency, or one for each cloudlet; inf for an unlimited one."""
    min_data_bits: float = 900.0
    """Smallest job input; sizes are uniform."""
    max_data_bits: float = 1100.0
    """Largest job input."""
    min_cycles_per_bit: float = 18000.0
    """Fewest CPU cycles that an online job needs for one input bit; they are uniform."""
    max_cycles_per_bit: float = 18000.0
    """Most CPU cycles that an online job needs for one input bit."""
    min_deadline_s: float = 0.05
    """Shortest deadline; deadlines are uniform."""
    max_deadline_s: float = 0.15
    """Longest deadline."""
    kappa: float = 1e-24
    """A phone's energy per cycle is kappa * frequency**2 joules."""
    max_power_w: float = 1.0
    """Limit on a phone's total transmit power."""
    circuit_power_w: float = 0.05
    """Power drawn while uploading, beside the transmit power."""
    bandwidth_hz: float = 18750.0
    """Width of one subcarrier."""
    noise_dbm_per_hz: float = -114.0
    """Noise density."""
    min_carrier_mhz: float = 1850.0
    """Frequency of the first subcarrier; the others are evenly spaced."""
    max_carrier_mhz: float = 1960.0
    """Frequency of the last subcarrier."""
    min_distance_m: float = 1.0
    """A shorter distance counts as this one."""
    path_loss_offset_db: float = 32.45
    """Path loss at 1 km and 1 MHz."""
    path_loss_exponent: float = 2.0
    """The loss grows by 10 times this many dB for each tenfold distance; 2 is free space."""
    shadowing_db: float = 0.0
    """Standard deviation of log-normal shadowing, drawn for each job and cloudlet."""
    delay_cost_j_per_s: float = 0.0
    """Cost of each second from a job's arrival to its end; w / (1 - w) for the usual objective
    w * delay + (1 - w) * energy."""
    drop_cost_j: float = 0.0
    """Cost of a job that stays on a phone which is too slow for its deadline."""
    min_phone_hz: float | None = None
    """Slowest phone CPU; speeds are uniform. By default a phone ends its job at the deadline."""
    max_phone_hz: float | None = None
    """Fastest phone CPU."""
    data_bits_sigma: float = 0.0
    """Above 0, job sizes are log-normal, and this is the standard deviation of their natural
    logarithm. Their mean stays midway between min_data_bits and max_data_bits."""

    SIZES = ("num_cloudlets", "num_subcarriers")
    SHOWN = ("num_rows",)
    REFUSED: ClassVar = {
        "fixed_power": "an upload's power follows from the frames that the policy gives it"
    }

    def __post_init__(self) -> None:
        self._check_fields()
        if self.burst_ratio < 1:
            raise InputError(f"burst_ratio must be at least 1, got {self.burst_ratio:g}")
        if self.burst_ratio > 1 and self.mean_spell_s < self.frame_s:
            note(
                f"mean_spell_s ({self.mean_spell_s:g}) is shorter than frame_s ({self.frame_s:g}), "
                "so each drawn frame is busy or calm independently of the one before."
            )
        check_size(self.mean_jobs, self.num_cloudlets, self.num_subcarriers, self.num_frames)
        check_limit(
            "num_frames x num_cloudlets", self.num_frames * self.num_cloudlets, MAX_CLOUDLET_FRAMES
        )
        rows_for(self.num_cloudlets, self.num_subcarriers, self.num_rows)
        self._check_gains()
        self._check_extreme_jobs()

    def _check_extreme_jobs(self) -> None:
        """The kernels draw without checking, so no job's local cost may overflow."""
        bits = [self.min_data_bits, self.max_data_bits]
        sigma = self.data_bits_sigma
        if sigma:
            bits = [sum(bits) / 2 * math.exp(sigma * (z - sigma / 2)) for z in (-9, 9)]
        extremes = {
            "cycles_per_bit": [self.min_cycles_per_bit, self.max_cycles_per_bit],
            "phone_hz": self.max_phone_hz,
        }
        gains = [[[0.0]] * self.num_cloudlets] * 2
        deadlines = [self.max_deadline_s, self.min_deadline_s]
        Stream([0, 0], gains, bits, deadlines, **self.constants() | extremes)

    def sample(self, seed: Seed = None) -> Stream:
        """Draw a stream: the one that an env of this scenario plays after `reset(seed=seed)`."""
        from .kernels.draw import count_jobs, draw_arrays  # numba loads only for a draw.

        parameters = generator_parameters(self)
        key = next_key(seed)
        count = count_jobs(parameters, key)  # A bursty stream can have twice the mean.
        check_size(count, self.num_cloudlets, self.num_subcarriers, self.num_frames)
        jobs = draw_arrays(parameters, key, count)
        return Stream(num_frames=self.num_frames, **self.constants() | jobs)

    def constants(self) -> dict[str, Any]:
        """The values for what a stream leaves out. Cycles per bit are the middle of their range."""
        names = (name for name in Stream.CONSTANTS if name != "cycles_per_bit")
        middle = (self.min_cycles_per_bit + self.max_cycles_per_bit) / 2
        return {name: getattr(self, name) for name in names} | {"cycles_per_bit": middle}

    def overrides(self, names: Collection[str]) -> dict[str, Any]:
        """The stream constants among these fields. Equal limits of phone speed set `phone_hz`."""
        stated = "min_phone_hz" in names and "max_phone_hz" in names
        if stated and self.min_phone_hz == self.max_phone_hz:
            return super().overrides(names) | {"phone_hz": self.min_phone_hz}
        return super().overrides(names)

    @property
    def mean_jobs(self) -> float:
        """The mean number of jobs in a stream."""
        return self.jobs_per_s * self.frame_s * self.num_frames

    @property
    def env_sizes(self) -> dict[str, int]:
        """What decides an env's spaces."""
        sizes = {name: getattr(self, name) for name in self.SIZES}
        rows = rows_for(self.num_cloudlets, self.num_subcarriers, self.num_rows)
        return {"num_rows": rows} | sizes

    @property
    def instance_bytes(self) -> int:
        """The memory that a stream takes on average."""
        return math.ceil(8 * (self.mean_jobs + 1) * (self.num_cloudlets * self.num_subcarriers + 6))


def rows_for(num_cloudlets: int, num_subcarriers: int, num_rows: int | None) -> int:
    """How many of a frame's jobs are shown, and so can be admitted."""
    rows = num_rows or max(10, math.ceil(0.75 * num_cloudlets * num_subcarriers))
    check_limit(
        "num_rows x num_cloudlets x num_subcarriers",
        rows * num_cloudlets * num_subcarriers,
        MAX_ACTIONS,
    )
    return rows
