import datetime
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from runs import FLAGS

from mecgym import InputError, Note, RefusedError, scenario_of
from mecgym.files import ReadOptions, load_instances, read_file
from mecgym_agents.policy.splits import split_instances

START, OFFSETS_S = datetime.datetime(2024, 1, 31, 23, 59, 59), (2.5, 0.0, 0.25, 1.0)


@pytest.fixture
def read(cli):
    def run(text, env="Online-v0", **options):
        Path("x.csv").write_text(text)
        return read_file("x.csv", ReadOptions(env, **options))

    return run


def arrivals_s(streams):
    return [time for x in streams for time in (x.recorded_at_s + x.arrival_s).round(6)]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M:%S.%f +02:00",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d/%b/%Y:%H:%M:%S.%f +0000",
        "%a, %d %B %Y %H:%M:%S.%f GMT",
    ],
)
def test_dates_in_their_usual_spellings_and_in_any_order(read, spelling):
    times = (START + datetime.timedelta(seconds=offset) for offset in OFFSETS_S)
    rows = "".join(f"{t.strftime(spelling)};{900 + n}\n" for n, t in enumerate(times))
    streams = read("Timestamp;size (bits)\n" + rows).instances
    assert arrivals_s(streams) == [0, 0.25, 1, 2.5]
    assert [x.data_bits.tolist() for x in streams] == [[901, 902, 903], [900]]
    assert [x.num_frames for x in streams] == [200, 51]


@pytest.mark.parametrize(
    "text",
    [
        "time\n1700000001.5\n1700000000.07\n",
        "arrival time (ms)\n70\n1500\n",
        "date,time\n2024-01-31,23:59:59.07\n2024-02-01,00:00:00.5\n",
        "time\n2024-01-01T10:00:00.07+01:00\n2024-01-01T09:00:01.5Z\n",
    ],
)
def test_other_ways_to_give_a_time(read, text):
    assert arrivals_s(read(text, env=None).instances) == [0, 1.43]


def test_what_is_ambiguous_or_wrong_in_a_time_is_named(read):
    text, slow = "time\n01/02/2024 10:00\n02/02/2024 10:00\n", {"scenario": {"frame_s": 1.0}}
    with pytest.raises(InputError, match=r"row 2, column 1.*--date-order"):
        read(text)
    for order, days in (("day-first", 1), ("month-first", 31)):
        assert arrivals_s(read(text, date_order=order, **slow).instances) == [0, days * 86_400]
    for bad, message in (
        ("time\n170000000000\n", "--column time_ms=time"),
        ("time\n2024-01-01 10:00\nsoon\n", "row 3, column 1.*not a date"),
        ("time,size_bits\n2024-01-01 10:00,1\n,1\n", "row 3.*empty"),
        ("data_bits\n1000\n", "needs a time column"),
    ):
        with pytest.raises(InputError, match=message):
            read(bad)
    with pytest.raises(RefusedError, match="raise --jobs-per-s or --num-frames"):
        read("time_s\n" + "\n".join(map(str, range(0, 200_000, 3))))


TRACE = "t,tokens\n" + "".join(f"{second},{1 + second % 3}\n" for second in range(1001))


def test_a_trace_is_sped_up_scaled_filled_in_and_split_by_time(read):
    options = {"column": ["data_bits=tokens"], "scale_sizes": True}
    streams, _, notes = read(TRACE, "City-v0", scenario={"jobs_per_s": 50}, **options)
    assert arrivals_s(streams) == pytest.approx(np.arange(1001) / 50)
    sizes = np.concatenate([stream.data_bits for stream in streams])
    assert (sizes.mean(), sizes[2] / sizes[0]) == pytest.approx((2.5e5, 3))
    assert (streams[0].gain_to_noise.shape, streams[0].kappa) == ((100, 4, 4), 1e-27)
    drawn = np.concatenate([stream.gain_to_noise for stream in streams])
    usual = scenario_of("City-v0", burst_ratio=1).sample(0).gain_to_noise
    assert np.log10(drawn).mean() == pytest.approx(np.log10(usual).mean(), abs=0.1)
    assert all(
        any(word in note for note in notes) for word in ("deadline_s", "cycles_per", "Gains")
    )
    assert [*map(list, split_instances(streams[::-1], 0.4))] == [
        streams[:7],
        streams[7:9],
        streams[9:],
    ]


def test_cloudlets_stand_at_sites_and_jobs_come_from_positions(read):
    Path("sites.csv").write_text(
        "ID,LATITUDE,LONGITUDE\n1,60,10\n2,60.001,10\n3,60.1,10\n4,59.9,10\n"
    )
    Path("phones.csv").write_text("Latitude,Longitude\n60.003,10\n61,10\n")
    fields = {"num_subcarriers": 500, "num_cloudlets": 2, "jobs_per_s": 600, "radius_m": 500}
    options = {"sites": "sites.csv", "scenario": fields}
    traced = read(TRACE, positions="phones.csv", **options).instances
    untimed = read(Path("phones.csv").read_text(), draws=2, **options).instances
    assert len(untimed) == 2
    mean = scenario_of("Online-v0", **fields).mean_gain_to_noise([3 * 111.195, 2 * 111.195])
    for stream in (traced[0], untimed[1]):
        assert (stream.gain_to_noise / mean).mean(axis=(0, 2)) == pytest.approx([1, 1], rel=0.01)
    everywhere = read(TRACE, sites="sites.csv").instances[0]
    assert everywhere.num_cloudlets == 4
    assert everywhere.gain_to_noise.mean(axis=2).max(axis=1).min() > 5  # Each is near some site.


@pytest.mark.slow
def test_every_command_and_the_env_take_a_trace(cli):
    Path("x.csv").write_text(TRACE)
    flags = ["--env=Bursty-v0", "--jobs-per-s=250", "--num-frames=40"]
    assert len(json.loads(cli("solve", "x.csv", *flags, "--index=0", "--json"))["cloudlet"]) == 100
    assert "Wrote 11 " in cli("dataset", "--instances=x.csv", *flags, "--out=x.npz")
    trained = cli(
        "train", "--instances=x.csv", *flags, *FLAGS, "--total-timesteps=128", "--out=run"
    )
    scored = cli("evaluate", "--instances=x.csv", *flags, "--split=test", "--policy=run")
    (row,) = (line for line in trained.splitlines() if "(this run)" in line and "|" in line)
    assert row.split("|")[2] in scored
    assert "trained on" not in scored
    with pytest.warns(Note):
        env = gym.make("mecgym/Bursty-v0", instances="x.csv", jobs_per_s=250, num_frames=40)
    env.reset(seed=0)
    assert env.unwrapped.instance in load_instances("x.npz")
