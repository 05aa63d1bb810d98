"""With identical jobs and instant uploads, `greedy` is an M/D/1/N queue, whose loss is known."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

from mecgym import OnlineScenario, audit
from mecgym_agents import solve

CASES = [(0.5, 2), (0.9, 3), (1.0, 5), (1.5, 4), (3.0, 2)]


def loss_by_formula(load, places):
    n = places - 1
    b = sum(
        (-load * (n - k)) ** k * math.exp(load * (n - k)) / math.factorial(k) for k in range(n + 1)
    )
    return 1 - b / (1 + load * b)


def loss_by_markov_chain(load, places):
    """From the number of jobs that each departure leaves behind, which is at most `places - 1`."""
    step = np.zeros((places, places))
    for left in range(places):
        waiting = max(left - 1, 0)
        step[left, waiting:] = poisson.pmf(np.arange(places - waiting), load)
        step[left, -1] += 1 - step[left].sum()
    empty = np.linalg.matrix_power(step, 4096)[0, 0]
    # Between two departures come `load` arrivals, and one more if the first left the queue empty.
    return 1 - 1 / (empty + load)


@pytest.mark.parametrize(("load", "places"), [(0.7, 1), *CASES])
def test_the_formula_agrees_with_the_embedded_markov_chain(load, places):
    assert loss_by_formula(load, places) == pytest.approx(loss_by_markov_chain(load, places))


@pytest.mark.parametrize(("load", "places"), CASES)
def test_greedy_loses_what_the_queue_loses(load, places):
    service_s = 0.03  # 1,000 bits of 18,000 cycles each, at 600 MHz
    frames_per_service = 200
    jobs = 30_000
    scenario = OnlineScenario(
        jobs_per_s=load / service_s,
        burst_ratio=1,
        frame_s=service_s / frames_per_service,
        num_frames=round(jobs / load * frames_per_service),
        min_data_bits=1000,
        max_data_bits=1000,
        min_deadline_s=places * service_s,
        max_deadline_s=places * service_s,
        bandwidth_hz=1e7,
        noise_dbm_per_hz=-174,
    )
    stream = scenario.sample(0)
    report = audit(stream, solve("greedy", stream))
    assert report.feasible
    # The sampling error is about 0.003, and one place fewer would raise the loss by 0.019 or more.
    assert 1 - report.offloaded.mean() == pytest.approx(loss_by_formula(load, places), abs=0.008)
