"""The ranked envs: ranking the admissible users, describing them, and playing an action.

Energies are in units of the largest saving among the ranked users. Times are in units of their
mean CPU time, so that a time says how many jobs could run in it. The factors beside these units
were chosen so that each feature has a spread of the order of 1 on the registered ids.
"""

from typing import NamedTuple

import numpy as np

from ...core.compiler import inline_kernel, keep_scalar, kernel
from ...core.records import NONE, Floats, Integers, Mask, Record, Records, Singles, Uint64s, record
from ...envs.features import LIMIT, Features, clipped, ratio, write_features
from ...physics.job import finish_in_queue
from ...physics.link import insert_gain
from ...physics.random import parameters_at
from ...physics.scenario import GeneratorParameters
from .greedy import finish_greedily
from .groups import (
    gather_group,
    has_minimum_group,
    is_free,
    least_upload_s,
    minimum_group,
    minimum_group_saving_j,
    strongest_free,
)
from .rules import can_admit, give_and_replan
from .state import State, state_at
from .transitions import start_drawn

RANKS = 8
"""How many users the observation shows."""
GROUPS = 2
"""The minimum groups that a user is offered: on its strongest free subcarrier, and on its next."""
SPEED_UP = RANKS * GROUPS
"""The last action, which gives one more subcarrier to the user whose upload the CPU waits for."""

# The kernels below give the features in these orders.
OVERALL_FEATURES = (
    *("energy_unit", "free_subcarriers", "admissible_users", "time_left", "queue_end"),
    *("unranked_energy", "speed_up.time", "speed_up.reopened", "speed_up.others_loss"),
)
RANK_FEATURES = (
    *("saving", "upload_energy", "cpu_time", "slack", "idle", "upload_time", "group_size"),
    *("shut_out_largest", "shut_out_total", "fits_after_first"),
    *("others_loss", "second.step_down", "second.others_loss"),
)
FIXED_POWER_FEATURES = {"upload_energy": "idle_on_two", "group_size": "with_followers"}
"""What replaces two features of a rank under the paper's power rule, where timing decides more."""

_IDLE_ON_TWO, _WITH_FOLLOWERS = map(RANK_FEATURES.index, FIXED_POWER_FEATURES)
_FOLLOWERS = 3  # How many later places in the queue `with_followers` looks at.
_FEATURES = len(OVERALL_FEATURES) + RANKS * len(RANK_FEATURES)
_MOST_JOBS = 30  # The unit of time is at least the longest deadline over this, on a fast CPU too.

CANDIDATE = record(
    user=np.int64,
    strongest=np.int64,  # the subcarrier on which its first group is built
    second=np.int64,  # the same for its second group; NONE if it has only one
    group_size=np.int64,  # of the first group
    saving_j=float,
    saving_per_cycle=float,
    step_down=float,  # the share of the rate that is lost on its second strongest subcarrier
    loss_j=float,  # step_down * saving_j: an estimate of its loss if its strongest is taken
    budget_s=float,  # the latest time at which its job could start
    finish_s=float,  # when its job could end, if it were admitted now
)
CandidateRecord = Record
"""One record of type `CANDIDATE`."""


class Ranking(NamedTuple):
    """The best admissible users and their observation; or, with a leading axis, a batch."""

    candidates: Records  # (RANKS,) CANDIDATE, the best first
    size: Integers  # (1,) how many of those are in use
    features: Singles  # the flat observation
    mask: Mask  # (SPEED_UP + 1,)
    loss_j: Floats  # (N,) for each subcarrier, the total `loss_j` of the users who rank it first


def new_ranking(num_subcarriers: int, batch: tuple[int, ...] = ()) -> Ranking:
    """Zeroed arrays for one ranking, or for a batch of this shape."""
    return Ranking(
        np.zeros((*batch, RANKS), CANDIDATE),
        np.zeros((*batch, 1), np.int64),
        np.zeros((*batch, _FEATURES), np.float32),
        np.zeros((*batch, SPEED_UP + 1), np.int8),
        np.zeros((*batch, num_subcarriers)),
    )


@inline_kernel
def _ranking_at(batch: Ranking, index: int) -> Ranking:
    return Ranking(
        batch.candidates[index],
        batch.size[index],
        batch.features[index],
        batch.mask[index],
        batch.loss_j[index],
    )


