"""Which column holds a trace's arrivals, and how its times and deadlines are written."""

import pytest
from trace_support import (
    CASES,
    advice_in,
    arrivals_s,
    each_job,
    error_of,
    noted,
    read,
    write_workbook,
)

pytestmark = pytest.mark.usefixtures("cli")


def table(text):
    """A table from rows that are divided by a slash between spaces."""
    return text.replace(" / ", "\n") + "\n" if " / " in text else text


ONE_READING = [
    ("duration_wins.csv", [0, 0.4, 0.9, 1.5]),
    ("request_time.csv", [0, 1, 2, 3]),
    ("start_before_submit.csv", [0, 0.1, 0.2]),
    ("year_first_short.csv", [0, 1, 2, 3]),
    ("midnight.csv", [0, 1, 2, 3]),
    ("day_and_time.csv", [0, 5, 82_800, 86_402]),
    ("epoch_us.csv", [0, 0.5, 1, 1.5]),
    ("compact_stamp.csv", [0, 1, 2, 3]),
    ("unknown_titles.csv", [0, 1]),
    ("free_text.csv", [0, 1, 2, 3]),
    # Other columns of time.
    ("run_time,arrival_s,end_time / 5,0,5 / 6,1,7", [0, 1]),
    ("ts,response_time_ms,latency / 0,3,1 / 2,4,2", [0, 2]),
    ("time_s,when / 0.4,2024-03-01 10:00:00 / 0.2,2024-03-01 10:00:03", [0, 3]),
    ("finished,seen / 2024-03-01 10:00:09,2024-03-01 10:00:00 / ,2024-03-01 10:00:03", [0, 3]),
    ("time,took / 10:00:00,00:00:09 / 10:00:02,00:00:01", [0, 2]),
    ("timestamp,hour,day / 2024-03-01 10:00:00,10,1 / 2024-03-01 10:00:02,10,1", [0, 2]),
    ("time_s,order / 0,202403010001 / 2,202403010005", [0, 2]),
    ("Zeitpunkt;Status / 01.03.2024 10:00:00;ok / 01.03.2024 10:00:02;ok", [0, 2]),
    ("date,time_s / 2024-03-01,0 / 2024-03-01,2", [0, 2]),
    # Unix times, and numbers with a unit.
    ("ts / 1709287200000 / 1709287200250", [0, 0.25]),
    ("time / 1709287200000000000 / 1709287200250000000", [0, 0.25]),
    ("time / 1.70928720000e12 / 1.70928720025e12", [0, 0.25]),
    ("time;x / 1709287200,5;a / 1709287200,75;b", [0, 0.25]),
    ("logged_at,id / 804571201,1 / 804571203,2", [0, 2]),
    ("time_us / 1709287200000 / 1709287450000", [0, 0.25]),
    ("time_ms / 20240301 / 20240551", [0, 0.25]),
    ("time (days) / 45352.5 / 45352.75", [0, 21_600]),
    ("time (h) / 0 / 0.5", [0, 1800]),
    # Compact stamps.
    ("time / 20240229235959500 / 20240301000000250", [0, 0.75]),
    ("time / 20240229235959.5 / 20240301000000.25", [0, 0.75]),
    ("time / 202402292359 / 202403010001", [0, 120]),
    ("time / 20240229T235959Z / 20240301T010001+0100", [0, 2]),
    ("time / 20240229_235959 / 20240301_000001", [0, 2]),
    ("time / 20240229-23:59:59:500 / 20240301-00:00:01:000", [0, 1.5]),
    ("time / 240229235959 / 240301000001", [0, 2]),
    ("date / 20240229 / 20240301", [0, 86_400]),
    # Clock times and elapsed times.
    ("time / 23:59:59 / 00:00:01 / 23:59:58 / 00:00:00", [0, 1, 2, 3]),
    ("time / 00:00:01 / 00:00:00 / 23:59:59", [0, 1, 2]),
    ("time / 11:59:59 PM / 12:00:01 AM", [0, 2]),
    ("time / 22:00 / 06:00 / 22:00 / 06:00", [0, 28_800, 86_400, 115_200]),
    ("time / 00:10 / 23:50", [0, 85_200]),
    ("time / 23:59:59 / 24:00:01 / 48:00:00", [0, 2, 86_401]),
    ('time / 23:59:59 / "1 day, 0:00:01"', [0, 2]),
    ("time / 0 days 23:59:59.5 / 1 days 00:00:01", [0, 1.5]),
    ("time / 23:59:59 / 1-00:00:01", [0, 2]),
    ("time / 59:59.5 / 00:00.5", [0, 1]),
    # Dates in several columns.
    ("Year,Month,Day,Hour,Minute,Second / 2023,12,31,23,59,59.5 / 2024,1,1,0,0,1", [0, 1.5]),
    ("year,month,day,time / 24,2,28,23:59:59 / 24,3,1,00:00:01", [0, 86_402]),
    ("Month,Date,Time / Dec,31,23:59:59 / Jan,1,00:00:01", [0, 2]),
    ("Month,Day,Time / February,28,23:59:59 / March,1,00:00:01", [0, 2]),
    ("day,time / 1,10:00:00 / 3,10:00:00", [0, 172_800]),
    ("day,time / 31,23:59:59 / 1,00:00:01", [0, 2]),
    ("Day,Time / Sunday,10:00:00 / Monday,10:00:01", [0, 86_401]),
    ("mon,day,time / 2,28,10:00 / 3,1,10:00", [0, 86_400]),
    ("year,month,day / 2024,2,28 / 2024,3,1", [0, 172_800]),
    ("Date,Time / 03-17,23:59:59 / 03-18,00:00:01", [0, 2]),
    ("time,last_login / 0,2024-01-01 / 1,2023-01-01 / 0.5,2022-02-02", [0, 0.5, 1]),
    ("day,time_s / 1,86399 / 2,1", [0, 2]),
    ("date,hour,minute / 2024-03-01,23,59 / 2024-03-02,0,1", [0, 120]),
    ("hour,min,sec,ms / 23,59,59,500 / 0,0,1,0", [0, 1.5]),
    ("Time,Day,Date / 10:00,Fri,2024-03-01 / 10:00,Sat,2024-03-02", [0, 86_400]),
    ("Datum;Uhrzeit / 01.03.2024;10:00 / 02.03.2024;10:00", [0, 86_400]),
    ("Date,Time / 20240301,235959 / 20240302,1", [0, 2]),
    ("Date,Time / 081109,235959 / 081110,000001", [0, 2]),
    (
        "end_date,end_time,start_date,start_time / 2024-03-05,12:00,2024-03-01,10:00"
        " / 2024-03-05,13:00,2024-03-02,10:00",
        [0, 86_400],
    ),
    ("#Fields: date time ip / 2024-03-01 10:00:00 a / 2024-03-02 10:00:00 b", [0, 86_400]),
    # Years of two digits, and none.
    ("time / 99-12-31 23:59:59 / 00-01-01 00:00:01", [0, 2]),
    ("time / 12/31/99 23:59:59 / 01/01/00 00:00:01", [0, 2]),
    ("time / 24.03.01 23:59:59 / 24.03.02 00:00:01", [0, 2]),
    ("time / 01-Mar-24 23:59:59 / 02-Mar-24 00:00:01", [0, 2]),
    ("time / 24-Mar-01 23:59:59 / 24-Mar-02 00:00:01", [0, 2]),
    ("time / 2024-03-01t10:00:00z / 2024-03-01t10:00:01z", [0, 1]),
    ("time / Dec 31 23:59:59 / Jan  1 00:00:01", [0, 2]),
    ("time / Fri Mar  1 23:59:59 CET 2024 / Sat Mar  2 00:00:01 CET 2024", [0, 2]),
]


