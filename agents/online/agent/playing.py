"""The agent in an episode: from the observation to plans, and from a plan to actions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.core.intrinsics import check_interrupt
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.observe import ObservationArrays, observe, write_mask
from mecgym.online.kernels.state import Frame, Tape, new_frame
from mecgym.online.observation import new_observation

from ..reference.offers import OFFER, take
from .costs import Weights
from .planning import Planner, make_plans, new_planner, write_plan
from .rebuild import rebuild_frame


class Mind(NamedTuple):
    """Room to think about one frame."""

    observed: ObservationArrays
    rebuilt: Frame
    planner: Planner
    plan: NDArray[Any]  # (M + 1,) OFFER: the best one


def new_mind(frame: Frame, weights: Weights, beam: int) -> Mind:
    """Room for frames like this one, or like those of this batch."""
    size = frame.gain.shape[-3:]
    planner, plan = new_planner(size, weights, beam), np.zeros(size[0] + 1, OFFER)
    return Mind(new_observation(*size), new_frame(*size), planner, plan)


@kernel
def think(frame: Frame, weights: Weights, mind: Mind) -> int:
    """Make plans, and return how many. The agent's only window on the frame is the observation."""
    write_mask(frame, mind.observed.mask)
    observe(frame, mind.observed)
    rebuild_frame(mind.observed, mind.rebuilt)
    plans = make_plans(mind.rebuilt, weights, mind.planner)
    write_plan(mind.rebuilt, mind.planner, 0, mind.plan)
    return plans


@kernel
def carry_out(frame: Frame, plan: NDArray[Any]) -> None:
    """Play the env's actions towards each of a plan's offers, up to the one that ends the frame."""
    for offer in plan:
        if not take(frame, offer):
            return


@kernel
def play_stream(frame: Frame, tape: Tape, weights: Weights, mind: Mind) -> None:
    """Carry out the best plan of every frame."""
    while next_frame(frame, tape):
        check_interrupt()
        think(frame, weights, mind)
        carry_out(frame, mind.plan)
