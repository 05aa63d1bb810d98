"""Tables, solvers, figures and their commands under the paper's power rule."""

import csv
import dataclasses
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx
from stable_baselines3 import PPO
from support import saving

import mecgym
from mecgym import InputError, Instance, audit, held_out
from mecgym.files import read_answers, save_instance
from mecgym_agents import evaluate, make_policy, make_sb3_vec_env, solve, sweep
from mecgym_agents.evaluation import charts

# User 1 is in time only if user 0 uploads faster than is cheapest.
TWO_PHONES = Instance([[100, 20], [30, 80]], [1000, 1000], [0.05, 0.075])
ONE_ADMITTED_J = saving("joint", TWO_PHONES)
APART = "with power control"
FEW = {"split": "validation", "count": 12}
INSTANCES = held_out("Paper-v0", **FEW)


def mean_j(name, instances=INSTANCES, **options):
    return np.mean([saving(name, instance, **options) for instance in instances])


def admit_both(observation):
    """It admits user 0 of TWO_PHONES, and then user 1 if it may."""
    return next(action for action in (0, 3, 1) if observation["action_mask"][action])


def test_the_full_table():
    table = evaluate(["ppo", "ppo_search"], "Paper-v0", fixed_power=True, **FEW)
    usual = evaluate("joint", "Paper-v0", **FEW)
    assert (table.baseline, usual.baseline) == ("joint", "greedy")
    assert "vs Algorithm 3 (J)" in str(table)
    assert "Shares are of what power control could save" in str(table)
    assert table["joint"].lead_j == 0
    assert table["joint"].share == usual["joint"].share
    for name in ("ppo", "ppo_search", "lookahead"):
        assert table[name].saving_j == approx(mean_j(name, fixed_power=True))
        assert table[name].lead_j == approx(table[name].saving_j - mean_j("joint"))
        assert table["joint"].saving_j < table[name].saving_j <= mean_j("Opt-II") + 1e-9
    assert table.provenance["instances_sha256"] == usual.provenance["instances_sha256"]
    assert table.provenance["overrides"] == {"fixed_power": True}


def test_who_is_shown_and_who_is_set_apart(cli):
    cli("evaluate", "--fixed-power", "--count", 3, "--csv", "table.csv")
    with Path("table.csv").open() as file:
        apart = {row["policy"]: row["apart"] for row in csv.DictReader(file)}
    assert "greedy" not in apart
    assert [name for name in apart if apart[name] == APART] == ["optimal"]
    fair = {"local", "random", "per_resource", "joint", "exhaustive", "lookahead", "ppo"}
    assert {name for name in apart if not apart[name]} == {*fair, "ppo_search"}


@pytest.mark.parametrize(
    "name", ["random", "all_offload", "greedy", "lookahead", "ppo", "ppo_search"]
)
def test_it_is_an_option_that_a_table_fills_in(name):
    assert saving(name, TWO_PHONES, fixed_power=True) <= ONE_ADMITTED_J + 1e-12
    # Both tables come through the cache, which must not confuse the rules.
    for fixed_power in False, True:
        row = evaluate(name, "Paper-v0", fixed_power=fixed_power, **FEW)[name]
        assert row.saving_j == approx(mean_j(name, fixed_power=fixed_power))
        assert not row.apart
    assert mean_j(name, fixed_power=True) != approx(mean_j(name))


def test_a_policy_with_its_own_rule_keeps_it_in_any_table():
    table = evaluate(["ppo,fixed_power=false"], "Paper-v0", fixed_power=True, **FEW)
    (row,) = (row for row in table if row.policy.startswith("ppo"))
    assert (row.apart, row.saving_j) == (APART, approx(mean_j("ppo")))
    table = evaluate(["ppo,fixed_power=true"], "Paper-v0", **FEW)
    (row,) = (row for row in table if row.policy.startswith("ppo"))
    assert (row.apart, row.saving_j) == ("", approx(mean_j("ppo", fixed_power=True)))
    assert any("The paper's power rule holds for ppo" in note for note in table.notes)


def test_the_papers_algorithms_have_the_rule_already_and_the_optimum_cannot_take_it():
    for name in ("local", "Algorithm 2", "Algorithm 3", "Opt-II"):
        assert solve(name, TWO_PHONES, fixed_power=True) == solve(name, TWO_PHONES)
    with pytest.raises(InputError, match="optimal has power control"):
        solve("optimal", TWO_PHONES, fixed_power=True)
    with pytest.raises(InputError, match="fixed_power must be true or false"):
        solve("greedy", TWO_PHONES, fixed_power="yes")


