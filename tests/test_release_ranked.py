"""A program written against release 9e96a6b, which added the ranked envs, with its numbers.

It stands for users' code, and formats/9e96a6b for the files that they have stored. Never change
either. The results of fitted, searching and shipped policies, the bound, the default
hyperparameters, the notes and the look of charts are not pinned.
"""

import copy
import csv
import dataclasses
import functools
import hashlib
import importlib
import inspect
import io
import json
import pickle
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import test_release_online as earlier
import test_release_per_job as previous
from pytest import approx
from test_release_online import checksum, imported, played, saving_j
from test_release_per_job import actions_of, settings_of, tensors_of, trained_steps

import mecgym
import mecgym_agents as agents
from mecgym import files
from mecgym.wrappers import PhysicalUnits

STORED = Path(__file__).parent / "formats/9e96a6b"
sys.path.append(str(STORED))
study = importlib.import_module("ranked_study")

SIGNATURES = {  # Positional parameters in order, and after the * those given by keyword.
    "mecgym.env:RankedEnv": "render_mode instances * preset",
    "mecgym.vector_env:RankedVectorEnv": "num_envs render_mode instances * preset autoreset_mode",
    "mecgym_agents:ScoreTable": earlier.SIGNATURES["mecgym_agents:ScoreTable"]
    + " objective provenance trusted_from",
    "mecgym_agents:TrainSettings": previous.SIGNATURES["mecgym_agents:TrainSettings"]
    + " wrappers objective",
    "mecgym_agents:evaluate": "policies env_id_or_instances * objective",
    "mecgym_agents:plot_curves": "runs metric references",
    "mecgym_agents:sweep": "field values policies env_id * objective instances",
    # The specs of wrapped envs name this path.
    "mecgym.envs.wrappers:PhysicalUnits": "env",
    # The manual shows this.
    "mecgym_agents.evaluation.rows:Row": earlier.ROW.format("outcomes")
    + " measures paper_name seeds seed_outcomes",
}
FLAGS = {
    "train": "--import --objective --wrappers",
    "evaluate": "--import --objective --latex",
    "solve": "--import",
    "sweep": "--import --objective --instances --lines",
    "tradeoff": "--import --objective",
    "figures": "--import",
    "cooperation": "--import",
    "dataset": "--import",
    "export": "--import",
    "curves": "--import --metric --references --y-range --out",
}
CONTINUOUS = "BurstyPerJobContinuous-v0"
RUNS = {  # The id, the arguments and the wrapper of an env that each stored run can play.
    "ranked-run": ("FarRanked-v0", {}, gym.Wrapper),
    "method-run": (
        "MediumRanked-v0",
        {},
        lambda env: gym.wrappers.TimeLimit(study.Counting(env, scale=0.5), 50),
    ),
    "policy-run": ("Paper-v0", {"num_users": 4, "num_subcarriers": 3}, gym.Wrapper),
    "model-run": ("LatencyPerJob-v0", {"instances": study.traffic}, study.PayCost),
    "agent-run": ("Paper-v0", {"instances": study.cell}, gym.Wrapper),
    "a2c-run": ("MediumRanked-v0", {}, gym.Wrapper),
    "td3-run": (CONTINUOUS, {"num_frames": 20}, gym.Wrapper),
    "ddpg-run": (CONTINUOUS, {"num_frames": 20}, gym.Wrapper),
    "recurrent-run": ("BurstyPerJob-v0", {"num_frames": 20}, gym.Wrapper),
    "seeds/seed-0": ("PaperRanked-v0", {}, gym.Wrapper),
    "seeds/seed-1": ("PaperRanked-v0", {}, gym.Wrapper),
}
STOPPED = [name for name in RUNS if name.endswith("-run")]
OBJECTIVE = """objective objective_low objective_high objective_lead objective_lead_low
objective_lead_high"""
TINY = {"n_envs": 2, "total_timesteps": 64, "validations": 1, "validation_instances": 2}
TINY_FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in TINY.items()]

pytestmark = [
    pytest.mark.usefixtures("few_streams_to_fit_on"),
    pytest.mark.filterwarnings("ignore::mecgym.Note"),
]


def unpickled(name):
    return pickle.loads((STORED / f"pickles/{name}.pickle").read_bytes())


