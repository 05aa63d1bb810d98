"""The shipped snapshot agent on freshly drawn kinds of scenario: docs/training.md.

Usage: python benchmarks/kinds.py [SEED [KINDS]]
"""

import sys

import numpy as np

from mecgym import Scenario
from mecgym.core.grid import format_grid
from mecgym_agents import evaluate
from mecgym_agents.snapshot.agent.randomisation import random_scenario

INSTANCES, POLICIES = 40, ("greedy", "lookahead", "ppo")

if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 2026
    kinds = int(sys.argv[2]) if sys.argv[2:] else 30
    rng, shares = np.random.default_rng(seed), []
    while len(shares) < kinds:
        kind = random_scenario(Scenario(int(rng.integers(3, 25)), int(rng.integers(2, 13))), rng)
        instances = [kind.sample(rng) for _ in range(INSTANCES)]
        table = evaluate([*POLICIES, "optimal"], instances, limit=10**6)
        if best_j := table["optimal"].saving_j:  # In a few kinds nobody can offload.
            shares.append([table[name].saving_j / best_j for name in POLICIES])
    rows = [
        [
            name,
            f"{its.mean():.4f}",
            f"{its.min():.4f}",
            str(sum(its < np.array(shares)[:, 0] - 1e-9)),
        ]
        for name, its in zip(POLICIES, np.transpose(shares), strict=True)
    ]
    print(format_grid(["policy", "mean share of best found", "least", "kinds behind greedy"], rows))
