"""A policy behind wrappers: their time, their random numbers, and their actions."""

import copy
import pickle
import time

import gymnasium as gym
import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock
from runs import finished, started
from samples import FEW, INSTANCES, first_legal

from mecgym import InputError
from mecgym.core import waiting
from mecgym.snapshot.ranked_env import RankedEnv
from mecgym.wrappers import UserChoice
from mecgym_agents import as_solver, evaluate, load_model, make_policy, solve

RANKED = "mecgym/PaperRanked-v0"


class Clock:
    """It stands still, except when a test moves it."""

    seconds = 0.0


@pytest.fixture
def clock(monkeypatch):
    """Each step of a ranked env takes 1,000 s."""
    monkeypatch.setattr(Clock, "seconds", 0.0)
    monkeypatch.setattr(waiting.WorkClock, "now", lambda self: Clock.seconds)
    play = RankedEnv._play

    def slow(self, action):
        Clock.seconds += 1000
        return play(self, action)

    monkeypatch.setattr(RankedEnv, "_play", slow)


class Works(gym.Wrapper):
    """Takes 100 s for a reset and 1 s for a step, and ends the episode after one."""

    def __init__(self, env, simulates=False):
        super().__init__(env)
        self.simulates = simulates
        assert env.scenario.num_users == 10  # Only the env itself has this attribute.

    def reset(self, **arguments):
        Clock.seconds += 100
        return self.env.reset(**arguments)

    def step(self, action):
        Clock.seconds += 1
        if self.simulates:
            copy.deepcopy(self.env).step(0)
            pickle.loads(pickle.dumps(self.env)).step(0)
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, True, truncated, info


class Noise(gym.Wrapper):
    def step(self, action):
        *result, info = self.env.step(action)
        return *result, info | {"noise": np.random.random() + self.np_random.random()}  # noqa: NPY002


def first_noise(instance, answer, infos):
    return infos[0]["noise"] if infos else 0.0