def records_in(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def column(records, name, policy=None):
    """The numbers in a column: all of them, or those of one policy."""
    return [float(one[name]) for one in records if one.get("policy") == policy and one[name] != ""]


def has_line(figure, values):
    return any(list(line.get_ydata()) == approx(values) for line in figure.axes[0].lines)


def digests_of_the_seeds():
    paths = (STORED / f"seeds/seed-{seed}/agent.safetensors" for seed in range(2))
    return [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths]


def rule(observation, price=10):
    added_s = observation["finish_s"] - observation["backlog_s"]
    surplus_j = observation["saving_j"] - price * added_s
    return np.where(observation["action_mask"], surplus_j, -np.inf).argmax()


@pytest.mark.parametrize("path", SIGNATURES)
def test_names_and_parameters(path):
    positional, _, keywords = SIGNATURES[path].partition("*")
    parameters = list(inspect.signature(imported(path)).parameters)
    assert parameters[: len(positional.split())] == positional.split()
    assert set(keywords.split()) <= set(parameters)


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, command):
    assert set(FLAGS[command].split()) <= set(cli(command, "--help-all").replace(",", " ").split())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Paper", [355.489672, 553.3222, 1890.09754, 26.3141011]),
        ("Unlimited", [1032.48405, 698.769797, 2726.0937, 34.8793515]),
        ("Medium", [1566.6795, 1489.90984, 11211.2098, 67.929079]),
        ("Far", [5610.08453, 3094.7577, 32821.4825, 124.369556]),
        ("Large", [6684.85151, 6148.49964, 103419.054, 247.758666]),
    ],
)
def test_the_ranked_ids(name, expected):
    env_id = f"mecgym/{name}Ranked-v0"
    env = gym.make(f"mecgym:{env_id}")
    assert env.spec.entry_point == "mecgym.env:RankedEnv"
    assert env.spec.vector_entry_point == "mecgym.vector_env:RankedVectorEnv"
    assert env.action_space == gym.spaces.Discrete(17)
    assert env.observation_space == gym.spaces.Box(-2, 2, (113,))
    assert mecgym.held_out(env_id, count=1) == mecgym.held_out(f"{name}-v0", count=1)
    rng = np.random.default_rng(0)
    steps = []
    for seed in range(8):
        observation, info = env.reset(seed=seed)
        instance = env.unwrapped.instance
        assert instance == mecgym.scenario_of(f"{name}-v0").sample(seed)
        ended = False
        while not ended:
            seen = (observation, info["action_mask"], checksum(env.unwrapped.ranking))
            action = min(int(rng.random() * 22), 16)  # About a quarter are speed-ups.
            observation, reward, ended, truncated, info = env.step(action)
            steps.append((*seen, reward))
        assert not truncated
        assert not observation.any()
        assert mecgym.audit(instance, env.unwrapped.allocation).saving_j == approx(info["saving_j"])
    assert [checksum(values) for values in zip(*steps, strict=True)] == approx(expected)
    assert sum(played(env, lambda _: 0, seed=seed)) == approx(saving_j("greedy", instance))


def test_a_ranked_env_from_a_stored_spec():
    """Minari data sets hold the entry point, the id as `preset`, any overrides and the wrappers."""
    spec = unpickled("spec")
    scenario = unpickled("scenario")
    assert scenario == mecgym.scenario_of("Far-v0", num_users=6, num_subcarriers=3)
    env = gym.make(spec, render_mode="ansi")
    observation, info = env.reset(options={"instance": scenario.sample(1)})
    assert env.unwrapped.scenario == scenario
    assert {"action_mask", "illegal_action", "saving_j"} <= info.keys()
    assert env.get_wrapper_attr("action_masks")().tolist() == observation["action_mask"].tolist()
    assert env.unwrapped.ranking.tolist() == [4, 0, 1, 3, 5, 2]
    info = env.step(0)[4]
    assert f"{info['saving_j']:.4f}" in env.render()


def test_the_names_of_the_ranked_features():
    overall = """energy_unit free_subcarriers admissible_users time_left queue_end unranked_energy
    speed_up.time speed_up.reopened speed_up.others_loss"""
    each_rank = """saving upload_energy cpu_time slack idle upload_time group_size shut_out_largest
    shut_out_total fits_after_first others_loss second.step_down second.others_loss"""
    ranks = [f"rank_{rank}.{name}" for rank in range(8) for name in each_rank.split()]
    assert gym.make("mecgym/PaperRanked-v0").unwrapped.feature_names == (*overall.split(), *ranks)


