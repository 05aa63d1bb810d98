"""Beam search for the plans of a frame that have the highest surplus.

    surplus(plan) = saving(plan) - (afterstate cost of the plan - that of admitting no job)

The search decides one row at a time: its job stays on the phone or joins one cloudlet. After each
row it keeps the best `beam_width` plans. A plan consists of one part for each cloudlet. Plans share
their parts, so a job's candidates are listed only once for each part.

More subcarriers always make an upload cheaper, so the plans with the highest surplus so far would
be those that leave none for the later rows. Plans are therefore ranked by their surplus less a
price on each subcarrier beyond a job's first. That price falls to 0 at the last row.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, Floats, Integers, Records, record
from mecgym.online.kernels.state import FrameState

from ..rules.resource_prices import insert_sorted
from .afterstate_cost import Weights, set_cost_functions
from .partial_plans import (
    PartialPlans,
    extend_part,
    list_beam_candidates,
    new_partial_plans,
    start_part,
)

# One way to extend a plan by a decision for the next row.
EXPANSION = record(
    plan=np.int64,
    part=np.int64,  # NONE leaves the job on its phone
    candidate=np.int64,
    extra=np.int64,  # its subcarriers beyond the first of each job
    plain_surplus=float,
    surplus_j=float,  # less the price of those subcarriers; the list is sorted by this
)
_SUBCARRIER_PRICE = 0.3  # The most, as a share of the mean local cost of the later rows.


class Beam(NamedTuple):
    """The plans that the search keeps, and the arrays that it works in."""

    parts: PartialPlans
    plans: Integers  # (width, K) indices of parts, with the best plan first
    previous: Integers  # (width, K) the plans as they were one row earlier
    surplus: Floats  # (width,) each plan's surplus
    extra: Integers  # (width,) and its subcarriers beyond the first of each job
    expansions: Records  # (width,) EXPANSION, best first


def new_beam(size: tuple[int, ...], weights: Weights, beam_width: int) -> Beam:
    """Allocate a beam for frames whose size is (rows, cloudlets, subcarriers)."""
    rows, cloudlets, _ = size
    # Parts are reused. At most, every plan has its own at each cloudlet, and gets one new one.
    parts = new_partial_plans(1 + min(cloudlets + 1, rows) * beam_width + cloudlets, size, weights)
    plans, previous = np.empty((2, beam_width, cloudlets), np.int64)
    surplus = np.empty(beam_width)
    extra = np.empty(beam_width, np.int64)
    return Beam(parts, plans, previous, surplus, extra, np.empty(beam_width, EXPANSION))


@inline_kernel
def _subcarrier_price(frame: FrameState, weights: Weights, row: int) -> float:
    """The price of each subcarrier beyond a job's first, which is 0 in version 1.

    It is highest where the later rows could use all free subcarriers.
    """
    later = frame.clock[0].rows - 1 - row
    free = 0
    later_j = 0.0
    if later == 0 or weights.version == 1:
        return 0.0
    for cloudlet in frame.cloudlets:
        free += cloudlet.free
    for job in frame.rows[row + 1 : row + 1 + later]:
        later_j += job.local_j
    return _SUBCARRIER_PRICE * later_j / max(later, free)


@inline_kernel
def _keep(beam: Beam, plan: int, part: int, at: int, price: float) -> None:
    """Insert an expansion into the sorted list if it is better than the last one there."""
    expansions = beam.expansions
    surplus = beam.surplus[plan]
    extra = beam.extra[plan]
    if part != NONE:
        candidate = beam.parts.candidates[part, at]
        surplus += candidate.surplus_j
        extra += candidate.held - 1
    if surplus - price * extra > expansions[len(expansions) - 1].surplus_j:
        expansion = expansions[insert_sorted(expansions, surplus - price * extra)]
        expansion.plan = plan
        expansion.part = part
        expansion.candidate = at
        expansion.plain_surplus = surplus
        expansion.extra = extra


@kernel
def _choose_expansions(
    frame: FrameState, weights: Weights, beam: Beam, plans: int, row: int
) -> None:
    """Find the best ways to extend the beam's plans by a decision for this row."""
    parts = beam.parts
    price = _subcarrier_price(frame, weights, row)
    for expansion in beam.expansions:
        expansion.plan = NONE
        expansion.surplus_j = -math.inf
    for plan in range(plans):
        _keep(beam, plan, NONE, NONE, price)
        for cloudlet, part in enumerate(beam.plans[plan]):
            beam.previous[plan, cloudlet] = part
            if parts.summaries[part].row != row:
                list_beam_candidates(frame, weights, parts, part, row)
            for at, candidate in enumerate(parts.candidates[part]):
                if candidate.row != NONE:
                    _keep(beam, plan, part, at, price)


@kernel
def search_plans(frame: FrameState, weights: Weights, beam: Beam) -> int:
    """Fill `beam.plans` for a rebuilt frame with its contexts, and return how many there are."""
    parts = beam.parts
    cloudlets = len(frame.cloudlets)
    set_cost_functions(weights, parts.costs)
    for summary in parts.summaries:
        summary.row = NONE
    for cloudlet in range(cloudlets):
        start_part(frame, weights, parts, cloudlet, 1 + cloudlet)
        beam.plans[0, cloudlet] = 1 + cloudlet
    plans = 1
    beam.surplus[0] = 0.0
    beam.extra[0] = 0
    for row in range(frame.clock[0].rows):
        _choose_expansions(frame, weights, beam, plans, row)
        plans = 0
        made = 1
        for expansion in beam.expansions:
            if expansion.plan == NONE:
                break
            for cloudlet in range(cloudlets):
                beam.plans[plans, cloudlet] = beam.previous[expansion.plan, cloudlet]
            part = expansion.part
            at = expansion.candidate
            if part != NONE:
                candidate = parts.candidates[part, at]
                if parts.children[part, at] == NONE:
                    while parts.summaries[made].row == row:  # A plan still has that part.
                        made += 1
                    extend_part(frame, weights, parts, part, candidate, made)
                    parts.children[part, at] = made
                    made += 1
                beam.plans[plans, candidate.cloudlet] = parts.children[part, at]
            beam.surplus[plans] = expansion.plain_surplus
            beam.extra[plans] = expansion.extra
            plans += 1
    return plans


@kernel
def write_plan(frame: FrameState, beam: Beam, plan: int, out: Records) -> None:
    """Write a plan as candidates for the env's own rows, followed by one that ends the frame."""
    count = 0
    for part in beam.plans[plan]:
        for candidate in beam.parts.queues[part, : beam.parts.summaries[part].queued]:
            out[count] = candidate
            out[count].row = frame.rows[candidate.row].index
            count += 1
    out[count].row = NONE
