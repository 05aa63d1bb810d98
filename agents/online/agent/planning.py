"""A beam search for the frame's best plans: those that save most, less the network's costs.

It goes through the rows, and each job stays on its phone or joins one cloudlet. A plan is one
*draft* for each cloudlet: its queue and subcarriers as that plan leaves them. Plans share their
drafts, so what a job could do with a draft is worked out once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, record
from mecgym.online.kernels.state import SUBCARRIER, Frame
from mecgym.online.kernels.uploads import (
    compute_s,
    fewest_frames,
    fills,
    most_frames,
    upload_within,
)
from mecgym.physics.job import finish_in_queue
from mecgym.physics.link import insert_gain

from ..reference.offers import OFFER, new_offer, set_offer
from ..reference.tariff import clear_offers, make_room
from .costs import Costs, Weights, cost_of, new_costs, set_costs

# A job's offers at a draft have places by kind. Or else those that take most would fill them all.
_LEAST_GROUP, _LARGER_GROUPS, _OFFERS = (
    3,
    5,
    6,
)  # Where each kind ends; last is a second subcarrier.
_LEAST_SURPLUS = -0.5  # A small loss can pay, as when the next job shares the CPU's wait.

DRAFT = record(
    cloudlet=np.int64,
    queued=np.int64,
    free_s=float,
    saving=float,
    cost=float,
    row=np.int64,  # whose offers it holds
)
STEP = record(plan=np.int64, draft=np.int64, offer=np.int64, surplus_j=float)


class Planner(NamedTuple):
    """Room for the search. Draft 0 is for trials."""

    costs: Costs
    drafts: NDArray[Any]  # (D,) DRAFT
    queues: NDArray[Any]  # (D, most jobs) OFFER
    subcarriers: NDArray[Any]  # (D, N) SUBCARRIER
    offers: NDArray[Any]  # (D, _OFFERS) OFFER
    followers: NDArray[Any]  # (D, _OFFERS) the draft that each offer has led to, or NONE
    plans: NDArray[Any]  # (beam, K) drafts, the best plan first
    earlier: NDArray[Any]  # the same, one row before
    surplus: NDArray[Any]  # (beam,) each plan's lead over admitting nobody
    steps: NDArray[Any]  # (beam,) STEP: the best ways to go on
    trial: NDArray[Any]  # (1,) OFFER


def new_planner(size: tuple[int, ...], weights: Weights, beam: int) -> Planner:
    """Room for frames of these rows, cloudlets and subcarriers."""
    rows, cloudlets, subcarriers = size
    drafts = 1 + cloudlets + rows * beam
    return Planner(
        new_costs(cloudlets, weights),
        np.empty(drafts, DRAFT),
        np.empty((drafts, min(rows, subcarriers)), OFFER),
        np.empty((drafts, subcarriers), SUBCARRIER),
        np.empty((drafts, _OFFERS), OFFER),
        np.empty((drafts, _OFFERS), np.int64),
        np.empty((beam, cloudlets), np.int64),
        np.empty((beam, cloudlets), np.int64),
        np.empty(beam),
        np.empty(beam, STEP),
        new_offer(),
    )


@inline_kernel
def _strongest_free(gains: NDArray[Any], subcarriers: NDArray[Any], but: int) -> int:
    best, best_gain = NONE, -1.0
    for number, subcarrier in enumerate(subcarriers):
        if subcarrier.frames_left == 0 and number != but and gains[number] > best_gain:
            best, best_gain = number, gains[number]
    return best


@inline_kernel
def _queue_end_s(frame: Frame, queue: NDArray[Any], offer: Any, place: int) -> float:
    """When the queue is done with the offer at this place; never, if a deadline is missed."""
    free_s = frame.cloudlets[offer.cloudlet].free_s
    for at in range(len(queue) + 1):
        one = offer if at == place else queue[at - (at > place)]
        ready_s = one.frames * frame.clock[0].frame_s
        free_s = finish_in_queue(free_s, ready_s, compute_s(frame, one.row, one.cloudlet))
        if free_s > frame.rows[one.row].deadline_s:
            return math.inf
    return free_s


@inline_kernel
def _redraft(
    frame: Frame, weights: Weights, planner: Planner, old: int, offer: Any, new: int
) -> float:
    """Make draft `new` from `old` and an offer. Returns the offer's surplus.

    The job takes the place that ends the queue soonest. One with several subcarriers goes last,
    since the env would give it those that are meant for the jobs behind it.
    """
    before, after = planner.drafts[old], planner.drafts[new]
    queue, place, after.free_s = planner.queues[old, : before.queued], 0, math.inf
    for at in range(len(queue), -1 if offer.held == 1 else len(queue) - 1, -1):
        end_s = _queue_end_s(frame, queue, offer, at)
        if end_s < after.free_s * (1.0 - 1e-9):
            place, after.free_s = at, end_s
    if after.free_s == math.inf:
        return -math.inf
    for at in range(len(queue) + 1):
        planner.queues[new, at] = offer if at == place else queue[at - (at > place)]
    subcarriers, gains = planner.subcarriers[new], frame.gain[offer.row, offer.cloudlet]
    for number in range(len(subcarriers)):
        subcarriers[number] = planner.subcarriers[old, number]
    subcarriers[offer.first].frames_left = offer.frames
    for _ in range(offer.held - 1):
        subcarriers[_strongest_free(gains, subcarriers, NONE)].frames_left = offer.frames
    after.cloudlet, after.queued, after.row = offer.cloudlet, before.queued + 1, NONE
    after.saving = before.saving + offer.saving_j
    after.cost = cost_of(
        frame.clock[0], offer.cloudlet, after.free_s, subcarriers, weights, planner.costs
    )
    return offer.saving_j - (after.cost - before.cost)


@inline_kernel
def _try_group(
    frame: Frame,
    weights: Weights,
    planner: Planner,
    draft: int,
    gains: NDArray[Any],
    offers: NDArray[Any],
) -> tuple[float, int]:
    """Give the trial offer more frames while that pays. Returns its best surplus, and fewest."""
    offer, frame_s = planner.trial[0], frame.clock[0].frame_s
    job, most = frame.rows[offer.row], most_frames(frame, offer.row, offer.cloudlet)
    fewest = fewest_frames(job, gains, offer.held, frame_s, most)
    offer.frames, best = fewest, -math.inf
    while 0 < offer.frames <= most:
        upload = upload_within(job, gains, offer.held, offer.frames * frame_s)
        if not fills(upload, offer.frames, frame_s):
            break
        offer.saving_j = job.local_j - upload.energy_j
        offer.surplus_j = _redraft(frame, weights, planner, draft, offer, 0)
        if offer.surplus_j <= best:
            break
        if offer.surplus_j > offers[len(offers) - 1].surplus_j:
            offers[make_room(offers, offer.surplus_j)] = offer
        offer.frames, best = offer.frames + 1 + offer.frames // 8, offer.surplus_j
    return best, fewest


@kernel
def _make_offers(frame: Frame, weights: Weights, planner: Planner, draft: int, row: int) -> None:
    """List the job's best groups at a draft: its strongest few subcarriers, or its second alone."""
    cloudlet, planner.drafts[draft].row = planner.drafts[draft].cloudlet, row
    subcarriers, links, gains = (
        planner.subcarriers[draft],
        frame.gain[row, cloudlet],
        frame.scratch[0],
    )
    offers = planner.offers[draft]
    clear_offers(offers, _LEAST_SURPLUS)
    for at in range(_OFFERS):
        planner.followers[draft, at] = NONE
    free, size, smaller = 0, 1, -math.inf
    for number, subcarrier in enumerate(subcarriers):
        if subcarrier.frames_left == 0 and links[number] > 0.0:
            free = insert_gain(gains, free, links[number])
    first = _strongest_free(links, subcarriers, NONE)
    while size <= free:
        set_offer(planner.trial[0], row, cloudlet, size, 0, first)
        places = (
            offers[:_LEAST_GROUP] if offers[0].row == NONE else offers[_LEAST_GROUP:_LARGER_GROUPS]
        )
        surplus, fewest = _try_group(frame, weights, planner, draft, gains, places)
        if surplus <= smaller and fewest == 1:
            break
        size, smaller = max(min(size + 1 + size // 4, free), size + 1), surplus
    if free > 1 and row < frame.clock[0].rows - 1:  # A later job may need its strongest.
        set_offer(planner.trial[0], row, cloudlet, 1, 0, _strongest_free(links, subcarriers, first))
        _try_group(frame, weights, planner, draft, gains[1:], offers[_LARGER_GROUPS:])


@inline_kernel
def _keep(steps: NDArray[Any], plan: int, draft: int, offer: int, surplus: float) -> None:
    if surplus > steps[len(steps) - 1].surplus_j:
        step = steps[make_room(steps, surplus)]
        step.plan, step.draft, step.offer = plan, draft, offer


@kernel
def _begin(frame: Frame, weights: Weights, planner: Planner) -> None:
    """The one plan admits nobody."""
    set_costs(frame, weights, planner.costs)
    planner.surplus[0] = 0.0
    for cloudlet, site in enumerate(frame.cloudlets):
        planner.plans[0, cloudlet] = 1 + cloudlet
        draft, subcarriers = planner.drafts[1 + cloudlet], planner.subcarriers[1 + cloudlet]
        for number in range(len(subcarriers)):
            subcarriers[number] = frame.subcarriers[cloudlet, number]
        draft.cloudlet, draft.queued, draft.row = cloudlet, 0, NONE
        draft.free_s, draft.saving = site.free_s, 0.0
        draft.cost = cost_of(
            frame.clock[0], cloudlet, site.free_s, subcarriers, weights, planner.costs
        )


@kernel
def _choose_steps(frame: Frame, weights: Weights, planner: Planner, plans: int, row: int) -> None:
    for step in planner.steps:
        step.plan, step.surplus_j = NONE, -math.inf
    for plan in range(plans):
        _keep(planner.steps, plan, NONE, NONE, planner.surplus[plan])
        for cloudlet, draft in enumerate(planner.plans[plan]):
            planner.earlier[plan, cloudlet] = draft
            if planner.drafts[draft].row != row:
                _make_offers(frame, weights, planner, draft, row)
            for at, offer in enumerate(planner.offers[draft]):
                if offer.row != NONE:
                    _keep(planner.steps, plan, draft, at, planner.surplus[plan] + offer.surplus_j)


@kernel
def make_plans(frame: Frame, weights: Weights, planner: Planner) -> int:
    """Fill `planner.plans` for a rebuilt frame. Returns how many there are."""
    _begin(frame, weights, planner)
    plans, drafts = 1, 1 + len(frame.cloudlets)
    for row in range(frame.clock[0].rows):
        _choose_steps(frame, weights, planner, plans, row)
        plans = 0
        for step in planner.steps:
            if step.plan == NONE:
                break
            for cloudlet in range(len(frame.cloudlets)):
                planner.plans[plans, cloudlet] = planner.earlier[step.plan, cloudlet]
            if step.draft != NONE:
                offer, followers = (
                    planner.offers[step.draft, step.offer],
                    planner.followers[step.draft],
                )
                if followers[step.offer] == NONE:
                    _redraft(frame, weights, planner, step.draft, offer, drafts)
                    followers[step.offer], drafts = drafts, drafts + 1
                planner.plans[plans, offer.cloudlet] = followers[step.offer]
            planner.surplus[plans], plans = step.surplus_j, plans + 1
    return plans


@kernel
def write_plan(frame: Frame, planner: Planner, plan: int, out: NDArray[Any]) -> None:
    """A plan as offers for the env's own rows, in order. The next offer ends the frame."""
    count = 0
    for draft in planner.plans[plan]:
        for offer in planner.queues[draft, : planner.drafts[draft].queued]:
            out[count] = offer
            out[count].row, count = frame.rows[offer.row].index, count + 1
    out[count].row = NONE
