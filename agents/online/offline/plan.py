"""A whole stream's schedule, in a form that allows quick insertion and removal of jobs.

Each CPU's order is a doubly linked list. As in vehicle routing with time windows, each job stores
its earliest end and its latest start, so checking whether another job fits beside it takes constant
time. Times are measured in frames.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import Schedule, Stream
from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, Floats, Integers, Records, record
from mecgym.physics.job import finish_in_queue, latest_start

from .subproblem import Timetable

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

    slots: Records  # (J + 2K,) SLOT
    power_w: Floats  # (J, N)
    holder: NDArray[np.int32]  # (K, frames, N) the job that holds each subcarrier, or NONE
    cursor: Integers  # (K,) the slot last touched in each list, from which searches start
    added_delay: Floats  # (1,) the change in all offloaded jobs' delay since it was set to 0


def empty_plan(table: Timetable) -> Plan:
    """The plan in which nobody offloads."""
    jobs, cloudlets, subcarriers = table.gain.shape
    slots = np.zeros(jobs + 2 * cloudlets, SLOT)
    heads = jobs + 2 * np.arange(cloudlets)
    slots["cloudlet"] = NONE
    slots["before"] = NONE
    slots["after"] = NONE
    slots["after"][heads] = heads + 1
    slots["before"][heads + 1] = heads
    slots["latest_start"][heads] = -math.inf
    slots["latest_start"][heads + 1] = math.inf
    slots["arrival"][:jobs] = table.arrival
    slots["arrival"][heads + 1] = math.inf
    slots["due"][:jobs] = table.arrival + table.deadline + 1e-3 * table.slack
    holder = np.full((cloudlets, table.span, subcarriers), NONE, np.int32)
    return Plan(slots, np.zeros((jobs, subcarriers)), holder, heads, np.zeros(1))


def schedule_in(plan: Plan, table: Timetable, stream: Stream) -> Schedule:
    """Convert a plan to a schedule in the stream's own time, with each job as early as possible."""
    slots = plan.slots[: stream.num_jobs]
    waited = slots["earliest_end"] - slots["compute"] - table.arrival
    start_s = stream.arrival_s + waited * stream.frame_s
    away = slots["cloudlet"] != NONE
    return Schedule(slots["cloudlet"], np.where(away[:, None], plan.power_w, 0.0), start_s)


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
    slots = plan.slots
    first = forwards
    last = backwards
    while is_job(plan, forwards):
        slot = slots[forwards]
        end = finish_in_queue(slots[slot.before].earliest_end, slot.ready, slot.compute)
        if end == slot.earliest_end and forwards != first:
            break
        plan.added_delay[0] += end - slot.earliest_end
        slot.earliest_end = end
        forwards = slot.after
    while is_job(plan, backwards):
        slot = slots[backwards]
        start = latest_start(slots[slot.after].latest_start, slot.due, slot.compute)
        if start == slot.latest_start and backwards != last:
            break
        slot.latest_start = start
        backwards = slot.before


@inline_kernel
def delay_behind(plan: Plan, before: int, end: float) -> float:
    """The total delay added to the jobs after slot `before` by one that ends at this time."""
    total = 0.0
    following = plan.slots[before].after
    while is_job(plan, following):
        slot = plan.slots[following]
        end = finish_in_queue(end, slot.ready, slot.compute)
        if end <= slot.earliest_end:
            break
        total = total + end - slot.earliest_end
        following = slot.after
    return total


@inline_kernel
def _set_holder(plan: Plan, table: Timetable, job: int, holder: int) -> None:
    slot = plan.slots[job]
    arrival = table.arrival[job]
    for subcarrier, power_w in enumerate(plan.power_w[job]):
        if power_w > 0.0:
            for frame in range(arrival, arrival + slot.frames):
                plan.holder[slot.cloudlet, frame, subcarrier] = holder


@kernel
def insert_job(plan: Plan, table: Timetable, job: int) -> None:
    """Link in a job whose powers are set, and whose slot has its cloudlet, frames and `before`."""
    slot = plan.slots[job]
    slot.ready = table.arrival[job] + slot.frames
    slot.compute = table.compute[job, slot.cloudlet]
    slot.after = plan.slots[slot.before].after
    slot.earliest_end = slot.arrival
    plan.slots[slot.before].after = plan.slots[slot.after].before = job
    _set_holder(plan, table, job, job)
    _propagate_times(plan, job, job)


@kernel
def remove_job(plan: Plan, table: Timetable, job: int) -> None:
    """Unlink a job and free its subcarriers, so that it runs on its phone."""
    slot = plan.slots[job]
    plan.slots[slot.before].after = slot.after
    plan.slots[slot.after].before = slot.before
    _set_holder(plan, table, job, NONE)
    plan.cursor[slot.cloudlet] = slot.before
    slot.cloudlet = NONE
    plan.added_delay[0] -= slot.earliest_end - slot.arrival
    _propagate_times(plan, slot.after, slot.before)
