"""Sets of instances with answers."""

import numpy as np
import pytest

import mecgym
from mecgym import Note, Scenario, held_out, scenario_of
from mecgym.files import read_answers
from mecgym_agents import make_dataset, solve
from mecgym_agents.online import fitting


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize(
    ("env_id", "fields"), [("Paper-v0", {}), ("Bursty-v0", {"num_frames": 12})]
)
def test_a_data_set_has_random_numbers_of_its_own(tmp_path, recwarn, env_id, fields):
    drawn = make_dataset(tmp_path / "a.npz", env_id, count=5, **fields)
    assert not recwarn.list
    assert drawn == make_dataset(tmp_path / "b.npz", env_id, count=5, **fields)
    scenario = scenario_of(env_id, **fields)
    others = [scenario.sample(rng) for rng in map(np.random.default_rng, range(9)) for _ in drawn]
    others += [*held_out(env_id, "test", 5, **fields), *held_out(env_id, "validation", 5, **fields)]
    others += fitting.training_streams(scenario) if fields else ()
    assert set(drawn).isdisjoint(others)


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_data_set_with_a_seed_says_that_an_env_plays_it(tmp_path):
    with pytest.warns(Note, match=r"plays after reset\(seed=0\)"):
        assert make_dataset(tmp_path / "a.npz", count=1, seed=0) == [Scenario().sample(0)]


def test_a_data_sets_labels_keep_to_the_rule(cli):
    cli("dataset", "--out", "set.npz", "--count", 8, "--policy", "lookahead", "--fixed-power")
    instances = mecgym.files.load_instances("set.npz")
    answers = read_answers("set.npz")
    assert list(answers) == [solve("lookahead", x, fixed_power=True) for x in instances]
    assert list(answers) != [solve("lookahead", x) for x in instances]
