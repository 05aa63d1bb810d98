"""`lookahead`: rate `price`'s best few choices by playing `price` on sampled futures."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import InputError, Schedule, Stream
from mecgym.core.compiler import kernel
from mecgym.core.intrinsics import check_interrupt
from mecgym.core.records import NONE, record, writable
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.clock import move_to, next_frame, read_jobs
from mecgym.online.kernels.state import EpisodeBuffer, FrameState, copy_frame
from mecgym.physics.random import subkey

from ...record import Player
from .candidates import CANDIDATE, candidate_player, new_candidate
from .futures import Futures, futures_in, similar_moment
from .price import (
    Workspace,
    accept,
    draw_up_shortlist,
    finish_frame,
    frame_surplus_j,
    new_workspace,
    price_candidate,
)
from .resource_prices import (
    PriceParameters,
    backlog_price_j,
    clear_candidates,
    current_prices,
    make_room,
    radio_price_j,
)

_CHOICES = 4  # To rate: price's own, and the next best candidates or ending the frame.
_CLOSE = 0.5  # Only choices within this many mean local energies of price's own are rated.
_HORIZON = 0.3  # In mean deadlines. Longer ones add more noise than foresight.
_SAMPLES = 256  # The most futures for one choice, over the number of cloudlets.
_ROUND = 16  # After each round of futures, the choices that are clearly worse drop out.
_WORTH_IT = 0.01  # A choice drops out once its lead cannot be this many mean local energies.
_LEAST_PAST = 30  # Moments of its own past that a stream needs before they are worth sampling.

RATING = record(open=np.bool_, lead_j=float, squares=float)


class Search(NamedTuple):
    """What the search draws on, and room to work in."""

    prices: PriceParameters
    futures: Futures
    own_past: bool  # whether `futures` is the stream in play, so that only its past may be used
    samples: int
    own: Workspace  # price's
    wide: Workspace  # with more candidates for each job
    choices: NDArray[Any]  # CANDIDATE, price's own first
    ratings: NDArray[Any]  # RATING of each choice against that one


@kernel
def _outcome_j(frame: FrameState, search: Search, choice: int, index: int, horizon: int) -> float:
    """The saving after a choice and one future, less the price of what is still in use then."""
    trial, futures, now = search.wide.spare, search.futures, frame.clock[0].frame
    moment = futures.moments[index]
    copy_frame(frame, trial)
    if search.choices[choice].row != NONE:
        accept(trial, search.choices[choice])
        finish_frame(trial, search.prices, search.own)
    job = moment.first
    while job < moment.end and futures.jobs[job].frame - moment.frame <= horizon:
        move_to(trial, now + futures.jobs[job].frame - moment.frame)
        job = read_jobs(trial, futures.jobs, futures.gain, job, moment.end)
        finish_frame(trial, search.prices, search.own)
    move_to(trial, now + horizon + 1)
    outcome_j = trial.clock[0].saving_j
    if now + horizon + 1 < frame.clock[0].num_frames:
        for cloudlet, site in enumerate(trial.cloudlets):
            tariff = current_prices(trial, cloudlet, search.prices)
            outcome_j -= backlog_price_j(trial, tariff, site.free_s)
            for subcarrier in trial.subcarriers[cloudlet]:
                outcome_j -= radio_price_j(trial, cloudlet, tariff, 1, subcarrier.frames_left)
    return outcome_j


@kernel
def _usable_moments(frame: FrameState, search: Search, horizon: int) -> int:
    if not search.own_past:
        return len(search.futures.moments)
    low, high = 0, len(search.futures.moments)  # Bisect for those whose horizon is past.
    while low < high:
        middle = (low + high) // 2
        if search.futures.moments[middle].frame + horizon <= frame.clock[0].frame:
            low = middle + 1
        else:
            high = middle
    return low if low >= _LEAST_PAST else 0


@kernel
def _rate(frame: FrameState, search: Search, horizon: int, usable: int) -> int:
    """The choice that leads price's own by most, if that lead is beyond doubt; or else that one."""
    clock, ratings, done = frame.clock[0], search.ratings, 0
    key = subkey(np.uint64(clock.frame), clock.admitted)
    best, rivals = 0, 1
    apart = 1.0 + 2.0 * usable / (horizon + 1)  # Futures that overlap are not independent.
    while done < search.samples and rivals > 0:
        for sample in range(done, done + _ROUND):
            index = similar_moment(frame, search.futures, usable, horizon, subkey(key, sample))
            own_j = _outcome_j(frame, search, 0, index, horizon)
            for choice, rating in enumerate(ratings):
                if rating.open:
                    lead_j = _outcome_j(frame, search, choice, index, horizon) - own_j
                    rating.lead_j += lead_j
                    rating.squares += lead_j**2
        done, best, best_j, rivals = done + _ROUND, 0, 0.0, 0
        for choice, rating in enumerate(ratings):
            mean_j = rating.lead_j / done
            error_j = math.sqrt(max(rating.squares / done - mean_j**2, 0.0) / min(done, apart))
            rating.open = rating.open and mean_j + error_j > _WORTH_IT * clock.mean_local_j
            rivals += rating.open
            if rating.open and mean_j - error_j > best_j:
                best, best_j = choice, mean_j - error_j
    return best


