"""How much any policy in an env with one cloudlet can expect to save, by value iteration.

Usage: python benchmarks/ceiling.py [--ids Online-v0 Bursty-v0] [--repeats 8]

Unlike the hindsight bound, this ceiling allows no foresight, and jobs run after those of earlier
frames. It is the optimal value of a model that differs from the env only in the policy's favour:

- The policy is told whether the cloudlet's surroundings are busy.
- A job can run one frame after it arrives, however long its upload is. All jobs of a frame are
  then ready together, so it is best to run them in the order of their deadlines.
- A group of n subcarriers has the job's n strongest gains, whichever subcarriers are free.
- An upload holds its subcarriers for at most a few frames, and CPU times are rounded down.

The state is the backlog, the frames for which each subcarrier is held, and the busy state. Each
stage takes its expectation over newly drawn frames, which can only raise the expected result.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numba
import numpy as np
import tyro

from mecgym import OnlineScenario, Stream, audit, scenario_of
from mecgym.core.output import format_grid
from mecgym.online.episode import begin
from mecgym.online.kernels.draw import arrival_process
from mecgym.physics.link import energy_within
from mecgym_agents.evaluation.printing import with_interval
from mecgym_agents.evaluation.statistics import Estimate, mean_of
from mecgym_agents.policy.base import Context
from mecgym_agents.policy.build import build_policy

CELLS = 40  # The backlog's cells in one frame.
SIZES = {"Online-v0": (1, 1000, 8000), "Bursty-v0": (3, 200, 3000)}
"""The most frames that a subcarrier is held, the frames drawn in a stage, and streams to play."""


class Frames(NamedTuple):
    """Equally likely frames. Their jobs are sorted by frame and deadline, and times are cells."""

    first_job: np.ndarray  # (frames + 1,)
    compute: np.ndarray  # (J,)
    deadline: np.ndarray  # (J,)
    saving_j: np.ndarray  # (J, N, held) by group size and frames held; -inf where impossible


@numba.njit
def _savings_j(jobs: np.ndarray, gains: np.ndarray, frame_s: float, most: np.ndarray, held: int):
    saving_j = np.full((*gains.shape, held), -np.inf)
    for index, job in enumerate(jobs):
        for size in range(gains.shape[1]):
            for frames in range(1, min(held, most[index]) + 1):
                budget_s = frame_s * (most[index] if frames == held else frames)
                one_j = job.local_j - energy_within(job, gains[index], size + 1, budget_s)
                if one_j > max(saving_j[index, : size + 1, :frames].max(), 0.0):
                    saving_j[index, size, frames - 1] = one_j
    return saving_j


def frames_of(stream: Stream, held: int) -> Frames:
    cell_s, compute_s = stream.frame_s / CELLS, stream.cycles / stream.cloudlet_hz[0]
    most = ((stream.deadline_s - compute_s) / stream.frame_s + 1e-9).astype(int)
    gains = -np.sort(-stream.gain_to_noise[:, 0])
    saving_j = _savings_j(begin(stream)[1].jobs, gains, stream.frame_s, most, held)
    order = np.lexsort((stream.deadline_s, stream.frame))
    cells = (
        (time_s[order] / cell_s + 1e-9).astype(int) for time_s in (compute_s, stream.deadline_s)
    )
    return Frames(stream.frame.searchsorted(range(stream.num_frames + 1)), *cells, saving_j[order])


def radio_states(subcarriers: int, held: int) -> tuple[np.ndarray, np.ndarray]:
    """The state after each upload, or -1, and after each frame's end. State 0 is all free."""
    states = list(itertools.combinations_with_replacement(range(held + 1), subcarriers))
    taken = np.full((len(states), subcarriers, held), -1)
    for (at, state), size, frames in itertools.product(
        enumerate(states), range(subcarriers), range(held)
    ):
        if state[size] == 0:
            taken[at, size, frames] = states.index(
                tuple(sorted(state[size + 1 :] + (frames + 1,) * (size + 1)))
            )
    return taken, np.array([states.index(tuple(max(x - 1, 0) for x in one)) for one in states])


