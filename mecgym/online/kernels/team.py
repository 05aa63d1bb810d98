"""The rules of the multi-agent env, in which each cloudlet decides for itself."""

from ...core.compiler import kernel
from ...core.records import NONE, Flags, Floats, Integers
from .rules import apply_legal, is_legal
from .state import FrameState
from .uploads import cost_within_j, last_turn, minimum_group

_OUTBID = -1.0  # Replaces an offer that has lost to another for the same job.


@kernel
def own_view(frame: FrameState, cloudlet: int, view: FrameState) -> None:
    """Fill `view`, a frame state of a single cloudlet, with what this cloudlet knows.

    A job that another cloudlet has admitted has gains of 0 there.
    """
    clock = view.clock[0]
    view.clock[0] = frame.clock[0]
    view.cloudlets[0] = frame.cloudlets[cloudlet]
    clock.admitted = 0
    clock.saving_j = 0.0
    for subcarrier in range(frame.gain.shape[2]):
        view.subcarriers[0, subcarrier] = frame.subcarriers[cloudlet, subcarrier]
    for row in range(clock.rows):
        view.rows[row] = frame.rows[row]
        home = frame.rows[row].cloudlet
        view.rows[row].cloudlet = 0 if home == cloudlet else NONE
        taken = home != NONE and home != cloudlet
        for subcarrier in range(frame.gain.shape[2]):
            view.gain[row, 0, subcarrier] = 0.0 if taken else frame.gain[row, cloudlet, subcarrier]
    for row in frame.queue[: frame.clock[0].admitted]:
        if frame.rows[row].cloudlet == cloudlet:
            view.queue[clock.admitted] = row
            view.rows[row].place = clock.admitted
            clock.admitted += 1


@kernel
def _offer_j(frame: FrameState, row: int, cloudlet: int, subcarrier: int) -> float:
    """What a waiting job would save if this action admitted it."""
    size, frames = minimum_group(frame, row, cloudlet, subcarrier)
    job = frame.rows[row]
    turn = last_turn(frame, row, cloudlet)
    return job.local_j - cost_within_j(job, frame.scratch[0], size, frame.clock[0], turn, frames)


@kernel
def play_together(
    frame: FrameState, actions: Integers, offers_j: Floats, rewards: Floats, illegal: Flags
) -> bool:
    """Play each cloudlet's action `i*N + j`, and return whether all of them passed.

    A masked action is a pass. If several cloudlets admit the same job, the offer that saves most
    wins, and the first cloudlet wins a tie.

    The last three arrays are outputs, with an entry for each cloudlet: the saving that it offered a
    waiting job, the saving that its action made, and whether that action was masked.
    """
    rows, cloudlets, subcarriers = frame.gain.shape
    all_pass = True
    for cloudlet in range(cloudlets):
        row, subcarrier = divmod(actions[cloudlet], subcarriers)
        illegal[cloudlet] = row < rows and not is_legal(frame, row, cloudlet, subcarrier)
        all_pass &= row == rows or illegal[cloudlet]
        admits = row < rows and not illegal[cloudlet] and frame.rows[row].cloudlet == NONE
        offers_j[cloudlet] = _offer_j(frame, row, cloudlet, subcarrier) if admits else 0.0
    for cloudlet in range(cloudlets):
        for other in range(cloudlet):
            rivals = actions[other] // subcarriers == actions[cloudlet] // subcarriers
            if rivals and offers_j[other] > 0.0 and offers_j[cloudlet] > 0.0:
                loser = other if offers_j[cloudlet] > offers_j[other] else cloudlet
                offers_j[loser] = _OUTBID
    for cloudlet in range(cloudlets):
        row, subcarrier = divmod(actions[cloudlet], subcarriers)
        before_j = frame.clock[0].saving_j
        if row < rows and not illegal[cloudlet] and offers_j[cloudlet] >= 0.0:
            apply_legal(frame, row, cloudlet, subcarrier)
        rewards[cloudlet] = frame.clock[0].saving_j - before_j
    return all_pass
