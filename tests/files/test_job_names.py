"""A job keeps its name or its row's number from the trace to the answer."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import ROOT
from trace_support import CASES, arrivals_s, each_job, read

from mecgym import InputError, Note, Stream
from mecgym.files import load_instances, read_file, save_instance, save_instances

pytestmark = pytest.mark.usefixtures("cli")
NAMELESS = Stream([0, 3], [[[50.0]], [[80.0]]], [900, 1000], [0.1, 0.2])
NAMED = dataclasses.replace(NAMELESS, names=["café", "7"])


@pytest.mark.slow
def test_names_reach_solve_directly_and_through_a_stored_set(cli):
    trace, flags = CASES / "named_unsorted.csv", ["--env=Bursty-v0", "--num-frames=20"]
    cli("dataset", "--instances", trace, "--out=x.npz", *flags)
    for source in ([trace, *flags], ["x.npz"]):
        lines = cli("solve", *source, "--policy=local", "--json").splitlines()
        assert [json.loads(line)["names"] for line in lines] == [["early", "middle"], ["late"]]
    assert "| late " in cli("solve", "x.npz", "--index=1", "--policy=local")


def test_a_job_without_a_name_has_its_row_number_whatever_is_above_the_header():
    for above in ("", "A title\n\n"):
        assert read(f"{above}time_s\n0.3\n\n0\n0.1\n").names == ("1", "2", "0")
    assert read("name,time_s\n,0.3\nb,0\n").names == ("b", "0")
    assert read("id,time_s\n17,0.3\n4,0\n", "--column name=id").names == ("4", "17")
    counted = each_job(read("counts.csv", "--column count=count"), "names")
    assert counted == ["0"] * 2 + ["1"] * 40 + ["3"] * 8


def test_names_and_times_identify_rows_however_the_trace_is_cut_or_drawn():
    text = "time_s\n" + "".join(f"{x}\n" for x in np.random.default_rng(0).uniform(0, 9, 200))
    one, other = read(text), read(text, "--num-frames 37 --draw-seed 5")
    assert set(one.instances).isdisjoint(other.instances)
    assert each_job(one, "names") == each_job(other, "names")
    assert arrivals_s(one) == arrivals_s(other)


def test_names_are_kept_but_do_not_make_another_stream():
    assert (NAMED, NAMED.fingerprint()) == (NAMELESS, NAMELESS.fingerprint())
    assert NAMED.first_frames(2).names == ("café",)
    for copy in (pickle.loads(pickle.dumps(NAMED)), Stream(**NAMED.to_dict())):
        assert copy.names == ("café", "7")
    assert "names" not in NAMELESS.to_dict()
    with pytest.raises(InputError, match="names must be a list of 2 texts"):
        dataclasses.replace(NAMED, names=["one"])


def test_replacing_the_jobs_of_a_named_stream_still_works():
    fields = NAMELESS.first_frames(2).to_dict()
    with pytest.warns(Note, match="without their names"):
        assert dataclasses.replace(NAMED, **fields).names is None


def test_only_a_set_with_names_is_version_2():
    for streams, version in (([NAMELESS], 1), ([NAMED], 2), ([NAMELESS, NAMED], 2)):
        save_instances("x.npz", streams)
        assert [x.names for x in load_instances("x.npz")] == [x.names for x in streams]
        assert np.load("x.npz")["format_version"] == version
    save_instances("x.npz", [NAMELESS])
    stored = set(np.load(ROOT / "tests/formats/v1/streams.npz"))
    assert set(np.load("x.npz")) == stored - {
        "cloudlet",
        "power_w",
        "start_s",
        "saving_j",
        "solver",
    }
    save_instance("x.json", NAMED)
    assert json.loads(Path("x.json").read_text("utf-8"))["format_version"] == 1
    assert read_file("x.json").names == load_instances("x.json")[0].names == NAMED.names


def test_the_other_optional_fields_are_stored_in_the_same_way():
    costly = dataclasses.replace(NAMELESS, delay_cost_j_per_s=1, drop_cost_j=2, phone_hz=1e9)
    save_instances("x.npz", [costly, NAMELESS])
    save_instance("x.json", costly)
    assert load_instances("x.npz") + load_instances("x.json") == [costly, NAMELESS, costly]
    assert np.load("x.npz")["format_version"] == 2
    assert json.loads(Path("x.json").read_text("utf-8"))["format_version"] == 2


def test_files_of_format_version_2_still_open():
    """This file stands for what users have stored. Never write it again."""
    streams = load_instances(ROOT / "tests/formats/v2/streams.npz")
    assert streams == [NAMELESS, dataclasses.replace(NAMELESS, recorded_at_s=2.0)]
    assert [stream.names for stream in streams] == [None, ("café", "7")]
