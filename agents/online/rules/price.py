"""`price`: bid-price control, as in revenue management.

A candidate is admitted if its surplus is positive:

    surplus = saving - price of the CPU time - price of the subcarrier frames

`resource_prices.py` has the two prices. The order of admissions matters, since a job that goes
first can shut out a more urgent one. So the best few candidates are each tried first, the frame is
finished greedily, and the one with the greatest total surplus is taken. When no surplus is
left, `spare_capacity_candidate` says which jobs are still worth admitting.
"""

from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, Records
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.rules import admit
from mecgym.online.kernels.state import EpisodeBuffer, FrameState, copy_frame, new_frame
from mecgym.online.kernels.uploads import strongest_free

from .candidates import CANDIDATE, CandidateRecord, new_candidate
from .greedy import densest_candidate
from .resource_prices import (
    PriceParameters,
    add_priced_candidates,
    clear_candidates,
    current_prices,
    insert_sorted,
    spare_capacity_candidate,
)

SHORTLIST = 4
"""How many jobs' best candidates are tried as the next admission."""
# In a frame with more pairs of job and cloudlet than this, only the best candidate is tried. There
# the shortlist would save under 0.5% more, and take from 10 to 100 times as long.
_MOST_PAIRS = 256


class PriceWorkspace(NamedTuple):
    """The arrays that `price` works in."""

    by_row: Records  # (M, candidates for each) CANDIDATE
    shortlist: Records  # CANDIDATE
    spare: FrameState
    by_cloudlet: Records  # (K,) CANDIDATE
    best: Records  # (1,) CANDIDATE


def new_price_workspace(
    frame: FrameState, each_row: int = 1, shortlist: int = SHORTLIST
) -> PriceWorkspace:
    """A workspace for frames like this one, or like those of this batch."""
    rows, *size = frame.gain.shape[-3:]
    by_row = np.zeros((rows, each_row), CANDIDATE)
    by_cloudlet = np.zeros(size[0], CANDIDATE)
    return PriceWorkspace(
        by_row, np.zeros(shortlist, CANDIDATE), new_frame(rows, *size), by_cloudlet, new_candidate()
    )


@inline_kernel
def accept(frame: FrameState, candidate: CandidateRecord) -> None:
    """Apply a candidate in one move. The env's actions would lead to the same state."""
    base = strongest_free(frame, candidate.row, candidate.cloudlet)
    admit(frame, candidate.row, candidate.cloudlet, base, candidate.held, candidate.frames)


@kernel
def _best_at(frame: FrameState, cloudlet: int, prices: PriceParameters, best: Records) -> None:
    """Put the cloudlet's candidate of the greatest surplus, if any has one, in `best`."""
    clock = frame.clock[0]
    clear_candidates(best, 0.0)
    if frame.cloudlets[cloudlet].free > 0 and clock.admitted < clock.rows:
        current = current_prices(frame, cloudlet, prices)
        for row in range(clock.rows):
            if frame.rows[row].cloudlet == NONE:
                add_priced_candidates(frame, row, cloudlet, current, best)


@kernel
def _best_candidate(
    frame: FrameState, prices: PriceParameters, by_cloudlet: Records
) -> CandidateRecord:
    """The best of the cloudlets' candidates, which are updated lazily.

    A candidate whose job has been admitted is replaced only once it is the best. That is safe,
    since losing a job never raises the surplus of a cloudlet's best candidate.
    """
    while True:
        best = 0
        for cloudlet, candidate in enumerate(by_cloudlet):
            best = cloudlet if candidate.surplus_j > by_cloudlet[best].surplus_j else best
        if by_cloudlet[best].row == NONE or frame.rows[by_cloudlet[best].row].cloudlet == NONE:
            return by_cloudlet[best]
        _best_at(frame, best, prices, by_cloudlet[best : best + 1])


@kernel
def _first_candidate(
    frame: FrameState, prices: PriceParameters, by_cloudlet: Records
) -> CandidateRecord:
    for cloudlet in range(len(by_cloudlet)):
        _best_at(frame, cloudlet, prices, by_cloudlet[cloudlet : cloudlet + 1])
    return _best_candidate(frame, prices, by_cloudlet)


