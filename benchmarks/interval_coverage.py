"""How often a table's 95% intervals cover the true value, when it has few streams.

Usage: python benchmarks/interval_coverage.py [--ids City-v0] [--pool 300] [--counts 20 50]

A large pool of validation streams stands for the population. Small sets are drawn from it with
replacement, and each set's intervals are compared with the values of the whole pool.
"""

import numpy as np
import tyro

from mecgym.core.output import format_grid
from mecgym_agents import ScoreTable, evaluate
from mecgym_agents.evaluation.statistics import paired_difference, ratio_of_means

POLICIES = ["random", "joint", "greedy", "threshold", "price", "lookahead", "ppo"]
RESAMPLES = 2000


def coverage(table: ScoreTable, name: str, count: int) -> np.ndarray:
    """The coverage of a policy's share, and that of its paired difference from `price`."""
    row = table[name]
    bound_j = table["hindsight"].outcomes["bound_j"]
    price_j = table["price"].outcomes["saving_j"]
    covered = []
    for picks in np.random.default_rng(0).integers(len(bound_j), size=(RESAMPLES, count)):
        saving_j = row.outcomes["saving_j"][picks]
        share = ratio_of_means(saving_j, bound_j[picks], (bound_j - price_j)[picks].max())
        lead = paired_difference(saving_j, price_j[picks])
        covered.append([share.low <= row.share <= share.high, lead.low <= row.lead_j <= lead.high])
    return np.mean(covered, axis=0)


def main(
    ids: tuple[str, ...] = ("Online-v0", "Bursty-v0", "City-v0", "Latency-v0"),
    pool: int = 300,
    counts: tuple[int, ...] = (10, 20, 50),
    limit: int = 10_000_000,
) -> None:
    """Print the least coverage over the policies.

    Args:
        ids: The online ids.
        pool: The streams of each pool.
        counts: The sizes of the small sets.
        limit: The work on each stream's bound.
    """
    rows = []
    for env_id in ids:
        options = {"split": "validation", "count": pool, "limit": limit}
        table = evaluate([*POLICIES, "hindsight"], env_id, **options)
        for count in counts:
            least = np.min([coverage(table, name, count) for name in POLICIES], axis=0)
            rows.append([env_id, str(count), *(f"{value:.1%}" for value in least)])
    print(format_grid(["id", "streams", "share", "paired difference"], rows))


if __name__ == "__main__":
    tyro.cli(main)
