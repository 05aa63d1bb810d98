import copy
import dataclasses
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from online_oracle import (
    NATIVE_IDS,
    Referee,
    busy_stream,
    env_on,
    observation_of,
    random_stream,
    with_costs,
)
from sb3_contrib import MaskablePPO
from stable_baselines3.common import env_checker
from support import play

from mecgym import InputError, OnlineScenario, Scenario, Stream, audit, scenario_of
from mecgym.online import observation as layout
from mecgym.online.picture import plot_allocations
from mecgym.wrappers import JobChoice, UserChoice
from mecgym_agents import ReferenceReward, VectorReferenceReward, evaluate, make_policy, solve
from mecgym_agents.policy.randomness import random_action


@pytest.mark.slow
@pytest.mark.parametrize("costs", [False, True])
@pytest.mark.parametrize("block", range(3))
def test_every_step_agrees_with_brute_force(block, costs):
    """The mask, the features, the frames passed over, and the return against the audited saving."""
    streams = {seed: random_stream(seed) for seed in range(50 * block, 50 * (block + 1))}
    for seed, stream in (streams | {1000 + block: busy_stream(block, 16)}).items():
        rng = np.random.default_rng(seed)
        stream = with_costs(stream, seed) if costs else stream
        (env, observation, info), referee = env_on(stream, num_rows=3), Referee(stream, 3)
        end, total, ended = env.action_space.n - 1, 0.0, False
        while not ended:
            power_w = env.unwrapped.allocation.power_w
            results = [referee.after(action) for action in range(end)]
            if referee.frame < info["frame"]:
                assert not any(results)
                referee.end_frame(power_w)
                continue
            assert observation["action_mask"].tolist() == [*map(bool, results), True], seed
            assert any(results) or (total, info["frame"]) == (0, stream.num_frames - 1)
            assert env.observation_space.contains(observation)
            if referee.rows():
                for key, expected in observation_of(referee, observation["action_mask"]).items():
                    assert observation[key] == pytest.approx(expected.ravel(), abs=1e-6), (
                        seed,
                        key,
                    )
            action = end if rng.random() < 0.15 else random_action(observation["action_mask"], rng)
            observation, reward, ended, truncated, info = env.step(action)
            if action == end:
                referee.end_frame(power_w)
            else:
                referee.just = results[action]
            total, report = total + reward, audit(stream, env.unwrapped.allocation)
            assert (report.violations, truncated, info["illegal_action"]) == ((), False, False)
            assert [total, info["saving_j"]] == pytest.approx([report.saving_j] * 2, rel=1e-9)
            assert total == pytest.approx(referee.saving_j(), rel=1e-7)
        assert info["frame"] == stream.num_frames
        while referee.frame < stream.num_frames:
            assert not any(referee.after(action) for action in range(end))
            referee.end_frame(env.unwrapped.allocation.power_w)


