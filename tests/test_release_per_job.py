"""A program written against release bff09fc, which added the per-job envs, with its numbers.

It stands for users' code, and formats/bff09fc for the files that they have stored. Never change
either. The exception is `snapshot_features` and `online_features`, which call internal code and
must follow it when it moves. The shipped agents may be trained again, so the tests play copies of
them. The results of fitted policies, the bound and the default hyperparameters are not pinned.
"""

import copy
import csv
import dataclasses
import gzip
import inspect
import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy
import test_release_online as earlier
from pytest import approx
from test_release_online import checksum, imported, played, saving_j

import mecgym
import mecgym_agents as agents
from mecgym import files
from mecgym.wrappers import PhysicalUnits

STORED = Path(__file__).parent / "formats/bff09fc"
COSTS = "delay_cost_j_per_s drop_cost_j"
MEASURES = "cost_j energy_j job_energy_j delay_s delay_p95_s drop_rate"
SIGNATURES = {  # Positional parameters in order, and after the * those given by keyword.
    "mecgym:OnlineScenario": f"{earlier.ONLINE_SCENARIO} {COSTS} min_phone_hz max_phone_hz "
    "data_bits_sigma",
    "mecgym:Stream": f"{earlier.STREAM} {COSTS} phone_hz names",
    "mecgym:Audit": earlier.SIGNATURES["mecgym:Audit"] + " delay_s dropped cost_j",
    "mecgym.env:PerJobEnv": "render_mode instances * preset",
    "mecgym.env:PerJobContinuousEnv": "render_mode instances * preset",
    "mecgym.vector_env:PerJobVectorEnv": "num_envs render_mode instances * preset autoreset_mode",
    "mecgym.vector_env:PerJobContinuousVectorEnv": "num_envs render_mode instances * preset",
    "mecgym.wrappers:PhysicalUnits": "env",
    "mecgym.files:ReadOptions": f"env scenario {earlier.READING} draws spread_s deadlines "
    "backward_clock skip_bad_rows",
    "mecgym_agents:NetworkShape": earlier.SHAPE,
    "mecgym_agents:Sb3VecEnv": "* infos",
    "mecgym_agents:TrainSettings": earlier.SIGNATURES["mecgym_agents:TrainSettings"]
    + " algo tuned hyperparameters init",
    "mecgym_agents:make_dataset": "path source * env_id",
    "mecgym_agents:make_sb3_vec_env": "env_id num_envs seed",
    "mecgym_agents:register_policy": "name policy env_id",
    # The specs of wrapped envs name this path.
    "mecgym.online.physical_units:PhysicalUnits": "env",
    # The manual shows these.
    "mecgym.online.stream_env:StreamEnv": "",
    "mecgym_agents.evaluation.rows:Row": earlier.ROW.format("outcomes") + " measures",
    "mecgym_agents.evaluation.sweep:Sweep": "field values tables styles",
}
GIVEN = earlier.GIVEN | {  # The stream in the stored files. Its last job is dropped.
    "delay_cost_j_per_s": 2.0,
    "drop_cost_j": 1.5,
    "phone_hz": [3e8, 1e8, 4e8, 5e7],
    "names": ("a", "b", "café", "d"),
}
RUNS = {  # The env that each stored run was trained on.
    "ppo-run": ("LatencyPerJob-v0", {"num_cloudlets": 2}),
    "dqn-run": ("BurstyPerJob-v0", {}),
    "sac-run": ("BurstyPerJobContinuous-v0", {}),
    "maskable-run": ("Paper-v0", {"num_users": 3, "num_subcarriers": 2}),
    "online-run": ("Latency-v0", {}),
    "init-run": ("Bursty-v0", {}),
    "seeds/seed-0": ("OnlinePerJobContinuous-v0", {}),
    "seeds/seed-1": ("OnlinePerJobContinuous-v0", {}),
}
SHIPPED_CASES = [  # The agent, and the id and fields of the instances that it plays.
    ("snapshot", "Paper-v0", {}),
    ("snapshot", "Unlimited-v0", {}),
    ("snapshot", "Far-v0", {"num_users": 14, "num_subcarriers": 6}),
    ("online", "Online-v0", {"num_frames": 40}),
    ("online", "Bursty-v0", {"num_frames": 40, "data_bits_sigma": 0.8}),
    ("online", "Latency-v0", {"num_frames": 20}),
]
QUICK = {"split": "validation", "count": 2, "limit": 10**5, "num_frames": 6}
QUICK_FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in QUICK.items()]

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


def unpickled(name):
    return pickle.loads((STORED / f"pickles/{name}.pickle").read_bytes())


