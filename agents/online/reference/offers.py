"""An offer: the group and the frames that a policy wants for one job, and how to get them.

The env's actions are small steps. A policy chooses an offer, and then plays the steps to it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, record
from mecgym.online.kernels.rules import action_number, action_parts, apply_legal, is_legal
from mecgym.online.kernels.state import Frame
from mecgym.online.kernels.uploads import strongest_free

from ...record import Player

OFFER = record(
    row=np.int64,  # NONE stands for ending the frame
    cloudlet=np.int64,
    held=np.int64,  # how many subcarriers the job is to hold
    frames=np.int64,
    first=np.int64,  # the subcarrier to name first; after it come the strongest free ones
    saving_j=float,
    surplus_j=float,  # the saving minus a price, where there is one
)


@inline_kernel
def set_offer(offer: Any, row: int, cloudlet: int, held: int, frames: int, first: int) -> None:
    """Fill in what an offer asks for."""
    offer.row, offer.cloudlet, offer.held = row, cloudlet, held
    offer.frames, offer.first = frames, first


@kernel
def step_towards(frame: Frame, offer: Any) -> int:
    """The next legal action towards an offer; NONE if it is met, or if no action comes nearer."""
    if offer.row == NONE:
        return NONE
    job, subcarrier = frame.rows[offer.row], NONE
    if job.cloudlet == NONE or job.held < offer.held:
        subcarrier = offer.first
        if subcarrier == NONE or frame.subcarriers[offer.cloudlet, subcarrier].frames_left > 0:
            subcarrier = strongest_free(frame, offer.row, offer.cloudlet)
    elif job.frames < offer.frames:
        for number, one in enumerate(frame.subcarriers[offer.cloudlet]):
            subcarrier = number if one.holder == offer.row else subcarrier
    if subcarrier == NONE or not is_legal(frame, offer.row, offer.cloudlet, subcarrier):
        return NONE
    return action_number(frame, offer.row, offer.cloudlet, subcarrier)


@kernel
def take(frame: Frame, offer: Any) -> bool:
    """Play the actions towards an offer. Returns whether there was any."""
    action, played = step_towards(frame, offer), False
    while action != NONE:
        row, cloudlet, subcarrier = action_parts(frame, action)
        apply_legal(frame, row, cloudlet, subcarrier)
        action, played = step_towards(frame, offer), True
    return played


def new_offer() -> Any:
    """An offer to fill in, as yet for ending the frame."""
    offer = np.zeros(1, OFFER)
    offer["row"] = NONE
    return offer


def offer_player(env: Any, choose: Callable[[Frame, Any], Any]) -> Player:
    """Plays each offer to its end, then has `choose(frame, offers)` put the next in `offers`."""
    offers, chosen_in = new_offer(), NONE

    def next_action() -> int:
        nonlocal chosen_in
        frame = env.frame_state
        now = frame.clock["frame"][0]
        action = step_towards(frame, offers[0]) if now == chosen_in else NONE
        if action == NONE:
            choose(frame, offers)
            action, chosen_in = step_towards(frame, offers[0]), now
        return frame.gain.size if action == NONE else action

    return next_action
