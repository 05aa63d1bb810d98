"""The online agent as a solver, and as a player of an env."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from mecgym import Schedule, Stream
from mecgym.core.atomic import PathLike
from mecgym.core.records import NONE, writable
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.state import FrameState

from ...policy.storage import load_agent
from ...record import Player
from ..reference.candidates import candidate_player
from .afterstate_cost import Weights
from .network import AfterstateNetwork
from .playing import new_workspace, plan_frame, play_stream

SHIPPED = Path(__file__).parent / "shipped"
_WIDER = 4  # In play only the best plan is needed, so the beam can be wider than in training.


class Agent(NamedTuple):
    """A network as it is played, without torch."""

    weights: Weights
    beam_width: int


def agent_of(network: AfterstateNetwork) -> Agent:
    """The agent that plays as this network does."""
    return Agent(network.weights(), _WIDER * network.shape.shortlist)


@functools.cache
def _shipped() -> Agent:
    return agent_of(load_agent(SHIPPED, AfterstateNetwork))


def agent_at(path: PathLike | None) -> Agent:
    """The stored agent, or else the shipped one."""
    return _shipped() if path is None else agent_of(load_agent(path, AfterstateNetwork))


def play(stream: Stream, agent: Agent, num_rows: int | None = None) -> Schedule:
    """The schedule of each frame's best plan."""
    (frame, buffer), weights = begin(stream, num_rows), writable(agent.weights)
    play_stream(frame, buffer, weights, new_workspace(frame, weights, agent.beam_width))
    return schedule_of(frame, buffer)


def play_all(
    streams: Sequence[Stream], network: AfterstateNetwork, num_rows: int | None = None
) -> list[Schedule]:
    """The schedules that a network plays to."""
    agent = agent_of(network)
    return [play(stream, agent, num_rows) for stream in streams]


def agent_player(env: Any, agent: Agent) -> Player:
    """Plans when it first sees a frame, and then plays that plan's candidates in turn."""
    weights = writable(agent.weights)
    workspace = new_workspace(env.frame_state, weights, agent.beam_width)
    planned_in = NONE
    played = 0

    def next_candidate(frame: FrameState, candidates: NDArray[Any]) -> None:
        nonlocal planned_in, played
        if planned_in != frame.clock["frame"][0]:
            plan_frame(frame, weights, workspace)
            planned_in, played = frame.clock["frame"][0], 0
        candidates[0] = workspace.plan[played]
        played += int(candidates[0].row != NONE)

    return candidate_player(env, next_candidate)