def test_the_observation_of_a_worked_case():
    gain = [[[100.0, 3.0]], [[15.0, 7.0]], [[7.0, 1.0]]]
    stream = Stream([0, 1, 1], gain, [1000, 1000, 1000], [0.1, 0.15, 0.05], 1.8e9, num_frames=11)
    env, *_ = env_on(stream, num_rows=3)
    for action in (0, 0, 6):  # Job 0 holds subcarrier 0 for 2 frames, and runs from 20 to 30 ms.
        env.step(action)
    parts = layout.unflatten(env.step(3)[0])  # Job 1, in row 1, sends 1000 bits in 2 frames.

    def plain(names, values):
        return {name: x / (1 - x) for name, x in zip(names, values, strict=True) if x < 1}

    mean_j = stream.local_energy_j.mean()  # The unit of time is 0.1 s.
    power_w = (2 ** (1000 / 0.02 / 18750) - 1) / 7
    assert plain(layout.JOB_FEATURES, parts.jobs[1]) == pytest.approx(
        {
            "local_energy": 0.2592 / mean_j,
            "deadline": 1.5,
            "cycles": 1,
            "upload_size": 1000 * math.log(2) / 18750 / 0.1,
            "power": 1.05 * 0.1 / mean_j,
            "circuit_share": 0.05,
            "admissible": 0,
            "ready": 0.2,
            "finish": 0.3,
            "upload_energy": 1 / (0.2592 / ((power_w + 0.05) * 0.02) - 1),
        },
        rel=1e-5,
    )
    assert not parts.jobs[2].any()
    assert parts.links[:2, 0].ravel() == pytest.approx([0.3, 0, 0.1, 0, 0.4, 0, 0.3, 1])
    assert parts.subcarriers[0] == pytest.approx([0.1 / 1.1, 0.2 / 1.2])
    arrivals = dict.fromkeys(layout.CLOUDLET_FEATURES[3:], 1.5 / 2)
    assert plain(layout.CLOUDLET_FEATURES, parts.cloudlets[0]) == pytest.approx(
        {"compute": 0.1, "settled": 0.2, "backlog": 0.3} | arrivals, rel=1e-5
    )
    assert plain(layout.CLOCK_FEATURES, parts.clock) == pytest.approx(
        {"time_left": 0.1, "frame_length": 0.1, "mean_upload": 0.5 / 3, "jobs_seen": 0.3}, rel=1e-5
    )


def test_averages_of_arrivals_fade_over_empty_frames():
    frames, expected = [0, 2, 2, 9, 30], np.zeros(3)
    env, *_ = env_on(Stream(frames, np.full((5, 1, 1), 100.0), [1000] * 5, [0.1] * 5))
    for _ in range(3):
        observation = env.step(10)[0]
    for frame in range(31):
        weights = np.maximum([1 / 4, 1 / 12, 1 / 100], 1 / (frame + 1))
        expected += weights * (frames.count(frame) - expected)
    assert observation["cloudlets"][3:] == pytest.approx(expected / (1 + expected))


@pytest.mark.slow
@pytest.mark.parametrize("env_id", NATIVE_IDS)
def test_gymnasium_and_stock_maskable_ppo_accept_every_id(env_id, recwarn):
    check_env(gym.make(env_id).unwrapped, skip_render_check=env_id != "mecgym/Online-v0")
    assert [str(warning.message) for warning in recwarn] == []
    model = MaskablePPO("MultiInputPolicy", gym.make(env_id), n_steps=64, n_epochs=1, seed=0)
    streams = [scenario_of(env_id, num_frames=10).sample(0)]
    row = evaluate({"it": model.learn(64)}, streams, limit=0)["it"]
    assert (row.masked_actions, row.violations) == (0, 0)
    assert model.rollout_buffer.rewards.sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        ("mecgym/Online-v0", {"num_frames": 3}),  # Some streams have no job at all.
        ("mecgym/Bursty-v0", {"num_frames": 12, "num_rows": 2}),
        ("mecgym/City-v0", {"num_frames": 5}),
        ("mecgym/Latency-v0", {"num_frames": 5, "cloudlet_hz": [4e9, 8e9, 2e10, math.inf]}),
        (
            "mecgym/Online-v0",
            {"instances": [OnlineScenario(num_frames=n).sample(n) for n in (4, 30)]},
        ),
        ("mecgym/Online-v0", {"instances": [busy_stream(n, n) for n in (2, 3, 7)]}),
    ],
)
def test_the_vector_env_equals_single_envs(env_id, arguments, mode):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **arguments)
    singles = gym.make_vec(env_id, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **arguments)
    rng, results = np.random.default_rng(0), [env.reset(seed=3) for env in (native, singles)]
    for _ in range(150):
        finals = [result[-1].pop("final_obs", [None] * 3) for result in results]
        assert data_equivalence(*results, exact=True)
        np.testing.assert_equal(*map(list, finals))
        masks = results[0][0]["action_mask"]
        actions = (rng.random(masks.shape) * (masks + 2 * (rng.random((3, 1)) < 0.1))).argmax(1)
        results = [env.step(actions) for env in (native, singles)]
    for name in ("instance", "allocation"):
        assert native.get_attr(name) == singles.get_attr(name)