@inline_kernel
def _rank_users(state: State, candidates: Records) -> int:
    """Sort the best admissible users by saving per cycle, as `greedy` does. Returns how many."""
    count = 0
    for user in range(len(state.users)):
        if not can_admit(state, user):
            continue
        job = state.jobs[user]
        cycles = job.cycles_per_bit * job.data_bits
        to_beat = candidates[RANKS - 1].saving_per_cycle if count == RANKS else 0.0
        if job.local_j / cycles <= to_beat:  # No saving exceeds the local energy.
            continue
        saving_per_cycle = minimum_group_saving_j(state, user) / cycles
        if saving_per_cycle <= to_beat:
            continue
        count = min(count + 1, RANKS)
        rank = count - 1
        while rank > 0 and candidates[rank - 1].saving_per_cycle < saving_per_cycle:
            candidates[rank].user = candidates[rank - 1].user
            candidates[rank].saving_per_cycle = candidates[rank - 1].saving_per_cycle
            rank -= 1
        candidates[rank].user = user
        candidates[rank].saving_per_cycle = saving_per_cycle
    return count


@inline_kernel
def _second_strongest(state: State, user: int) -> tuple[int, float]:
    """A waiting user's second strongest free subcarrier and its rate; or NONE and 0."""
    second = NONE
    second_rate = 0.0
    for subcarrier in range(len(state.subcarriers)):
        keep_scalar()
        other = is_free(state, subcarrier) & (subcarrier != state.users[user].strongest)
        rate = other * state.full_rate[user, subcarrier]
        second = subcarrier if rate > second_rate else second
        second_rate = max(rate, second_rate)
    return second, second_rate


@inline_kernel
def _complete(state: State, candidate: CandidateRecord) -> None:
    """Fill in what follows from a candidate's user."""
    user = candidate.user
    record = state.users[user]
    job = state.jobs[user]
    second, second_rate = _second_strongest(state, user)
    queue_end_s = state.status[0].earliest_finish_s
    candidate.strongest = record.strongest
    candidate.group_size = minimum_group(state, user, record.strongest)
    # A group of two or more already contains the second strongest subcarrier.
    candidate.second = second if candidate.group_size == 1 else NONE
    candidate.saving_j = job.local_j - record.energy_j
    candidate.step_down = 1.0 - second_rate / state.full_rate[user, record.strongest]
    candidate.loss_j = candidate.step_down * candidate.saving_j
    candidate.budget_s = record.budget_s
    candidate.finish_s = finish_in_queue(queue_end_s, record.fastest_s, job.compute_s)


@inline_kernel
def _shut_out_j(ranking: Ranking, rank: int) -> tuple[float, float]:
    """The largest and the total saving of the ranked users who could not follow this one."""
    largest_j = 0.0
    total_j = 0.0
    finish_s = ranking.candidates[rank].finish_s
    for other_rank in range(ranking.size[0]):
        keep_scalar()
        other = ranking.candidates[other_rank]
        saving_j = ((other.budget_s < finish_s) & (other_rank != rank)) * other.saving_j
        largest_j = max(largest_j, saving_j)
        total_j += saving_j
    return largest_j, total_j


@inline_kernel
def _size(value: float, unit: float) -> float:
    """2 value / (value + unit), which is 0 at 0 and 1 at the unit, and tends to 2."""
    return 0.5 * ratio(value, unit) + 1.0


@inline_kernel
def _rank_features(
    state: State, ranking: Ranking, rank: int, unit_j: float, unit_s: float
) -> Features:
    candidate = ranking.candidates[rank]
    record = state.users[candidate.user]
    job = state.jobs[candidate.user]
    queue_end_s = state.status[0].earliest_finish_s
    start_s = max(record.fastest_s, queue_end_s)
    largest_j, total_j = _shut_out_j(ranking, rank)
    first_loss_j = ranking.loss_j[candidate.strongest] - candidate.loss_j
    second_loss_j = ranking.loss_j[candidate.second] if candidate.second != NONE else 0.0
    margin_s = record.budget_s - ranking.candidates[1 if rank == 0 else 0].finish_s
    margin_s = margin_s if ranking.size[0] > 1 else 0.0
    return (
        3.0 * candidate.saving_j / unit_j - 2.0,
        0.5 * ratio(record.energy_j, 0.05 * unit_j),
        clipped(8.0 * (job.compute_s / unit_s - 1.0)),
        ratio(max(record.budget_s - start_s, 0.0), 1.5 * unit_s),
        0.75 * ratio(start_s - queue_end_s, unit_s) + 0.5,
        ratio(record.fastest_s, unit_s),
        min(candidate.group_size - 1.0, LIMIT),
        2.0 * largest_j / unit_j,
        _size(total_j, 1.5 * unit_j),
        margin_s / (abs(margin_s) + 0.2 * unit_s),
        _size(first_loss_j, 0.2 * unit_j),
        _size(candidate.step_down, 0.2) if candidate.second != NONE else LIMIT,
        _size(second_loss_j, 0.2 * unit_j),
    )


