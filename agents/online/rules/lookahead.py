"""`lookahead`: a rollout policy (Bertsekas) whose base policy is `price`.

It estimates the value of `price`'s best few candidates on common random numbers:

    Q(candidate) = mean over sampled futures of (saving under `price` - price of what stays in use)

Futures are sampled in rounds, and a candidate that is clearly worse drops out, as in racing.
`price`'s own choice stands unless another is better by more than one standard error.

A future is a block of frames from other streams, or from a stream's own past. It starts where the
recent arrival rates were nearest to the present ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mecgym import Stream
from mecgym.core.compiler import check_interrupt, inline_kernel, kernel
from mecgym.core.records import NONE, Floats, Records, record, writable
from mecgym.online.episode import begin
from mecgym.online.kernels.clock import move_to, next_frame, read_jobs
from mecgym.online.kernels.state import EpisodeBuffer, FrameState, copy_frame, frame_at, new_frame
from mecgym.physics.random import subkey, uniform

from .candidates import CANDIDATE
from .price import (
    PriceWorkspace,
    accept,
    fill_frame,
    frame_surplus_j,
    make_shortlist,
    new_price_workspace,
    price_candidate,
)
from .resource_prices import (
    PriceParameters,
    clear_candidates,
    current_prices,
    insert_sorted,
    radio_price_j,
)

_CHOICES = 4  # To evaluate: price's own, and the next best candidates or ending the frame.
_CLOSE = 0.5  # Only choices within this many mean local costs of price's own are evaluated.
_HORIZON = 0.3  # In mean deadlines. Longer ones add more noise than foresight.
_SAMPLES = 256  # Divided by the number of cloudlets, this is the most futures for one choice.
_ROUND = 16  # After each round of futures, the choices that are clearly worse drop out.
_LEAST_GAIN = 0.01  # A choice drops out once its advantage cannot be this many mean local costs.
_LEAST_PAST = 30  # Frames of its own past that a stream needs before they are worth sampling.

# A frame of a stream after which a future can start.
START = record(
    frame=np.int64,
    first=np.int64,  # the first job after that frame
    end=np.int64,  # one past the last job of its stream
    frames_left=np.int64,
)
# How one choice has done against price's own, on the futures so far.
ESTIMATE = record(
    open=np.bool_,  # whether it is still in the race
    advantage_j=float,  # the sum of its advantages
    squares=float,  # and of their squares
)


class Futures(NamedTuple):
    """Streams laid end to end, and the frames in them after which a future can start."""

    jobs: Records  # JOB
    gain: Floats
    starts: Records  # START: each frame in which jobs arrive
    busy: Floats  # (starts, K) how busy each cloudlet's surroundings had been by then


class Rollouts(NamedTuple):
    """What the rollouts draw on, and the arrays that they work in."""

    prices: PriceParameters
    futures: Futures
    own_past: bool  # whether `futures` is the stream in play, so that only its past may be used
    samples: int
    base: PriceWorkspace  # price's
    wide: PriceWorkspace  # with more candidates for each job
    choices: Records  # CANDIDATE, price's own first
    afterstates: FrameState  # for each choice, the frame once `price` has finished it
    estimates: Records  # ESTIMATE of each choice against that one


def new_rollouts(
    frame: FrameState,
    prices: PriceParameters,
    futures: Futures,
    own_past: bool,
    samples: int | None,
) -> Rollouts:
    """A workspace for frames like this one."""
    rows, cloudlets, subcarriers = frame.gain.shape[-3:]
    return Rollouts(
        prices,
        writable(futures),
        own_past,
        samples or max(_SAMPLES // len(frame.cloudlets), _ROUND),
        new_price_workspace(frame),
        new_price_workspace(frame, 2, 6),
        np.zeros(_CHOICES, CANDIDATE),
        new_frame(rows, cloudlets, subcarriers, (_CHOICES,)),
        np.zeros(_CHOICES, ESTIMATE),
    )


def futures_in(streams: Sequence[Stream]) -> Futures:
    """All futures that these streams hold."""
    parts = []
    jobs_before = 0
    for stream in streams:
        frame, buffer = begin(stream, 1)
        starts = np.zeros(len(np.unique(stream.frame)), START)
        busy = np.zeros((len(starts), stream.num_cloudlets))
        _mark_starts(frame, buffer, starts, busy, jobs_before)
        parts.append(Futures(buffer.jobs, buffer.gain, starts, busy))
        jobs_before += stream.num_jobs
    return Futures(
        *(np.concatenate(arrays, dtype=arrays[0].dtype) for arrays in zip(*parts, strict=True))
    )


@inline_kernel
def _busy(frame: FrameState, cloudlet: int) -> float:
    """The square root of a cloudlet's recent arrivals, whose noise is alike at every rate."""
    site = frame.cloudlets[cloudlet]
    return math.sqrt(site.arrivals_now + site.arrivals_recent)


