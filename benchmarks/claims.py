"""The claims of the paper's evaluation as numbers, at several noise levels: docs/paper.md.

Usage: python benchmarks/claims.py [JOBS]
"""

import sys

from mecgym.core.output import format_grid
from mecgym_agents.evaluation.figures import sweep_panel
from mecgym_agents.evaluation.sweep import Sweep
from mecgym_agents.snapshot.problem import PAPER_CURVES, PROBLEM

NOISES_DBM_PER_HZ = (-174, -134, -114, -104, -94)


def at(sweep: Sweep, value: float, policy: str, measure: str = "saving_j") -> float:
    return getattr(sweep.tables[sweep.values.index(value)][policy], measure)


def measure(noise: float, jobs: int) -> dict[str, float]:
    fields = {"noise_dbm_per_hz": noise}
    charts = PROBLEM.charts("Paper-v0", "ppo", fields)
    users, radius, three, seven = (
        sweep_panel(panel, [*PAPER_CURVES, "optimal"], "Paper-v0", fields, count=500, jobs=jobs)
        for panel in dict.fromkeys(panel for chart in charts for panel in chart.panels)
    )

    def ratio(sweep: Sweep, value: float, top: str, bottom: str, what: str = "saving_j") -> float:
        return at(sweep, value, top, what) / at(sweep, value, bottom, what)

    def lead(sweep: Sweep, hz: float) -> float:
        return at(sweep, hz, "joint") - at(sweep, hz, "per_resource")

    return {
        "Algorithm 1 / Opt-I, 10 users": ratio(users, 10, "Algorithm 1", "Opt-I"),
        "joint / Opt-II, 10 users": ratio(users, 10, "joint", "exhaustive"),
        "joint / true optimum, 10 users": ratio(users, 10, "joint", "optimal"),
        **{
            f"per-resource / joint, {n} users": ratio(users, n, "per_resource", "joint")
            for n in (4, 10, 14)
        },
        **{
            f"offloaded, {name} / Algorithm 1, 10 users": ratio(
                users, 10, policy, "Algorithm 1", "offloaded"
            )
            for name, policy in (("per-resource", "per_resource"), ("joint", "joint"))
        },
        **{
            f"joint, {r} m / 200 m": at(radius, r, "joint") / at(radius, 200, "joint")
            for r in (1000, 2000)
        },
        **{
            f"joint, 800 MHz / 2 GHz, {n} users": at(one, 8e8, "joint") / at(one, 2e9, "joint")
            for n, one in ((3, three), (7, seven))
        },
        "true optimum, 800 MHz / 2 GHz, 3 users": at(three, 8e8, "optimal")
        / at(three, 2e9, "optimal"),
        **{
            f"joint - per-resource (J), 7 users, {mhz} MHz": lead(seven, mhz * 1e6)
            for mhz in (400, 600, 800, 1000, 2000)
        },
        "joint - per-resource (J), 3 users, 600 MHz": lead(three, 6e8),
        "joint / Opt-I, 7 users, 2 GHz": ratio(seven, 2e9, "joint", "Opt-I"),
    }


if __name__ == "__main__":
    columns = [
        measure(noise, int(sys.argv[1]) if sys.argv[1:] else 1) for noise in NOISES_DBM_PER_HZ
    ]
    rows = [[name, *(f"{column[name]:.3f}" for column in columns)] for name in columns[0]]
    print(format_grid(["noise (dBm/Hz)", *map(str, NOISES_DBM_PER_HZ)], rows))
