"""The online agent as a policy: a beam search over each frame, with the learnt value function."""

import functools

import numpy as np

from mecgym import Schedule, Stream
from mecgym.core.atomic import PathLike
from mecgym.core.cache import source_path
from mecgym.core.checks import check_type, whole_number
from mecgym.core.records import NONE, Records, writable
from mecgym.envs.spec import AnyEnv
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.state import FrameState
from mecgym.online.scenario import rows_for

from ...policy.base import Actor, Policy
from ...policy.storage import load_agent
from ..rules.candidates import candidate_actor
from ..rules.rule import stream_env_of
from .job_statistics import count_jobs, new_statistics
from .network import AfterstateNetwork
from .playing import new_planning_workspace, plan_frame, play_stream

SHIPPED = source_path(__name__).parent / "shipped"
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
        self.network = agent
        self.weights = agent.weights()
        self.beam_width = _WIDER * agent.shape.shortlist
        self.num_rows = None if num_rows is None else whole_number("num_rows", num_rows)

    def solve(self, instance: Stream) -> Schedule:
        check_type("instance", instance, Stream)
        rows = rows_for(instance.num_cloudlets, instance.num_subcarriers, self.num_rows)
        busiest = np.unique(instance.frame, return_counts=True)[1].max(initial=1)
        frame, buffer = begin(instance, min(rows, busiest))
        weights = writable(self.weights)
        workspace = new_planning_workspace(frame, weights, self.beam_width)
        play_stream(frame, buffer, new_statistics(), weights, workspace)
        return schedule_of(frame, buffer)

    def start(self, env: AnyEnv) -> Actor:
        """Plans when it first sees a frame, and then plays that plan's candidates in turn."""
        native = stream_env_of(env)
        weights = writable(self.weights)
        workspace = new_planning_workspace(native.frame_state, weights, self.beam_width)
        statistics = new_statistics()
        planned_in = NONE
        played = 0

        def next_candidate(frame: FrameState, out: Records) -> None:
            nonlocal planned_in, played
            if planned_in != frame.clock["frame"][0]:
                buffer = native.buffer
                count_jobs(frame, buffer, buffer.status["next_job"][0], statistics)
                plan_frame(frame, statistics[0], weights, workspace)
                planned_in = frame.clock["frame"][0]
                played = 0
            out[0] = workspace.plan[played]
            if out[0].row != NONE:
                played += 1

        return candidate_actor(native, next_candidate)