def test_copies_of_a_ranked_env():
    env = gym.make("mecgym/FarRanked-v0")
    env.reset(seed=0)
    env.step(3)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    np.testing.assert_equal([one.step(5) for one in copies], [env.step(5)] * 2)


def test_envs_that_were_pickled_in_the_middle_of_an_episode():
    single, vector = unpickled("envs")
    assert single.step(0)[1] == approx(1.233039042900455)
    assert vector.step([5, 2])[1] == approx([0.99636798, 0.90947625])


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("NextStep", [2103.72627, 118.971424, 13.9550562, 1814.73381]),
        ("SameStep", [2457.46282, 131.257455, 13.6516854, 2004.76455]),
    ],
)
def test_the_ranked_vector_env(mode, expected):
    envs = gym.make_vec("mecgym/MediumRanked-v0", 3, autoreset_mode=mode, radius_m=400)
    envs.reset(seed=0)
    assert envs.unwrapped.instances[2] == mecgym.scenario_of("Medium-v0", radius_m=400).sample(2)
    steps = []
    for step in range(30):
        observations, rewards, ended, _, info = envs.step(np.array([0, 3, step % 17]))
        steps.append((observations, rewards, ended, info["action_mask"]))
    assert [checksum(values) for values in zip(*steps, strict=True)] == approx(expected)
    assert envs.unwrapped.action_masks().tolist() == info["action_mask"].tolist()
    assert isinstance(envs.unwrapped.allocations[0], mecgym.Allocation)
    assert len(envs.unwrapped.feature_names) == 113


def test_a_ranked_env_for_stable_baselines3():
    envs = agents.make_sb3_vec_env("FarRanked-v0", num_envs=2, seed=0)
    envs.reset()
    steps = [envs.step(np.array([0, 3]))[:3] for _ in range(20)]
    assert [checksum(values) for values in zip(*steps, strict=True)] == approx(
        [1400.79965, 62.4993761, 3.41025641]
    )


@pytest.mark.parametrize(
    ("env_id", "expected"),
    [
        (
            "Medium-v0",
            {
                "action_mask": 115.425,
                "saving_j": 87.4416786,
                "user": 1079.425,
                "subcarriers": 113.425,
                "compute_s": 1.52020741,
                "finish_s": 6.19364402,
                "local_energy_j": 30.9142978,
                "deadline_s": 2.5999554,
                "cycles": 536225299.0,
                "data_bits": 29790.2944,
                "gain_to_noise": 43220.4954,
                "admitted": 2.84210526,
                "free": 5.71428571,
                "backlog_s": 0.0406567424,
            },
        ),
        (
            "MediumRanked-v0",
            {
                "action_mask": 25.5,
                "saving_j": 29.4385125,
                "user": 195.5625,
                "subcarriers": 25.5,
                "compute_s": 0.353296886,
                "finish_s": 1.38482462,
                "local_energy_j": 30.9142978,
                "deadline_s": 2.5999554,
                "cycles": 536225299.0,
                "data_bits": 29790.2944,
                "gain_to_noise": 43220.4954,
                "admitted": 2.84210526,
                "free": 8.42857143,
                "backlog_s": 0.0406668175,
            },
        ),
    ],
)
def test_physical_units_in_the_snapshot(env_id, expected):
    keys = """action_mask saving_j user subcarriers compute_s finish_s local_energy_j deadline_s
    cycles data_bits gain_to_noise admitted free backlog_s"""
    env = PhysicalUnits(gym.make(f"mecgym/{env_id}"))
    env.reset(seed=0)
    for _ in range(2):
        observation = env.step(rule(env.observe()))[0]
    found = {key: checksum(observation[key]) for key in keys.split()}
    assert found == approx(expected)