@pytest.mark.parametrize(("source", "times"), ONE_READING)
def test_a_trace_with_one_reasonable_reading_is_read(source, times):
    assert arrivals_s(read(table(source))) == times


@pytest.mark.parametrize(
    ("source", "listed", "times"),
    [
        ("headerless.txt", "0 (0.0010, 0.0150, 0.0320, ...)", [0, 0.01, 0.03, 0.04]),
        ("1 7 0.5 / 2 3 0.75 / 3 5 2", "2 (0.5, 0.75, 2)", [0, 0.25, 1.5]),
        ("; Computer: X / 1 0 9 / 2 14 3 / 3 51 7", "1 (0, 14, 51)", [0, 14, 51]),
    ],
)
def test_a_trace_without_a_header_is_read_by_a_listed_column(source, listed, times):
    message = error_of(table(source))
    assert f"column {listed}" in message
    (flag,) = advice_in(message)
    assert arrivals_s(read(table(source), flag.replace("NUMBER", listed[0]))) == times


@pytest.mark.parametrize(
    ("source", "readings"),
    [
        ("start_time,creation_time / 0.9,0 / 0.5,0.1", [[0, 0.1], [0, 0.4]]),
        ("arrival_s,submit_s / 0,0 / 1,2", [[0, 1], [0, 2]]),
        ("time_ms,timestamp / 10,1709287200 / 20,1709287203", [[0, 3], [0, 0.01]]),
        ("time,time / 0,0 / 1,2", [[0, 1], [0, 2]]),
        ("seen at,put (UTC) / 10:00:00,10:00:00 / 10:00:01,10:00:02", [[0, 1], [0, 2]]),
        ("request_time / 0.5 / 0.1 / 0.3", [[0, 0.2, 0.4]]),
        ("time_ms / 50 / 10 / 30", [[0, 0.02, 0.04]]),
        ("t / 600000000 / 620000000", [[0, 2e4], [0, 20], [0, 0.02], [0, 2e7]]),
        ("time / 17:00 / 09:00", [[0, 57_600], [0, 28_800]]),
        ("time / 01/03/24 10:00 / 02/03/24 10:00", [[0, 86_400], [0, 31 * 86_400]]),
    ],
)
def test_a_trace_with_several_readings_gets_a_flag_for_each(source, readings):
    flags = advice_in(error_of(table(source)))
    assert [arrivals_s(read(table(source), flag)) for flag in flags] == readings


