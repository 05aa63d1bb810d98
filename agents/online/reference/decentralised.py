"""`price` without a central decision: what cooperation among cloudlets is measured against."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import Schedule, Stream
from mecgym.core.compiler import kernel
from mecgym.core.records import NONE
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.state import EpisodeBuffer, FrameState, new_frame
from mecgym.online.kernels.team import own_view, play_together

from .candidates import CANDIDATE, step_towards
from .price import Workspace, new_workspace, price, price_candidate
from .resource_prices import PriceParameters


def kept_at_home(stream: Stream) -> Stream:
    """The stream in which each job can reach only its strongest cloudlet, by its mean gain."""
    home = stream.gain_to_noise.sum(axis=2).argmax(axis=1)
    at_home = np.arange(stream.num_cloudlets) == home[:, None]
    return dataclasses.replace(stream, gain_to_noise=stream.gain_to_noise * at_home[..., None])


def price_alone(stream: Stream, prices: PriceParameters, num_rows: int | None = None) -> Schedule:
    """No cooperation: `price`, with each job kept to its strongest cloudlet."""
    return price(kept_at_home(stream), prices, num_rows)


class Team(NamedTuple):
    """Each cloudlet's candidate in the making, and room to work."""

    candidates: NDArray[Any]  # (K,) CANDIDATE
    chosen_in: NDArray[Any]  # (1,) the frame that they are for
    actions: NDArray[Any]  # (K,)
    rewards: NDArray[Any]
    illegal: NDArray[Any]
    own: FrameState  # what one cloudlet knows
    workspace: Workspace


def new_team(frame: FrameState) -> Team:
    """Room for frames like this one."""
    rows, cloudlets, subcarriers = frame.gain.shape
    view = new_frame(rows, 1, subcarriers)
    actions, rewards, illegal = (np.zeros(cloudlets, kind) for kind in (np.int64, float, bool))
    candidates = np.zeros(cloudlets, CANDIDATE)
    return Team(candidates, np.full(1, NONE), actions, rewards, illegal, view, new_workspace(view))


@kernel
def _choose_actions(frame: FrameState, prices: PriceParameters, team: Team) -> None:
    """Each cloudlet steps towards the candidate that `price` makes of its own view, or passes."""
    same_frame, team.chosen_in[0] = team.chosen_in[0] == frame.clock[0].frame, frame.clock[0].frame
    for cloudlet in range(len(team.candidates)):
        action = NONE
        if (
            not same_frame or team.candidates[cloudlet].row != NONE
        ):  # Who has passed has no more to say.
            own_view(frame, cloudlet, team.own)
            action = step_towards(team.own, team.candidates[cloudlet]) if same_frame else NONE
            if action == NONE:
                price_candidate(
                    team.own, prices, team.workspace, team.candidates[cloudlet : cloudlet + 1]
                )
                action = step_towards(team.own, team.candidates[cloudlet])
        team.actions[cloudlet] = team.own.gain.size if action == NONE else action


@kernel
def play_separately(
    frame: FrameState, buffer: EpisodeBuffer, prices: PriceParameters, team: Team
) -> None:
    """Play the team env's rules to the end of the stream."""
    team.chosen_in[0] = NONE
    while next_frame(frame, buffer):
        _choose_actions(frame, prices, team)
        while not play_together(frame, team.actions, team.rewards, team.illegal):
            _choose_actions(frame, prices, team)


def price_separate(
    stream: Stream, prices: PriceParameters, num_rows: int | None = None
) -> Schedule:
    """Separate decisions: each cloudlet plays `price`, and phones take the best candidate."""
    frame, buffer = begin(stream, num_rows)
    play_separately(frame, buffer, prices, new_team(frame))
    return schedule_of(frame, buffer)


def separate_players(
    env: Any, prices: PriceParameters, num_rows: int | None = None
) -> Callable[[], Any]:
    """Gives each cloudlet's next action, as `price_separate` plays, in a team's central env."""
    team = new_team(env.frame_state)

    def next_actions() -> list[int]:
        _choose_actions(env.frame_state, prices, team)
        return team.actions.tolist()

    return next_actions