def test_a_seed_gives_the_scenarios_sample_and_a_copy_goes_its_own_way():
    env = gym.make("mecgym/City-v0")
    action = env.reset(seed=4)[0]["action_mask"].argmax()
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    step = env.step(action)
    env.reset(seed=5)
    for twin in twins:
        assert data_equivalence(twin.step(action), step, exact=True)
        assert twin.unwrapped.instance == scenario_of("City-v0").sample(4)


def test_a_masked_action_ends_the_frame():
    env, _, info = env_on(Stream([1, 4], [[[100.0]]] * 2, [1000] * 2, [0.1] * 2))
    _, reward, ended, _, after = env.step(5)
    assert (info["frame"], after["frame"], after["illegal_action"]) == (1, 4, True)
    assert (reward, ended) == (0, False)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_job_choice_passes_both_checkers_and_can_play_greedy():
    env = JobChoice(gym.make("mecgym/City-v0", num_frames=30))
    check_env(env, skip_render_check=True)
    env_checker.check_env(env)
    _, info = env.reset(seed=0)
    stream, total, ended = env.unwrapped.instance, 0.0, False
    greedy = make_policy("greedy", env.unwrapped)
    while not ended:
        assert info["action_mask"][:-1].any()
        _, reward, ended, _, info = env.step(greedy(None) // 4)
        total += reward
    assert env.unwrapped.allocation == solve("greedy", stream)
    assert total == pytest.approx(info["saving_j"])


def test_job_choice_shows_the_strongest_free_subcarrier_where_a_job_can_be_admitted():
    stream, rng = busy_stream(0, num_frames=10), np.random.default_rng(0)
    seen = []
    recorded = gym.wrappers.TransformObservation(
        env_on(stream)[0], lambda observation: seen.append(observation) or observation, None
    )
    env, ended = JobChoice(recorded), False
    flat, info = env.reset(options={"instance": stream})
    while not ended:
        parts = layout.unflatten(seen[-1])
        admissible = parts.jobs[:, layout.JOB_FEATURES.index("admissible")] > 0
        expected = np.zeros(parts.legal.shape[:2])
        for row, cloudlet in np.argwhere(parts.legal.any(axis=2) & admissible[:, None]):
            expected[row, cloudlet] = parts.links[
                row, cloudlet, parts.subcarriers[cloudlet] == 0, 0
            ].max()
        kept = parts.jobs, parts.cloudlets, parts.subcarriers, parts.clock, expected
        assert flat.tolist() == np.concatenate(kept, axis=None).tolist()
        assert info["action_mask"].tolist() == [*(expected.ravel() > 0), True]
        flat, _, ended, _, info = env.step(random_action(info["action_mask"], rng))


@pytest.mark.slow
@pytest.mark.notes("fit_on=None skips that")
@pytest.mark.notes("reference reward's baseline")
def test_the_reference_reward_sums_to_the_lead_over_price():
    scenario = scenario_of("Bursty-v0", num_frames=40)
    env = ReferenceReward(gym.make("mecgym/Bursty-v0", num_frames=40), scale=20)
    envs = VectorReferenceReward(gym.make_vec("mecgym/Bursty-v0", 1, num_frames=40))
    for seed, name in enumerate(["greedy", "price", "local"]):
        stream, actions, policy = scenario.sample(seed), [], make_policy(name, env)
        price_j = audit(stream, solve("price", stream, fit_on=scenario)).saving_j
        ours = price_j if name == "price" else audit(stream, solve(name, stream)).saving_j
        total = play(
            env, env.reset(seed=seed)[0], lambda o, a=actions, p=policy: a.append(p(o)) or a[-1]
        )
        assert total == pytest.approx(2 * (ours - price_j) / stream.local_energy_j.mean(), abs=1e-9)
        envs.reset(seed=seed)
        assert sum(envs.step([a])[1][0] for a in actions) == pytest.approx(total / 2, abs=1e-9)


@pytest.mark.slow
@pytest.mark.notes("has its default constants")
def test_rendering_shows_the_audited_times_and_nothing_of_the_future():
    stream = scenario_of("City-v0", num_frames=30).sample(0)
    schedule = solve("price", stream)
    report, axes = audit(stream, schedule), plot_allocations(stream, {"": schedule}).axes
    assert [len(one.get_offsets()) for one in axes[0].collections] == [
        np.sum(~report.offloaded),
        np.sum(report.offloaded),
    ]
    radio, cpu = ([box.vertices[:2, 0] for box in part.get_paths()] for part in axes[2].collections)
    there = schedule.cloudlet == 1
    np.testing.assert_allclose(cpu, 1000 * np.c_[report.start_s, report.finish_s][there])
    assert len(radio) == np.count_nonzero(schedule.power_w[there])

    for mode in ("ansi", "rgb_array"):
        frames = []
        for shown in (stream, dataclasses.replace(stream.first_frames(9), num_frames=30)):
            env, observation, _ = env_on(shown, render_mode=mode)
            reward = env.step(observation["action_mask"].argmax())[1]
            frames.append(env.render())
        assert np.array_equal(*frames)
        assert mode != "ansi" or f"Saving {reward:.4f} J" in frames[0]


def test_the_text_of_a_worked_case():
    # Job 1 arrives at 16 ms. It sends for 2 frames of 8 ms, and computes for 20 ms on cloudlet 1.
    gain = [[[0.0, 0.0], [0.0, 0.0]], [[0.0, 0.0], [0.0, 15.0]]]
    stream = Stream([0, 2], gain, [500, 1000], [0.05, 0.1], [6e8, 9e8], frame_s=0.008)
    env, *_ = env_on(stream, render_mode="ansi")
    env.step(3)
    lines = env.render().splitlines()
    assert [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:4]] == [
        ["0", "0", "0.2916", "phone", "", "", "", "", "50.0"],
        ["1", "2", "0.5832", "cloudlet 1", "1", "16.0", "32.0", "52.0", "116.0"],
    ]
    timelines = [line.split()[-1] for line in lines if line[4:].startswith(("radio", "CPU"))]
    assert timelines == [".......", ".......", "..11...", "....##."]