def test_what_envs_and_scenarios_tell_a_model_of_ones_own():
    for env_id in ("Far-v0", "FarRanked-v0", "City-v0", "CityPerJob-v0"):
        assert gym.make(f"mecgym/{env_id}", radius_m=600).unwrapped.radius_m == 600
        assert gym.make_vec(f"mecgym/{env_id}", 1, radius_m=600).unwrapped.radius_m == 600
    gains = mecgym.scenario_of("City-v0").mean_gain_to_noise(distance_m=[[0, 100, 300]])
    assert gains.shape == (1, 3, 4)
    assert checksum(np.log(gains)) == approx(220.667198)
    constants = mecgym.scenario_of("Latency-v0").constants()
    stream = mecgym.Stream([0], gains[:, :1].repeat(4, axis=1), [1e4], [0.1], **constants)
    assert [stream.bandwidth_hz, stream.drop_cost_j, *stream.cloudlet_hz] == [
        540000.0,
        1.0,
        10000000000.0,
        10000000000.0,
        10000000000.0,
        10000000000.0,
    ]

    env = gym.make("mecgym/LatencyPerJob-v0", instances=study.traffic)
    env.reset(seed=0)
    steps = []
    while (job := env.unwrapped.job) != -1:
        info = env.step(job % 7)[4]
        assert info["job"] == job
        steps.append((job, info["cloudlet"]))
    assert [cloudlet for _, cloudlet in sorted(steps)] == env.unwrapped.allocation.cloudlet.tolist()
    assert checksum(steps) == approx(209.333333)


@pytest.mark.parametrize(
    ("env_id", "fields", "expected_j"),
    [("Far-v0", {}, 7.88271344), ("Latency-v0", {"num_frames": 20}, 26.6900598)],
)
def test_all_offload(env_id, fields, expected_j):
    env = gym.make(f"mecgym/{env_id}", **fields)
    assert actions_of("all_offload", env, seed=0)[1] == approx(expected_j)
    assert saving_j("all_offload", env.unwrapped.instance) == approx(expected_j)


def test_the_names_from_the_paper():
    names = {
        "Algorithm 2": "per_resource",
        "DP": "per_resource",
        "algorithm_3": "joint",
        "opt-ii": "exhaustive",
    }
    env = gym.make("mecgym/Paper-v0", num_users=6)
    table = agents.evaluate([*names, "algorithm 1", "Opt-I"], count=3, num_users=6)
    for name, key in names.items():
        assert actions_of(name, env, seed=0)[1] == actions_of(key, env, seed=0)[1]
        assert saving_j(name, env.unwrapped.instance) == saving_j(key, env.unwrapped.instance)
        assert table[name].policy == key
    assert table["joint"].paper_name == "Algorithm 3"
    assert table["per_resource"].paper_names == ["Algorithm 2", "DP"]
    assert [table[name].saving_j for name in (*names, "Algorithm 1", "Opt-I")] == approx(
        [2.47568412, 2.47568412, 2.90627296, 2.9937822, 4.52993115, 4.53046293]
    )
    unlimited = mecgym.scenario_of("Unlimited-v0").sample(0)
    assert agents.solve("Algorithm 1", unlimited) == agents.solve("minimum_group", unlimited)


def test_a_table_on_a_generator_and_by_an_objective():
    policies = {
        "first": lambda observation: 2,
        "rule": agents.as_solver(rule, wrapper=PhysicalUnits),
        "all": "all_offload",
    }
    options = {"env_id": "PaperRanked-v0", "count": 4, "objective": study.worst_phone}
    table = agents.evaluate(policies, functools.partial(study.cell, users=7), **options)
    assert [table[name].objective for name in policies] == approx(
        [1.56947917, 0.713110364, 1.43896094]
    )
    row = table["all"]
    assert row.outcomes["objective"].mean() == approx(row.objective)
    assert row.objective_lead == approx(row.objective - table["greedy"].objective)
    assert row.objective_low < row.objective < row.objective_high
    assert row.objective_lead_low < row.objective_lead < row.objective_lead_high
    assert table.objective == table.to_dict()["objective"] == "worst_phone"
    header = table.to_csv().splitlines()[0].split(",")
    for names in (table.to_dict()["rows"][0], header):
        assert {*OBJECTIVE.split(), "paper_name", "seeds"} <= set(names)
    assert "my note" in table.text(["my note"])

    options = {"count": 2, "split": "validation", "objective": "ranked_study:with_fees,fee_j=0.5"}
    table = agents.evaluate("greedy", "ranked_study:traffic,frames=6", **options)
    assert [table["greedy"].objective, table["greedy"].cost_j] == approx([13.7570282, 7.25702823])


