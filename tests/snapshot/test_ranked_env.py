"""The ranked envs: their rules, their observations, and how tables and runs take them."""

import dataclasses
import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from oracle import bisect_upload
from runs import log_of
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import mecgym
from mecgym.wrappers import PhysicalUnits
from mecgym_agents import TrainSettings, evaluate, make_policy, solve, sweep, train

NAMES = ["Paper", "Unlimited", "Medium", "Far", "Large"]
SPEED_UP = 16
SMALL = {"n_envs": 8, "n_steps": 8, "batch_size": 32, "total_timesteps": 128}
SMALL |= {"validation_instances": 4, "validations": 2}
BOTH_RULES = pytest.mark.parametrize("fixed_power", [False, True])


def ranked_on(instance, fixed_power=False):
    env = gym.make("mecgym/PaperRanked-v0", instances=[instance], fixed_power=fixed_power).unwrapped
    return env, env.reset(seed=0)[0]


def features(env, observation):
    return dict(zip(env.feature_names, observation.tolist(), strict=True))


def random_instance(rng):
    """Small instances of all kinds, with dead channels and jobs that cannot be offloaded."""
    users, subcarriers = rng.integers(1, 14), rng.integers(1, 7)
    gain = rng.exponential(10 ** rng.uniform(-0.5, 3), (users, subcarriers))
    gain *= rng.random(gain.shape) > 0.1
    hz = rng.choice([3e8, 6e8, 2e9, math.inf])
    bits, deadlines = rng.uniform(300, 2000, users), rng.uniform(0.02, 0.2, users)
    return mecgym.Instance(gain, bits, deadlines, hz)


@pytest.mark.parametrize("name", NAMES)
def test_both_libraries_accept_it_and_it_shares_its_ids_sets(name):
    env = gym.make(f"mecgym/{name}Ranked-v0").unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)
        check_sb3_env(env)
    assert env.observation_space == gym.spaces.Box(-2, 2, (113,))
    assert env.action_space == gym.spaces.Discrete(17)
    assert len(set(env.feature_names)) == 113
    assert mecgym.held_out(f"{name}Ranked-v0", count=2) == mecgym.held_out(f"{name}-v0", count=2)
    env.reset(seed=5)
    assert env.instance == mecgym.scenario_of(f"{name}-v0").sample(5)


@BOTH_RULES
def test_action_0_is_greedy(fixed_power):
    rng = np.random.default_rng(0)
    drawn = [one for name in NAMES for one in mecgym.held_out(f"{name}-v0", "validation", 10)]
    for instance in [*drawn, *(random_instance(rng) for _ in range(100))]:
        env, _ = ranked_on(instance, fixed_power)
        while not env.step(0)[2]:
            pass
        assert env.allocation == solve("greedy", instance, fixed_power=fixed_power)


@BOTH_RULES
def test_any_actions_stay_feasible_and_the_return_is_the_audited_saving(fixed_power):
    rng = np.random.default_rng(1)
    for _ in range(150):
        instance = random_instance(rng)
        env, observation = ranked_on(instance, fixed_power)
        total, ended = 0.0, False
        while not ended:
            assert observation in env.observation_space
            observation, reward, ended, truncated, info = env.step(rng.integers(17))
            total += reward
            assert not truncated
            assert not info["illegal_action"]
        report = mecgym.audit(instance, env.allocation)
        assert report.violations == ()
        assert total == pytest.approx(report.saving_j, abs=1e-9)
        assert not observation.any()


@BOTH_RULES
def test_reordering_users_and_subcarriers_changes_no_observation(fixed_power):
    rng = np.random.default_rng(2)
    for instance in mecgym.held_out("Far-v0", "validation", 20):
        users, subcarriers = rng.permutation(30), rng.permutation(16)
        shuffled = dataclasses.replace(
            instance,
            gain_to_noise=instance.gain_to_noise[users][:, subcarriers],
            data_bits=instance.data_bits[users],
            deadline_s=instance.deadline_s[users],
        )
        env, seen = ranked_on(instance, fixed_power)
        other, other_seen = ranked_on(shuffled, fixed_power)
        ended = False
        while not ended:
            assert other_seen == pytest.approx(seen, abs=1e-6)
            assert users[other.ranking].tolist() == env.ranking.tolist()
            action = rng.integers(17)
            seen, _, ended, _, _ = env.step(action)
            other_seen, _, other_ended, _, _ = other.step(action)
            assert other_ended == ended


