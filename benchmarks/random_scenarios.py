"""Scores the shipped snapshot agent on randomised scenarios, for docs/training.md.

Usage: python benchmarks/random_scenarios.py [SEED [SCENARIOS]]
"""

import sys

import numpy as np

from mecgym import Scenario
from mecgym.core.output import format_grid
from mecgym_agents import evaluate
from mecgym_agents.snapshot.agent.learning import random_scenario

INSTANCES, POLICIES = 40, ("greedy", "lookahead", "ppo")

if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 2026
    count = int(sys.argv[2]) if sys.argv[2:] else 30
    rng, shares = np.random.default_rng(seed), []
    while len(shares) < count:
        scenario = random_scenario(
            Scenario(int(rng.integers(3, 25)), int(rng.integers(2, 13))), rng
        )
        instances = [scenario.sample(rng) for _ in range(INSTANCES)]
        table = evaluate([*POLICIES, "optimal"], instances, limit=10**6)
        if best_j := table["optimal"].saving_j:  # In a few scenarios nobody can offload.
            shares.append([table[name].saving_j / best_j for name in POLICIES])
    columns, rows = np.transpose(shares), []
    for name, column in zip(POLICIES, columns, strict=True):
        behind = sum(column < columns[0] - 1e-9)
        rows.append([name, f"{column.mean():.4f}", f"{column.min():.4f}", str(behind)])
    header = ["policy", "mean share of best found", "least", "scenarios behind greedy"]
    print(format_grid(header, rows))