def test_the_vector_env_draws_each_episode_as_far_as_it_has_come():
    arguments = {"num_frames": 40, "render_mode": "ansi"}
    envs = [gym.make_vec("mecgym/Online-v0", 3, mode, **arguments) for mode in (None, "sync")]
    for env in envs:
        env.reset(seed=0)
        for _ in range(5):
            info = env.step(np.array([40, 0, 40]))[4]
    assert len(set(info["frame"])) == 3
    assert envs[0].render() == envs[1].render()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make("mecgym/City-v0", num_users=3), "belongs to the snapshot problem"),
        (lambda: gym.make("mecgym/City-v0", instances=Scenario().sample(0)), "a Stream is needed"),
        (
            lambda: gym.make("mecgym/Paper-v0").reset(options={"instance": random_stream(0)}),
            "online",
        ),
        (
            lambda: gym.make("mecgym/City-v0").reset(
                options={"instance": OnlineScenario().sample(0)}
            ),
            "4 cloudlets and 4 subcarriers, got 1 and 4",
        ),
        (lambda: UserChoice(gym.make("mecgym/City-v0")), "snapshot env"),
        (lambda: JobChoice(gym.make("mecgym/Paper-v0")), "online env"),
    ],
)
def test_what_belongs_to_the_other_problem_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
