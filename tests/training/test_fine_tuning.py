"""Runs that start from a trained agent."""

import dataclasses
import shutil

import pytest
import safetensors.torch
from runs import FLAGS, SMALL, TINY, log_of, weights
from support import ROOT

import mecgym
from mecgym import InputError, Note
from mecgym_agents import TrainSettings, resume, train
from mecgym_agents.online.agent.policy import SHIPPED as SHIPPED_ONLINE
from mecgym_agents.policy.network_shape import NetworkShape
from mecgym_agents.snapshot.agent.policy import SHIPPED, shipped_folder
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.folder import read_settings

OLD_RUN = ROOT / "tests/formats/7156326/online-run"
ONLINE = {"scenario": {"num_frames": 12}, "total_timesteps": 128, **SMALL}
STOCK = {"algo": "ppo", "validations": 1, **ONLINE}
RANKED, CONTINUOUS = "mecgym/PaperRanked-v0", "mecgym/BurstyPerJobContinuous-v0"
BRIEF = {"n_envs": 4, "total_timesteps": 256, "validation_instances": 3, "validations": 2}
ROLLOUTS = BRIEF | {"n_steps": 16, "batch_size": 32}
RULE = {"fixed_power": True}


def moved(run, initial):
    """The largest difference between a run's trained weights and those of an agent."""
    trained = safetensors.torch.load_file(run / "checkpoint.safetensors")
    first = safetensors.torch.load_file(initial / "agent.safetensors")
    prefix = "network/policy." if read_settings(run).algo else "network/"
    return max(float((trained[prefix + name] - x).abs().max()) for name, x in first.items())


@pytest.mark.usefixtures("few_streams_to_fit_on")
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


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_training_that_does_harm_leaves_the_initial_agent(tmp_path):
    with pytest.warns(Note, match="keeps the initial agent"):
        run = train(
            dataclasses.replace(TINY, init="ppo", learning_rate=0.5, network=NetworkShape()),
            tmp_path / "run",
        )
    assert moved(run, SHIPPED) > 0.1
    assert weights(run) == weights(SHIPPED)


@pytest.mark.usefixtures("few_streams_to_fit_on")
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


@pytest.mark.usefixtures("few_streams_to_fit_on")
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


@pytest.mark.usefixtures("few_streams_to_fit_on")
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


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_fine_tuning_keeps_the_agent_whose_objective_is_lower(tmp_path):
    def saving(instance, allocation):  # As a cost, this makes the weaker agent the better one.
        return mecgym.audit(instance, allocation).saving_j

    longer = {"total_timesteps": 12_000, "n_envs": 64, "validation_instances": 60, "validations": 1}
    first = train(TrainSettings(RANKED, **ROLLOUTS), tmp_path / "first")
    with pytest.warns(Note) as notes:
        second = train(
            TrainSettings(RANKED, init=first, objective=saving, **longer), tmp_path / "b"
        )
    log = log_of(second)
    assert float(log[-1]["objective"]) > float(log[0]["objective"])
    assert weights(second) == weights(first)
    assert any("keeps the initial agent" in str(note.message) for note in notes)


@pytest.mark.notes("did not clearly improve")
def test_init_takes_the_shipped_agent_of_the_runs_rule(tmp_path):
    tuned = train(
        TrainSettings(scenario=RULE, init="ppo", total_timesteps=1, **SMALL), tmp_path / "a"
    )
    assert weights(tuned / "init") == weights(shipped_folder(True))
    with pytest.raises(InputError, match="init has fixed_power=True, and this run has False"):
        train(TrainSettings(init=tuned), tmp_path / "b")
