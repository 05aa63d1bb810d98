"""The row of one policy, or of a folder of seeds."""

import numpy as np
import pytest
from samples import POOL, energy
from scipy import stats

import mecgym
from mecgym import InputError
from mecgym_agents import evaluate, solve, sweep
from mecgym_agents.evaluation.rows import make_row
from mecgym_agents.policy.build import build_policy

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


@pytest.mark.slow
def test_a_seed_folder_is_one_row_whose_interval_covers_its_seeds(seeds):
    table = evaluate({"all": seeds} | {k: seeds / f"seed-{k}" for k in range(3)}, count=200)
    row, each = table["all"], [table[str(seed)] for seed in range(3)]
    assert row.seeds == 3
    assert row.saving_j == pytest.approx(np.mean([one.saving_j for one in each]))
    leads = [one.lead_j for one in each]
    low, high = stats.t.interval(0.95, 2, np.mean(leads), stats.sem(leads))
    assert row.lead_low_j < low < high < row.lead_high_j
    assert row.share_high - row.share_low > max(one.share_high - one.share_low for one in each)
    assert "all (mean of 3 seeds)" in str(table)
    with pytest.raises(InputError, match=r"name one of them, such as .*seed-0"):
        solve(seeds, mecgym.Scenario().sample(0))


def test_an_instance_counts_if_any_seed_breaks_a_constraint_or_plays_a_masked_action():
    baseline = evaluate("greedy", POOL)["greedy"].outcomes
    seeds = [baseline.copy(), baseline.copy()]
    seeds[0]["violated"][[0, 1]] = seeds[1]["violated"][[1, 2]] = seeds[1]["masked"][5] = True
    row = make_row(build_policy("greedy", POOL[0]), seeds, None, baseline)
    assert (row.violations, row.masked_actions) == (3, 1)


@pytest.mark.parametrize("objective", [None, energy])
def test_repeats_keep_their_weight_in_a_mean_and_do_not_narrow_its_interval(objective):
    def record(instances):
        result = sweep("cloudlet_hz", [6e8], "random", instances=instances, objective=objective)
        return result.tables[0], result.records()[0]

    _, once = record(POOL)
    table, repeated = record(POOL * 20)
    ends = [key for key in once if "_low" in key or "_high" in key]
    assert len(ends) >= 10
    np.testing.assert_allclose([repeated[key] for key in ends], [once[key] for key in ends])
    assert "Only 12 of these 240 instances differ" in str(table)
    assert "too few to trust" in str(table)
    savings_j = table["random"].outcomes["saving_j"]
    weighted_j = savings_j[[0, 0, 0, 1]].mean()
    assert record([POOL[0]] * 3 + [POOL[1]])[1]["saving_j"] == pytest.approx(weighted_j)
