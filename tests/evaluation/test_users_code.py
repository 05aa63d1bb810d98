"""Where a user's rule, wrapper or model meets a table, no number may be silently wrong."""

import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

import mecgym
from mecgym import InputError, Note
from mecgym.wrappers import PhysicalUnits
from mecgym_agents import (
    TrainSettings,
    as_solver,
    evaluate,
    make_policy,
    make_sb3_vec_env,
    register_policy,
    solve,
)
from mecgym_agents.policy.names import parse_spec
from mecgym_agents.training.hyperparameters import parse_assignments

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")
PER_JOB, SHORT = "mecgym/BurstyPerJob-v0", {"num_frames": 30}
STREAM = mecgym.held_out(PER_JOB, "validation", 1, **SHORT)[0]


def returned_by(policy, env):
    observation, _ = env.reset(options={"instance": STREAM})
    act, total, ended = make_policy(policy, env), 0.0, False
    while not ended:
        observation, reward, ended, _, info = env.step(act(observation))
        assert not info["illegal_action"]
        total += reward
    return total


def saved_model(algorithm, path, seed=0, **normalising):
    envs = make_sb3_vec_env(PER_JOB, 1, **SHORT)
    envs = VecNormalize(envs, **normalising) if normalising else envs
    small = {"n_steps": 16, "batch_size": 16, "n_epochs": 1} if algorithm is PPO else {}
    algorithm("MlpPolicy", envs, seed=seed, **small).learn(32).save(path)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("seed", range(4))
def test_a_lost_normalizer_never_goes_unnoticed(algorithm, seed, tmp_path):
    saved_model(algorithm, tmp_path / "model", seed, norm_obs=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", Note)
        with pytest.raises((InputError, Note), match=r"VecNormalize\.load"):
            solve(algorithm.load(tmp_path / "model"), STREAM)


def test_a_table_warns_of_a_model_that_was_loaded_with_raw_envs(tmp_path):
    saved_model(PPO, tmp_path / "model", norm_obs=True)
    model = PPO.load(tmp_path / "model", env=make_sb3_vec_env(PER_JOB, 1))
    with pytest.warns(Note, match="VecNormalize that it no longer has"):
        table = evaluate({"mine": model}, PER_JOB, count=1, limit=1000, **SHORT)
    assert any(note.startswith("mine seems to have been trained") for note in table.notes)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("normalising", [{}, {"norm_obs": False}])
def test_a_model_of_raw_observations_is_not_doubted(algorithm, normalising, tmp_path):
    saved_model(algorithm, tmp_path / "model", **normalising)
    with warnings.catch_warnings():
        warnings.simplefilter("error", Note)
        solve(algorithm.load(tmp_path / "model"), STREAM)


def test_a_models_own_predict_decides():
    class AlwaysCompact(PPO):
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            return 2, None

    model = AlwaysCompact("MlpPolicy", gym.make(PER_JOB))
    assert solve(model, STREAM) == solve(lambda observation: 2, STREAM, env_id=PER_JOB)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("False", False),
        ("true", True),
        ("None", None),
        ("1e3", 1000),
        (".5", 0.5),
        ("inf", math.inf),
        ("[64,64]", [64, 64]),
        ("{eps=1e-5,fused=true}", {"eps": 1e-5, "fused": True}),
        ("{'pi':[8,8],'shared':False}", {"pi": [8, 8], "shared": False}),
        ("'a,b'", "a,b"),
        ("auto", "auto"),
    ],
)
def test_a_value_is_read_one_way_everywhere(text, value):
    for found in (parse_spec(f"rule,x={text},y=1")[1]["x"], parse_assignments([f"x={text}"])["x"]):
        assert found == value
        assert type(found) is type(value)


def test_options_are_checked_against_their_parameters():
    seen = []

    def rule(observation, stay_local=True, floor=0.5, rank: int = 0, tag: str | None = None):
        seen[:] = stay_local, floor, rank, tag
        return 0 if stay_local else 2

    register_policy("rule", rule, PER_JOB)
    assert (solve("rule,stay_local=False,floor=2,tag=007", STREAM).cloudlet >= 0).any()
    assert seen == [False, 2, 0, "007"]
    for options, wanted in (
        ("stay_local=no", "stay_local must be true or false, got 'no'"),
        ("floor=high", "floor must be a number"),
        ("rank=1.5", "rank must be a whole number"),
    ):
        with pytest.raises(InputError, match=wanted):
            solve(f"rule,{options}", STREAM)


def test_a_settings_flag_is_true_or_false():
    given = parse_assignments(["normalize_advantage=False"])
    assert TrainSettings(PER_JOB, hyperparameters=given).normalize_advantage is False
    with pytest.raises(InputError, match="normalize_advantage must be true or false"):
        TrainSettings(PER_JOB, hyperparameters={"normalize_advantage": "False"})


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [PER_JOB, "mecgym/BurstyPerJobContinuous-v0"])
def test_random_plays_the_env_of_the_id(env_id):
    env, returns = gym.make(env_id), []
    env.action_space.seed(0)
    streams = mecgym.held_out(env_id, count=10, num_frames=100)
    for stream in streams * 3:
        env.reset(options={"instance": stream})
        while not (step := env.step(env.action_space.sample()))[2]:
            pass
        returns.append(step[4]["saving_j"])
    scored = evaluate("random", env_id, count=10, limit=1000, num_frames=100)["random"]
    native = evaluate("random", "Bursty-v0", count=10, limit=1000, num_frames=100)["random"]
    assert scored.saving_j == pytest.approx(np.mean(returns), rel=0.15)
    assert scored.saving_j > 1.3 * native.saving_j
    answer = solve("random", STREAM, env_id=env_id)
    assert returned_by("random", env) == pytest.approx(mecgym.audit(STREAM, answer).saving_j)


def test_a_planner_and_a_wrapper_see_the_scenario_that_is_scored():
    seen = set()

    def planner(observation, env):
        seen.add((env.scenario.jobs_per_s, env.scenario.cloudlet_hz))
        return 0

    def wrapper(env):
        seen.add((env.unwrapped.scenario.jobs_per_s, env.unwrapped.scenario.cloudlet_hz))
        return env

    policies = {"planner": planner, "wrapped": as_solver(lambda observation: 0, wrapper)}
    table = evaluate(policies, PER_JOB, count=1, limit=10, jobs_per_s=77, cloudlet_hz=1e9, **SHORT)
    assert seen == {(77, 1e9)}
    assert any("wrapper of wrapped holds the true env" in note for note in table.notes)
    seen.clear()
    evaluate(policies, [STREAM], env_id=PER_JOB, limit=10, cloudlet_hz=5e9)
    assert {hz for _, hz in seen} == {5e9}


def test_make_policy_plays_a_registered_rule_in_its_own_kind_of_env():
    def best_option(observation):
        return int(observation["saving_j"].argmax())

    register_policy("compact", lambda observation: 2, PER_JOB)
    register_policy("physical", as_solver(best_option, PhysicalUnits), PER_JOB)
    for name in ("compact", "physical"):
        saving_j = mecgym.audit(STREAM, solve(name, STREAM)).saving_j
        assert returned_by(name, gym.make(PER_JOB)) == pytest.approx(saving_j)
        assert returned_by(name, gym.make("mecgym/Bursty-v0")) == pytest.approx(saving_j, rel=0.02)
        with pytest.raises(InputError, match="are not its own"):
            make_policy(name, gym.make("mecgym/BurstyPerJobContinuous-v0"))
    assert "true env" not in str(evaluate("physical", PER_JOB, count=1, limit=10, **SHORT))
