"""A program written against the first release, with that release's numbers.

It stands for users' code. Add to it after a release, and never change what is here. The shipped
agents may be trained again, so their scores are not pinned.
"""

import dataclasses
import importlib
import inspect
import json
import math
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import EXAMPLES, ROOT

import mecgym
import mecgym_agents as agents
from mecgym import files
from mecgym.observation import PAIR_FEATURES, USER_FEATURES, unflatten
from mecgym.wrappers import UserChoice

V1, DATA = ROOT / "tests/formats/v1", EXAMPLES / "data"
SCORING = "references count split limit jobs scheduler cache progress"
CONSTANTS = "cloudlet_hz bandwidth_hz cycles_per_bit kappa max_power_w circuit_power_w"
SCENARIO = """num_users num_subcarriers radius_m cloudlet_hz noise_dbm_per_hz bandwidth_hz
cycles_per_bit kappa max_power_w circuit_power_w min_data_bits max_data_bits min_deadline_s
max_deadline_s min_carrier_mhz max_carrier_mhz min_distance_m path_loss_offset_db"""
READING = "draw_seed encoding decimal cloudlet_latitude cloudlet_longitude variable axes noise_w"
TRAINING = """mix instances holdout seed total_timesteps reference_reward warm_start
warm_start_timesteps warm_start_epochs warm_start_learning_rate n_envs n_steps batch_size n_epochs
learning_rate gamma gae_lambda clip_range clip_range_vf normalize_advantage ent_coef vf_coef
max_grad_norm target_kl {} device threads validation_instances validations checkpoint_seconds
tensorboard"""
SIGNATURES = {  # Positional parameters in order, and after the * those given by keyword.
    "mecgym:Scenario": SCENARIO,
    "mecgym:Instance": f"gain_to_noise data_bits deadline_s {CONSTANTS}",
    "mecgym:Allocation": "owner power_w order",
    "mecgym:Audit": "violations energy_j saving_j offloaded user_energy_j upload_s start_s",
    "mecgym:audit": "instance allocation",
    "mecgym:held_out": "env_id split count",
    "mecgym:scenario_of": "env_id",
    "mecgym.env:OffloadingEnv": "render_mode instances",
    "mecgym.vector_env:OffloadingVectorEnv": "num_envs render_mode instances",
    "mecgym.wrappers:UserChoice": "env",
    "mecgym.observation:unflatten": "observation",
    "mecgym.files:Loaded": "instances names notes",
    "mecgym.files:ReadOptions": f"env scenario {READING}",
    "mecgym.files:load_instances": "path options",
    "mecgym.files:read_answers": "path",
    "mecgym.files:read_channels": "path options",
    "mecgym.files:read_file": "path options",
    "mecgym.files:read_instance_json": "path options",
    "mecgym.files:read_npz": "path options",
    "mecgym.files:read_scenario": "path",
    "mecgym.files:read_users_csv": "path options",
    "mecgym.files:save_instance": "path instance names",
    "mecgym.files:save_instances": "path instances answers solver",
    "mecgym_agents:Certificate": "allocation saving_j bound_j finished",
    "mecgym_agents:ReferenceReward": "env scale",
    "mecgym_agents:ScoreTable": "title share_of yardstick_j rows local_energy_j",
    "mecgym_agents:TrainSettings": "env scenario " + TRAINING.format("network"),
    "mecgym_agents:VectorReferenceReward": "env scale",
    "mecgym_agents:as_solver": "policy wrapper",
    "mecgym_agents:certify": "instance limit",
    "mecgym_agents:evaluate": f"policies env_id_or_instances * {SCORING}",
    "mecgym_agents:export_minari": "policy dataset_id env_id * episodes seed progress",
    "mecgym_agents:make_dataset": "path source * count seed policy jobs scheduler progress",
    "mecgym_agents:make_policy": "name env",
    "mecgym_agents:resume": "folder * device progress should_stop",
    "mecgym_agents:schedule_cpu": "saving_j upload_s compute_s deadline_s",
    "mecgym_agents:solve": "name instance",
    "mecgym_agents:sweep": f"field values policies env_id * {SCORING}",
    "mecgym_agents:train": "settings out * progress",
    "mecgym_agents:upper_bound": "instance limit",
    "mecgym_agents.reference_reward:ReferenceReward": "env scale",  # Env specs name this path.
}
WORLD, WORKERS = f"env config {SCENARIO}", "jobs scheduler"
FLAGS = {
    "train": f"out resume seeds count no_reference_reward {WORLD} {READING} {WORKERS} "
    + TRAINING.format("width layers heads shortlist"),
    "evaluate": f"policies policy no_references instances json csv no_cache {WORLD} {READING} "
    + SCORING.removesuffix("progress"),
    "solve": f"policy index json plot limit {WORLD} {READING}",
    "sweep": f"field values policies policy metric out count split limit cache {WORLD} {WORKERS}",
    "figures": f"out count agent cache no_cache config {SCENARIO} {WORKERS}",
    "dataset": f"out count seed policy instances {WORLD} {READING} {WORKERS}",
    "export": f"policy episodes seed {WORLD}",
}
SAVINGS_J = {  # On the first 20 test instances of Paper-v0.
    "local": 0.0,
    "random": 1.797909635,
    "per_resource": 2.451932435,
    "joint": 3.151747605,
    "exhaustive": 3.307718904,
    "greedy": 3.559568004,
    "lookahead": 3.614599888,
    "optimal": 3.620423879,
    "Algorithm 1": 4.880474399,
    "Opt-I": 4.881170867,
}