def settings_of(run):
    return json.loads(Path(run, "settings.json").read_text())["settings"]


def tensors_of(run, name="checkpoint"):
    return safetensors.numpy.load_file(Path(run, f"{name}.safetensors"))


def trained_steps(run):
    with Path(run, "log.csv").open() as file:
        return max(int(row["timesteps"]) for row in csv.DictReader(file))


def actions_of(name, env, seed):
    """The actions that a named policy takes in an episode, and its return."""
    actor, actions = agents.make_policy(name, env), []

    def recording(observation):
        actions.append(actor(observation))
        return actions[-1]

    rewards = played(env, recording, seed=seed)
    return np.array(actions), sum(rewards)


def rule(observation, price=500):
    price_j = price * observation["compute_s"] * observation["finish_s"]
    surplus_j = observation["saving_j"] - price_j
    return np.where(observation["action_mask"], surplus_j, -np.inf).argmax()


def rest_of(env):
    """The return of `rule` from the env's state to the end of its episode."""
    env = PhysicalUnits(env)
    observation = env.observe()
    total_j, ended = 0.0, False
    while not ended:
        observation, reward, ended, _, _ = env.step(rule(observation))
        total_j += reward
    return total_j


@pytest.mark.parametrize("path", SIGNATURES)
def test_names_and_parameters(path):
    positional, _, keywords = (part.split() for part in SIGNATURES[path].partition("*"))
    parameters = list(inspect.signature(imported(path)).parameters)
    assert parameters[: len(positional)] == positional
    assert set(keywords) <= set(parameters)


@pytest.mark.slow
def test_the_latency_id():
    env = gym.make("mecgym:mecgym/Latency-v0")
    fields = {"delay_cost_j_per_s": 1, "drop_cost_j": 1, "min_phone_hz": 5e8, "max_phone_hz": 1.5e9}
    assert env.unwrapped.scenario == mecgym.scenario_of("City-v0", **fields)
    assert env.action_space == gym.spaces.Discrete(193)
    assert {key: checksum(array) for key, array in env.reset(seed=0)[0].items()} == approx(
        {
            "action_mask": 55.875,
            "clock": 1.26461401,
            "cloudlets": 2.53200672,
            "jobs": 14.1351076,
            "links": 35.1876227,
            "subcarriers": 0.0,
        }
    )
    test = mecgym.held_out("Latency-v0")
    streams = env.unwrapped.instance, test[-1], *mecgym.held_out("Latency-v0", "validation", 1)
    assert [len(test), *(stream.num_jobs for stream in streams)] == [50, 831, 627, 771]
    assert [saving_j("greedy", stream) for stream in streams] == approx(
        [193.355673, 190.192156, 224.900105]
    )
    spread = mecgym.scenario_of("Bursty-v0", num_frames=10, data_bits_sigma=0.8).sample(0)
    assert checksum(spread.data_bits) == approx(33302.5339)


def test_a_stream_with_costs_and_its_audit():
    stream = mecgym.Stream(**GIVEN)
    assert stream == dataclasses.replace(stream, names=None) != mecgym.Stream(**earlier.GIVEN)
    assert stream.local_cost_j == approx([3.36, 1.62, 7.8, 1.68])
    report = mecgym.audit(stream, agents.solve("greedy", stream))
    assert (report.feasible, report.dropped.tolist()) == (True, [False, False, False, True])
    assert [report.saving_j, report.cost_j, report.energy_j] == approx(
        [12.5527444, 1.9072556, 0.0392555997]
    )
    assert report.delay_s == approx([0.024, 0.024, 0.046, 0.09])


