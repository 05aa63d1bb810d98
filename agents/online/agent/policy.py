"""The online agent as a policy: a beam search over each frame, with the learnt value function."""

import functools
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from mecgym import Schedule, Stream
from mecgym.core.atomic import PathLike
from mecgym.core.records import NONE, writable
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.state import FrameState

from ...policy.base import Actor, Policy
from ...policy.storage import load_agent
from ..reference.candidates import candidate_actor
from .network import AfterstateNetwork
from .playing import new_workspace, plan_frame, play_stream

SHIPPED = Path(__file__).parent / "shipped"
_WIDER = 4  # In play only the best plan is needed, so the beam can be wider than in training.


@functools.cache
def _shipped() -> AfterstateNetwork:
    return load_agent(SHIPPED, AfterstateNetwork)


class AgentPolicy(Policy[Stream, Schedule]):
    """Carries out the best plan that the search finds in each frame."""

    is_agent = True

    def __init__(
        self, agent: PathLike | AfterstateNetwork | None = None, num_rows: int | None = None
    ) -> None:
        if not isinstance(agent, AfterstateNetwork):
            agent = _shipped() if agent is None else load_agent(agent, AfterstateNetwork)
        self.weights, self.beam_width = agent.weights(), _WIDER * agent.shape.shortlist
        self.num_rows = num_rows

    def solve(self, instance: Stream) -> Schedule:
        (frame, buffer), weights = begin(instance, self.num_rows), writable(self.weights)
        play_stream(frame, buffer, weights, new_workspace(frame, weights, self.beam_width))
        return schedule_of(frame, buffer)

    def start(self, env: Any) -> Actor:
        """Plans when it first sees a frame, and then plays that plan's candidates in turn."""
        weights = writable(self.weights)
        workspace = new_workspace(env.unwrapped.frame_state, weights, self.beam_width)
        planned_in, played = NONE, 0

        def next_candidate(frame: FrameState, out: NDArray[Any]) -> None:
            nonlocal planned_in, played
            if planned_in != frame.clock["frame"][0]:
                plan_frame(frame, weights, workspace)
                planned_in, played = frame.clock["frame"][0], 0
            out[0] = workspace.plan[played]
            played += int(out[0].row != NONE)

        return candidate_actor(env.unwrapped, next_candidate)
