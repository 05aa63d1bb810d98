"""Power control for one user on one group of subcarriers. docs/model.md has the derivation.

`gains` are always the group's gains over noise, strongest first. Water-filling is described by
`height = ln(level * gains[0])`, the strongest subcarrier's rate in nats/s/Hz, which keeps its
precision on weak channels where the level and `1/gain` nearly cancel.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .compiler import inline_kernel, kernel

Job = Any
"""One record of `state.JOB`."""


class Upload(NamedTuple):
    """An upload's cost. `top_power_w` is the power on the group's strongest subcarrier."""

    energy_j: float
    time_s: float
    top_power_w: float


@inline_kernel
def log1p(x: float) -> float:
    """ln(1 + x), through the much faster `log` wherever that is accurate."""
    return math.log(1.0 + x) if x > 0.125 else math.log1p(x)


@inline_kernel
def expm1(x: float) -> float:
    """exp(x) - 1, through the much faster `exp` wherever that is accurate."""
    return math.exp(x) - 1.0 if x > 0.125 else math.expm1(x)


@kernel
def shifted_lambert_w(z: float) -> float:
    """1 + W0((z - 1) / e): the y >= 0 with (y - 1) * exp(y) + 1 = z. It is 0 where z <= 0."""
    if z <= 0.0:
        return 0.0
    if z < 1.0:
        p = math.sqrt(2.0 * z)  # The series about W0's branch point.
        y = p * (1.0 + p * (-1.0 / 3.0 + p * (11.0 / 72.0 - p * 43.0 / 540.0)))
        if p < 1e-3:
            return y
    else:
        rough = math.log(1.0 + (z - 1.0) / math.e)
        y = 1.0 + rough * (1.0 - math.log(1.0 + rough) / (2.0 + rough))
    for _ in range(8):  # Halley's method triples the correct digits in each round.
        newton = (y - 1.0 + (1.0 - z) * math.exp(-y)) / y
        step = newton / (1.0 - 0.5 * newton * (y + 1.0) / y)
        y -= step
        if abs(step) < 1e-5 * min(y, 1.0):
            break
    return y


@kernel
def fastest_upload_s(job: Job, gains: NDArray[Any], size: int) -> float:
    """The upload time at full power on `gains[:size]`; infinite if they carry nothing."""
    if size == 0 or gains[0] <= 0.0:
        return math.inf
    cap = job.max_power_w * gains[0]
    active, depth, log_depth = 1, 0.0, 0.0
    while active < size and gains[active] > 0.0:
        ratio = gains[0] / gains[active]
        if active * (ratio - 1.0) - depth >= cap:
            break
        active, depth, log_depth = active + 1, depth + ratio - 1.0, log_depth + math.log(ratio)
    return job.nats_per_hz / (active * log1p((cap + depth) / active) - log_depth)


@kernel
def cheapest_upload(job: Job, gains: NDArray[Any], size: int, budget_s: float) -> Upload:
    """The least-energy upload on `gains[:size]` within `budget_s`, or else the fastest one.

    The level is the energy-optimal one, raised to meet the budget and capped by the power limit.
    The caller decides by `fastest_upload_s` whether the budget can be met.
    """
    if size == 0 or gains[0] <= 0.0:
        return Upload(math.inf, math.inf, 0.0)
    # Powers are in units of 1/gains[0]. The depths sum how far each active floor lies above that.
    cap, circuit = job.max_power_w * gains[0], job.circuit_power_w * gains[0]
    needed_rate = job.nats_per_hz / budget_s if budget_s > 0.0 else math.inf
    active, depth, log_depth = 1, 0.0, 0.0
    while active < size and gains[active] > 0.0:
        ratio = gains[0] / gains[active]
        log_ratio = math.log(ratio)
        # Power and rate when the water just reaches the next subcarrier's floor.
        power, rate = active * (ratio - 1.0) - depth, active * log_ratio - log_depth
        if power >= cap or (rate >= needed_rate and ratio * rate >= power + circuit):
            break
        active, depth, log_depth = active + 1, depth + ratio - 1.0, log_depth + log_ratio

    offset = log_depth / active  # ln(gains[0] / geometric mean of the active gains)
    spread = expm1(offset) if active > 1 else 0.0
    efficient = shifted_lambert_w(((circuit - depth) / active + spread) / (1.0 + spread))
    height = max(efficient, needed_rate / active) + offset
    top = expm1(height)
    if active * top - depth > cap:
        top = (cap + depth) / active
        height = log1p(top)
    time_s = job.nats_per_hz / (active * height - log_depth)
    return Upload((active * top - depth + circuit) / gains[0] * time_s, time_s, top / gains[0])


@kernel
def energy_within(job: Job, gains: NDArray[Any], size: int, budget_s: float) -> float:
    """The energy of the cheapest upload within `budget_s`; infinite if there is none."""
    upload = cheapest_upload(job, gains, size, budget_s)
    # An upload that the budget itself paces can come out a rounding error longer than it.
    return upload.energy_j if upload.time_s <= budget_s * (1.0 + 1e-12) else math.inf


@inline_kernel
def subcarrier_power_w(top_power_w: float, top_gain: float, gain: float) -> float:
    """Water-filling's power on a subcarrier, given the power on the group's strongest."""
    if gain <= 0.0:
        return 0.0
    return max(top_power_w - (top_gain / gain - 1.0) / top_gain, 0.0)