@kernel
def finish_frame(frame: FrameState, prices: PriceParameters, workspace: PriceWorkspace) -> float:
    """Accept the candidate of the greatest surplus, until none has any. Returns their sum."""
    candidate = _first_candidate(frame, prices, workspace.by_cloudlet)
    total_j = 0.0
    while candidate.row != NONE:
        total_j += candidate.surplus_j
        accept(frame, candidate)
        candidate = _best_candidate(frame, prices, workspace.by_cloudlet)
    return total_j


@kernel
def _unpriced_candidate(frame: FrameState, prices: PriceParameters, out: Records) -> None:
    """Put in `out[0]` the candidate to admit when none is chosen by its surplus."""
    if prices.floor < 0.0:
        spare_capacity_candidate(frame, prices.opportunity, out[0])
    else:
        densest_candidate(frame, out, prices.floor, False)
    out[0].surplus_j = 0.0


@kernel
def fill_frame(frame: FrameState, prices: PriceParameters, workspace: PriceWorkspace) -> None:
    """The whole rule without its shortlist, which is quick enough for rollouts."""
    if prices.floor < 0.0:
        finish_frame(frame, prices, workspace)
    _unpriced_candidate(frame, prices, workspace.best)
    while workspace.best[0].row != NONE:
        accept(frame, workspace.best[0])
        _unpriced_candidate(frame, prices, workspace.best)


@kernel
def make_shortlist(
    frame: FrameState, prices: PriceParameters, workspace: PriceWorkspace, least_j: float
) -> int:
    """List each job's best few candidates above `least_j`, the best first. Returns how many."""
    clock = frame.clock[0]
    count = 0
    for row in range(clock.rows):
        clear_candidates(workspace.by_row[row], least_j)
    for cloudlet, site in enumerate(frame.cloudlets):
        if site.free > 0 and clock.admitted < clock.rows:
            current = current_prices(frame, cloudlet, prices)
            for row in range(clock.rows):
                if frame.rows[row].cloudlet == NONE:
                    add_priced_candidates(frame, row, cloudlet, current, workspace.by_row[row])
    clear_candidates(workspace.shortlist, least_j)
    for row in range(clock.rows):
        for candidate in workspace.by_row[row]:
            if candidate.surplus_j > workspace.shortlist[len(workspace.shortlist) - 1].surplus_j:
                at = insert_sorted(workspace.shortlist, candidate.surplus_j)
                workspace.shortlist[at] = candidate
                count += 1
    return min(count, len(workspace.shortlist))


@kernel
def frame_surplus_j(
    frame: FrameState,
    prices: PriceParameters,
    workspace: PriceWorkspace,
    candidate: CandidateRecord,
) -> float:
    """The surplus of a candidate and of all that would follow it."""
    copy_frame(frame, workspace.spare)
    accept(workspace.spare, candidate)
    return candidate.surplus_j + finish_frame(workspace.spare, prices, workspace)


@inline_kernel
def _is_crowded(frame: FrameState) -> bool:
    return frame.clock[0].rows * len(frame.cloudlets) > _MOST_PAIRS


@kernel
def _best_for_frame(
    frame: FrameState, prices: PriceParameters, workspace: PriceWorkspace
) -> CandidateRecord:
    """The candidate after which the frame's total surplus is greatest."""
    count = make_shortlist(frame, prices, workspace, 0.0)
    best = 0
    best_j = 0.0
    for at in range(count if count > 1 else 0):
        total_j = frame_surplus_j(frame, prices, workspace, workspace.shortlist[at])
        if total_j > best_j * (1.0 + 1e-9):
            best, best_j = at, total_j
    return workspace.shortlist[best]


@kernel
def price_candidate(
    frame: FrameState, prices: PriceParameters, workspace: PriceWorkspace, candidates: Records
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
def play_frame(frame: FrameState, prices: PriceParameters, workspace: PriceWorkspace) -> None:
    """Accept `price_candidate` until there is none."""
    if prices.floor < 0.0 and _is_crowded(frame):
        finish_frame(frame, prices, workspace)  # The same admissions, with less work.
    price_candidate(frame, prices, workspace, workspace.best)
    while workspace.best[0].row != NONE:
        accept(frame, workspace.best[0])
        price_candidate(frame, prices, workspace, workspace.best)


@kernel
def play_by_price(
    frame: FrameState, buffer: EpisodeBuffer, prices: PriceParameters, workspace: PriceWorkspace
) -> None:
    """`play_frame` to the end of the stream."""
    while next_frame(frame, buffer):
        play_frame(frame, prices, workspace)
