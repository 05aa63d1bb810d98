"""Traces whose rows are not what they seem: batches, events, wide counts and bare numbers."""

import numpy as np
import pytest
from trace_support import advice_in, arrivals_s, error_of, noted, read

from mecgym import InputError
from mecgym.files import ReadOptions, read_file

pytestmark = pytest.mark.usefixtures("cli")


def trace_of(times_ms):
    return "time_ms\n" + "".join(f"{time}\n" for time in np.ravel(times_ms))


@pytest.mark.parametrize(
    ("starts_ms", "within_ms", "step_s"),
    [
        ([0, 3001, 6000, 9001, 12_000], [0, 0, 0], 3),
        ([1, 500, 999, 1501, 2000], [0, 0, 0], 0.5),
        ([0, 3000, 6000, 9000, 12_000], [0, 1, 2], 3),
        ([0, 3001, 6000, 15_001, 18_000, 21_001], [0, 0, 1], 3),
        ([0, 60_200, 119_900, 180_000], [0, 0, 0], 60),
    ],
)
def test_batches_with_jitter_get_the_note_on_coarse_times(starts_ms, within_ms, step_s):
    text = trace_of(np.add.outer(starts_ms, within_ms))
    (flag,) = advice_in(*noted(read(text), "coarser than a frame"))
    assert flag == f"--spread-s {step_s}"
    spread = read(text, flag)
    assert len(set(arrivals_s(spread))) > 2 * len(starts_ms)
    assert not noted(spread, "coarser")


def test_an_exact_step_is_advised_with_all_its_digits():
    text = trace_of(np.repeat(np.arange(5) * 1875, 2))
    assert noted(read(text), "--spread-s 1.875 ")


@pytest.mark.parametrize(
    "times_ms",
    [
        np.sort(np.random.default_rng(0).integers(0, 10_000, 1000)),
        np.repeat([0, 701, 2950, 3333, 8000, 9107], 3),
        [0, 3001, 6000, 9001, 12_000],
        np.add.outer(np.arange(5) * 3000, np.arange(500) * 3),
    ],
    ids=["poisson", "irregular batches", "single jobs", "long bursts"],
)
def test_other_arrivals_are_not_taken_for_regular_batches(times_ms):
    assert not noted(read(trace_of(times_ms)), "coarser")


NUMBERED_JOBS = "; A log\n3 10 -1 8\n4 25 -1 8\n8 70 -1 8\n15 95 -1 8\n"


def error_in_python(source, env):
    with pytest.raises(InputError) as caught:
        read_file(source, ReadOptions(env))
    return str(caught.value)


@pytest.mark.parametrize("env", ["Bursty-v0", None])
def test_without_a_header_the_possible_times_are_listed_and_none_is_advised(tmp_path, env):
    (tmp_path / "x.swf").write_text(NUMBERED_JOBS)
    message = error_in_python("x.swf", env)
    assert message.endswith("column 0 (3, 4, 8, ...), column 1 (10, 25, 70, ...)")
    assert [flag for flag in advice_in(message) if "time_s" in flag] == ["--column time_s=NUMBER"]
    assert arrivals_s(read(NUMBERED_JOBS, "--column time_s=1")) == [0, 15, 60, 85]


def test_the_list_of_possible_times_has_a_limit():
    rows = (",".join([str(value)] * 25) for value in (3, 8))
    assert error_of("\n".join(rows)).endswith("column 19 (3, 8), and 5 more")


def test_a_single_row_lists_all_its_numbers():
    assert error_of("a,7,40\n").endswith("column 1 (7), column 2 (40)")


WIDE = "owner,kind,1,2,3\nann,queue,2,0,7\nbob,web,5,1,1\n"


@pytest.mark.parametrize("env", ["Bursty-v0", None])
@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE.replace(",", ";"),
        WIDE.replace(",", " "),
        f"Weekly export\n\n{WIDE}",
        "name,0,1,2\nann,2,0,7\n",
        "owner,min_1,min_2,min_3\nann,2,,7\nbob,5,1,1\n",
        "owner,10:00,10:05,10:10\nann,2,0,7\n",
        "owner,2024-03-01,2024-03-02,2024-03-03\nann,2,0,7\nbob,5,1,1\n",
        "owner,1,2,3,total\nann,2,0,7,9\nbob,5,1,1,7\n",
    ],
)
def test_a_column_for_each_interval_is_refused_by_name(tmp_path, text, env):
    (tmp_path / "x.csv").write_text(text)
    message = error_in_python("x.csv", env)
    assert "wide layout, with a column of counts for each interval" in message
    assert "reshape it" in message
    assert "pass the DataFrame" in message
    assert not advice_in(message)


def test_a_wide_mapping_is_refused_and_its_long_form_gives_every_job():
    wide = {"owner": ["ann", "bob"], 1: [2, 5], 2: [0, 1], 3: [7, 1]}
    assert "wide layout" in error_in_python(wide, "Bursty-v0")
    long = {"time_min": [1, 1, 2, 2, 3, 3], "count": [2, 5, 0, 1, 7, 1]}
    loaded = read_file(long, ReadOptions("Bursty-v0", column=("count=count",)))
    assert np.bincount(np.array(arrivals_s(loaded), int) // 60).tolist() == [7, 1, 8]


def test_a_named_time_column_is_obeyed_with_a_note_if_the_table_looks_wide():
    loaded = read(WIDE, "--column time_s=2")
    assert arrivals_s(loaded) == [0, 1, 4]
    assert noted(loaded, "wide layout")


@pytest.mark.parametrize(
    "text",
    ["a,1,2,3\nb,1.5,2,3\n", "1,2,3\n4,9,6\n", "a,1,2,4\nb,5,6,7\n", "when,f1,f2,f3\n0,1,2,3\n"],
)
def test_other_tables_are_not_called_wide(text):
    assert "wide" not in error_of(text)


@pytest.mark.parametrize("title", ["job_id", "Task ID", "requestId", "id"])
def test_repeated_ids_get_a_note_that_the_rows_may_be_events(title):
    text = f"time_s,{title},state\n0,7,queued\n0.2,9,queued\n0.5,7,running\n0.8,7,done\n"
    for flags in ("", "--column name=1"):
        (note,) = noted(read(text, flags), "may be events")
        assert note.startswith(f"The ids in {title} repeat: 4 rows have 2 different ones")


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("time_s,job_id\n0,a\n0.3,b\n", ""),
        ("time_s,job_id\n0,a\n0.3,\n0.4,\n", ""),
        ("time_s,user_id,name\n0,a,camera\n0.3,a,camera\n", ""),
        ("time_s,job_id,task_index\n0,a,0\n0.3,a,1\n", ""),
        ("time_s,id,count\n0,a,2\n1,a,3\n", "--column count=count"),
        ("time_s,id,bytes\n0,a,0\n1,a,3\n", "--skip-bad-rows"),
    ],
)
def test_rows_that_are_different_jobs_get_no_such_note(text, flags):
    assert not noted(read(text, flags), "may be events")