class Halves(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Box(0, 1, (1,))

    def action(self, action):
        return int(action[0] > 0.5)


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize(("simulates", "expected_s"), [(False, 101), (True, 2101)])
def test_a_policys_time_has_its_wrappers_work_and_not_the_envs(simulates, expected_s, tmp_path):
    run = finished(tmp_path, env=RANKED, wrappers=[f"{__name__}:Works,simulates={simulates}"])
    rule = as_solver(lambda observation: 0, lambda env: Works(env, simulates))
    table = evaluate({"run": run, "rule": rule}, RANKED, **FEW)
    assert [table["run"].seconds, table["rule"].seconds] == [expected_s] * 2


def test_the_clock_stands_still_while_numba_compiles(monkeypatch):
    monkeypatch.setattr(Clock, "seconds", 0.0)
    monkeypatch.setattr(time, "perf_counter", lambda: Clock.seconds)
    solve("greedy", INSTANCES[0])  # This loads the compiler.

    def solver(instance):
        with global_compiler_lock, global_compiler_lock:
            Clock.seconds += 50
        Clock.seconds += 2
        return solve("local", instance)

    assert evaluate(solver, **FEW)["solver"].seconds == pytest.approx(2)


def test_all_policies_meet_the_same_noise_on_an_instance_whatever_the_batch(tmp_path):
    run = finished(tmp_path, env=RANKED, wrappers=[Noise])
    policies = {"run": run, "rule": as_solver(lambda observation: 0, Noise)}
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    whole = evaluate(policies, INSTANCES, env_id=RANKED, objective=first_noise)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    part = evaluate(policies, INSTANCES[5:], env_id=RANKED, objective=first_noise)
    noise = whole["run"].outcomes["objective"].tolist()
    assert len(set(noise)) == len(INSTANCES)
    assert whole["rule"].outcomes["objective"].tolist() == noise
    assert part["run"].outcomes["objective"].tolist() == noise[5:]


def test_the_policys_own_random_numbers_stay_the_callers():
    draws = []

    def rule(observation):
        draws.append(np.random.random())  # noqa: NPY002
        return first_legal(observation)

    np.random.seed(1)  # noqa: NPY002
    evaluate(as_solver(rule, Noise), **FEW)
    assert draws == np.random.RandomState(1).random(len(draws)).tolist()


@pytest.mark.parametrize(("env_id", "wrapper"), [(RANKED, Halves), ("mecgym/Paper-v0", UserChoice)])
def test_make_policy_plays_a_run_whose_wrapper_changes_the_actions(env_id, wrapper, tmp_path):
    run = finished(tmp_path, env=env_id, wrappers=[wrapper])
    env = wrapper(gym.make(env_id))
    for source in run, load_model(run):
        act = make_policy(source, env)
        for instance in INSTANCES[:4]:
            observation, _ = env.reset(options={"instance": instance})
            ended = False
            while not ended:
                observation, _, ended, _, _ = env.step(act(observation))
            assert env.unwrapped.allocation == solve(run, instance)


def test_no_other_policy_plays_changed_actions(seeds):
    for source in "greedy", seeds / "seed-0", lambda observation: 0:
        with pytest.raises(InputError, match="a wrapper has changed them"):
            make_policy(source, Halves(gym.make(RANKED)))


class Remembers(gym.Wrapper):
    """It draws as it is made and before its env's reset, and counts its episodes."""

    def __init__(self, env):
        super().__init__(env)
        self.noise = np.random.random()  # noqa: NPY002

    def reset(self, **arguments):
        self.noise += 10 + self.np_random.random()
        return self.env.reset(**arguments)

    def step(self, action):
        *result, info = self.env.step(action)
        return *result, info | {"noise": self.noise}


def test_a_rule_and_a_run_have_a_new_wrapper_with_the_same_draws_on_each_instance(tmp_path):
    run = finished(tmp_path, env=RANKED, wrappers=[Remembers])
    policies = {"run": run, "rule": as_solver(lambda observation: 0, Remembers)}
    table = evaluate(policies, INSTANCES, env_id=RANKED, objective=first_noise)
    noise = table["rule"].outcomes["objective"]
    assert table["run"].outcomes["objective"].tolist() == noise.tolist()
    assert len(set(noise)) == len(INSTANCES)
    assert noise.max() < 12


def test_the_model_of_a_run_is_scored_behind_the_runs_wrappers(tmp_path):
    run = finished(tmp_path, env=RANKED, wrappers=[Noise])
    model = load_model(run)
    policies = {"run": run, "model": model, "other": as_solver(model, Remembers)}
    table = evaluate(policies, RANKED, objective=first_noise, **FEW)
    assert table["model"].objective == table["run"].objective < 2 < table["other"].objective


class OldStep(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, _, info = self.env.step(action)
        return observation, reward, terminated, info


class NoReward(gym.RewardWrapper):
    def reward(self, reward):
        return np.nan


def test_a_faulty_step_is_blamed_on_the_wrapper(tmp_path):
    with pytest.raises(InputError, match=r"a wrapper's step .* gave 4 values"):
        started(tmp_path / "old", env=RANKED, wrappers=[OldStep])
    with pytest.raises(InputError, match=r"a wrapper's step .* gave 4 values"):
        solve(as_solver(first_legal, OldStep), INSTANCES[0])
    with pytest.raises(InputError, match="see if a wrapper gives NaN"):
        finished(tmp_path / "nan", env=RANKED, wrappers=[NoReward])


@pytest.mark.parametrize("wrapper", [[Noise, Halves], Noise(gym.make(RANKED))], ids=["list", "env"])
def test_as_solver_refuses_what_makes_no_wrapper(wrapper):
    with pytest.raises(InputError, match="wrapper must be a class, or a function of the env"):
        as_solver(first_legal, wrapper)
