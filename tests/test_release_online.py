"""A program written against release 7156326, which added the online problem, with its numbers.

It stands for users' code, and formats/7156326 for the files that they have stored. Never change
either. The results of policies that are tuned, fitted, searched for or shipped may improve, and so
may the bound, so those are not pinned.
"""

import csv
import dataclasses
import importlib
import inspect
import json
import math
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy
from pytest import approx

import mecgym
import mecgym_agents as agents
from mecgym import files
from mecgym.online import observation as layout
from mecgym.wrappers import JobChoice, MaskInObservation

STORED = Path(__file__).parent / "formats/7156326"
ONLINE_SCENARIO = """num_cloudlets num_subcarriers num_frames frame_s num_rows jobs_per_s
burst_ratio mean_spell_s spacing_m radius_m cloudlet_hz min_data_bits max_data_bits
min_cycles_per_bit max_cycles_per_bit min_deadline_s max_deadline_s kappa max_power_w
circuit_power_w bandwidth_hz noise_dbm_per_hz min_carrier_mhz max_carrier_mhz min_distance_m
path_loss_offset_db path_loss_exponent shadowing_db"""
SCENARIO = """num_users num_subcarriers radius_m cloudlet_hz noise_dbm_per_hz bandwidth_hz
cycles_per_bit kappa max_power_w circuit_power_w min_data_bits max_data_bits min_deadline_s
max_deadline_s min_carrier_mhz max_carrier_mhz min_distance_m path_loss_offset_db
path_loss_exponent shadowing_db"""
STREAM = """frame gain_to_noise data_bits deadline_s cloudlet_hz cycles_per_bit max_power_w
circuit_power_w bandwidth_hz kappa frame_s num_frames recorded_at_s"""
READING = """draw_seed encoding decimal cloudlet_latitude cloudlet_longitude variable axes noise_w
column sheet date_order scale_sizes sites positions"""
TRAINING = """mix instances holdout seed total_timesteps reference_reward warm_start
warm_start_timesteps warm_start_epochs warm_start_learning_rate n_envs n_steps batch_size n_epochs
learning_rate gamma gae_lambda clip_range clip_range_vf normalize_advantage ent_coef vf_coef
max_grad_norm target_kl {} device threads validation_instances validations checkpoint_seconds
tensorboard vary"""
ROW = """policy saving_j share share_low share_high lead_j lead_low_j lead_high_j offloaded
violations masked_actions unproven seconds ignores_cpu_limit skipped {} decision_seconds batched
apart"""
SHAPE, MEASURES = "width layers heads shortlist", "offloaded_share cpu_busy subcarriers_busy"
SCORING = "references count split limit jobs scheduler cache"
SIGNATURES = {  # Positional parameters in order, and after the * those given by keyword.
    "mecgym:OnlineScenario": ONLINE_SCENARIO,
    "mecgym:Scenario": SCENARIO,
    "mecgym:Stream": STREAM,
    "mecgym:Schedule": "cloudlet power_w start_s",
    "mecgym:Audit": "violations energy_j saving_j offloaded user_energy_j upload_s start_s "
    "finish_s",
    "mecgym:parallel_env": "env_id reward",
    "mecgym.env:OnlineEnv": "render_mode instances * preset",
    "mecgym.env:OffloadingEnv": "render_mode instances * preset",
    "mecgym.vector_env:OnlineVectorEnv": "num_envs render_mode instances * preset autoreset_mode",
    "mecgym.vector_env:OffloadingVectorEnv": "num_envs * preset autoreset_mode",
    "mecgym.wrappers:JobChoice": "env",
    "mecgym.wrappers:MaskInObservation": "env observation_key mask_key",
    "mecgym.files:ReadOptions": f"env scenario {READING} draws",
    "mecgym.files:read_table": "path options",
    "mecgym_agents:ScoreTable": "title share_of yardstick_j rows local_energy_j baseline noun "
    "columns remarks",
    "mecgym_agents:TrainSettings": "env scenario " + TRAINING.format("network"),
    "mecgym_agents:as_solver": "policy wrapper normalizer",
    "mecgym_agents:as_team": "policies",
    "mecgym_agents:evaluate": f"policies env_id_or_instances * {SCORING} holdout env_id progress",
    "mecgym_agents:policy_names": "env_id",
    # The specs of wrapped envs name these paths.
    "mecgym.envs.wrappers:MaskInObservation": "env observation_key mask_key",
    "mecgym.online.wrappers:JobChoice": "env",
    "mecgym.snapshot.wrappers:UserChoice": "env",
    # The manual, the examples and the benchmarks show these.
    "mecgym.core.figures:save_figure": "figure path",
    "mecgym.core.grid:format_grid": "header rows left",
    "mecgym.online.observation:unflatten": "observation",
    "mecgym.online.observation:unflatten_own": "flat num_subcarriers",
    "mecgym.online.picture:plot_allocations": "stream schedules names frames",
    "mecgym.snapshot.picture:plot_allocations": "instance allocations names",
    "mecgym_agents.cli:main": "arguments",
    "mecgym_agents.networks.shape:NetworkShape": SHAPE,
    "mecgym_agents.scoring.rows:Row": ROW.format("outcomes") + " measures",
    "mecgym_agents.scoring.sweep:Sweep": "field values tables",
    "mecgym_agents.training.sb3:Sb3VecEnv": "batches",
}
FIELDS, WORKERS = f"config {SCENARIO} {ONLINE_SCENARIO}", "jobs scheduler"
FILE = f"{READING} no_scale_sizes"
FLAGS = {
    "train": f"out resume seeds count env {FIELDS} {FILE} {WORKERS} {TRAINING.format(SHAPE)} "
    "no_reference_reward no_normalize_advantage no_tensorboard",
    "evaluate": f"policy policies instances holdout json csv env {FIELDS} {FILE} {SCORING} "
    "no_references no_cache",
    "solve": f"policy index json no_json plot limit env {FIELDS} {FILE}",
    "sweep": "field values policy policies metric out count split limit cache no_cache "
    f"env {FIELDS} {WORKERS}",
    "figures": f"out count agent cache no_cache {FIELDS} {WORKERS}",
    "dataset": f"out count seed policy instances env {FIELDS} {FILE} {WORKERS}",
    "export": f"policy episodes seed env {FIELDS}",
    "cooperation": f"out count agent cache no_cache env {FIELDS} {WORKERS}",
}
POLICIES = """local random joint greedy threshold price_alone price_separate price lookahead ppo
hindsight"""
GIVEN = {  # The stream in the stored files. No field has its default, and no two jobs are alike.
    "frame": [0, 0, 1, 4],
    "gain_to_noise": [
        [[90.0, 40.0], [7.0, 0.0]],
        [[20.0, 60.0], [80.0, 30.0]],
        [[5.0, 9.0], [50.0, 70.0]],
        [[0.0, 0.1], [0.2, 0.0]],
    ],
    "data_bits": [1000, 900, 1200, 800],
    "deadline_s": [0.08, 0.06, 0.11, 0.09],
    "cloudlet_hz": [8e8, math.inf],
    "cycles_per_bit": [18000, 15000, 20000, 12000],
    "max_power_w": [1.0, 0.5, 2.0, 0.8],
    "circuit_power_w": [0.05, 0.0, 0.1, 0.02],
    "bandwidth_hz": 2e4,
    "kappa": 2e-24,
    "frame_s": 0.008,
    "num_frames": 7,
    "recorded_at_s": 4.5,
}
GIVEN_SAVING_J = 5.461605591  # Under `greedy`.
SMALL = {"num_cloudlets": 2, "num_subcarriers": 2, "num_frames": 6}


