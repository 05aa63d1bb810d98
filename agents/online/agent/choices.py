"""A batch of episodes as the agent meets them: each step is a choice among offers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.online.episode import view
from mecgym.online.kernels.observe import ObservationArrays, observe, write_mask
from mecgym.online.kernels.state import Frame, Tape, frame_at, new_frame, tape_at
from mecgym.online.kernels.transitions import move_to_a_choice
from mecgym.online.observation import new_observation

from ..reference.offers import OFFER, take
from ..reference.price import Desk, new_desk
from .features import OFFERS_EACH, TOKEN, describe
from .rebuild import rebuild_frame


class Choices(NamedTuple):
    """Each episode's offers and their tokens, and room to work them out."""

    offers: NDArray[Any]  # (B, 1 + shortlist) OFFER
    tokens: NDArray[Any]  # (B, 1 + shortlist) TOKEN
    blank: NDArray[Any]  # (1,) TOKEN
    observed: ObservationArrays
    rebuilt: Frame
    desk: Desk

    def numbers(self) -> NDArray[np.float32]:
        """(B, 1 + shortlist, features) a copy of the tokens."""
        return self.tokens[..., None].view(np.float32).copy()


def new_choices(frames: Frame, shortlist: int) -> Choices:
    """Room for this batch of frames."""
    shape, size = (len(frames.gain), 1 + shortlist), frames.gain.shape[1:]
    rooms = (
        new_observation(*size),
        new_frame(*size),
        new_desk(view(frames, 0), OFFERS_EACH, shortlist),
    )
    return Choices(np.zeros(shape, OFFER), np.zeros(shape, TOKEN), np.zeros(1, TOKEN), *rooms)


@kernel
def _read_observation(choices: Choices, index: int) -> int:
    """The agent's only window on the episode is `choices.observed`."""
    for at in range(choices.tokens.shape[1]):
        choices.tokens[index, at] = choices.blank[0]
    rebuild_frame(choices.observed, choices.rebuilt)
    return describe(choices.rebuilt, choices.desk, choices.offers[index], choices.tokens[index])


@kernel
def look(frame: Frame, choices: Choices, index: int) -> int:
    """Observe one episode as it stands, and list its choices. Returns how many offers it has."""
    write_mask(frame, choices.observed.mask)
    observe(frame, choices.observed)
    return _read_observation(choices, index)


@kernel
def choose(
    frames: Frame, tapes: Tape, choices: Choices, indices: NDArray[Any], picks: NDArray[Any]
) -> None:
    """In these episodes take the picked offers, and go on to where there is an offer again.

    Pick 0 ends the frame, and pick -1 only goes on.
    """
    for at, index in enumerate(indices):
        frame, tape, pick = frame_at(frames, index), tape_at(tapes, index), picks[at]
        leave = pick == 0 or (pick > 0 and not take(frame, choices.offers[index, pick]))
        tape.status[0].actions += pick >= 0
        move_to_a_choice(frame, tape, choices.observed, leave)
        while _read_observation(choices, index) == 0 and not tape.status[0].ended:
            move_to_a_choice(frame, tape, choices.observed, True)
