"""Whole resets and steps of the per-job envs, in which each job is one decision."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.compiler import inline_kernel, kernel
from ...core.records import NONE
from ...physics.generator import GeneratorParameters
from .clock import move_to, next_frame, start
from .options import COMPACT, UPLOADS, nearest_upload, take_option
from .per_job_observe import JobView, observe_job, view_at
from .state import EpisodeBuffer, FrameState, buffer_at, frame_at, prefetch_episode
from .transitions import draw_stream

Outcome = tuple[float, bool, float, int, int, float, float, bool, float]
"""A step's reward, whether it ended the episode, the saving so far and the frame; and then the
decided job's number, energy and delay, whether it was dropped, and its cost."""


@inline_kernel
def _go_to_next_frame(frame: FrameState, buffer: EpisodeBuffer, view: JobView) -> None:
    next_frame(frame, buffer)
    cursor = view.cursor[0]
    cursor.row, cursor.later_cost_j = 0, 0.0
    for row in range(1, frame.clock[0].rows):
        cursor.later_cost_j += frame.rows[row].local_j


@kernel
def rows_needed(buffer: EpisodeBuffer) -> int:
    """The most jobs that arrive in one frame."""
    most, count = 0, 0
    for index in range(buffer.status[0].num_jobs):
        together = index > 0 and buffer.jobs[index].frame == buffer.jobs[index - 1].frame
        count = count + 1 if together else 1
        most = max(most, count)
    return most


@kernel
def begin_episode(frame: FrameState, buffer: EpisodeBuffer, view: JobView) -> None:
    """Go to the first job. An episode cannot end before its first step, even if it has no job."""
    start(frame, buffer)
    if buffer.status[0].num_jobs > 0:
        _go_to_next_frame(frame, buffer, view)
    else:
        move_to(frame, frame.clock[0].num_frames - 1)
        view.cursor[0].row = 0
    observe_job(frame, view)


@kernel
def restart(
    frame: FrameState,
    buffer: EpisodeBuffer,
    view: JobView,
    parameters: GeneratorParameters,
    key: np.uint64,
) -> tuple[int, int]:
    """Begin an episode on the stream that `key` draws, if it fits. Returns its jobs and rows."""
    jobs = draw_stream(frame, buffer, parameters, key)
    rows = rows_needed(buffer) if jobs <= len(buffer.jobs) else 0
    if jobs <= len(buffer.jobs) and rows <= len(frame.rows):
        begin_episode(frame, buffer, view)
    return jobs, rows


@inline_kernel
def _nearest_option(view: JobView, action: int) -> tuple[int, int]:
    """The cloudlet and upload that an action becomes. Both are NONE for the phone."""
    rank, wanted = divmod(action - 1, len(UPLOADS))
    while rank >= 0:
        options = view.options[view.ranking[rank]]
        if options[COMPACT].subcarriers > 0:
            return view.ranking[rank], nearest_upload(options, wanted)
        rank -= 1
    return NONE, NONE


@kernel
def play(frame: FrameState, buffer: EpisodeBuffer, view: JobView, action: int) -> Outcome:
    """Decide the job at the cursor by a discrete action, and go on to the next job."""
    clock, cursor, status = frame.clock[0], view.cursor[0], buffer.status[0]
    before_j, index, energy_j, delay_s, dropped = clock.saving_j, NONE, 0.0, 0.0, False
    local_j = 0.0
    if cursor.row < clock.rows:
        job = frame.rows[cursor.row]
        cloudlet, upload = _nearest_option(view, action)
        index, local_j = job.index, job.local_j
        if cloudlet == NONE:
            local = buffer.jobs[index]
            energy_j, delay_s, dropped = local.local_energy_j, local.local_delay_s, local.local_drop
        else:
            take_option(frame, cursor.row, cloudlet, view.options[cloudlet, upload])
            energy_j, delay_s = job.energy_j, job.finish_s
    status.actions, cursor.row = status.actions + 1, cursor.row + 1
    if cursor.row < clock.rows:
        cursor.later_cost_j -= frame.rows[cursor.row].local_j
    else:
        _go_to_next_frame(frame, buffer, view)
    observe_job(frame, view)
    reward = clock.saving_j - before_j
    decided = index, energy_j, delay_s, dropped, local_j - reward
    return (reward, status.ended, clock.saving_j, clock.frame, *decided)


@kernel
def restart_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    views: JobView,
    parameters: GeneratorParameters,
    indices: NDArray[Any],
    keys: NDArray[Any],
) -> tuple[int, int]:
    """`restart` the episodes of these indices. Returns the most jobs and rows that any needs."""
    most_jobs, most_rows = 0, 0
    for at, index in enumerate(indices):
        own = GeneratorParameters(parameters.scenario[index], parameters.nearest_gain[index])
        frame, buffer = frame_at(frames, index), buffer_at(buffers, index)
        jobs, rows = restart(frame, buffer, view_at(views, index), own, keys[at])
        most_jobs, most_rows = max(most_jobs, jobs), max(most_rows, rows)
    return most_jobs, most_rows


@kernel
def play_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    views: JobView,
    actions: NDArray[Any],
    rewards: NDArray[Any],
    decided: NDArray[Any],
) -> None:
    """Play an action in each episode that has not ended, and record what became of its job."""
    for index, out in enumerate(decided):
        prefetch_episode(frames, buffers, index + 2)
        if not buffers.status[index, 0].ended:
            frame, buffer = frame_at(frames, index), buffer_at(buffers, index)
            outcome = play(frame, buffer, view_at(views, index), actions[index])
            rewards[index] = outcome[0]
            out.job, out.energy_j, out.delay_s, out.dropped, out.cost_j = outcome[4:]
