"""A fork is in the same state, and depends only on the past and its seed."""

import copy
import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from online_oracle import with_other_future

import mecgym
from mecgym import InputError, audit

KINDS = ["", "PerJob"]


def eager(env):
    """A legal action that admits a job, if there is one."""
    mask = env.action_masks()
    return mask.argmax() if env.has_native_actions else len(mask) - 1 - mask[::-1].argmax()


def run(env, until=np.inf):
    """Play up to this frame, and return the rewards."""
    rewards, ended = [], False
    while not ended and env.frame_state.clock["frame"][0] < until:
        _, reward, ended, _, _ = env.step(eager(env))
        rewards.append(reward)
    return rewards


def now_of(env):
    return int(env.frame_state.clock["frame"][0])


def started(name, kind, seed, until, **fields):
    env = gym.make(f"mecgym/{name}{kind}-v0", **fields).unwrapped
    env.reset(seed=seed)
    run(env, until)
    return env


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["Bursty", "Latency"])
def test_a_fork_has_the_same_past_and_a_feasible_schedule(name, kind):
    env = started(name, kind, 0, 30, num_frames=80)
    untouched, now = copy.deepcopy(env), now_of(env)
    before_j = audit(env.instance, env.allocation).saving_j
    fork = env.fork(1, 25)
    assert fork.action_masks().tolist() == env.action_masks().tolist()
    rewards = run(fork, now + 20)
    second = pickle.loads(pickle.dumps(fork.fork(2)))
    rewards += run(second)
    assert now + 20 < fork.instance.frame.max() <= now + 25 < second.instance.frame.max() < 80
    assert second.instance.first_frames(now + 1) == env.instance.first_frames(now + 1)
    assert fork.instance.first_frames(now + 26) != env.instance.first_frames(now + 26)
    report = audit(second.instance, second.allocation)
    assert (report.violations, report.saving_j) == ((), pytest.approx(before_j + sum(rewards)))
    assert run(env) == run(untouched)
    env.reset()
    untouched.reset()
    assert env.instance == untouched.instance


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("known", [False, True])
def test_a_fork_does_not_depend_on_the_true_future(kind, known):
    scenario = mecgym.scenario_of("City-v0", num_frames=60)
    drawn = started("City", kind, 0, 25, num_frames=60)
    stream, now = drawn.instance, now_of(drawn)
    other = with_other_future(stream, dataclasses.replace(scenario, jobs_per_s=4000).sample(1), now)
    forks = []
    for one in (stream, other):
        env = gym.make(f"mecgym/City{kind}-v0").unwrapped
        env.reset(options={"instance": one} | ({"drawn_from": scenario} if known else {}))
        run(env, now)
        forks.append(env.fork(5))
    assert forks[0].instance == forks[1].instance != env.fork(6).instance
    assert run(forks[0]) == run(forks[1])
    # The env that drew the stream has met the hidden busy states, and forks alike all the same.
    assert (drawn.fork(5).instance == forks[0].instance) == known


def test_the_seed_of_the_episode_does_not_bring_its_future_back():
    env = started("Bursty", "PerJob", 7, 0)
    later = env.fork(7).instance.data_bits[np.sum(env.instance.frame <= now_of(env)) :]
    assert not np.isin(later, env.instance.data_bits).any()
    assert env.fork().instance != env.fork().instance


@pytest.mark.parametrize("kind", KINDS)
def test_without_frames_a_fork_decides_this_frame_alone(kind):
    env = started("Bursty", kind, 2, 40)
    now, fork = now_of(env), env.fork(0, frames=0)
    assert fork.instance.frame.max() == now
    assert fork.fork(0, 30).instance.frame.max() > now
    assert run(fork) == run(env, now + 1)


@pytest.mark.parametrize("own", [False, True])
def test_a_burst_tends_to_go_on(own):
    """Bursty-v0 has 4.5 jobs a frame when busy, and 0.5 when calm."""
    following = {True: [], False: []}
    for seed in range(60):
        env = started("Bursty", "PerJob", seed, 0)
        if own:
            env.reset(options={"instance": env.instance})
        run(env, 150)
        now, frames = now_of(env), env.instance.frame
        recent = np.sum((frames > now - 4) & (frames <= now))
        if recent >= 14 or recent <= 3:
            following[recent >= 14].append(np.sum(env.fork(seed, 3).instance.frame > now) / 3)
    assert np.mean(following[True]) > 3.3
    assert np.mean(following[False]) < 1.7


def test_a_users_stream_is_resampled_from_its_past():
    stream = mecgym.scenario_of("Online-v0", min_data_bits=10, max_data_bits=20).sample(0)
    env = gym.make("mecgym/OnlinePerJob-v0", instances=[stream]).unwrapped
    env.reset()
    run(env, 100)
    past = stream.data_bits[stream.frame <= now_of(env)]
    drawn = env.fork(0, 10).fork(1).instance.data_bits
    assert len(drawn) > 1.3 * len(past)
    assert np.isin(drawn, past).all()


def test_a_forks_jobs_keep_their_numbers():
    env = started("Bursty", "PerJob", 0, 100)
    assert env.fork(0, 5).fork(0, 5).step(0)[4]["job"] == env.step(0)[4]["job"] > 100


def test_bad_input_is_named():
    env = gym.make("mecgym/Bursty-v0").unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.fork()
    env.reset(seed=0)
    with pytest.raises(InputError, match="frames must be"):
        env.fork(frames=-1)
    with pytest.raises(InputError, match="drawn_from must have this env's 1 cloudlets"):
        env.reset(options={"instance": env.instance, "drawn_from": mecgym.scenario_of("City-v0")})
