"""The env that the online agent trains in: each step picks one of a frame's plans."""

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
from .costs import Weights
from .features import OUTLOOK, STATE, describe_state
from .network import FIRMNESS, CostNetwork
from .planning import write_plan
from .playing import Mind, carry_out, new_mind, think
from .twins import begin_twins, catch_up, new_twins

CRITIC = record(
    unit=np.float32,  # the mean local energy so far, in the reward's unit
    time_left=np.float32,  # in tens of mean deadlines
)


class Seen(NamedTuple):
    """The observations of a batch."""

    saving: NDArray[Any]  # (B, plans) each plan's; -1 where there is none
    outlooks: NDArray[Any]  # (B, K) OUTLOOK
    states: NDArray[Any]  # (B, K, plans + 1) STATE after each plan, and the twin's
    critic: NDArray[Any]  # (B,) CRITIC


class PlanEnv(VectorWrapper):
    """A native online vector env whose action picks one of the plans that the search finds.

    An env that has ended must be reset with `reset_mask`. Rewards are in mean local energies. With
    `reference_reward`, what the episode's twin saves is taken off: that is most of the luck of the
    draw.
    """

    def __init__(self, env: Any, network: CostNetwork, reference_reward: bool) -> None:
        super().__init__(env)
        self._native, self._network, self._centred = env.unwrapped, network, reference_reward
        frames, plans = self._native.frame_state, network.shape.shortlist
        count, rows, cloudlets, _ = frames.gain.shape
        self._mind = new_mind(frames, network.weights(), plans)
        self._plans = np.zeros((count, plans, rows + 1), CANDIDATE)
        self._seen = Seen(
            np.zeros((count, plans), np.float32),
            np.zeros((count, cloudlets), OUTLOOK),
            np.zeros((count, cloudlets, plans + 1), STATE),
            np.zeros(count, CRITIC),
        )
        self._twins, self._unit_j = new_twins(frames), np.ones(count)
        self._dice = np.random.default_rng()
        self.single_action_space = spaces.Discrete(plans)
        self.single_observation_space = spaces.Dict(
            {key: spaces.Box(-np.inf, np.inf, x.shape[1:]) for key, x in self._numbers().items()}
        )
        self.action_space = batch_space(self.single_action_space, count)
        self.observation_space = batch_space(self.single_observation_space, count)

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        """Begin new episodes, and plan their first frames."""
        begun = np.flatnonzero(self.env.reset(**kwargs)[1]["_saving_j"])
        if kwargs.get("seed") is not None:
            self._dice = np.random.default_rng(kwargs["seed"])
        buffers = self._native.buffer
        for index in begun:
            local_j = buffers.jobs["local_j"][index, : buffers.status["num_jobs"][index, 0]]
            self._unit_j[index] = local_j.mean() if local_j.any() else 1.0
        self._twins.keys[begun] = self._dice.integers(2**64, size=len(begun), dtype=np.uint64)
        begin_twins(self._native.frame_state, self._twins, begun)
        return self._look(begun), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Carry out each env's pick, and plan the next frame in which there is a choice."""
        frames, buffers, before_j = self._native.frame_state, self._native.buffer, self._lead_j()
        _go_on(
            frames, buffers, self._plans, np.asarray(actions, np.int64), self._mind.observed.mask
        )
        ended = buffers.status["ended"][:, 0].copy()
        observation = self._look(np.flatnonzero(~ended))
        rewards = (self._lead_j() - before_j) / self._unit_j
        return observation, rewards, ended, np.zeros_like(ended), {}

    def action_masks(self) -> NDArray[np.bool_]:
        """Which plans there are."""
        return self._seen.saving >= 0

    def _lead_j(self) -> NDArray[np.float64]:
        own, twin = self._native.frame_state.clock, self._twins.frames.clock
        return (own["saving_j"] - twin["saving_j"])[:, 0]

    def _look(self, indices: NDArray[np.int64]) -> dict[str, NDArray[Any]]:
        frames, weights = self._native.frame_state, self._network.weights()
        if self._centred:
            catch_up(self._native.buffer, self._twins, weights, self._mind, FIRMNESS)
        _look(frames, self._twins.frames, indices, weights, self._mind, self._plans, self._seen)
        self._seen.critic["unit"] = frames.clock["mean_local_j"][:, 0] / self._unit_j
        return self._numbers()

    def _numbers(self) -> dict[str, NDArray[np.float32]]:
        return {
            key: (array[..., None].view(np.float32) if array.dtype.names else array).copy()
            for key, array in self._seen._asdict().items()
        }


@kernel
def _go_on(
    frames: FrameState,
    buffers: EpisodeBuffer,
    plans: NDArray[Any],
    picks: NDArray[Any],
    mask: NDArray[Any],
) -> None:
    for index, pick in enumerate(picks):
        frame, buffer = frame_at(frames, index), buffer_at(buffers, index)
        carry_out(frame, plans[index, pick])
        while next_frame(frame, buffer) and not write_mask(frame, mask):
            pass


@kernel
def _look(
    frames: FrameState,
    twins: FrameState,
    indices: NDArray[Any],
    weights: Weights,
    mind: Mind,
    plans: NDArray[Any],
    seen: Seen,
) -> None:
    planner, clock, last = mind.planner, mind.rebuilt.clock[0], plans.shape[1]
    drafts = planner.drafts
    for index in indices:
        count, states = think(frame_at(frames, index), weights, mind), seen.states[index]
        for plan in range(last):
            seen.saving[index, plan] = 0.0 if plan < count else -1.0
        for plan in range(count):
            write_plan(mind.rebuilt, planner, plan, plans[index, plan])
            for cloudlet, at in enumerate(planner.plans[plan]):
                draft = drafts.sums[at]
                seen.saving[index, plan] += draft.saving
                describe_state(clock, draft.free_s, drafts.subcarriers[at], states[cloudlet, plan])
        twin = frame_at(twins, index)
        for cloudlet, site in enumerate(twin.cloudlets):
            seen.outlooks[index, cloudlet] = drafts.costs.outlooks[cloudlet]
            subcarriers, out = twin.subcarriers[cloudlet], states[cloudlet, last]
            describe_state(twin.clock[0], site.free_s, subcarriers, out)
        seen.critic[index].time_left = min(0.1 * clock.num_frames * clock.frame_s, 10.0)
