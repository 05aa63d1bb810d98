import json
import math
import re
import zipfile

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import random_instance
from support import EXAMPLES

from mecgym import InputError, RefusedError, Scenario
from mecgym.core.atomic import atomic_file
from mecgym.core.output import csv_text
from mecgym.files import (
    ReadOptions,
    load_instances,
    read_answers,
    read_file,
    read_scenario,
    save_instance,
    save_instances,
)
from mecgym_agents import solve

SET = [Scenario(3, 2, cloudlet_hz=math.inf).sample(seed) for seed in range(4)]


def refused(path, message, **options):
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{message}") as caught:
        read_file(path, ReadOptions(**options))
    assert "\n" not in str(caught.value)


def test_json_round_trips_exactly(tmp_path):
    for seed in range(40):
        instance = random_instance(seed)
        names = tuple(f"=é{user}" for user in range(instance.num_users))
        save_instance(tmp_path / "x.json", instance, names)
        assert read_file(tmp_path / "x.json") == ([instance], names, ())
        assert "Infinity" not in (tmp_path / "x.json").read_text(encoding="utf-8")


def test_npz_round_trips_exactly(tmp_path):
    answers = [solve("joint", instance) for instance in SET]
    save_instances(tmp_path / "x.npz", SET, answers, "joint")
    assert load_instances(tmp_path / "x.npz") == SET
    assert read_answers(tmp_path / "x.npz") == answers
    assert np.load(tmp_path / "x.npz")["format_version"] == 1


def test_an_override_changes_a_constant_and_a_useless_one_is_noted():
    options = ReadOptions(scenario={"cloudlet_hz": 1e9, "radius_m": 5.0})
    loaded = read_file(EXAMPLES / "data/instance.json", options)
    assert loaded.instances[0].cloudlet_hz == 1e9
    assert loaded.notes == ("No effect on this file: radius_m.",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"deadline_s"', '"deadline"', "did you mean 'deadline_s'"),
        ('"names"', '"data_bits"', "'data_bits' is given twice"),
        ("80.0", "-80.0", r"gain_to_noise\[0, 1\]"),
        ("80.0", "NaN", r"gain_to_noise\[0, 1\]"),
        ("80.0", "true", r"gain_to_noise\[0, 1\]"),
        ("80.0", "null", r"gain_to_noise\[0, 1\]"),
        ("80.0", "", "line 2, column 29"),
        ('"names"', '"format_version": 2, "names"', "upgrade mecgym"),
        ('"names"', '"format": "other", "names"', "not a mecgym-instance file"),
        ('"camera", ', "", "names must be a list of 2"),
    ],
)
def test_wrong_json_is_named(tmp_path, old, new, message):
    text = (EXAMPLES / "data/instance.json").read_text(encoding="utf-8")
    (tmp_path / "x.json").write_text(text.replace(old, new), encoding="utf-8")
    refused(tmp_path / "x.json", message)


def test_pickles_are_never_loaded(tmp_path):
    pickled = np.array([{}], object)
    np.save(tmp_path / "x.npy", pickled)
    np.savez(tmp_path / "x.npz", gain_to_noise=pickled)
    refused(tmp_path / "x.npy", "pickled")
    refused(tmp_path / "x.npz", "pickled")


def test_oversized_files_are_refused_from_their_headers(tmp_path):
    header = {"descr": "<f8", "fortran_order": False}
    with (
        zipfile.ZipFile(tmp_path / "x.npz", "w") as archive,
        archive.open("gain_to_noise.npy", "w") as file,
    ):
        np.lib.format.write_array_header_1_0(file, header | {"shape": (10**5, 100, 100)})
    with (tmp_path / "x.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header | {"shape": (1, 3000)})
    with (tmp_path / "x.csv").open("wb") as file:
        file.truncate(65_000_000)
    for name in ("x.npz", "x.npy", "x.csv"):
        with pytest.raises(RefusedError, match="the limit is"):
            read_file(tmp_path / name, ReadOptions(axes="frames,users", noise_w=1.0))


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((EXAMPLES / "data").iterdir()), ids=lambda path: path.name)
@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(share=st.floats(0, 0.98))
def test_a_truncated_file_gives_an_input_error_or_a_valid_start(tmp_path_factory, path, share):
    cut = tmp_path_factory.getbasetemp() / path.name
    cut.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    axes = "frames,users" + ",subcarriers" * (path.suffix == ".mat")
    options = ReadOptions(
        axes=axes, variable="h", noise_w=1.0, cloudlet_latitude=22.3, cloudlet_longitude=114.3
    )
    try:
        read_scenario(cut) if path.suffix == ".toml" else read_file(cut, options)
    except InputError as error:
        assert str(error).startswith(str(cut))
    else:
        assert path.suffix in (".csv", ".toml", ".mat")  # These have no mark for their end.