@inline_kernel
def _upload_on_two_s(state: State, candidate: CandidateRecord) -> float:
    """The time of its cheapest upload on its first group and its second strongest subcarrier."""
    user = candidate.user
    if candidate.second == NONE:
        return state.users[user].fastest_s
    gains = state.scratch[0]
    gains[0] = state.gain[user, candidate.strongest]
    gains[1] = state.gain[user, candidate.second]
    return least_upload_s(state.jobs[user], gains, 2, candidate.budget_s, True)


@inline_kernel
def _with_followers_j(state: State, candidate: CandidateRecord, unit_s: float) -> float:
    """Its saving, plus the largest local energy that could start in each of the next places.

    The places are one unit of time apart. Uploads are ignored, and a job can count in several.
    """
    total_j = candidate.saving_j
    for place in range(min(state.status[0].free - candidate.group_size, _FOLLOWERS)):
        start_s = candidate.finish_s + place * unit_s
        largest_j = 0.0
        for user in range(len(state.users)):
            keep_scalar()
            other = has_minimum_group(state, user) & (user != candidate.user)
            fits = other & (start_s <= state.users[user].budget_s)
            largest_j = max(largest_j, fits * state.jobs[user].local_j)
        total_j += largest_j
    return total_j


@kernel
def _write_fixed_power_features(
    state: State, ranking: Ranking, unit_j: float, unit_s: float
) -> None:
    """Write `FIXED_POWER_FEATURES` over the features that they replace."""
    first_j = _with_followers_j(state, ranking.candidates[0], unit_s)
    for rank in range(ranking.size[0]):
        candidate = ranking.candidates[rank]
        at = len(OVERALL_FEATURES) + rank * len(RANK_FEATURES)
        idle_s = max(_upload_on_two_s(state, candidate) - state.status[0].earliest_finish_s, 0.0)
        ranking.features[at + _IDLE_ON_TWO] = clipped(1.5 * idle_s / unit_s - 1.0)
        if rank == 0:
            ranking.features[at + _WITH_FOLLOWERS] = _size(first_j, 2.0 * unit_j)
        else:
            lead_j = _with_followers_j(state, candidate, unit_s) - first_j
            ranking.features[at + _WITH_FOLLOWERS] = clipped(3.0 * lead_j / unit_j)


@inline_kernel
def _queue_end_with(state: State, user: int, subcarrier: int) -> float:
    """When the queue could end, if this admitted user had one more subcarrier."""
    size = insert_gain(state.scratch[0], gather_group(state, user), state.gain[user, subcarrier])
    budget_s = state.users[user].budget_s
    fixed_power = state.status[0].fixed_power
    faster_s = least_upload_s(state.jobs[user], state.scratch[0], size, budget_s, fixed_power)
    finish_s = 0.0
    for place in range(state.status[0].admitted):
        queued = state.queue[place]
        ready_s = faster_s if queued == user else state.users[queued].fastest_s
        finish_s = finish_in_queue(finish_s, ready_s, state.jobs[queued].compute_s)
    return finish_s


@inline_kernel
def _speed_up_features(state: State, ranking: Ranking, unit_j: float, unit_s: float) -> Features:
    status = state.status[0]
    if status.admitted == 0:
        return 0.0, 0.0, 0.0
    subcarrier = strongest_free(state, status.waited_for)
    end_s = min(_queue_end_with(state, status.waited_for, subcarrier), status.earliest_finish_s)
    reopened_j = 0.0
    for user in range(len(state.users)):
        keep_scalar()
        fits_then = end_s <= state.users[user].budget_s < status.earliest_finish_s
        reopened_j = max(
            reopened_j, (fits_then & has_minimum_group(state, user)) * state.jobs[user].local_j
        )
    loss_j = ranking.loss_j[subcarrier]
    return (
        _size(status.earliest_finish_s - end_s, 0.3 * unit_s),
        _size(reopened_j, unit_j),
        _size(loss_j, 0.2 * unit_j),
    )