def imported(path):
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(module), name)


def unpickled(name):
    return pickle.loads((STORED / f"pickles/{name}.pickle").read_bytes())


def checksum(array):
    """A sum that also depends on where each value stands."""
    values = np.asarray(array, float).ravel()
    return float(values @ np.linspace(1, 2, values.size))


def first_legal(observation):
    return observation["action_mask"].argmax()


def saving_j(policy, instance, **options):
    report = mecgym.audit(instance, agents.solve(policy, instance, **options))
    assert report.feasible
    return report.saving_j


def played(env, policy, **arguments):
    """The rewards of an episode."""
    (observation, _), rewards, ended = env.reset(**arguments), [], False
    while not ended:
        observation, reward, ended, truncated, _ = env.step(policy(observation))
        assert not truncated
        rewards.append(reward)
    return rewards


@pytest.mark.parametrize("path", SIGNATURES)
def test_names_and_parameters(path):
    parameters = list(inspect.signature(imported(path)).parameters)
    positional, _, keywords = SIGNATURES[path].partition("*")
    assert parameters[: len(positional.split())] == positional.split()
    assert set(keywords.split()) <= set(parameters)


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, command):
    words = set(cli(command, "--help").replace(",", " ").split())
    assert {f"--{name.replace('_', '-')}" for name in FLAGS[command].split()} <= words


