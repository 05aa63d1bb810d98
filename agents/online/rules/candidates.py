"""A candidate action: the cloudlet, subcarriers and frames that a policy wants for one job.

It is a macro-action. A policy chooses a candidate, and then plays the env's small actions that
lead to it.

Six functions list the ways in which a job could be uploaded, each for its own purpose:

- `minimum_group`, in the env's kernels, gives the one upload that defines a native admission.
- `list_per_job_options` gives the per-job env's fixed three, which may use idle CPU time.
- `add_priced_candidates` gives the best few at the bid prices. It stops early, as rollouts need.
- `list_beam_candidates` gives up to six by the learnt cost, and may reorder a partial plan's queue.
- `subproblem_options` gives every useful one, since the bound holds only if none is missed.
- `find_best_insertion` searches those that fit between the jobs of a whole stream's plan.

There are also two samplers of later arrivals. That of `fork` writes a whole playable future, while
that of `lookahead` only picks a place in stored streams, since it needs up to 256 for one decision.
"""

from collections.abc import Callable

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, Record, Records, record
from mecgym.online.kernels.rules import action_number, action_parts, apply_legal, is_legal
from mecgym.online.kernels.state import FrameState
from mecgym.online.kernels.uploads import strongest_free
from mecgym.online.stream_env import StreamEnv

CANDIDATE = record(
    row=np.int64,  # NONE stands for ending the frame
    cloudlet=np.int64,
    held=np.int64,  # how many subcarriers the job is to hold
    frames=np.int64,
    first=np.int64,  # the subcarrier to name first; after it come the strongest free ones
    saving_j=float,
    surplus_j=float,  # the saving minus a price, where there is one
)
CandidateRecord = Record


@inline_kernel
def set_candidate(
    candidate: CandidateRecord, row: int, cloudlet: int, held: int, frames: int, first: int
) -> None:
    """Fill in what a candidate asks for."""
    candidate.row = row
    candidate.cloudlet = cloudlet
    candidate.held = held
    candidate.frames = frames
    candidate.first = first


@kernel
def step_towards(frame: FrameState, candidate: CandidateRecord) -> int:
    """The next legal action towards a candidate. It is NONE if no action comes nearer."""
    if candidate.row == NONE:
        return NONE
    job = frame.rows[candidate.row]
    subcarrier = NONE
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
def take(frame: FrameState, candidate: CandidateRecord) -> bool:
    """Play the actions towards a candidate. Returns whether there was any."""
    action = step_towards(frame, candidate)
    played = False
    while action != NONE:
        row, cloudlet, subcarrier = action_parts(frame, action)
        apply_legal(frame, row, cloudlet, subcarrier)
        action = step_towards(frame, candidate)
        played = True
    return played


def new_candidate() -> Records:
    """An array of one candidate, which stands for ending the frame until it is filled in."""
    candidate = np.zeros(1, CANDIDATE)
    candidate["row"] = NONE
    return candidate


def candidate_actor(
    env: StreamEnv, choose: Callable[[FrameState, Records], None]
) -> Callable[[object], int]:
    """An actor that plays the env's actions towards one candidate after another.

    When one is complete, `choose(frame, out)` must put the next in `out[0]`.
    """
    out = new_candidate()
    chosen_in = NONE

    def act(observation: object) -> int:
        nonlocal chosen_in
        frame = env.frame_state
        now = frame.clock["frame"][0]
        action = step_towards(frame, out[0]) if now == chosen_in else NONE
        if action == NONE:
            choose(frame, out)
            action = step_towards(frame, out[0])
            chosen_in = now
        return frame.gain.size if action == NONE else action

    return act