def test_the_order_of_a_date_can_be_stated():
    loaded = read("year_first_short.csv", "--date-order day-first")
    assert arrivals_s(loaded)[2] == 364 * 86_400 + 2  # 24 March 2002, after 24 March 2001.


def test_times_in_zones_whose_offsets_are_unknown_are_refused():
    text = table("time / Mar 10 01:59:59 PST 2024 / Mar 10 03:00:01 PDT 2024")
    assert "time zones" in error_of(text)


@pytest.mark.parametrize("title", ["duration_s", "end_time", "latency_ms", "service_time", "min"])
def test_a_duration_or_an_end_is_never_the_arrival(title):
    message = error_of(f"{title},size_bytes\n1,120\n2,130\n")
    assert (
        f"needs a time column, or coordinates to draw jobs from; the titles are {title}" in message
    )


@pytest.mark.parametrize("number_format", [21, 46], ids=["h:mm:ss", "[h]:mm:ss"])
def test_excel_times_that_pass_midnight(number_format):
    days = [(86_400 + second) / 86_400 for second in (-1, 0, 1, 86_401)]
    path = write_workbook("x.xlsx", {"a": [["time"], *([x] for x in days)]}, number_format)
    assert arrivals_s(read(path)) == [0, 1, 2, 86_402]


@pytest.mark.parametrize("command", ["solve --policy local", "dataset --out x.npz --instances"])
def test_commands_say_which_column_unit_and_span_they_used(cli, command):
    cli(*command.split(), CASES / "epoch_us.csv", "--env=Bursty-v0")
    assert "column timestamp, read as Unix times in microseconds, and span 1.5 s" in cli.notes
    cli(*command.split(), CASES / "start_before_submit.csv", "--env=Bursty-v0")
    assert "submit_time was taken for the arrivals, and not start_time" in cli.notes


@pytest.mark.parametrize(
    "source",
    [
        "absolute_deadline.csv",
        "time_s,due_s / 0.5,0.6 / 10.5,10.6",
        "arrival_ms,deadline_s / 0,0.1 / 5000,5.1",
        "time,deadline / 23:59:59.95,00:00:00.05 / 00:00:07,00:00:07.1",
    ],
)
def test_deadlines_that_may_be_points_in_time_are_asked_about(source):
    absolute, relative = advice_in(error_of(table(source)))
    assert set(each_job(read(table(source), absolute), "deadline_s")) == {0.1}
    assert max(each_job(read(table(source), relative), "deadline_s")) > 5


@pytest.mark.parametrize(
    "source",
    [
        "time,deadline / 1709287200000,1709287200100 / 1709287205000,1709287205100",
        "time,deadline_ms / 1709287200,1709287200100 / 1709287205,1709287205100",
        "time,due_at / 2024-03-01 23:59:59.95,2024-03-02 00:00:00.05",
    ],
)
def test_dated_deadlines_are_points_in_time(source):
    loaded = read(table(source))
    assert set(each_job(loaded, "deadline_s")) == {0.1}
    assert noted(loaded, "the time at which each job is due")


def test_absolute_deadlines_keep_their_length_when_time_is_changed():
    flags = "--deadlines absolute --jobs-per-s 100 --spread-s 1"
    assert each_job(read("absolute_deadline.csv", flags), "deadline_s") == [0.1] * 4


def test_deadlines_that_only_grow_get_a_note_and_others_none():
    text = table("time_s,deadline_s / 0,1 / 0.1,1.1 / 0.2,1.2")
    (flag,) = advice_in(*noted(read(text), "grow with the arrivals"))
    assert each_job(read(text, flag), "deadline_s") == [1, 1, 1]
    assert not noted(read("named_unsorted.csv"), "--deadlines")
