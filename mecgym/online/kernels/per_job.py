"""Whole resets and steps of the per-job envs, in which each job is one decision."""

import numpy as np

from ...core.compiler import inline_kernel, kernel
from ...core.records import NONE, Floats, Integers, Records, Uint64s
from ...physics.random import parameters_at
from ...physics.scenario import GeneratorParameters
from .clock import move_to, next_frame, start
from .per_job_observe import JobView, observe_job, view_at
from .per_job_uploads import COMPACT, UPLOADS, nearest_upload, take_option
from .state import EpisodeBuffer, FrameState, buffer_at, frame_at, prefetch_episode
from .transitions import draw_stream

Outcome = tuple[float, bool, float, int, int, int, float, float, bool, float]
"""A step's reward, whether it ended the episode, the saving so far and the frame; and then the
decided job's number, cloudlet, energy and delay, whether it was dropped, and its cost."""


@inline_kernel
def _go_to_next_frame(frame: FrameState, buffer: EpisodeBuffer, view: JobView) -> None:
    next_frame(frame, buffer)
    cursor = view.cursor[0]
    cursor.row = 0
    cursor.later_cost_j = 0.0
    for row in range(1, frame.clock[0].rows):
        cursor.later_cost_j += frame.rows[row].local_j


@kernel
def rows_needed(buffer: EpisodeBuffer) -> int:
    """The most jobs that arrive in one frame."""
    most = 0
    count = 0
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
    busy: Floats,
) -> tuple[int, int]:
    """Begin an episode on the stream that `key` draws, if it fits.

    Returns its number of jobs and the rows that it needs. The rows are 0 if the jobs did not fit.
    """
    jobs = draw_stream(frame, buffer, parameters, key, busy)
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
    clock = frame.clock[0]
    cursor = view.cursor[0]
    status = buffer.status[0]
    before_j = clock.saving_j
    index = NONE
    energy_j = 0.0
    delay_s = 0.0
    dropped = False
    local_j = 0.0
    cloudlet = NONE
    if cursor.row < clock.rows:
        job = frame.rows[cursor.row]
        cloudlet, upload = _nearest_option(view, action)
        index = job.index
        local_j = job.local_j
        if cloudlet == NONE:
            local = buffer.jobs[index]
            energy_j = local.local_energy_j
            delay_s = local.local_delay_s
            dropped = local.local_drop
        else:
            take_option(frame, cursor.row, cloudlet, view.options[cloudlet, upload])
            energy_j = job.energy_j
            delay_s = job.finish_s
    status.actions += 1
    cursor.row += 1
    if cursor.row < clock.rows:
        cursor.later_cost_j -= frame.rows[cursor.row].local_j
    else:
        _go_to_next_frame(frame, buffer, view)
    observe_job(frame, view)
    reward = clock.saving_j - before_j
    decided = index, cloudlet, energy_j, delay_s, dropped, local_j - reward
    return (reward, status.ended, clock.saving_j, clock.frame, *decided)


@kernel
def restart_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    views: JobView,
    parameters: GeneratorParameters,
    indices: Integers,
    keys: Uint64s,
    busy: Floats,
) -> tuple[int, int]:
    """`restart` the episodes of these indices. Returns the most jobs and rows that any needs."""
    most_jobs = 0
    most_rows = 0
    for at, index in enumerate(indices):
        own = parameters_at(parameters, index)
        frame = frame_at(frames, index)
        buffer = buffer_at(buffers, index)
        jobs, rows = restart(frame, buffer, view_at(views, index), own, keys[at], busy)
        most_jobs = max(most_jobs, jobs)
        most_rows = max(most_rows, rows)
    return most_jobs, most_rows


@kernel
def play_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    views: JobView,
    actions: Integers,
    rewards: Floats,
    decided: Records,
) -> None:
    """Play an action in each episode that has not ended, and record what became of its job."""
    for index, out in enumerate(decided):
        prefetch_episode(frames, buffers, index + 2)
        if not buffers.status[index, 0].ended:
            frame = frame_at(frames, index)
            buffer = buffer_at(buffers, index)
            outcome = play(frame, buffer, view_at(views, index), actions[index])
            rewards[index] = outcome[0]
            out.job, out.cloudlet, out.energy_j, out.delay_s, out.dropped, out.cost_j = outcome[4:]
