"""Every flag that a reader's error advises gets past that error."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, ROOT
from trace_support import CASES, advice_in, error_of, read, write_workbook

from mecgym.files import read_answers

pytestmark = pytest.mark.usefixtures("cli")
PAPER, MAT = "--env Paper-v0", EXAMPLES / "data/channels.mat"
ARRAY = f"{PAPER} --axes frames,users,subcarriers"
SITES = f'--sites "{CASES / "sites_cpu.csv"}"'
PLACE = "--cloudlet-latitude 48.1 --cloudlet-longitude 11.5"
SPARSE = "time_s\n" + "".join(f"{3 * n}\n" for n in range(9))

AS_WRITTEN = [  # The source and flags of an error whose every advised flag is ready to paste.
    ("time_s;bytes\n1.050;7\n", ""),
    ("time\n01/02/2024 10:00\n02/02/2024 10:00\n", ""),
    ("time\n17:00\n09:00\n", ""),
    ("absolute_deadline.csv", ""),
    ("zero_and_empty.csv", ""),
    ("counts.csv", ""),
    ("time_s,bytes\n0,\n", ""),
    ("time_s,deadline_s\n0,3600\n", ""),
    ("time\n170000000000\n170000000040\n", ""),
    ("time_s,count\n0,3\n", "--column count=count"),
    ("time_s,Task size\n0,3\n", ""),
    ("time_s,data (phone's)\n0,3\n", ""),
    ("time_s,data ($)\n0,3\n", ""),
    ("time_s,data centre\n0,3\n", ""),
    ("time_s,size_bytes,payload_bytes\n0,3,4\n", ""),
    ("time_s,bytes,bytes\n0,3,4\n", ""),
    ("time_s,deadline\n0,2024-03-01 10:00:00\n", ""),
    ("time_s,bytes\n0,3\n", PAPER),
    ("distance_trace.csv", "--num-cloudlets 4"),
    ("gain_1,gian_2\n5,6\n", PAPER),
]
WITH_VALUES = [  # The same, and the ways to complete advice that only the user can complete.
    ("when,bytes\n0,3\n", "", ["--column time_s=when"]),
    ("far,weight\n50,100\n", PAPER, ["--column distance_m=far"]),
    ("5,6\n7,8\n", f"{PAPER} --noise-w 1", ["--axes users,subcarriers", "--column gain_1=0"]),
    ("latlon_trace.csv", "", [SITES, PLACE]),
    ("latlon_trace.csv", f"{PLACE} --num-cloudlets 2", [SITES]),
    ("lat,lon\n48.1,11.5\n", PAPER, [PLACE]),
    (MAT, f"{ARRAY} --noise-w 1", ["--variable h"]),
    (MAT, f"{PAPER} --variable h --noise-w 1", ["--axes frames,users,subcarriers"]),
    (MAT, f"{ARRAY} --variable h", ["--noise-w 1", "--noise-dbm-per-hz -114"]),
    (Path("two.xlsx"), "", ["--sheet b"]),
    (Path("czech.csv"), "", ["--encoding cp1250"]),
]


def flags_named(text):
    return set(re.findall(r"--[a-z][a-z-]+", text))


@pytest.mark.slow
@pytest.mark.parametrize(("source", "flags"), AS_WRITTEN)
def test_advice_works_as_written(source, flags):
    advice = advice_in(error_of(source, flags))
    assert advice
    for flag in advice:
        assert read(source, f"{flags} {flag}").instances


@pytest.mark.slow
@pytest.mark.parametrize(("source", "flags", "completed"), WITH_VALUES)
def test_advice_works_with_the_users_values(source, flags, completed):
    write_workbook("two.xlsx", dict.fromkeys("ab", (["time_s"], [0])))
    Path("czech.csv").write_text("name,time_s\nťuk,0\n", "cp1250")
    assert flags_named(error_of(source, flags)) == flags_named(" ".join(completed))
    for flag in completed:
        assert read(source, f"{flags} {flag}").instances


def test_advice_on_too_many_streams(monkeypatch):
    monkeypatch.setattr("mecgym.files.tabular.traces.MAX_STREAMS", 4)
    message = error_of(SPARSE)
    assert flags_named(message) == {"--jobs-per-s", "--num-frames"}
    for flag in (advice_in(message)[-1], "--jobs-per-s 2"):
        assert len(read(SPARSE, flag).instances) <= 4


def test_advice_on_a_set_without_answers(cli):
    cli("dataset", "--count=1", "--out=x.npz")
    with pytest.raises(ValueError, match="mecgym dataset --policy NAME"):
        read_answers("x.npz")
    cli("dataset", "--policy", "local", "--count=1", "--out=x.npz")
    assert np.all(read_answers("x.npz")[0].owner == -1)


def test_each_flag_that_a_reader_raises_about_is_followed_here():
    raised = set()
    for path in (ROOT / "mecgym/files").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            raised |= flags_named(ast.unparse(node)) if isinstance(node, ast.Raise) else set()
    followed = {"--jobs-per-s", "--num-frames", "--policy"}
    followed |= flags_named(" ".join(error_of(*case) for case in AS_WRITTEN))
    followed |= flags_named(" ".join(flag for *_, flags in WITH_VALUES for flag in flags))
    assert len(raised) > 12
    assert raised - followed == set()
