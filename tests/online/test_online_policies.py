import dataclasses
import json
import math

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from online_oracle import brute_force_best, env_on, random_stream, with_costs, with_other_future
from support import ROOT, interrupted_after, play, saving

from mecgym import (
    InputError,
    Instance,
    OnlineScenario,
    Scenario,
    Stream,
    audit,
    held_out,
    scenario_of,
)
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.clock import next_frame
from mecgym_agents import certify, evaluate, make_policy, policy_names, solve, upper_bound
from mecgym_agents.online import fitting
from mecgym_agents.online.agent.policy import SHIPPED
from mecgym_agents.online.offline import bound
from mecgym_agents.online.rules.price import accept, make_shortlist, new_price_workspace
from mecgym_agents.online.rules.resource_prices import PriceParameters, spare_capacity_candidate

CASES = json.loads((ROOT / "tests/online/streams.json").read_text())
COST_CASES = json.loads((ROOT / "tests/costs.json").read_text())
NAMES = policy_names("Online-v0")
CAUSAL = [name for name in NAMES if name != "hindsight"]
SMALL = [scenario_of("Bursty-v0", num_frames=50), scenario_of("City-v0", num_frames=45)]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_independent_cases(case):
    stream = Stream(**case["stream"])
    assert saving("greedy", stream) == pytest.approx(case["greedy_j"], rel=1e-7, abs=0)
    assert saving("hindsight", stream) <= case["best_j"] * (1 + 1e-7)
    assert case["best_j"] <= upper_bound(stream) < 1.1 * case["best_j"]


@pytest.mark.slow
@pytest.mark.parametrize("case", COST_CASES, ids=lambda case: case["name"])
def test_independent_cases_with_costs(case):
    stream, best_j = Stream(**case["stream"]), case["best_j"]
    found = certify(stream)
    if stream.num_jobs <= 3:  # Our own brute force takes minutes on the larger ones.
        assert brute_force_best(stream) == pytest.approx(best_j, rel=1e-7)
    assert 0.97 * best_j <= found.saving_j <= best_j * (1 + 1e-7)
    assert best_j <= found.bound_j <= 1.15 * best_j


@pytest.mark.slow
@pytest.mark.parametrize("costs", [False, True])
def test_the_bound_is_never_under_a_brute_force(monkeypatch, costs):
    found_j = best_j = 0.0
    for seed in range(60):
        stream = random_stream(seed, most_jobs=4, most_frames=3, most_subcarriers=2)
        stream = with_costs(stream, seed) if costs else stream
        best, found = brute_force_best(stream), certify(stream)
        assert audit(stream, found.allocation).feasible
        assert found.saving_j <= best * (1 + 1e-8) <= found.bound_j * (1 + 1e-8)
        assert min(upper_bound(stream, limit) for limit in (0, 10**6)) >= best
        with monkeypatch.context() as pooled:  # As for a cloudlet with many subcarriers.
            pooled.setattr(bound, "MOST_BANDS", 0)
            pooled.setattr("mecgym_agents.online.offline.subproblem.MOST_BANDS", 0)
            assert upper_bound(stream) >= best
        found_j, best_j = found_j + found.saving_j, best_j + best
    assert found_j > 0.995 * best_j


@pytest.mark.notes("has its default constants")
def test_a_long_stream_is_bounded_in_parts_and_idle_stretches_cost_nothing():
    stream = OnlineScenario(num_frames=30_000).sample(0)
    assert stream.num_jobs > 16_000
    found = certify(stream, 10**6)
    assert saving("price", stream) < found.saving_j < found.bound_j < 1.1 * found.saving_j
    short = OnlineScenario(num_frames=40).sample(0)
    near, far = (
        dataclasses.replace(short, frame=short.frame + gap * (short.frame > 20), num_frames=None)
        for gap in (100, 10**9)
    )
    assert upper_bound(far) == pytest.approx(upper_bound(near), rel=1e-3)
    assert saving("hindsight", far) == pytest.approx(saving("hindsight", near), rel=0.02)
    assert saving("greedy", far) == pytest.approx(saving("greedy", near))


