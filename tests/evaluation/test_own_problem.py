"""Tables on a user's generator, and by a user's objective."""

import functools
import importlib
import json
import math
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import mecgym
from mecgym import InputError
from mecgym.files import load_instances
from mecgym_agents import as_solver, evaluate, make_dataset, solve, sweep
from mecgym_agents.policy.workload import workload_of

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


def snapshot(rng, users=4):
    return mecgym.Scenario(users, 2).sample(rng)


def stream(rng, jobs_per_s=250):
    return mecgym.scenario_of("Bursty-v0", num_frames=20, jobs_per_s=jobs_per_s).sample(rng)


def energy(instance, answer):
    return mecgym.audit(instance, answer).energy_j


def test_each_purpose_has_its_own_draws_which_repeat(tmp_path):
    test, validation = (workload_of(snapshot).select(x, 5) for x in ("test", "validation"))
    env = gym.make("mecgym/Paper-v0", instances=snapshot)
    trained_on = [(env.reset(seed=seed), env.unwrapped.instance)[1] for seed in range(5)]
    stored = make_dataset(tmp_path / "set.npz", snapshot, count=5, policy="greedy")
    sets = [test.instances, validation.instances, test.workload.context.fit_on, trained_on, stored]
    assert len({one for its in sets for one in its}) == sum(map(len, sets))
    assert workload_of(snapshot).select(None, 3).instances == test.instances[:3]
    assert load_instances(tmp_path / "set.npz") == stored
    table = evaluate("greedy", snapshot, count=5, cloudlet_hz=1e9)
    again = evaluate("greedy", test.instances, cloudlet_hz=1e9)
    assert table["greedy"].saving_j == again["greedy"].saving_j
    assert table.title == "snapshot, test set"


def test_the_rules_are_fitted_on_its_draws():
    table = evaluate("threshold", stream, count=2, limit=10)
    assert "nothing to fit on" not in str(table)
    assert "was fitted on" not in str(table)
    (first,) = workload_of(stream).select(None, 1).instances
    own = mecgym.audit(first, solve("threshold", first, fit_on=stream)).saving_j
    assert table["threshold"].outcomes["saving_j"][0] == pytest.approx(own)