# Each job takes 30 ms on the cloudlet. User 1 must start by 20 ms, so it can only go first.
WORKED = mecgym.Instance(
    [[100.0, 50.0, 9.0], [200.0, 9.0, 8.0], [9.0, 8.0, 100.0]], [1000] * 3, [0.15, 0.05, 0.1]
)


def test_the_features_of_a_worked_case():
    env, observation = ranked_on(WORKED)
    seen = features(env, observation)
    assert env.ranking.tolist() == [1, 2, 0]
    upload_s = 1000 / 18750 / math.log2(201)
    assert seen["rank_0.saving"] == pytest.approx(1)
    assert seen["rank_0.upload_time"] == pytest.approx(2 * (upload_s - 0.03) / (upload_s + 0.03))
    slack_s = 0.02 - upload_s
    assert seen["rank_0.slack"] == pytest.approx(2 * (slack_s - 0.045) / (slack_s + 0.045))
    assert [seen[f"rank_{rank}.shut_out_largest"] for rank in range(3)] == [0, 2, 2]
    step = 1 - math.log(10) / math.log(201)
    assert seen["rank_0.second.step_down"] == pytest.approx(2 * step / (step + 0.2))
    # Users 0 and 1 both have subcarrier 0 as their strongest, and nobody else wants user 2's.
    assert seen["rank_2.others_loss"] == pytest.approx(2 * step / (step + 0.2))
    assert seen["rank_1.others_loss"] == 0
    assert seen["rank_3.saving"] == -2
    assert seen["free_subcarriers"] == pytest.approx(2 * (3 - 4) / (3 + 4))
    assert env.action_masks().tolist() == [True] * 6 + [False] * 11


def test_the_features_of_the_worked_case_under_the_papers_power_rule():
    env, observation = ranked_on(WORKED, fixed_power=True)
    seen = features(env, observation)
    assert env.ranking.tolist() == [1, 2, 0]
    assert "rank_0.group_size" not in seen
    assert gym.make_vec(env.spec.id, fixed_power=True).unwrapped.feature_names == tuple(seen)
    energy_j, upload_s = bisect_upload(WORKED, 1, [0], 0.02)
    assert seen["rank_0.upload_time"] == pytest.approx(2 * (upload_s - 0.03) / (upload_s + 0.03))
    _, on_two_s = bisect_upload(WORKED, 0, [0, 1], 0.12)
    assert seen["rank_2.idle_on_two"] == pytest.approx(1.5 * on_two_s / 0.03 - 1)
    # After user 1, user 2 could start at once but not 30 ms later. User 0 could do either.
    local_j = WORKED.local_energy_j
    unit_j = local_j[1] - energy_j
    first_j = unit_j + local_j[2] + local_j[0]
    assert seen["rank_0.with_followers"] == pytest.approx(2 * first_j / (first_j + 2 * unit_j))
    env.step(0)
    seen = features(env, env.step(SPEED_UP)[0])
    assert seen["rank_0.idle_on_two"] == -1
    idle_s = (
        bisect_upload(WORKED, 0, [2], 0.12)[1] - bisect_upload(WORKED, 1, [0, 1], 0.02)[1] - 0.03
    )
    assert seen["rank_1.idle_on_two"] == pytest.approx(1.5 * idle_s / 0.03 - 1)
    # With one subcarrier left nobody can follow, and so only the two savings differ.
    lead = seen["rank_1.saving"] - seen["rank_0.saving"]
    assert seen["rank_1.with_followers"] == pytest.approx(lead)


@pytest.mark.parametrize(
    ("actions", "owners"),
    [
        ([0], [1, -1, -1]),
        ([1], [-1, 1, -1]),
        ([2], [-1, -1, 2]),
        ([14], [0, -1, -1]),  # Nobody has rank 7, so it becomes the last rank.
        ([15], [-1, 0, -1]),
        ([SPEED_UP], [1, -1, -1]),  # Nobody is admitted yet, so it becomes action 0.
        ([0, SPEED_UP], [1, 1, -1]),
        ([0, SPEED_UP, 1], [1, 1, 2]),  # One subcarrier is left, so there is no second group.
    ],
)
def test_what_each_action_does(actions, owners):
    env, _ = ranked_on(WORKED)
    for action in actions:
        env.step(action)
    assert env.episode_state.subcarriers["owner"].tolist() == owners


