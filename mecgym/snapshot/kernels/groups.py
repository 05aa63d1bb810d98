"""Groups of subcarriers: those that users hold, and the minimum groups that they could have.

A waiting user's minimum group is the fewest free subcarriers on which offloading saves energy and
meets the user's own deadline.
"""

from ...core.compiler import inline_kernel, keep_scalar, kernel, lowest_bit
from ...core.records import NONE, Floats
from ...physics.job import JobRecord
from ...physics.link import Upload, cheapest_upload, energy_within, fastest_upload_s, insert_gain
from .state import State, UserRecord


@inline_kernel
def is_free(state: State, subcarrier: int) -> bool:
    """Whether nobody holds the subcarrier."""
    return state.subcarriers[subcarrier].owner == NONE


@inline_kernel
def strongest_free(state: State, user: int) -> int:
    """The user's strongest free subcarrier, the first of equals; NONE if none is free."""
    best, best_gain = NONE, -1.0
    for subcarrier in range(len(state.subcarriers)):
        keep_scalar()
        gain = state.gain[user, subcarrier]
        gain = gain if is_free(state, subcarrier) else -1.0
        best = subcarrier if gain > best_gain else best
        best_gain = max(gain, best_gain)
    return best


@inline_kernel
def gather_group(state: State, user: int) -> int:
    """Write an admitted user's gains to `scratch[0]`, strongest first. Returns their number."""
    size = 0
    subcarrier = state.users[user].strongest
    while subcarrier != NONE:
        keep_scalar()
        state.scratch[0, size] = state.gain[user, subcarrier]
        size += 1
        subcarrier = state.subcarriers[subcarrier].next_weaker
    return size


@kernel
def _sort_descending(values: Floats, size: int) -> None:
    """Shell sort, because numba's own sort allocates.

    With insertion sort, `greedy` takes 2.4 times as long on 4,000 weak subcarriers.
    """
    gap = size
    while gap > 1:
        gap = gap // 3 + 1
        for start in range(gap, size):
            value = values[start]
            at = start
            while at >= gap and values[at - gap] < value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value


@kernel
def _group_pays(job: JobRecord, scratch: Floats, base_gain: float, size: int) -> bool:
    """Whether `base_gain` and the `size - 1` strongest others save energy. Fills `scratch[0]`."""
    for at in range(size - 1):
        scratch[0, at] = scratch[1, at]
    insert_gain(scratch[0], size - 1, base_gain)
    return energy_within(job, scratch[0], size, job.deadline_s - job.compute_s) < job.local_j


@kernel
def _grow_group(state: State, user: int, base: int) -> int:
    """Find the minimum group in the general case. `minimum_group` says what is returned."""
    job = state.jobs[user]
    base_gain = state.gain[user, base]
    candidates = 0
    for subcarrier in range(len(state.subcarriers)):
        if subcarrier != base and is_free(state, subcarrier):
            state.scratch[1, candidates] = state.gain[user, subcarrier]
            candidates += 1
    _sort_descending(state.scratch[1], candidates)
    # One more subcarrier never costs energy, so the least size that pays is found by bisection.
    too_small, enough = 0, 1
    while not _group_pays(job, state.scratch, base_gain, enough):
        if enough > candidates:
            return 0
        too_small = enough
        enough = min(2 * enough, candidates + 1)
    while enough - too_small > 1:
        size = (too_small + enough) // 2
        if _group_pays(job, state.scratch, base_gain, size):
            enough = size
        else:
            too_small = size
    _group_pays(job, state.scratch, base_gain, enough)
    return enough


@inline_kernel
def _pays_at_full_power(state: State, user: int, subcarrier: int) -> bool:
    """Whether this subcarrier alone meets the deadline and saves energy even at full power.

    This common case needs no solving for the power, so a batch of envs steps 2.8 times as fast.
    """
    job = state.jobs[user]
    time_s = job.nats_per_hz / state.full_rate[user, subcarrier]
    return (time_s <= job.deadline_s - job.compute_s) & (
        (job.max_power_w + job.circuit_power_w) * time_s < job.local_j
    )


@inline_kernel
def minimum_group(state: State, user: int, base: int) -> int:
    """The size of the minimum group built on free subcarrier `base`; 0 if there is none.

    The group is `base`, then the user's strongest other free subcarriers, until offloading saves
    energy and fits the user's own deadline. Its gains are left in `scratch[0]`.
    """
    if _pays_at_full_power(state, user, base):
        state.scratch[0, 0] = state.gain[user, base]
        return 1
    return _grow_group(state, user, base)