def test_an_edited_function_is_never_served_from_the_cache(cli, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for users, factor in ((3, 1), (3, 2), (6, 2)):
        Path("edited.py").write_text(
            "import mecgym\n"
            f"def draw(rng): return mecgym.Scenario({users}, 2).sample(rng)\n"
            f"def cost(instance, answer): return {factor} * instance.num_users\n"
        )
        monkeypatch.delitem(sys.modules, "edited", raising=False)
        monkeypatch.syspath_prepend(Path.cwd())
        importlib.invalidate_caches()
        own = ["--instances", "edited:draw", "--objective", "edited:cost", "--json", "out.json"]
        cli("evaluate", "--policies", "greedy", "--no-references", "--count", 3, *own)
        found.append(json.loads(Path("out.json").read_text())["rows"][0])
    assert [row["objective"] for row in found] == [3, 6, 12]
    assert found[0]["saving_j"] == found[1]["saving_j"] != found[2]["saving_j"]


@pytest.mark.parametrize(
    ("generator", "cause"),
    [(lambda rng: 3, "must return one instance"), (stream, "of the online problem")],
)
def test_a_generator_must_give_instances_of_the_problem(generator, cause):
    with pytest.raises(InputError, match=cause):
        evaluate("greedy", generator, env_id="Paper-v0")


def test_a_table_leads_with_the_objective_and_shows_no_share():
    table = evaluate(["joint", "greedy"], count=30, objective=energy)
    row, usual = table["joint"], evaluate("joint", count=30)["joint"]
    assert row.objective == pytest.approx(table.local_energy_j.mean() - usual.saving_j)
    assert row.objective_low < row.objective < row.objective_high
    lead = row.objective_lead, row.objective_lead_low, row.objective_lead_high
    assert lead == pytest.approx((-usual.lead_j, -usual.lead_high_j, -usual.lead_low_j))
    assert math.isnan(row.share)
    text = str(table)
    assert [cell.strip() for cell in text.splitlines()[2].split("|")[2:4]] == [
        "energy",
        "vs greedy",
    ]
    assert "share" not in text.lower()
    assert "own policies do not know it" in text


def test_an_answer_that_breaks_a_constraint_counts_as_all_local():
    def too_loud(instance):
        return mecgym.Allocation([0, -1, -1, -1], [9.0, 0, 0, 0], [0])

    table = evaluate(
        [too_loud, "local"], count=3, objective=lambda _, answer: len(answer.order) + 1
    )
    assert table["too_loud"].objective == table["local"].objective == 1
    assert "scored as all-local" in str(table)


@pytest.mark.slow
@pytest.mark.parametrize("bad", [math.nan, math.inf, None, "3", [1.0], True, ZeroDivisionError()])
def test_a_failing_objective_is_named_with_its_instance(bad):
    unlucky = mecgym.held_out("Paper-v0", count=130)[127]

    def fussy(instance, answer):
        if instance == unlucky and isinstance(bad, Exception):
            raise bad
        return bad if instance == unlucky else np.float32(1)

    with pytest.raises(InputError, match=r"objective fussy .* on instance 127, .* of joint"):
        evaluate("joint", count=130, objective=fussy)


def test_a_wrapper_with_another_reward_is_noted_unless_there_is_an_objective():
    doubled = functools.partial(gym.wrappers.TransformReward, func=lambda reward: 2 * reward)
    policy = {"mine": as_solver(lambda observation: 0, doubled)}
    assert "rewards of mine do not add up" in str(evaluate(policy, "PaperRanked-v0", count=2))
    assert "add up" not in str(evaluate(policy, "PaperRanked-v0", count=2, objective=energy))


def test_a_sweep_varies_a_generators_parameter_and_draws_the_objective():
    def users(instance, answer):
        return instance.num_users

    result = sweep("users", [2, 5], "greedy", count=2, objective=users, instances=snapshot)
    assert [record["objective"] for record in result.records()] == [2, 5]
    axes = result.plot().axes[0]
    assert (axes.get_ylabel(), list(axes.lines[0].get_ydata())) == ("users", [2, 5])
    with pytest.raises(InputError, match="says nothing about an objective"):
        result.plot("share")


def test_a_wrapper_that_loses_the_instance_is_refused_and_truncation_is_noted():
    class Forgetful(gym.Wrapper):
        def reset(self, **_):
            return self.env.reset()

    with pytest.raises(InputError, match="must pass the options of reset on"):
        evaluate(as_solver(lambda observation: 0, Forgetful), "PaperRanked-v0", count=2)
    short = as_solver(lambda observation: 0, lambda env: gym.wrappers.TimeLimit(env, 1))
    assert "cut 2 episodes of it short" in str(evaluate({"it": short}, "PaperRanked-v0", count=2))


def test_a_generator_that_cannot_repeat_is_noted():
    own = np.random.default_rng(0)
    with pytest.warns(mecgym.Note, match="cannot be repeated"):
        evaluate("greedy", lambda rng: snapshot(own), count=2)


def test_a_sweep_of_a_generator_needs_a_field_that_it_has():
    with pytest.raises(InputError, match=r"none of its parameters, which are: users"):
        sweep("num_users", [2, 5], "greedy", count=2, instances=snapshot)


def test_a_generator_is_told_that_it_lacks_the_constants_of_the_id():
    def by_hand(rng, **constants):
        return mecgym.Instance(rng.uniform(20, 100, (2, 2)), [1e3, 1e3], [0.1, 0.1], **constants)

    with pytest.warns(mecgym.Note, match="leaves cloudlet_hz at the paper's values"):
        evaluate("greedy", by_hand, env_id="Far-v0", count=2)
    constants = mecgym.scenario_of("Far-v0").constants()
    evaluate("greedy", lambda rng: by_hand(rng, **constants), env_id="Far-v0", count=2)
