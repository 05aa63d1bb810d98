"""The last loop of Algorithms 1 and 3: hand out the subcarriers that are still free."""

from ...core.compiler import check_interrupt, kernel
from ...core.records import NONE
from ...physics.link import cheapest_upload, insert_gain, subcarrier_power_w
from .groups import gather_group, is_free
from .rules import give_ignoring_queue
from .state import State


@kernel
def best_taker(state: State, subcarrier: int) -> int:
    """The admitted user whose energy falls most with this subcarrier; NONE if nobody's falls."""
    best, best_fall_j = NONE, 0.0
    for place in range(state.status[0].admitted):
        user = state.queue[place]
        record = state.users[user]
        gain = state.gain[user, subcarrier]
        if subcarrier_power_w(record.top_power_w, state.gain[user, record.strongest], gain) == 0:
            continue  # Water-filling would give this subcarrier no power.
        size = insert_gain(state.scratch[0], gather_group(state, user), gain)
        upload = cheapest_upload(state.jobs[user], state.scratch[0], size, record.budget_s)
        if record.energy_j - upload.energy_j > best_fall_j:
            best, best_fall_j = user, record.energy_j - upload.energy_j
    return best


@kernel
def hand_out_leftovers(state: State) -> None:
    """Give each free subcarrier, in index order, to the user who gains most. Budgets stay."""
    for subcarrier in range(len(state.subcarriers)):
        check_interrupt()
        if is_free(state, subcarrier):
            user = best_taker(state, subcarrier)
            if user != NONE:
                give_ignoring_queue(state, user, subcarrier)