def test_an_instance_without_admissible_users_takes_one_step():
    env, _ = ranked_on(mecgym.Instance([[0.0]], [1000], [0.1]))
    assert env.ranking.size == 0
    assert env.step(9)[1:3] == (0.0, True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_equals_single_ones(mode):
    native = gym.make_vec("mecgym/MediumRanked-v0", 5, autoreset_mode=mode)
    looped = gym.make_vec("mecgym/MediumRanked-v0", 5, "sync", {"autoreset_mode": mode})
    np.testing.assert_array_equal(native.reset(seed=3)[0], looped.reset(seed=3)[0])
    for actions in np.random.default_rng(0).integers(17, size=(40, 5)):
        ours, theirs = native.step(actions), looped.step(actions)
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_array_equal(own, other)
        np.testing.assert_array_equal(ours[4]["action_mask"], theirs[4]["action_mask"])


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["mecgym/Medium-v0", "mecgym/MediumRanked-v0"])
def test_physical_units_tell_what_each_action_will_do(env_id):
    env, rng = PhysicalUnits(gym.make(env_id)), np.random.default_rng(0)
    for seed in range(15):
        (seen, _), ended = env.reset(seed=seed), False
        instance = env.unwrapped.instance
        for key in ("local_energy_j", "deadline_s", "data_bits", "gain_to_noise"):
            assert seen[key] == pytest.approx(getattr(instance, key))
        cycles = 18000 * instance.data_bits
        assert seen["cycles"] == pytest.approx(cycles)
        while not ended and (legal := np.flatnonzero(seen["user"] >= 0)).size:
            assert seen in env.observation_space
            assert not seen["saving_j"][seen["action_mask"] == 0].any()
            action = rng.choice(legal)
            user = seen["user"][action]
            after, reward, ended, _, _ = env.step(action)
            assert reward == pytest.approx(seen["saving_j"][action], abs=1e-12)
            assert after["admitted"][user] == 1
            new = not seen["admitted"][user]
            assert seen["compute_s"][action] == pytest.approx(new * cycles[user] / 1.2e9)
            if not ended:
                assert after["backlog_s"][0] == seen["finish_s"][action]
                assert seen["free"].sum() - after["free"].sum() == seen["subcarriers"][action]
            seen = after


def test_a_table_says_that_the_ranking_is_a_gift():
    table = evaluate({"first": lambda observation: 0}, "PaperRanked-v0", count=5)
    assert table["first"].saving_j == table["greedy"].saving_j
    assert any("ranked env helps first:" in note for note in table.notes)
    assert "helps" not in str(evaluate(["greedy"], "PaperRanked-v0", count=5))


@pytest.mark.slow
@pytest.mark.parametrize(
    "algo", [None, pytest.param("dqn", marks=pytest.mark.notes("makes no update"))]
)
def test_a_run_plays_every_size(algo, tmp_path):
    settings = TrainSettings("PaperRanked-v0", mix=("MediumRanked-v0",), algo=algo, **SMALL)
    run = train(settings, tmp_path)
    assert settings.label == {None: "stock PPO", "dqn": "stock DQN"}[algo]
    assert log_of(run)[0]["timesteps"] == "0"
    assert (run / "allocation.png").read_bytes().startswith(b"\x89PNG")
    result = sweep("num_users", [3, 25], {"agent": run}, "Paper-v0", count=3, limit=1000)
    assert all(table["agent"].saving_j > 0 for table in result.tables)
    assert "ranked env helps" in str(result.tables[0])
    instance = mecgym.held_out("Far-v0", count=1)[0]
    env, observation = ranked_on(instance)
    act, ended = make_policy(run, env), False
    while not ended:
        observation, _, ended, _, _ = env.step(act(observation))
    assert env.allocation == solve(run, instance)


@pytest.mark.slow
def test_a_run_can_start_from_one_of_another_size(tmp_path):
    first = train(TrainSettings("PaperRanked-v0", **SMALL), tmp_path / "first")
    with pytest.warns(mecgym.Note, match="keeps the initial agent"):
        frozen = SMALL | {"learning_rate": 1e-12}
        train(TrainSettings("MediumRanked-v0", init=first, **frozen), tmp_path / "second")


@pytest.mark.slow
def test_maskable_ppo_points_to_the_ranked_id(tmp_path):
    with pytest.warns(mecgym.Note, match="far better on PaperRanked-v0"):
        train(TrainSettings("Paper-v0", algo="ppo", **SMALL), tmp_path)


def test_a_subclass_keeps_its_own_feature_names():
    class Renamed(type(ranked_on(WORKED)[0])):
        feature_names = ("mine",)

    assert Renamed().feature_names == ("mine",)
