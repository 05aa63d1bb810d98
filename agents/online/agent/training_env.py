"""The env that the online agent trains in: each step picks one of a frame's plans."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.core.records import record
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.observe import write_mask
from mecgym.online.kernels.state import EpisodeBuffer, FrameState, buffer_at, frame_at

from ..reference.candidates import CANDIDATE
from .afterstate_cost import Weights
from .beam_search import write_plan
from .features import AFTERSTATE, CONTEXT, describe_afterstate
from .job_statistics import count_jobs, has_values, new_statistics, typical_value_j
from .network import INVERSE_TEMPERATURE, AfterstateNetwork
from .paired_episodes import advance_paired_episodes, new_paired_episodes, reset_paired_episodes
from .playing import Workspace, energy_unit_j, execute_plan, new_workspace, plan_frame

# The features that only the critic reads.
CRITIC = record(
    unit=np.float32,  # the search's unit of energy, in the reward's unit
    time_left=np.float32,  # measured in multiples of ten mean deadlines
)


class Observations(NamedTuple):
    """The observations of a batch."""

    saving: NDArray[Any]  # (B, plans) each plan's saving, or -1 where there is no plan
    contexts: NDArray[Any]  # (B, K) CONTEXT
    afterstates: NDArray[Any]  # (B, K, plans + 1) AFTERSTATE; the last is the paired episode's
    critic: NDArray[Any]  # (B,) CRITIC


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
        frames, plans = self._native.frame_state, network.shape.shortlist
        count, rows, cloudlets, _ = frames.gain.shape
        self._workspace = new_workspace(frames, network.weights(), plans)
        self._plans = np.zeros((count, plans, rows + 1), CANDIDATE)
        self._arrays = Observations(
            np.zeros((count, plans), np.float32),
            np.zeros((count, cloudlets), CONTEXT),
            np.zeros((count, cloudlets, plans + 1), AFTERSTATE),
            np.zeros(count, CRITIC),
        )
        self._paired, self._unit_j = new_paired_episodes(frames), np.ones(count)
        self._statistics, self._rng = new_statistics(count), np.random.default_rng()
        self.single_action_space = spaces.Discrete(plans)
        self.single_observation_space = spaces.Dict(
            {key: spaces.Box(-np.inf, np.inf, x.shape[1:]) for key, x in self._as_dict().items()}
        )
        self.action_space = batch_space(self.single_action_space, count)
        self.observation_space = batch_space(self.single_observation_space, count)

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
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

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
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

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions stand for a plan. The search may find fewer than the most it keeps."""
        return self._arrays.saving >= 0

    def _paired_difference_j(self) -> NDArray[np.float64]:
        own, paired = self._native.frame_state.clock, self._paired.frames.clock
        return (own["saving_j"] - paired["saving_j"])[:, 0]

    def _observe(self, indices: NDArray[np.int64]) -> dict[str, NDArray[Any]]:
        frames, weights = self._native.frame_state, self._network.weights()
        if self._reference_reward:
            advance_paired_episodes(
                self._native.buffer, self._paired, weights, self._workspace, INVERSE_TEMPERATURE
            )
        episodes = frames, self._native.buffer, self._statistics, self._paired.frames
        _observe_batch(
            *episodes, indices, weights, self._workspace, self._plans, self._arrays, self._unit_j
        )
        return self._as_dict()

    def _as_dict(self) -> dict[str, NDArray[np.float32]]:
        return {
            key: (array[..., None].view(np.float32) if array.dtype.names else array).copy()
            for key, array in self._arrays._asdict().items()
        }


@kernel
def _find_reward_units(
    frames: FrameState,
    buffers: EpisodeBuffer,
    indices: NDArray[Any],
    statistics: NDArray[Any],
    units_j: NDArray[Any],
) -> None:
    """An episode's unit is the geometric mean of its jobs' typical value and their mean value.

    The mean alone would give little weight to just those episodes that have a very valuable job,
    and so teach the agent that such jobs are rarer than they are.
    """
    for index in indices:
        buffer, whole = buffer_at(buffers, index), statistics[index : index + 1]
        count_jobs(frame_at(frames, index), buffer, buffer.status[0].num_jobs, whole)
        mean_j = whole[0].value_j / whole[0].servable if has_values(whole[0]) else 1.0
        units_j[index] = math.sqrt(typical_value_j(whole[0], 1.0)) * math.sqrt(mean_j)


@kernel
def _step_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    plans: NDArray[Any],
    picks: NDArray[Any],
    mask: NDArray[Any],
) -> None:
    for index, pick in enumerate(picks):
        frame, buffer = frame_at(frames, index), buffer_at(buffers, index)
        execute_plan(frame, plans[index, pick])
        while next_frame(frame, buffer) and not write_mask(frame, mask):
            pass


@kernel
def _observe_batch(
    frames: FrameState,
    buffers: EpisodeBuffer,
    statistics: NDArray[Any],
    paired: FrameState,
    indices: NDArray[Any],
    weights: Weights,
    workspace: Workspace,
    plans: NDArray[Any],
    out: Observations,
    reward_units_j: NDArray[Any],
) -> None:
    """Plan the current frame of these envs, and write their plans and observations."""
    beam, clock, last = workspace.beam, workspace.rebuilt.clock[0], plans.shape[1]
    parts = beam.parts
    for index in indices:
        frame, buffer = frame_at(frames, index), buffer_at(buffers, index)
        count_jobs(frame, buffer, buffer.status[0].next_job, statistics[index : index + 1])
        count = plan_frame(frame, statistics[index], weights, workspace)
        contexts, afterstates = parts.costs.contexts, out.afterstates[index]
        for plan in range(last):
            out.saving[index, plan] = 0.0 if plan < count else -1.0
        for plan in range(count):
            write_plan(workspace.rebuilt, beam, plan, plans[index, plan])
            for cloudlet, at in enumerate(beam.plans[plan]):
                part, subcarriers = parts.summaries[at], parts.subcarriers[at]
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
        out.critic[index].unit = (
            energy_unit_j(frame, statistics[index], weights) / reward_units_j[index]
        )
        out.critic[index].time_left = min(0.1 * clock.num_frames * clock.frame_s, 10.0)
