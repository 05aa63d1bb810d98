"""Traces in other formats, with rows that count jobs, and with rows that cannot be used."""

import datetime
import gzip
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from trace_support import CASES, advice_in, arrivals_s, each_job, error_of, noted, read

from mecgym import InputError, Note, RefusedError
from mecgym.files import ReadOptions, read_file
from mecgym.files.tabular import table as tables
from mecgym_agents import evaluate

pytestmark = pytest.mark.usefixtures("cli")
PLAIN, BURSTY = "time_ms,size_bytes\n0,120\n40,130\n", ReadOptions("Bursty-v0")
RECORDS = [{"time_ms": 0, "size": {"bytes": 120}}, {"size": {"bytes": 130}, "time_ms": 40.0}]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


def jobs_in_each(loaded, interval_s):
    return np.bincount((np.array(arrivals_s(loaded)) // interval_s).astype(int)).tolist()


@pytest.mark.parametrize(
    ("source", "interval_s", "jobs"),
    [
        ("counts.csv", 1, [2, 40, 0, 8]),
        ("minute,num_requests\n0,3\n1,5\n3,2\n", 60, [3, 5, 0, 2]),
        ("time,app,Invocations\n10:05,a,3\n10:00,b,5\n10:00,a,2\n", 300, [7, 3]),
        ("time_s,arrivals\n0,0\n0.5,4\n1,2\n", 0.5, [4, 2]),
        ("time,qps\n10:00,0.5\n10:01,2\n", 60, [30, 120]),
        ("time_s,requests per minute\n0,12\n10,6\n", 10, [2, 1]),
        (
            "period,value\n2024-03-01 10:00,7\n2024-03-01 10:01,2\n2024-03-01 10:02,4\n",
            60,
            [7, 2, 4],
        ),
    ],
)
def test_counts_are_noticed_and_spread_over_their_intervals(source, interval_s, jobs):
    as_counts, as_jobs = advice_in(error_of(source))
    loaded = read(source, as_counts)
    assert jobs_in_each(loaded, interval_s) == jobs
    assert len(set(arrivals_s(loaded))) > sum(jobs) / 2
    text = source if "\n" in source else (CASES / source).read_text()
    assert len(arrivals_s(read(source, as_jobs))) == text.count("\n") - 1


def test_a_grid_of_seconds_with_an_unknown_column_gets_a_note():
    text = "time_s,load\n0,7\n1,2\n2,4\n"
    as_counts, _ = advice_in(*noted(read(text), "may count the jobs"))
    assert jobs_in_each(read(text, as_counts), 1) == [7, 2, 4]
    for other in ("time_s,id\n0,1\n60,2\n120,3\n", "time_s,token_count\n0,7\n0.3,2\n2,4\n"):
        assert not noted(read(other), "count the jobs")


def test_counts_without_a_clear_interval_and_too_many_jobs():
    text, counted = "time_s,count\n0,3\n7,2\n17,4\n", "--column count=count"
    (flag,) = advice_in(error_of(text, counted))
    assert len(arrivals_s(read(text, f"{counted} {flag}"))) == 9
    assert arrivals_s(read(text, f"{counted} --spread-s 0")) == [0] * 3 + [7] * 2 + [17] * 4
    assert "1,350,000,000 jobs" in error_of("time_s,count\n0,1e9\n60,3.5e8\n", counted)
    assert "no jobs" in error_of("time_s,count\n0,0\n60,0\n", counted)


@pytest.mark.parametrize(
    ("source", "step_s", "jobs"),
    [
        ("whole_seconds.csv", 1, [40, 40]),
        ("time\n" + "10:00\n" * 9 + "10:02\n" * 5, 60, [9, 0, 5]),
        ("time_ms\n" + "100\n" * 4 + "200\n" * 3, 0.1, [4, 3]),
        ("time_s\n" + "".join(f"{5 * n}\n" * 3 for n in range(4)), 5, [3] * 4),
    ],
)
def test_times_coarser_than_a_frame_get_a_note_whose_flag_spreads_them(source, step_s, jobs):
    (flag,) = advice_in(*noted(read(source), "coarser than a frame"))
    loaded = read(source, flag)
    assert jobs_in_each(loaded, step_s) == jobs
    assert len(set(arrivals_s(loaded))) > sum(jobs) / 2
    assert each_job(loaded, "names") == [str(row) for row in range(sum(jobs))]
    assert not noted(loaded, "coarser")
    assert loaded == read(source, flag)
    assert arrivals_s(loaded) != arrivals_s(read(source, f"{flag} --draw-seed 1"))


def test_fine_or_sped_up_times_get_no_such_note():
    assert not noted(read("time_ms\n0\n0\n7\n20\n"), "coarser")
    assert not noted(read("whole_seconds.csv", "--jobs-per-s 10000"), "coarser")


@pytest.mark.parametrize(
    ("name", "text", "flags"),
    [
        *((name, PLAIN, "") for name in ("x.log", "x", "x.csv.gz", "x.gz", "x.2024-03-01")),
        *((name, LINES, "") for name in ("x.jsonl", "x.ndjson.gz", "x.json", "x.json.gz")),
        ("x.jsonl", f"# Run 7\n{LINES}", ""),
        ("x.txt", "Results\n0 120\n40 130\n", "--column time_ms=0 --column data_bytes=1"),
        ("x.json", json.dumps(RECORDS, indent=1), ""),
        ("x.txt", "Run 7\n0;120\n40;130\n", "--column time_ms=0 --column data_bytes=1"),
        ("x.txt", "a,0,120\nb,40,130\n", "--column time_ms=1 --column data_bytes=2"),
        ("x.txt", "when,load\n0,120\n40,130\n", "--column time_ms=when --column data_bytes=1"),
        ("x.txt", "2024-03-01 10:00:00.00,120\n2024-03-01 10:00:00.04,130\n", "--column bytes=1"),
        ("x.txt", "2024-03-01 10:00:00.00 120\n2024-03-01 10:00:00.04 130\n", "--column bytes=2"),
        ("x.txt", "time bytes\n2024-03-01 10:00:00.00 120\n2024-03-01 10:00:00.04 130\n", ""),
        ("x.txt", "time_ms bytes message\n0 120 sent 3 bytes\n40 130 time is up\n", ""),
        ("x.csv", "time_ms,bytes,message\n0,120,slow, but done\n40,130,size; time\tbytes\n", ""),
        ("x.csv", 'time_ms,message,bytes\n0,"one, two\nthree, ""4"", five",120\n40,time,130\n', ""),
        ("x.tsv", 'time_ms\tmessage\tbytes\n0\t"half a quote\t120\n40\ta 5" disk, x\t130\n', ""),
        (
            "access.log",
            'h - - [01/Mar/2024:10:00:00.00 +0000] "GET /a,b HTTP/1.0" 200 120\n'
            'h - - [01/Mar/2024:10:00:00.04 +0000] "GET /c,d HTTP/1.0" 200 130\n',
            "--column bytes=6",
        ),
        (
            "syslog",
            "Mar  1 10:00:00.00 120 job done\nMar  1 10:00:00.04 130 job of 3 bytes done\n",
            "--column bytes=1",
        ),
    ],
)
def test_other_formats_give_the_same_streams(name, text, flags):
    Path(name).write_bytes(
        gzip.compress(text.encode(), mtime=0) if name.endswith("gz") else text.encode()
    )
    assert read(Path(name), flags)[:2] == read(PLAIN)[:2]


def test_a_long_cell_of_free_text():
    text = f'time_ms,prompt,bytes\n0,"{"many, words " * 20_000}",120\n40,few,130\n'
    assert read(text)[:2] == read(PLAIN)[:2]


def test_json_lines_with_other_titles():
    flags = "--column time_ms=timestamp --column data_bytes=input_length"
    assert read("lines.jsonl", flags)[:2] == read(PLAIN)[:2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINES.encode() + b'{"time_ms": 5', "line 3, column 14: not valid JSON"),
        (LINES.encode() + b"[1]", "row 3: each record must be a JSON object"),
        (
            LINES.encode() + b'{"time_ms": 50}',
            r"row 3, column 2 \('size.bytes'\): the cell is empty",
        ),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "damaged gzip"),
        (b"PAR1\0\x81\x15\0" + bytes(range(1, 200)), "not a text file.*DataFrame"),
        (b"", "no table"),
        (b"time_ms,bytes,note\n0,5,120,ok\n", "'ok' has no column title"),
    ],
)
def test_what_is_wrong_with_a_format_is_named(content, message):
    Path("x").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(Path("x"))


