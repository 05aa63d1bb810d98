import dataclasses
import json
import re
from pathlib import Path

import gymnasium as gym
import h5py
import numpy as np
import pytest
import scipy.io
from oracle import brute_force_optimum, random_instance
from runs import FLAGS
from support import ROOT, saving

from mecgym import InputError, Instance
from mecgym.files import ReadOptions, load_instances, read_file, save_instance, save_instances
from mecgym_agents import POLICY_NAMES, upper_bound

CASES = ROOT / "tests/files/cases"
(CLEAN,) = load_instances(CASES / "clean.csv")
ARRAY = "--axes users,subcarriers --noise-w 1"


def read(text, **options):
    Path("x.csv").write_text(text, encoding="utf-8")
    return read_file("x.csv", ReadOptions(**options))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "saving_j"),
    [
        *((name, 2.68417983) for name in ("clean.csv", "units.csv", "other_titles.csv")),
        *((name, 2.68417983) for name in ("spaces.txt", "workbook.xlsx")),
        ("raw_gains.csv --noise-w 1e-10", 2.68417983),
        (f"struct.mat {ARRAY}", 2.68417983),
        (f"v73.mat {ARRAY}", 2.68417983),
        ("no_unit.csv --column data_bits=task_size", 2.68417983),
        ("cycles.csv", 2.72480641),
    ],
)
def test_independent_cases(cli, line, saving_j):
    name, *flags = line.split()
    result = json.loads(cli("solve", CASES / name, "--json", *flags))
    assert result["saving_j"] == pytest.approx(saving_j, rel=1e-8)
    assert "drawn" not in cli.notes


@pytest.mark.parametrize("above", ["", "sep=,\n", "Gains of 2 users\n\n", "Run,7\n", "a,b,c\n"])
def test_a_bare_matrix_may_have_a_title_and_its_bad_cell_is_named(tmp_path, above):
    path, options = tmp_path / "m.csv", ReadOptions(axes="users,subcarriers", noise_w=1)
    path.write_text(f"{above}1.5,2,3\n4,5,6\n")
    loaded = read_file(path, options)
    assert loaded.instances[0].gain_to_noise.tolist() == [[1.5, 2, 3], [4, 5, 6]]
    assert any("was read from row" in note for note in loaded.notes) == bool(above)
    path.write_text(f"{above}1.5,n/a,3\n4,5,6\n")
    with pytest.raises(InputError, match=f"row {above.count(chr(10)) + 1}, column 2: 'n/a'"):
        read_file(path, options)


def test_the_other_independent_cases(cli):
    for name in ("no_header.csv", "four_axes.npy"):
        loaded = read_file(CASES / name, ReadOptions(axes="users,subcarriers", noise_w=1))
        assert (loaded.instances[0].gain_to_noise == CLEAN.gain_to_noise).all()
        assert "data_bits is not in the file" in loaded.notes[1]
    assert "Saving 0.0000 J" in cli("solve", CASES / "raw_gains.csv")
    assert re.search("Nobody can offload.*may not be over noise.*--noise-w", cli.notes)
    assert "--column data_bits=task_size" in cli("solve", CASES / "no_unit.csv", fails=True)
    assert read_file(CASES / "xy.csv").instances == read_file(CASES / "distances.csv").instances
    env = gym.make("mecgym/Unlimited-v0", instances=CASES / "clean.csv")
    env.reset()
    assert saving("optimal", env.unwrapped.instance) == pytest.approx(2.68575297, rel=1e-8)


@pytest.mark.parametrize(
    ("title", "cell", "field", "value"),
    [
        ("Task size [kB]", 2, "data_bits", 16_000),
        ("size_MB", 2, "data_bits", 16e6),
        ("InputSize(Mb)", 2, "data_bits", 2e6),
        ("payload in KiB", 2, "data_bits", 16_384),
        ("bytes", 2, "data_bits", 16),
        ("Latency budget (\u00b5s)", 500, "deadline_s", 5e-4),
        ("P_max (dBm)", 20, "max_power_w", 0.1),
        ("circuit power / mW", 50, "circuit_power_w", 0.05),
        ("CPU cycles/bit", 700, "cycles_per_bit", 700),
        ("intensity (cycles/byte)", 800, "cycles_per_bit", 100),
    ],
)
def test_units_are_converted(cli, title, cell, field, value):
    (instance,) = read(f"{title},gain_1\n{cell},100\n").instances
    assert getattr(instance, field) == pytest.approx([value])


@pytest.mark.parametrize("title", ["cycles", "CPU cycles", "total_cycles", "Workload (Mcycles)"])
def test_total_cycles_become_cycles_per_bit(cli, title):
    cell = 9 if "Mcycles" in title else 9e6
    assert read(f"data_bits,{title},gain_1\n1000,{cell},100\n").instances[0].cycles_per_bit == [
        9000
    ]


@pytest.mark.parametrize(
    ("title", "advice", "field", "value"),
    [
        ("data_kb", "data_kbytes or data_kbits? Its unit is ambiguous", "data_bits", 16_000),
        ("dta_bytes", "data_bytes? Say", "data_bits", 16),
        ("dedline (ms)", "deadline_ms? Say", "deadline_s", 0.002),
        ("Max delay", "deadline_s or deadline_ms? Its unit is missing", "deadline_s", 2),
    ],
)
def test_advice_works_and_never_changes_a_unit(cli, title, advice, field, value):
    text = f"{title},gain_1\n2,100\n"
    with pytest.raises(InputError, match=re.escape(f"did you mean {advice}")) as error:
        read(text)
    name, passed_over = re.findall(r"--column (\w+)=", str(error.value))
    assert getattr(read(text, column=[f"{name}={title}"]).instances[0], field) == [value]
    assert f"not used: {title}." in read(text, column=[f"{passed_over}="]).notes[-1]