@pytest.mark.notes("the same instance each time", only=["lambda"])
@pytest.mark.parametrize("source", [[TWO_PHONES] * 2, lambda rng: TWO_PHONES])
def test_a_users_policy_plays_an_env_with_the_tables_rule(source):
    count = {"count": 2} if callable(source) else {}
    assert evaluate(admit_both, source, **count)["admit_both"].offloaded == 2
    table = evaluate(admit_both, source, fixed_power=True, **count)
    assert "fixed_power=True" in table.title
    row = table["admit_both"]
    assert (row.saving_j, row.apart) == (approx(ONE_ADMITTED_J), "")


def test_a_users_solver_is_a_fair_rival_only_if_it_takes_the_rule():
    def free(instance):
        return solve("greedy", instance)

    def bound(instance, fixed_power=False):
        return solve("greedy", instance, fixed_power=fixed_power)

    table = evaluate([free, bound], [TWO_PHONES], fixed_power=True)
    assert (table["free"].apart, table["free"].offloaded) == (APART, 2)
    assert (table["bound"].apart, table["bound"].offloaded) == ("", 1)
    assert any(note.startswith("Nothing holds free to") for note in table.notes)
    assert evaluate([bound], [TWO_PHONES])["bound"].offloaded == 2


@pytest.mark.parametrize("trained", [False, True])
@pytest.mark.parametrize("scored", [False, True])
def test_a_model_plays_by_the_rule_of_its_env(trained, scored, tmp_path):
    model = PPO("MlpPolicy", gym.make("mecgym/PaperRanked-v0", fixed_power=trained), seed=0)
    model.policy.action_net.bias.data[0] = 100  # It always takes action 0.
    model.save(tmp_path / "model")
    models = {"model": model, "loaded": PPO.load(tmp_path / "model")}
    table = evaluate(models, "PaperRanked-v0", fixed_power=scored, **FEW)
    for name in models:
        assert table[name].saving_j == approx(mean_j("greedy", fixed_power=trained))
        assert table[name].apart == (APART if scored and not trained else "")


def test_a_model_whose_rule_is_not_known_is_noted(tmp_path):
    PPO("MlpPolicy", make_sb3_vec_env("PaperRanked-v0", 2)).save(tmp_path / "model")
    model = PPO.load(tmp_path / "model")
    assert evaluate({"m": model}, "PaperRanked-v0", fixed_power=True, **FEW)["m"].apart == APART
    model.action_space = gym.spaces.Discrete(17)
    table = evaluate({"m": model}, "PaperRanked-v0", fixed_power=True, **FEW)
    assert any("rule that m was trained with is not known" in note for note in table.notes)


def test_an_env_with_the_rule_refuses_the_optimum(cli):
    with pytest.raises(InputError, match="optimal has power control"):
        make_policy("optimal", gym.make("mecgym/Paper-v0", fixed_power=True))
    flags = "--policy", "optimal", "--fixed-power"
    assert "optimal has power control" in cli("export", "mecgym/best-v0", *flags, fails=True)


def test_random_on_a_ranked_id_keeps_to_the_rule():
    # Its draws follow the instance, and with power control some of them admit both users.
    instances = [dataclasses.replace(TWO_PHONES, data_bits=[1000, 1000 + at]) for at in range(20)]
    for fixed_power in False, True:
        table = evaluate("random", instances, env_id="PaperRanked-v0", fixed_power=fixed_power)
        assert (table["random"].offloaded == 1) == fixed_power


@pytest.mark.parametrize("fixed_power", [False, True])
def test_make_policy_refuses_another_rule_than_the_envs(fixed_power):
    env = gym.make("mecgym/Paper-v0", fixed_power=fixed_power)
    for name in ("ppo", "lookahead"):
        with pytest.raises(InputError, match="give the env that rule too"):
            make_policy(name, env, fixed_power=not fixed_power)


def test_a_sweep_has_the_rule_at_every_value():
    swept = sweep("num_users", [3, 6], ["ppo"], fixed_power=True, **FEW)
    for users, table in zip([3, 6], swept.tables, strict=True):
        instances = held_out("Paper-v0", num_users=users, **FEW)
        assert table.baseline == "joint"
        assert table["ppo"].saving_j == approx(mean_j("ppo", instances, fixed_power=True))
    with pytest.raises(InputError, match="fixed_power cannot be swept"):
        sweep("fixed_power", [False, True], ["ppo"])


def test_the_commands_take_the_flag_or_a_config_file(cli):
    save_instance("two.json", TWO_PHONES)
    Path("rule.toml").write_text("fixed_power = true\n")
    for flags, expected in (
        ([], 2),
        (["--fixed-power"], 1),
        (["--fixed-power", "--policy", "lookahead"], 1),
        (["--fixed-power", "--policy", "Algorithm 3"], 1),
        (["--config", "rule.toml"], 1),
        (["--config", "rule.toml", "--no-fixed-power"], 2),
    ):
        answer = json.loads(cli("solve", "two.json", "--json", *flags))
        assert len(answer["order"]) == expected, flags
        assert not cli.notes
    assert "which has power control" in cli("solve", "--fixed-power", "two.json")
    assert "vs Algorithm 3" in cli("evaluate", "--instances", "two.json", "--fixed-power")
    cli("sweep", "--field", "num_users", "--values", 4, "--count", 2, "--fixed-power", "--out", "s")
    with Path("s.csv").open() as file:
        rows = {row["policy"]: float(row["saving_j"]) for row in csv.DictReader(file)}
    instances = held_out("Paper-v0", count=2, num_users=4)
    assert rows["ppo"] == approx(mean_j("ppo", instances, fixed_power=True))