@pytest.mark.parametrize(
    ("name", "cloudlets", "discrete", "continuous"),
    [
        ("Online", 1, [18.1086328, 7.47643818, 62.52], [32.9233614, 7.68445203, 62.96]),
        ("Bursty", 1, [111.973652, 21.148286, 131.724551], [242.701903, 12.3928794, 144.431138]),
        ("City", 4, [1509.4548, 8.75701137, 332.525853], [1304.16744, 9.07513138, 615.205721]),
        ("Latency", 4, [1546.65608, 20.1797463, 357.982398], [1600.53974, 25.5004176, 613.355336]),
    ],
)
def test_the_per_job_ids(name, cloudlets, discrete, continuous):
    numbers = np.random.default_rng(0).random((200, 3))
    indices = (numbers[:, 0] * (1 + 3 * cloudlets)).astype(int)
    for kind, space, actions, expected in (
        ("PerJob", gym.spaces.Discrete(1 + 3 * cloudlets), indices, discrete),
        ("PerJobContinuous", gym.spaces.Box(-1, 1, (3,)), np.float32(2 * numbers - 1), continuous),
    ):
        env_id = f"mecgym/{name}{kind}-v0"
        env = gym.make(f"mecgym:{env_id}", num_frames=20)
        assert env.spec.entry_point == f"mecgym.env:{kind}Env"
        assert env.spec.vector_entry_point == f"mecgym.vector_env:{kind}VectorEnv"
        assert env.action_space == space
        assert env.observation_space == gym.spaces.Box(-2, 2, (9 + 18 * cloudlets,))
        assert mecgym.held_out(env_id, count=1) == mecgym.held_out(f"{name}-v0", count=1)
        env.reset(seed=0)
        stream = env.unwrapped.instance
        assert stream == mecgym.scenario_of(f"{name}-v0", num_frames=20).sample(0)
        steps = [env.step(action) for action in actions[: stream.num_jobs]]
        observations, rewards, ended, truncated, infos = zip(*steps, strict=True)
        assert (ended[-1], any(ended[:-1]), any(truncated)) == (True, False, False)
        masks = [info["action_mask"] for info in infos]
        assert [checksum(values) for values in (observations, rewards, masks)] == approx(expected)
        report = mecgym.audit(stream, env.unwrapped.allocation)
        assert sum(rewards) == approx(report.saving_j)
        assert sum(info["cost_j"] for info in infos) == approx(report.cost_j)
        for info in infos:
            job = info["job"]
            audited = report.user_energy_j[job], report.delay_s[job], report.dropped[job]
            assert (info["energy_j"], info["delay_s"], info["dropped"]) == approx(audited)


def test_a_per_job_env_from_a_stored_spec():
    """Minari data sets hold the entry point, the id as `preset`, and any overrides."""
    env_id = "mecgym/CityPerJob-v0"
    arguments = {"preset": env_id, "num_cloudlets": 2, "render_mode": "ansi"}
    env = gym.make(gym.envs.registration.EnvSpec(env_id, "mecgym.env:PerJobEnv", kwargs=arguments))
    gains = np.tile(GIVEN["gain_to_noise"], 2)  # The id has four subcarriers.
    _, info = env.reset(options={"instance": mecgym.Stream(**GIVEN | {"gain_to_noise": gains})})
    assert env.unwrapped.ranking.tolist() == [0, 1]
    assert env.get_wrapper_attr("action_masks")().tolist() == info["action_mask"].tolist()
    info = env.step(2)[4]
    assert {"saving_j", "frame", "illegal_action"} <= info.keys()
    assert f"{info['saving_j']:.4f}" in env.render()

    job = "local_cost cycles cost_per_cycle deadline later_jobs later_cost next_cost time_left"
    cloudlet = "backlog free_subcarriers held_frames cpu_load_now cpu_load_recent radio_load"
    each_rank = cloudlet.split() + [
        f"{upload}.{name}"
        for upload in ("slow", "compact", "fast")
        for name in ("saving", "subcarrier_frames", "start", "cpu_time")
    ]
    ranks = [f"rank_{rank}.{name}" for rank in range(2) for name in each_rank]
    assert env.unwrapped.feature_names == (*job.split(), "jobs_seen", *ranks)


@pytest.mark.parametrize(
    ("kind", "action", "mode", "expected"),
    [
        ("PerJob", 2, "NextStep", [1702.80214, 76.3817575, 12.1512605, 1058.07563, 14.8837143]),
        (
            "PerJobContinuous",
            [0.5, 0.3, 0.9],
            "SameStep",
            [1314.02113, 59.0094971, 11.9495798, 1024.89076, 37.9302521],
        ),
    ],
)
def test_the_per_job_vector_envs(kind, action, mode, expected):
    envs = gym.make_vec(f"mecgym/Latency{kind}-v0", 3, autoreset_mode=mode, num_frames=3)
    envs.reset(seed=0)
    steps = []
    for _ in range(40):
        observations, rewards, ended, _, info = envs.step(np.array([action] * 3))
        steps.append((observations, rewards, ended, info["job"], info["cost_j"]))
    assert [checksum(values) for values in zip(*steps, strict=True)] == approx(expected)
    assert len(envs.unwrapped.feature_names) == 81


