"""Playing a solver's schedule through the env, as nearly as its actions allow.

The env runs jobs in the order of their admission, and a schedule need not. So a plan's return
through the env can be below its own saving.
"""

from collections.abc import Callable

import numpy as np

from mecgym import Schedule, audit
from mecgym.core.records import NONE, Floats
from mecgym.online.audit import frames_held
from mecgym.online.kernels.rules import action_number, is_legal
from mecgym.online.kernels.state import FrameState
from mecgym.online.stream_env import StreamEnv


def plan_actor(env: StreamEnv, plan: Schedule) -> Callable[[object], int]:
    """In each frame: admit the plan's jobs in their CPU order, with its subcarriers and frames."""
    stream = env.instance
    frames = frames_held(audit(stream, plan).upload_s, stream.frame_s)

    def next_action(observation: object) -> int:
        frame = env.frame_state
        jobs = frame.rows["index"][: frame.clock["rows"][0]]
        rows = [int(row) for row in np.argsort(plan.start_s[jobs], kind="stable")]
        for choices in (_to_take, _to_extend):
            for row in rows:
                job = jobs[row]
                cloudlet = int(plan.cloudlet[jobs[row]])
                if not 0 <= cloudlet < stream.num_cloudlets:
                    continue
                for subcarrier in choices(frame, row, cloudlet, plan.power_w[job], frames[job]):
                    if is_legal(frame, row, cloudlet, subcarrier):
                        return action_number(frame, row, cloudlet, subcarrier)
        return frame.gain.size

    return next_action


def _to_take(
    frame: FrameState, row: int, cloudlet: int, power_w: Floats, frames: float
) -> list[int]:
    """The planned subcarriers that are free, strongest first; for a waiting job, any others too."""
    free = frame.subcarriers["frames_left"][cloudlet] == 0
    wanted = free & ((power_w > 0) | (frame.rows["cloudlet"][row] == NONE))
    order = np.lexsort((-frame.gain[row, cloudlet], power_w == 0))
    return order[wanted[order]].tolist()


def _to_extend(
    frame: FrameState, row: int, cloudlet: int, power_w: Floats, frames: float
) -> list[int]:
    """One subcarrier that the job holds, if its upload is still shorter than planned."""
    held = np.flatnonzero(frame.subcarriers["holder"][cloudlet] == row)
    return held[:1].tolist() if frame.rows["frames"][row] < frames else []
