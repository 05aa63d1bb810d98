"""Power control for one user on one group of subcarriers. docs/model.md has the derivation.

`gains` are always the group's gains over noise, strongest first. Water-filling is described by
`height = ln(level * gains[0])`, the strongest subcarrier's rate in nats/s/Hz, which keeps its
precision on weak channels where the level and `1/gain` nearly cancel.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.compiler import inline_kernel, kernel
from ..core.records import Floats
from .elementary import log, log1p
from .job import JobRecord

_STEPS = 16  # Guesses for each doubling of z, from 2**-14 to 2**50.
_FIRST_BITS = int(np.float64(2.0**-14).view(np.int64))


def _tabulate_guesses() -> Floats:
    z = (_FIRST_BITS + np.arange(64 * _STEPS + 1) * (2**52 // _STEPS)).view(np.float64)
    x = z + 3.0
    for _ in range(16):  # Newton's method.
        x = (x + z - 1.0) / np.log(x)
    return x.astype(np.float32).astype(np.float64)  # The same bits on every machine.


_GUESSES = _tabulate_guesses()


class Upload(NamedTuple):
    """An upload's cost. `top_power_w` is the power on the group's strongest subcarrier."""

    energy_j: float
    time_s: float
    top_power_w: float


@inline_kernel
def insert_gain(gains: Floats, size: int, gain: float) -> int:
    """Add `gain` to `gains[:size]`, which stay strongest first. Returns the new size."""
    at = size
    while at > 0 and gains[at - 1] < gain:
        gains[at] = gains[at - 1]
        at -= 1
    gains[at] = gain
    return size + 1


@inline_kernel
def shifted_lambert_w(z: float) -> tuple[float, float]:
    """Solve (y - 1) * exp(y) + 1 = z for y. Returns y and exp(y) - 1.

    The solution is y = 1 + W0((z - 1) / e), where W0 is Lambert's function. It is 0 where z <= 0.
    """
    if z < 1e-4:
        p = math.sqrt(2.0 * max(z, 0.0))  # The series about W0's branch point.
        y = p * (1.0 + p * (-1 / 3 + p * (11 / 72 + p * (-43 / 540 + p * 769 / 17280))))
        return y, math.expm1(y)
    # Halley's method on x = exp(y), from a guess that interpolates a table by the bits of z.
    # Against a guess from a formula, that makes `lookahead` 18% faster.
    position = (np.float64(z).view(np.int64) - _FIRST_BITS) * (_STEPS / 2.0**52)
    at = min(int(position), len(_GUESSES) - 2)
    x = _GUESSES[at] + (position - at) * (_GUESSES[at + 1] - _GUESSES[at])
    x = x if z < 2.0**50 else z / 32.0
    while True:
        y = log(x)
        excess = x * (y - 1.0) + 1.0 - z
        step = excess * y / (y * y * x - 0.5 * excess)  # as a share of x
        x -= x * step
        if not abs(step) > 3e-5 * min(y, 1.0):  # Each round triples the correct digits.
            return y - step * (1.0 + step * (0.5 + step / 3.0)), x - 1.0


@inline_kernel
def _surely_above_lambert_w(y: float, z: float) -> bool:
    """A cheap test that y >= 0 exceeds `shifted_lambert_w(z)`, which then need not be computed.

    The polynomial is the start of the series of (y - 1) * exp(y) + 1, whose terms are all positive.
    """
    return y * y * (1 / 2 + y * (1 / 3 + y * (1 / 8 + y * (1 / 30 + y * (1 / 144))))) > z


@kernel
def fastest_upload_s(job: JobRecord, gains: Floats, size: int) -> float:
    """The upload time at full power on `gains[:size]`; infinite if they carry nothing."""
    if size == 0 or gains[0] <= 0.0:
        return math.inf
    cap = job.max_power_w * gains[0]
    active = 1
    depth = 0.0
    log_depth = 0.0
    while active < size and gains[active] > 0.0:
        ratio = gains[0] / gains[active]
        if active * (ratio - 1.0) - depth >= cap:
            break
        active += 1
        depth = depth + ratio - 1.0
        log_depth += log(ratio)
    return job.nats_per_hz / (active * log1p((cap + depth) / active) - log_depth)


@inline_kernel
def cheapest_upload(job: JobRecord, gains: Floats, size: int, budget_s: float) -> Upload:
    """The least-energy upload on `gains[:size]` within `budget_s`, or else the fastest one.

    The level is the energy-optimal one, raised to meet the budget and capped by the power limit.
    The caller decides by `fastest_upload_s` whether the budget can be met.
    """
    if size == 0 or gains[0] <= 0.0:
        return Upload(math.inf, math.inf, 0.0)
    # Powers are in units of 1/gains[0], so a subcarrier's water-filling floor is gains[0] / gain.
    # Over the active subcarriers, `depth` sums floor - 1, and `log_depth` sums ln(floor).
    cap = job.max_power_w * gains[0]
    circuit = job.circuit_power_w * gains[0]
    needed_rate = job.nats_per_hz / budget_s if budget_s > 0.0 else math.inf
    active = 1
    depth = 0.0
    log_depth = 0.0
    while active < size and gains[active] > 0.0:
        ratio = gains[0] / gains[active]
        log_ratio = log(ratio)
        # Power and rate when the water just reaches the next subcarrier's floor.
        power = active * (ratio - 1.0) - depth
        rate = active * log_ratio - log_depth
        if power >= cap or (rate >= needed_rate and ratio * rate >= power + circuit):
            break
        active += 1
        depth = depth + ratio - 1.0
        log_depth += log_ratio

    # The offset is ln(gains[0] / geometric mean of the active gains).
    offset = log_depth / active if active > 1 else 0.0
    spread = math.expm1(offset) if active > 1 else 0.0
    z = circuit if active == 1 else ((circuit - depth) / active + spread) / (1.0 + spread)
    efficient = 0.0
    growth = 0.0
    if not _surely_above_lambert_w(needed_rate / active, z):
        efficient, growth = shifted_lambert_w(z)
    height = efficient + offset
    top = growth + spread * (1.0 + growth)
    if active * efficient < needed_rate:
        height = needed_rate / active + offset
        top = math.expm1(height)
    if active * top - depth > cap:
        top = (cap + depth) / active
        height = log1p(top)
    time_s = job.nats_per_hz / (active * height - log_depth)
    return Upload((active * top - depth + circuit) / gains[0] * time_s, time_s, top / gains[0])


@kernel
def energy_within(job: JobRecord, gains: Floats, size: int, budget_s: float) -> float:
    """The energy of the cheapest upload within `budget_s`; infinite if there is none."""
    upload = cheapest_upload(job, gains, size, budget_s)
    # An upload that is slowed to take the whole budget can exceed it by a rounding error.
    return upload.energy_j if upload.time_s <= budget_s * (1.0 + 1e-12) else math.inf


@inline_kernel
def subcarrier_power_w(top_power_w: float, top_gain: float, gain: float) -> float:
    """Water-filling's power on a subcarrier, given the power on the group's strongest."""
    if gain <= 0.0:
        return 0.0
    return max(top_power_w - (top_gain / gain - 1.0) / top_gain, 0.0)
