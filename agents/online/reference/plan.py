"""A whole stream's schedule, in a form that allows quick insertion and removal of jobs.

Each CPU's order is a doubly linked list. As in vehicle routing with time windows, each job stores
its earliest end and its latest start, so checking whether another job fits beside it takes constant
time. Times are measured in frames.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import Schedule, Stream
from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, record
from mecgym.physics.job import finish_in_queue, latest_start

from .options import Timetable

SLOT = record(
    cloudlet=np.int64,  # NONE for a job on its phone
    frames=np.int64,
    before=np.int64,
    after=np.int64,
    arrival=float,
    ready=float,
    due=float,
    compute=float,
    earliest_end=float,
    latest_start=float,
    saving_j=float,  # before the cost of its delay
)


class Plan(NamedTuple):
    """The schedule. The J jobs' slots are followed by a head and a tail sentinel for each CPU."""

    slots: NDArray[Any]  # (J + 2K,) SLOT
    power_w: NDArray[Any]  # (J, N)
    holder: NDArray[Any]  # (K, frames, N) the job that holds each subcarrier, or NONE
    cursor: NDArray[Any]  # (K,) the slot last touched in each list, from which searches start
    added_delay: NDArray[Any]  # (1,) the change in all offloaded jobs' delay since it was set to 0


def empty_plan(table: Timetable) -> Plan:
    """The plan in which nobody offloads."""
    jobs, cloudlets, subcarriers = table.gain.shape
    slots, heads = np.zeros(jobs + 2 * cloudlets, SLOT), jobs + 2 * np.arange(cloudlets)
    slots["cloudlet"], slots["before"], slots["after"] = NONE, NONE, NONE
    slots["after"][heads], slots["before"][heads + 1] = heads + 1, heads
    slots["latest_start"][heads], slots["latest_start"][heads + 1] = -math.inf, math.inf
    slots["arrival"][:jobs], slots["arrival"][heads + 1] = table.arrival, math.inf
    slots["due"][:jobs] = table.arrival + table.deadline + 1e-3 * table.slack
    holder = np.full((cloudlets, table.span, subcarriers), NONE, np.int32)
    return Plan(slots, np.zeros((jobs, subcarriers)), holder, heads, np.zeros(1))


def schedule_in(plan: Plan, table: Timetable, stream: Stream) -> Schedule:
    """Convert a plan to a schedule in the stream's own time, with each job as early as possible."""
    slots = plan.slots[: stream.num_jobs]
    start_s = (
        stream.arrival_s
        + (slots["earliest_end"] - slots["compute"] - table.arrival) * stream.frame_s
    )
    return Schedule(slots["cloudlet"], plan.power_w * (slots["cloudlet"] != NONE)[:, None], start_s)


@inline_kernel
def is_job(plan: Plan, slot: int) -> bool:
    """Whether this slot is a job rather than a sentinel."""
    return slot < len(plan.power_w)


@kernel
def last_before(plan: Plan, cloudlet: int, time: float) -> int:
    """The last slot of a list that must start before `time`. No new job fits in front of it."""
    slot = plan.cursor[cloudlet]
    while plan.slots[slot].latest_start >= time:
        slot = plan.slots[slot].before
    while plan.slots[plan.slots[slot].after].latest_start < time:
        slot = plan.slots[slot].after
    plan.cursor[cloudlet] = slot
    return slot


@kernel
def _propagate_times(plan: Plan, forwards: int, backwards: int) -> None:
    """Update earliest ends forwards and latest starts backwards, until they stop changing."""
    slots, first, last = plan.slots, forwards, backwards
    while is_job(plan, forwards):
        slot = slots[forwards]
        end = finish_in_queue(slots[slot.before].earliest_end, slot.ready, slot.compute)
        if end == slot.earliest_end and forwards != first:
            break
        plan.added_delay[0] += end - slot.earliest_end
        slot.earliest_end, forwards = end, slot.after
    while is_job(plan, backwards):
        slot = slots[backwards]
        start = latest_start(slots[slot.after].latest_start, slot.due, slot.compute)
        if start == slot.latest_start and backwards != last:
            break
        slot.latest_start, backwards = start, slot.before


@inline_kernel
def delay_behind(plan: Plan, before: int, end: float) -> float:
    """The total delay added to the jobs after slot `before` by one that ends at this time."""
    total, following = 0.0, plan.slots[before].after
    while is_job(plan, following):
        slot = plan.slots[following]
        end = finish_in_queue(end, slot.ready, slot.compute)
        if end <= slot.earliest_end:
            break
        total, following = total + end - slot.earliest_end, slot.after
    return total


@inline_kernel
def _set_holder(plan: Plan, table: Timetable, job: int, holder: int) -> None:
    slot, arrival = plan.slots[job], table.arrival[job]
    for subcarrier, power_w in enumerate(plan.power_w[job]):
        if power_w > 0.0:
            for frame in range(arrival, arrival + slot.frames):
                plan.holder[slot.cloudlet, frame, subcarrier] = holder


@kernel
def insert_job(plan: Plan, table: Timetable, job: int) -> None:
    """Link in a job whose powers are set, and whose slot has its cloudlet, frames and `before`."""
    slot = plan.slots[job]
    slot.ready, slot.compute = table.arrival[job] + slot.frames, table.compute[job, slot.cloudlet]
    slot.after, slot.earliest_end = plan.slots[slot.before].after, slot.arrival
    plan.slots[slot.before].after = plan.slots[slot.after].before = job
    _set_holder(plan, table, job, job)
    _propagate_times(plan, job, job)


@kernel
def remove_job(plan: Plan, table: Timetable, job: int) -> None:
    """Unlink a job and free its subcarriers, so that it runs on its phone."""
    slot = plan.slots[job]
    plan.slots[slot.before].after, plan.slots[slot.after].before = slot.after, slot.before
    _set_holder(plan, table, job, NONE)
    plan.cursor[slot.cloudlet], slot.cloudlet = slot.before, NONE
    plan.added_delay[0] -= slot.earliest_end - slot.arrival
    _propagate_times(plan, slot.after, slot.before)
