"""Partial offloading, as a model that lives in a wrapper: each phone uploads a share of its job.

The wrapper takes the instances of Paper-v0, and has its own actions, queues and costs. It tells
what each job cost in its infos, and the objective adds those up. From the folder above this one:

    python train.py --algo td3 --gamma 1 --total-timesteps 300000 --seeds 0 1 2 3 4 --jobs 2 \
        --wrappers examples.partial_offloading:SplitRatio --out runs/partial \
        --objective examples.partial_offloading:partial_cost
    python -m examples.partial_offloading runs/partial

mecgym's audit and its bound do not cover this model. The audit sees an allocation in which nobody
offloads, so "no violations" says nothing here, and only this file vouches for the costs.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

import mecgym
from mecgym_agents import ScoreTable, as_solver, evaluate

LATE_J_PER_S = 100.0  # What it costs if the uploaded part ends after the deadline.
TIME_UNIT_S = 0.05
FEATURES = ("local_energy", "whole_job_time", "slack", "jobs_left", "later_energy", "last_slack")


class SplitRatio(gym.Wrapper):
    """One step for each user, by deadline. The action is the share of its bits that it uploads.

    The upload is at full power, on the subcarrier that ends it soonest, and the cloudlet runs the
    parts in this order. The phone runs the rest just fast enough, at a cost that is cubic in it.
    """

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.action_space = gym.spaces.Box(0.0, 1.0, (1,))
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (len(FEATURES),))

    def reset(self, **arguments: Any) -> tuple[np.ndarray, dict[str, Any]]:
        self.env.reset(**arguments)
        self.jobs = jobs = self.unwrapped.instance
        rates = jobs.bandwidth_hz * np.log2(1 + jobs.max_power_w[:, None] * jobs.gain_to_noise)
        self.upload_s = jobs.data_bits[:, None] / rates  # of each whole job on each subcarrier
        self.waiting = np.argsort(jobs.deadline_s).tolist()
        self.subcarrier_free_s = np.zeros(jobs.num_subcarriers)
        self.cpu_free_s = 0.0
        return self.observe(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        jobs = self.jobs
        user = self.waiting.pop(0)
        ratio = float(np.clip(action, 0, 1).item())
        energy_j = (1 - ratio) ** 3 * jobs.local_energy_j[user]
        late_s = 0.0
        if ratio > 0:
            upload_s = ratio * self.upload_s[user]
            subcarrier = np.argmin(self.subcarrier_free_s + upload_s)
            self.subcarrier_free_s[subcarrier] += upload_s[subcarrier]
            start_s = max(self.cpu_free_s, self.subcarrier_free_s[subcarrier])
            self.cpu_free_s = start_s + ratio * jobs.compute_s[user]
            late_s = max(self.cpu_free_s - jobs.deadline_s[user], 0.0)
            energy_j += (jobs.max_power_w[user] + jobs.circuit_power_w[user]) * upload_s[subcarrier]
        info = {"ratio": ratio, "energy_j": energy_j, "late_s": late_s}
        return self.observe(), -(energy_j + LATE_J_PER_S * late_s), not self.waiting, False, info

    def observe(self) -> np.ndarray:
        if not self.waiting:
            return np.zeros(len(FEATURES), np.float32)
        user, *later = self.waiting
        jobs = self.jobs
        features = (
            jobs.local_energy_j[user],
            (self.upload_s[user].min() + jobs.compute_s[user]) / TIME_UNIT_S,
            (jobs.deadline_s[user] - self.cpu_free_s) / TIME_UNIT_S,
            len(later) / jobs.num_users,
            jobs.local_energy_j[later].sum() / jobs.num_users,
            (jobs.deadline_s.max() - self.cpu_free_s) / TIME_UNIT_S,
        )
        return np.array(features, np.float32)


def partial_cost(
    instance: mecgym.Instance, allocation: mecgym.Allocation, infos: Sequence[dict[str, float]]
) -> dict[str, float]:
    """The cost, and two more columns. mecgym's own policies have no infos, and move whole jobs."""
    if not infos:
        report = mecgym.audit(instance, allocation)
        return {"cost_j": report.energy_j, "ratio": report.offloaded.mean(), "late_ms": 0.0}
    energy_j = sum(info["energy_j"] for info in infos)
    late_s = sum(info["late_s"] for info in infos)
    ratio = sum(info["ratio"] for info in infos) / len(infos)
    return {"cost_j": energy_j + LATE_J_PER_S * late_s, "ratio": ratio, "late_ms": 1000 * late_s}


def fixed(ratio: float) -> Callable[[np.ndarray], np.ndarray]:
    """The rule that uploads this share of every job."""
    return lambda observation: np.array([ratio], np.float32)


def main(run: str, count: int | None = None, split: str = "test") -> ScoreTable:
    """The run beside fixed ratios."""
    rules = {f"ratio {x}": as_solver(fixed(x), SplitRatio) for x in (0.3, 0.35, 0.4, 0.45)}
    policies = {**rules, "TD3": run}
    return evaluate(policies, "Paper-v0", count=count, split=split, objective=partial_cost)


if __name__ == "__main__":
    import examples.partial_offloading  # noqa: F401  A run opens only once its module is imported.

    print(main(sys.argv[1]))
