"""A stock run is one plain call of `learn`, with the user's schedules and callbacks."""

import functools
import gc
import json
import weakref

import methods
import numpy as np
import pytest
import torch
from runs import finished, log_of, started, stop_after, weights
from safetensors.torch import load_file
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback, CheckpointCallback
from stable_baselines3.common.utils import set_random_seed
from support import one_line

from mecgym import InputError, Note
from mecgym_agents import (
    TrainSettings,
    evaluate,
    make_sb3_vec_env,
    plot_curves,
    resume,
    train,
)

RANKED = {"env": "PaperRanked-v0", "n_envs": 4, "n_steps": 32, "total_timesteps": 512}
REPLAY = {"learning_starts": 40, "buffer_size": 1000, "train_freq": 4}


def column(run, name):
    return [float(row[name]) for row in log_of(run) if row[name]]


def seed_for(purpose):
    sequence = np.random.SeedSequence(3, spawn_key=(0, purpose))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 1


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize(
    ("kind", "env_id", "fields", "arguments"),
    [
        (methods.ScheduledPPO, "PaperRanked-v0", {}, {"n_steps": 16}),
        (methods.ScheduledDQN, "PaperRanked-v0", {}, REPLAY),
        (methods.ScheduledSAC, "BurstyPerJobContinuous-v0", {"num_frames": 10}, REPLAY),
    ],
    ids=["ppo", "dqn", "sac"],
)
def test_a_run_has_the_weights_of_a_plain_learn(kind, env_id, fields, arguments, tmp_path):
    arguments = arguments | {"batch_size": 16}
    settings = TrainSettings(
        env_id,
        fields,
        seed=3,
        algo=kind,
        tuned=False,
        n_envs=2,
        total_timesteps=300,
        hyperparameters=arguments | {"net_arch": [8]},
        callbacks=[functools.partial(methods.Anneals, least=0.3)],
        validation_instances=2,
        validations=3,
    )
    stored = load_file(train(settings, tmp_path) / "agent.safetensors")

    envs = make_sb3_vec_env(env_id, 2, **fields)
    arguments |= {"policy_kwargs": {"net_arch": [8]}, "seed": seed_for(0) % 2**32}
    model = kind("MlpPolicy", envs, **arguments)
    untrained = {name: tensor.clone() for name, tensor in model.policy.state_dict().items()}
    set_random_seed(seed_for(1) % 2**32)
    model.action_space.seed(seed_for(1))
    envs.seed(seed_for(1))
    model.learn(300, methods.Anneals(0.3))
    torch.testing.assert_close(stored, dict(model.policy.state_dict()), rtol=0, atol=0)
    assert not all(torch.equal(stored[name], untrained[name]) for name in stored)
    assert column(tmp_path, "timesteps")[-1] == model.num_timesteps


@pytest.mark.parametrize(
    "kind", [methods.ScheduledPPO, methods.PassesASchedule, methods.DefaultsToASchedule]
)
def test_a_subclass_keeps_its_schedule_beside_the_tuned_hyperparameters(kind, tmp_path):
    with pytest.warns(Note, match="which has its own schedule: lr_schedule=linear"):
        run = train(
            TrainSettings(algo=kind, batch_size=64, validation_instances=2, **RANKED), tmp_path
        )
    assert column(run, "learning_rate") == list(map(methods.decaying, [0.75, 0.5, 0.25, 0]))


def test_the_log_has_the_rates_that_were_used_also_after_a_resume(tmp_path):
    run = started(tmp_path, algo=methods.HalvesItsRate, learning_rate=0.016, **RANKED)
    stop_after(run, 2)
    assert column(resume(run), "learning_rate") == [0.008, 0.004, 0.002, 0.001]


def test_a_callback_sees_the_progress_and_its_own_count_across_a_resume(tmp_path):
    run = started(tmp_path, callbacks=["methods:Anneals"], **RANKED)
    stop_after(run, 2)
    resume(run)
    assert column(run, "progress") == [0.25, 0.5, 0.75, 1.0]
    assert column(run, "calls") == [32, 64, 96, 128]
    stored = json.loads((run / "settings.json").read_text())
    assert (stored["format_version"], stored["settings"]["callbacks"]) == (5, ["methods:Anneals"])


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_a_callback_ends_the_run_at_its_true_step(algo, tmp_path):
    options = RANKED | {"n_steps": 1} if algo == "dqn" else RANKED
    run = finished(tmp_path, algo=algo, callbacks=[methods.StopsAt], **options)
    assert column(run, "timesteps") == [0, 128, 172]
    assert plot_curves(run).axes[0].lines[0].get_xdata()[-1] == 0.172
    notes = " ".join(evaluate({"it": run}, count=2).notes)
    assert "it was stopped by a callback or by its algorithm after 172 of its 512 steps" in notes
    assert "has not finished" not in notes
    before = weights(run), log_of(run)
    assert (weights(resume(run)), log_of(run)) == before


def test_the_mean_of_seeds_that_stopped_apart_ends_with_the_first(tmp_path):
    for seed, step in enumerate([192, 400]):
        finished(tmp_path / f"seed-{seed}", seed=seed, callbacks=[methods.StopsAt(step)], **RANKED)
    with pytest.warns(Note, match="ends early, since .*seed-0 and .*seed-1 was stopped"):
        line = plot_curves(tmp_path).axes[0].lines[0]
    first, second = (column(tmp_path / f"seed-{seed}", "validation") for seed in range(2))
    assert list(line.get_xdata()) == [0, 0.128, 0.192]
    assert line.get_ydata()[2] == pytest.approx((first[2] + (second[1] + second[2]) / 2) / 2)


