import numpy as np
import pytest

from mecgym.envs.registry import env_ids
from mecgym_agents import evaluate
from mecgym_agents.evaluation.statistics import paired_difference, ratio_of_means
from mecgym_agents.policy.problem import problem_of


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


def test_a_table_warns_of_too_few_instances():
    assert "too few" in str(evaluate("joint", count=99))
    table = evaluate("optimal", count=100)
    assert "too few" not in str(table)
    assert (table["optimal"].share_low, table["optimal"].share_high) == (1, 1)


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


def test_no_test_set_is_so_small_that_its_table_warns():
    for name, env_id in env_ids().items():
        assert env_id.test_size >= problem_of(name).trusted_from