@pytest.mark.slow
@pytest.mark.parametrize("name", CAUSAL)
@pytest.mark.parametrize("scenario", SMALL)
@pytest.mark.notes("has its default constants", only=["lookahead", "price", "threshold"])
def test_later_frames_change_no_earlier_observation_or_decision(name, scenario):
    cut = scenario.num_frames - 6
    stream = scenario.sample(0)
    other = dataclasses.replace(scenario, jobs_per_s=2000, max_data_bits=9 * scenario.max_data_bits)
    histories, schedules = [], []
    for one in (stream, with_other_future(stream, other.sample(1), cut)):
        (env, observation, info), history = env_on(one), []
        policy = make_policy(name, env)
        while info["frame"] <= cut:
            history.append((observation, policy(observation)))
            observation, *_, info = env.step(history[-1][1])
        histories.append(history)
        schedules.append(
            [array[: np.sum(stream.frame <= cut)] for array in vars(solve(name, one)).values()]
        )
    assert len(histories[0]) > 10
    assert data_equivalence(*histories, exact=True)
    assert data_equivalence(*schedules, exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("costs", [False, True])
@pytest.mark.notes("has its default constants")
def test_a_policy_played_through_the_env_reaches_its_solvers_schedule(costs):
    followed = []
    streams = [*(scenario.sample(2) for scenario in SMALL), *map(random_stream, range(25))]
    if costs:
        streams = [with_costs(stream, seed) for seed, stream in enumerate(streams)]
        streams[1] = scenario_of("Latency-v0", num_frames=45).sample(2)
    for stream in streams:
        env, *_ = env_on(stream)
        bound_j = upper_bound(stream, 10**7)
        for name in NAMES:
            total = play(env, env.reset(options={"instance": stream})[0], make_policy(name, env))
            assert total <= bound_j
            if name == "hindsight":  # The env cannot play every CPU order.
                followed.append(total / (saving(name, stream) or np.nan))
            else:
                assert total == pytest.approx(saving(name, stream), rel=1e-9), name
    assert np.nanmedian(followed) == pytest.approx(1, abs=1e-3)
    assert min(followed[:2]) > 0.9


def test_joint_on_one_frame_is_the_papers_algorithm_3_in_whole_frames():
    # The leftover goes to job 1, which is far away.
    gain, bits, deadline_s = [[100.0, 90.0, 1.0], [4.0, 5.0, 4.5]], [1000, 1000], [0.08, 0.15]
    stream = Stream([0, 0], np.array(gain)[:, None], bits, deadline_s, cloudlet_hz=6e9)
    paper = solve("joint", Instance(gain, bits, deadline_s, cloudlet_hz=6e9))
    assert paper.owner.tolist() == [0, 1, 1]
    assert solve("joint", stream).power_w.sum(axis=0) == pytest.approx(paper.power_w)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stream",
    [
        Stream([], np.empty((0, 2, 3)), [], []),
        Stream([0, 3], np.zeros((2, 1, 2)), [1000] * 2, [0.1] * 2),
        Stream([0] * 40, np.full((40, 1, 2), 50.0), [1000] * 40, [0.1] * 40),
        Stream([0], [[[50.0]]], [1000], [0.005]),  # Due before its first frame ends.
        OnlineScenario(num_frames=30, cloudlet_hz=math.inf).sample(0),
        OnlineScenario(2, 70, 10, radius_m=4000, circuit_power_w=0).sample(0),
        OnlineScenario(num_frames=30, min_phone_hz=1e6, max_phone_hz=1e6).sample(0),  # Costs of 0.
        OnlineScenario(num_frames=30, min_phone_hz=1e7, max_phone_hz=3e8).sample(0),  # Some.
        OnlineScenario(num_frames=30, cloudlet_hz=math.inf, delay_cost_j_per_s=1e4).sample(0),
    ],
)
@pytest.mark.filterwarnings("error")
def test_every_policy_takes_the_edge_cases(stream):
    table = evaluate("ppo", [stream], references=True)
    assert all(row.violations == 0 and row.saving_j <= table.yardstick_j for row in table)
    assert table["hindsight"].saving_j >= 0.9 * table.yardstick_j
    assert all(table[name].saving_j >= 0.6 * table.yardstick_j for name in ("price", "ppo"))
    for mode in ("ansi", "rgb_array"):
        env, observation, _ = env_on(stream, render_mode=mode)
        assert play(env, observation, make_policy("greedy", env)) == pytest.approx(
            table["greedy"].saving_j
        )
        assert len(env.render()) > 0


@pytest.mark.slow
@pytest.mark.notes("has its default constants")
def test_price_takes_a_crowded_frames_candidates_in_the_order_of_their_surplus():
    scenario = scenario_of("City-v0", num_cloudlets=16, jobs_per_s=3000, num_frames=12)
    stream = scenario.sample(0)
    assert np.bincount(stream.frame).min() * 16 > 256
    frame, buffer = begin(stream)
    workspace = new_price_workspace(frame)
    while next_frame(frame, buffer):  # Every candidate is worked out anew after each admission.
        while True:
            if not make_shortlist(frame, PriceParameters(), workspace, 0.0):
                spare_capacity_candidate(
                    frame, PriceParameters().opportunity, workspace.shortlist[0]
                )
            if workspace.shortlist["row"][0] < 0:
                break
            accept(frame, workspace.shortlist[0])
    assert solve("price", stream) == schedule_of(frame, buffer)
    env, observation, _ = env_on(stream)
    assert play(env, observation, make_policy("price", env)) == pytest.approx(
        saving("price", stream)
    )