@pytest.mark.parametrize(
    ("name", "rows", "cloudlets", "test_streams", "jobs", "savings_j"),
    [
        ("Online", 10, 1, 100, [139, 113, 131], [34.856749, 36.1907127, 31.2298289]),
        ("Bursty", 10, 1, 100, [525, 549, 716], [176.552149, 178.314344, 156.652518]),
        ("City", 12, 4, 50, [831, 696, 759], [71.860558, 79.6436542, 69.7307239]),
    ],
)
def test_ids(name, rows, cloudlets, test_streams, jobs, savings_j):
    env = gym.make(f"mecgym:mecgym/{name}-v0")
    assert layout.unflatten(env.reset(seed=0)[0]).links.shape == (rows, cloudlets, 4, 2)
    assert env.action_space == gym.spaces.Discrete(rows * cloudlets * 4 + 1)
    assert env.unwrapped.scenario == mecgym.scenario_of(f"{name}-v0")
    assert env.unwrapped.instance == env.unwrapped.scenario.sample(0)
    assert env.spec.entry_point == "mecgym.env:OnlineEnv"
    assert env.spec.vector_entry_point == "mecgym.vector_env:OnlineVectorEnv"
    test, (validation,) = (
        mecgym.held_out(f"{name}-v0"),
        mecgym.held_out(env.spec.id, "validation", 1),
    )
    assert len(test) == test_streams
    streams = env.unwrapped.instance, test[-1], validation
    assert [stream.num_jobs for stream in streams] == jobs
    assert [saving_j("greedy", stream) for stream in streams] == approx(savings_j)


def test_an_env_from_a_stored_spec():
    """Minari data sets hold the entry point, the id as `preset`, and any overrides."""
    for name, kind in (("City", "OnlineEnv"), ("Medium", "OffloadingEnv")):
        env_id = f"mecgym/{name}-v0"
        arguments = {"preset": env_id, "radius_m": 500.0}
        env = gym.make(
            gym.envs.registration.EnvSpec(env_id, f"mecgym.env:{kind}", kwargs=arguments)
        )
        assert env.unwrapped.scenario == mecgym.scenario_of(env_id, radius_m=500)


def test_a_stream_and_its_audit():
    plain = mecgym.Stream([0, 2], [[[100.0]]] * 2, [1000] * 2, [0.1, 0.05])
    assert (plain.num_jobs, plain.num_cloudlets, plain.num_subcarriers) == (2, 1, 1)
    assert (plain.num_frames, plain.recorded_at_s, plain.first_frames(1).num_jobs) == (3, None, 1)
    assert plain.sizes == {"num_cloudlets": 1, "num_subcarriers": 1}
    assert [*plain.arrival_s, *plain.cycles] == approx([0, 0.02, 1.8e7, 1.8e7])
    assert plain.local_energy_j == approx([0.5832, 2.3328])
    report = mecgym.audit(plain, mecgym.Schedule([0, -1], [[0.15], [0]], [0.02, 0]))
    assert (report.feasible, report.offloaded.tolist()) == (True, [True, False])
    assert [report.saving_j, report.energy_j, *report.user_energy_j] == approx(
        [0.580533333, 2.33546667, 0.00266666667, 2.3328]
    )
    assert [report.upload_s[0], report.start_s[0], report.finish_s[0]] == approx(
        [0.0133333333, 0.02, 0.05]
    )
    assert len(mecgym.audit(plain, mecgym.Schedule([0, -1], [[2.0], [0]], [0, 0])).violations) == 2
    assert mecgym.OnlineScenario() == mecgym.scenario_of("Online-v0")
    with pytest.raises(mecgym.RefusedError):
        mecgym.OnlineScenario(num_cloudlets=10**6)
    assert issubclass(mecgym.Note, Warning)


def test_the_names_of_the_features():
    jobs = """present local_energy deadline cycles upload_size power circuit_share admissible place
    ready finish upload_energy"""
    cloudlets = "compute settled backlog arrivals_now arrivals_recent arrivals_usual"
    assert tuple(jobs.split()) == layout.JOB_FEATURES
    assert tuple(cloudlets.split()) == layout.CLOUDLET_FEATURES
    assert layout.LINK_FEATURES == ("strength", "held")
    assert layout.CLOCK_FEATURES == ("time_left", "frame_length", "mean_upload", "jobs_seen")


