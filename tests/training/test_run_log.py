"""The curve of a loop of one's own."""

import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from runs import finished, log_of
from samples import POOL, energy, first_legal, snapshot

from mecgym import InputError, Note
from mecgym.files import save_instances
from mecgym_agents import RunLog, evaluate, load_model, plot_curves, resume, solve, sweep

FEW = {"validation_instances": 8}


def lines_of(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def test_it_validates_as_a_run_does_and_is_drawn_beside_it(seeds, tmp_path):
    log = RunLog(tmp_path, "Paper-v0", **FEW)
    assert log.validate(0, "local") == 0
    score = log.validate(300, seeds / "seed-0", loss=torch.tensor(0.5), training_return=2)
    assert score == float(log_of(seeds / "seed-0")[-1]["validation"])
    assert [row["loss"] for row in log_of(tmp_path)] == ["", "0.5"]
    lines = lines_of(plot_curves({"mine": tmp_path, "PPO": seeds}))
    assert list(lines["mine"].get_ydata()) == [0, score]
    assert {"PPO", "greedy", "lookahead"} <= lines.keys()
    assert list(lines_of(plot_curves({"mine": tmp_path}, "return"))["mine"].get_ydata()) == [2]


def test_seeds_that_validate_at_other_steps_are_interpolated(cli, tmp_path):
    scores = []
    for seed, steps in enumerate([(0, 100, 200), (0, 50, 250)]):
        log = RunLog(f"loop/seed-{seed}", seed=seed, **FEW)
        policies = zip(steps, ["local", "greedy", "greedy"], strict=True)
        scores.append([log.validate(*pair) for pair in policies])
    for given in "loop", ["loop/seed-0", "loop/seed-1"]:
        line = lines_of(plot_curves({"mine": given}))["mine"]
        assert list(line.get_xdata()) == [0, 0.05, 0.1, 0.2]
        assert line.get_ydata() == pytest.approx(scores[0][1] * np.array([0, 0.75, 1, 1]))
    cli("curves", "mine=loop", "--references", "joint")
    assert "Algorithm 3" in (tmp_path / "figures/curves.csv").read_text()
    RunLog("loop/seed-2", **FEW)
    with pytest.raises(InputError, match="are the same seed"):
        plot_curves("loop")


@pytest.mark.notes("The ranked env helps")
def test_the_policy_plays_the_ids_env_under_its_rule(tmp_path):
    log = RunLog(tmp_path, "PaperRanked-v0", fixed_power=True, radius_m=300, **FEW)
    table = evaluate("greedy", split="validation", count=8, fixed_power=True, radius_m=300)
    assert log.validate(0, lambda observation: 0) == pytest.approx(table["greedy"].share)
    assert gym.make(log.env_id, **log.env_arguments).unwrapped.scenario.fixed_power
    log.validate(1, lambda instance: solve("greedy", instance))
    assert "mine, with power control" in lines_of(plot_curves({"mine": tmp_path}))


def test_a_generator_and_an_objective_are_those_of_a_run(tmp_path):
    run = finished(tmp_path / "run", instances=snapshot, objective=energy)
    log = RunLog(tmp_path / "loop", instances=snapshot, objective=energy, **FEW)
    assert log.validate(256, run) == float(log_of(run)[-1]["objective"])
    figure = plot_curves({"mine": log.folder, "run": run})
    assert figure.axes[0].get_ylabel() == "energy"
    assert "greedy" in lines_of(figure)


def test_of_given_instances_the_loop_trains_on_the_part_that_a_run_does(tmp_path):
    run = finished(tmp_path / "run", instances=POOL, holdout=0.5)
    log = RunLog(tmp_path / "loop", instances=POOL, holdout=0.5)
    assert log.validate(0, run) == float(log_of(run)[-1]["validation"])
    envs = gym.make_vec(log.env_id, 100, **log.env_arguments)
    envs.reset(seed=0)
    assert len(set(envs.instances)) == 6
    assert "Algorithm 3" in lines_of(plot_curves([log.folder, run], references=["joint"]))


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_an_online_solver_is_marked_as_no_rival(tmp_path):
    log = RunLog(tmp_path, "Online-v0", num_frames=5, validation_instances=2)
    with pytest.warns(Note, match="later frames included"):
        log.validate(0, lambda stream: solve("greedy", stream))
    assert any(label.startswith("mine, ") for label in lines_of(plot_curves({"mine": tmp_path})))


def test_validating_leaves_the_loops_random_numbers_alone(tmp_path):
    def draws():
        return random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002

    def seeded():
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002
        torch.manual_seed(0)

    def policy(seen):
        draws()
        return first_legal(seen)

    seeded()
    expected = draws()
    seeded()
    RunLog(tmp_path, **FEW).validate(0, policy)
    assert draws() == expected


def test_it_holds_no_agent_and_says_so(tmp_path):
    log = RunLog(tmp_path, **FEW)
    with pytest.raises(InputError, match=r"RunLog\.validate starts it"):
        plot_curves(tmp_path)
    log.validate(0, "greedy")
    for use in evaluate, resume, load_model:
        with pytest.raises(InputError, match="log of a loop of your own, and holds no agent"):
            use(tmp_path)


def test_bad_input_is_refused_and_loses_no_row(tmp_path):
    with pytest.raises(InputError, match="radius"):
        RunLog(tmp_path / "loop", radius=3)
    with pytest.raises(InputError, match="as instances="):
        RunLog(tmp_path / "loop", snapshot)
    log = RunLog(tmp_path / "loop", **FEW)
    log.validate(5, "greedy")
    with pytest.raises(InputError, match="never overwritten: choose another folder"):
        RunLog(tmp_path / "loop", **FEW)
    for step, values, cause in [
        (5, {}, "5 comes after 5"),
        (6.5, {}, "step must be"),
        (6, {"loss": [1, 2]}, "loss must be a number or a text"),
        (6, {"saving_j": 1}, "has a column saving_j of its own"),
    ]:
        with pytest.raises(InputError, match=cause):
            log.validate(step, "greedy", **values)
    log.validate(6, "joint")
    assert [row["timesteps"] for row in log_of(log.folder)] == ["5", "6"]


def test_a_sweep_with_the_logs_holdout_has_no_instance_of_its_training(cli, tmp_path):
    log = RunLog(tmp_path / "loop", instances=POOL, holdout=0.5)
    seen = []

    def solver(instance):
        seen.append(instance)
        return solve("local", instance)

    same = [POOL[0].cloudlet_hz]
    sweep("cloudlet_hz", same, solver, instances=POOL, split="test", holdout=0.5)
    assert len(set(seen)) == 3
    assert not set(seen) & set(log.env_arguments["instances"])
    save_instances(tmp_path / "pool.npz", POOL)
    flags = "--instances pool.npz --split test --holdout 0.5 --policies local --values 1e9"
    assert "3 instances" in cli("sweep", "--field", "cloudlet_hz", *flags.split())


def test_a_missing_column_and_a_reference_without_a_value(tmp_path):
    def cost(instance, answer, infos):
        return {"cost": torch.tensor(1.0), "steps": len(infos) or np.nan}

    RunLog(tmp_path, objective=cost, **FEW).validate(0, first_legal)
    assert list(lines_of(plot_curves({"mine": tmp_path}, "steps"))) == ["mine"]
    with pytest.raises(InputError, match="a RunLog has only what validate"):
        plot_curves(tmp_path, "return")
