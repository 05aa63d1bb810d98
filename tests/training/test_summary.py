"""What `mecgym train` says before and after it trains."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest
from support import one_line

from mecgym_agents import TrainSettings, evaluate
from mecgym_agents.cli import main
from mecgym_agents.policy.problem import problem_of
from mecgym_agents.policy.workload import workload_of
from mecgym_agents.training.summary import opening_line, result_in_words

TINY = "--total-timesteps 64 --n-envs 4 --n-steps 16 --batch-size 64 --validation-instances 4"


def result_of(name, env_id="Paper-v0", own_network=False, **options):
    """A reference policy stands in for the agent, so the numbers are known."""
    table = evaluate({"agent": name}, env_id, references=True, **options)
    problem = problem_of(env_id).under(options.get("fixed_power", False))
    return result_in_words(table, [table["agent"]], problem, own_network)


def test_the_gain_is_parted_into_power_control_and_learning():
    # On the test set, Algorithm 3 saves 3.2708 J, greedy 3.6879, lookahead 3.7408, at best 3.7525.
    assert result_of("lookahead") == (
        "Result: this run saves 14.4% [13.7, 15.0] more than Algorithm 3: power control alone, as "
        "in greedy, gains 12.8%, and learning adds 1.6 points. It saves as much as "
        "lookahead, and is 0.3% below the optimum."
    )


def test_a_loss_is_called_one():
    # Algorithm 2 saves 2.5614 J.
    text = result_of("per_resource")
    assert "saves 21.7% [20.9, 22.5] less than Algorithm 3" in text
    assert "the agent is 34.4 points behind greedy. It saves 31.5% less than lookahead" in text


def test_under_the_papers_rule_the_ceiling_is_opt_two():
    # There lookahead saves 3.3965 J, and Opt-II 3.4158 J.
    text = result_of("lookahead", own_network=True, fixed_power=True)
    assert "3.8% [3.4, 4.3] more than Algorithm 3, on equal terms" in text
    assert "learning from hand-made features" in text
    assert text.endswith("is 0.6% below Opt-II, the ceiling under its power rule.")
    assert "learning" not in result_of("per_resource", fixed_power=True, count=50)
    assert "no ceiling" in result_of("lookahead", "Far-v0", fixed_power=True, count=2)


def test_online_the_gain_is_over_price():
    # On the test set greedy has a share of 0.512, and price one of 0.785.
    text = result_of("greedy", "Online-v0")
    assert re.match(r"Result: this run saves 34\.8% \[.*\] less than price\. It saves 35", text)
    assert text.endswith("is 48.8% below a proven upper bound with the future known.")


def test_an_objective_is_a_cost_and_has_no_ceiling():
    def waiting(instance, answer):
        return 10 - len(answer.order)

    def negative(instance, answer):
        return -len(answer.order)

    offloaded = evaluate("joint", count=20)["joint"].offloaded
    text = result_of("local", count=20, objective=waiting)
    assert f"costs {100 * offloaded / (10 - offloaded):.1f}% [" in text
    assert "by waiting, but with power control, which Algorithm 3 lacks. It costs" in text
    assert "optimum" not in text
    assert f"costs {offloaded:.3g} [" in result_of("local", count=20, objective=negative)


def test_seeds_are_judged_by_their_mean():
    table = evaluate(references=True, count=50)
    rows = [dataclasses.replace(table[name], policy="seed") for name in ("joint", "optimal")]
    gain = 50 * (table["optimal"].saving_j / table["joint"].saving_j - 1)
    text = result_in_words(table, rows, problem_of("Paper-v0"), False)
    assert f"over 2 seeds, this method saves {gain:.1f}% [-" in text


def test_a_difference_that_may_be_chance_is_shown_with_its_interval():
    table = evaluate(references=True, count=50, fixed_power=True)
    rows = [dataclasses.replace(table[name], policy="seed") for name in ("joint", "lookahead")]
    text = result_in_words(table, rows, problem_of("Paper-v0").under(True), False)
    assert "more than Algorithm 3, which may be chance." in text
    assert re.search(r"It saves \d\.\d% \[-.*\] less than lookahead", text)
    assert "learning" not in text


def test_where_nobody_can_offload_there_is_no_percentage():
    text = result_of("greedy", count=2, cloudlet_hz=1.0)
    assert "saves as much as Algorithm 3" in text
    assert "%" not in text


def test_the_opening_line():
    fields = {"fixed_power": True, "radius_m": 300}
    settings = TrainSettings("FarRanked-v0", fields, algo="dqn", total_timesteps=5120, n_envs=8)
    assert opening_line(settings, workload_of(settings.env, None, fields), 3, False) == (
        "Training 3 seeds of stock DQN on FarRanked-v0 (30 users, 16 subcarriers, radius_m=300, "
        "fixed power) for 5,120 steps each"
    )
    rollout = {"n_envs": 100, "n_steps": 30, "batch_size": 100}  # Two of these are needed.
    settings = TrainSettings("Online-v0", mix=("City-v0",), total_timesteps=5000, **rollout)
    assert opening_line(settings, workload_of(settings.env), 1, True) == (
        "Resuming PPO on Online-v0 (1 cloudlet, 4 subcarriers) and 1 more env for 6,000 steps"
    )


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [(), ("--seeds", 0, 1)], ids=["one run", "seeds"])
def test_a_run_ends_with_its_result_a_command_that_works_and_all_its_files(cli, seeds):
    out = cli("train", *TINY.split(), *seeds, "--out", "my run", "--count=3")
    assert out.startswith("Training ")
    assert ("seed-1 100% " if seeds else "Training 100% ") in cli.notes
    assert re.search(r"share of optimum 0\.\d{3}, Algorithm 3 0\.\d{3}", cli.notes)
    assert max(map(len, out.partition("on equal terms")[0].splitlines())) <= 100
    result, _, files = out.partition("\nResult: ")[2].partition("\n\nFiles in my run:")
    written = {path.name for path in Path("my run").rglob("*") if path.is_file()}
    assert set(re.findall(r"\w+\.\w+", files)) == written
    program, *command = shlex.split(result.splitlines()[-1])
    assert program == "mecgym"
    again = cli(*command)
    assert "fixed power) for 64 steps" in again.splitlines()[0]
    assert "--fixed-power" not in again
    resumed = cli("train", "--resume", "my run", "--count=3")
    assert resumed.startswith("This run has finished. It is scored again")
    assert "train with --fixed-power." in resumed


@pytest.mark.slow
def test_a_run_that_kept_its_initial_agent_gets_no_credit(cli):
    out = one_line(cli("train", *TINY.split(), "--init=ppo", "--count=3"))
    assert out.startswith("Training PPO, starting from ppo, on Paper-v0")
    assert "Result: the initial agent, which training did not clearly improve, saves" in out


@pytest.mark.slow
@pytest.mark.parametrize(("waits", "is_idle"), [(64, True), (16, False)])
def test_a_run_that_made_no_update_says_so(cli, waits, is_idle):
    flags = "--env PaperRanked-v0 --algo dqn --total-timesteps 64 --n-envs 2 --count 3"
    flags += f" --validation-instances 4 --hyperparameters learning_starts={waits}"
    assert ("has learnt nothing" in one_line(cli("train", *flags.split()))) == is_idle


@pytest.mark.slow
def test_ctrl_c_during_scoring_says_how_to_go_on(capsys, monkeypatch, tmp_path):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("mecgym_agents.training.report.score_runs", interrupt)
    assert main(["train", *TINY.split(), "--count=3", "--out", str(tmp_path / "run")]) == 130
    assert "go on with --resume" in capsys.readouterr().err