def test_an_episode():
    env = gym.make("mecgym/City-v0", num_frames=12, render_mode="ansi")
    observation, info = env.reset(seed=0)
    assert {"action_mask", "illegal_action", "saving_j", "frame"} <= info.keys()
    rng, rewards = np.random.default_rng(0), []
    for _ in range(40):
        legal = np.flatnonzero(env.get_wrapper_attr("action_masks")())
        observation, reward, _, _, info = env.step(legal[int(rng.random() * len(legal))])
        rewards.append(reward)
    assert {key: checksum(array) for key, array in observation.items()} == approx(
        {
            "action_mask": 13.859375,
            "clock": 1.82119031,
            "cloudlets": 7.0255733,
            "jobs": 27.4312194,
            "links": 73.4318006,
            "subcarriers": 3.17002331,
        }
    )
    parts = layout.unflatten(observation)
    names = "jobs", "links", "cloudlets", "subcarriers", "clock", "legal"
    assert [getattr(parts, name).shape for name in names] == [
        (12, 12),
        (12, 4, 4, 2),
        (4, 6),
        (4, 4),
        (4,),
        (12, 4, 4),
    ]
    assert [info["frame"], info["saving_j"], checksum(rewards)] == approx(
        [7, 2.65335786, 4.00289513]
    )
    schedule = env.unwrapped.allocation
    arrays = schedule.cloudlet, schedule.power_w, schedule.start_s
    assert [checksum(array) for array in arrays] == approx([-18.0731707, 1.50609861, 2.82569938])
    assert f"Saving {info['saving_j']:.4f} J" in env.render()
    assert env.step(observation["action_mask"].argmin())[4]["illegal_action"]


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("NextStep", [24.9003488, 5.97478992, 195.89916]),
        ("SameStep", [36.0688313, 7.91596639, 178.621849]),
    ],
)
def test_the_vector_env(mode, expected):
    envs = gym.make_vec("mecgym/Bursty-v0", 3, autoreset_mode=mode, num_frames=4)
    (observation, _), steps = envs.reset(seed=0), []
    assert envs.unwrapped.instances[2] == mecgym.scenario_of("Bursty-v0", num_frames=4).sample(2)
    for _ in range(40):
        observation, rewards, ended, _, info = envs.step(observation["action_mask"].argmax(axis=1))
        steps.append((rewards, ended, info["frame"]))
    assert [checksum(values) for values in zip(*steps, strict=True)] == approx(expected)
    assert layout.unflatten(observation).legal.shape == (3, 10, 1, 4)
    assert isinstance(envs.unwrapped.allocations[0], mecgym.Schedule)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reward", "returns_j"),
    [
        ("team", [3.56244637, 3.56244637, 3.56244637, 3.56244637]),
        ("own", [0.71338395, 0.26811728, 1.62103871, 0.959906426]),
    ],
)
def test_the_multi_agent_env(reward, returns_j):
    env = mecgym.parallel_env(reward=reward, num_frames=12)
    (observations, infos), totals, seen = env.reset(seed=0), np.zeros(4), []
    assert env.agents == env.possible_agents == [f"cloudlet_{index}" for index in range(4)]
    assert {"saving_j", "frame", "illegal_action"} <= infos["cloudlet_0"].keys()
    assert env.action_space("cloudlet_0") == gym.spaces.Discrete(49)
    parts = layout.unflatten_own(observations["cloudlet_1"]["observation"], 4)
    assert [part.shape for part in parts] == [(12, 12), (12, 4, 2), (6,), (4,), (4,)]
    while env.agents:
        seen.append((env.state(), observations["cloudlet_1"]["observation"]))
        actions = {agent: first_legal(observations[agent]) for agent in env.agents}
        observations, rewards, terminations, truncations, _ = env.step(actions)
        totals += list(rewards.values())
    assert (set(terminations.values()), set(truncations.values())) == ({True}, {False})
    assert totals == approx(returns_j)
    assert [checksum(values) for values in zip(*seen, strict=True)] == approx(
        [16394.6302, 5151.28386]
    )
    assert mecgym.audit(env.unwrapped.instance, env.unwrapped.allocation).saving_j == approx(
        3.56244637
    )


