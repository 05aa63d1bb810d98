import re

import numpy as np
import pytest
from support import EXAMPLES

from mecgym import InputError, Scenario
from mecgym.files import ReadOptions, read_file

CLEAN = (EXAMPLES / "data/users.csv").read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        (tmp_path / "x.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_file(tmp_path / "x.csv", ReadOptions(**options))

    return run


def each_line(change):
    return "\n".join(change(line) for line in CLEAN.splitlines())


def test_the_clean_file(read):
    (instance,), names, notes = read(CLEAN)
    assert (names[1], notes) == ("café till", ())
    assert instance.gain_to_noise[1].tolist() == [12.4, 260.5, 45.9]
    assert (instance.data_bits[0], instance.deadline_s[0]) == (1050, 0.0625)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1050", "1.050"),
        CLEAN.replace("1050", '"1,050"').replace("1100", "1\u00a0100"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("data_bits,deadline_ms,gain_1", "Data Bits,DEADLINE (ms), Gain 1"),
        CLEAN.replace("\n", "\n\n,,,,,\n"),
        "Name, and some, words\n\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        each_line(lambda line: ",".join(reversed(line.split(",")))),
        each_line(lambda line: line + ",date,"),
        each_line(lambda line: "," + line),
        each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    ],
    ids=lambda _: "",
)
def test_files_as_people_save_them(read, content):
    assert read(content)[:2] == read(CLEAN)[:2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("35.8", "", "row 2, column 5 ('gain_2'): the cell is empty"),
        (",88.1", "", "row 2, column 6 ('gain_3'): the cell is empty"),
        ("35.8", "-35.8", "row 2, column 5 ('gain_2'): must be at least 0 (for decibels"),
        ("35.8", "nan", "row 2, column 5 ('gain_2'): 'nan' is not a finite number"),
        ("35.8", "35,8", "row 2, column 7: '88.1' has no column title"),
        ("980", "0", "row 3, column 2 ('data_bits'): must be above 0"),
        ("gain_3", "gain_2", "row 1, column 6 ('gain_2'): it repeats column 5"),
        ("gain_3", "deadline_s", "row 1, column 6 ('deadline_s'): it repeats column 3"),
        ("gain_3", "gain_4", "row 1, column 6 ('gain_4'): the gain columns must be"),
        ("gain_3", "gain_db_3", "row 1, column 6 ('gain_db_3'): the gain columns must be"),
        ("gain_3", "gian_3", "row 1, column 6 ('gian_3'): unknown column; did you mean gain_3"),
        ("deadline_ms", "deadline", "row 1, column 3 ('deadline'): unknown column; did you mean"),
        ("data_bits", "dta_bits", "row 1, column 2 ('dta_bits'): unknown column; did you mean"),
        ("data_bits", "data_kb", "row 1, column 2 ('data_kb'): unknown column; did you mean"),
        ("130.4\n", "130.4\nTotal,5060,436,1,1,1", "row 7 holds the sums"),
        ("130.4\n", "130.4\nSumme,5060,436,845.1,730.1,417.2", "row 7 holds the sums"),
        ("sensor", '"sensor', "a quote above is not closed"),
    ],
)
def test_what_is_wrong_is_named_by_row_and_column(read, old, new, message):
    with pytest.raises(InputError, match=f"x.csv: .*{re.escape(message)}"):
        read(CLEAN.replace(old, new))


def test_an_ambiguous_number_is_not_guessed(read):
    text = "data_bits;gain_1\n1.050;7\n"
    with pytest.raises(InputError, match=r"row 2, column 1.*--decimal"):
        read(text)
    assert read(text, decimal="comma").instances[0].data_bits[0] == 1050
    assert read(text, decimal="point").instances[0].data_bits[0] == 1.05


def test_decibels_and_power_limits(read):
    (instance,), _, notes = read("gain_db_1,gain_db_2,max_power_w,circuit_power_w\n20,-10,0.5,0\n")
    assert instance.gain_to_noise[0] == pytest.approx([100, 0.1])
    assert (instance.max_power_w[0], instance.circuit_power_w[0]) == (0.5, 0)
    assert [note.split()[0] for note in notes] == ["data_bits", "deadline_s"]


def test_channels_are_drawn_from_positions(read):
    wide = {"scenario": {"num_subcarriers": 4000}}
    by_distance = read("distance_m\n111.195\n55.5975\n", **wide).instances[0]
    mean = Scenario(2, 4000).mean_gain_to_noise([111.195, 55.5975])
    assert (by_distance.gain_to_noise / mean).mean(axis=1) == pytest.approx([1, 1], rel=0.05)
    assert read("distance_m\n111.195\n55.5975\n", draw_seed=1, **wide).instances[0] != by_distance

    # A thousandth of a degree is 111.195 m northwards, and half of that eastwards at 60 degrees.
    text = "latitude,longitude\n60.001,10\n60,10.001\n"
    by_place = read(text, cloudlet_latitude=60.0, cloudlet_longitude=10.0, **wide).instances[0]
    np.testing.assert_allclose(by_place.gain_to_noise, by_distance.gain_to_noise, rtol=1e-4)
    with pytest.raises(InputError, match="--cloudlet-latitude"):
        read(text)
