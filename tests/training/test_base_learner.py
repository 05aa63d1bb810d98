"""Which device a run learns on."""

import own_code
import pytest
import torch
from runs import SMALL, TINY, finished, weights
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy

from mecgym import InputError
from mecgym_agents import TrainSettings, load_model, train
from mecgym_agents.training.creating import create_run


class MyPolicy(ActorCriticPolicy):
    pass


class WithMyPolicy(PPO):
    policy_aliases = {"MlpPolicy": MyPolicy}  # noqa: RUF012


class MyAdam(torch.optim.Adam):
    pass


class MyBuffer(RolloutBuffer):
    pass


@pytest.fixture
def gpu(monkeypatch):
    """CUDA seems to be there, but whatever uses it fails."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: False)


def stock(algo="ppo", **hyperparameters):
    fields = SMALL | {"algo": algo, "hyperparameters": hyperparameters}
    return TrainSettings("PaperRanked-v0", total_timesteps=256, **fields)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        TINY,
        stock(),
        stock(own_code.MyPPO),
        stock(optimizer_class=MyAdam, rollout_buffer_class=MyBuffer, activation_fn=torch.nn.ELU),
    ],
    ids=["ours", "stock", "own algorithm", "own optimizer and buffer"],
)
def test_a_small_network_stays_on_the_cpu_and_its_seed_repeats(settings, tmp_path, request):
    without = train(settings, tmp_path / "without")
    request.getfixturevalue("gpu")
    assert weights(train(settings, tmp_path / "with")) == weights(without)


@pytest.mark.parametrize(
    "settings",
    [stock(features_extractor_class=own_code.Net), stock(policy=MyPolicy), stock(WithMyPolicy)],
    ids=["features extractor", "policy", "policy of an algorithm"],
)
def test_a_network_of_the_users_own_takes_cuda_unless_told_otherwise(settings, tmp_path, gpu):
    with pytest.raises(InputError, match="device 'cuda' cannot be used"):
        create_run(settings, tmp_path)
    create_run(TrainSettings(**vars(settings) | {"device": "cpu"}), tmp_path)


def test_a_loaded_stock_model_stays_on_the_cpu(tmp_path, gpu):
    assert load_model(finished(tmp_path, env="PaperRanked-v0")).device.type == "cpu"
