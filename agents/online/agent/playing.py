"""The agent in an episode: from the observation to plans, and from a plan to actions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.core.intrinsics import check_interrupt
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.observe import ObservationArrays, observe, write_mask
from mecgym.online.kernels.state import EpisodeBuffer, FrameState, new_frame
from mecgym.online.observation import new_observation

from ..reference.candidates import CANDIDATE, take
from .costs import Weights
from .planning import Planner, make_plans, new_planner, write_plan
from .rebuild import rebuild_frame


class Mind(NamedTuple):
    """Room to think about one frame."""

    observed: ObservationArrays
    rebuilt: FrameState
    planner: Planner
    plan: NDArray[Any]  # (M + 1,) CANDIDATE: the best one


def new_mind(frame: FrameState, weights: Weights, beam: int) -> Mind:
    """Room for frames like this one, or like those of this batch."""
    size = frame.gain.shape[-3:]
    planner, plan = new_planner(size, weights, beam), np.zeros(size[0] + 1, CANDIDATE)
    return Mind(new_observation(*size), new_frame(*size), planner, plan)


@kernel
def think(frame: FrameState, weights: Weights, mind: Mind) -> int:
    """Make plans, and return how many. The agent's only window on the frame is the observation."""
    write_mask(frame, mind.observed.mask)
    observe(frame, mind.observed)
    rebuild_frame(mind.observed, mind.rebuilt)
    plans = make_plans(mind.rebuilt, weights, mind.planner)
    write_plan(mind.rebuilt, mind.planner, 0, mind.plan)
    return plans


@kernel
def carry_out(frame: FrameState, plan: NDArray[Any]) -> None:
    """Play the env's actions towards each of a plan's candidates, up to the one that ends the frame."""
    for candidate in plan:
        if not take(frame, candidate):
            return


@kernel
def play_stream(frame: FrameState, buffer: EpisodeBuffer, weights: Weights, mind: Mind) -> None:
    """Carry out the best plan of every frame."""
    while next_frame(frame, buffer):
        check_interrupt()
        think(frame, weights, mind)
        carry_out(frame, mind.plan)
