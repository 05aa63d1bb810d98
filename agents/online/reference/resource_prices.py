"""The bid prices of a cloudlet's CPU and subcarriers, and a job's best candidates at those prices.

Prices are in mean local costs of the jobs so far. With b the backlog in mean deadlines, u an
upload's length in mean uploads, and n its number of subcarriers:

    price of a backlog = backlog * cpu_load**load * jobs_per_deadline * b**steepness
    price of an upload = (radio + crowding * share in use) * radio_load**load * n * u**1.5

A job pays the rise in the first price, plus the second. `PriceParameters` names the constants.

Where delay has a cost, a backlog of B seconds also makes later jobs wait. Those that arrive at a
rate r while it drains wait r * B**2 / 2 in all, and the cost of that is added to its price.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE
from mecgym.online.kernels.costs import job_cost_j
from mecgym.online.kernels.state import FrameState
from mecgym.online.kernels.uploads import (
    compute_s,
    fills,
    gather_free,
    most_frames,
    upload_within,
    whole_frames,
)
from mecgym.physics.link import fastest_upload_s

from .candidates import set_candidate

_FADE = 0.3  # Prices fall over the stream's last this many mean deadlines,
_LEAST = 0.1  # to this share: the last frame's jobs still compete with each other.
_SCARCE = 0.5  # Below this load of the CPU, the time that it waits for an upload counts for less.


class PriceParameters(NamedTuple):
    """The rule's constants. Prices are in mean local costs, so they have no units.

    A load is the time that recent arrivals would need of a resource, over the time that it has.
    The defaults were chosen on a wide mix of scenarios.

    Attributes:
        backlog: The price of a backlog of one mean deadline, for each mean job in it, at load 1.
        steepness: The power of the backlog to which its price is proportional.
        idle: What time in which the CPU waits for an upload counts for, against time that it runs.
        radio: The price of a subcarrier for a mean upload's time, at load 1 with all others free.
        crowding: What is added to that if all are in use.
        load: The power of its load to which each price is proportional.
        opportunity: The factor on the opportunity cost of a job that cannot pay its bid price.
        pooling: The weight in a load of the mean arrivals at all cloudlets, against 1 for the
            cloudlet's own. Jobs can go to a neighbour, and the mean is less noisy.
        floor: From 0 up, the rule plays as `threshold` with this floor. A fit sets it where that
            saves as much as any prices that it has found.
    """

    backlog: float = 0.9
    steepness: float = 3.7
    idle: float = 0.45
    radio: float = 0.05
    crowding: float = 0.2
    load: float = 0.3
    opportunity: float = 1.0
    pooling: float = 4.0
    floor: float = -1.0


class ResourcePrices(NamedTuple):
    """One cloudlet's prices as they stand."""

    parameters: PriceParameters
    backlog_j: float  # of one mean deadline
    subcarrier_j: float  # for a mean upload's time, before crowding
    waiting_j: float  # the cost of the waiting that a backlog of one second causes
    idle: float  # what a second in which the CPU waits counts for
    present_j: float  # the price of the backlog that the cloudlet has now


@inline_kernel
def _arrivals_per_s(frame: FrameState, cloudlet: int, pooling: float) -> float:
    """The recent rate of arrivals that a cloudlet's prices follow."""
    site, total = frame.cloudlets[cloudlet], 0.0
    for other in frame.cloudlets:
        total += other.arrivals_now + other.arrivals_recent
    weighted = site.arrivals_now + site.arrivals_recent + pooling * total / len(frame.cloudlets)
    return 0.5 * weighted / ((1.0 + pooling) * frame.clock[0].frame_s)


@inline_kernel
def current_prices(frame: FrameState, cloudlet: int, constants: PriceParameters) -> ResourcePrices:
    """What a cloudlet charges now."""
    clock, site = frame.clock[0], frame.cloudlets[cloudlet]
    arrivals = _arrivals_per_s(frame, cloudlet, constants.pooling)
    left_s = (clock.num_frames - 1 - clock.frame) * clock.frame_s
    fade = min(max(left_s / (_FADE * clock.mean_deadline_s), _LEAST), 1.0)
    unit_j = clock.mean_local_j * fade
    mean_s, backlog_j = clock.mean_cycles / site.hz, 0.0
    if mean_s > 0.0:
        backlog_j = (
            constants.backlog
            * (arrivals * mean_s) ** constants.load
            * clock.mean_deadline_s
            / mean_s
        )
    radio_load = arrivals * clock.mean_upload_s / frame.gain.shape[2]
    served = min(arrivals, site.hz / clock.mean_cycles)  # No more than this can join the queue.
    waiting_j = fade * job_cost_j(clock, 0.0, 0.5 * served)
    idle = constants.idle * min(arrivals * mean_s / _SCARCE, 1.0)
    backlog_j, subcarrier_j = unit_j * backlog_j, unit_j * radio_load**constants.load
    curve = ResourcePrices(constants, backlog_j, subcarrier_j, waiting_j, idle, 0.0)
    present_j = backlog_price_j(frame, curve, site.free_s)
    return ResourcePrices(constants, backlog_j, subcarrier_j, waiting_j, idle, present_j)


