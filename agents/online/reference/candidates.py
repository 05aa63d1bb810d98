"""A candidate action: the cloudlet, subcarriers and frames that a policy wants for one job.

It is a macro-action. A policy chooses a candidate, and then plays the env's small actions that
lead to it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, record
from mecgym.online.kernels.rules import action_number, action_parts, apply_legal, is_legal
from mecgym.online.kernels.state import FrameState
from mecgym.online.kernels.uploads import strongest_free

CANDIDATE = record(
    row=np.int64,  # NONE stands for ending the frame
    cloudlet=np.int64,
    held=np.int64,  # how many subcarriers the job is to hold
    frames=np.int64,
    first=np.int64,  # the subcarrier to name first; after it come the strongest free ones
    saving_j=float,
    surplus_j=float,  # the saving minus a price, where there is one
)


@inline_kernel
def set_candidate(
    candidate: Any, row: int, cloudlet: int, held: int, frames: int, first: int
) -> None:
    """Fill in what a candidate asks for."""
    candidate.row, candidate.cloudlet, candidate.held = row, cloudlet, held
    candidate.frames, candidate.first = frames, first


@kernel
def step_towards(frame: FrameState, candidate: Any) -> int:
    """The next legal action towards a candidate. It is NONE if no action comes nearer."""
    if candidate.row == NONE:
        return NONE
    job, subcarrier = frame.rows[candidate.row], NONE
    if job.cloudlet == NONE or job.held < candidate.held:
        subcarrier = candidate.first
        if subcarrier == NONE or frame.subcarriers[candidate.cloudlet, subcarrier].frames_left > 0:
            subcarrier = strongest_free(frame, candidate.row, candidate.cloudlet)
    elif job.frames < candidate.frames:
        for number, one in enumerate(frame.subcarriers[candidate.cloudlet]):
            subcarrier = number if one.holder == candidate.row else subcarrier
    if subcarrier == NONE or not is_legal(frame, candidate.row, candidate.cloudlet, subcarrier):
        return NONE
    return action_number(frame, candidate.row, candidate.cloudlet, subcarrier)


@kernel
def take(frame: FrameState, candidate: Any) -> bool:
    """Play the actions towards a candidate. Returns whether there was any."""
    action, played = step_towards(frame, candidate), False
    while action != NONE:
        row, cloudlet, subcarrier = action_parts(frame, action)
        apply_legal(frame, row, cloudlet, subcarrier)
        action, played = step_towards(frame, candidate), True
    return played


def new_candidate() -> Any:
    """An array of one candidate, which stands for ending the frame until it is filled in."""
    candidate = np.zeros(1, CANDIDATE)
    candidate["row"] = NONE
    return candidate


def candidate_actor(env: Any, choose: Callable[[FrameState, Any], Any]) -> Callable[[Any], int]:
    """Plays each candidate to its end. `choose(frame, out)` then puts the next one in `out[0]`."""
    out, chosen_in = new_candidate(), NONE

    def act(observation: Any) -> int:
        nonlocal chosen_in
        frame = env.frame_state
        now = frame.clock["frame"][0]
        action = step_towards(frame, out[0]) if now == chosen_in else NONE
        if action == NONE:
            choose(frame, out)
            action, chosen_in = step_towards(frame, out[0]), now
        return frame.gain.size if action == NONE else action

    return act