@pytest.mark.slow
@pytest.mark.notes("reference reward's baseline")
def test_the_wrappers():
    env = MaskInObservation(JobChoice(gym.make("mecgym/City-v0", num_frames=12)))
    observation, _ = env.reset(seed=0)
    assert (observation["obs"].shape, observation["mask"].dtype) == ((236,), bool)
    assert [checksum(observation[key]) for key in ("obs", "mask")] == approx([35.4537126, 15.375])
    assert checksum(played(env, lambda seen: seen["mask"].argmax(), seed=0)) == approx(8.66218534)
    renamed = MaskInObservation(gym.make("mecgym/Paper-v0"), "x", "legal")
    assert renamed.reset(seed=0)[0].keys() == {"x", "legal"}

    # The baseline is `price`, whose saving drops out of the difference between two returns.
    env = agents.ReferenceReward(gym.make("mecgym/Bursty-v0", num_frames=12), scale=20)
    eager, idle = (sum(played(env, policy, seed=0)) for policy in (first_legal, lambda _: 40))
    assert eager - idle == approx(15.9348825)
    envs = agents.VectorReferenceReward(gym.make_vec("mecgym/Bursty-v0", 1, num_frames=12), 20)
    envs.reset(seed=0)
    env.reset(seed=0)
    assert envs.step([40])[1] == approx([env.step(40)[1]])


@pytest.mark.slow
@pytest.mark.notes("has its default constants")
def test_solvers_and_policies():
    assert set(POLICIES.split()) <= set(agents.policy_names("City-v0"))
    assert agents.policy_names("Paper-v0") == agents.POLICY_NAMES
    stream, scenario = mecgym.Stream(**GIVEN), mecgym.scenario_of("Bursty-v0", **SMALL)
    schedule, found_j, bound_j, _ = agents.certify(stream, limit=10**6)
    assert mecgym.audit(stream, schedule).saving_j == approx(found_j)
    assert GIVEN_SAVING_J <= found_j <= bound_j == agents.upper_bound(stream, 10**6) < 5.5
    env = gym.make("mecgym/Online-v0", instances=[stream])
    for name in (*POLICIES.split(), "lookahead,samples=16", "hindsight,limit=100000"):
        least_j = 0 if name == "local" else 1
        assert least_j <= saving_j(name, stream) <= bound_j
        policy = agents.make_policy(name, env)
        assert least_j <= sum(played(env, policy, options={"instance": stream})) <= bound_j
    for name in ("threshold", "price_alone", "price_separate", "price", "lookahead"):
        assert saving_j(name, stream, fit_on=[scenario.sample(0)], num_rows=4) > 1
    for fit_on in (dataclasses.replace(scenario, num_frames=1), STORED / "streams.npz"):
        assert saving_j("threshold", stream, fit_on=fit_on) > 1
    assert [saving_j("greedy", stream, num_rows=rows) for rows in (1, 2)] == approx(
        [3.64618197, 5.46160559]
    )
    assert saving_j("random", stream) == approx(5.46804965)

    team = mecgym.parallel_env("Online-v0", instances=[stream])
    (observations, _), policy = team.reset(seed=0), agents.make_policy("price_separate", team)
    while team.agents:
        observations, *_ = team.step(policy(observations))
    assert mecgym.audit(stream, team.unwrapped.allocation).saving_j > 1


@pytest.mark.slow
def test_the_table():
    names = ["local", "joint", "greedy"]
    table = agents.evaluate(names, "Bursty-v0", count=5, limit=10**5, num_frames=8)
    assert {name: table[name].saving_j for name in names} == approx(
        {"local": 0, "joint": 3.74757172, "greedy": 4.49188761}
    )
    assert (table.share_of, table.baseline, table.noun) == ("bound", "price", "stream")
    assert (table.instances, table.local_energy_j.sum()) == (5, approx(68.9360236))
    row = table["greedy"]
    assert [row.offloaded, row.offloaded_share, row.cpu_busy, row.subcarriers_busy] == approx(
        [4.2, 0.839130435, 0.226101823, 0.35625]
    )
    assert row.share_low < row.share == approx(row.saving_j / table.yardstick_j)
    assert row.lead_j - table["joint"].lead_j == approx(row.saving_j - table["joint"].saving_j)
    assert 0 < row.decision_seconds < row.seconds
    assert set(f"saving_j offloaded violated seconds {MEASURES}".split()) <= set(
        row.outcomes.dtype.names
    )
    data = json.loads(table.to_json())
    keys = "format_version title instances share_of yardstick_j baseline rows notes"
    assert set(keys.split()) <= data.keys() == table.to_dict().keys()
    columns = set(ROW.format(MEASURES).split())
    assert columns <= data["rows"][0].keys()
    header = table.to_csv().splitlines()[0].split(",")
    assert columns | {"share_of", "instances", "baseline", "remarks"} <= set(header)


