"""An online agent on freshly drawn workloads, against the best rule fitted to each.

Usage: python benchmarks/workloads.py [--agent RUN] [--seed 0] [--count 48] [--jobs 2]

Each workload is one of the four ids, changed in one of the ways of `KINDS` and slightly in others.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
import tyro

from mecgym import OnlineScenario, Stream, audit, scenario_of
from mecgym.core.output import format_grid
from mecgym_agents.evaluation.statistics import Estimate, paired_difference
from mecgym_agents.evaluation.workers import Workers
from mecgym_agents.policy.api import standalone_policy

IDS = ("Online-v0", "Bursty-v0", "City-v0", "Latency-v0")
KINDS = (
    *("log-normal sizes", "a tenth of the jobs large", "light load", "heavy load"),
    *("long frames", "long deadlines", "many subcarriers", "delay and drop costs"),
)
RULES = ("greedy", "threshold", "price")
JOBS = 40_000  # About this many are scored in a workload, and as many others are fitted on.


class Workload(NamedTuple):
    kind: str
    env_id: str
    fit_on: Any
    streams: list[Stream]


def changed_fields(kind: str, usual: OnlineScenario, rng: np.random.Generator) -> dict[str, Any]:
    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    fields: dict[str, Any] = {
        name: getattr(usual, name) * between(0.8, 1.25)
        for name in ("jobs_per_s", "radius_m", "cloudlet_hz", "mean_spell_s")
    }
    match kind:
        case "log-normal sizes":
            fields["data_bits_sigma"] = rng.uniform(0.5, 1.1)
        case "light load":
            fields["jobs_per_s"] = usual.jobs_per_s * between(0.2, 0.5)
        case "heavy load":
            fields["jobs_per_s"] = usual.jobs_per_s * between(1.5, 3)
        case "long frames":
            fields |= {"frame_s": rng.uniform(0.05, 0.1), "num_frames": 100}
        case "long deadlines":
            longest_s = between(0.5, 1)
            stretch = longest_s / usual.max_deadline_s if rng.random() < 0.5 else 1.0
            fields |= {
                "min_deadline_s": usual.min_deadline_s * stretch,
                "max_deadline_s": longest_s,
            }
        case "many subcarriers":
            fields["num_subcarriers"] = 32 if usual.num_cloudlets == 1 else 16
        case "delay and drop costs":
            job = usual.sample(rng)
            typical_j, hz = job.local_cost_j.mean(), np.median(job.cycles / job.deadline_s)
            fields["delay_cost_j_per_s"] = typical_j / job.deadline_s.mean() * between(0.1, 1)
            fields["drop_cost_j"] = typical_j * between(0.5, 5)
            fields |= {"min_phone_hz": 0.7 * hz, "max_phone_hz": 2 * hz}
    return fields


def with_large_jobs(stream: Stream, rng: np.random.Generator) -> Stream:
    """A tenth of the jobs are five times as large as the rest. The mean size stays."""
    factors = np.where(rng.random(stream.num_jobs) < 0.1, 5, 1) / 1.4
    return dataclasses.replace(stream, data_bits=stream.data_bits * factors)


def draw_workload(seed: int, number: int) -> Workload:
    rng = np.random.default_rng([seed, number])
    rounds, at = divmod(number, len(KINDS))
    kind, env_id = KINDS[at], IDS[rounds % len(IDS)]
    scenario = scenario_of(env_id, **changed_fields(kind, scenario_of(env_id), rng))
    count = max(math.ceil(JOBS / scenario.mean_jobs), 30)
    streams = [scenario.sample(rng) for _ in range(2 * count)]
    if kind != "a tenth of the jobs large":
        return Workload(kind, env_id, scenario, streams[:count])
    streams = [with_large_jobs(stream, rng) for stream in streams]
    return Workload(kind, env_id, streams[count:], streams[:count])


def savings_j(streams: list[Stream], policy: str, **options: Any) -> np.ndarray:
    solver = standalone_policy(policy, streams[0], options)
    reports = [audit(stream, solver(stream)) for stream in streams]
    return np.array([report.saving_j * report.feasible for report in reports])


def best_rule(workload: Workload) -> tuple[str, np.ndarray]:
    """The rule that saves most on the scored streams, and its savings."""
    options = {name: {} if name == "greedy" else {"fit_on": workload.fit_on} for name in RULES}
    found = {name: savings_j(workload.streams, name, **options[name]) for name in RULES}
    return max(found.items(), key=lambda item: item[1].sum())


def ratio(agent_j: np.ndarray, rule_j: np.ndarray) -> Estimate:
    return Estimate(*(1 + end / rule_j.mean() for end in paired_difference(agent_j, rule_j)))


def with_interval(one: Estimate) -> str:
    return f"{one.mean:.3f} [{one.low:.3f}, {one.high:.3f}]"


def score(agent: str, seed: int, number: int) -> tuple[str, str, str, Estimate]:
    workload = draw_workload(seed, number)
    name, rule_j = best_rule(workload)
    return workload.kind, workload.env_id, name, ratio(savings_j(workload.streams, agent), rule_j)


def main(agent: str = "ppo", seed: int = 0, count: int = 48, jobs: int = 1) -> None:
    """Print each workload's ratio with its 95% interval, and then a summary.

    Args:
        agent: The shipped agent, or a run folder.
        seed: Another seed draws other workloads.
        count: How many workloads to draw.
        jobs: Workloads to score at once.
    """
    ratios: dict[str, list[Estimate]] = {}
    for kind, env_id, rule, one in Workers(jobs).map(
        functools.partial(score, agent, seed), range(count)
    ):
        ratios.setdefault(kind, []).append(one)
        print(f"{env_id}, {kind}: {with_interval(one)} of {rule}", flush=True)
    ratios["all"] = [one for found in ratios.values() for one in found]
    rows = []
    for kind, found in ratios.items():
        mean, least = np.mean([one.mean for one in found]), min(found)
        rows.append([kind, str(len(found)), f"{mean:.3f}", with_interval(least)])
    print(f"\n{format_grid(['over the best rule', 'workloads', 'mean', 'least'], rows)}")


if __name__ == "__main__":
    tyro.cli(main)
