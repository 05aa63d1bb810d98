"""The features of every format version, scaled to mean the same at every size of instance.

A token describes one listed user, and a link describes one of that user's subcarriers. Times are
measured in slots (the mean compute time), and energies are shares of the value of the best job that
can be admitted now. Each feature describes the state just before or after one action. Stored agents
rely on the order of the fields.

The factors inside `_softsign` and `_capped_log` do not follow from the model. They are scales,
chosen to bring the differences that matter near 1: `_softsign(k * x)` is one half at x = 1 / k, and
flattens beyond that. Stored agents were trained with them, so changing one needs a new version.
"""

import math

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import Record, Records, Singles, record

from .decoding import HOLDER, STRENGTH, DecodedState, SummaryRecord, rate_of, upload_on, upload_with

SLOTS = 6  # One bin is for the users that an action excludes, and five are for the next slots.
BEST, SECOND, SPARE, LENGTH = range(4)  # The columns of a token's `slots`.

TOKEN = record(
    **dict.fromkeys(
        (
            # How scarce subcarriers, CPU time and users are. These are the same in every token.
            "free_few",  # the free subcarriers, on a scale that separates the last few
            "free_many",  # the same, on a scale that separates larger numbers
            "admissible",  # how many users could be admitted
            "free_over_capacity",  # free subcarriers minus the mean jobs that still fit the CPU
            "free_over_need",  # free subcarriers that no further job could use
            "cpu_pressure",  # jobs that could be uploaded, divided by jobs that fit the CPU
            "best_value",  # the unit of energy, relative to the instance's largest local energy
            "queue_end",  # the share of the longest deadline that the queue has used up
            "cpu_matters",  # the mean compute time in slots; below 1 on a very fast cloudlet
            # The action that names this user:
            "value_excluded",  # the total value of the users who could no longer follow it
            "upload",  # the time of its fastest upload
            # For an admitted user, who would get one more subcarrier:
            "is_admitted",
            "upload_energy",  # the most that the subcarrier could save, magnified
            "speedup",  # how much earlier the queue would end
            # For a waiting user:
            "value",  # its value, relative to the best
            "value_gap",  # the same, magnified near the best, where the choice is close
            "density",  # its value per unit of CPU time, relative to the best
            "density_gap",  # the same, magnified near the best
            "length",  # its compute time, relative to the mean
            "slack",  # the time to spare before its deadline, on a log scale
            "slack_near",  # the same within two slots, where it decides the order
            "slack_sin",  # the slack's phase in a slot, which shows if another job could go first
            "slack_cos",
            "needs_group",  # 1 if a single subcarrier is too slow for it
            "idle_with_1",  # how long the CPU would wait for its upload on its best subcarrier
            "idle_with_2",  # the same on its best two
            "idle_with_4",  # the same on its best four
            "more_valuable",  # how many admissible users have a higher value
            "denser",  # how many have a higher value per unit of CPU time
            "sooner",  # how many have an earlier deadline
            "free_after_more_valuable",  # subcarriers left if each more valuable user takes one
            "time_after_denser",  # its slack behind all users who are both denser and sooner
        ),
        np.float32,
    ),
    # The users who could follow, binned by how many slots they could still wait. Each bin has its
    # BEST and SECOND value, and its best job's SPARE time within the slot and LENGTH.
    slots=(np.float32, (SLOTS, 4)),
)
TokenRecord = Record
LINK = record(
    strongest=np.float32,  # 1 on the user's strongest free subcarrier
    rate=np.float32,  # its rate relative to that of the strongest; 0 if it is taken
    delay=np.float32,  # how much later the job could start than on the strongest
    demand=np.float32,  # the total value of the other users whose strongest subcarrier it is
)


@inline_kernel
def _capped_log(x: float) -> float:
    """log(1 + x), capped so that a very large instance stays within the trained range.

    The cap is a chosen value, which x reaches at about 19.
    """
    return min(math.log(1.0 + x), 3.0)


@inline_kernel
def _softsign(x: float) -> float:
    """A function that is close to x near 0, and stays between -1 and 1."""
    return x / (1.0 + abs(x))


@kernel
def _describe_ranks(state: DecodedState, user: int, out: TokenRecord) -> None:
    """Describe how a waiting user ranks among the admissible ones."""
    own = state.users[user]
    slot = state.summary[0].slot
    more_valuable = 0
    denser = 0
    sooner = 0
    compute_ahead = 0.0
    for other in state.users:
        if other.admissible:
            more_valuable += other.value > own.value
            denser += other.density > own.density
            sooner += other.deadline < own.deadline
            if other.density > own.density and other.deadline < own.deadline:
                compute_ahead += other.compute
    out.more_valuable = _capped_log(more_valuable)
    out.denser = _capped_log(denser)
    out.sooner = _capped_log(sooner)
    # The half makes this positive if a subcarrier is left for the user, and negative if none is.
    out.free_after_more_valuable = _softsign(state.summary[0].free - more_valuable - 0.5)
    slack = own.budget - state.summary[0].queue_end - compute_ahead
    out.time_after_denser = _softsign(slack / slot)


