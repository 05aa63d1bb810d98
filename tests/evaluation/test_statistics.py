"""The intervals, and how often they cover the truth."""

import numpy as np
import pytest

from mecgym_agents import evaluate
from mecgym_agents.evaluation.statistics import mean_across_seeds, paired_difference, ratio_of_means


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["Paper-v0", "Unlimited-v0"])
def test_intervals_cover_90_percent_from_100_instances_on(env_id):
    policies = ["random", "joint", "greedy", "lookahead", "ppo", "optimal"]
    table, rng = evaluate(policies, env_id, split="validation"), np.random.default_rng(0)
    best, greedy = (table[name].outcomes["saving_j"] for name in ("optimal", "greedy"))
    for name in policies[:-1]:
        row, covered = table[name], []
        for picks in rng.integers(1000, size=(300, 100)):
            saving = row.outcomes["saving_j"][picks]
            share = ratio_of_means(saving, best[picks], (best - greedy)[picks].max())
            lead = paired_difference(saving, greedy[picks])
            assert 0 <= share.low <= share.mean <= share.high <= 1
            covered.append(
                [share.low <= row.share <= share.high, lead.low <= row.lead_j <= lead.high]
            )
        assert np.mean(covered, axis=0).min() >= 0.9, name
        whole = ratio_of_means(row.outcomes["saving_j"], best, (best - greedy).max())
        assert (row.share_low, row.share_high) == pytest.approx(whole[1:])


def test_on_even_values_the_interval_is_hardly_wider_than_students():
    rng = np.random.default_rng(0)
    wholes = rng.uniform(2, 6, 1000)
    parts = wholes * rng.uniform(0.6, 1.0, 1000)
    share, low, high = ratio_of_means(parts, wholes)
    normal = 2 * 1.96 * np.std(parts - share * wholes) / wholes.mean() / 1000**0.5
    assert normal < high - low < 1.1 * normal


@pytest.mark.slow
def test_online_intervals_cover_90_percent_from_where_the_warning_ends():
    def scored(count):
        policies = ["greedy", "threshold", "price"]
        return evaluate(policies, "Online-v0", split="validation", count=count, limit=1000)

    assert "too few" in str(scored(19))
    assert "too few" not in str(scored(20))
    table = scored(100)
    price_j = table["price"].outcomes["saving_j"]
    samples = np.random.default_rng(0).integers(100, size=(300, 20))
    for row in table:
        leads = [paired_difference(row.outcomes["saving_j"][at], price_j[at]) for at in samples]
        assert np.mean([one.low <= row.lead_j <= one.high for one in leads]) >= 0.9, row.policy


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_the_interval_across_seeds_covers_the_truth():
    rng = np.random.default_rng(0)
    for seed_spread in (0.0, 0.2, 2.0):
        covered = 0
        for _ in range(300):
            samples = rng.normal(0, seed_spread, (3, 1)) + rng.normal(0, 1, 30)
            _, low, high = mean_across_seeds(samples + rng.normal(0, 0.3, (3, 30)))
            covered += low <= 0 <= high
        assert covered / 300 > 0.92
