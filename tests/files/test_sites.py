"""Tables of sites and positions: nothing in them is dropped silently."""

from pathlib import Path

import numpy as np
import pytest
from trace_support import CASES, advice_in, error_of, noted, read, write_workbook

from mecgym.files.tabular.sites import from_the_middle_m

pytestmark = pytest.mark.usefixtures("cli")
CITY = "--env City-v0"
TIMES = "time_s\n0\n0.5\n"


def with_sites(text, flags=""):
    Path("s.csv").write_text(text)
    return f"{CITY} --sites s.csv {flags}"


def test_distances_describe_one_cloudlet():
    for flags, count in (("--num-cloudlets 4", 4), (f"--sites {CASES / 'sites_cpu.csv'}", 2)):
        (flag,) = advice_in(error_of("distance_trace.csv", f"{CITY} {flags}"))
        loaded = read("distance_trace.csv", f"{CITY} {flags} {flag}")
        assert loaded.instances[0].num_cloudlets == count
    for source in ("distance_trace.csv", "time_s,gain_1\n0,5\n"):
        assert noted(read(source, CITY), "one cloudlet, and not the env's 4")


def test_coordinates_are_preferred_to_distances_where_there_are_sites():
    loaded = read("time_s,distance_m,x_m,y_m\n0,5,3,4\n", with_sites("x_m,y_m\n0,0\n9,9\n"))
    assert loaded.instances[0].num_cloudlets == 2
    assert noted(loaded, "not used: distance_m")


def test_a_site_keeps_its_cpu_and_other_columns_are_noted():
    flags = f"{CITY} --sites {CASES / 'sites_cpu.csv'}"
    loaded = read("latlon_trace.csv", flags)
    assert loaded.instances[0].cloudlet_hz.tolist() == [2e9, 4e10]
    assert noted(loaded, "sites_cpu.csv: Columns that were not used: name, num_subcarriers.")
    loaded = read("latlon_trace.csv", f"{flags} --cloudlet-hz 1e9")
    assert loaded.instances[0].cloudlet_hz.tolist() == [1e9, 1e9]
    assert noted(loaded, "not used: name, cloudlet_hz")
    flags = with_sites("x_m,y_m,CPU (GHz)\n0,0,1\n100,0,2\n200,0,3\n", "--num-cloudlets 1")
    assert read(TIMES, flags).instances[0].cloudlet_hz.tolist() == [2e9]


def test_unused_columns_of_positions_and_unused_options_are_noted():
    Path("p.csv").write_text("x_m,y_m,weight,data_source\n0,0,5,a\n")
    assert noted(read(TIMES, "--positions p.csv"), "p.csv: Columns that were not used: weight, da")
    loaded = read("time_s,x_m,y_m\n0,1,1\n", "--positions p.csv --cloudlet-latitude 5")
    assert noted(loaded, "No effect on this file: cloudlet_latitude, positions.")
    assert "no such table" in error_of(TIMES, "--column sites.x_m=0")


def test_outliers_do_not_move_the_middle():
    flags = f"{CITY} --sites {CASES / 'sites_outlier.csv'}"
    chosen = read("latlon_trace.csv", f"{flags} --num-cloudlets 1").instances
    header, *rows = (CASES / "sites_outlier.csv").read_text().splitlines()
    each = [read("latlon_trace.csv", with_sites(f"{header}\n{row}\n")).instances for row in rows]
    assert chosen in each[:4]
    assert noted(read("latlon_trace.csv", flags), "2 of them are far from the others")


def test_the_middle_of_sites_on_both_sides_of_the_date_line():
    sites = {"latitude": np.zeros(4), "longitude": np.array([179.999, 180, -179.999, 0])}
    away_m, outlier = from_the_middle_m(sites)
    assert away_m[:3] == pytest.approx([111.195, 0, 111.195], abs=0.01)
    assert outlier.tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("x_m,y_m\n0,0\n,7\n1000,0\n", "--skip-bad-rows"),
        ("x,y\n0,0\n1,0\n", "--column sites.x_km=x --column sites.y_km=y"),
        ("0 0\n1000 0\n", "--column sites.x_m=0 --column sites.y_m=1"),
        ('{"x_m": 0, "y_m": 0}\n{"x_m": 1000, "y_m": 0}\n', ""),
    ],
)
def test_other_forms_of_a_table_of_sites(text, flags):
    expected = read(TIMES, with_sites("x_m,y_m\n0,0\n1000,0\n")).instances
    assert read(TIMES, with_sites(text, flags)).instances == expected


def test_advice_about_a_table_of_sites_names_that_table():
    assert noted(read(TIMES, with_sites("x,y\n0,0\n")), "--column sites.x_km=x changes that")
    flags = with_sites("N,E\n48.1,11.5\n")
    north, east = advice_in(error_of("latlon_trace.csv", flags))
    named = f"{north.replace('TITLE', 'N')} {east.replace('TITLE', 'E')}"
    assert not noted(read("latlon_trace.csv", f"{flags} {named}"), "Nobody can")
    write_workbook("s.xlsx", dict.fromkeys("ab", (["x_m", "y_m"], [0, 0])))
    assert error_of(TIMES, "--sites s.xlsx").endswith("only one table; there are a, b")
