"""The same rules, with each cloudlet deciding for itself."""

from typing import Any

from numpy.typing import NDArray

from ...core.compiler import kernel
from ...core.records import NONE
from .rules import apply_legal, is_legal
from .state import FrameState
from .uploads import cost_within_j, last_turn, minimum_group


@kernel
def own_view(frame: FrameState, cloudlet: int, view: FrameState) -> None:
    """Fill a frame of one cloudlet with what this one knows. A job that is taken has no gains."""
    clock = view.clock[0]
    view.clock[0], view.cloudlets[0] = frame.clock[0], frame.cloudlets[cloudlet]
    clock.admitted, clock.saving_j = 0, 0.0
    for subcarrier in range(frame.gain.shape[2]):
        view.subcarriers[0, subcarrier] = frame.subcarriers[cloudlet, subcarrier]
    for row in range(clock.rows):
        view.rows[row], home = frame.rows[row], frame.rows[row].cloudlet
        view.rows[row].cloudlet = 0 if home == cloudlet else NONE
        taken = home != NONE and home != cloudlet
        for subcarrier in range(frame.gain.shape[2]):
            view.gain[row, 0, subcarrier] = 0.0 if taken else frame.gain[row, cloudlet, subcarrier]
    for row in frame.queue[: frame.clock[0].admitted]:
        if frame.rows[row].cloudlet == cloudlet:
            view.queue[clock.admitted], view.rows[row].place = row, clock.admitted
            clock.admitted += 1


@kernel
def _offer_j(frame: FrameState, row: int, cloudlet: int, subcarrier: int) -> float:
    size, frames = minimum_group(frame, row, cloudlet, subcarrier)
    job, turn = frame.rows[row], last_turn(frame, row, cloudlet)
    return job.local_j - cost_within_j(job, frame.scratch[0], size, frame.clock[0], turn, frames)


@kernel
def play_together(
    frame: FrameState, actions: NDArray[Any], rewards: NDArray[Any], illegal: NDArray[Any]
) -> bool:
    """Play each cloudlet's action `i*N + j`, and fill in the two. Returns whether all passed.

    A masked action is a pass. Of several offers for one job, the first of the best stands.
    """
    rows, cloudlets, subcarriers = frame.gain.shape
    all_pass = True
    for cloudlet in range(cloudlets):
        row, subcarrier = divmod(actions[cloudlet], subcarriers)
        illegal[cloudlet] = row < rows and not is_legal(frame, row, cloudlet, subcarrier)
        all_pass &= row == rows or illegal[cloudlet]
        admits = row < rows and not illegal[cloudlet] and frame.rows[row].cloudlet == NONE
        rewards[cloudlet] = _offer_j(frame, row, cloudlet, subcarrier) if admits else 0.0
    for cloudlet in range(cloudlets):  # Until here, `rewards` holds the offers.
        for other in range(cloudlet):
            rivals = actions[other] // subcarriers == actions[cloudlet] // subcarriers
            if rivals and rewards[other] > 0.0 and rewards[cloudlet] > 0.0:
                rewards[other if rewards[cloudlet] > rewards[other] else cloudlet] = -1.0
    for cloudlet in range(cloudlets):
        row, subcarrier = divmod(actions[cloudlet], subcarriers)
        before_j = frame.clock[0].saving_j
        if row < rows and not illegal[cloudlet] and rewards[cloudlet] >= 0.0:
            apply_legal(frame, row, cloudlet, subcarrier)
        rewards[cloudlet] = frame.clock[0].saving_j - before_j
    return all_pass
