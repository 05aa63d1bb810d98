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
from mecgym.online.kernels.state import Frame, Tape, new_frame
from mecgym.online.kernels.team import own_view, play_together

from .offers import OFFER, step_towards
from .price import Desk, new_desk, price, price_offer
from .tariff import Prices


def kept_at_home(stream: Stream) -> Stream:
    """The stream in which each job can reach only its strongest cloudlet, by its mean gain."""
    home = stream.gain_to_noise.sum(axis=2).argmax(axis=1)
    at_home = np.arange(stream.num_cloudlets) == home[:, None]
    return dataclasses.replace(stream, gain_to_noise=stream.gain_to_noise * at_home[..., None])


def price_alone(stream: Stream, prices: Prices, num_rows: int | None = None) -> Schedule:
    """No cooperation: `price`, with each job kept to its strongest cloudlet."""
    return price(kept_at_home(stream), prices, num_rows)


class Team(NamedTuple):
    """Each cloudlet's offer in the making, and room to work."""

    offers: NDArray[Any]  # (K,) OFFER
    chosen_in: NDArray[Any]  # (1,) the frame that they are for
    actions: NDArray[Any]  # (K,)
    rewards: NDArray[Any]
    illegal: NDArray[Any]
    own: Frame  # what one cloudlet knows
    desk: Desk


def new_team(frame: Frame) -> Team:
    """Room for frames like this one."""
    rows, cloudlets, subcarriers = frame.gain.shape
    view = new_frame(rows, 1, subcarriers)
    actions, rewards, illegal = (np.zeros(cloudlets, kind) for kind in (np.int64, float, bool))
    offers = np.zeros(cloudlets, OFFER)
    return Team(offers, np.full(1, NONE), actions, rewards, illegal, view, new_desk(view))


@kernel
def _choose_actions(frame: Frame, prices: Prices, team: Team) -> None:
    """Each cloudlet steps towards the offer that `price` makes of its own view, or passes."""
    same_frame, team.chosen_in[0] = team.chosen_in[0] == frame.clock[0].frame, frame.clock[0].frame
    for cloudlet in range(len(team.offers)):
        action = NONE
        if (
            not same_frame or team.offers[cloudlet].row != NONE
        ):  # Who has passed has no more to say.
            own_view(frame, cloudlet, team.own)
            action = step_towards(team.own, team.offers[cloudlet]) if same_frame else NONE
            if action == NONE:
                price_offer(team.own, prices, team.desk, team.offers[cloudlet : cloudlet + 1])
                action = step_towards(team.own, team.offers[cloudlet])
        team.actions[cloudlet] = team.own.gain.size if action == NONE else action


@kernel
def play_separately(frame: Frame, tape: Tape, prices: Prices, team: Team) -> None:
    """Play the team env's rules to the end of the stream."""
    team.chosen_in[0] = NONE
    while next_frame(frame, tape):
        _choose_actions(frame, prices, team)
        while not play_together(frame, team.actions, team.rewards, team.illegal):
            _choose_actions(frame, prices, team)


def price_separate(stream: Stream, prices: Prices, num_rows: int | None = None) -> Schedule:
    """Separate decisions: each cloudlet plays `price`, and phones take the best offer."""
    frame, tape = begin(stream, num_rows)
    play_separately(frame, tape, prices, new_team(frame))
    return schedule_of(frame, tape)


def separate_players(env: Any, prices: Prices, num_rows: int | None = None) -> Callable[[], Any]:
    """Gives each cloudlet's next action, as `price_separate` plays, in a team's central env."""
    team = new_team(env.frame_state)

    def next_actions() -> list[int]:
        _choose_actions(env.frame_state, prices, team)
        return team.actions.tolist()

    return next_actions
