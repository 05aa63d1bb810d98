"""The value iteration of benchmarks/ceiling.py, against brute force."""

import copy
import importlib.util
import itertools
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mecgym import scenario_of

_SPEC = importlib.util.spec_from_file_location(
    "ceiling", Path(__file__).parents[2] / "benchmarks" / "ceiling.py"
)
ceiling = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(ceiling)
CELLS, LONGEST = ceiling.CELLS, 601


def tiny_stream(seed, frames):
    fields = {"num_subcarriers": 2, "cloudlet_hz": 700e6, "max_deadline_s": 0.08, "radius_m": 700}
    fields |= {"jobs_per_s": 150, "burst_ratio": 1, "num_frames": frames}
    return scenario_of("Bursty-v0", **fields).sample(seed)


def plans(frames, jobs, end, radio):
    """The saving, the queue's end and the radio after every ordered choice of jobs and uploads."""
    yield 0.0, end, radio
    free = [at for at, left in enumerate(radio) if left == 0]
    for job in jobs:
        finish = end + frames.compute[job]
        for (size, held), saving_j in np.ndenumerate(frames.saving_j[job]):
            if saving_j > 0 and size < len(free) and finish <= frames.deadline[job]:
                taken = [held + 1 if at in free[: size + 1] else x for at, x in enumerate(radio)]
                for more_j, *state in plans(frames, jobs - {job}, finish, taken):
                    yield saving_j + more_j, *state


def expectimax_j(stages, switch, busy, backlog, radio):
    if not stages:
        return 0.0
    frames, best_j = stages[0][busy], []
    for first, last in itertools.pairwise(frames.first_job):
        values_j = []
        for saving_j, end, held in plans(frames, {*range(first, last)}, max(backlog, CELLS), radio):
            state = end - CELLS, [max(left - 1, 0) for left in held]
            later_j = [expectimax_j(stages[1:], switch, other, *state) for other in (0, 1)]
            values_j.append(saving_j + switch[busy] @ later_j)
        best_j.append(max(values_j))
    return np.mean(best_j)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_value_iteration_equals_a_search_of_the_whole_tree(seed):
    switch = np.array([[0.8, 0.2], [0.3, 0.7]])
    streams = [tiny_stream(6 * seed + at, 2) for at in range(6)]
    stages = [[ceiling.frames_of(one, 2) for one in streams[at : at + 2]] for at in (0, 2, 4)]
    expected_j = np.mean([expectimax_j(stages, switch, busy, 0, [0, 0]) for busy in (0, 1)])
    assert expected_j > 0
    assert ceiling.ceiling_j(reversed(stages), switch, LONGEST) == pytest.approx(expected_j)


def best_in_env_j(env, seen):
    best_j = 0.0
    for action in np.flatnonzero(env.action_masks()):
        after = copy.deepcopy(env)
        observation, reward, ended, *_ = after.step(action)
        key = b"".join(part.tobytes() for part in observation.values())
        if not ended and key not in seen:
            seen[key] = best_in_env_j(after, seen)
        best_j = max(best_j, reward + (0.0 if ended else seen[key]))
    return best_j


def test_with_known_arrivals_it_is_just_above_the_best_that_the_env_allows():
    ratios = []
    for stream in (tiny_stream(seed, 2) for seed in range(30)):
        if not 2 <= stream.num_jobs <= 3:
            continue
        env = gym.make("mecgym/Bursty-v0", instances=[stream]).unwrapped
        env.reset(seed=0)
        whole = ceiling.frames_of(stream, 3)
        stages = [[whole._replace(first_job=whole.first_job[at : at + 2])] for at in (1, 0)]
        ratios.append(ceiling.ceiling_j(stages, np.ones((1, 1)), LONGEST) / best_in_env_j(env, {}))
    assert len(ratios) > 8
    assert min(ratios) >= 1 - 1e-9
    assert np.median(ratios) < 1.02