@pytest.mark.parametrize("path", SIGNATURES)
def test_names_and_parameters(path):
    module, _, name = path.partition(":")
    parameters = list(inspect.signature(getattr(importlib.import_module(module), name)).parameters)
    positional, _, keywords = SIGNATURES[path].partition("*")
    assert parameters[: len(positional.split())] == positional.split()
    assert set(keywords.split()) <= set(parameters)


@pytest.mark.slow
@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, command):
    words = set(cli(command, "--help").replace(",", " ").split())
    assert {f"--{name.replace('_', '-')}" for name in FLAGS[command].split()} <= words


@pytest.mark.parametrize(
    ("name", "size", "cloudlet_hz"),
    [
        ("Paper", (10, 4), 6e8),
        ("Unlimited", (10, 4), math.inf),
        ("Medium", (20, 8), 1.2e9),
        ("Far", (30, 16), 2e9),
        ("Large", (50, 32), 3e9),
    ],
)
def test_ids(name, size, cloudlet_hz):
    env = gym.make(f"mecgym:mecgym/{name}-v0")
    users, pairs = unflatten(env.reset(seed=0)[0])
    assert (users.shape, pairs.shape) == ((size[0], 14), (*size, 2))
    assert env.unwrapped.instance == mecgym.scenario_of(f"{name}-v0").sample(0)
    assert env.unwrapped.instance.cloudlet_hz == env.unwrapped.scenario.cloudlet_hz == cloudlet_hz
    assert env.spec.entry_point == "mecgym.env:OffloadingEnv"
    assert env.spec.vector_entry_point == "mecgym.vector_env:OffloadingVectorEnv"


@pytest.mark.slow
def test_an_episode():
    env = gym.make("mecgym/Paper-v0", render_mode="ansi")
    observation, info = env.reset(seed=0)
    assert info.keys() == {"action_mask", "illegal_action", "saving_j"}
    assert (USER_FEATURES[6], PAIR_FEATURES) == ("admissible", ("strength", "holder"))
    sums = [observation[key].sum(dtype=float) for key in ("users", "pairs")]
    assert sums == pytest.approx([35.2577822, 25.6718413])
    assert [env.step(action)[1] for action in (20, 13)] == pytest.approx([2.09006143, 1.22468143])
    report = mecgym.audit(env.unwrapped.instance, env.unwrapped.allocation)
    assert (report.feasible, report.saving_j) == (True, pytest.approx(3.31474286))
    assert "Saving 3.3147 J" in env.render()
    assert env.get_wrapper_attr("action_masks")().dtype == bool
    assert UserChoice(env).reset(seed=0)[0].shape == (141,)

    envs = agents.VectorReferenceReward(gym.make_vec("mecgym/Paper-v0", 2))
    envs.reset(seed=0)
    envs.step([20, 0])
    assert envs.unwrapped.instances[0] == env.unwrapped.instance
    assert envs.unwrapped.allocations[0].order.tolist() == [5]


def test_an_env_from_a_stored_spec():
    """Minari data sets hold the entry point, and the id's own fields as arguments."""
    spec = gym.envs.registration.EnvSpec(
        "mecgym/Medium-v0",
        "mecgym.env:OffloadingEnv",
        kwargs={"num_users": 20, "num_subcarriers": 8, "cloudlet_hz": 1.2e9},
    )
    assert gym.make(spec).unwrapped.scenario == mecgym.scenario_of("Medium-v0")


