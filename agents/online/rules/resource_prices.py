"""The bid prices of a cloudlet's CPU and subcarriers, and a job's best candidates at those prices.

Prices are in mean local costs of the jobs so far. With b the backlog in mean deadlines, u an
upload's length in mean uploads, and n its number of subcarriers:

    price of a backlog = backlog * cpu_load**load * jobs_per_deadline * b**steepness
    price of an upload = (radio + crowding * share in use) * radio_load**load * n * u**1.5

A job pays the rise in the first price, plus the second. `PriceParameters` names the constants.

Where delay has a cost, a backlog of B seconds also makes later jobs wait. Those that arrive at a
rate r while it drains wait r * B**2 / 2 in all, and the cost of that is added to its price.

Bid prices follow all arrivals, so they are too high where many jobs can never be served, or where a
frame is so long that little is carried over to the next. A job that is left is therefore admitted
after all if its saving exceeds its opportunity cost, as in a semi-Markov decision process:

    saving > opportunity * saving rate * time taken from later jobs

The saving rate is what a cloudlet has so far saved in a frame. So prices that turn too many jobs
away correct themselves.
"""

import math
from typing import NamedTuple

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, Records
from mecgym.online.kernels.costs import job_cost_j
from mecgym.online.kernels.state import FrameState
from mecgym.online.kernels.uploads import (
    Turn,
    compute_s,
    cost_within_j,
    fills,
    gather_free,
    last_turn,
    minimum_group,
    most_frames,
    strongest_free,
    upload_within,
    whole_frames,
)
from mecgym.physics.job import finish_in_queue
from mecgym.physics.link import fastest_upload_s

from .candidates import CandidateRecord, set_candidate

_AHEAD = 0.5  # A saving is counted on admission, about this many mean deadlines before it is made.
_FADE = 0.3  # Prices fall over this many mean deadlines at the end of the stream.
_LEAST = 0.1  # They fall to this share, since the last frame's jobs still compete with each other.
_SCARCE = 0.5  # Below this load of the CPU, the time that it waits for an upload counts for less.


class PriceParameters(NamedTuple):
    """The rule's constants. Prices are in mean local costs, so they have no units.

    A load is the time that recent arrivals would need of a resource, over the time that it has.
    The defaults were chosen on a wide mix of scenarios.

    Attributes:
        backlog: The price of a backlog of one mean deadline, for each mean job in it, at load 1.
        steepness: The power of the backlog to which its price is proportional.
        idle: The weight of time in which the CPU waits for an upload. Time that it runs has 1.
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
    site = frame.cloudlets[cloudlet]
    total = 0.0
    for other in frame.cloudlets:
        total += other.arrivals_now + other.arrivals_recent
    weighted = site.arrivals_now + site.arrivals_recent + pooling * total / len(frame.cloudlets)
    return 0.5 * weighted / ((1.0 + pooling) * frame.clock[0].frame_s)


@inline_kernel
def current_prices(frame: FrameState, cloudlet: int, constants: PriceParameters) -> ResourcePrices:
    """What a cloudlet charges now."""
    clock = frame.clock[0]
    site = frame.cloudlets[cloudlet]
    arrivals = _arrivals_per_s(frame, cloudlet, constants.pooling)
    left_s = (clock.num_frames - 1 - clock.frame) * clock.frame_s
    fade = min(max(left_s / (_FADE * clock.mean_deadline_s), _LEAST), 1.0)
    unit_j = clock.mean_local_j * fade
    mean_s = clock.mean_cycles / site.hz
    backlog_j = 0.0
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
    backlog_j = unit_j * backlog_j
    subcarrier_j = unit_j * radio_load**constants.load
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
    count = frame.gain.shape[2]
    clock = frame.clock[0]
    used = (count - frame.cloudlets[cloudlet].free + 0.5 * size) / count
    length = frames * clock.frame_s / clock.mean_upload_s
    each = prices.parameters.radio + prices.parameters.crowding * used
    return prices.subcarrier_j * each * size * length * math.sqrt(length)


@inline_kernel
def insert_sorted(candidates: Records, surplus_j: float) -> int:
    """Make room for this surplus in a sorted list, whose last entry drops out, and say where."""
    at = len(candidates) - 1
    while at > 0 and candidates[at - 1].surplus_j < surplus_j:
        candidates[at] = candidates[at - 1]
        at -= 1
    candidates[at].surplus_j = surplus_j
    return at


@inline_kernel
def clear_candidates(candidates: Records, least_j: float) -> None:
    """Empty the list, which will then take only candidates with a surplus above `least_j`."""
    for candidate in candidates:
        candidate.row = NONE
        candidate.surplus_j = least_j


@kernel
def add_priced_candidates(
    frame: FrameState, row: int, cloudlet: int, prices: ResourcePrices, candidates: Records
) -> None:
    """Merge a waiting job's uploads to one cloudlet into a sorted list of the best candidates."""
    job = frame.rows[row]
    clock = frame.clock[0]
    gains = frame.scratch[0]
    most = most_frames(frame, row, cloudlet)
    free_s = frame.cloudlets[cloudlet].free_s
    worst = candidates[len(candidates) - 1]
    if most == 0 or job.local_j <= worst.surplus_j:
        return
    busy_s = free_s + compute_s(frame, row, cloudlet)
    frame_s = clock.frame_s
    slower_s = math.inf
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
        slower_s = fastest_s
        shorter_j = -math.inf
        shorter_saves_j = -math.inf
        for frames in range(whole_frames(fastest_s, frame_s), most + 1):
            radio_j = radio_price_j(frame, cloudlet, prices, size, frames)
            left_j = value_j - radio_j
            idle_s = max(frames * frame_s - free_s, 0.0)
            if idle_s > 0.0 and left_j > worst.surplus_j:
                left_j = before_j - radio_j
                left_j -= backlog_price_j(frame, prices, busy_s + prices.idle * idle_s)
            if left_j - job_cost_j(clock, 0.0, idle_s) <= worst.surplus_j:
                break
            upload = upload_within(job, gains, size, frames * frame_s)
            upload_j = job_cost_j(clock, upload.energy_j, idle_s)
            saving_j = most_saved_j - upload_j
            surplus_j = left_j - upload_j
            if not fills(upload, frames, frame_s) or saving_j < shorter_saves_j:
                break  # The env would not allow this last frame.
            if surplus_j > worst.surplus_j and saving_j > 0.0:
                candidate = candidates[insert_sorted(candidates, surplus_j)]
                set_candidate(candidate, row, cloudlet, size, frames, NONE)
                candidate.saving_j = saving_j
            if surplus_j <= shorter_j:
                break  # Energy is convex in time, so the surplus only falls from here.
            shorter_j = surplus_j
            shorter_saves_j = saving_j