@pytest.mark.parametrize(
    ("env_id", "expected"),
    [
        (
            "LatencyPerJob-v0",
            {
                "action_mask": 19.5,
                "saving_j": 5.37223868,
                "cloudlet": 23.75,
                "subcarrier_frames": 223.333333,
                "start_s": 1.87507687,
                "compute_s": 0.384576427,
                "finish_s": 2.25965329,
                "local_cost_j": 0.425947506,
                "local_energy_j": 0.227028558,
                "deadline_s": 0.230540828,
                "cycles": 207879150.0,
                "data_bits": 398598.917,
                "gain_to_noise": 105706.473,
                "backlog_s": 0.361307117,
                "cloudlet_hz": 6e10,
                "jobs_per_s": 722.222222,
                "held_s": 0.437333333,
                "time_left_s": 0.18,
                "frame_s": 0.01,
                "mean_local_cost_j": 0.66703898,
            },
        ),
        (
            "Latency-v0",
            {
                "action_mask": 87.9322917,
                "saving_j": 53.0178987,
                "cloudlet": -70.640625,
                "subcarrier_frames": 902.640625,
                "start_s": 7.88227099,
                "compute_s": 1.70724507,
                "finish_s": 9.58951606,
                "local_cost_j": 4.52159262,
                "local_energy_j": 0.180220594,
                "deadline_s": 1.49964656,
                "cycles": 1202176080.0,
                "data_bits": 1813496.95,
                "gain_to_noise": 7207522.67,
                "backlog_s": 0.0827953204,
                "cloudlet_hz": 6e10,
                "jobs_per_s": 558.333333,
                "held_s": 0.012,
                "time_left_s": 0.13,
                "frame_s": 0.01,
                "mean_local_cost_j": 0.599774264,
            },
        ),
    ],
)
def test_physical_units(env_id, expected):
    env = PhysicalUnits(gym.make(f"mecgym/{env_id}", num_frames=20))
    observation, _ = env.reset(seed=0)
    for _ in range(12):
        observation, *_ = env.step(rule(observation))
    assert {key: checksum(observation[key]) for key in expected} == approx(expected)
    np.testing.assert_equal(env.observe(), observation)


@pytest.mark.parametrize(
    ("env_id", "expected"),
    [
        (
            "BurstyPerJob-v0",
            [19.5601959, 1.98302163, 0.946177667, 23.1227729, 2.61346634, 0.946177667],
        ),
        ("Bursty-v0", [18.7960086, 1.98137508, 0.946177667, 22.6026707, 2.61356278, 0.946177667]),
    ],
)
def test_forks_and_copies(env_id, expected):
    env = gym.make(f"mecgym/{env_id}", num_frames=60).unwrapped
    scenario = env.scenario
    stream = scenario.sample(0)
    returns_j = []
    for options in ({}, {"instance": stream}, {"instance": stream, "drawn_from": scenario}):
        _, info = env.reset(seed=0, options=options)
        while info["frame"] < 30:
            info = env.step(rule(PhysicalUnits(env).observe()))[4]
        forks = env.fork(1), env.fork(seed=2, frames=5), env.fork(frames=0)
        returns_j.append([rest_of(fork) for fork in forks])
    assert returns_j[0] + returns_j[1] == approx(expected)
    assert returns_j[2] == approx(returns_j[0])
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    assert [rest_of(one) for one in copies] == [rest_of(env)] * 2


class Greedy(agents.Policy):
    def __init__(self, rows=10):
        self.rows = rows

    def solve(self, instance):
        return agents.solve("greedy", instance, num_rows=self.rows)


@pytest.mark.slow
def test_rules_planners_and_registered_policies():
    def planner(observation, env):
        def value_j(action):
            fork = env.fork(0, 3)
            _, reward, ended, _, _ = fork.step(action)
            return reward if ended else reward + rest_of(fork)

        return max((0, 2), key=value_j)

    agents.register_policy("mine", agents.as_solver(rule, PhysicalUnits), "OnlinePerJob-v0")
    agents.register_policy(name="whole", policy=Greedy, env_id="mecgym/Bursty-v0")
    assert {"mine", "whole"} <= set(agents.policy_names("Bursty-v0"))
    policies = {
        "rule": "mine",
        "option": "mine,price=50",
        "compact": lambda observation: 2,
        "planner": planner,
        "class": "whole,rows=1",
        "object": Greedy(),
    }
    table = agents.evaluate(policies, "BurstyPerJob-v0", **QUICK)
    assert {name: table[name].saving_j for name in policies} == approx(
        {
            "rule": 7.34115803,
            "option": 7.71258002,
            "compact": 7.47054711,
            "planner": 12.8767575,
            "class": 7.78281753,
            "object": 7.43442786,
        }
    )
    assert [name for name in policies if table[name].apart] == ["class", "object"]
    assert table["price"].violations == 0

    stream = mecgym.held_out("Bursty-v0", "validation", 1, num_frames=6)[0]
    assert saving_j("mine", stream, price=50) == approx(table["option"].outcomes["saving_j"][0])
    (result,) = Greedy().solve_all([stream])
    assert result.answer == Greedy()(stream) == agents.solve("whole", stream)
    attributes = """label options ships is_agent cache_key unfitted trained_on apart batched
    multi_agent relaxation start"""
    assert set(attributes.split()) <= set(dir(agents.Policy))
    for fit_on in ("Bursty-v0", None):
        assert saving_j("price", stream, fit_on=fit_on) > 0