def test_a_data_sets_labels_keep_to_the_rule(cli):
    cli("dataset", "--out", "set.npz", "--count", 8, "--policy", "lookahead", "--fixed-power")
    instances = mecgym.files.load_instances("set.npz")
    answers = read_answers("set.npz")
    assert list(answers) == [solve("lookahead", x, fixed_power=True) for x in instances]
    assert list(answers) != [solve("lookahead", x) for x in instances]


@pytest.mark.slow
def test_an_exported_data_set_has_the_rule(cli):
    import minari

    cli("export", "mecgym/rule/joint-v0", "--policy", "joint", "--episodes", 6, "--fixed-power")
    dataset = minari.load_dataset("mecgym/rule/joint-v0")
    env = dataset.recover_environment()
    assert env.unwrapped.fixed_power
    seeds = [one["seed"] for one in dataset.storage.get_episode_metadata(range(6))]
    for episode, seed in zip(dataset, seeds, strict=True):
        env.reset(seed=seed)
        instance = env.unwrapped.instance
        assert episode.rewards.sum() == approx(audit(instance, solve("joint", instance)).saving_j)


def test_the_online_problem_refuses_it_with_the_cause(cli):
    cause = "fixed_power belongs to the snapshot problem.*frames that the policy gives it"
    stream = mecgym.scenario_of("Online-v0", num_frames=5).sample(0)
    for call in (
        lambda: gym.make("mecgym/Online-v0", fixed_power=True),
        lambda: gym.make_vec("mecgym/BurstyPerJob-v0", 2, fixed_power=True),
        lambda: mecgym.parallel_env("City-v0", fixed_power=True),
        lambda: evaluate("greedy", "Online-v0", fixed_power=True),
        lambda: evaluate("greedy", [stream], fixed_power=True),
        lambda: sweep("radius_m", [100], "greedy", "Online-v0", fixed_power=True),
        lambda: solve("greedy", stream, fixed_power=True),
        lambda: make_policy("greedy", gym.make("mecgym/Online-v0"), fixed_power=True),
    ):
        with pytest.raises(InputError, match=cause):
            call()
    save_instance("stream.json", stream)
    for command in ("train", "evaluate", "export mecgym/x-v0", "solve stream.json"):
        error = cli(*command.split(), "--env", "Online-v0", "--fixed-power", fails=True)
        assert "frames that the policy gives it" in error


@pytest.fixture
def drawn(cli, monkeypatch):
    """Runs `mecgym figures`. Returns the records and the figure under each file's name."""

    def run(*flags):
        written = {}
        monkeypatch.setattr(
            charts, "write_files", lambda stem, *content: written.update({stem.name: content})
        )
        cli("figures", "--count", 2, *flags)
        return written

    return run


def legend_of(figure):
    return {text.get_text() for text in figure.legends[0].get_texts()}


@pytest.mark.slow
def test_the_figures_show_the_papers_curves_and_the_agent_on_equal_terms(drawn):
    records, figure = drawn()["offloaded_vs_users"]
    (axes,) = figure.axes
    assert legend_of(figure) == {
        *("Algorithm 1, no CPU limit", "Opt-I, no CPU limit", "Algorithm 2 (DP)", "Algorithm 3"),
        *("Opt-II (exhaustive)", "PPO (shipped agent)"),
    }
    values = sorted({record["num_users"] for record in records})
    assert axes.get_xticks().tolist() == values
    lines = {line.get_label(): line for line in axes.lines}
    expected = [
        np.mean([len(solve("ppo", x, fixed_power=True).order) for x in instances])
        for instances in (held_out("Paper-v0", count=2, num_users=users) for users in values)
    ]
    assert lines["PPO (shipped agent)"].get_ydata() == approx(expected)
    assert lines["Algorithm 1, no CPU limit"].zorder > lines["Opt-I, no CPU limit"].zorder
    assert {"optimal", "greedy", "lookahead", "ppo"} <= {record["policy"] for record in records}


@pytest.mark.slow
def test_a_flag_draws_the_rivals_and_says_who_has_power_control(drawn):
    legend = legend_of(drawn("--rivals")["energy_vs_radius"][1])
    rivals = ("true optimum", "greedy", "lookahead", "PPO (shipped agent)")
    assert {f"{name}, {APART}" for name in rivals} | {"lookahead", rivals[-1]} <= legend
