"""The examples of a method, a model and a paper's figures, at a tiny size."""

import ast
import functools
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from runs import log_of
from support import EXAMPLES, ROOT

import mecgym
from mecgym_agents import as_solver, evaluate, solve

TINY = ["--total-timesteps", 64, "--n-envs", 4, "--n-steps", 8, "--batch-size", 16]
TINY += ["--validation-instances", 2, "--validations", 1, "--count", 2, "--out", "run"]


@pytest.fixture(autouse=True)
def examples_importable(monkeypatch, few_streams_to_fit_on):
    monkeypatch.syspath_prepend(ROOT)


@pytest.mark.parametrize(
    "name",
    [
        *("own_network", "moving_devices", "paper_figures"),
        *("genetic_algorithm", "torch_loop", "partial_offloading"),
    ],
)
def test_an_example_uses_only_public_names(name):
    public = {"mecgym_agents", "mecgym.wrappers", "mecgym.observation"}
    for node in ast.walk(ast.parse((EXAMPLES / f"{name}.py").read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mecgym"):
            assert node.module in public
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") or node.attr == "__init__"


def test_reordering_the_input_only_reorders_the_networks_logits():
    from examples.own_network import PairNetwork

    network, rng = PairNetwork(8), np.random.default_rng(0)
    instance = mecgym.Scenario().sample(0)
    users, subcarriers = rng.permutation(10), rng.permutation(4)
    gain = instance.gain_to_noise[users][:, subcarriers]
    shuffled = mecgym.Instance(gain, instance.data_bits[users], instance.deadline_s[users])
    envs = gym.make_vec("mecgym/Paper-v0", 2)
    observation, _ = envs.reset(options={"instance": [instance, shuffled]})
    logits, values = network({key: torch.as_tensor(x) for key, x in observation.items()})
    first, second = logits[:, :-1].reshape(2, 10, 4).detach().numpy()
    assert first[users][:, subcarriers] == pytest.approx(second, abs=1e-4)
    assert values[0].item() == pytest.approx(values[1].item(), abs=1e-4)


@pytest.mark.slow
def test_the_network_trains(cli):
    given = ["--hyperparameters", "policy=examples.own_network:PairPolicy", "width=4"]
    assert "MaskablePPO (this run)" in cli("train", "--algo", "ppo", *given, *TINY)


def test_the_devices_wrapper_pays_the_objective():
    from examples import moving_devices as example

    stream = example.generate(np.random.default_rng(0), frames=40)
    env = example.Queues(gym.make(example.ENV))
    (observation, _), total, ended = env.reset(options={"instance": stream}), 0.0, False
    env.action_space.seed(0)
    while not ended:
        assert observation in env.observation_space
        observation, reward, ended, _, _ = env.step(env.action_space.sample() % 3)
        total += reward
    assert -total == pytest.approx(example.queued_cost(stream, env.unwrapped.allocation))


def test_a_device_queues_its_jobs_and_drops_the_late_ones():
    from examples import moving_devices as example

    # Each job runs for 0.1 s and uses 0.1 J. The second waits 0.09 s, and the third would be late.
    jobs = [0, 1, 2], np.zeros((3, 1, 1)), [1e5] * 3, [0.2] * 3
    costs = {"delay_cost_j_per_s": 1.0, "drop_cost_j": 5.0, "kappa": 1e-27}
    stream = mecgym.Stream(*jobs, cycles_per_bit=1000, phone_hz=1e9, names=["a"] * 3, **costs)
    assert example.queued_cost(stream, solve("local", stream)) == pytest.approx(0.2 + 0.29 + 5.2)


@pytest.mark.slow
def test_the_devices_are_trained_on_and_scored(cli):
    from examples import moving_devices as example

    own = ["--instances", "examples.moving_devices:generate,frames=10"]
    own += ["--objective", "examples.moving_devices:queued_cost"]
    own += ["--wrappers", "examples.moving_devices:Queues"]
    assert "PPO (this run)" in cli("train", "--env", example.ENV, *own, *TINY)
    policies = {"local": "local", "rule": as_solver(example.rule, example.QueuesInUnits)}
    short = functools.partial(example.generate, frames=10)
    table = evaluate(policies, short, env_id=example.ENV, count=2, objective=example.queued_cost)
    assert table["rule"].objective < 0.7 * table["local"].objective


@pytest.mark.slow
@pytest.mark.notes("makes no update")
def test_one_script_makes_the_figures_and_the_table(tmp_path):
    from examples import paper_figures

    paper_figures.main(tmp_path, timesteps=1, count=2)
    for name in ("curves", "cost_vs_users", "cost_vs_load"):
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "DQN (mean of 5 seeds)" in (tmp_path / "table.tex").read_text()


@pytest.mark.parametrize("fixed_power", [False, True])
def test_the_genetic_algorithm_improves_and_keeps_the_tables_rule(fixed_power):
    from examples import genetic_algorithm as example

    table = example.main(fixed_power, count=2, split="validation", generations=4)
    row = table["GA"]
    assert (row.seeds, row.violations, row.apart) == (3, 0, "")
    unevolved = functools.partial(example.genetic, generations=0)
    first = evaluate(
        {"it": unevolved}, example.ENV, count=2, split="validation", fixed_power=fixed_power
    )
    assert row.seed_outcomes[0]["saving_j"].mean() > first["it"].saving_j


@pytest.mark.slow
def test_the_torch_loop_learns_and_is_drawn_beside_ppo(tmp_path):
    from examples import torch_loop

    table = torch_loop.main(tmp_path, timesteps=40_000, count=30)
    assert table["REINFORCE"].seeds == table["stock PPO"].seeds == 3
    assert table["REINFORCE"].share_low > evaluate("random", count=30)["random"].share_high
    assert len(log_of(tmp_path / "reinforce/seed-2")) == 11
    assert (tmp_path / "curves.png").stat().st_size > 10_000


def test_a_split_job_costs_what_the_example_says():
    from examples import partial_offloading as example

    # Each upload of a whole job takes 0.01 s at 1 W, and its run on the cloudlet 0.1 s.
    constants = {"cycles_per_bit": 1000, "cloudlet_hz": 1e7, "bandwidth_hz": 1e5, "kappa": 1e-20}
    constants |= {"max_power_w": 1.0, "circuit_power_w": 0.5}
    instance = mecgym.Instance([[1.0], [1.0]], [1000, 1000], [0.1, 0.05], **constants)
    assert instance.cycles.tolist() == [1e6, 1e6]
    assert instance.local_energy_j == pytest.approx([1, 4])
    half = as_solver(example.fixed(0.5), example.SplitRatio)
    row = evaluate({"half": half}, [instance], objective=example.partial_cost)["half"]
    # The parts end at 0.055 s and 0.105 s, so each is 5 ms late.
    assert (row.ratio, row.late_ms) == pytest.approx((0.5, 10))
    assert row.objective == pytest.approx(5 / 8 + 2 * 1.5 * 0.005 + 100 * 0.01)
    none = as_solver(example.fixed(0.0), example.SplitRatio)
    table = evaluate({"none": none, "local": "local"}, count=3, objective=example.partial_cost)
    assert table["none"].objective == pytest.approx(table["local"].objective)


@pytest.mark.slow
def test_td3_is_trained_and_scored_on_split_jobs(cli, tmp_path):
    from examples import partial_offloading as example

    own = ["--wrappers", "examples.partial_offloading:SplitRatio"]
    own += ["--objective", "examples.partial_offloading:partial_cost"]
    own += ["--algo", "td3", "--hyperparameters", "learning_starts=8"]
    assert "TD3 (this run)" in cli("train", *own, *TINY)
    first, last = (float(row["validation"]) for row in log_of("run"))
    table = example.main("run", count=2, split="validation")
    assert first != last == pytest.approx(table["TD3"].objective)
    assert table["ratio 0.3"].ratio == pytest.approx(0.3)
    command = [sys.executable, "-m", example.__name__, tmp_path / "run"]
    assert b"| TD3 " in subprocess.check_output(command, cwd=ROOT)