@kernel
def _mark_starts(
    frame: FrameState,
    buffer: EpisodeBuffer,
    starts: Records,
    busy: Floats,
    jobs_before: int,
) -> None:
    clock = frame.clock[0]
    status = buffer.status[0]
    for index, start in enumerate(starts):
        next_frame(frame, buffer)
        start.frame = clock.frame
        start.frames_left = clock.num_frames - 1 - clock.frame
        start.first = jobs_before + status.next_job
        start.end = jobs_before + status.num_jobs
        for cloudlet in range(busy.shape[1]):
            busy[index, cloudlet] = _busy(frame, cloudlet)


@kernel
def similar_start(
    frame: FrameState, futures: Futures, usable: int, horizon: int, key: np.uint64
) -> int:
    """Of some starts drawn from the first `usable`, the one that is most like the present."""
    best, least = 0, np.inf
    for draw in range(8 * min(len(frame.cloudlets), 4) ** 2):
        index = int(uniform(key, draw) * usable)
        too_short = futures.starts[index].frames_left < horizon
        distance = 1e9 if too_short else 0.0
        for cloudlet in range(len(frame.cloudlets)):
            distance += (futures.busy[index, cloudlet] - _busy(frame, cloudlet)) ** 2
        if distance < least:
            best, least = index, distance
    return best


@kernel
def _rollout_j(
    frame: FrameState, rollouts: Rollouts, choice: int, index: int, horizon: int
) -> float:
    """The saving after a choice and one future, less the price of what is still in use then."""
    trial = rollouts.wide.spare
    futures = rollouts.futures
    now = frame.clock[0].frame
    start = futures.starts[index]
    copy_frame(frame_at(rollouts.afterstates, choice), trial)
    job = start.first
    while job < start.end and futures.jobs[job].frame - start.frame <= horizon:
        move_to(trial, now + futures.jobs[job].frame - start.frame)
        job = read_jobs(trial, futures.jobs, futures.gain, job, start.end)
        fill_frame(trial, rollouts.prices, rollouts.base)
    move_to(trial, now + horizon + 1)
    value_j = trial.clock[0].saving_j
    if now + horizon + 1 < frame.clock[0].num_frames:
        for cloudlet in range(len(trial.cloudlets)):
            current = current_prices(trial, cloudlet, rollouts.prices)
            value_j -= current.present_j
            for subcarrier in trial.subcarriers[cloudlet]:
                value_j -= radio_price_j(trial, cloudlet, current, 1, subcarrier.frames_left)
    return value_j


@kernel
def _same_afterstate(one: FrameState, other: FrameState) -> bool:
    """Whether two ways to finish a frame save the same and leave the same, up to rounding."""
    same = abs(one.clock[0].saving_j - other.clock[0].saving_j) <= 1e-12 * one.clock[0].saving_j
    for cloudlet, site in enumerate(one.cloudlets):
        same &= abs(site.free_s - other.cloudlets[cloudlet].free_s) <= 1e-12 * site.free_s
        for number, subcarrier in enumerate(one.subcarriers[cloudlet]):
            same &= subcarrier.frames_left == other.subcarriers[cloudlet, number].frames_left
            same &= subcarrier.holder == other.subcarriers[cloudlet, number].holder
    return same


@kernel
def _open_estimates(frame: FrameState, rollouts: Rollouts, alternatives: int) -> int:
    """Finish the frame after each choice. Returns how many alternatives lead to a new afterstate.

    Many only make the same admissions in another order, and need no rollouts.
    """
    distinct = 0
    for choice, estimate in enumerate(rollouts.estimates):
        estimate.open = 0 < choice <= alternatives
        estimate.advantage_j = 0.0
        estimate.squares = 0.0
        if choice <= alternatives:
            after = frame_at(rollouts.afterstates, choice)
            copy_frame(frame, after)
            if rollouts.choices[choice].row != NONE:
                accept(after, rollouts.choices[choice])
                fill_frame(after, rollouts.prices, rollouts.base)
            for earlier in range(choice):
                other = frame_at(rollouts.afterstates, earlier)
                estimate.open &= not _same_afterstate(after, other)
        distinct += estimate.open
    return distinct


