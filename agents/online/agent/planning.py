"""A beam search for the frame's best plans: those that save most, less the network's costs.

It goes through the rows, and each job stays on its phone or joins one cloudlet. A plan is one draft
for each cloudlet. Plans share their drafts, so what a job could do with one is worked out once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, record
from mecgym.online.kernels.state import FrameState

from ..reference.resource_prices import make_room
from .costs import Weights, set_costs
from .drafts import Drafts, first_draft, make_candidates, new_drafts, redraft

STEP = record(
    plan=np.int64,
    draft=np.int64,  # NONE leaves the job on its phone
    candidate=np.int64,
    surplus_j=float,
)


class Planner(NamedTuple):
    """Room for the search."""

    drafts: Drafts
    plans: NDArray[Any]  # (beam, K) drafts, the best plan first
    earlier: NDArray[Any]  # the same, one row before
    surplus: NDArray[Any]  # (beam,) each plan's lead over admitting nobody
    steps: NDArray[Any]  # (beam,) STEP: the best ways to go on


def new_planner(size: tuple[int, ...], weights: Weights, beam: int) -> Planner:
    """Room for frames of these rows, cloudlets and subcarriers."""
    rows, cloudlets, _ = size
    drafts = new_drafts(1 + cloudlets + rows * beam, size, weights)
    plans, earlier = np.empty((2, beam, cloudlets), np.int64)
    return Planner(drafts, plans, earlier, np.empty(beam), np.empty(beam, STEP))


@inline_kernel
def _keep(steps: NDArray[Any], plan: int, draft: int, candidate: int, surplus: float) -> None:
    if surplus > steps[len(steps) - 1].surplus_j:
        step = steps[make_room(steps, surplus)]
        step.plan, step.draft, step.candidate = plan, draft, candidate


@kernel
def _choose_steps(
    frame: FrameState, weights: Weights, planner: Planner, plans: int, row: int
) -> None:
    drafts = planner.drafts
    for step in planner.steps:
        step.plan, step.surplus_j = NONE, -math.inf
    for plan in range(plans):
        _keep(planner.steps, plan, NONE, NONE, planner.surplus[plan])
        for cloudlet, draft in enumerate(planner.plans[plan]):
            planner.earlier[plan, cloudlet] = draft
            if drafts.sums[draft].row != row:
                make_candidates(frame, weights, drafts, draft, row)
            for at, candidate in enumerate(drafts.candidates[draft]):
                if candidate.row != NONE:
                    _keep(
                        planner.steps, plan, draft, at, planner.surplus[plan] + candidate.surplus_j
                    )


@kernel
def make_plans(frame: FrameState, weights: Weights, planner: Planner) -> int:
    """Fill `planner.plans` for a rebuilt frame. Returns how many there are."""
    drafts, cloudlets = planner.drafts, len(frame.cloudlets)
    set_costs(frame, weights, drafts.costs)
    for cloudlet in range(cloudlets):
        first_draft(frame, weights, drafts, cloudlet, 1 + cloudlet)
        planner.plans[0, cloudlet] = 1 + cloudlet
    plans, made, planner.surplus[0] = 1, 1 + cloudlets, 0.0
    for row in range(frame.clock[0].rows):
        _choose_steps(frame, weights, planner, plans, row)
        plans = 0
        for step in planner.steps:
            if step.plan == NONE:
                break
            for cloudlet in range(cloudlets):
                planner.plans[plans, cloudlet] = planner.earlier[step.plan, cloudlet]
            if step.draft != NONE:
                candidate = drafts.candidates[step.draft, step.candidate]
                if drafts.followers[step.draft, step.candidate] == NONE:
                    redraft(frame, weights, drafts, step.draft, candidate, made)
                    drafts.followers[step.draft, step.candidate], made = made, made + 1
                planner.plans[plans, candidate.cloudlet] = drafts.followers[
                    step.draft, step.candidate
                ]
            planner.surplus[plans], plans = step.surplus_j, plans + 1
    return plans


@kernel
def write_plan(frame: FrameState, planner: Planner, plan: int, out: NDArray[Any]) -> None:
    """A plan as candidates for the env's own rows, in order. The next candidate ends the frame."""
    count = 0
    for draft in planner.plans[plan]:
        for candidate in planner.drafts.queues[draft, : planner.drafts.sums[draft].queued]:
            out[count] = candidate
            out[count].row, count = frame.rows[candidate.row].index, count + 1
    out[count].row = NONE
