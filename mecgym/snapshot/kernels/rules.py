"""The rules of an episode: what is legal, and what an action does."""

import math

from ...core.compiler import inline_kernel, keep_scalar, kernel
from ...core.records import NONE, Floats, Integers
from ...physics.job import finish_in_queue, latest_start
from ...physics.link import cheapest_upload, subcarrier_power_w
from .groups import (
    fastest_on,
    gather_group,
    has_minimum_group,
    in_time,
    is_free,
    join_group,
    minimum_group,
    refresh_minimum_group,
    refresh_stale_groups,
    store_upload,
    strongest_free,
)
from .state import State, derive_instance


@kernel
def start(state: State, cloudlet_hz: float, bandwidth_hz: float, kappa: float) -> None:
    """Begin an episode on the gains and jobs that `state` holds."""
    derive_instance(state, cloudlet_hz, bandwidth_hz, kappa)
    status = state.status[0]
    status.admitted = 0
    status.free = len(state.subcarriers)
    status.ended = False
    status.earliest_finish_s = 0.0
    status.saving_j = 0.0
    status.waited_for = NONE
    for subcarrier in range(len(state.subcarriers)):
        keep_scalar()
        state.subcarriers[subcarrier].owner = NONE
    for user in range(len(state.users)):
        record = state.users[user]
        job = state.jobs[user]
        record.place = NONE
        record.fastest_s = 0.0
        record.budget_s = job.deadline_s - job.compute_s
        refresh_minimum_group(state, user)


@inline_kernel
def can_admit(state: State, user: int) -> bool:
    """Whether the user can join the end of the queue.

    The answer does not depend on the subcarrier named, because a group can grow to all free
    subcarriers from any start, and its own upload fits by construction. So it remains to check that
    the jobs ahead can end in time for this one to start.
    """
    return has_minimum_group(state, user) & in_time(state, user)


@inline_kernel
def can_act(state: State, user: int) -> bool:
    """Whether the actions that give this user a free subcarrier are legal."""
    return (state.users[user].place != NONE) | can_admit(state, user)


@inline_kernel
def plan_upload(state: State, user: int) -> None:
    """Give an admitted user the cheapest upload within its budget, and update the saving."""
    record = state.users[user]
    size = gather_group(state, user)
    upload = cheapest_upload(state.jobs[user], state.scratch[0], size, record.budget_s)
    state.status[0].saving_j += record.energy_j - upload.energy_j
    store_upload(record, upload)


@inline_kernel
def enqueue(state: State, user: int) -> None:
    """Put a user last in the queue, as yet without subcarriers."""
    record = state.users[user]
    status = state.status[0]
    record.place = status.admitted
    record.strongest = NONE
    record.energy_j = state.jobs[user].local_j
    state.queue[status.admitted] = user
    status.admitted += 1


@inline_kernel
def _give_subcarriers(state: State, user: int, subcarrier: int) -> None:
    """Give a subcarrier to an admitted user, or admit a user with the minimum group built on it."""
    record = state.users[user]
    size = 1
    if record.place == NONE:
        size = minimum_group(state, user, subcarrier)
        enqueue(state, user)
    join_group(state, user, subcarrier)
    for _ in range(size - 1):
        join_group(state, user, strongest_free(state, user))
    plan_upload(state, user)
    record.fastest_s = fastest_on(state, user, record.strongest, gather_group(state, user))


@kernel
def give_ignoring_queue(state: State, user: int, subcarrier: int) -> None:
    """Give subcarriers as the paper's algorithms do, leaving all other uploads unchanged."""
    _give_subcarriers(state, user, subcarrier)
    refresh_stale_groups(state)


@inline_kernel
def tighten_budgets(state: State) -> None:
    """Set the time budgets from the last job back, and speed up uploads that overrun theirs.

    With `fixed_power` none overruns, since a user is admitted only if the uploads ahead leave it
    the time. The budgets then keep one more subcarrier from making a later job late.
    """
    next_budget_s = math.inf
    for place in range(state.status[0].admitted - 1, -1, -1):
        user = state.queue[place]
        record = state.users[user]
        job = state.jobs[user]
        budget_s = latest_start(next_budget_s, job.deadline_s, job.compute_s)
        if budget_s < record.budget_s:
            record.budget_s = budget_s
            if record.upload_s > budget_s:
                plan_upload(state, user)
        next_budget_s = budget_s


@inline_kernel
def give_and_replan(state: State, user: int, subcarrier: int) -> None:
    """Give subcarriers as the env does: all uploads are then fitted to the queue."""
    _give_subcarriers(state, user, subcarrier)
    tighten_budgets(state)
    status = state.status[0]
    finish_s = 0.0
    for place in range(status.admitted):
        queued = state.queue[place]
        ready_s = state.users[queued].fastest_s
        status.waited_for = queued if ready_s >= finish_s else status.waited_for
        finish_s = finish_in_queue(finish_s, ready_s, state.jobs[queued].compute_s)
    status.earliest_finish_s = finish_s
    refresh_stale_groups(state)


@inline_kernel
def play_action(state: State, action: int) -> tuple[float, bool]:
    """Play any action of the action space. Returns the reward, and whether it was masked."""
    status = state.status[0]
    user, subcarrier = divmod(action, len(state.subcarriers))
    stop = user == len(state.users)
    if stop or not (is_free(state, subcarrier) and can_act(state, user)):
        status.ended = True
        return 0.0, not stop
    before_j = status.saving_j
    give_and_replan(state, user, subcarrier)
    status.ended = status.free == 0  # While one is free, any admitted user can take it.
    return status.saving_j - before_j, False


@kernel
def write_powers(state: State, power_w: Floats) -> None:
    """Fill the (N,) array with each subcarrier's transmit power."""
    for subcarrier in range(len(state.subcarriers)):
        user = state.subcarriers[subcarrier].owner
        power_w[subcarrier] = 0.0
        if user != NONE:
            record = state.users[user]
            power_w[subcarrier] = subcarrier_power_w(
                record.top_power_w, state.gain[user, record.strongest], state.gain[user, subcarrier]
            )


@kernel
def admit_with_groups(state: State, order: Integers, owner: Integers) -> None:
    """Queue the users of `order`, each with just the subcarriers that `owner` gives it.

    This is for solvers, whose plans need not be made of minimum groups. Budgets are left as they
    are, and the state is good only for reading the allocation.
    """
    for user in order:
        enqueue(state, user)
        for subcarrier in range(len(owner)):
            if owner[subcarrier] == user:
                join_group(state, user, subcarrier)
        plan_upload(state, user)