@kernel
def _usable_starts(frame: FrameState, rollouts: Rollouts, horizon: int) -> int:
    """How many of the first starts may be sampled without looking into the stream's future."""
    if not rollouts.own_past:
        return len(rollouts.futures.starts)
    low, high = 0, len(rollouts.futures.starts)  # Bisect for those whose horizon is past.
    while low < high:
        middle = (low + high) // 2
        if rollouts.futures.starts[middle].frame + horizon <= frame.clock[0].frame:
            low = middle + 1
        else:
            high = middle
    return low if low >= _LEAST_PAST else 0


@kernel
def _best_choice(frame: FrameState, rollouts: Rollouts, horizon: int, usable: int) -> int:
    """The choice with the greatest advantage less its standard error, or else price's own."""
    clock = frame.clock[0]
    estimates = rollouts.estimates
    done = 0
    key = subkey(np.uint64(clock.frame), clock.admitted)
    best = 0
    alternatives = 1
    independent = 1.0 + 2.0 * usable / (horizon + 1)  # Futures that overlap are not independent.
    while done < rollouts.samples and alternatives > 0:
        end = min(done + _ROUND, rollouts.samples)
        for sample in range(done, end):
            index = similar_start(frame, rollouts.futures, usable, horizon, subkey(key, sample))
            own_j = _rollout_j(frame, rollouts, 0, index, horizon)
            for choice, estimate in enumerate(estimates):
                if estimate.open:
                    advantage_j = _rollout_j(frame, rollouts, choice, index, horizon) - own_j
                    estimate.advantage_j += advantage_j
                    estimate.squares += advantage_j**2
        done = end
        best = 0
        best_j = 0.0
        alternatives = 0
        for choice, estimate in enumerate(estimates):
            mean_j = estimate.advantage_j / done
            variance = max(estimate.squares / done - mean_j**2, 0.0)
            error_j = math.sqrt(variance / min(done, independent))
            estimate.open = estimate.open and mean_j + error_j > _LEAST_GAIN * clock.mean_local_j
            alternatives += estimate.open
            if estimate.open and mean_j - error_j > best_j:
                best, best_j = choice, mean_j - error_j
    return best


@kernel
def _list_alternatives(frame: FrameState, rollouts: Rollouts) -> int:
    """After price's own choice, list those with nearly its surplus, and count them."""
    own = rollouts.choices[0]
    alternatives = rollouts.choices[1:]
    wide = rollouts.wide
    own_j = 0.0 if own.row == NONE else frame_surplus_j(frame, rollouts.prices, wide, own)
    close_j = _CLOSE * frame.clock[0].mean_local_j
    count = 0
    clear_candidates(alternatives, own_j - close_j)
    if own.row != NONE and own_j < close_j:
        alternatives[0].surplus_j = 0.0  # Ending the frame is an alternative too.
        count = 1
    for candidate in wide.shortlist[: make_shortlist(frame, rollouts.prices, wide, -close_j)]:
        same = candidate.row == own.row and candidate.cloudlet == own.cloudlet
        if not (same and candidate.held == own.held and candidate.frames == own.frames):
            total_j = frame_surplus_j(frame, rollouts.prices, wide, candidate)
            if total_j > alternatives[len(alternatives) - 1].surplus_j:
                at = insert_sorted(alternatives, total_j)
                alternatives[at] = candidate
                count += 1
                alternatives[at].surplus_j = total_j
    return min(count, len(alternatives))


@kernel
def lookahead_candidate(frame: FrameState, rollouts: Rollouts, candidates: Records) -> None:
    """Put the best choice in `candidates`."""
    clock = frame.clock[0]
    choices = rollouts.choices
    price_candidate(frame, rollouts.prices, rollouts.base, choices)
    alternatives = _open_estimates(frame, rollouts, _list_alternatives(frame, rollouts))
    horizon = math.ceil(_HORIZON * clock.mean_deadline_s / clock.frame_s)
    horizon = min(horizon, clock.num_frames - 1 - clock.frame)
    usable = _usable_starts(frame, rollouts, horizon)
    best = _best_choice(frame, rollouts, horizon, usable) if alternatives and usable else 0
    candidates[0] = choices[best]


@kernel
def play_with_rollouts(
    frame: FrameState, buffer: EpisodeBuffer, rollouts: Rollouts, candidates: Records
) -> None:
    """Play `lookahead_candidate` to the end of the stream."""
    while next_frame(frame, buffer):
        check_interrupt()
        lookahead_candidate(frame, rollouts, candidates)
        while candidates[0].row != NONE:
            accept(frame, candidates[0])
            lookahead_candidate(frame, rollouts, candidates)
