import dataclasses
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from online_oracle import NATIVE_IDS, busy_stream, env_on, random_stream
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support import saving

import mecgym
from mecgym import InputError, Stream, audit, scenario_of
from mecgym.online.observation import flatten, unflatten, unflatten_own
from mecgym.wrappers import JobChoice, MaskInObservation
from mecgym_agents import as_team, evaluate, make_policy, solve
from mecgym_agents.online import fitting
from mecgym_agents.policy.randomness import random_action

CITY = scenario_of("City-v0", num_frames=40)


def team_on(stream, **arguments):
    env = mecgym.parallel_env("Online-v0", **stream.sizes, **arguments)
    return env, env.reset(options={"instance": stream})[0]


@pytest.mark.parametrize("env_id", NATIVE_IDS)
@pytest.mark.filterwarnings("error")
def test_pettingzoo_accepts_every_id(env_id):
    parallel_api_test(mecgym.parallel_env(env_id, num_frames=20), num_cycles=300)
    parallel_seed_test(lambda: mecgym.parallel_env(env_id, num_frames=20))


def test_the_teams_return_is_the_audited_saving_and_its_masks_are_the_central_ones():
    for seed, stream in enumerate([CITY.sample(0), *map(random_stream, range(40))]):
        (team, observations), (own, _) = team_on(stream), team_on(stream, reward="own")
        rng, team_j, own_j = np.random.default_rng(seed), 0.0, np.zeros(stream.num_cloudlets)
        while team.agents:
            legal = team.central.action_masks()[:-1].reshape(-1, *stream.gain_to_noise.shape[1:])
            for index, agent in enumerate(team.agents):
                assert (observations[agent]["action_mask"][:-1] == legal[:, index].ravel()).all()
                assert team.observation_space(agent).contains(observations[agent])
            assert team.state_space.contains(team.state())
            actions = {a: random_action(observations[a]["action_mask"], rng) for a in team.agents}
            observations, rewards, *_ = team.step(actions)
            assert len(set(rewards.values())) == 1
            team_j, own_j = (
                team_j + rewards["cloudlet_0"],
                np.add(own_j, [*own.step(actions)[1].values()]),
            )
        schedule = team.unwrapped.allocation
        report = audit(team.unwrapped.instance, schedule)
        assert (report.violations, team_j) == ((), pytest.approx(report.saving_j))
        saved_j = stream.local_energy_j - report.user_energy_j
        assert own_j == pytest.approx(
            [saved_j[schedule.cloudlet == k].sum() for k in range(len(own_j))]
        )


def test_the_state_and_each_agents_view_follow_a_single_env_that_makes_the_same_moves():
    for seed, stream in enumerate([busy_stream(0, num_frames=10), *map(random_stream, range(20))]):
        (team, observations), (env, single, _) = team_on(stream), env_on(stream)
        rng, ended = np.random.default_rng(seed), False
        while not ended:
            assert (team.state() == flatten(single)).all()
            whole = unflatten(single)
            holds = whole.links[..., 1].any(axis=2)
            for index, agent in enumerate(team.agents):
                own = unflatten_own(observations[agent]["observation"], stream.num_subcarriers)
                taken = holds.any(axis=1) & ~holds[:, index]
                expected = (
                    whole.links[:, index] * ~taken[:, None, None],
                    whole.cloudlets[index],
                    whole.subcarriers[index],
                    whole.clock,
                )
                np.testing.assert_equal(own[1:], expected)
                np.testing.assert_equal(own[0][:, :7], whole.jobs[:, :7])
                np.testing.assert_equal(own[0][:, 9:], whole.jobs[:, 9:] * holds[:, index, None])

            action = random_action(single["action_mask"], rng)
            actions = {agent: team.action_space(agent).n - 1 for agent in team.agents}
            if action < whole.legal.size:  # One cloudlet moves, and the others pass.
                row, cloudlet, subcarrier = np.unravel_index(action, whole.legal.shape)
                actions[f"cloudlet_{cloudlet}"] = row * stream.num_subcarriers + subcarrier
            single, reward, ended, _, info = env.step(action)
            observations, rewards, terminations, truncations, infos = team.step(actions)
            assert rewards == dict.fromkeys(actions, reward)
            assert terminations == dict.fromkeys(actions, ended)
            assert truncations == dict.fromkeys(actions, False)
            assert all(one == {key: info[key] for key in one} for one in infos.values())
        assert (team.agents, team.state().tolist()) == ([], flatten(single).tolist())


def test_the_phone_takes_the_better_candidate_and_the_frame_ends_when_all_pass():
    gain = [[[60.0], [900.0], [300.0]], [[50.0], [50.0], [50.0]], [[9.0], [9.0], [9.0]]]
    env, _ = team_on(Stream([0, 0, 3], gain, [1000] * 3, [0.08, 0.1, 0.1]), reward="own")
    _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, 0))
    assert [reward > 0 for reward in rewards.values()] == [False, True, False]
    assert env.allocation.cloudlet.tolist() == [1, -1, -1]
    assert not any(info["illegal_action"] or info["frame"] for info in infos.values())
    infos = env.step({"cloudlet_0": 0, "cloudlet_1": 10, "cloudlet_2": 10})[4]
    assert (infos["cloudlet_0"]["illegal_action"], infos["cloudlet_0"]["frame"]) == (True, 3)