def test_the_table():
    table = agents.evaluate(count=20)
    assert {row.policy: row.saving_j for row in table} == pytest.approx(SAVINGS_J)
    assert (table.share_of, table.instances) == ("optimum", 20)
    row = table["joint"]
    assert row.share_low < row.share == pytest.approx(3.151747605 / 3.620423879)
    assert row.lead_low_j < row.lead_j == pytest.approx(3.151747605 - 3.559568004)
    assert {"saving_j", "offloaded", "violated", "seconds"} <= set(row.outcomes.dtype.names)
    fields = """policy saving_j share share_low share_high lead_j lead_low_j lead_high_j offloaded
    violations masked_actions unproven seconds ignores_cpu_limit skipped"""
    assert set(fields.split()) <= json.loads(table.to_json())["rows"][0].keys()
    assert table.to_csv().startswith("policy,saving_j,share,")
    stored = agents.evaluate({"mine": V1 / "run"}, count=20)["mine"]
    assert stored.saving_j == pytest.approx(2.359161240753073)
    swept = agents.sweep("radius_m", [200], "joint", count=20)
    assert swept.records()[0]["saving_j"] == swept.tables[0]["joint"].saving_j == row.saving_j


@pytest.mark.slow
def test_solvers_and_policies():
    names = "local random minimum_group per_resource joint exhaustive greedy lookahead optimal"
    assert (*names.split(), "ppo", "ppo_search") == agents.POLICY_NAMES
    instance = mecgym.held_out("Paper-v0", count=1, cloudlet_hz=math.inf)[0]
    allocation, saving_j, bound_j, finished = agents.certify(instance, limit=None)
    assert finished
    assert agents.solve("optimal", instance, limit=10**6) == allocation
    assert agents.upper_bound(instance) == bound_j == pytest.approx(saving_j)
    env = gym.make("mecgym/Paper-v0")
    for name in (*agents.POLICY_NAMES, "ppo_search,width=2", V1 / "run"):
        observation, _ = env.reset(options={"instance": instance})
        assert observation["action_mask"][agents.make_policy(name, env)(observation)]
        assert mecgym.audit(instance, agents.solve(name, instance)).feasible
    assert agents.as_solver(lambda observation: 40)(instance) == agents.solve("local", instance)
    assert agents.schedule_cpu([1, 2], [0, 0], [1, 1], [1, 1]) == [1]
    with pytest.raises(mecgym.RefusedError) as refusal:
        agents.solve("minimum_group", dataclasses.replace(instance, cloudlet_hz=1e9))
    assert isinstance(refusal.value, mecgym.InputError | ValueError)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "count", "saving_j"),
    [
        ("users.csv", {}, 1, 3.371818806),
        ("instance.json", {}, 1, 2.803604919),
        ("instances.npz", {}, 10, 3.649784419),
        (
            "positions.csv",
            {"cloudlet_latitude": 22.3364, "cloudlet_longitude": 114.2637},
            1,
            2.881459637,
        ),
        (
            "channels.mat",
            {"variable": "h", "axes": "frames,users,subcarriers", "noise_w": 7e-11},
            3,
            2.462351012,
        ),
        ("gains.npy", {"axes": "frames,users", "noise_w": 7e-11}, 3, 0.797296883),
    ],
)
def test_files(cli, name, options, count, saving_j):
    instances, _, _ = files.read_file(DATA / name, files.ReadOptions(**options))
    assert len(instances) == count
    assert agents.certify(instances[-1]).saving_j == pytest.approx(saving_j)
    flags = [f"--{key}={value}" for key, value in options.items()]
    printed = json.loads(cli("solve", DATA / name, "--json", *flags).splitlines()[-1])
    keys = "owner power_w order saving_j bound_j bound_is_optimum violations names notes"
    assert set(keys.split()) <= printed.keys()
    assert printed["saving_j"] == pytest.approx(saving_j)


@pytest.mark.slow
@pytest.mark.notes("an env plays after reset")
@pytest.mark.notes("few to train on")
def test_a_data_set_and_a_run(cli):
    drawn = agents.make_dataset("set.npz", count=10, seed=3, policy="joint", num_users=4)
    assert files.load_instances("set.npz") == drawn
    assert drawn[0] == mecgym.Scenario(4).sample(3)
    assert files.read_answers("set.npz")[0] == agents.solve("joint", drawn[0])
    assert np.load("set.npz")["format_version"] == 1
    sizes = {"n_envs": 8, "n_steps": 4, "batch_size": 32, "total_timesteps": 32}
    run = agents.train(agents.TrainSettings(instances="set.npz", **sizes), "run")
    assert agents.resume(run) == Path("run")
    assert "| run " in cli("evaluate", "--instances", "set.npz", "--policy", run)


def test_pickled_objects():
    scenario, instance, allocation = pickle.loads((V1 / "objects.pickle").read_bytes())
    assert (scenario, instance) == (mecgym.Scenario(2, 2), scenario.sample(0))
    assert allocation.order.tolist() == agents.solve("joint", instance).order.tolist()
