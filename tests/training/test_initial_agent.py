"""Runs that start from a trained agent."""

import dataclasses
import shutil

import pytest
import safetensors.torch
from runs import FLAGS, SMALL, TINY, weights
from support import ROOT

from mecgym import InputError, Note, held_out
from mecgym.files import save_instances
from mecgym_agents import TrainSettings, resume, train
from mecgym_agents.online.agent.policy import SHIPPED as SHIPPED_ONLINE
from mecgym_agents.policy.network_shape import NetworkShape
from mecgym_agents.snapshot.agent.policy import SHIPPED
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.folder import read_settings

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")
OLD_RUN = ROOT / "tests/formats/7156326/online-run"
ONLINE = {"scenario": {"num_frames": 12}, "total_timesteps": 128, **SMALL}
STOCK = {"algo": "ppo", "validations": 1, **ONLINE}


def moved(run, initial):
    """The largest difference between a run's trained weights and those of an agent."""
    trained = safetensors.torch.load_file(run / "checkpoint.safetensors")
    first = safetensors.torch.load_file(initial / "agent.safetensors")
    prefix = "network/policy." if read_settings(run).algo else "network/"
    return max(float((trained[prefix + name] - x).abs().max()) for name, x in first.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "init", "folder"),
    [
        ("Paper-v0", "ppo", SHIPPED),
        ("Bursty-v0", "ppo", SHIPPED_ONLINE),
        ("Bursty-v0", OLD_RUN, OLD_RUN),
    ],
)
@pytest.mark.notes("did not clearly improve")
def test_training_begins_with_that_agents_shape_and_weights(env_id, init, folder, tmp_path):
    fields = ONLINE | {"scenario": {}} if env_id == "Paper-v0" else ONLINE
    settings = TrainSettings(env_id, init=init, **fields)
    assert settings.network == read_settings(folder).network
    assert settings.learning_rate == pytest.approx(TrainSettings(env_id).learning_rate / 10)
    assert 0 < moved(train(settings, tmp_path / "run"), folder) < 0.01


@pytest.mark.slow
def test_training_that_does_harm_leaves_the_initial_agent(tmp_path):
    with pytest.warns(Note, match="keeps the initial agent"):
        run = train(
            dataclasses.replace(TINY, init="ppo", learning_rate=0.5, network=NetworkShape()),
            tmp_path / "run",
        )
    assert moved(run, SHIPPED) > 0.1
    assert weights(run) == weights(SHIPPED)


@pytest.mark.slow
def test_training_that_helps_replaces_it_even_if_its_folder_has_gone(tmp_path):
    first = train(
        dataclasses.replace(TINY, total_timesteps=1, learning_rate=1e-9), tmp_path / "first"
    )
    longer = {"total_timesteps": 4096, "learning_rate": 3e-3, "validation_instances": 60}
    run = create_run(dataclasses.replace(TINY, init=first, **longer), tmp_path / "run")
    initial = weights(first)
    shutil.rmtree(first)
    assert weights(resume(run)) != initial == weights(run / "init")
    assert moved(run, run) == 0
    shutil.rmtree(run / "init")
    with pytest.raises(InputError, match="has lost init/"):
        resume(run)


@pytest.mark.slow
@pytest.mark.notes("did not clearly improve")
def test_a_stock_run_starts_from_a_stock_run_of_the_same_architecture(tmp_path):
    first = train(TrainSettings("BurstyPerJob-v0", **STOCK), tmp_path / "first")
    again = TrainSettings("OnlinePerJob-v0", seed=1, init=first, learning_rate=1e-4, **STOCK)
    assert 0 < moved(train(again, tmp_path / "run"), first) < 0.01
    for env_id, changes, message in (
        ("BurstyPerJob-v0", {"hyperparameters": {"activation_fn": "ReLU"}}, "activation_fn=Tanh"),
        ("BurstyPerJob-v0", {"init": "ppo"}, "init must be a run of stock PPO"),
        ("Bursty-v0", {"algo": None}, "init holds a stock policy"),
    ):
        with pytest.raises(InputError, match=message):
            train(TrainSettings(env_id, **STOCK | {"init": first} | changes), tmp_path / "no")
    assert not (tmp_path / "no").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--init", "nowhere"], "init must be ppo, a run folder or a saved agent"),
        (["--init", OLD_RUN], "trained on the other problem"),
        (["--init", "ppo", "--width", "8"], "width must be that of the agent in init"),
    ],
)
def test_an_agent_that_does_not_fit_is_refused(cli, tmp_path, flags, message):
    assert message in cli("train", *flags, *FLAGS, fails=True)
    assert not (tmp_path / "runs").exists()


def test_few_instances_without_init_give_a_note(tmp_path):
    save_instances(tmp_path / "few.npz", held_out("Paper-v0", "validation", 10))
    with pytest.warns(Note, match="8 instances are few .* --init ppo"):
        create_run(dataclasses.replace(TINY, instances=tmp_path / "few.npz"), tmp_path / "run")