def test_envs_and_data_sets_on_a_generator(cli):
    env = gym.make("mecgym/PaperRanked-v0", instances=study.cell)
    assert sum(played(env, lambda _: 0, seed=3)) == approx(3.15760333)
    instances = agents.make_dataset("python.npz", study.cell, count=3)
    assert [saving_j("greedy", instance) for instance in instances] == approx(
        [2.08848089, 3.6382769, 3.58721171]
    )
    cli("dataset", "--instances=ranked_study:cell,users=5", "--count=3", "--out=command.npz")
    assert files.load_instances("command.npz") == instances


@pytest.mark.slow
def test_sweeps_with_generators_and_chosen_lines():
    options = {"count": 3, "instances": study.cell, "objective": study.worst_phone}
    swept = agents.sweep("users", [3, 6], ["all_offload", "joint"], **options)
    expected = [0.00586326219, 0.797050764]
    for result in (swept, unpickled("sweep")):
        assert result.leading_metric == "objective"
        records = list(csv.DictReader(io.StringIO(result.to_csv())))
        assert column(records, "users", "joint") == [3, 6]
        assert column(records, "objective", "joint") == approx(expected)
        assert has_line(result.plot(), expected)
        assert "all_offload" in result.report()

    swept = agents.sweep("cloudlet_hz", [3e8, 9e8], "joint", count=3, instances=study.cell)
    costs_j = column(swept.records(), "cost_j", "joint")
    assert costs_j == approx([2.53710587, 1.25469313])
    assert {"cost_low_j", "cost_high_j"} <= swept.records()[0].keys()
    assert has_line(swept.plot(metric="cost", lines=["Algorithm 3"]), costs_j)


@pytest.mark.slow
def test_a_folder_of_seeds_is_one_policy_and_a_table_has_its_provenance():
    policies = {"mine": STORED / "seeds", "joint": "joint"}
    fresh = agents.evaluate(policies, "Paper-v0", count=3, split="validation", radius_m=300)
    assert fresh.provenance["mecgym_version"] == mecgym.__version__
    assert unpickled("table").provenance["mecgym_version"] == "0.4.0"
    provenance = {
        "env": "mecgym/Paper-v0",
        "overrides": {"radius_m": 300},
        "split": "validation",
        "count": 3,
    }
    for table in (fresh, unpickled("table")):
        row = table["mine"]
        assert row.seeds == 2
        each_j = [outcomes["saving_j"].mean() for outcomes in row.seed_outcomes]
        assert [row.saving_j, row.lead_j, *each_j] == approx(
            [2.40330241, -0.710071362, 2.25740136, 2.54920346]
        )
        assert row.lead_low_j < row.lead_j < row.lead_high_j
        assert provenance.items() <= table.provenance.items()
        assert table.provenance["weights"]["mine"] == digests_of_the_seeds()
        assert json.loads(table.to_json())["provenance"] == table.provenance
        columns = "mecgym_version env overrides split instances_sha256 weights_sha256"
        assert set(columns.split()) <= set(table.to_csv().splitlines()[0].split(","))
        facts = [r"\begin{tabular}", r"\toprule", "Algorithm 3", f"{row.saving_j:.4f}"]
        facts += [table.provenance["instances_sha256"], *digests_of_the_seeds()]
        assert all(fact in table.to_latex() for fact in facts)


@pytest.mark.slow
def test_the_commands_that_score_runs(cli):
    seeds = STORED / "seeds"
    outputs = ["--json=table.json", "--csv=table.csv", "--latex=table.tex"]
    cli("evaluate", f"My DQN={seeds}", "--count=3", "--no-references", *outputs)
    assert (
        json.loads(Path("table.json").read_text())["provenance"]["env"] == "mecgym/PaperRanked-v0"
    )
    assert column(records_in("table.csv"), "saving_j", "My DQN") == approx([2.45762398])
    assert "My DQN" in Path("table.tex").read_text()

    flags = ["--policies", f"DQN={seeds}", "Algorithm 3", "--lines", "DQN", "Algorithm 3"]
    cli("sweep", "--field=num_users", "--values", 4, 6, "--count=2", "--metric=cost", *flags)
    records = records_in("figures/cost_vs_num_users.csv")
    assert column(records, "cost_j", "DQN") == approx([2.25580129, 4.31790667])