def test_of_equal_offers_the_phone_takes_the_first():
    env, _ = team_on(Stream([0], [[[50.0], [90.0], [90.0]]], [1000], [0.1]))
    env.step(dict.fromkeys(env.agents, 0))
    assert env.allocation.cloudlet.tolist() == [1]


def test_only_the_agent_that_plays_a_masked_action_is_told_so():
    env, _ = team_on(Stream([0], [[[50.0], [0.0], [90.0]]], [1000], [0.1]))
    infos = env.step(dict.fromkeys(env.agents, 0))[4]
    assert [info["illegal_action"] for info in infos.values()] == [False, True, False]


def test_an_agent_sees_nothing_of_another_cloudlets_state():
    gain = [[[0.0, 0.0], [90.0, 80.0]], [[90.0, 70.0], [60.0, 50.0]]]
    stream, seen, states = Stream([0, 1], gain, [1000] * 2, [0.1] * 2), [], []
    for cloudlet_hz, action in ((6e8, 0), (math.inf, 20)):
        env, _ = team_on(dataclasses.replace(stream, cloudlet_hz=[6e8, cloudlet_hz]))
        observations = env.step({"cloudlet_0": 20, "cloudlet_1": action})[0]
        if action == 0:
            observations = env.step(dict.fromkeys(env.agents, 20))[0]
        seen.append(observations["cloudlet_0"]["observation"])
        states.append(env.state())
    assert (seen[0] == seen[1]).all()
    assert (states[0] != states[1]).any()


def test_with_one_cloudlet_an_agent_sees_what_the_single_env_shows():
    stream = scenario_of("Bursty-v0").sample(0)
    (team, observations), (_, single, _) = team_on(stream), env_on(stream)
    flat = observations["cloudlet_0"]["observation"]
    assert (flat == flatten(single)).all()
    assert (flat == team.state()).all()
    for own, part in zip(unflatten_own(flat, 4), unflatten(single), strict=False):
        assert (own == part.squeeze()).all()


@pytest.mark.notes("has its default constants")
def test_price_separate_is_what_the_cloudlets_play_through_the_env():
    stream = CITY.sample(1)
    env, observations = team_on(stream)
    policy = make_policy("price_separate", env)
    while env.agents:
        observations, *_ = env.step(policy(observations))
    assert env.allocation == solve("price_separate", stream)
    with pytest.raises(InputError, match="decides centrally"):
        make_policy("price", env)


@pytest.mark.notes("has its default constants")
def test_price_alone_keeps_each_job_to_its_strongest_cloudlet_and_loses_by_it():
    streams = [CITY.sample(seed) for seed in range(20)]
    for stream in (streams[0], *map(random_stream, range(20))):
        where = solve("price_alone", stream).cloudlet
        assert (where == stream.gain_to_noise.mean(axis=2).argmax(axis=1))[where >= 0].all()
    alone, central = (sum(saving(name, x) for x in streams) for name in ("price_alone", "price"))
    assert central > 1.03 * alone


def test_a_team_is_scored_beside_central_policies():
    def eager(observation):
        return observation["action_mask"].argmax()

    streams = [CITY.sample(seed).first_frames(12) for seed in range(2)]
    each = {f"cloudlet_{index}": eager for index in range(4)}
    teams = {"shared": as_team(eager), "listed": as_team([eager] * 4), "named": each}
    table = evaluate(teams | {"masked": as_team(lambda _: 47)}, streams, references=True, limit=0)
    assert 0 < table["shared"].saving_j == table["listed"].saving_j == table["named"].saving_j
    assert (table["masked"].masked_actions, table["shared"].masked_actions) == (2, 0)
    assert {"price_alone", "price_separate", "price"} < {row.policy for row in table}
    with pytest.raises(InputError, match="one policy for each of cloudlet_0"):
        evaluate(as_team([eager]), streams, limit=0)
    with pytest.raises(InputError, match="takes an online id"):
        evaluate(each, count=1)


@pytest.mark.slow
def test_the_cooperation_figure(cli, monkeypatch):
    monkeypatch.setattr(fitting, "_search", lambda rule, _: list(rule.DEFAULTS))
    monkeypatch.setattr(fitting, "_fits", {})
    monkeypatch.setattr(fitting, "_MOST_STREAMS", 1)
    cli("cooperation", "--count=2", "--num-frames=3")
    assert Path("figures/cooperation.csv").read_text().count("price_separate") == 7
    assert "more than one cloudlet" in cli("cooperation", "--env=Bursty-v0", fails=True)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize(
    "env", [lambda: gym.make("mecgym/Paper-v0"), lambda: JobChoice(gym.make("mecgym/City-v0"))]
)
def test_mask_in_observation(env):
    check_env(MaskInObservation(env(), "x", "legal"), skip_render_check=True)
    wrapped = MaskInObservation(env())
    observation, _ = wrapped.reset(seed=0)
    assert observation["mask"].tolist() == wrapped.get_wrapper_attr("action_masks")().tolist()
    assert observation["obs"].shape in [(140 + 80,), (144 + 24 + 16 + 4 + 48,)]
