"""A table of users that has jobs, but neither gains nor positions."""

import numpy as np
import pytest
from support import ROOT
from trace_support import advice_in, error_of, noted, read

from mecgym import Scenario
from mecgym.files import ReadOptions, load_instances, read_file

pytestmark = pytest.mark.usefixtures("cli")
CASE = ROOT / "tests/files/cases/jobs_only.csv"
PAPER = "--env Paper-v0"


def with_column(title):
    return f"name,data_bits,{title}\na,1000,5.5\nb,950,7.5\n"


def test_the_jobs_are_read_and_the_channels_are_the_scenarios():
    loaded = read_file(CASE, ReadOptions(draw_seed=3))
    (instance,) = loaded.instances
    assert loaded.names == ("a", "b")
    assert instance.data_bits.tolist() == [1000, 950]
    assert instance.deadline_s.tolist() == [0.08, 0.12]
    assert instance.cycles_per_bit == pytest.approx([18_000, 15e6 / 950])
    assert np.array_equal(instance.gain_to_noise, Scenario(2).sample(3).gain_to_noise)
    assert noted(loaded, "drawn from random positions within 200 m of the cloudlet, with seed 3")


def test_channel_flags_take_effect():
    loaded = read(CASE, f"{PAPER} --radius-m 50 --num-subcarriers 3 --shadowing-db 4 --noise-w 1")
    # 1 W is 30 dBm, and it is spread over a subcarrier of 18,750 Hz.
    noise = 30 - 10 * np.log10(18_750)
    expected = Scenario(2, 3, radius_m=50, shadowing_db=4, noise_dbm_per_hz=noise).sample(0)
    np.testing.assert_allclose(loaded.instances[0].gain_to_noise, expected.gain_to_noise)
    assert not noted(loaded, "No effect")


def test_count_draws_new_channels_for_the_same_jobs(cli):
    cli("dataset", "--instances", CASE, "--count=5", "--out=x.npz")
    instances = load_instances("x.npz")
    assert len({instance.gain_to_noise[0, 0] for instance in instances}) == 5
    assert {tuple(instance.data_bits) for instance in instances} == {(1000, 950)}


GAINS = "channel h1 h_1 g2 sc1 snr SNR_dB pathloss PathLoss(dB) path_loss chanel gains gian rssi 0"
POSITIONS = "distanse dist_to_bs distToBS position location ue_x d range_km lattitude coordinates"


@pytest.mark.parametrize(
    ("title", "field"),
    [
        *((title, "gain") for title in GAINS.split()),
        *((title, "distance_m") for title in POSITIONS.split()),
        *((title, "time_s") for title in ("arrival_slot", "frame", "interarrival_ms")),
        *(("gian_1", "gain_1"), ("x", "x_m"), ("y_km", "y_m"), ("lat", "latitude")),
    ],
)
def test_a_doubtful_column_is_an_error_until_it_is_passed_over(title, field):
    message = error_of(with_column(title), PAPER)
    assert f"row 1, column 3 ({title!r})" in message
    assert f"--column {field}=" in advice_in(message)
    loaded = read(with_column(title), f"{PAPER} --column {field}=")
    assert noted(loaded, "random positions")
    assert noted(loaded, f"not used: {title}.")


def test_a_doubtful_column_can_be_named_as_advised():
    flag = advice_in(error_of(with_column("snr"), PAPER))[0]
    (instance,) = read(with_column("snr"), f"{PAPER} {flag}").instances
    assert instance.gain_to_noise.tolist() == [[5.5], [7.5]]


@pytest.mark.parametrize("title", ["priority", "instance_id", "user_id", "latency_ms", "weight"])
def test_other_columns_are_only_noted(title):
    assert noted(read(with_column(title), PAPER), f"not used: {title}.")


def test_a_doubtful_column_beside_real_gains_is_only_noted():
    assert noted(read("gain_1,position\n5,left\n", PAPER), "not used: position.")


def test_a_table_without_a_header_needs_all_its_columns_named():
    flags = f"{PAPER} --column data_bits=0"
    assert "has no header" in error_of("1000,80\n950,120\n", flags)
    (instance,) = read("1000,80\n950,120\n", f"{flags} --column deadline_ms=1").instances
    assert instance.deadline_s.tolist() == [0.08, 0.12]


@pytest.mark.parametrize(
    ("source", "flags", "message"),
    [
        ("colour,weight\nred,5\n", "", "it has colour, weight. Name any column"),
        ("name,weight\na,5\n", "", "it has name, weight. Name any column"),
        ("time_s,data_bits\n0,1000\n", "", "A trace needs an online env"),
        ("when,data_bits\n10:00:01,1000\n", "", "A trace needs an online env"),
        ("name,bytes,min1,min2,min3\na,100,4,0,2\n", "", "the wide layout"),
        (CASE, "--positions places.csv", "serves only an online env"),
        (CASE, "--column gain=", "passes over nothing"),
    ],
)
def test_what_is_still_refused(source, flags, message):
    assert message in error_of(source, f"{PAPER} {flags}")