@pytest.mark.slow
def test_the_measures_of_a_table_and_a_sweep():
    swept = agents.sweep("delay_cost_j_per_s", [0, 3], "greedy", "Latency-v0", **QUICK)
    table = swept.tables[1]
    row = table["greedy"]
    assert [getattr(row, name) for name in MEASURES.split()] == approx(
        [4.87590572, 0.163733328, 0.00782689097, 0.0739211542, 0.111145143, 0.0]
    )
    header = table.to_csv().splitlines()[0].split(",")
    for names in (row.outcomes.dtype.names, json.loads(table.to_json())["rows"][0], header):
        assert set(MEASURES.split()) <= set(names)
    assert set(MEASURES.split()) <= swept.records()[0].keys()
    for metric in ("job_energy", "delay", "delay_p95", "drop_rate"):
        assert swept.plot(metric).axes
    assert swept.plot_tradeoff(title="Latency").axes


@pytest.mark.slow
def test_stable_baselines3():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor

    envs = agents.make_sb3_vec_env("BurstyPerJob-v0", num_envs=2, seed=0, num_frames=3)
    assert isinstance(envs, agents.Sb3VecEnv)
    envs.reset()
    assert envs.get_attr("instance")[1] == mecgym.scenario_of("Bursty-v0", num_frames=3).sample(1)
    steps = [envs.step(np.array([2, 3])) for _ in range(30)]
    observations, rewards, ended, infos = zip(*steps, strict=True)
    last = [info["terminal_observation"] for info in np.array(infos)[np.array(ended)]]
    assert [checksum(values) for values in (observations, rewards, ended, last)] == approx(
        [198.51803, 47.1718371, 11.5932203, -154.199057]
    )
    assert {"job", "cost_j", "action_mask"} <= infos[0][0].keys()
    bare = agents.Sb3VecEnv(gym.make_vec("mecgym/BurstyPerJob-v0", 1), infos=False)
    bare.reset()
    assert bare.step(np.array([2]))[3] == [{}]

    stacked = VecFrameStack(VecMonitor(envs), 2)
    model = PPO("MlpPolicy", stacked, n_steps=8, batch_size=16, n_epochs=1, seed=0).learn(16)
    assert agents.evaluate({"mine": model}, "BurstyPerJob-v0", **QUICK)["mine"].violations == 0


@pytest.mark.notes("The arrivals are from")
def test_traces_in_memory_and_in_json_lines(tmp_path):
    options = files.ReadOptions("Bursty-v0")
    columns = {
        "name": ["late", "early"],
        "time_ms": [40, 0],
        "size_bytes": [130, 120],
        "phone_hz": [1e9, 2e9],
        "delay_cost_j_per_s": [2, 2],
        "drop_cost_j": [3, 3],
    }
    (stream,) = files.read_file(columns, options).instances
    assert (stream.names, stream.frame.tolist()) == (("early", "late"), [0, 4])
    assert [*stream.data_bits, *stream.phone_hz] == [960, 1040, 2e9, 1e9]
    assert (stream.delay_cost_j_per_s, stream.drop_cost_j) == (2, 3)
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    path = tmp_path / "trace.jsonl.gz"
    path.write_bytes(gzip.compress("\n".join(map(json.dumps, rows)).encode()))
    assert files.load_instances(path, options) == [stream]


