"""Whole resets and steps, so that an env enters compiled code only once for each."""

import numpy as np

from ...core.compiler import inline_kernel, kernel
from ...core.records import Flags, Floats, Integers, Uint64s
from ...physics.random import parameters_at
from ...physics.scenario import GeneratorParameters
from .clock import move_to, next_frame, start
from .draw import draw
from .observe import ObservationArrays, observation_at, observe, observe_admissions, write_mask
from .rules import action_parts, apply_legal
from .state import EpisodeBuffer, FrameState, buffer_at, frame_at, prefetch_episode


@inline_kernel
def move_to_a_choice(
    frame: FrameState, buffer: EpisodeBuffer, observed: ObservationArrays, leave: bool
) -> None:
    """Skip the frames that offer no choice, and observe. With `leave`, end this frame first."""
    if not leave and write_mask(frame, observed.mask):
        observe_admissions(frame, observed)
        return
    while next_frame(frame, buffer) and not write_mask(frame, observed.mask):
        pass
    if buffer.status[0].ended:
        write_mask(frame, observed.mask)
    observe(frame, observed)


@kernel
def begin_episode(frame: FrameState, buffer: EpisodeBuffer, observed: ObservationArrays) -> None:
    """Go to the first choice of the stream in the buffer.

    An episode cannot end before its first step, so one without a choice waits in its last frame.
    """
    start(frame, buffer)
    status = buffer.status[0]
    last = frame.clock[0].num_frames - 1
    while not write_mask(frame, observed.mask) and frame.clock[0].frame < last:
        if status.next_job < status.num_jobs:
            next_frame(frame, buffer)
        else:
            move_to(frame, last)
    observe(frame, observed)


@kernel
def draw_stream(
    frame: FrameState,
    buffer: EpisodeBuffer,
    parameters: GeneratorParameters,
    key: np.uint64,
    busy: Floats,
) -> int:
    """Put the stream that `key` draws in the buffer if it fits, and return its number of jobs.

    `busy` is a (K,) array in which the draw keeps each cloudlet's hidden state.
    """
    scenario = parameters.scenario[0]
    status = buffer.status[0]
    clock = frame.clock[0]
    count = draw(parameters, key, buffer.jobs, buffer.gain, busy)
    if count <= len(buffer.jobs):
        status.num_jobs = count
        status.bandwidth_hz = scenario.bandwidth_hz
        status.kappa = scenario.kappa
        clock.num_frames = int(scenario.num_frames)
        clock.frame_s = scenario.frame_s
        clock.delay_cost_j_per_s = scenario.delay_cost_j_per_s
        clock.drop_cost_j = scenario.drop_cost_j
        for index, cloudlet in enumerate(frame.cloudlets):
            cloudlet.hz = parameters.scenario[index].cloudlet_hz
    return count


@kernel
def restart(
    frame: FrameState,
    buffer: EpisodeBuffer,
    observed: ObservationArrays,
    parameters: GeneratorParameters,
    key: np.uint64,
    busy: Floats,
) -> int:
    """Begin an episode on the stream that `key` draws if it fits. Returns its number of jobs."""
    count = draw_stream(frame, buffer, parameters, key, busy)
    if count <= len(buffer.jobs):
        begin_episode(frame, buffer, observed)
    return count


@inline_kernel
def play_and_observe(
    frame: FrameState, buffer: EpisodeBuffer, observed: ObservationArrays, action: int
) -> tuple[float, bool, bool, float, int]:
    """Play one action of the native env, and write the next observation.

    Returns the reward, whether the episode ended, whether the action was masked, the saving so far
    and the frame.
    """
    clock = frame.clock[0]
    before_j = clock.saving_j
    illegal = observed.mask[action] == 0
    ends_frame = illegal or action == len(observed.mask) - 1
    if not ends_frame:
        row, cloudlet, subcarrier = action_parts(frame, action)
        apply_legal(frame, row, cloudlet, subcarrier)
    buffer.status[0].actions += 1
    move_to_a_choice(frame, buffer, observed, ends_frame)
    return clock.saving_j - before_j, buffer.status[0].ended, illegal, clock.saving_j, clock.frame


@kernel
def restart_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    observed: ObservationArrays,
    batch_parameters: GeneratorParameters,
    indices: Integers,
    keys: Uint64s,
    busy: Floats,
) -> int:
    """`restart` the episodes of these indices, each with its key. Returns the most jobs of any."""
    most = 0
    for at, index in enumerate(indices):
        parameters = parameters_at(batch_parameters, index)
        frame = frame_at(frames, index)
        buffer = buffer_at(buffers, index)
        jobs = restart(frame, buffer, observation_at(observed, index), parameters, keys[at], busy)
        most = max(most, jobs)
    return most


@kernel
def play_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    observed: ObservationArrays,
    actions: Integers,
    rewards: Floats,
    illegal: Flags,
) -> None:
    """Play an action in each episode that has not ended."""
    for index in range(len(actions)):
        prefetch_episode(frames, buffers, index + 2)
        if not buffers.status[index, 0].ended:
            frame = frame_at(frames, index)
            buffer = buffer_at(buffers, index)
            rewards[index], _, illegal[index], _, _ = play_and_observe(
                frame, buffer, observation_at(observed, index), actions[index]
            )