def test_own_policies_and_teams_beside_the_references():
    def solver(instance):
        return agents.solve("greedy", instance)

    streams = mecgym.held_out("City-v0", count=2, num_frames=5)
    policies = {
        "policy": first_legal,
        "solver": solver,
        "wrapped": agents.as_solver(
            lambda observation: observation["mask"].argmax(),
            wrapper=lambda env: MaskInObservation(JobChoice(env)),
        ),
        "shared": agents.as_team(first_legal),
        "listed": agents.as_team([first_legal] * 3 + [lambda observation: 48]),
        "named": agents.as_team({f"cloudlet_{index}": first_legal for index in range(4)}),
    }
    table = agents.evaluate(policies, streams, env_id="City-v0", references=True, limit=10**5)
    assert {name: table[name].saving_j for name in policies} == approx(
        {
            "policy": 2.03647972,
            "solver": 3.31897124,
            "wrapped": 2.84304343,
            "shared": 2.52194146,
            "listed": 1.96044202,
            "named": 2.52194146,
        }
    )
    assert set(POLICIES.split()) - {"ppo"} <= {row.policy for row in table}
    assert (bool(table["hindsight"].apart), table["price"].apart) == (True, "")


@pytest.mark.slow
def test_a_sweep():
    options = {"count": 2, "limit": 10**5, "num_frames": 4}
    swept = agents.sweep("deadline_s", [0.08, 0.2], "greedy", "Online-v0", **options)
    assert (swept.field, swept.values) == ("deadline_s", (0.08, 0.2))
    assert [table["greedy"].saving_j for table in swept.tables] == approx([1.41306898, 0.28911614])
    keys = "deadline_s policy saving_j saving_low_j energy_j energy_high_j offloaded_low cpu_busy"
    assert set(keys.split()) <= swept.records()[0].keys()
    assert swept.plot("share").axes


def test_a_trace(cli):
    Path("gains.csv").write_text(
        "time_s,data_bits,deadline_s,gain_1,gain_2\n0.012,900,0.07,5,60\n0.001,1100,0.09,80,7\n"
    )
    options = files.ReadOptions("Online-v0", {"num_cloudlets": 2})
    (stream,) = files.read_table("gains.csv", options).instances
    assert (stream.frame.tolist(), stream.data_bits.tolist()) == ([0, 1], [1100, 900])
    assert stream.gain_to_noise.tolist() == [[[80], [7]], [[5], [60]]]

    rows = "".join(f"{37 * job + job % 5},{10 + job % 7}\n" for job in range(60))
    Path("trace.csv").write_text("arrival (ms),tokens\n" + rows)
    fields = {"jobs_per_s": 250, "num_frames": 10}
    options = {"column": ["data_bits=tokens"], "scale_sizes": True, "draw_seed": 1}
    streams = files.read_file(
        "trace.csv", files.ReadOptions("Bursty-v0", fields, **options)
    ).instances
    assert [stream.num_jobs for stream in streams] == [26, 25, 9]
    assert [stream.recorded_at_s for stream in streams] == approx([0, 0.1, 0.2])
    assert [saving_j("greedy", stream) for stream in streams] == approx(
        [6.07606066, 17.2878016, 7.14001076]
    )
    flags = """--env=Bursty-v0 --jobs-per-s=250 --num-frames=10 --column=data_bits=tokens
    --scale-sizes --draw-seed=1"""
    cli("dataset", "--instances=trace.csv", "--out=trace.npz", *flags.split())
    assert files.load_instances("trace.npz") == streams


