"""`price`: bid-price control, as in revenue management.

A candidate is admitted if its surplus is positive:

    surplus = saving - price of the CPU time - price of the subcarrier frames

`resource_prices.py` has the two prices. The order of admissions matters, since a job that goes
first can shut out a more urgent one. So the best few candidates are each tried first, the frame is
finished greedily, and the one with the greatest total surplus is taken. When no surplus is
left, `spare_capacity.py` says which jobs are still worth admitting.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.rules import admit
from mecgym.online.kernels.state import EpisodeBuffer, FrameState, copy_frame, new_frame
from mecgym.online.kernels.uploads import strongest_free

from .candidates import CANDIDATE, new_candidate
from .greedy import densest_candidate
from .resource_prices import (
    PriceParameters,
    add_candidates,
    clear_candidates,
    current_prices,
    insert_sorted,
)
from .spare_capacity import spare_capacity_candidate

SHORTLIST = 4
"""How many jobs' best candidates are tried as the next admission."""
# In a frame with more pairs of job and cloudlet than this, only the best candidate is tried. There
# the shortlist would save under 0.5% more, and take from 10 to 100 times as long.
_MOST_PAIRS = 256


class Workspace(NamedTuple):
    """The arrays that `price` works in."""

    by_row: NDArray[Any]  # (M, candidates for each) CANDIDATE
    shortlist: NDArray[Any]  # CANDIDATE
    spare: FrameState
    by_cloudlet: NDArray[Any]  # (K,) CANDIDATE
    best: NDArray[Any]  # (1,) CANDIDATE


def new_workspace(frame: FrameState, each_row: int = 1, shortlist: int = SHORTLIST) -> Workspace:
    """A workspace for frames like this one, or like those of this batch."""
    rows, *size = frame.gain.shape[-3:]
    by_row, by_cloudlet = np.zeros((rows, each_row), CANDIDATE), np.zeros(size[0], CANDIDATE)
    return Workspace(
        by_row, np.zeros(shortlist, CANDIDATE), new_frame(rows, *size), by_cloudlet, new_candidate()
    )


@inline_kernel
def accept(frame: FrameState, candidate: Any) -> None:
    """Apply a candidate in one move. The env's actions would lead to the same state."""
    base = strongest_free(frame, candidate.row, candidate.cloudlet)
    admit(frame, candidate.row, candidate.cloudlet, base, candidate.held, candidate.frames)


@kernel
def _best_at(frame: FrameState, cloudlet: int, prices: PriceParameters, best: NDArray[Any]) -> None:
    """Put the cloudlet's candidate of the greatest surplus, if any has one, in `best`."""
    clock = frame.clock[0]
    clear_candidates(best, 0.0)
    if frame.cloudlets[cloudlet].free > 0 and clock.admitted < clock.rows:
        current = current_prices(frame, cloudlet, prices)
        for row in range(clock.rows):
            if frame.rows[row].cloudlet == NONE:
                add_candidates(frame, row, cloudlet, current, best)


@kernel
def _best_candidate(frame: FrameState, prices: PriceParameters, by_cloudlet: NDArray[Any]) -> Any:
    """The best of the cloudlets' candidates. One whose job has been admitted is found anew.

    That can wait until it is the best: a job's leaving never raises another cloudlet's candidate.
    """
    while True:
        best = 0
        for cloudlet, candidate in enumerate(by_cloudlet):
            best = cloudlet if candidate.surplus_j > by_cloudlet[best].surplus_j else best
        if by_cloudlet[best].row == NONE or frame.rows[by_cloudlet[best].row].cloudlet == NONE:
            return by_cloudlet[best]
        _best_at(frame, best, prices, by_cloudlet[best : best + 1])


@kernel
def _first_candidate(frame: FrameState, prices: PriceParameters, by_cloudlet: NDArray[Any]) -> Any:
    for cloudlet in range(len(by_cloudlet)):
        _best_at(frame, cloudlet, prices, by_cloudlet[cloudlet : cloudlet + 1])
    return _best_candidate(frame, prices, by_cloudlet)


@kernel
def finish_frame(frame: FrameState, prices: PriceParameters, workspace: Workspace) -> float:
    """Accept the candidate of the greatest surplus, until none has any. Returns their sum."""
    candidate, total_j = _first_candidate(frame, prices, workspace.by_cloudlet), 0.0
    while candidate.row != NONE:
        total_j += candidate.surplus_j
        accept(frame, candidate)
        candidate = _best_candidate(frame, prices, workspace.by_cloudlet)
    return total_j