def test_channel_arrays_in_any_layout(tmp_path):
    rng = np.random.default_rng(0)
    h = rng.normal(size=(5, 3, 2)) + 1j * rng.normal(size=(5, 3, 2))
    np.save(tmp_path / "power.npy", np.abs(h) ** 2)
    scipy.io.savemat(tmp_path / "h.mat", {"h": h.transpose(1, 2, 0), "note": "text"})
    first = read_file(
        tmp_path / "power.npy", ReadOptions(axes="frames,users,subcarriers", noise_w=0.01)
    )
    second = read_file(
        tmp_path / "h.mat", ReadOptions(axes="users,subcarriers,frames", noise_w=0.01)
    )
    assert first.instances == second.instances
    assert np.array([x.gain_to_noise for x in first.instances]) == pytest.approx(
        100 * np.abs(h) ** 2
    )
    assert "data_bits is not in the file" in first.notes[1]

    np.save(tmp_path / "flat.npy", [[1.875e-11, 0.0]])  # -120 dBm/Hz on 18.75 kHz is 1.875e-11 W.
    options = ReadOptions(
        axes="frames,users", scenario={"noise_dbm_per_hz": -120, "num_subcarriers": 2}
    )
    with pytest.warns(UserWarning, match="no subcarrier axis"):
        (flat,) = load_instances(tmp_path / "flat.npy", options)
    assert flat.gain_to_noise == pytest.approx(np.array([[1, 1], [0, 0]]))


@pytest.mark.slow
def test_nothing_about_a_channel_array_is_guessed(tmp_path):
    path, axes = EXAMPLES / "data/channels.mat", "frames,users,subcarriers"
    refused(path, r"--variable; its arrays: h \(3, 5, 4\)")
    refused(path, "--axes must name", variable="h")
    refused(path, "--axes must name", variable="h", axes="frames,users,users")
    refused(path, "--noise-w", variable="h", axes=axes)
    np.save(tmp_path / "db.npy", [[3.0, -7.0]])
    refused(tmp_path / "db.npy", r"array\[0, 1\] must be", axes="frames,users", noise_w=1.0)


def test_a_mat_file_that_crashes_scipy_is_only_an_error(tmp_path):
    data = bytearray((EXAMPLES / "data/channels.mat").read_bytes())
    data[184:186] = b"\xff\x7f"  # The type code of h's real part.
    (tmp_path / "x.mat").write_bytes(data)
    refused(
        tmp_path / "x.mat", "damaged", variable="h", axes="frames,users,subcarriers", noise_w=1.0
    )


def test_toml_scenarios(tmp_path):
    assert Scenario(**read_scenario(EXAMPLES / "data/scenario.toml")) == Scenario(12, 6, 400, 9e8)
    for line, message in (
        ("radius = 5", "line 2, column 1: unknown key 'radius'"),
        ("  radius_m = -5", "line 2, column 3: radius_m must be"),
        ("radius_m = 1,5", "line 2, column 13"),
    ):
        (tmp_path / "x.toml").write_text(
            f"cloudlet_hz = inf\r\n{line}\r\n", encoding="utf-16", newline=""
        )
        with pytest.raises(InputError, match=f"x.toml: .*{message}"):
            read_scenario(tmp_path / "x.toml")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "x").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "x") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("x", "old")]


def test_csv_output_keeps_a_formula_as_text():
    assert csv_text([{"a": "=1+1", "b": -2.0, "c": math.nan}]).split() == ["a,b,c", "'=1+1,-2.0,"]


def test_files_of_format_version_1_still_open():
    """These files stand for what users have stored. Never write them again."""
    folder = EXAMPLES.parent / "tests/formats/v1"
    expected = json.loads((folder / "instance.json").read_text(encoding="utf-8"))
    (instance,) = load_instances(folder / "instance.json")
    assert instance.gain_to_noise.tolist() == expected["gain_to_noise"]
    assert instance.cloudlet_hz == math.inf
    assert load_instances(folder / "instances.npz")[0] == instance
    assert read_answers(folder / "instances.npz")[0].order.size == 2