@pytest.mark.parametrize(
    ("text", "flags", "times_s", "deadlines_s"),
    [
        ("time_s,deadline_s\n0,0.1\n1,0.2\n", "--spread-s=1", [0.88, 1.55], [0.1, 0.2]),
        ("time_s,deadline_s\n1,1.1\n1.5,1.7\n", "--deadlines=absolute", [0.0, 0.5], [0.1, 0.2]),
        ("time_s,deadline_s\n1,1.1\n1.5,1.7\n", "--deadlines=relative", [0.0, 0.5], [1.1, 1.7]),
        (
            "time,deadline_s\n10:00:00,0.1\n08:00:00,0.2\n",
            "--backward-clock=next-day",
            [0.0, 79200.0],
            [0.1, 0.2],
        ),
        (
            "time,deadline_s\n10:00:00,0.1\n08:00:00,0.2\n",
            "--backward-clock=same-day",
            [0.0, 7200.0],
            [0.2, 0.1],
        ),
        ("time_s,deadline_s\n0,0.1\n0.2,\n0.5,0.2\n", "--skip-bad-rows", [0.0, 0.5], [0.1, 0.2]),
        (
            "time_s,deadline_s,n\n0,0.1,2\n1,0.2,1\n",
            "--column=count=n",
            [0.55, 0.88, 1.8],
            [0.1, 0.1, 0.2],
        ),
        (
            "time_s,deadline_s,n\n0,0.1,1\n2,0.2,0.5\n",
            "--column=count_per_s=n",
            [1.11, 1.77, 3.6],
            [0.1, 0.1, 0.2],
        ),
        ("0,0.1\n0.5,0.2\n", "--column=time_s=0 --column=deadline_s=1", [0.0, 0.5], [0.1, 0.2]),
    ],
)
def test_the_flags_for_traces(cli, text, flags, times_s, deadlines_s):
    Path("trace.csv").write_text(text)
    cli("dataset", "--env=Online-v0", "--instances=trace.csv", "--out=set.npz", *flags.split())
    streams = files.load_instances("set.npz")
    found_s = np.concatenate([stream.recorded_at_s + stream.arrival_s for stream in streams])
    assert found_s == approx(times_s)
    assert np.concatenate([stream.deadline_s for stream in streams]) == approx(deadlines_s)


def test_the_flags_for_costs_and_sites(cli):
    fields = {"delay_cost_j_per_s": 2, "drop_cost_j": 3, "data_bits_sigma": 0.5, "num_frames": 6}
    fields |= {"min_phone_hz": 1e8, "max_phone_hz": 2e8}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in fields.items()]
    cli("dataset", "--env=BurstyPerJob-v0", "--count=1", "--seed=4", "--out=set.npz", *flags)
    assert files.load_instances("set.npz") == [mecgym.scenario_of("Bursty-v0", **fields).sample(4)]

    printed = json.loads(cli("solve", STORED / "stream.json", "--policy=greedy", "--json"))
    assert (printed["names"], printed["saving_j"]) == (list(GIVEN["names"]), approx(12.5527444))

    Path("trace.csv").write_text("time_s,id\n0.05,x\n0,y\n")
    Path("sites.csv").write_text("latitude,longitude,speed\n60,10,2\n60.002,10,3\n")
    flags = "--sites=sites.csv --column=sites.cloudlet_ghz=speed --column=name=id --out=sites.npz"
    cli("dataset", "--env=Online-v0", "--instances=trace.csv", *flags.split())
    (stream,) = files.load_instances("sites.npz")
    assert (stream.names, stream.cloudlet_hz.tolist()) == (("y", "x"), [2e9, 3e9])


@pytest.mark.slow
def test_the_commands_that_chart_delay(cli):
    flags = [*QUICK_FLAGS, "--num-cloudlets=1", "--jobs=1", "--no-cache"]
    cli("tradeoff", "--weights", 0, 3, "--policies=joint", "--out=tradeoff", *flags)
    flags += ["--env=Latency-v0", "--policies=greedy", "--metric=delay_p95", "--out=sweep"]
    cli("sweep", "--field=delay_cost_j_per_s", "--values", 0, 3, *flags)
    for stem in ("tradeoff", "sweep"):
        assert {".csv", ".pdf", ".png"} <= {path.suffix for path in Path().glob(f"{stem}.*")}
        with Path(f"{stem}.csv").open() as file:
            rows = [row for row in csv.DictReader(file) if row["policy"] == "greedy"]
        assert [float(row["delay_p95_s"]) for row in rows] == approx([0.248739983, 0.242059203])


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--env=BurstyPerJob-v0", "--no-tuned"], {"algo": "ppo", "tuned": False}),
        (["--env=Bursty-v0", "--algo=ppo", "--tuned"], {"algo": "ppo", "tuned": True}),
        (
            ["--env=BurstyPerJob-v0", "--algo=dqn", "--hyperparameters", "gamma=0.5", "tau=0.1"],
            {"algo": "dqn", "gamma": 0.5},
        ),
        (["--env=BurstyPerJobContinuous-v0", "--algo=sac"], {"algo": "sac"}),
        (["--env=Bursty-v0", "--init=ppo"], {"algo": None, "init": "ppo"}),
        (
            [
                "--env=OnlinePerJobContinuous-v0",
                f"--init={STORED / 'seeds/seed-0'}",
                *("--hyperparameters", "net_arch=[4]", "activation_fn=Tanh"),
            ],
            {"algo": "ppo"},
        ),
    ],
)
@pytest.mark.slow
def test_the_flags_for_training(cli, flags, expected):
    sizes = """--n-envs=2 --n-steps=8 --batch-size=16 --total-timesteps=16 --validations=1
    --validation-instances=2 --num-frames=4 --count=2 --jobs=1"""
    cli("train", "--out=run", *sizes.split(), *flags)
    assert expected.items() <= settings_of("run").items()
    written = "agent.json agent.safetensors checkpoint.safetensors log.csv scores.json scores.csv"
    assert set(written.split()) <= {path.name for path in Path("run").iterdir()}