@kernel
def _unpriced_candidate(frame: FrameState, prices: PriceParameters, out: NDArray[Any]) -> None:
    """Put in `out[0]` the candidate to admit when none is chosen by its surplus."""
    if prices.floor < 0.0:
        spare_capacity_candidate(frame, prices.opportunity, out[0])
    else:
        densest_candidate(frame, out, prices.floor, False)
    out[0].surplus_j = 0.0


@kernel
def fill_frame(frame: FrameState, prices: PriceParameters, workspace: Workspace) -> None:
    """The whole rule without its shortlist, which is quick enough for rollouts."""
    if prices.floor < 0.0:
        finish_frame(frame, prices, workspace)
    _unpriced_candidate(frame, prices, workspace.best)
    while workspace.best[0].row != NONE:
        accept(frame, workspace.best[0])
        _unpriced_candidate(frame, prices, workspace.best)


@kernel
def make_shortlist(
    frame: FrameState, prices: PriceParameters, workspace: Workspace, least_j: float
) -> int:
    """List each job's best few candidates above `least_j`, the best first. Returns how many."""
    clock, count = frame.clock[0], 0
    for row in range(clock.rows):
        clear_candidates(workspace.by_row[row], least_j)
    for cloudlet, site in enumerate(frame.cloudlets):
        if site.free > 0 and clock.admitted < clock.rows:
            current = current_prices(frame, cloudlet, prices)
            for row in range(clock.rows):
                if frame.rows[row].cloudlet == NONE:
                    add_candidates(frame, row, cloudlet, current, workspace.by_row[row])
    clear_candidates(workspace.shortlist, least_j)
    for row in range(clock.rows):
        for candidate in workspace.by_row[row]:
            if candidate.surplus_j > workspace.shortlist[len(workspace.shortlist) - 1].surplus_j:
                workspace.shortlist[insert_sorted(workspace.shortlist, candidate.surplus_j)] = (
                    candidate
                )
                count += 1
    return min(count, len(workspace.shortlist))


@kernel
def frame_surplus_j(
    frame: FrameState, prices: PriceParameters, workspace: Workspace, candidate: Any
) -> float:
    """The surplus of a candidate and of all that would follow it."""
    copy_frame(frame, workspace.spare)
    accept(workspace.spare, candidate)
    return candidate.surplus_j + finish_frame(workspace.spare, prices, workspace)


@inline_kernel
def _is_crowded(frame: FrameState) -> bool:
    return frame.clock[0].rows * len(frame.cloudlets) > _MOST_PAIRS


@kernel
def _best_for_frame(frame: FrameState, prices: PriceParameters, workspace: Workspace) -> Any:
    """The candidate after which the frame's total surplus is greatest."""
    count, best, best_j = make_shortlist(frame, prices, workspace, 0.0), 0, 0.0
    for at in range(count if count > 1 else 0):
        total_j = frame_surplus_j(frame, prices, workspace, workspace.shortlist[at])
        if total_j > best_j * (1.0 + 1e-9):
            best, best_j = at, total_j
    return workspace.shortlist[best]


@kernel
def price_candidate(
    frame: FrameState, prices: PriceParameters, workspace: Workspace, candidates: NDArray[Any]
) -> None:
    """Put the rule's next candidate in `candidates[0]`."""
    if prices.floor >= 0.0:
        candidates[0].row = NONE
    elif _is_crowded(frame):
        candidates[0] = _first_candidate(frame, prices, workspace.by_cloudlet)
    else:
        candidates[0] = _best_for_frame(frame, prices, workspace)
    if candidates[0].row == NONE:
        _unpriced_candidate(frame, prices, candidates)


@kernel
def play_frame(frame: FrameState, prices: PriceParameters, workspace: Workspace) -> None:
    """Accept `price_candidate` until there is none."""
    if prices.floor < 0.0 and _is_crowded(frame):
        finish_frame(frame, prices, workspace)  # The same admissions, with less work.
    price_candidate(frame, prices, workspace, workspace.best)
    while workspace.best[0].row != NONE:
        accept(frame, workspace.best[0])
        price_candidate(frame, prices, workspace, workspace.best)


@kernel
def play_by_price(
    frame: FrameState, buffer: EpisodeBuffer, prices: PriceParameters, workspace: Workspace
) -> None:
    """`play_frame` to the end of the stream."""
    while next_frame(frame, buffer):
        play_frame(frame, prices, workspace)
