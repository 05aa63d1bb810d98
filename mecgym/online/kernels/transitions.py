"""Whole resets and steps, so that an env enters compiled code only once for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.compiler import inline_kernel, kernel
from ...physics.recipe import Recipe
from .clock import move_to, next_frame, start
from .draw import draw
from .observe import ObservationArrays, observation_at, observe, observe_admissions, write_mask
from .rules import action_parts, apply_legal
from .state import Frame, Tape, frame_at, tape_at


@inline_kernel
def move_to_a_choice(frame: Frame, tape: Tape, observed: ObservationArrays, leave: bool) -> None:
    """Pass over the frames, this one too if `leave`, in which there is nothing to choose."""
    if not leave and write_mask(frame, observed.mask):
        observe_admissions(frame, observed)
        return
    while next_frame(frame, tape) and not write_mask(frame, observed.mask):
        pass
    if tape.status[0].ended:
        write_mask(frame, observed.mask)
    observe(frame, observed)


@kernel
def begin_episode(frame: Frame, tape: Tape, observed: ObservationArrays) -> None:
    """Go to the first choice of the stream on the tape.

    An episode cannot end before its first step, so one without a choice waits in its last frame.
    """
    start(frame, tape)
    status, last = tape.status[0], frame.clock[0].num_frames - 1
    while not write_mask(frame, observed.mask) and frame.clock[0].frame < last:
        if status.next_job < status.num_jobs:
            next_frame(frame, tape)
        else:
            move_to(frame, last)
    observe(frame, observed)


@kernel
def restart(
    frame: Frame, tape: Tape, observed: ObservationArrays, recipe: Recipe, key: np.uint64
) -> int:
    """Begin an episode on the stream that `key` draws, if the tape has room. Returns its jobs."""
    scenario, status, clock = recipe.scenario[0], tape.status[0], frame.clock[0]
    count = draw(recipe, key, tape.jobs, tape.gain, frame.gain[0, :, 0])
    if count <= len(tape.jobs):
        status.num_jobs, status.bandwidth_hz, status.kappa = (
            count,
            scenario.bandwidth_hz,
            scenario.kappa,
        )
        clock.num_frames, clock.frame_s = int(scenario.num_frames), scenario.frame_s
        for cloudlet in frame.cloudlets:
            cloudlet.hz = scenario.cloudlet_hz
        begin_episode(frame, tape, observed)
    return count


@inline_kernel
def play_and_observe(
    frame: Frame, tape: Tape, observed: ObservationArrays, action: int
) -> tuple[float, bool, bool, float, int]:
    """Returns the reward, whether the episode ended, whether the action was masked, the saving
    and the frame."""
    clock = frame.clock[0]
    before_j, illegal = clock.saving_j, observed.mask[action] == 0
    ends_frame = illegal or action == len(observed.mask) - 1
    if not ends_frame:
        row, cloudlet, subcarrier = action_parts(frame, action)
        apply_legal(frame, row, cloudlet, subcarrier)
    tape.status[0].actions += 1
    move_to_a_choice(frame, tape, observed, ends_frame)
    return clock.saving_j - before_j, tape.status[0].ended, illegal, clock.saving_j, clock.frame


@kernel
def restart_batch(
    frames: Frame,
    tapes: Tape,
    observed: ObservationArrays,
    recipes: Recipe,
    indices: NDArray[Any],
    keys: NDArray[Any],
) -> int:
    """`restart` the episodes of these indices, each with its key. Returns the most jobs of any."""
    most = 0
    for at, index in enumerate(indices):
        recipe = Recipe(recipes.scenario[index], recipes.nearest_gain[index])
        frame, tape = frame_at(frames, index), tape_at(tapes, index)
        most = max(most, restart(frame, tape, observation_at(observed, index), recipe, keys[at]))
    return most


@kernel
def play_batch(
    frames: Frame,
    tapes: Tape,
    observed: ObservationArrays,
    actions: NDArray[Any],
    rewards: NDArray[Any],
    illegal: NDArray[Any],
) -> None:
    """Play an action in each episode that has not ended."""
    for index in range(len(actions)):
        if not tapes.status[index, 0].ended:
            frame, tape = frame_at(frames, index), tape_at(tapes, index)
            rewards[index], _, illegal[index], _, _ = play_and_observe(
                frame, tape, observation_at(observed, index), actions[index]
            )
