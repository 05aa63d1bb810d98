"""What a run shares with the rest of its process: devices, and random numbers."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from runs import SMALL, weights

from mecgym import InputError
from mecgym_agents import TrainSettings, train
from mecgym_agents.training.folder import read_settings

STOCK = TrainSettings("PaperRanked-v0", total_timesteps=1024, validations=1, **SMALL)


@pytest.mark.skipif(torch.cuda.is_available(), reason="this machine has CUDA")
@pytest.mark.parametrize("device", ["cuda", "cuda:0"])
def test_a_missing_gpu_is_not_replaced_by_the_cpu(device, tmp_path):
    with pytest.raises(InputError, match="cannot be used here"):
        train(dataclasses.replace(STOCK, device=device), tmp_path)


@pytest.mark.slow
def test_runs_in_threads_get_the_weights_that_they_get_alone(tmp_path):
    alone = train(STOCK, tmp_path / "alone")
    with ThreadPoolExecutor(2) as threads:
        both = list(threads.map(lambda name: train(STOCK, tmp_path / name), "ab"))
    assert weights(both[0]) == weights(both[1]) == weights(alone)


@pytest.mark.slow
def test_numpy_numbers_serve_as_hyperparameters(tmp_path):
    given = {"net_arch": [np.int64(16)], "gamma": np.float32(0.5)}
    settings = TrainSettings("PaperRanked-v0", total_timesteps=1, hyperparameters=given, **SMALL)
    stored = read_settings(train(settings, tmp_path))
    assert (stored.hyperparameters["net_arch"], stored.gamma) == ([16], 0.5)
