"""The env that the online agent trains in: each step picks one of a frame's plans.

Each training episode is paired with a second episode on the same stream, in which the same policy
samples its actions independently:

    reward = saving in this step - the paired episode's saving in the same frames

No action affects the second term, so the best policy is unchanged, while most of the variance that
comes from the arrivals cancels. The expected difference in later savings is caused only by the
difference in the two states. If a fixed rule played the paired episode, that difference would also
reflect how well the rule suits the scenario, and the network would learn wrong costs from it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from mecgym.core.compiler import kernel
from mecgym.core.records import Flags, Floats, Integers, Mask, Records, Singles, Uint64s, record
from mecgym.online.kernels.clock import move_to, next_frame, read_jobs, reset_frame
from mecgym.online.kernels.observe import write_mask
from mecgym.online.kernels.state import (
    EpisodeBuffer,
    FrameState,
    buffer_at,
    copy_frame,
    frame_at,
    new_frame,
)
from mecgym.physics.random import exponential, subkey

from ..rules.candidates import CANDIDATE
from .afterstate_cost import Weights
from .beam_search import write_plan
from .features import AFTERSTATE, CONTEXT, describe_afterstate
from .job_statistics import count_jobs, has_values, new_statistics, typical_value_j
from .network import INVERSE_TEMPERATURE, AfterstateNetwork
from .playing import (
    PlanningWorkspace,
    energy_unit_j,
    execute_plan,
    new_planning_workspace,
    plan_frame,
)

# The features that only the critic reads.
CRITIC = record(
    unit=np.float32,  # the search's unit of energy, in the reward's unit
    time_left=np.float32,  # measured in multiples of ten mean deadlines
)


class PairedEpisodes(NamedTuple):
    """The state of a batch's paired episodes. Each has already played the current frame."""

    frames: FrameState
    statistics: Records  # (B,) STATISTICS of the jobs that each has read
    keys: Uint64s  # (B,) the key of each one's random numbers


class Observations(NamedTuple):
    """The observations of a batch."""

    saving: Singles  # (B, plans) each plan's saving, or -1 where there is no plan
    contexts: Records  # (B, K) CONTEXT
    afterstates: Records  # (B, K, plans + 1) AFTERSTATE; the last is the paired episode's
    critic: Records  # (B,) CRITIC