def test_stored_streams():
    stream, plain = mecgym.Stream(**GIVEN), mecgym.Stream(**earlier.GIVEN)
    (read,) = files.load_instances(STORED / "stream.json")
    assert (read, read.names) == (stream, GIVEN["names"])
    streams = files.load_instances(STORED / "answers.npz")
    assert streams == [stream, plain, dataclasses.replace(plain, drop_cost_j=4.0, phone_hz=2e8)]
    assert [one.names for one in streams] == [GIVEN["names"], None, None]
    assert streams[1].phone_hz is None
    reports = map(mecgym.audit, streams, files.read_answers(STORED / "answers.npz"))
    assert [report.saving_j for report in reports if report.feasible] == approx(
        [12.5527444, 5.46160559, 11.9872719]
    )
    assert (
        stream.fingerprint() == "8aee59de96770f11869a3f2dec1bdc2039355d9406654cb3f8ecbf08e6d3ad8b"
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ppo-run", [127.65, 17.2931182]),
        ("dqn-run", [168.5, 17.5183927]),
        ("sac-run", [-25.817888, 19.2496467]),
        ("maskable-run", [6.0, 2.63939689]),
        ("online-run", [13335.2771, 39.2956573]),
        ("init-run", [1549.49153, 21.967358]),
        ("seeds/seed-0", [4.07915033, 6.19856179]),
        ("seeds/seed-1", [4.72377566, 6.19856179]),
    ],
)
def test_a_stored_agent_acts_as_it_did(name, expected):
    env_id, fields = RUNS[name]
    if env_id != "Paper-v0":
        fields = fields | {"num_frames": 30}
    env = gym.make(f"mecgym/{env_id}", **fields)
    actions, return_j = actions_of(STORED / name, env, seed=0)
    assert [checksum(actions), return_j] == approx(expected, rel=1e-5)
    assert saving_j(STORED / name, env.unwrapped.instance) == approx(return_j)


@pytest.mark.parametrize("name", ["ppo-run", "dqn-run", "sac-run", "maskable-run", "init-run"])
@pytest.mark.slow
def test_a_stored_run_resumes(name, tmp_path):
    """Each was stopped after two rollouts. DQN and SAC spend the third on their replay buffer."""
    run = shutil.copytree(STORED / name, tmp_path / name)
    with pytest.raises(KeyboardInterrupt):
        agents.resume(run, should_stop=lambda: True)
    stored = tensors_of(STORED / name)
    np.testing.assert_equal({key: tensors_of(run)[key] for key in stored}, stored)
    assert trained_steps(run) == 128
    assert trained_steps(agents.resume(run)) == settings_of(run)["total_timesteps"] > 128
    assert tensors_of(run)["optimizer/0/step"] > stored["optimizer/0/step"] > 0
    assert settings_of(STORED / name).items() <= settings_of(run).items()


@pytest.mark.slow
def test_a_stored_folder_of_seeds_is_scored_again(cli):
    shutil.copytree(STORED / "seeds", "seeds")
    Path("seeds/seeds.json").unlink()
    cli("train", "--resume=seeds", "--count=2", "--jobs=1")
    means_j = []
    for folder in (STORED / "seeds", Path("seeds")):
        summary = json.loads((folder / "seeds.json").read_text())
        means_j += [one["mean"] for one in summary["measures"] if one["measure"] == "saving_j"]
    assert means_j == approx([2.66746524, 2.66746524])
    for run in ("seeds/seed-0", "seeds/seed-1"):
        np.testing.assert_equal(tensors_of(run, "agent"), tensors_of(STORED / run, "agent"))