@inline_kernel
def _frames_taken(frame: FrameState, turn: Turn, size: int, frames: int) -> float:
    """The frames of the CPU, plus those of the whole band, that later jobs could have used.

    Those arrive in the next frame at the earliest, and need one more to upload.
    """
    clock = frame.clock[0]
    left = clock.num_frames - 1 - clock.frame
    finish_s = finish_in_queue(turn.free_s, frames * clock.frame_s, turn.compute_s)
    cpu = min(max(finish_s / clock.frame_s - 2.0, 0.0), turn.compute_s / clock.frame_s, left)
    return cpu + min(frames - 1, left) * size / frame.gain.shape[2]


@kernel
def spare_capacity_candidate(
    frame: FrameState, opportunity: float, candidate: CandidateRecord
) -> None:
    """Of the minimum groups that pay their opportunity cost, the one that saves most per cycle."""
    clock = frame.clock[0]
    best = 0.0
    elapsed = clock.frame + 1 + _AHEAD * clock.mean_deadline_s / clock.frame_s
    frame_j = opportunity * clock.saving_j / (elapsed * len(frame.cloudlets))
    candidate.row = NONE
    for row in range(clock.rows):
        job = frame.rows[row]
        for cloudlet, site in enumerate(frame.cloudlets):
            if job.cloudlet != NONE or job.local_j <= best * job.cycles:
                break
            turn = last_turn(frame, row, cloudlet)
            if site.free == 0 or job.local_j <= frame_j * _frames_taken(frame, turn, 1, 1):
                continue
            size, frames = minimum_group(frame, row, cloudlet, strongest_free(frame, row, cloudlet))
            if size == 0:
                continue
            saving_j = job.local_j - cost_within_j(job, frame.scratch[0], size, clock, turn, frames)
            opportunity_j = frame_j * _frames_taken(frame, turn, size, frames)
            if saving_j > max(best * job.cycles, opportunity_j):
                set_candidate(candidate, row, cloudlet, size, frames, NONE)
                candidate.saving_j = saving_j
                best = saving_j / job.cycles