def test_the_size_limit_applies_after_unpacking(monkeypatch):
    Path("x.gz").write_bytes(gzip.compress(b"time_s\n" + b"0\n" * 1000, mtime=0))
    monkeypatch.setattr(tables, "MAX_TRACE_BYTES", 2007)
    assert len(arrivals_s(read(Path("x.gz")))) == 1000
    monkeypatch.setattr(tables, "MAX_TRACE_BYTES", 2006)
    with pytest.raises(RefusedError, match="too large unpacked"):
        read(Path("x.gz"))


NOON, STEP = datetime.datetime(2024, 3, 1, 12), datetime.timedelta(milliseconds=40)


@pytest.mark.parametrize(
    "times",
    [
        [0, 0.04],
        ("0", "0.04"),
        np.array([1.234, 1.274], "f4"),
        np.array([0, 40_000_000]) + 1_709_287_200 * 10**9,
        np.array([NOON, NOON + STEP], "datetime64[ns]"),
        np.array([86_399_990, 86_400_030], "timedelta64[ms]"),
        [NOON.replace(tzinfo=datetime.UTC), (NOON + STEP).replace(tzinfo=datetime.UTC)],
        [0 * STEP, STEP],
    ],
)
def test_a_mapping_of_columns(times):
    loaded = read_file({"time": times, "size_bytes": range(120, 140, 10)}, BURSTY)
    assert loaded[:2] == read(PLAIN)[:2]