def test_jobs_beyond_the_rows_stay_on_their_phones():
    stream = Stream([0] * 3, np.full((3, 1, 3), 50.0), [1000] * 3, [0.09, 0.1, 0.08], math.inf)
    assert solve("greedy", stream, num_rows=2).cloudlet.tolist() == [0, -1, 0]


@pytest.mark.slow
def test_the_rivals_rank_as_they_should_and_the_table_holds_their_measures():
    table = evaluate([], "Bursty-v0", count=10, split="validation", limit=10**7)
    order = ["local", "random", "joint", "greedy", "threshold", "price", "hindsight"]
    assert sorted(order, key=lambda name: table[name].saving_j) == order
    assert table["price"].saving_j > 1.5 * table["greedy"].saving_j
    assert (table["price"].lead_j, table["hindsight"].share > 0.95) == (0, True)
    assert table["lookahead"].lead_high_j > 0
    assert str(table).index("| lookahead") < str(table).index("knowing the future")

    stream = Stream([0, 8], [[[100.0, 0]], [[100.0, 0]]], [1000] * 2, [0.1, 0.01], num_frames=10)
    row = evaluate("greedy", stream)["greedy"]  # One frame on one subcarrier, and 30 ms of CPU.
    assert (row.offloaded_share, row.cpu_busy, row.subcarriers_busy) == pytest.approx(
        (0.5, 0.3, 0.05)
    )
    assert row.decision_seconds == pytest.approx(row.seconds / 2)


@pytest.mark.slow
@pytest.mark.notes("has its default constants")
def test_constants_are_fitted_on_training_streams_and_never_on_scored_ones(monkeypatch):
    streams, fitted_on, search = held_out("Online-v0", "validation", 20), [], fitting._search
    monkeypatch.setattr(fitting, "_search", lambda *a: fitted_on.append(set(a[1])) or search(*a))
    assert "default constants: price" in str(evaluate("price", streams, limit=0))
    assert fitted_on == []
    table = evaluate("price", streams, split="test", limit=0)
    scored = [x for x in streams if x.local_energy_j.sum() in table.local_energy_j]
    assert (len(fitted_on[0]), len(scored), fitted_on[0] & set(scored)) == (16, 2, set())

    def total(**options):
        return sum(saving("price", stream, **options) for stream in streams)

    assert total(fit_on=streams) > total()
    monkeypatch.setattr(fitting, "_fits", {})  # The disk has it too.
    total(fit_on=streams)
    assert len(fitted_on) == 4  # Each fit of `price` also fits `threshold`, to compare with it.
    assert set(fitting.training_streams("Online-v0")).isdisjoint(held_out("Online-v0") + streams)


@pytest.mark.notes("has its default constants")
def test_a_signal_stops_a_long_solve():
    stream = scenario_of("Bursty-v0", num_frames=50_000).sample(0)
    for name in ("lookahead", "hindsight"):
        solve(name, stream.first_frames(3))
        with interrupted_after(0.2):
            solve(name, stream)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda x: solve("optimal", x),
            "optimal is a policy of the snapshot problem.*allowed: local",
        ),
        (lambda x: solve("price", Scenario().sample(0)), "policy of the online problem"),
        (lambda x: solve(ROOT / "tests/formats/v1/run", x), "trained on the other problem"),
        (lambda x: solve("price", x, fit_on="Paper-v0"), "fit_on must be an online"),
        (lambda x: solve("lookahead", x, fit_on=[SMALL[1].sample(0)]), "fit_on must have the"),
        (lambda x: solve("greedy", x, num_rows=0), "num_rows must"),
        (lambda x: evaluate("greedy", [x, Scenario().sample(0)]), "a Stream is needed"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(OnlineScenario(num_frames=5).sample(0))


@pytest.mark.parametrize(
    ("env_id", "count"), [("Online-v0", 60), ("Bursty-v0", 20), ("City-v0", 6)]
)
@pytest.mark.notes("has its default constants")
def test_the_shipped_agent_is_small_and_ahead_of_price(env_id, count):
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 1e6
    streams = held_out(env_id, "validation", count)
    assert sum(saving("ppo", x) - saving("price", x) for x in streams) > 0