def test_a_trace_with_dates_sites_and_positions(cli):
    Path("trace.csv").write_text(
        "timestamp\n01/02/2024 10:00:00.000\n01/02/2024 10:00:00.034\n01/02/2024 10:00:00.057\n"
    )
    Path("sites.csv").write_text("latitude,longitude\n60,10\n60.002,10\n")
    Path("phones.csv").write_text("latitude,longitude\n60.0005,10\n60.0015,10.001\n")
    options = {"date_order": "day-first", "sites": "sites.csv", "positions": "phones.csv"}
    (stream,) = files.read_file("trace.csv", files.ReadOptions("Online-v0", **options)).instances
    assert (stream.frame.tolist(), stream.num_cloudlets) == ([0, 3, 5], 2)
    assert checksum(np.log(stream.gain_to_noise)) == approx(166.832062)


@pytest.mark.slow
def test_the_commands(cli):
    flags = ["--policy=greedy", "--limit=100000"]
    printed = json.loads(cli("solve", STORED / "stream.json", *flags, "--json", "--plot=x.png"))
    keys = "cloudlet power_w start_s saving_j bound_j bound_is_optimum violations names notes"
    assert set(keys.split()) <= printed.keys()
    assert (printed["cloudlet"], printed["saving_j"]) == ([0, 1, 1, -1], approx(GIVEN_SAVING_J))
    assert Path("x.png").exists()

    cli("dataset", "--env=Bursty-v0", "--num-frames=6", "--count=10", flags[0], "--out=set.npz")
    streams = files.load_instances("set.npz")
    assert files.read_answers("set.npz") == [agents.solve("greedy", one) for one in streams]
    flags += ["--instances=set.npz", "--split=test", "--holdout=0.4", "--no-references"]
    cli("evaluate", *flags, "--json=table.json")
    assert json.loads(Path("table.json").read_text())["instances"] == 2

    sizes = ["--n-envs=8", "--n-steps=4", "--batch-size=32", "--total-timesteps=32", "--width=8"]
    assert "vs price" in cli("train", "--env=Bursty-v0", "--instances=set.npz", *sizes, "--out=run")
    written = """agent.json agent.safetensors checkpoint.safetensors instances.npz log.csv
    learning_curve.png scores.csv scores.json settings.json"""
    assert set(written.split()) <= {path.name for path in Path("run").iterdir()}


def test_what_the_examples_and_benchmarks_import(tmp_path):
    stream = mecgym.Stream(**GIVEN)
    plot = imported("mecgym.online.picture:plot_allocations")
    figure = plot(stream, {"greedy": agents.solve("greedy", stream)})
    imported("mecgym.core.figures:save_figure")(figure, tmp_path / "x.png")
    assert (tmp_path / "x.png").exists()
    lead = imported("mecgym_agents.scoring.statistics:lead_of")(np.arange(5.0), np.ones(5))
    assert [lead.mean, lead.low, lead.high] == approx([1, -0.387520961, 2.38752096])

    envs = imported("mecgym_agents.training.sb3:Sb3VecEnv")(gym.make_vec("mecgym/Bursty-v0", 2))
    envs.seed(0)
    assert envs.step(envs.reset()["action_mask"].argmax(axis=1))[1] == approx(
        [1.75777841, 0.226955459]
    )
    assert np.shape(envs.env_method("action_masks")) == (2, 41)


def test_the_shape_of_a_network():
    shape = imported("mecgym_agents.networks.shape:NetworkShape")(width=8)
    assert agents.TrainSettings("Online-v0", network=shape).network.width == 8


def test_stored_streams():
    stream, empty = (
        mecgym.Stream(**GIVEN),
        mecgym.Stream([], np.empty((0, 2, 2)), [], [], num_frames=3),
    )
    assert files.load_instances(STORED / "stream.json") == [stream]
    drawn = mecgym.scenario_of("Bursty-v0", **SMALL).sample(0)
    for name in ("streams.npz", "answers.npz"):
        streams = files.load_instances(STORED / name)
        assert streams[:2] == [stream, empty]
        for field in STREAM.split()[:-1]:  # The last bits of a draw depend on the machine.
            assert getattr(streams[2], field) == approx(getattr(drawn, field), rel=1e-12, abs=0)
    reports = map(mecgym.audit, streams, files.read_answers(STORED / "answers.npz"))
    assert [report.saving_j for report in reports if report.feasible] == approx(
        [5.46160559, 0, 6.70763554]
    )