@pytest.mark.slow
def test_the_commands_that_take_ones_own_code(cli, monkeypatch):
    own = ["--instances=ranked_study:cell", "--objective=ranked_study:worst_phone", "--count=3"]
    cli("sweep", "--field=users", "--values", 3, 6, "--policies=joint", *own)
    found = column(records_in("figures/objective_vs_users.csv"), "objective", "joint")
    assert found == approx(column(unpickled("sweep").records(), "objective", "joint"))

    monkeypatch.delitem(sys.modules, "ranked_study")
    flags = ["--policies", f"mine={STORED / 'method-run'}", "--import", "ranked_study"]
    cli("evaluate", *flags, *own, "--no-references", "--csv=table.csv")
    assert column(records_in("table.csv"), "objective", "mine") == approx([0.837037523])


@pytest.mark.slow
def test_the_curves_of_stored_runs(cli):
    seeds = STORED / "seeds"
    logs = [records_in(seeds / f"seed-{seed}/log.csv") for seed in range(2)]
    columns = {None: "validation", "cost": "cost_j", "return": "training_return"}
    for metric, name in columns.items():
        figure = agents.plot_curves({"both": seeds, "one": seeds / "seed-1"}, metric)
        assert has_line(figure, np.mean([column(log, name) for log in logs], axis=0))
        assert has_line(figure, column(logs[1], name))
    run = STORED / "model-run"
    for metric, name in {None: "objective", "energy": "energy_j"}.items():
        figure = agents.plot_curves([run], metric, references=["greedy"])
        assert has_line(figure, column(records_in(run / "log.csv"), name))

    flags = ["--metric=saving", "--references", "greedy", "all_offload", "--y-range", 0, 4]
    cli("curves", f"DQN={seeds}", *flags, "--out=chart")
    assert {".csv", ".pdf", ".png"} <= {path.suffix for path in Path().glob("chart.*")}
    records = records_in("chart.csv")
    names = "timesteps seeds saving_j least most"
    assert [checksum(column(records, name, "DQN")) for name in names.split()] == approx(
        [352.0, 9.0, 11.3590807, 10.8598423, 11.858319]
    )
    assert column(records, "saving_j", "all_offload") == approx([1.90452878])