@kernel
def _choose_rivals(frame: FrameState, search: Search) -> int:
    """After price's own choice, list those with nearly its surplus, and count them."""
    own, rivals, wide = search.choices[0], search.choices[1:], search.wide
    own_j = 0.0 if own.row == NONE else frame_surplus_j(frame, search.prices, wide, own)
    close_j, count = _CLOSE * frame.clock[0].mean_local_j, 0
    clear_candidates(rivals, own_j - close_j)
    if own.row != NONE and own_j < close_j:
        rivals[0].surplus_j, count = 0.0, 1  # Ending the frame.
    for candidate in wide.shortlist[: draw_up_shortlist(frame, search.prices, wide, -close_j)]:
        same = candidate.row == own.row and candidate.cloudlet == own.cloudlet
        if not (same and candidate.held == own.held and candidate.frames == own.frames):
            total_j = frame_surplus_j(frame, search.prices, wide, candidate)
            if total_j > rivals[len(rivals) - 1].surplus_j:
                at = make_room(rivals, total_j)
                rivals[at], count = candidate, count + 1
                rivals[at].surplus_j = total_j
    return min(count, len(rivals))


@kernel
def lookahead_candidate(frame: FrameState, search: Search, candidates: NDArray[Any]) -> None:
    """Put the best-rated choice in `candidates`."""
    clock, choices = frame.clock[0], search.choices
    price_candidate(frame, search.prices, search.own, choices)
    rivals = _choose_rivals(frame, search)
    for choice, rating in enumerate(search.ratings):
        rating.open, rating.lead_j, rating.squares = 0 < choice <= rivals, 0.0, 0.0
    horizon = math.ceil(_HORIZON * clock.mean_deadline_s / clock.frame_s)
    horizon = min(horizon, clock.num_frames - 1 - clock.frame)
    usable = _usable_moments(frame, search, horizon)
    candidates[0] = choices[_rate(frame, search, horizon, usable) if rivals and usable else 0]


@kernel
def _play(
    frame: FrameState, buffer: EpisodeBuffer, search: Search, candidates: NDArray[Any]
) -> None:
    while next_frame(frame, buffer):
        check_interrupt()
        lookahead_candidate(frame, search, candidates)
        while candidates[0].row != NONE:
            accept(frame, candidates[0])
            lookahead_candidate(frame, search, candidates)


def _search(
    stream: Stream,
    frame: FrameState,
    prices: PriceParameters,
    futures: Futures | None,
    samples: int | None,
) -> Search:
    if futures is not None and futures.gain.shape[1:] != stream.gain_to_noise.shape[1:]:
        raise InputError(
            f"fit_on must have the stream's {stream.num_cloudlets} cloudlets and "
            f"{stream.num_subcarriers} subcarriers, got {futures.gain.shape[1:]}"
        )
    return Search(
        prices,
        futures_in([stream]) if futures is None else writable(futures),
        futures is None,
        samples or max(_SAMPLES // stream.num_cloudlets, _ROUND),
        new_workspace(frame),
        new_workspace(frame, 2, 6),
        np.zeros(_CHOICES, CANDIDATE),
        np.zeros(_CHOICES, RATING),
    )


def lookahead(
    stream: Stream,
    prices: PriceParameters,
    futures: Futures | None,
    samples: int | None,
    num_rows: int | None = None,
) -> Schedule:
    """The schedule that `lookahead_candidate` plays to. Without `futures`, it samples its own past."""
    frame, buffer = begin(stream, num_rows)
    _play(frame, buffer, _search(stream, frame, prices, futures, samples), new_candidate())
    return schedule_of(frame, buffer)


def lookahead_player(
    env: Any,
    prices: PriceParameters,
    futures: Futures | None,
    samples: int | None,
    num_rows: int | None = None,
) -> Player:
    """Plays as `lookahead` does, in an env."""
    search = _search(env.instance, env.frame_state, prices, futures, samples)
    return candidate_player(
        env, lambda frame, candidates: lookahead_candidate(frame, search, candidates)
    )
