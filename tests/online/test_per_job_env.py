"""The per-job envs keep the online problem's rules, with one step for each job."""

import copy
import dataclasses
import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.utils.env_match import data_equivalence
from online_oracle import random_stream, uploads_of, with_other_future
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import mecgym
from mecgym import InputError, Note, Stream, audit, held_out
from mecgym.online.spec import ONLINE

IDS = [name for name, one in ONLINE.ids.items() if one.variant_of]


def env_on(stream, variant="PerJob"):
    env = gym.make(f"mecgym/Online{variant}-v0", **stream.sizes)
    return env, env.reset(options={"instance": stream})[0]


def with_costs(stream, seed):
    rng = np.random.default_rng(seed)
    phone_hz = rng.uniform(1e8, 5e8, stream.num_jobs) if seed % 3 == 2 else None
    costs = {"delay_cost_j_per_s": 4.0, "drop_cost_j": 0.7, "phone_hz": phone_hz}
    return dataclasses.replace(stream, **costs) if seed % 3 else stream


def play(env, seed):
    """Every step of random actions, masked ones too."""
    env.action_space.seed(seed)
    steps = [env.step(env.action_space.sample())]
    while not steps[-1][2]:
        steps.append(env.step(env.action_space.sample()))
    return steps


def test_every_online_id_has_both_variants():
    bases = [name for name, one in ONLINE.ids.items() if not one.variant_of]
    assert len(IDS) == 2 * len(bases) >= 8
    for name in IDS:
        base = name.replace("PerJob", "").replace("Continuous", "")
        assert held_out(name, count=1) == held_out(base, count=1)
        envs = [gym.make(one, num_frames=20) for one in (name, base)]
        assert len({(env.reset(seed=3), env.unwrapped.instance)[1] for env in envs}) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", IDS)
def test_both_libraries_checks_pass(env_id):
    check_env(gym.make(env_id, num_frames=20).unwrapped, skip_render_check=True)
    sb3_check_env(gym.make(env_id, num_frames=20).unwrapped)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["PerJob", "PerJobContinuous"])
def test_the_return_and_each_jobs_info_equal_the_audit(variant):
    offloaded = 0
    for seed in range(150):
        stream = with_costs(random_stream(seed, most_jobs=14, most_subcarriers=5), seed)
        env, _ = env_on(stream, variant)
        steps = play(env, seed)
        report = audit(stream, env.unwrapped.allocation)
        assert report.violations == ()
        assert sum(step[1] for step in steps) == pytest.approx(report.saving_j, abs=1e-12)
        assert all(step[0] in env.observation_space for step in steps)
        jobs = [step[4]["job"] for step in steps]
        order = np.lexsort((-stream.local_cost_j / stream.cycles, stream.frame))
        assert jobs == order.tolist()
        told = {key: [step[4][key] for step in steps] for key in ("energy_j", "delay_s", "dropped")}
        assert told["energy_j"] == pytest.approx(report.user_energy_j[jobs])
        assert told["delay_s"] == pytest.approx(report.delay_s[jobs])
        assert told["dropped"] == report.dropped[jobs].tolist()
        costs_j = [step[4]["cost_j"] + step[1] for step in steps]
        assert costs_j == pytest.approx(stream.local_cost_j[jobs], abs=1e-12)
        offloaded += report.offloaded.sum()
    assert offloaded > 150


@pytest.mark.parametrize("env_id", IDS[::2])
def test_the_steps_equal_the_jobs_however_many_a_frame_has(env_id):
    env = gym.make(env_id, num_frames=5, jobs_per_s=40_000)
    env.reset(seed=1)
    stream = env.unwrapped.instance
    assert np.bincount(stream.frame).max() > 60
    assert sorted(step[4]["job"] for step in play(env, 0)) == list(range(stream.num_jobs))
    assert audit(stream, env.unwrapped.allocation).feasible


def test_a_stream_without_jobs_takes_one_step():
    env, _ = env_on(Stream([], np.empty((0, 2, 3)), [], [], num_frames=4))
    ((_, reward, _, _, info),) = play(env, 0)
    assert (reward, info["job"]) == (0, -1)


