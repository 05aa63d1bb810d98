"""`price`: admit a job only if it saves more than the CPU time and subcarriers that it uses."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import Schedule, Stream
from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.rules import admit
from mecgym.online.kernels.state import Frame, Tape, copy_frame, new_frame
from mecgym.online.kernels.uploads import strongest_free

from ...record import Player
from .offers import OFFER, new_offer, offer_player
from .tariff import Prices, add_offers, clear_offers, make_room, tariff_of

OPENINGS = 4
"""How many jobs' best offers are tried as the next admission."""
_MOST_PAIRS = 256  # Of jobs and cloudlets in a frame. The cost of trying grows with their square.


class Desk(NamedTuple):
    """Room to work out a frame."""

    by_row: NDArray[Any]  # (M, offers for each) OFFER
    shortlist: NDArray[Any]  # OFFER
    spare: Frame
    by_cloudlet: NDArray[Any]  # (K,) OFFER
    best: NDArray[Any]  # (1,) OFFER


def new_desk(frame: Frame, each_row: int = 1, shortlist: int = OPENINGS) -> Desk:
    """Room for frames like this one, or like those of this batch."""
    rows, *size = frame.gain.shape[-3:]
    by_row, by_cloudlet = np.zeros((rows, each_row), OFFER), np.zeros(size[0], OFFER)
    return Desk(
        by_row, np.zeros(shortlist, OFFER), new_frame(rows, *size), by_cloudlet, new_offer()
    )


@inline_kernel
def accept(frame: Frame, offer: Any) -> None:
    """Come to where the actions towards one of these offers lead, in one move."""
    base = strongest_free(frame, offer.row, offer.cloudlet)
    admit(frame, offer.row, offer.cloudlet, base, offer.held, offer.frames)


@kernel
def _best_at(frame: Frame, cloudlet: int, prices: Prices, best: NDArray[Any]) -> None:
    """Put the cloudlet's offer of the greatest surplus, if any has one, in `best`."""
    clock = frame.clock[0]
    clear_offers(best, 0.0)
    if frame.cloudlets[cloudlet].free > 0 and clock.admitted < clock.rows:
        tariff = tariff_of(frame, cloudlet, prices)
        for row in range(clock.rows):
            if frame.rows[row].cloudlet == NONE:
                add_offers(frame, row, cloudlet, tariff, best)


@kernel
def _best_offer(frame: Frame, prices: Prices, by_cloudlet: NDArray[Any]) -> Any:
    """The best of the cloudlets' offers. One whose job has been admitted is found anew.

    That can wait until it is the best: a job's leaving never raises another cloudlet's offer.
    """
    while True:
        best = 0
        for cloudlet, offer in enumerate(by_cloudlet):
            best = cloudlet if offer.surplus_j > by_cloudlet[best].surplus_j else best
        if by_cloudlet[best].row == NONE or frame.rows[by_cloudlet[best].row].cloudlet == NONE:
            return by_cloudlet[best]
        _best_at(frame, best, prices, by_cloudlet[best : best + 1])


@kernel
def _first_offer(frame: Frame, prices: Prices, by_cloudlet: NDArray[Any]) -> Any:
    for cloudlet in range(len(by_cloudlet)):
        _best_at(frame, cloudlet, prices, by_cloudlet[cloudlet : cloudlet + 1])
    return _best_offer(frame, prices, by_cloudlet)


@kernel
def finish_frame(frame: Frame, prices: Prices, desk: Desk) -> float:
    """Accept the offer of the greatest surplus, until none has any. Returns their sum."""
    offer, total_j = _first_offer(frame, prices, desk.by_cloudlet), 0.0
    while offer.row != NONE:
        total_j += offer.surplus_j
        accept(frame, offer)
        offer = _best_offer(frame, prices, desk.by_cloudlet)
    return total_j


@kernel
def draw_up_shortlist(frame: Frame, prices: Prices, desk: Desk, least_j: float) -> int:
    """List each job's best few offers above `least_j`, the best first. Returns how many."""
    clock, count = frame.clock[0], 0
    for row in range(clock.rows):
        clear_offers(desk.by_row[row], least_j)
    for cloudlet, site in enumerate(frame.cloudlets):
        if site.free > 0 and clock.admitted < clock.rows:
            tariff = tariff_of(frame, cloudlet, prices)
            for row in range(clock.rows):
                if frame.rows[row].cloudlet == NONE:
                    add_offers(frame, row, cloudlet, tariff, desk.by_row[row])
    clear_offers(desk.shortlist, least_j)
    for row in range(clock.rows):
        for offer in desk.by_row[row]:
            if offer.surplus_j > desk.shortlist[len(desk.shortlist) - 1].surplus_j:
                desk.shortlist[make_room(desk.shortlist, offer.surplus_j)] = offer
                count += 1
    return min(count, len(desk.shortlist))


@kernel
def frame_surplus_j(frame: Frame, prices: Prices, desk: Desk, offer: Any) -> float:
    """The surplus of an offer and of all that would follow it."""
    copy_frame(frame, desk.spare)
    accept(desk.spare, offer)
    return offer.surplus_j + finish_frame(desk.spare, prices, desk)


@inline_kernel
def _is_crowded(frame: Frame) -> bool:
    return frame.clock[0].rows * len(frame.cloudlets) > _MOST_PAIRS


@kernel
def price_offer(frame: Frame, prices: Prices, desk: Desk, offers: NDArray[Any]) -> None:
    """Of the offers with a surplus, the one that leaves the whole frame the greatest.

    The order matters: a job that goes first can shut out a more urgent one.
    """
    if _is_crowded(frame):
        offers[0] = _first_offer(frame, prices, desk.by_cloudlet)
        return
    count, best, best_j = draw_up_shortlist(frame, prices, desk, 0.0), 0, 0.0
    for at in range(count if count > 1 else 0):
        total_j = frame_surplus_j(frame, prices, desk, desk.shortlist[at])
        if total_j > best_j * (1.0 + 1e-9):
            best, best_j = at, total_j
    offers[0] = desk.shortlist[best]


@kernel
def play_frame(frame: Frame, prices: Prices, desk: Desk) -> None:
    """Accept `price_offer` until there is none."""
    if _is_crowded(frame):
        finish_frame(frame, prices, desk)
        return
    price_offer(frame, prices, desk, desk.best)
    while desk.best[0].row != NONE:
        accept(frame, desk.best[0])
        price_offer(frame, prices, desk, desk.best)


@kernel
def play_by_price(frame: Frame, tape: Tape, prices: Prices, desk: Desk) -> None:
    """`play_frame` to the end of the stream."""
    while next_frame(frame, tape):
        play_frame(frame, prices, desk)


def price(stream: Stream, prices: Prices, num_rows: int | None = None) -> Schedule:
    """Take the jobs, cloudlets, groups and frames whose savings most exceed their price."""
    frame, tape = begin(stream, num_rows)
    play_by_price(frame, tape, prices, new_desk(frame))
    return schedule_of(frame, tape)


def price_player(env: Any, prices: Prices, num_rows: int | None = None) -> Player:
    """Plays as `price` does, in an env."""
    desk = new_desk(env.frame_state)
    return offer_player(env, lambda frame, offers: price_offer(frame, prices, desk, offers))
