import functools
import runpy

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from oracle import random_instance
from sb3_contrib import MaskablePPO
from stable_baselines3.common import env_checker
from stable_baselines3.common.vec_env import SubprocVecEnv
from support import EXAMPLES, env_on, saving

from mecgym import InputError, audit, held_out
from mecgym.envs.registry import env_ids
from mecgym.wrappers import PhysicalUnits, UserChoice
from mecgym_agents import as_solver, evaluate, export_minari, solve


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


@pytest.mark.parametrize("env_id", env_ids())
@pytest.mark.filterwarnings("error")
def test_sb3_accepts_every_id(env_id):
    env_checker.check_env(gym.make(env_id))


@pytest.mark.slow
def test_stock_maskable_ppo_trains_in_subprocesses():
    envs = SubprocVecEnv([functools.partial(gym.make, "mecgym:mecgym/Paper-v0")] * 2)
    model = MaskablePPO("MultiInputPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(128)
    assert (model.rollout_buffer.rewards > 0).mean() > 0.5  # A masked action would give 0.
    here, there = (evaluate({"it": model}, count=60, jobs=jobs)["it"] for jobs in (1, 2))
    envs.close()
    assert (here.masked_actions, here.saving_j) == (0, there.saving_j)
    with pytest.raises(InputError, match="other observations"):
        evaluate(model, "Medium-v0", count=1)


@pytest.mark.slow
def test_the_maskable_ppo_example():
    row = example("maskable_ppo")["main"](steps=2048)["MaskablePPO"]
    assert (row.masked_actions, row.violations) == (0, 0)


@pytest.mark.slow
def test_dqn_learns_to_beat_random():
    table = example("dqn")["main"](steps=25_000)
    assert table["DQN"].share_low > table["random"].share_high


def test_the_rule_and_the_planner_of_the_example_save_energy():
    names = example("rollout_planner")
    streams = held_out("Online-v0", "validation", 2, num_frames=40)
    for name in ("rule", "planner"):
        solver = as_solver(names[name], wrapper=PhysicalUnits)
        assert all(saving(solver, x, env_id="OnlinePerJob-v0") > 1 for x in streams)


@pytest.mark.slow
def test_the_other_examples(capsys):
    runpy.run_path(str(EXAMPLES / "evaluate_policy.py"), run_name="__main__")
    assert "| earliest_deadline" in (out := capsys.readouterr().out)
    assert "masked action" not in out
    table = example("own_channel")["main"]()
    assert table["ppo"].share > table["joint"].share
    total, saving_j, jobs = example("own_reward")["main"]()
    assert total == pytest.approx(saving_j + 0.5 * jobs)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_user_choice_passes_both_checkers():
    check_env(UserChoice(gym.make("mecgym/Paper-v0")), skip_render_check=True)
    env_checker.check_env(UserChoice(gym.make("mecgym/Paper-v0")))


def test_user_choice_rebuilds_algorithm_3s_groups_and_leftovers():
    for seed in range(80):
        instance = random_instance(seed, 5, 6)
        plan, env = solve("joint", instance), UserChoice(env_on(instance)[0])
        env.reset(options={"instance": instance})
        steps = [env.step(user) for user in plan.order]
        if not steps or not steps[-1][2]:  # A masked choice ends it, and still hands out leftovers.
            steps.append(env.step(int(np.argmin(env.action_masks()))))
            assert steps[-1][4]["illegal_action"]
        assert steps[-1][2]
        assert env.observation_space.contains(steps[-1][0])
        assert (env.unwrapped.allocation.owner == plan.owner).all()
        assert sum(step[1] for step in steps) == pytest.approx(saving("joint", instance))


def test_gymnasiums_usual_wrappers():
    wrappers = gym.wrappers
    env = wrappers.RecordEpisodeStatistics(gym.make("mecgym/Paper-v0"))
    env = wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.FlattenObservation(env)))
    (observation, info), ended = env.reset(seed=0), False
    while not ended:
        observation, _, ended, _, info = env.step(info["action_mask"].argmax())
    assert np.isfinite(observation).all()
    world = env.unwrapped
    assert info["episode"]["r"] == pytest.approx(audit(world.instance, world.allocation).saving_j)

    wrappers = gym.wrappers.vector
    envs = wrappers.RecordEpisodeStatistics(gym.make_vec("mecgym/Paper-v0", 3))
    envs = wrappers.NormalizeReward(
        wrappers.NormalizeObservation(wrappers.FlattenObservation(envs))
    )
    (observation, info), episodes = envs.reset(seed=0), 0
    for _ in range(12):
        observation, _, ended, _, info = envs.step(info["action_mask"].argmax(axis=1))
        if ended.any():
            assert info["episode"]["r"][ended] == pytest.approx(info["saving_j"][ended])
        episodes += ended.sum()
    assert episodes >= 6
    assert np.isfinite(observation).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "env_id"),
    [
        ("optimal", "Paper-v0"),
        ("ppo", "Unlimited-v0"),
        (lambda obs: obs["action_mask"].argmax(), "Paper-v0"),
    ],
)
def test_minari_loads_an_export_and_recovers_the_env(tmp_path, monkeypatch, policy, env_id):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    export_minari(policy, "mecgym/test-v0", env_id, episodes=3, seed=5, num_users=6)
    dataset = minari.load_dataset("mecgym/test-v0")
    env = dataset.recover_environment()
    assert dataset.total_episodes == 3
    for seed, episode in enumerate(dataset, start=5):
        env.reset(seed=seed)
        masks = episode.observations["action_mask"]
        assert (masks == episode.infos["action_mask"]).all()
        assert masks[np.arange(len(episode)), episode.actions].all()
        assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
        if isinstance(policy, str):
            assert episode.rewards.sum() == pytest.approx(saving(policy, env.unwrapped.instance))
    with pytest.raises(InputError, match="already"):
        export_minari(policy, "mecgym/test-v0")
