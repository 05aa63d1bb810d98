"""The costs of delay and drops in traces, in stored files and as overrides."""

import dataclasses
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT
from trace_support import each_job, error_of, noted, read

from mecgym import InputError, Stream
from mecgym.files import ReadOptions, load_instances, read_file, save_instance, save_instances
from mecgym.online.text import describe_allocation
from mecgym_agents import solve

FIELDS = {
    "frame": [0, 0, 1],
    "gain_to_noise": [[[100.0], [1.0]], [[0.0], [0.0]], [[0.0], [0.0]]],
    "data_bits": [1000] * 3,
    "deadline_s": [0.095] * 3,
}
PLAIN = Stream(**FIELDS)
COSTLY = Stream(**FIELDS, delay_cost_j_per_s=10, drop_cost_j=3, phone_hz=[1e8, 3e8, 1e8])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def costs_of(stream):
    return stream.delay_cost_j_per_s, stream.drop_cost_j


def test_files_of_format_version_2_with_costs_still_open():
    """These files stand for what users have stored. Never write them again."""
    assert load_instances(ROOT / "tests/formats/v2/costs.json") == [COSTLY]
    assert load_instances(ROOT / "tests/formats/v2/costs.npz") == [COSTLY, PLAIN]


def test_a_stored_stream_without_costs_gets_none_from_the_id():
    save_instance("x.json", PLAIN)
    save_instances("x.npz", [PLAIN])
    for path in ("x.json", "x.npz"):
        loaded = read_file(path, ReadOptions("Latency-v0"))
        assert loaded.instances == [PLAIN]
        assert noted(loaded, "own delay_cost_j_per_s is used")
        assert noted(loaded, "no phone_hz")


def test_a_hand_made_stream_takes_its_costs_from_the_id():
    Path("x.json").write_text(json.dumps(FIELDS | {"drop_cost_j": 4}))
    assert costs_of(*read_file("x.json", ReadOptions("Latency-v0")).instances) == (1, 4)


@pytest.mark.filterwarnings("error")
def test_overrides_apply_to_given_streams():
    fields = {"delay_cost_j_per_s": 2, "drop_cost_j": 0, "cloudlet_hz": [1e9, 2e9]}
    speeds = {"min_phone_hz": 5e8, "max_phone_hz": 5e8}
    wanted = dataclasses.replace(COSTLY, phone_hz=5e8, **fields)
    save_instances("x.npz", [COSTLY])
    assert read_file("x.npz", ReadOptions(scenario=fields | speeds)).notes == ()
    for source in ([COSTLY], "x.npz"):
        env = gym.make("mecgym/Online-v0", instances=source, **fields | speeds)
        env.reset(seed=0)
        assert env.unwrapped.instance == wanted
    with pytest.raises(InputError, match="min_phone_hz has no effect on given instances"):
        gym.make("mecgym/Online-v0", instances=[COSTLY], min_phone_hz=1e8, max_phone_hz=2e8)
    with pytest.raises(InputError, match="cloudlet_hz must"):
        load_instances("x.npz", ReadOptions(scenario={"cloudlet_hz": [1e9] * 3}))


def test_a_trace_states_speeds_and_costs():
    header = "time_s,device,Device CPU (GHz),delay_cost_j_per_s,Drop cost (J)\n"
    loaded = read(header + "0,a,0.5,2,0\n0.1,b,1.5,2,0\n", "--env Latency-v0")
    assert (each_job(loaded, "phone_hz"), costs_of(*loaded.instances)) == ([5e8, 1.5e9], (2, 0))
    assert "the same in every row" in error_of(header + "0,a,1,2,0\n0.1,b,1,3,0\n")
    assert "must be at least 0" in error_of(header + "0,a,1,2,-1\n0.1,b,1,2,-1\n")
    assert "must be above 0" in error_of(header + "0,a,1,2,0\n0.1,b,0,2,0\n")


def test_a_trace_takes_what_it_lacks_from_the_scenario():
    table = "time_s\n" + "".join(f"{at / 1000}\n" for at in range(1500))
    loaded = read(table, "--env Latency-v0 --drop-cost-j 5 --data-bits-sigma 0.5")
    (stream,) = loaded.instances
    assert costs_of(stream) == (1, 5)
    assert np.percentile(stream.phone_hz, [0, 100]) == pytest.approx([5e8, 1.5e9], rel=0.02)
    assert stream.data_bits.mean() == pytest.approx(2.5e5, rel=0.04)
    assert np.log(stream.data_bits).std() == pytest.approx(0.5, rel=0.06)
    assert not noted(loaded, "No effect")
    assert not read(table, "--env City-v0").instances[0].has_costs


def test_a_trace_takes_a_speed_for_each_cloudlet():
    loaded = read("time_s\n0\n0.1\n", "--env City-v0 --cloudlet-hz 1e9 2e9 3e9 4e9")
    assert loaded.instances[0].cloudlet_hz.tolist() == [1e9, 2e9, 3e9, 4e9]


def test_free_drops_are_named_as_the_reason_that_nobody_offloads():
    flags = "--min-phone-hz 1 --max-phone-hz 1"
    assert noted(read("time_s\n0\n0.1\n", flags), "give --drop-cost-j")
    assert not noted(read("time_s\n0\n0.1\n", f"{flags} --drop-cost-j 1"), "Nobody can offload")


def test_the_text_of_a_schedule_shows_costs_drops_and_delay():
    lines = describe_allocation(COSTLY, solve("greedy", COSTLY)).splitlines()
    cells = [[cell.strip() for cell in line.split("|")[3:-1]] for line in lines[3:5]]
    assert cells == [
        ["2.2200", "phone", "", "", "", "60.0", "95.0"],
        ["3.9500", "dropped", "", "", "", "", "105.0"],
    ]
    assert lines[-1].endswith("10.1200 J, 1 of 3 jobs offloaded, 1 dropped, mean delay 65.0 ms")