@kernel
def least_upload_s(
    job: JobRecord, gains: Floats, size: int, budget_s: float, fixed_power: bool
) -> float:
    """The least upload time on `gains[:size]` that the power rule allows.

    With power control that is the time at full power, and with `fixed_power` it is the time of the
    cheapest upload within the budget.
    """
    if fixed_power:
        return cheapest_upload(job, gains, size, budget_s).time_s
    return fastest_upload_s(job, gains, size)


@inline_kernel
def fastest_on(state: State, user: int, strongest: int, size: int) -> float:
    """`least_upload_s` on the group whose gains are in `scratch[0]`, using what is known already.

    With `fixed_power`, the user's record must hold its upload on that group.
    """
    if state.status[0].fixed_power:
        return state.users[user].upload_s
    if size == 1:
        return state.jobs[user].nats_per_hz / state.full_rate[user, strongest]
    return fastest_upload_s(state.jobs[user], state.scratch[0], size)


@inline_kernel
def refresh_minimum_group(state: State, user: int) -> None:
    """Find a waiting user's minimum group, the one on its strongest free subcarrier."""
    record = state.users[user]
    record.strongest = base = strongest_free(state, user)
    record.stale = False
    record.priced = False
    if base == NONE:
        return
    size = minimum_group(state, user, base)
    if size == 0:
        record.strongest = NONE
    else:
        record.weakest_gain = state.scratch[0, size - 1]
        if state.status[0].fixed_power:
            _price_group(state.jobs[user], record, state.scratch[0], size)
        record.fastest_s = fastest_on(state, user, base, size)


@inline_kernel
def has_minimum_group(state: State, user: int) -> bool:
    """Whether the user is still waiting, and has a minimum group."""
    return (state.users[user].place == NONE) & (state.users[user].strongest != NONE)


@inline_kernel
def store_upload(record: UserRecord, upload: Upload) -> None:
    """Write an upload into a USER record."""
    record.energy_j, record.upload_s, record.top_power_w = upload


@kernel
def _price_group(job: JobRecord, record: UserRecord, gains: Floats, size: int) -> None:
    """Store a waiting user's cheapest upload on its minimum group, which is `gains[:size]`."""
    record.priced = True
    store_upload(record, cheapest_upload(job, gains, size, record.budget_s))


@kernel
def minimum_group_saving_j(state: State, user: int) -> float:
    """What a user who `has_minimum_group` would save with it. The upload is cached."""
    record = state.users[user]
    job = state.jobs[user]
    if not record.priced:
        _price_group(job, record, state.scratch[0], minimum_group(state, user, record.strongest))
    return job.local_j - record.energy_j


@inline_kernel
def join_group(state: State, user: int, subcarrier: int) -> None:
    """Move a free subcarrier into an admitted user's group."""
    previous = NONE
    following = state.users[user].strongest
    while following != NONE and state.gain[user, following] >= state.gain[user, subcarrier]:
        previous = following
        following = state.subcarriers[following].next_weaker
    state.subcarriers[subcarrier].owner = user
    state.subcarriers[subcarrier].next_weaker = following
    if previous == NONE:
        state.users[user].strongest = subcarrier
    else:
        state.subcarriers[previous].next_weaker = subcarrier
    state.status[0].free -= 1
    for other in range(len(state.users)):
        keep_scalar()
        record = state.users[other]
        record.stale |= state.gain[other, subcarrier] >= record.weakest_gain


@inline_kernel
def in_time(state: State, user: int) -> bool:
    """Whether the jobs admitted so far can end early enough for this user's to follow."""
    return state.status[0].earliest_finish_s <= state.users[user].budget_s


@inline_kernel
def refresh_stale_groups(state: State) -> None:
    """Find new minimum groups for only those users who have lost a subcarrier of theirs.

    That makes `lookahead` 1.4 times as fast as refreshing all. A user who is not `in_time` stays
    stale until it is. Collecting the stale users as bits first avoids mispredicted branches, which
    gains up to 6%.
    """
    for first in range(0, len(state.users), 32):
        stale = 0
        for bit in range(min(32, len(state.users) - first)):
            keep_scalar()
            user = first + bit
            lost = state.users[user].stale
            stale |= int(lost & has_minimum_group(state, user) & in_time(state, user)) << bit
        while stale:
            refresh_minimum_group(state, first + lowest_bit(stale))
            stale &= stale - 1
