"""The base class of both problems' scenarios, and the arrays in which kernels read a scenario."""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import positive_array, positive_number, real_number, truth_value, whole_number
from ..core.errors import InputError
from ..core.frozen import Fields
from ..core.records import Floats, Records, record
from ..core.seeding import Seed

_MAY_BE_ZERO = (
    *("circuit_power_w", "shadowing_db", "jobs_per_s", "spacing_m"),
    *("delay_cost_j_per_s", "drop_cost_j", "data_bits_sigma"),
)
_LARGEST = {"shadowing_db": 50, "data_bits_sigma": 5}


class BaseScenario:
    """A frozen dataclass of constants that checks itself. Each `min_x` is at most its `max_x`."""

    SIZES: ClassVar[tuple[str, ...]]
    """The fields that given instances decide."""
    SHOWN: ClassVar[tuple[str, ...]] = ()
    """The fields that shape an env, whatever its instances are."""
    REFUSED: ClassVar[Mapping[str, str]] = {}
    """Why it lacks a field of another problem, where that is not plain."""
    fixed_power: bool = False
    """Whether an env has the paper's power rule. Only the snapshot's scenario has it as a field."""

    if TYPE_CHECKING:  # What every subclass defines.
        __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
        num_subcarriers: int
        radius_m: float
        cloudlet_hz: float | tuple[float, ...]
        min_data_bits: float
        max_data_bits: float
        min_deadline_s: float
        max_deadline_s: float
        kappa: float
        max_power_w: float
        circuit_power_w: float
        bandwidth_hz: float
        noise_dbm_per_hz: float
        min_carrier_mhz: float
        max_carrier_mhz: float
        min_distance_m: float
        path_loss_offset_db: float
        path_loss_exponent: float
        shadowing_db: float

        def sample(self, seed: Seed = None) -> Any: ...  # An `Instance` or a `Stream`.
        def constants(self) -> Fields: ...
        @property
        def env_sizes(self) -> dict[str, int]: ...
        @property
        def instance_bytes(self) -> int: ...

    @classmethod
    def field_names(cls) -> tuple[str, ...]:
        """The names of the fields."""
        return tuple(field.name for field in dataclasses.fields(cls))

    def overrides(self, names: Collection[str]) -> Fields:
        """The constants among `names`, which override those of given instances."""
        return {name: value for name, value in self.constants().items() if name in names}

    @property
    def noise_w(self) -> float:
        """Noise power on one subcarrier."""
        return 10 ** ((self.noise_dbm_per_hz - 30) / 10) * self.bandwidth_hz

    def mean_gain_to_noise(self, distance_m: ArrayLike) -> Floats:
        """(..., N) gain over noise, in 1/W, at each distance before shadowing and fading.

        A distance under `min_distance_m` counts as that.
        """
        distance = positive_array("distance_m", distance_m, zero=True)
        distance_km = np.maximum(distance, self.min_distance_m)[..., None] / 1000
        carrier_mhz = np.linspace(self.min_carrier_mhz, self.max_carrier_mhz, self.num_subcarriers)
        loss_db = 20 * np.log10(distance_km * carrier_mhz) + self.path_loss_offset_db
        loss_db += 10 * (self.path_loss_exponent - 2) * np.log10(distance_km)
        noise_dbw = self.noise_dbm_per_hz - 30 + 10 * np.log10(self.bandwidth_hz)
        return 10 ** (-(loss_db + noise_dbw) / 10)

    def draw_gains(self, distance_m: ArrayLike, rng: np.random.Generator) -> Floats:
        """(..., N) gain over noise at each distance, with shadowing and fading drawn."""
        mean = self.mean_gain_to_noise(distance_m)
        gain = mean * -np.log1p(-rng.random(mean.shape))
        if self.shadowing_db:
            gain *= 10 ** (rng.normal(0, self.shadowing_db, (*mean.shape[:-1], 1)) / 10)
        return gain

    def _check_fields(self) -> None:
        names = self.field_names()
        for name in names:
            object.__setattr__(self, name, check_field(name, getattr(self, name)))
        count = getattr(self, "num_cloudlets", 1)
        speeds = np.size(self.cloudlet_hz)
        if speeds not in (1, count):
            each = (
                f", or one for each of the {count} cloudlets" if count > 1 else " for one cloudlet"
            )
            raise InputError(f"cloudlet_hz must be one number{each}, got {speeds}")
        ranges = [(name, f"max{name[3:]}") for name in names if name.startswith("min_")]
        for low, high in [*ranges, ("min_distance_m", "radius_m")]:
            if high not in names or getattr(self, low) is getattr(self, high) is None:
                continue
            if None in (getattr(self, low), getattr(self, high)):
                raise InputError(f"{low} and {high} must be given together")
            if getattr(self, low) > getattr(self, high):
                raise InputError(
                    f"{low} ({getattr(self, low):g}) must be at most "
                    f"{high} ({getattr(self, high):g})"
                )

    def _check_gains(self) -> None:
        """The kernels draw without checking, so no draw may overflow."""
        with np.errstate(all="ignore"):
            if not self.mean_gain_to_noise(0.0).max() <= 1e100:
                raise InputError(
                    "noise_dbm_per_hz, path_loss_offset_db and path_loss_exponent must keep gains "
                    "under 1e100 per W"
                )


class GeneratorParameters(NamedTuple):
    """A scenario as kernels read it. In a batch, each array has a leading axis of envs."""

    scenario: Records  # (K,) the scenario's fields, with each cloudlet's own `cloudlet_hz`
    nearest_gain: Floats  # (N,) mean gain over noise at the least distance


@functools.lru_cache(maxsize=64)
def generator_parameters(scenario: BaseScenario) -> GeneratorParameters:
    """The scenario as arrays for the kernels. The result is cached, so do not change it."""
    names = tuple(name for name in scenario.field_names() if name not in scenario.SHOWN)
    values = np.zeros(getattr(scenario, "num_cloudlets", 1), _record_of(names))
    for name in names:
        values[name] = getattr(scenario, name) or 0.0  # Kernels read None as 0.
    return GeneratorParameters(values, scenario.mean_gain_to_noise(scenario.min_distance_m))


def check_field(name: str, value: object) -> float | tuple[float, ...] | None:
    """A scenario field's value, if it is allowed whatever the other fields are."""
    if value is None and name in ("num_rows", "min_phone_hz", "max_phone_hz"):
        return None
    if name == "fixed_power":
        return truth_value(name, value)
    if name.startswith("num_"):
        return whole_number(name, value)
    if name == "cloudlet_hz":
        return _frequencies(value)
    if name in ("noise_dbm_per_hz", "path_loss_offset_db"):
        return real_number(name, value)
    number = positive_number(name, value, zero=name in _MAY_BE_ZERO)
    if number > _LARGEST.get(name, number):
        raise InputError(f"{name} must be at most {_LARGEST[name]}, got {number:g}")
    return number


def _frequencies(value: object) -> float | tuple[float, ...]:
    """One frequency for all cloudlets, or a tuple with one for each."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0):
        given = list(value)
    else:
        given = [value]
    each = tuple(positive_number("cloudlet_hz", hz, infinite=True) for hz in given)
    return each[0] if len(each) == 1 else each


@functools.cache
def _record_of(names: tuple[str, ...]) -> np.dtype[Any]:
    return record(**dict.fromkeys(names, float))