class PlanEnv(VectorWrapper):
    """A native online vector env whose action picks one of the plans that the search finds.

    An env that has ended must be reset with `reset_mask`. Rewards are measured in a unit that
    follows the values of the episode's jobs. With `reference_reward`, the saving of the paired
    episode is subtracted from them, which removes most of the variance that the arrivals cause.
    """

    def __init__(self, env: Any, network: AfterstateNetwork, reference_reward: bool) -> None:
        super().__init__(env)
        self._native = env.unwrapped
        self._network = network
        self._reference_reward = reference_reward
        frames = self._native.frame_state
        plans = network.shape.shortlist
        count, rows, cloudlets, _ = frames.gain.shape
        self._workspace = new_planning_workspace(frames, network.weights(), plans)
        self._plans = np.zeros((count, plans, rows + 1), CANDIDATE)
        self._arrays = Observations(
            np.zeros((count, plans), np.float32),
            np.zeros((count, cloudlets), CONTEXT),
            np.zeros((count, cloudlets, plans + 1), AFTERSTATE),
            np.zeros(count, CRITIC),
        )
        self._paired = new_paired_episodes(frames)
        self._unit_j = np.ones(count)
        self._statistics = new_statistics(count)
        self._rng = np.random.default_rng()
        self.single_action_space = spaces.Discrete(plans)
        self.single_observation_space = spaces.Dict(
            {key: spaces.Box(-np.inf, np.inf, x.shape[1:]) for key, x in self._as_dict().items()}
        )
        self.action_space = batch_space(self.single_action_space, count)
        self.observation_space = batch_space(self.single_observation_space, count)

    def reset(self, **kwargs: Any) -> tuple[dict[str, Singles], dict[str, Any]]:
        """Begin new episodes, and plan their first frames."""
        begun = np.flatnonzero(self.env.reset(**kwargs)[1]["_saving_j"])
        if kwargs.get("seed") is not None:
            self._rng = np.random.default_rng(kwargs["seed"])
        whole = new_statistics(self.num_envs)
        _find_reward_units(
            self._native.frame_state, self._native.buffer, begun, whole, self._unit_j
        )
        self._statistics[begun] = self._paired.statistics[begun] = new_statistics()
        self._paired.keys[begun] = self._rng.integers(2**64, size=len(begun), dtype=np.uint64)
        reset_paired_episodes(self._native.frame_state, self._paired, begun)
        return self._observe(begun), {}

    def step(
        self, actions: ArrayLike
    ) -> tuple[dict[str, Singles], Floats, Flags, Flags, dict[str, Any]]:
        """Execute each env's chosen plan, and plan the next frame in which there is a choice."""
        frames = self._native.frame_state
        buffers = self._native.buffer
        before_j = self._paired_difference_j()
        picks = np.asarray(actions, np.int64)
        _step_batch(frames, buffers, self._plans, picks, self._workspace.observed.mask)
        ended = buffers.status["ended"][:, 0].copy()
        observation = self._observe(np.flatnonzero(~ended))
        rewards = (self._paired_difference_j() - before_j) / self._unit_j
        return observation, rewards, ended, np.zeros_like(ended), {}

    def action_masks(self) -> Flags:
        """Which actions stand for a plan. The search may find fewer than the most it keeps."""
        return self._arrays.saving >= 0

    def _paired_difference_j(self) -> Floats:
        own = self._native.frame_state.clock
        paired = self._paired.frames.clock
        return (own["saving_j"] - paired["saving_j"])[:, 0]

    def _observe(self, indices: Integers) -> dict[str, Singles]:
        frames = self._native.frame_state
        weights = self._network.weights()
        if self._reference_reward:
            advance_paired_episodes(
                self._native.buffer, self._paired, weights, self._workspace, INVERSE_TEMPERATURE
            )
        episodes = frames, self._native.buffer, self._statistics, self._paired.frames
        _observe_batch(
            *episodes, indices, weights, self._workspace, self._plans, self._arrays, self._unit_j
        )
        return self._as_dict()

    def _as_dict(self) -> dict[str, Singles]:
        return {
            key: (array[..., None].view(np.float32) if array.dtype.names else array).copy()
            for key, array in self._arrays._asdict().items()
        }


def new_paired_episodes(frames: FrameState) -> PairedEpisodes:
    """Allocate the paired episodes of this batch."""
    count, rows, cloudlets, subcarriers = frames.gain.shape
    own = new_frame(rows, cloudlets, subcarriers, (count,))
    return PairedEpisodes(own, new_statistics(count), np.zeros(count, np.uint64))


@kernel
def reset_paired_episodes(frames: FrameState, paired: PairedEpisodes, indices: Integers) -> None:
    """Put the frame states with these indices before their first frames."""
    for index in indices:
        copy_frame(frame_at(frames, index), frame_at(paired.frames, index))
        reset_frame(frame_at(paired.frames, index))


@kernel
def _sample_plan(surplus: Floats, inverse_temperature: float, key: np.uint64) -> int:
    """Sample a plan from the policy's softmax, by the Gumbel-max trick."""
    best, best_score = 0, -math.inf
    for plan in range(len(surplus)):
        score = inverse_temperature * surplus[plan] - math.log(exponential(key, plan))
        if score > best_score:
            best, best_score = plan, score
    return best


