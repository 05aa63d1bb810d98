"""What is refused or noted before a run starts."""

import dataclasses
import functools
from pathlib import Path

import gymnasium as gym
import numpy as np
import own_code
import pytest
from runs import FLAGS, SMALL, TINY, tiny
from samples import snapshot
from support import EXAMPLES

from mecgym import InputError, Note, held_out
from mecgym.files import save_instances
from mecgym_agents import TrainSettings, train
from mecgym_agents.training.creating import create_run

RANKED, CONTINUOUS = "mecgym/PaperRanked-v0", "mecgym/BurstyPerJobContinuous-v0"
BRIEF = {"n_envs": 4, "total_timesteps": 256, "validation_instances": 3, "validations": 2}
ROLLOUTS = BRIEF | {"n_steps": 16, "batch_size": 32}
RANKED_RUN = TrainSettings("PaperRanked-v0", total_timesteps=1024, validations=1, **SMALL)


class Forgetful(gym.Wrapper):
    def reset(self, **_):
        return self.env.reset()


class FewerActions(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(2)

    def action(self, action):
        return action


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--env Bursty-v0 --algo dqn", "train it on mecgym/BurstyPerJob-v0"),
        ("--env BurstyPerJob-v0 --algo sac", "train it on mecgym/BurstyPerJobContinuous-v0"),
        ("--algo sac", "use algo ppo"),
        ("--no-tuned", "give algo too"),
        ("--env Bursty-v0 --mix OnlinePerJob-v0", "only a stock algorithm"),
        ("--algo ppo --mix Paper-v0,num_users=3", "same observations"),
        ("--algo ppo --warm-start optimal", "own agent"),
        ("--algo ppo --hyperparameters tau=0.1", "hyperparameter of maskable_ppo"),
        ("--algo ppo --hyperparameters activation_fn=Tahn", "activation_fn"),
        ("--algo ppo --hyperparameters net_arch=64", "list of widths"),
        ("--algo ppo --hyperparameters gamma=0.5 --gamma 0.6", "given twice"),
    ],
)
def test_what_cannot_work_is_refused_before_a_folder_is_made(cli, tmp_path, flags, message):
    assert message in cli("train", "--validation-instances=1", *flags.split(), fails=True)
    assert not list(tmp_path.iterdir())


def test_settings_without_effect_are_noted(tmp_path):
    with pytest.warns(Note, match="on stock DQN: reference_reward, n_epochs"):
        create_run(tiny(algo="dqn", n_epochs=3, reference_reward=False), tmp_path)


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize(
    ("env_id", "options", "cause"),
    [
        (RANKED, {"algo": "td3"}, "td3 needs continuous actions"),
        (RANKED, {"algo": "sb3_contrib:TQC"}, "TQC refuses this env"),
        ("Paper-v0", {"algo": "sb3_contrib:QRDQN"}, "cannot mask.*PaperRanked-v0"),
        (RANKED, {"algo": "own_code:Net"}, "subclass of BaseAlgorithm"),
        (RANKED, {"algo": "nowhere:Net"}, "No module named 'nowhere'"),
        (RANKED, {"hyperparameters": {"boost": 1}}, "unknown hyperparameter of ppo 'boost'"),
        (RANKED, {"hyperparameters": {"ortho_init": "no"}}, "ortho_init must be true or false"),
        (RANKED, {"hyperparameters": {"seed": 1}}, "unknown hyperparameter"),
        (RANKED, {"hyperparameters": {"use_sde": True}}, "gSDE"),
        (RANKED, {"hyperparameters": {"tau": print}}, "a run folder holds no code"),
        (RANKED, {"hyperparameters": {"center_rewards": True}}, "needs a per-job id"),
        (RANKED, {"wrappers": ["own_code:Counting,wieght=2"]}, "wieght"),
        (RANKED, {"wrappers": ["gymnasium.wrappers:NormalizeObservation"]}, "its statistics"),
        (RANKED, {"wrappers": [Forgetful]}, "must pass the options of reset on"),
        (RANKED, {"instances": lambda rng: own_code.generate(rng, rng.integers(2, 9))}, "sizes"),
        ("Paper-v0", {"wrappers": [FewerActions]}, "its own action_masks"),
        ("BurstyPerJob-v0", {"wrappers": ["mecgym.wrappers:PhysicalUnits"]}, "FlattenObservation"),
    ],
)
def test_what_cannot_work_is_refused_before_training(env_id, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(TrainSettings(env_id, **options, **ROLLOUTS), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_count_above_the_test_set_is_refused_before_the_start(cli):
    flags = ["--instances", EXAMPLES / "data/instances.npz", "--count", 2]
    assert "count is 2, but there are 1" in cli("train", *FLAGS, *flags, fails=True)
    assert list(Path().iterdir()) == []


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_few_instances_without_init_give_a_note(tmp_path):
    save_instances(tmp_path / "few.npz", held_out("Paper-v0", "validation", 10))
    with pytest.warns(Note, match="8 instances are few .* --init ppo"):
        create_run(dataclasses.replace(TINY, instances=tmp_path / "few.npz"), tmp_path / "run")


@pytest.mark.parametrize("device", ["cuda", "cuda:0"])
def test_a_missing_gpu_is_not_replaced_by_the_cpu(device, tmp_path):
    with pytest.raises(InputError, match="cannot be used here"):
        train(dataclasses.replace(RANKED_RUN, device=device), tmp_path)


def any_of(rng, users):
    return snapshot(rng, rng.choice(users))


def test_a_partial_that_cannot_be_stored_is_noted_before_training(tmp_path):
    settings = dataclasses.replace(TINY, instances=functools.partial(any_of, users=np.array([3])))
    assert settings.instances.startswith(f"{__name__}:any_of")
    with pytest.warns(Note, match="options of any_of cannot be stored"):
        create_run(settings, tmp_path)