def test_another_future_changes_no_earlier_observation():
    scenario = mecgym.scenario_of("City-v0", num_frames=12)
    for seed, frame in itertools.product(range(4), (0, 3, 8)):
        stream = scenario.sample(seed)
        crowded = dataclasses.replace(scenario, jobs_per_s=5000).sample(9)
        seen = []
        for one in (stream, with_other_future(stream, crowded, frame)):
            env, first = env_on(one)
            observations = [first, *(step[0] for step in play(env, seed))]
            seen.append(np.array(observations[: np.sum(stream.frame <= frame)]))
        assert np.array_equal(*seen)


@pytest.mark.slow
def test_the_uploads_are_those_that_their_names_say():
    """The first job of a stream meets idle cloudlets, so its options can be listed by hand."""
    found = np.zeros(3, int)
    for seed in range(120):
        stream = random_stream(seed, most_jobs=1, most_subcarriers=5)
        upload, (env, _) = uploads_of(stream), env_on(stream)
        for rank, cloudlet in enumerate(env.unwrapped.ranking.tolist()):
            order = np.argsort(-stream.gain_to_noise[0, cloudlet], kind="stable").tolist()
            latest_s = stream.deadline_s[0] - stream.cycles[0] / stream.cloudlet_hz[cloudlet]
            fewest = {}
            for size, frames in itertools.product(range(1, len(order) + 1), range(1, 12)):
                saving_j, _ = upload(0, cloudlet, tuple(order[:size]), frames) or (0, 0)
                if saving_j > 0 and frames * stream.frame_s <= latest_s:
                    fewest.setdefault(size, frames)
            mask = env.unwrapped.action_masks()[1 + 3 * rank :][:3]
            assert mask[1] == bool(fewest)
            if not fewest:
                continue
            size = min(fewest, key=lambda size: (size * fewest[size], -size))
            faster = [other for other in fewest if other > size and fewest[other] < fewest[size]]
            assert mask[2] == bool(faster)
            expected = [(size, -(-3 * fewest[size] // 2)), (size, fewest[size])]
            expected += [(other, fewest[other]) for other in faster[:1]]
            for kind in np.flatnonzero(mask):
                group, frames = expected[kind]
                reward = copy.deepcopy(env).step(1 + 3 * rank + kind)[1]
                assert reward == pytest.approx(upload(0, cloudlet, tuple(order[:group]), frames)[0])
                found[kind] += 1
    assert found.min() > 10


def test_a_job_runs_while_the_cpu_waits_for_an_earlier_upload():
    # Job 0 needs 4 frames on its weak subcarrier. Job 1 is ready after 1, and runs for 7.5 ms.
    gain = [[[2.0, 0.0]], [[0.0, 900.0]]]
    stream = Stream([0, 0], gain, [1000, 1000], [0.05, 0.052], cloudlet_hz=2.4e9)
    env, _ = env_on(stream)
    delays_s = [env.step(2)[4]["delay_s"] for _ in range(2)]
    assert delays_s == pytest.approx([0.0475, 0.0175])
    assert audit(stream, env.unwrapped.allocation).feasible


def test_an_option_that_does_not_exist_becomes_the_nearest_one():
    gain = [[[0.0], [900.0], [900.0]]]
    stream = Stream([0], gain, [1000], [0.1], cloudlet_hz=[6e8, 6e8, 9e8])

    def cloudlet(action, variant="PerJob", on=stream):
        env, _ = env_on(on, variant)
        assert not env.step(action)[4]["illegal_action"]
        return env.unwrapped.allocation.cloudlet[0]

    assert env_on(stream)[0].unwrapped.action_masks().tolist() == [1, 1, 1, 0, 1, 1, 0, 0, 0, 0]
    assert [cloudlet(action) for action in (0, 2, 3, 6, 8)] == [-1, 2, 2, 1, 1]
    assert cloudlet(2, on=dataclasses.replace(stream, deadline_s=[0.02])) == -1
    scores = [[0.1, -1, 0], [0.1, 0.3, 0], [0.1, 0.4, 0], [1, 1, 1], [0, 0.4, 0]]
    assert [cloudlet(one, "PerJobContinuous") for one in scores] == [2, 2, 1, 1, -1]


def test_cloudlets_are_ranked_by_delay_plus_subcarrier_seconds():
    # Uploads of 3, 1 and 1 frames, and runs of 3, 45 and 30 ms: 63, 65 and 50 ms in all.
    stream = Stream([0], [[[3.0], [900.0], [900.0]]], [1000], [0.1], cloudlet_hz=[6e9, 4e8, 6e8])
    assert env_on(stream)[0].unwrapped.ranking.tolist() == [2, 0, 1]


def test_the_last_continuous_number_picks_the_upload():
    stream = Stream([0], [[[3.0, 3.0, 3.0, 3.0]]], [1000], [0.1])
    discrete = [env_on(stream)[0].step(action)[1] for action in (1, 2, 3)]
    assert len(set(discrete)) == 3
    for number, kind in ((-7, 0), (-0.4, 0), (-0.3, 1), (0.3, 1), (0.4, 2), (1, 2)):
        assert env_on(stream, "PerJobContinuous")[0].step([1, 0, number])[1] == discrete[kind]


def test_the_features_are_where_their_names_say():
    stream = Stream([0, 0], [[[0.0], [900.0]]] * 2, [1500, 500], [0.1, 0.1], num_frames=10)
    env, observation = env_on(stream)
    seen = dict(zip(env.unwrapped.feature_names, observation, strict=True))
    assert seen["cycles"] == pytest.approx(2 * (1.5 - 1) / (1.5 + 1))
    assert (seen["deadline"], seen["later_jobs"]) == pytest.approx((0, -1 / 3))
    assert seen["rank_0.compact.start"] == pytest.approx(0.01 / 0.025 - 1)
    assert seen["rank_1.fast.saving"] == -2
    seen = dict(zip(env.unwrapped.feature_names, env.step(2)[0], strict=True))
    # Now neither cloudlet has an option, so they are in their own order.
    assert seen["rank_1.backlog"] == pytest.approx(0.055 / 0.025 - 1)
    assert (seen["rank_0.free_subcarriers"], seen["rank_1.free_subcarriers"]) == (1, -1)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("name", ["BurstyPerJob", "LatencyPerJobContinuous"])
def test_the_vector_env_equals_single_envs(name, mode):
    env_id, fields = f"mecgym/{name}-v0", {"num_frames": 2, "jobs_per_s": 1300}
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, **fields)
    theirs = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **fields)
    assert data_equivalence(ours.reset(seed=0), theirs.reset(seed=0), exact=True)
    ours.action_space.seed(0)
    endings = 0
    for _ in range(200):
        actions = ours.action_space.sample()
        step = ours.step(actions)
        assert data_equivalence(step, theirs.step(actions), exact=True)
        endings += step[2].sum()
    assert endings > 10


def test_a_vector_env_plays_given_streams_of_any_density():
    streams = [
        held_out("Bursty-v0", "validation", 1, num_frames=3, jobs_per_s=x)[0] for x in (300, 9000)
    ]
    envs = gym.make_vec("mecgym/BurstyPerJob-v0", 2)
    envs.reset(options={"instance": streams})
    endings = [envs.step([2, 2])[2][1] for _ in range(streams[1].num_jobs)]
    assert endings.index(True) == streams[1].num_jobs - 1


def test_a_pickled_env_goes_on_alike():
    env = gym.make("mecgym/CityPerJob-v0", num_frames=10, render_mode="ansi")
    env.reset(seed=0)
    env.step(2)
    other = pickle.loads(pickle.dumps(env))
    assert data_equivalence(play(env, 0), play(other, 0), exact=True)
    assert "Saving" in env.render()


def test_bad_input_is_named():
    env = gym.make("mecgym/CityPerJobContinuous-v0").unwrapped
    env.reset(seed=0)
    for action in (1, [0.0] * 4, [np.nan] * 3, "x"):
        with pytest.raises(InputError, match=r"of shape \(3,\)"):
            env.step(action)
    with pytest.warns(Note, match="shows every job: num_rows"):
        gym.make("mecgym/CityPerJob-v0", num_rows=3)
    with pytest.raises(InputError, match="no per-job id"):
        mecgym.parallel_env("CityPerJob-v0")