def test_column_names_any_column_and_heeds_its_unit(cli):
    text = "D (bytes),T,near,size\n2,50,20,7\n"
    columns = {"data_bits": "D (bytes)", "deadline_ms": "T", "gain_db_1": "near"}
    assert read(text, column=columns).instances == [Instance([[100]], [16], [0.05])]
    with pytest.raises(InputError, match="different units"):
        read(text, column={"data_kB": "D (bytes)"})
    with pytest.raises(InputError, match="unknown title 'far'"):
        read(text, column="gain_1=far")


def test_antenna_axes_get_advice_that_works(cli):
    h = np.random.default_rng(0).normal(size=(2, 3, 4, 2, 5))
    np.savez("h.npz", h=h + 0j, size_bytes=[100, 110, 120])
    advice = re.search(r"such as --axes ([a-z,]+)", cli("solve", "h.npz", fails=True))[1]
    instances = read_file("h.npz", ReadOptions(axes=advice, noise_w=2)).instances
    assert instances[1].gain_to_noise == pytest.approx((h[1] ** 2).sum(axis=(1, 2)) / 2)
    assert instances[1].data_bits.tolist() == [800, 880, 960]


def test_matlab_structs_of_both_versions(cli):
    h, options = np.arange(6).reshape(3, 2) * (1 + 1j), {"axes": "users,subcarriers", "noise_w": 1}
    scipy.io.savemat("old.mat", {"sim": {"radio": {"H": h}, "deadline_ms": 90, "cloudlet_hz": 1e9}})
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file["sim/radio/H"] = np.rec.fromarrays([h.real.T, h.imag.T], names="real,imag")
        file["sim/deadline_ms"], file["sim/cloudlet_hz"] = [[90.0]], [[1e9]]
        file["elsewhere"] = h5py.ExternalLink("other.mat", "/")
    old, new = (
        read_file(f"{name}.mat", ReadOptions(**options)).instances[0] for name in ("old", "new")
    )
    assert old == new
    assert old.gain_to_noise == pytest.approx(np.abs(h) ** 2)
    assert (old.deadline_s.tolist(), old.cloudlet_hz) == ([0.09] * 3, 1e9)


@pytest.mark.slow
def test_cycles_for_each_user_reach_every_solver_and_the_bound(tmp_path):
    instances = []
    for seed in range(40):
        usual = random_instance(seed, 4, 3)
        cycles = np.random.default_rng(seed).uniform(5000, 30_000, usual.num_users)
        instances.append(instance := dataclasses.replace(usual, cycles_per_bit=cycles))
        best_j = brute_force_optimum(instance)
        assert [saving("optimal", instance), upper_bound(instance)] == pytest.approx([best_j] * 2)
        assert all(saving(name, instance) <= best_j + 1e-9 for name in POLICY_NAMES[3:])
    # Job 1 has fewer bits, and yet more cycles. Only one fits, and job 0 saves more per cycle.
    two = Instance([[99.0], [99.0]], [2000, 500], [0.07, 0.08], cycles_per_bit=[9000, 40_000])
    assert [saving(name, two) for name in ("joint", "greedy")] == pytest.approx(
        [1.18] * 2, abs=0.01
    )
    mixed = [two, dataclasses.replace(two, cycles_per_bit=9000)]
    assert type(mixed[1].cycles_per_bit) is float
    save_instances(tmp_path / "x.npz", mixed)
    save_instance(tmp_path / "x.json", two)
    assert load_instances(tmp_path / "x.npz") + load_instances(tmp_path / "x.json") == [*mixed, two]


@pytest.mark.slow
def test_a_file_of_positions_gives_as_many_instances_as_needed(cli, monkeypatch):
    cli("dataset", "--instances", CASES / "xy.csv", "--count", 30, "--out", "x.npz")
    instances = load_instances("x.npz")
    assert (len(set(instances)), instances[0]) == (30, read_file(CASES / "xy.csv").instances[0])
    assert {tuple(instance.data_bits) for instance in instances} == {(1040, 960, 1000)}
    flags = ["--instances", CASES / "xy.csv", "--num-subcarriers=2", "--count=2"]
    cli("train", *FLAGS, *flags, "--total-timesteps=128", "--out=run")
    assert len(np.load("run/instances.npz")["data_bits"]) == 10_000


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (
            "lat,lon\n-37.815,144.96\n",
            {"cloudlet_latitude": 37.815, "cloudlet_longitude": 144.96},
            "8,410 km from a cloudlet; probably a latitude has lost its minus sign",
        ),
        ("data_MB,gain_1\n1,100\n", {}, "even the cloudlet needs 240 s"),
        ("data_bits,gain_1\n1000,0.05\n", {}, "the fastest upload takes"),
        ("data_bits,gain_1\n10,100\n", {}, "costs less on its phone"),
    ],
)
def test_when_nobody_can_offload_the_likely_cause_is_named(cli, text, options, cause):
    loaded = read(text, **options)
    assert cause in loaded.notes[-1]
    assert upper_bound(loaded.instances[0]) == 0


def test_a_file_in_which_somebody_can_offload_gets_no_such_note(tmp_path):
    for seed in range(100):
        (tmp_path / "x.json").write_text(json.dumps((instance := random_instance(seed)).to_dict()))
        assert not read_file(tmp_path / "x.json").notes or upper_bound(instance) == 0
