"""One run of arriving jobs."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..core.checks import (
    index_array,
    one_each,
    positive_array,
    positive_number,
    real_number,
    strict_keywords,
    whole_number,
)
from ..core.errors import InputError, note
from ..core.frozen import FrozenArrays
from ..core.limits import check_limit
from ..core.records import Flags, Floats
from ..physics.energy import local_energy_j

MAX_JOBS = 5_000_000
MAX_LINKS = 100_000_000
MAX_CLOUDLETS = 1_000
MAX_SUBCARRIERS = 4_096
MAX_FRAMES = 2_000_000_000
MAX_DEADLINE_FRAMES = 10_000

PER_JOB = (
    *("frame", "gain_to_noise", "data_bits", "deadline_s"),
    *("cycles_per_bit", "max_power_w", "circuit_power_w"),
)
COSTS = ("delay_cost_j_per_s", "drop_cost_j")
OPTIONAL_PER_JOB = ("phone_hz", "names")
"""These have a value for each job too, unless they are None."""


class _OwnNames(tuple[str, ...]):
    """Names that come from a stream, as `dataclasses.replace` passes them, and not from a user."""


@strict_keywords
@dataclass(frozen=True, eq=False)
class Stream(FrozenArrays):
    """J jobs that arrive over time at K cloudlets, each with N subcarriers of its own.

    Lists are accepted, and are stored as read-only arrays. A scalar stands for every job or
    cloudlet. Units are SI, and scales are linear.

    Attributes:
        frame: (J,) the frame at whose start each job arrives, in order. J may be 0.
        gain_to_noise: (J, K, N) channel power gain over noise power, in 1/W.
        data_bits: (J,) size of each job's input.
        deadline_s: (J,) time from its arrival within which each job must end.
        cloudlet_hz: (K,) each cloudlet's CPU frequency; `math.inf` for an unlimited one.
        cycles_per_bit: (J,) CPU cycles that one input bit needs.
        max_power_w: (J,) limit on a phone's total transmit power.
        circuit_power_w: (J,) power drawn while uploading.
        bandwidth_hz: Width of one subcarrier.
        kappa: A phone's energy per cycle is `kappa * frequency**2` joules.
        frame_s: Length of a frame.
        num_frames: How many frames there are; by default the last job's frame plus one.
        recorded_at_s: For a piece of a real trace, when it began. Such pieces are split by time.
        delay_cost_j_per_s: The cost of each second from a job's arrival to its end. The usual
            objective `w * delay + (1 - w) * energy` has `w / (1 - w)` here.
        drop_cost_j: The cost of a job that stays on a phone which is too slow for its deadline.
        phone_hz: (J,) each phone's CPU frequency. With None, a phone runs just fast enough to end
            its job at the deadline.
        names: (J,) a text for each job, such as its name or row number in a trace, or None. Names
            do not count in equality or in the fingerprint.
    """

    frame: NDArray[np.int64]
    gain_to_noise: NDArray[np.float64]
    data_bits: NDArray[np.float64]
    deadline_s: NDArray[np.float64]
    cloudlet_hz: Any = 600e6
    cycles_per_bit: Any = 18000.0
    max_power_w: Any = 1.0
    circuit_power_w: Any = 0.05
    bandwidth_hz: float = 18750.0
    kappa: float = 1e-24
    frame_s: float = 0.01
    num_frames: int = None  # type: ignore[assignment]
    recorded_at_s: float | None = None
    delay_cost_j_per_s: float = 0.0
    drop_cost_j: float = 0.0
    phone_hz: Any = None
    names: tuple[str, ...] | None = None

    OPTIONAL = (*COSTS, "phone_hz", "names")
    LABELS: ClassVar[tuple[str, ...]] = ("names",)
    CONSTANTS: ClassVar[tuple[str, ...]] = (
        *("cloudlet_hz", "cycles_per_bit", "max_power_w", "circuit_power_w"),
        *("bandwidth_hz", "kappa", "frame_s", *COSTS),
    )

    if TYPE_CHECKING:  # The constructor takes more than the fields hold: lists and scalars.

        def __init__(self, *args: Any, **fields: Any) -> None: ...

    def __post_init__(self) -> None:
        self._store_arrivals()
        self._store(
            data_bits=self._per_job("data_bits"),
            deadline_s=self._per_job("deadline_s"),
            cloudlet_hz=self._frequencies(),
            cycles_per_bit=self._per_job("cycles_per_bit", scalar=True),
            max_power_w=self._per_job("max_power_w", scalar=True),
            circuit_power_w=self._per_job("circuit_power_w", scalar=True, zero=True),
            bandwidth_hz=positive_number("bandwidth_hz", self.bandwidth_hz),
            kappa=positive_number("kappa", self.kappa),
            frame_s=positive_number("frame_s", self.frame_s),
        )
        for name in COSTS:
            self._store(**{name: positive_number(name, getattr(self, name), zero=True)})
        if self.phone_hz is not None:
            self._store(phone_hz=self._per_job("phone_hz", scalar=True))
        if self.recorded_at_s is not None:
            self._store(recorded_at_s=real_number("recorded_at_s", self.recorded_at_s))
        if self.names is not None:
            self._store(names=self._checked_names(self.names))
        check_deadline(self.deadline_s.max(initial=0), self.frame_s)
        with np.errstate(all="ignore"):
            if self.phone_hz is None:
                positive_array("(kappa * cycles**3 / deadline_s**2)", self.local_energy_j)
            positive_array("(the cost on the phone)", self.local_cost_j, zero=True)

    @property
    def num_jobs(self) -> int:
        """The number of jobs, J."""
        return self.gain_to_noise.shape[0]

    @property
    def num_cloudlets(self) -> int:
        """The number of cloudlets, K."""
        return self.gain_to_noise.shape[1]

    @property
    def num_subcarriers(self) -> int:
        """The number of subcarriers at each cloudlet, N."""
        return self.gain_to_noise.shape[2]

    @property
    def sizes(self) -> dict[str, int]:
        """The scenario fields that an env must share with it."""
        return {"num_cloudlets": self.num_cloudlets, "num_subcarriers": self.num_subcarriers}

    @property
    def arrival_s(self) -> NDArray[np.floating]:
        """(J,) when each job arrives."""
        return self.frame * self.frame_s

    @property
    def cycles(self) -> Floats:
        """(J,) CPU cycles that each job needs."""
        return self.cycles_per_bit * self.data_bits

    @property
    def local_energy_j(self) -> Floats:
        """(J,) energy of running each job on its phone. A dropped job uses none."""
        if self.phone_hz is None:
            return local_energy_j(self.kappa, self.cycles, self.deadline_s)
        return np.where(self.local_drop, 0.0, self.kappa * self.cycles * self.phone_hz**2)

    @property
    def local_delay_s(self) -> Floats:
        """(J,) each job's delay on its phone. That of a dropped job is its deadline."""
        if self.phone_hz is None:
            return self.deadline_s
        return np.minimum(self.cycles / self.phone_hz, self.deadline_s)

    @property
    def local_drop(self) -> Flags:
        """(J,) whether each job is dropped if it stays on its phone."""
        if self.phone_hz is None:
            return np.zeros(self.num_jobs, bool)
        return self.cycles / self.phone_hz > self.deadline_s

    @property
    def local_cost_j(self) -> Floats:
        """(J,) the cost of each job on its phone: its energy, and the costs of delay and drops."""
        delay_j = self.delay_cost_j_per_s * self.local_delay_s
        return self.local_energy_j + delay_j + self.drop_cost_j * self.local_drop

    @property
    def has_costs(self) -> bool:
        """Whether delay or drops have a cost, or phones have speeds of their own."""
        return bool(self.delay_cost_j_per_s or self.drop_cost_j) or self.phone_hz is not None

    def first_frames(self, count: int) -> "Stream":
        """The stream of just the first `count` frames."""
        jobs = int(np.searchsorted(self.frame, count))
        fields = self.fields_in_use()
        per_job = (*PER_JOB, *OPTIONAL_PER_JOB)
        kept = {name: fields[name][:jobs] for name in per_job if name in fields}
        return dataclasses.replace(self, num_frames=count, **kept)

    def _store_arrivals(self) -> None:
        frame = index_array("frame", self.frame, minimum=0)
        if (late := np.flatnonzero(np.diff(frame) < 0)).size:
            at = late[0] + 1
            raise InputError(
                f"frame must be in order, but frame[{at}] is {frame[at]} after {frame[at - 1]}"
            )
        gain = positive_array("gain_to_noise", self.gain_to_noise, zero=True)
        if gain.shape == (0,):
            gain = gain.reshape(0, np.size(self.cloudlet_hz), 1)
        if gain.ndim != 3 or len(gain) != len(frame) or 0 in gain.shape[1:]:
            raise InputError(
                f"gain_to_noise must have shape ({len(frame)} jobs, cloudlets, subcarriers), with "
                f"a job for each entry of frame, got shape {gain.shape}"
            )
        least = int(frame.max(initial=0)) + 1
        if self.num_frames is None:
            count = least
        else:
            count = whole_number("num_frames", self.num_frames, least)
        check_size(*gain.shape, count)  # type: ignore[call-arg]
        self._store(frame=frame, gain_to_noise=gain, num_frames=count)

    def _checked_names(self, names: object) -> tuple[str, ...] | None:
        if isinstance(names, _OwnNames) and len(names) != self.num_jobs:
            note("The stream's jobs were replaced without their names, so it has none.")
            return None
        names = names.tolist() if isinstance(names, np.ndarray) else names
        if (
            not isinstance(names, list | tuple)
            or len(names) != self.num_jobs
            or not all(issubclass(kind, str) for kind in set(map(type, names)))
        ):
            raise InputError(f"names must be a list of {self.num_jobs} texts, one for each job")
        return _OwnNames(names)

    def _frequencies(self) -> Floats:
        given = np.array(self.cloudlet_hz, object)
        if given.shape not in ((), (self.num_cloudlets,)):
            raise InputError(
                f"cloudlet_hz must be a scalar or have shape ({self.num_cloudlets},), one value "
                f"per cloudlet, got shape {given.shape}"
            )
        each = np.broadcast_to(given, self.num_cloudlets)
        array = np.array([positive_number("cloudlet_hz", hz, infinite=True) for hz in each])
        array.flags.writeable = False
        return array

    def _per_job(self, name: str, scalar: bool = False, zero: bool = False) -> Floats:
        return one_each(name, getattr(self, name), self.num_jobs, "job", scalar=scalar, zero=zero)


def check_size(num_jobs: float, num_cloudlets: int, num_subcarriers: int, num_frames: int) -> None:
    """Refuse a stream that is past a limit."""
    check_limit("num_cloudlets", num_cloudlets, MAX_CLOUDLETS)
    check_limit("num_subcarriers", num_subcarriers, MAX_SUBCARRIERS)
    check_limit("num_frames", num_frames, MAX_FRAMES)
    check_limit("the number of jobs", num_jobs, MAX_JOBS)
    check_limit(
        "jobs x cloudlets x subcarriers", num_jobs * num_cloudlets * num_subcarriers, MAX_LINKS
    )


def check_deadline(longest_s: float, frame_s: float) -> None:
    """Refuse frames so short that an upload could span too many."""
    check_limit("the longest deadline_s over frame_s", longest_s / frame_s, MAX_DEADLINE_FRAMES)