@numba.njit
def _mean_best(after_j: np.ndarray, frames: Frames, taken: np.ndarray) -> np.ndarray:
    """By radio state and CPU start: the mean over frames of their best admissions' value."""
    total_j, count = np.zeros_like(after_j), len(frames.first_job) - 1
    for frame in range(count):
        best_j = after_j.copy()
        for job in range(frames.first_job[frame + 1] - 1, frames.first_job[frame] - 1, -1):
            compute, deadline = frames.compute[job], frames.deadline[job]
            for state in range(len(taken)):  # An upload leads to a later state, as yet unchanged.
                for (size, held), saving_j in np.ndenumerate(frames.saving_j[job]):
                    if saving_j > 0 and taken[state, size, held] >= 0:
                        then_j = best_j[taken[state, size, held], compute : deadline + 1]
                        now_j = best_j[state]
                        for start in range(len(then_j)):
                            now_j[start] = max(now_j[start], saving_j + then_j[start])
        total_j += best_j
    return total_j / count


def ceiling_j(stages: Iterator[Sequence[Frames]], switch: np.ndarray, longest: int) -> float:
    """The optimal value from an idle cloudlet.

    Args:
        stages: From the last frame to the first, the frames that can occur in each busy state.
        switch: The transition matrix of the busy states, which are equally likely at first.
        longest: The longest deadline, in cells.
    """
    value_j, cells = None, np.arange(max(longest, CELLS) + 1)
    for stage in stages:
        if value_j is None:
            taken, aged = radio_states(*stage[0].saving_j.shape[1:])
            value_j = np.zeros((len(switch), len(aged), len(cells)))
        # A queue that ends at some cell lets the next frame's jobs start one frame sooner.
        after_j = np.tensordot(switch, value_j, 1)[:, aged][..., np.maximum(cells - CELLS, CELLS)]
        value_j = np.array(
            [
                _mean_best(np.ascontiguousarray(x), frames, taken)
                for x, frames in zip(after_j, stage, strict=True)
            ]
        )
    return float(value_j[:, 0, CELLS].mean())


def sampled_ceiling_j(scenario: OnlineScenario, held: int, count: int, seed: int) -> float:
    (calm, chance), rng = arrival_process.py_func(scenario), np.random.default_rng([23, seed])
    ratios = sorted({1.0, scenario.burst_ratio})
    switch = np.array([[1 - chance, chance], [chance, 1 - chance]] if ratios[1:] else [[1.0]])
    steady = [
        dataclasses.replace(
            scenario, burst_ratio=1, jobs_per_s=calm * ratio / scenario.frame_s, num_frames=count
        )
        for ratio in ratios
    ]
    stages = (
        [frames_of(one.sample(rng), held) for one in steady] for _ in range(scenario.num_frames)
    )
    return ceiling_j(stages, switch, int(scenario.max_deadline_s / scenario.frame_s * CELLS) + 1)


def share(part: Estimate, whole: Estimate) -> Estimate:
    """The ratio of two independent estimates."""
    ratio = part.mean / whole.mean
    half = ratio * np.hypot(part.high / part.mean - 1, whole.high / whole.mean - 1)
    return Estimate(ratio, ratio - half, ratio + half)


def main(ids: tuple[str, ...] = tuple(SIZES), repeats: int = 8) -> None:
    """Print each id's ceiling, and the share of it that policies reach on fresh streams.

    Args:
        ids: Online-v0, Bursty-v0 or both.
        repeats: Independent runs of value iteration, which give the 95% interval.
    """
    rows = []
    for env_id in ids:
        scenario, (held, count, played) = scenario_of(env_id), SIZES[env_id]
        ceiling = mean_of([sampled_ceiling_j(scenario, held, count, x) for x in range(repeats)])
        rng = np.random.default_rng(23)
        streams = [scenario.sample(rng) for _ in range(played)]
        rows.append([env_id, with_interval(*ceiling, ".2f")])
        for name in "price", "ppo":
            policy = build_policy(name, streams[0], context=Context(scenario=scenario))
            saving = mean_of([audit(stream, policy(stream)).saving_j for stream in streams])
            rows[-1].append(with_interval(*share(saving, ceiling), ".3f"))
    print(format_grid(["", "ceiling (J)", "price / ceiling", "ppo / ceiling"], rows))


if __name__ == "__main__":
    tyro.cli(main)