@kernel
def _describe_slots(state: DecodedState, user: int, out: Singles) -> float:
    """Bin the other users by how many slots they could still wait after this user's action.

    Each bin records its two best values, and the spare time and length of its best job. Returns the
    total value of the users who could no longer be admitted.
    """
    summary = state.summary[0]
    finish = state.users[user].finish
    lost = 0.0
    for index in range(len(state.users)):
        other = state.users[index]
        if index == user or not other.fits_alone:
            continue
        margin = (other.budget - finish) / summary.slot
        value = other.value / summary.best_value
        if margin >= SLOTS - 1 or (margin < 0.0 and not other.admissible):
            continue
        lost += value if margin < 0.0 else 0.0
        slot = max(math.floor(margin), -1)
        value = min(value, 2.0)  # Only a user who is not admissible now can exceed 1.
        row = out[slot + 1]
        row[SECOND] = max(row[SECOND], min(row[BEST], value))
        if value > row[BEST]:
            row[BEST] = value
            row[SPARE] = max(margin - slot, 0.0) * 2.0 - 1.0  # This maps [0, 1] to [-1, 1].
            # The scale is a tenth of a slot, as for a token's own `length`.
            row[LENGTH] = _softsign(10.0 * (other.compute - summary.mean_compute) / summary.slot)
    return lost


@kernel
def _describe_summary(summary: SummaryRecord, out: TokenRecord) -> None:
    """Describe how scarce subcarriers, CPU time and users are. Every token carries a copy."""
    # The capacity is the number of mean jobs that still fit on the CPU.
    capacity = (1.0 - summary.queue_end) / max(summary.mean_compute, 1e-9)
    # The scales are 1 and 4 free subcarriers, 8 admissible users, and a surplus of 2 subcarriers.
    out.free_few = _softsign(summary.free - 1.0)
    out.free_many = _softsign(0.25 * summary.free)
    out.admissible = _softsign(0.125 * summary.admissible)
    out.free_over_capacity = _softsign(0.5 * (summary.free - capacity))
    out.free_over_need = _softsign(0.5 * (summary.free - min(capacity, summary.admissible)))
    # This is 1 where the radio and the CPU allow equally many jobs. The bounds keep it moderate.
    out.cpu_pressure = min(min(summary.free, summary.admissible) / max(capacity, 0.25), 2.0)
    out.best_value = summary.best_value
    out.queue_end = summary.queue_end
    out.cpu_matters = summary.mean_compute / summary.slot


@kernel
def _describe_candidate(state: DecodedState, pairs: Singles, user: int, out: TokenRecord) -> None:
    """Describe an admissible user's value, its slack, and how long the CPU would wait for it."""
    own = state.users[user]
    summary = state.summary[0]
    value = own.value / summary.best_value
    density = own.density / summary.best_density
    slack = max(own.deadline - own.finish, 0.0) / summary.slot
    # Shares of the best are mapped from [0, 1] to [-1, 1]. The scales of their gaps are a thirtieth
    # of the best value and a twentieth of the best density. The length's is a tenth of a slot.
    out.value = 2.0 * value - 1.0
    out.value_gap = _softsign(30.0 * (1.0 - value))
    out.density = 2.0 * density - 1.0
    out.density_gap = _softsign(20.0 * (1.0 - density))
    out.length = _softsign(10.0 * (own.compute - summary.mean_compute) / summary.slot)
    out.slack = _capped_log(slack)
    out.slack_near = min(slack, 2.0) - 1.0
    phase = 2.0 * math.pi * slack
    # The phase says less the more jobs fit into the slack, so it fades out over a chosen 12 slots.
    fade = max(1.0 - slack / 12.0, 0.0)
    out.slack_sin = math.sin(phase) * fade
    out.slack_cos = math.cos(phase) * fade
    out.needs_group = own.nats > own.budget * own.best_rate
    if own.fastest > summary.queue_end:
        out.idle_with_1 = _idle_with(state, pairs, user, 1)
        out.idle_with_2 = _idle_with(state, pairs, user, 2)
        out.idle_with_4 = _idle_with(state, pairs, user, 4)


@kernel
def _idle_with(state: DecodedState, pairs: Singles, user: int, group: int) -> float:
    """The CPU's wait for an upload on `group` subcarriers. Its scale is a third of a slot."""
    summary = state.summary[0]
    upload = min(upload_with(state, pairs, user, group), state.users[user].fastest)
    return _capped_log(3.0 * max(upload - summary.queue_end, 0.0) / summary.slot)


@kernel
def describe_user(state: DecodedState, pairs: Singles, user: int, out: TokenRecord) -> None:
    """Fill in a TOKEN."""
    own = state.users[user]
    summary = state.summary[0]
    _describe_summary(summary, out)
    out.value_excluded = _capped_log(_describe_slots(state, user, out.slots))
    out.upload = _capped_log(own.fastest / summary.slot)
    if own.admissible:
        _describe_candidate(state, pairs, user, out)
        _describe_ranks(state, user, out)
    else:
        out.is_admitted = 1.0
        # Both are small, so their scales are 1/500 of the largest local energy and 1/10 of a slot.
        out.upload_energy = _softsign(500.0 * own.energy)
        out.speedup = _softsign(10.0 * (summary.queue_end - own.finish) / summary.slot)


@kernel
def describe_links(state: DecodedState, pairs: Singles, user: int, out: Records) -> None:
    """Fill in a LINK for each free subcarrier."""
    own = state.users[user]
    summary = state.summary[0]
    best_start = max(upload_on(state, user, own.best_rate), summary.queue_end)
    for subcarrier in range(len(out)):
        if pairs[user, subcarrier, HOLDER] == 0.0:
            rate = rate_of(pairs[user, subcarrier, STRENGTH])
            strongest = subcarrier == own.best_subcarrier
            own_demand = own.value / summary.best_value if strongest and own.admissible else 0.0
            link = out[subcarrier]
            link.strongest = strongest
            link.rate = rate / own.best_rate
            delay = max(upload_on(state, user, rate) - best_start, 0.0)
            link.delay = _softsign(delay / summary.slot)
            link.demand = _softsign(state.demand[subcarrier] - own_demand)
