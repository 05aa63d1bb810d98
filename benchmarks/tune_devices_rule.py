"""Tunes the three prices of the rule in examples/moving_devices.py, on validation streams.

Usage: python benchmarks/tune_devices_rule.py
"""

import functools
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from mecgym_agents import as_solver
from mecgym_agents.policy.build import build_policy
from mecgym_agents.policy.workload import workload_of

sys.path.append(str(Path(__file__).parents[1]))
from examples import moving_devices as example

NAMES = "device", "cpu", "radio"


def main() -> None:
    streams = workload_of(example.generate, example.ENV).select("validation", 5).instances

    def mean_cost_j(logarithms: np.ndarray) -> float:
        rule = functools.partial(example.rule, **dict(zip(NAMES, np.exp(logarithms), strict=True)))
        solver = as_solver(rule, example.QueuesInUnits)
        policy = build_policy(solver, streams[0], {"env_id": example.ENV})
        return float(np.mean([example.queued_cost(one, policy(one)) for one in streams]))

    start = np.log([1.0, 100.0, 0.005])
    options = {"initial_simplex": start + np.vstack([np.zeros(3), np.eye(3)]), "maxfev": 60}
    best = minimize(mean_cost_j, start, method="Nelder-Mead", options=options)
    prices = (f"{name}={value:.2g}" for name, value in zip(NAMES, np.exp(best.x), strict=True))
    print(f"{', '.join(prices)}: {best.fun:.1f} J")


if __name__ == "__main__":
    main()
