"""`price` without a central decision, against which the value of cooperation is measured."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import kernel
from mecgym.core.records import NONE, Flags, Floats, Integers, Records
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.state import EpisodeBuffer, FrameState, new_frame
from mecgym.online.kernels.team import own_view, play_together
from mecgym.online.stream import Stream

from .candidates import CANDIDATE, step_towards
from .price import PriceWorkspace, new_price_workspace, price_candidate
from .resource_prices import PriceParameters


def strongest_cloudlet_only(stream: Stream) -> Stream:
    """The stream in which each job can reach only its strongest cloudlet, by its mean gain."""
    home = stream.gain_to_noise.sum(axis=2).argmax(axis=1)
    at_home = np.arange(stream.num_cloudlets) == home[:, None]
    return dataclasses.replace(stream, gain_to_noise=stream.gain_to_noise * at_home[..., None])


class TeamWorkspace(NamedTuple):
    """The candidate that each cloudlet is working towards, and the arrays to work in."""

    candidates: Records  # (K,) CANDIDATE
    chosen_in: Integers  # (1,) the frame that they are for
    actions: Integers  # (K,)
    offers_j: Floats  # (K,) like the next two, an output of `play_together`
    rewards: Floats
    illegal: Flags
    own: FrameState  # what one cloudlet knows
    workspace: PriceWorkspace


def new_team_workspace(frame: FrameState) -> TeamWorkspace:
    """A workspace for frames like this one."""
    rows, cloudlets, subcarriers = frame.gain.shape
    view = new_frame(rows, 1, subcarriers)
    return TeamWorkspace(
        candidates=np.zeros(cloudlets, CANDIDATE),
        chosen_in=np.full(1, NONE),
        actions=np.zeros(cloudlets, np.int64),
        offers_j=np.zeros(cloudlets),
        rewards=np.zeros(cloudlets),
        illegal=np.zeros(cloudlets, bool),
        own=view,
        workspace=new_price_workspace(view),
    )


@kernel
def choose_actions(frame: FrameState, prices: PriceParameters, team: TeamWorkspace) -> None:
    """Each cloudlet steps towards the candidate that `price` makes of its own view, or passes."""
    same_frame = team.chosen_in[0] == frame.clock[0].frame
    team.chosen_in[0] = frame.clock[0].frame
    for cloudlet in range(len(team.candidates)):
        action = NONE
        # A cloudlet that has passed goes on passing until the frame ends.
        if not same_frame or team.candidates[cloudlet].row != NONE:
            own_view(frame, cloudlet, team.own)
            # Each agent's info has the team's saving, which the rule needs for its saving rate.
            team.own.clock[0].saving_j = frame.clock[0].saving_j / len(team.candidates)
            action = step_towards(team.own, team.candidates[cloudlet]) if same_frame else NONE
            if action == NONE:
                price_candidate(
                    team.own, prices, team.workspace, team.candidates[cloudlet : cloudlet + 1]
                )
                action = step_towards(team.own, team.candidates[cloudlet])
        team.actions[cloudlet] = team.own.gain.size if action == NONE else action


@kernel
def play_separately(
    frame: FrameState, buffer: EpisodeBuffer, prices: PriceParameters, team: TeamWorkspace
) -> None:
    """Play the team env's rules to the end of the stream."""
    team.chosen_in[0] = NONE
    while next_frame(frame, buffer):
        choose_actions(frame, prices, team)
        while not play_together(frame, team.actions, team.offers_j, team.rewards, team.illegal):
            choose_actions(frame, prices, team)