def test_a_callback_reads_each_score_and_each_episodes_return_in_joules(tmp_path):
    watcher = methods.Watches()
    run = finished(tmp_path, callbacks=[watcher], validations=2, **RANKED)
    assert watcher.events == ["start", "end"]
    assert watcher.scores == dict(zip([0, 256], column(run, "validation"), strict=False))
    assert {episode["l"] for episode in watcher.episodes} <= {1, 2, 3, 4}
    low, high = sorted(column(run, "training_return"))
    assert low <= np.mean([episode["r"] for episode in watcher.episodes]) <= high
    assert len(watcher.model.ep_info_buffer) == 100


def test_an_instance_is_not_kept_in_memory_and_its_run_can_still_be_scored(tmp_path):
    watcher = methods.Watches()
    run = finished(tmp_path, callbacks=[watcher], **RANKED)
    model = weakref.ref(watcher.model)
    del watcher
    gc.collect()
    assert model() is None
    assert evaluate({"it": run}, count=2)["it"].saving_j > 0
    with pytest.raises(InputError, match="only the process that made the run"):
        resume(run)


def test_the_librarys_own_callback_saves_models_that_load(tmp_path):
    saver = functools.partial(CheckpointCallback, save_freq=64, save_path=str(tmp_path / "zips"))
    finished(tmp_path / "run", callbacks=[saver], **RANKED)
    assert PPO.load(tmp_path / "zips/rl_model_256_steps.zip").num_timesteps == 256


def test_an_algorithm_that_calls_no_callback_is_still_validated_and_scheduled(tmp_path):
    plain = finished(tmp_path / "plain", **RANKED)
    run = started(
        tmp_path / "run", algo=methods.CallsNoCallback, callbacks=[methods.StopsAt], **RANKED
    )
    with pytest.warns(Note, match="which calls no callback: StopsAt"):
        resume(run)
    assert weights(run) == weights(plain)
    assert column(run, "validation") == column(plain, "validation")


def test_a_wrappers_global_random_numbers_reach_neither_the_weights_nor_a_second_score(tmp_path):
    runs = [
        finished(tmp_path / str(times), wrappers=[methods.Noisy], validations=times, **RANKED)
        for times in (1, 4)
    ]
    assert weights(runs[0]) == weights(runs[1])
    scores = [evaluate({"it": runs[0]}, split="validation", count=8)["it"] for _ in range(2)]
    assert scores[0].share == scores[1].share == pytest.approx(column(runs[0], "validation")[-1])


def test_a_run_that_would_hardly_learn_says_so(cli):
    flags = ["--env=BurstyPerJobContinuous-v0", "--num-frames=5", "--algo=td3", "--count=1"]
    cli("train", *flags, "--total-timesteps=2000", "--validation-instances=1", "--validations=1")
    assert "makes no update in its first 20,000 steps, and this run has 2,000" in cli.notes


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"callbacks": "methods:StopsAt"}, "callbacks must be a list"),
        ({"callbacks": ["methods:Noisy"]}, "must be a BaseCallback"),
        ({"callbacks": [lambda *_: True]}, "must be a BaseCallback"),
        ({"callbacks": ["methods:StopsAt,stop=3"]}, "unexpected keyword argument 'stop'"),
        ({"callbacks": [BaseCallback]}, "BaseCallback cannot be made"),
        ({"callbacks": [methods.StopsAt], "env": "Paper-v0"}, "give algo too"),
        ({"learning_rate": methods.decaying}, "for a schedule, give algo a subclass"),
    ],
)
def test_what_cannot_work_is_refused_before_a_folder_is_made(changes, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        started(tmp_path / "run", **RANKED | changes)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_the_flag_serves_seeds_in_several_processes(cli):
    flags = [f"--{name}={value}" for name, value in RANKED.items()]
    flags += ["--batch-size=64", "--validation-instances=2", "--count=2", "--out=both", "--jobs=2"]
    out = cli("train", *flags, "--callbacks", "methods:StopsAt,step=200", "--seeds", 0, 1)
    stopped = "PPO seed-0 was stopped by a callback or by its algorithm after 200 of its 512 steps."
    assert f"{stopped} The same holds for PPO seed-1." in one_line(out)
    assert "stock PPO" not in out


def test_a_callback_reaches_the_methods_of_a_wrapper(tmp_path):
    callback = methods.SetsThePrice()
    finished(tmp_path, env="PaperRanked-v0", wrappers=[methods.Priced], callbacks=[callback])
    assert (callback.answers, callback.prices, callback.paid) == ([2, 2], [0, 2, 0, 2], [1, 3])
    assert callback.wrapped == [[True], [False]]
    assert not hasattr(make_sb3_vec_env("PaperRanked-v0", 2), "envs")


def test_a_repeated_flag_says_that_only_its_last_list_counts(cli):
    flags = "--policies", "local", "--policy", "greedy", "--no-references"
    cli("evaluate", *flags, "--count", 3, "--count", 2)
    assert cli.notes.count("Only the last") == 1
    assert "write --policies A B" in cli.notes
