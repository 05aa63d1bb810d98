"""Checking a run's settings, and filling them in."""

import dataclasses

import numpy as np
import pytest
from runs import SMALL, TINY, weights

from mecgym import InputError
from mecgym_agents import TrainSettings, train
from mecgym_agents.training.folder import read_settings

RULE = {"fixed_power": True}
OWN = dataclasses.replace(TINY, scenario=RULE)


@pytest.mark.parametrize(
    "bad",
    [
        {"learning_rate": float("nan")},
        {"gamma": 2.0},
        {"n_steps": 0},
        {"clip_range": -1},
        {"warm_start": "x"},
        {"lr": 1},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        TrainSettings(**bad)


@pytest.mark.slow
def test_numpy_numbers_serve_as_hyperparameters(tmp_path):
    given = {"net_arch": [np.int64(16)], "gamma": np.float32(0.5)}
    settings = TrainSettings("PaperRanked-v0", total_timesteps=1, hyperparameters=given, **SMALL)
    stored = read_settings(train(settings, tmp_path))
    assert (stored.hyperparameters["net_arch"], stored.gamma) == ([16], 0.5)


def test_a_teacher_must_keep_to_the_rule(tmp_path):
    with pytest.raises(InputError, match="warm_start of the snapshot problem with fixed_power"):
        dataclasses.replace(OWN, warm_start="optimal")
    taught = dataclasses.replace(OWN, warm_start="lookahead", warm_start_timesteps=128)
    assert weights(train(taught, tmp_path / "taught")) != weights(train(OWN, tmp_path / "plain"))


def test_the_rule_has_hyperparameters_of_its_own():
    for env_id in ("Far-v0", "FarRanked-v0"):
        assert TrainSettings(env_id, RULE).total_timesteps > TrainSettings(env_id).total_timesteps
    assert TrainSettings("Far-v0", RULE, total_timesteps=5).total_timesteps == 5