@kernel
def advance_paired_episodes(
    buffers: EpisodeBuffer,
    paired: PairedEpisodes,
    weights: Weights,
    workspace: PlanningWorkspace,
    inverse_temperature: float,
) -> None:
    """Play each paired episode through all the jobs that its training episode has seen."""
    for index in range(len(paired.keys)):
        buffer = buffer_at(buffers, index)
        frame = frame_at(paired.frames, index)
        statistics = paired.statistics[index : index + 1]
        job = statistics[0].next_job
        end = buffer.status[0].next_job
        while job < end:
            move_to(frame, buffer.jobs[job].frame)
            job = read_jobs(frame, buffer.jobs, buffer.gain, job, end)
            count_jobs(frame, buffer, job, statistics)
            count = plan_frame(frame, statistics[0], weights, workspace)
            surplus = workspace.beam.surplus[:count]
            plan = _sample_plan(surplus, inverse_temperature, subkey(paired.keys[index], job))
            write_plan(workspace.rebuilt, workspace.beam, plan, workspace.plan)
            execute_plan(frame, workspace.plan)


@kernel
def _find_reward_units(
    frames: FrameState,
    buffers: EpisodeBuffer,
    indices: Integers,
    statistics: Records,
    units_j: Floats,
) -> None:
    """An episode's unit is the geometric mean of its jobs' typical value and their mean value.

    The mean alone would give little weight to just those episodes that have a very valuable job,
    and so teach the agent that such jobs are rarer than they are.
    """
    for index in indices:
        buffer = buffer_at(buffers, index)
        whole = statistics[index : index + 1]
        count_jobs(frame_at(frames, index), buffer, buffer.status[0].num_jobs, whole)
        mean_j = whole[0].value_j / whole[0].servable if has_values(whole[0]) else 1.0
        units_j[index] = math.sqrt(typical_value_j(whole[0], 1.0)) * math.sqrt(mean_j)


@kernel
def _step_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    plans: Records,
    picks: Integers,
    mask: Mask,
) -> None:
    """Execute each env's chosen plan, and go on to its next frame that offers a choice."""
    for index, pick in enumerate(picks):
        frame = frame_at(frames, index)
        buffer = buffer_at(buffers, index)
        execute_plan(frame, plans[index, pick])
        while next_frame(frame, buffer) and not write_mask(frame, mask):
            pass


@kernel
def _observe_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    statistics: Records,
    paired: FrameState,
    indices: Integers,
    weights: Weights,
    workspace: PlanningWorkspace,
    plans: Records,
    out: Observations,
    reward_units_j: Floats,
) -> None:
    """Plan the current frame of these envs, and write their plans and observations."""
    beam = workspace.beam
    clock = workspace.rebuilt.clock[0]
    last = plans.shape[1]
    parts = beam.parts
    for index in indices:
        frame = frame_at(frames, index)
        buffer = buffer_at(buffers, index)
        count_jobs(frame, buffer, buffer.status[0].next_job, statistics[index : index + 1])
        count = plan_frame(frame, statistics[index], weights, workspace)
        contexts = parts.costs.contexts
        afterstates = out.afterstates[index]
        for plan in range(last):
            out.saving[index, plan] = 0.0 if plan < count else -1.0
        for plan in range(count):
            write_plan(workspace.rebuilt, beam, plan, plans[index, plan])
            for cloudlet, at in enumerate(beam.plans[plan]):
                part = parts.summaries[at]
                subcarriers = parts.subcarriers[at]
                out.saving[index, plan] += part.saving
                describe_afterstate(
                    clock, contexts[cloudlet], part.free_s, subcarriers, afterstates[cloudlet, plan]
                )
        paired_frame = frame_at(paired, index)
        for cloudlet, state in enumerate(paired_frame.cloudlets):
            out.contexts[index, cloudlet] = contexts[cloudlet]
            subcarriers = paired_frame.subcarriers[cloudlet]
            describe_afterstate(
                paired_frame.clock[0],
                contexts[cloudlet],
                state.free_s,
                subcarriers,
                afterstates[cloudlet, last],
            )
        unit_j = energy_unit_j(frame, statistics[index], weights)
        out.critic[index].unit = unit_j / reward_units_j[index]
        # Ten mean deadlines are only a scale, and the limit bounds the feature in long streams.
        out.critic[index].time_left = min(0.1 * clock.num_frames * clock.frame_s, 10.0)
