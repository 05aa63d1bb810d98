"""The potential for reward shaping: what `price` saves in the frames that are still to come."""

import numpy as np

from mecgym.core.compiler import kernel
from mecgym.core.records import Floats, Records, record
from mecgym.online.kernels.clock import move_to, read_jobs, reset_frame
from mecgym.online.kernels.state import (
    EpisodeBuffer,
    FrameState,
    buffer_at,
    copy_frame,
    frame_at,
    new_frame,
)
from mecgym.online.stream_env import StreamEnv
from mecgym.online.vector_env import StreamVectorEnv

from .price import PriceWorkspace, new_price_workspace, play_frame
from .resource_prices import PriceParameters

RUN = record(
    next_job=np.int64,  # the first that its frame has not read yet
    total_j=float,  # what it saves on the whole stream
    unit_j=float,  # ten times the stream's mean local cost
)


class PricePotential:
    """`price` plays its own episode on each stream of an env, up to the env's current frame."""

    def __init__(self, env: StreamEnv | StreamVectorEnv, prices: PriceParameters) -> None:
        self._env = env
        self._prices = prices
        count = getattr(env, "num_envs", 1)
        rows, cloudlets, subcarriers = env.frame_state.gain.shape[-3:]
        self._frames = new_frame(rows, cloudlets, subcarriers, (count,))
        self._runs = np.zeros(count, RUN)
        self._workspace = new_price_workspace(env.frame_state)

    def __call__(self) -> tuple[Floats, Floats]:
        """For each episode: the joules that `price` has still to save, and the reward's unit."""
        frames = self._env.frame_state
        buffers = self._env.buffer
        if frames.gain.ndim == 3:  # A single env becomes a batch of one.
            frames = FrameState._make(array[None] for array in frames)
            buffers = EpisodeBuffer._make(array[None] for array in buffers)
        to_come_j = np.empty(len(self._runs))
        _still_to_save(
            frames, buffers, self._frames, self._runs, self._prices, self._workspace, to_come_j
        )
        return to_come_j, self._runs["unit_j"].copy()


@kernel
def _run_to(
    own: FrameState,
    buffer: EpisodeBuffer,
    job: int,
    end: int,
    prices: PriceParameters,
    workspace: PriceWorkspace,
) -> int:
    """Let `price` decide the jobs from number `job` up to `end`, and return the next job."""
    while job < end:
        move_to(own, buffer.jobs[job].frame)
        job = read_jobs(own, buffer.jobs, buffer.gain, job, end)
        play_frame(own, prices, workspace)
    return job


@kernel
def _still_to_save(
    frames: FrameState,
    buffers: EpisodeBuffer,
    others: FrameState,
    runs: Records,
    prices: PriceParameters,
    workspace: PriceWorkspace,
    to_come_j: Floats,
) -> None:
    for index, run in enumerate(runs):
        buffer = buffer_at(buffers, index)
        own = frame_at(others, index)
        status = buffer.status[0]
        if status.actions == 0:  # A new episode: all is still to come.
            copy_frame(frame_at(frames, index), own)
            reset_frame(own)
            _run_to(own, buffer, 0, status.num_jobs, prices, workspace)
            run.next_job = 0
            run.total_j = own.clock[0].saving_j
            run.unit_j = 10.0 * own.clock[0].mean_local_j
            reset_frame(own)
        else:
            run.next_job = _run_to(own, buffer, run.next_job, status.next_job, prices, workspace)
        to_come_j[index] = run.total_j - own.clock[0].saving_j