@pytest.mark.parametrize(
    ("name", "savings_j"),
    [
        ("online-run", [513.094397, 254.584552]),
        ("streams-run", [552.380795, 292.913258]),
        ("snapshot-run", [9.98500583, 46.5228146]),
    ],
)
def test_a_stored_agent_acts_as_it_did(name, savings_j):
    env_ids = ("Paper-v0", "Far-v0") if name == "snapshot-run" else ("Bursty-v0", "City-v0")
    sets = [mecgym.held_out(env_id, "validation", 3) for env_id in env_ids]
    found_j = [sum(saving_j(STORED / name, one) for one in instances) for instances in sets]
    assert found_j == approx(savings_j)
    env, instance = gym.make(f"mecgym/{env_ids[0]}"), sets[0][0]
    policy = agents.make_policy(STORED / name / "agent.safetensors", env)
    assert sum(played(env, policy, options={"instance": instance})) == approx(
        saving_j("ppo", instance, agent=STORED / name)
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["online-run", "streams-run", "snapshot-run"])
def test_a_stored_run_resumes(name, tmp_path):
    """Each was stopped after two of its three rollouts, with four steps of Adam in each."""

    def contents(run):
        with (run / "log.csv").open() as file:
            log = [(row["timesteps"], row["validation"]) for row in csv.DictReader(file)]
        return log, safetensors.numpy.load_file(run / "checkpoint.safetensors")

    run = shutil.copytree(STORED / name, tmp_path / name)
    log, tensors = contents(run)
    with pytest.raises(KeyboardInterrupt):
        agents.resume(run, should_stop=lambda: True)
    np.testing.assert_equal(contents(run), (log, tensors))
    longer, trained = contents(agents.resume(run))
    assert (longer[:-1], longer[-1][0]) == (log, "384")
    assert (tensors["optimizer/0/step"], trained["optimizer/0/step"]) == (8, 12)


def test_a_stored_run_is_tested_on_the_streams_that_it_held_out():
    run = STORED / "streams-run"
    options = {"split": "test", "holdout": 0.4, "references": False, "limit": 10**5}
    table = agents.evaluate({"mine": run}, run / "instances.npz", **options)
    assert table["mine"].outcomes["saving_j"] == approx([17.0685174, 13.216526])


def test_pickled_streams_and_answers():
    stream, schedule, report = map(unpickled, ("stream", "schedule", "audit"))
    assert unpickled("scenario") == mecgym.scenario_of("Bursty-v0", **SMALL)
    assert unpickled("scenario").sample(1) == mecgym.scenario_of("Bursty-v0", **SMALL).sample(1)
    assert stream == unpickled("loaded").instances[0] == mecgym.Stream(**GIVEN)
    assert (type(schedule), type(report)) == (mecgym.Schedule, mecgym.Audit)
    found_j = report.saving_j, mecgym.audit(stream, schedule).saving_j, saving_j("greedy", stream)
    assert found_j == approx([GIVEN_SAVING_J] * 3)
    assert (report.feasible, report.finish_s) == (True, approx([0.0305, 0.016, 0.024, 0.122]))
    options = {"column": ("data_bits=tokens",), "scale_sizes": True}
    assert unpickled("options") == files.ReadOptions("City-v0", {"num_frames": 8}, **options)


def test_pickled_results_and_settings():
    table, swept, found, settings = map(unpickled, ("table", "sweep", "certificate", "settings"))
    assert isinstance(table, agents.ScoreTable)
    row = table["greedy"]
    assert isinstance(row, imported("mecgym_agents.scoring.rows:Row"))
    assert [table.yardstick_j, row.saving_j, row.lead_j, row.cpu_busy] == approx(
        [4.32376999, 4.05641371, 0.151999779, 0.130159487]
    )
    assert all(text in str(table) for text in ("4.0564", "CPU busy", "13.0%"))
    assert json.loads(table.to_json())["rows"][0]["saving_j"] == row.saving_j
    assert isinstance(swept, imported("mecgym_agents.scoring.sweep:Sweep"))
    assert [record["saving_j"] for record in swept.records()] == approx([3.33144382, 3.07077083])
    assert isinstance(found, agents.Certificate)
    assert [found.saving_j, found.bound_j] == approx([5.46850518, 5.46850518])
    assert mecgym.audit(unpickled("stream"), found.allocation).saving_j == approx(found.saving_j)
    assert isinstance(settings, agents.TrainSettings)
    again = dataclasses.replace(settings, seed=1)
    assert (again.env, again.scenario, again.vary) == ("mecgym/City-v0", {"num_frames": 8}, 0.25)
    assert (again.network.width, again.total_timesteps) == (8, 1_228_800)