def test_a_mapping_serves_as_instances_and_its_faults_are_named():
    columns = {"time_ms": [0, 40], "size_bytes": [120, 130]}
    with pytest.warns(Note, match="the table: "):
        env = gym.make("mecgym/Bursty-v0", instances=columns)
    env.reset(seed=0)
    assert [env.unwrapped.instance] == read(PLAIN).instances
    with pytest.warns(Note):
        scores = evaluate("local", {"distance_m": [50, 80]}, references=False)
    assert scores.title.startswith("Given instances")
    for sizes, message in (([1, None], "row 1, .* is empty"), ([1], "one value for each row")):
        with pytest.raises(InputError, match=f"^the table: .*{message}"):
            read_file(columns | {"size_bytes": sizes}, BURSTY)


def test_a_dataframe():
    pandas = pytest.importorskip("pandas")
    times = pandas.DatetimeIndex([NOON, NOON + STEP, None], tz="Europe/Paris")
    frame = pandas.DataFrame({"size_bytes": pandas.array([120, 130, None], "Int64")}, times)
    for one in (frame, frame.tz_localize(None), frame.reset_index(names="time")):
        assert read_file(one, ReadOptions("Bursty-v0", skip_bad_rows=True))[:2] == read(PLAIN)[:2]


@pytest.mark.parametrize(
    ("source", "kept", "skipped"),
    [
        ("zero_and_empty.csv", {"0": 0, "2": 0.05, "4": 0.09}, 2),
        ("time_s,bytes\n0,-\n1,5\nNaN,5\n2,-1\n3,n.a.\n4,5\n", {"1": 0, "5": 3}, 4),
        ("time,id\n1709287200000,a\n0,b\n-1,c\n1709287201000,d\n", {"0": 0, "3": 1}, 2),
        ("time,id\n,a\n2024-03-01 10:00:00,b\n2024-03-01 10:00:01,c\n", {"1": 0, "2": 1}, 1),
        ("time\n2024-03-01 10:00\n2024-02-30 10:00\n1970-01-01 00:00\n", {"0": 0}, 2),
        ("time,id\n23:59:59,a\n?,b\n00:00:01,c\n", {"0": 0, "2": 2}, 1),
        ("time_s,bytes\n0,5\ntime_s,bytes\n1,5\nTotal,10\n", {"0": 0, "2": 1}, 2),
        ("month,day,time\nMar,1.0,10:00\nMrz,1,10:01\nMar,,10:02\n", {"0": 0}, 2),
        ("time_s,x_m,y_m\n0,5,5\n1,,5\n2,5,5\n", {"0": 0, "2": 2}, 1),
        ("time,deadline\n1709287200,1709287201\n1709287202,1709287201\n", {"0": 0}, 1),
    ],
)
def test_a_flag_skips_bad_rows_and_a_note_counts_them(source, kept, skipped):
    (flag,) = advice_in(error_of(source))
    loaded = read(source, flag)
    assert dict(zip(each_job(loaded, "names"), arrivals_s(loaded), strict=True)) == kept
    assert noted(loaded, f"{skipped} of {skipped + len(kept)} rows were skipped")


def test_skipping_in_a_table_of_users_and_where_no_row_is_left():
    loaded = read("data_bits,gain_1\n900,5\n,6\n950,7\n", "--env Paper-v0 --skip-bad-rows")
    assert (loaded.names, loaded.instances[0].data_bits.tolist()) == (("0", "2"), [900, 950])
    for flags in ("", "--skip-bad-rows"):
        message = error_of("time_s,bytes\n0,0\n1,0\n", flags)
        assert message.endswith("no row can be used, so pass it over with --column data_bits=")