@inline_kernel
def backlog_price_j(frame: FrameState, prices: ResourcePrices, backlog_s: float) -> float:
    """The price of a backlog."""
    deadlines = backlog_s / frame.clock[0].mean_deadline_s
    waiting_j = prices.waiting_j * backlog_s * backlog_s
    return prices.backlog_j * deadlines**prices.parameters.steepness + waiting_j


@inline_kernel
def radio_price_j(
    frame: FrameState, cloudlet: int, prices: ResourcePrices, size: int, frames: int
) -> float:
    """The price of a group of this size for this many frames."""
    count, clock = frame.gain.shape[2], frame.clock[0]
    used = (count - frame.cloudlets[cloudlet].free + 0.5 * size) / count
    length = frames * clock.frame_s / clock.mean_upload_s
    each = prices.parameters.radio + prices.parameters.crowding * used
    return prices.subcarrier_j * each * size * length * math.sqrt(length)


@inline_kernel
def insert_sorted(candidates: NDArray[Any], surplus_j: float) -> int:
    """Free the place of this surplus in a sorted list, whose last entry drops out. Returns it."""
    at = len(candidates) - 1
    while at > 0 and candidates[at - 1].surplus_j < surplus_j:
        candidates[at] = candidates[at - 1]
        at -= 1
    candidates[at].surplus_j = surplus_j
    return at


@inline_kernel
def clear_candidates(candidates: NDArray[Any], least_j: float) -> None:
    """Empty the list, which will then take only candidates with a surplus above `least_j`."""
    for candidate in candidates:
        candidate.row, candidate.surplus_j = NONE, least_j


@kernel
def add_candidates(
    frame: FrameState, row: int, cloudlet: int, prices: ResourcePrices, candidates: NDArray[Any]
) -> None:
    """Merge a waiting job's uploads to one cloudlet into a sorted list of the best candidates."""
    job, clock, gains = frame.rows[row], frame.clock[0], frame.scratch[0]
    most, free_s = most_frames(frame, row, cloudlet), frame.cloudlets[cloudlet].free_s
    worst = candidates[len(candidates) - 1]
    if most == 0 or job.local_j <= worst.surplus_j:
        return
    busy_s, frame_s, slower_s = free_s + compute_s(frame, row, cloudlet), clock.frame_s, math.inf
    most_saved_j = job.local_j - job_cost_j(clock, 0.0, busy_s)
    before_j = most_saved_j + prices.present_j
    value_j = before_j - backlog_price_j(frame, prices, busy_s)
    if value_j <= worst.surplus_j:
        return
    for size in range(1, gather_free(frame, row, cloudlet, gains, NONE) + 1):
        if value_j - radio_price_j(frame, cloudlet, prices, size, 1) <= worst.surplus_j:
            return
        fastest_s = fastest_upload_s(job, gains, size)
        if fastest_s >= slower_s:
            return  # A larger group would leave its weakest subcarrier unused.
        slower_s, shorter_j, shorter_saves_j = fastest_s, -math.inf, -math.inf
        for frames in range(whole_frames(fastest_s, frame_s), most + 1):
            radio_j = radio_price_j(frame, cloudlet, prices, size, frames)
            left_j, idle_s = value_j - radio_j, max(frames * frame_s - free_s, 0.0)
            if idle_s > 0.0 and left_j > worst.surplus_j:
                left_j = before_j - radio_j
                left_j -= backlog_price_j(frame, prices, busy_s + prices.idle * idle_s)
            if left_j - job_cost_j(clock, 0.0, idle_s) <= worst.surplus_j:
                break
            upload = upload_within(job, gains, size, frames * frame_s)
            upload_j = job_cost_j(clock, upload.energy_j, idle_s)
            saving_j, surplus_j = most_saved_j - upload_j, left_j - upload_j
            if not fills(upload, frames, frame_s) or saving_j < shorter_saves_j:
                break  # The env would not allow this last frame.
            if surplus_j > worst.surplus_j and saving_j > 0.0:
                candidate = candidates[insert_sorted(candidates, surplus_j)]
                set_candidate(candidate, row, cloudlet, size, frames, NONE)
                candidate.saving_j = saving_j
            if surplus_j <= shorter_j:
                break  # Energy is convex in time, so the surplus only falls from here.
            shorter_j, shorter_saves_j = surplus_j, saving_j