def test_pickled_streams_and_options():
    stream, report, scenario, options = map(unpickled, ("stream", "audit", "scenario", "options"))
    assert (stream, stream.names) == (mecgym.Stream(**GIVEN), GIVEN["names"])
    again = mecgym.audit(stream, agents.solve("greedy", stream))
    assert [report.cost_j, *report.delay_s] == approx([again.cost_j, *again.delay_s])
    assert report.dropped.tolist() == again.dropped.tolist()
    usual = mecgym.scenario_of("Latency-v0", num_frames=6, data_bits_sigma=0.5)
    assert (scenario, scenario.sample(1)) == (usual, usual.sample(1))
    reading = {"spread_s": 1.0, "deadlines": "absolute", "backward_clock": "next-day"}
    assert options == files.ReadOptions("LatencyPerJob-v0", skip_bad_rows=True, **reading)


def test_pickled_results_and_settings():
    table, swept, found = map(unpickled, ("table", "sweep", "certificate"))
    assert isinstance(table, agents.ScoreTable)
    row = table["greedy"]
    assert [table.yardstick_j, row.saving_j, row.cost_j, row.delay_p95_s] == approx(
        [10.1430749, 9.08765293, 1.77560124, 0.108612757]
    )
    assert f"{row.saving_j:.4f}" in str(table)
    assert table.to_dict()["rows"][0]["drop_rate"] == row.drop_rate
    assert "greedy" in table.to_csv()
    assert isinstance(swept, imported("mecgym_agents.evaluation.sweep:Sweep"))
    assert [record["delay_s"] for record in swept.records()] == approx([0.0877244401, 0.0739211542])
    assert swept.plot_tradeoff().axes
    assert isinstance(found, agents.Certificate)
    assert mecgym.audit(unpickled("stream"), found.allocation).saving_j == approx(found.saving_j)

    stock, own = map(unpickled, ("stock-settings", "init-settings"))
    assert isinstance(stock, agents.TrainSettings)
    again = dataclasses.replace(stock, seed=1)
    assert (again.env, again.algo, again.gamma) == ("mecgym/BurstyPerJob-v0", "dqn", 0.5)
    assert again.hyperparameters["tau"] == 0.25
    assert stock.hyperparameters.items() <= again.hyperparameters.items()
    again = dataclasses.replace(own, seed=1)
    assert (again.init, again.network) == ("ppo", agents.NetworkShape(128, 0, 2, 8))


def snapshot_features(env_id, fields):
    """What a snapshot agent of format version 2 reads in the first steps of an episode."""
    describe = imported("mecgym_agents.snapshot.agent.describe:describe")
    envs = gym.make_vec(f"mecgym/{env_id}", 1, **fields)
    observation, _ = envs.reset(seed=0)
    steps = []
    for _ in range(3):
        steps.append(describe(observation, 10, 2))
        observation = envs.step(observation["action_mask"].argmax(axis=1))[0]
    return dict(zip(("users", "tokens", "links"), zip(*steps, strict=True), strict=True))


def online_features(env_id, fields):
    """What the stored online agent reads in every third step of an episode, for its best plans."""
    kind = imported("mecgym_agents.online.agent.network:AfterstateNetwork")
    network = imported("mecgym_agents.policy.storage:load_agent")(STORED / "shipped-online", kind)
    plan_env = imported("mecgym_agents.online.agent.training_env:PlanEnv")
    envs = plan_env(gym.make_vec(f"mecgym/{env_id}", 1, **fields), network, False)
    steps = [envs.reset(seed=0)[0], *(envs.step([0])[0] for _ in range(9))][::3]
    return {
        "contexts": [step["contexts"] for step in steps],
        "saving": [step["saving"][:, :2] for step in steps],
        "afterstates": [step["afterstates"][:, :, :2] for step in steps],
    }


@pytest.mark.parametrize(("problem", "env_id", "fields"), SHIPPED_CASES)
def test_the_features_of_the_shipped_agents(problem, env_id, fields):
    features = {"snapshot": snapshot_features, "online": online_features}[problem]
    with np.load(STORED / "shipped.npz") as stored:
        for name, found in features(env_id, fields).items():
            expected = stored[f"{env_id} {name}"]
            np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5, err_msg=name)


@pytest.mark.parametrize(("problem", "env_id", "fields"), SHIPPED_CASES)
def test_the_actions_of_the_shipped_agents(problem, env_id, fields):
    env, agent = gym.make(f"mecgym/{env_id}", **fields), STORED / f"shipped-{problem}"
    with np.load(STORED / "shipped.npz") as stored:
        for seed, expected_j in enumerate(stored[f"{env_id} savings_j"]):
            actions, return_j = actions_of(agent, env, seed)
            assert actions.tolist() == stored[f"{env_id} actions {seed}"].tolist()
            solved_j = saving_j("ppo", env.unwrapped.instance, agent=agent)
            assert [return_j, solved_j] == approx([expected_j] * 2)