@inline_kernel
def _overall_features(state: State, ranking: Ranking, unit_j: float, unit_s: float) -> Features:
    status = state.status[0]
    admissible = 0
    last_start_s = 0.0
    unranked_j = 0.0
    for user in range(len(state.users)):
        keep_scalar()
        fits = can_admit(state, user)
        admissible += fits
        last_start_s = max(last_start_s, fits * state.users[user].budget_s)
        unranked_j += fits * state.jobs[user].local_j
    for rank in range(ranking.size[0]):
        unranked_j -= state.jobs[ranking.candidates[rank].user].local_j
    unranked = admissible - ranking.size[0]
    return (
        ratio(unit_j, 0.7),
        ratio(status.free, 4.0),
        ratio(admissible, RANKS),
        ratio(last_start_s - status.earliest_finish_s, status.free * unit_s),
        ratio(status.earliest_finish_s, 0.4 * status.longest_deadline_s),
        ratio(max(unranked_j, 0.0) / unranked, 0.3 * unit_j) if unranked else -LIMIT,
    )


@kernel
def observe_ranked(state: State, ranking: Ranking) -> None:
    """Rank the users, and write the mask and the observation, which is 0 if there are none."""
    count = _rank_users(state, ranking.candidates)
    ranking.size[0] = count
    for at in range(_FEATURES):
        ranking.features[at] = 0.0
    for action in range(SPEED_UP + 1):
        ranking.mask[action] = action == 0
    for subcarrier in range(len(ranking.loss_j)):
        ranking.loss_j[subcarrier] = 0.0
    if count == 0:
        return
    unit_j = 0.0
    compute_s = 0.0
    for rank in range(count):
        candidate = ranking.candidates[rank]
        _complete(state, candidate)
        ranking.loss_j[candidate.strongest] += candidate.loss_j
        unit_j = max(unit_j, candidate.saving_j)
        compute_s += state.jobs[candidate.user].compute_s
        ranking.mask[rank * GROUPS] = 1
        ranking.mask[rank * GROUPS + 1] = candidate.second != NONE
    ranking.mask[SPEED_UP] = state.status[0].admitted > 0
    unit_s = max(compute_s / count, state.status[0].longest_deadline_s / _MOST_JOBS)
    out = ranking.features
    at = write_features(_overall_features(state, ranking, unit_j, unit_s), out, 0)
    at = write_features(_speed_up_features(state, ranking, unit_j, unit_s), out, at)
    for rank in range(count):
        at = write_features(_rank_features(state, ranking, rank, unit_j, unit_s), out, at)
    for absent in range(at, len(out), len(RANK_FEATURES)):
        out[absent] = -LIMIT  # The saving of a rank that nobody has.
    if state.status[0].fixed_power:
        _write_fixed_power_features(state, ranking, unit_j, unit_s)


@inline_kernel
def choice_of(state: State, ranking: Ranking, action: int) -> tuple[int, int]:
    """The user and the subcarrier of an action. A masked action maps to a nearby legal one."""
    status = state.status[0]
    if action == SPEED_UP and status.admitted > 0:
        return status.waited_for, strongest_free(state, status.waited_for)
    rank, group = divmod(action % SPEED_UP, GROUPS)
    candidate = ranking.candidates[min(rank, ranking.size[0] - 1)]
    second = group == 1 and candidate.second != NONE
    return candidate.user, candidate.second if second else candidate.strongest


@kernel
def play_ranked(state: State, ranking: Ranking, action: int) -> tuple[float, bool, float]:
    """Play any action of the action space. Returns the reward, `ended`, and the saving."""
    status = state.status[0]
    before_j = status.saving_j
    if ranking.size[0] > 0:
        user, subcarrier = choice_of(state, ranking, action)
        give_and_replan(state, user, subcarrier)
        observe_ranked(state, ranking)
    if ranking.size[0] == 0:
        finish_greedily(state)
        status.ended = True
    return status.saving_j - before_j, status.ended, status.saving_j


@kernel
def restart_ranked(
    state: State, ranking: Ranking, parameters: GeneratorParameters, key: np.uint64
) -> None:
    """Begin an episode on the instance that `key` draws, and observe it."""
    start_drawn(state, parameters, key)
    observe_ranked(state, ranking)


@kernel
def restart_ranked_batch(
    batch: State,
    rankings: Ranking,
    batch_parameters: GeneratorParameters,
    indices: Integers,
    keys: Uint64s,
) -> None:
    """Restart the episodes of these indices, each with its key."""
    for at, index in enumerate(indices):
        parameters = parameters_at(batch_parameters, index)
        restart_ranked(state_at(batch, index), _ranking_at(rankings, index), parameters, keys[at])


@kernel
def play_ranked_batch(batch: State, rankings: Ranking, actions: Integers, rewards: Floats) -> None:
    """Play an action in each episode that has not ended."""
    for index in range(len(actions)):
        state = state_at(batch, index)
        if not state.status[0].ended:
            rewards[index], _, _ = play_ranked(state, _ranking_at(rankings, index), actions[index])
