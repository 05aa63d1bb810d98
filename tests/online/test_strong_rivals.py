"""`price` is a rival worth beating in any scenario, and says which constants it has."""

import math

import gymnasium as gym
import numpy as np
import pytest
from support import play, saving

from mecgym import Note, held_out, scenario_of
from mecgym.online.episode import begin
from mecgym_agents import ReferenceReward, make_policy, solve
from mecgym_agents.online import fitting
from mecgym_agents.online.policies import Greedy, Lookahead, Price, Threshold
from mecgym_agents.online.rules import lookahead

IDS = ("Online-v0", "Bursty-v0", "City-v0", "Latency-v0")


@pytest.fixture
def quick_fits(monkeypatch):
    monkeypatch.setattr(fitting, "_JOBS", 3000)
    monkeypatch.setattr(fitting, "_JOBS_IF_SMALL", 3000)
    monkeypatch.setattr(fitting, "_MOST_EVALUATIONS", 25)
    fitting._drawn.cache_clear()
    yield
    fitting._drawn.cache_clear()


def wide_scenario(seed):
    """Any size, load and reach, with frames from 3% of the mean deadline to more than all of it."""
    rng, env_id = np.random.default_rng([21, seed]), IDS[seed % len(IDS)]
    usual = scenario_of(env_id)

    def between(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def around(name, factor, widest):
        mean = (getattr(usual, f"min_{name}") + getattr(usual, f"max_{name}")) / 2 * factor
        width = rng.uniform(0, widest)
        return {f"min_{name}": mean * (1 - width), f"max_{name}": mean * (1 + width)}

    cloudlets, deadlines = int(rng.choice([1, 1, 2, 4])), around("deadline_s", between(0.5, 2), 0.8)
    frame_s = sum(deadlines.values()) / 2 * between(0.03, 1.1)
    return scenario_of(
        env_id,
        **deadlines,
        **around("data_bits", 1, 0.9),
        num_cloudlets=cloudlets,
        num_subcarriers=int(rng.choice([1, 2, 4, 4, 8])),
        num_frames=int(between(30, 300)),
        frame_s=frame_s,
        jobs_per_s=usual.jobs_per_s / usual.num_cloudlets * cloudlets * between(0.1, 4),
        burst_ratio=rng.choice([1, 9, 50]),
        mean_spell_s=frame_s * between(5, 50),
        radius_m=usual.radius_m * between(0.3, 4),
        cloudlet_hz=usual.cloudlet_hz * (between(0.25, 8) if rng.random() < 0.9 else math.inf),
        kappa=usual.kappa * between(0.1, 10),
        data_bits_sigma=rng.uniform(0.3, 1) * (rng.random() < 0.3),
        delay_cost_j_per_s=usual.delay_cost_j_per_s * between(0.1, 10),
        drop_cost_j=usual.drop_cost_j * between(0.1, 10),
    )


def fresh_streams(scenario):
    """About 6,000 jobs in all."""
    rng, count = np.random.default_rng(1), math.ceil(6000 / scenario.mean_jobs)
    return [scenario.sample(rng) for _ in range(min(max(count, 8), 400))]


def savings_j(streams, rules):
    """Each rule's saving on each stream."""
    found = []
    for stream in streams:
        episodes = [begin(stream) for _ in rules]
        for rule, (frame, buffer) in zip(rules, episodes, strict=True):
            rule.play(frame, buffer, rule.workspace(frame, stream))
        found.append([frame.clock["saving_j"][0] for frame, _ in episodes])
    return np.array(found).T


def is_behind(ours_j, theirs_j):
    """Whether the paired difference is below zero by more than three standard errors."""
    lead_j = ours_j - theirs_j
    return lead_j.mean() + 3 * lead_j.std(ddof=1) / math.sqrt(len(lead_j)) < -1e-9


@pytest.mark.slow
def test_the_defaults_are_within_3_percent_of_greedy_in_any_scenario():
    ratios = []
    for seed in range(80):
        price_j, greedy_j = savings_j(fresh_streams(wide_scenario(seed)), [Price(), Greedy()])
        assert price_j.sum() >= 0.97 * greedy_j.sum(), seed
        ratios += [price_j.sum() / greedy_j.sum()] if greedy_j.any() else []
    assert np.mean(ratios) > 1.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_fitted_price_is_behind_neither_greedy_nor_threshold(quick_fits, seed):
    scenario = wide_scenario(seed)
    rules = [Price(scenario), Greedy(), Threshold(scenario)]
    fitted_on = savings_j(fitting.training_streams(scenario), rules).sum(axis=1)
    assert fitted_on[0] >= fitted_on.max() * (1 - 1e-9)
    price_j, *others = savings_j(fresh_streams(scenario), rules)
    assert not any(is_behind(price_j, other_j) for other_j in others)


@pytest.mark.parametrize("frame_s", [0.075, 0.1])
def test_long_frames(quick_fits, frame_s):
    scenario = scenario_of("Bursty-v0", frame_s=frame_s)
    rules = [Price(), Price(scenario), Greedy(), Threshold(scenario)]
    default_j, fitted_j, *others_j = savings_j(fresh_streams(scenario), rules).sum(axis=1)
    assert default_j >= 0.97 * others_j[0] > 0
    assert fitted_j >= max(others_j)


def test_an_env_that_draws_its_streams_gets_the_fit_and_says_so(quick_fits):
    env = gym.make("mecgym/Bursty-v0", num_frames=60)
    scenario, policy = env.unwrapped.scenario, make_policy("price", env)
    stream = scenario.sample(0)
    fitted_j, default_j = (saving("price", stream, fit_on=one) for one in (scenario, None))
    assert fitted_j != pytest.approx(default_j)
    with pytest.warns(Note, match="price is fitted on the env's scenario"):
        assert play(env, env.reset(seed=0)[0], policy) == pytest.approx(fitted_j)
    with pytest.warns(Note, match="price has its default constants"):
        observation, _ = env.reset(options={"instance": stream})
        assert play(env, observation, policy) == pytest.approx(default_j)
    observation, _ = env.reset(options={"instance": stream, "drawn_from": scenario})
    assert play(env, observation, policy) == pytest.approx(fitted_j)
    unfitted = make_policy("price", env, fit_on=None)
    assert play(env, env.reset(seed=0)[0], unfitted) == pytest.approx(default_j)

    own = gym.make("mecgym/Bursty-v0", instances=[stream])
    for inner, how, price_j in ((env, "is fitted", fitted_j), (own, "has its default", default_j)):
        with pytest.warns(Note, match=f"price, {how}"):
            shaped = ReferenceReward(inner)
        idle = play(shaped, shaped.reset(seed=0)[0], lambda _: 40)
        assert idle == pytest.approx(-price_j / stream.local_energy_j.mean())


def test_solve_says_when_it_has_no_fit(recwarn):
    (stream,) = held_out("Online-v0", "validation", 1, num_frames=5)
    solve("greedy", stream), solve("price", stream, fit_on=None)
    assert not recwarn.list
    for name in ("threshold", "price", "lookahead"):
        with pytest.warns(Note, match=f"{name} has its default constants"):
            solve(name, stream)


@pytest.mark.parametrize("samples", [1, 4, 16, 20, 33, None])
def test_lookahead_takes_as_many_samples_as_it_is_told(samples, monkeypatch):
    """An alternative that always gains 1 J is never dropped early, so it meets every future."""
    (stream,) = held_out("Bursty-v0", "validation", 1, num_frames=10)
    frame, _ = begin(stream)
    rollouts = Lookahead(samples=samples).workspace(frame, stream)
    rollouts.estimates["open"][1] = True
    keys = []
    monkeypatch.setattr(lookahead, "subkey", lambda _, number: number)
    monkeypatch.setattr(lookahead, "similar_start", lambda *given: keys.append(given[-1]))
    monkeypatch.setattr(lookahead, "_rollout_j", lambda _, __, choice, *rest: float(choice))
    assert lookahead._best_choice.py_func(frame, rollouts, 5, 100) == 1
    assert keys == list(range(samples or 256))