@pytest.mark.slow
def test_training_with_ones_own_classes_and_functions(tmp_path):
    settings = agents.TrainSettings(
        "PaperRanked-v0",
        instances=functools.partial(study.cell, users=4),
        objective=study.worst_phone,
        algo=study.MyPPO,
        wrappers=[functools.partial(study.Counting, scale=0.5)],
        hyperparameters={"boost": 2.0, "policy_kwargs": {"features_extractor_class": study.Net}},
        n_steps=16,
        batch_size=16,
        **TINY,
    )
    run = agents.train(settings, tmp_path / "run")
    log = records_in(run / "log.csv")
    assert column(log, "timesteps") == [0, 64]
    assert column(log, "boost") == [2]
    assert column(log, "progress") == [1]
    assert {"cost_j", "energy_j", "saving_j", "offloaded", "training_return"} <= log[0].keys()
    options = {"split": "validation", "count": 2, "objective": settings.objective}
    table = agents.evaluate({"mine": run}, settings.instances, **options)
    assert table["mine"].objective == approx(column(log, "objective")[-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--env=PaperRanked-v0 --n-steps=16 --batch-size=16", {"algo": "ppo"}),
        ("--env=PaperRanked-v0 --algo=a2c --n-steps=16", {"algo": "a2c"}),
        (
            "--env=PaperRanked-v0 --algo=sb3_contrib:QRDQN --hyperparameters n_quantiles=3",
            {"algo": "sb3_contrib:QRDQN"},
        ),
        (
            f"--env={CONTINUOUS} --num-frames=6 --algo=td3 --hyperparameters action_noise=0.2",
            {"algo": "td3"},
        ),
        (f"--env={CONTINUOUS} --num-frames=6 --algo=ddpg --no-tuned", {"algo": "ddpg"}),
        (
            """--env=PaperRanked-v0 --n-steps=16 --batch-size=16 --algo=ranked_study:MyPPO
            --instances=ranked_study:cell --objective=ranked_study:worst_phone
            --wrappers ranked_study:Counting,scale=0.5 --hyperparameters boost=3
            features_extractor_class=ranked_study:Net features_extractor_kwargs={width=5}""",
            {
                "algo": "ranked_study:MyPPO",
                "instances": "ranked_study:cell",
                "objective": "ranked_study:worst_phone",
                "wrappers": ["ranked_study:Counting,scale=0.5"],
            },
        ),
    ],
    ids=["ppo", "a2c", "qrdqn", "td3", "ddpg", "own"],
)
def test_the_flags_for_training(cli, flags, expected):
    cli("train", "--out=run", "--count=2", "--jobs=1", *TINY_FLAGS, *flags.split())
    assert expected.items() <= settings_of("run").items()
    assert trained_steps("run") == 64
    assert Path("run/scores.json").exists()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ranked-run", [90.5555556, 57.3822251]),
        ("method-run", [44.7096774, 37.8848071]),
        ("policy-run", [61.7272727, 7.51580224]),
        ("model-run", [370.039216, 15.5958211]),
        ("agent-run", [150.727273, 11.7040074]),
        ("a2c-run", [96.0, 32.1084931]),
        ("td3-run", [57.467012, 40.9636116]),
        ("ddpg-run", [4.07324638, 40.0763757]),
        ("recurrent-run", [48.59375, 26.6489265]),
        ("seeds/seed-0", [120.285714, 9.16843382]),
        ("seeds/seed-1", [75.3076923, 11.4952545]),
    ],
)
def test_a_stored_agent_acts_as_it_did(name, expected):
    env_id, arguments, wrapper = RUNS[name]
    env = wrapper(gym.make(f"mecgym/{env_id}", **arguments))
    actions = []
    total_j = 0.0
    for seed in range(4):
        actions.extend(actions_of(STORED / name, env, seed)[0])
        instance = env.unwrapped.instance
        played_j = mecgym.audit(instance, env.unwrapped.allocation).saving_j
        assert saving_j(STORED / name, instance) == approx(played_j)
        total_j += played_j
    assert [checksum(actions), total_j] == approx(expected, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", STOPPED)
def test_a_stored_run_resumes(name, tmp_path):
    """Each was stopped after two rollouts. TD3 and DDPG first refill their replay buffer."""
    stored = STORED / name
    before = tensors_of(stored)
    run = shutil.copytree(stored, tmp_path / name)
    with pytest.raises(KeyboardInterrupt):
        agents.resume(run, should_stop=lambda: True)
    np.testing.assert_equal({key: tensors_of(run)[key] for key in before}, before)
    agents.resume(run)
    assert trained_steps(run) == settings_of(stored)["total_timesteps"] > trained_steps(stored)
    assert tensors_of(run)["optimizer/0/step"] > before["optimizer/0/step"] > 0
    assert settings_of(stored).items() <= settings_of(run).items()
    for old, new in zip(records_in(stored / "log.csv"), records_in(run / "log.csv"), strict=False):
        assert old.items() <= new.items()


@pytest.mark.slow
def test_a_stored_run_is_scored_as_it_was_validated():
    run = STORED / "model-run"
    settings = settings_of(run)
    options = {"split": "validation", "count": 2, "objective": settings["objective"]}
    row = agents.evaluate({"mine": run}, settings["instances"], **options)["mine"]
    last = records_in(run / "log.csv")[-1]
    for name in ("objective", "saving_j", "delay_s"):
        assert getattr(row, name) == approx(float(last[name]))


@pytest.mark.slow
def test_a_stored_run_is_fine_tuned(tmp_path):
    stored = STORED / "method-run"
    settings = dataclasses.replace(unpickled("method-settings"), init=stored, total_timesteps=64)
    run = agents.train(settings, tmp_path / "run")
    first_j = column(records_in(run / "log.csv"), "saving_j")[0]
    assert first_j == approx(column(records_in(stored / "log.csv"), "saving_j")[-1])


@pytest.mark.parametrize("name", ["method", "model"])
def test_pickled_settings(name):
    """Each is that of the stored run of its name."""
    settings = unpickled(f"{name}-settings")
    assert isinstance(settings, agents.TrainSettings)
    again = dataclasses.replace(settings, seed=1)
    stored = settings_of(STORED / f"{name}-run")
    for field in ("env", "algo", "instances", "objective", "total_timesteps", "gamma"):
        assert getattr(again, field) == stored[field]
    assert list(again.wrappers) == stored["wrappers"]
    assert stored["hyperparameters"].items() <= again.hyperparameters.items()
