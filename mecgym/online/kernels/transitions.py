"""Whole resets and steps, so that an env enters compiled code only once for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.compiler import inline_kernel, kernel
from ...physics.generator import GeneratorParameters
from .clock import move_to, next_frame, start
from .draw import draw
from .observe import ObservationArrays, observation_at, observe, observe_admissions, write_mask
from .rules import action_parts, apply_legal
from .state import EpisodeBuffer, FrameState, buffer_at, frame_at, prefetch_episode


@inline_kernel
def move_to_a_choice(
    frame: FrameState, buffer: EpisodeBuffer, observed: ObservationArrays, leave: bool
) -> None:
    """Pass over the frames, this one too if `leave`, in which there is nothing to choose."""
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
    """Go to the first choice of the stream on the buffer.

    An episode cannot end before its first step, so one without a choice waits in its last frame.
    """
    start(frame, buffer)
    status, last = buffer.status[0], frame.clock[0].num_frames - 1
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
) -> int:
    """Put the stream that `key` draws in the buffer, if it has room. Returns its jobs."""
    scenario, status, clock = parameters.scenario[0], buffer.status[0], frame.clock[0]
    count = draw(parameters, key, buffer.jobs, buffer.gain, frame.gain[0, :, 0])
    if count <= len(buffer.jobs):
        status.num_jobs, status.bandwidth_hz, status.kappa = (
            count,
            scenario.bandwidth_hz,
            scenario.kappa,
        )
        clock.num_frames, clock.frame_s = int(scenario.num_frames), scenario.frame_s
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
) -> int:
    """Begin an episode on the stream that `key` draws, if the buffer has room. Returns its jobs."""
    count = draw_stream(frame, buffer, parameters, key)
    if count <= len(buffer.jobs):
        begin_episode(frame, buffer, observed)
    return count


@inline_kernel
def play_and_observe(
    frame: FrameState, buffer: EpisodeBuffer, observed: ObservationArrays, action: int
) -> tuple[float, bool, bool, float, int]:
    """Returns the reward, whether the episode ended, whether the action was masked, the saving
    and the frame."""
    clock = frame.clock[0]
    before_j, illegal = clock.saving_j, observed.mask[action] == 0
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
    indices: NDArray[Any],
    keys: NDArray[Any],
) -> int:
    """`restart` the episodes of these indices, each with its key. Returns the most jobs of any."""
    most = 0
    for at, index in enumerate(indices):
        parameters = GeneratorParameters(
            batch_parameters.scenario[index], batch_parameters.nearest_gain[index]
        )
        frame, buffer = frame_at(frames, index), buffer_at(buffers, index)
        most = max(
            most, restart(frame, buffer, observation_at(observed, index), parameters, keys[at])
        )
    return most


@kernel
def play_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    observed: ObservationArrays,
    actions: NDArray[Any],
    rewards: NDArray[Any],
    illegal: NDArray[Any],
) -> None:
    """Play an action in each episode that has not ended."""
    for index in range(len(actions)):
        prefetch_episode(frames, buffers, index + 2)
        if not buffers.status[index, 0].ended:
            frame, buffer = frame_at(frames, index), buffer_at(buffers, index)
            rewards[index], _, illegal[index], _, _ = play_and_observe(
                frame, buffer, observation_at(observed, index), actions[index]
            )
