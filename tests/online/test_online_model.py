import dataclasses
import hashlib
import math
import pickle

import numpy as np
import pytest
from online_oracle import busy_stream
from scipy import stats

from mecgym import (
    Allocation,
    InputError,
    OnlineScenario,
    RefusedError,
    Schedule,
    Stream,
    audit,
    held_out,
    scenario_of,
)
from mecgym_agents import solve

FIELDS = {
    "frame": [0, 1],
    "gain_to_noise": [[[100.0, 3.0], [100.0, 0.0]], [[3.0, 3.0], [0.0, 3.0]]],
    "data_bits": [1000, 1000],
    "deadline_s": [0.06, 0.1],
}
TWO = Stream(**FIELDS)
GOOD = {"cloudlet": [0, 0], "power_w": [[0.15, 0], [0, 1.0]], "start_s": [0.02, 0.05]}


def test_audit_of_a_worked_case():
    # Rates are 75,000 and 37,500 bit/s, so the uploads take 1/75 and 2/75 s: 2 and 3 frames. Each
    # job computes for 30 ms. Locally they cost 1.62 and 0.5832 J.
    report = audit(TWO, Schedule(**GOOD))
    assert report.violations == ()
    assert report.upload_s == pytest.approx([1 / 75, 2 / 75])
    assert report.finish_s == pytest.approx([0.05, 0.08])
    assert report.saving_j == pytest.approx(1.62 + 0.5832 - 0.2 / 75 - 1.05 * 2 / 75)
    assert (TWO.num_frames, pickle.loads(pickle.dumps(TWO))) == (2, TWO)


def test_a_job_runs_at_the_speed_of_its_own_cloudlet():
    stream = Stream(**FIELDS, cloudlet_hz=[600e6, 900e6])
    report = audit(stream, Schedule(**GOOD | {"cloudlet": [0, 1]}))
    assert report.finish_s == pytest.approx([0.02 + 0.03, 0.05 + 0.02])


@pytest.mark.parametrize(
    ("field", "complaint"), [("max_power_w", "over its power limit"), ("deadline_s", "deadline")]
)
def test_audit_holds_each_job_to_its_own_limits(field, complaint):
    stream = busy_stream(0, num_frames=10)
    schedule = solve("greedy", stream)
    report = audit(stream, schedule)
    used = {
        "max_power_w": schedule.power_w.sum(axis=1),
        "deadline_s": report.finish_s - stream.arrival_s,
    }
    just_enough = np.where(report.offloaded, used[field], getattr(stream, field))
    assert audit(dataclasses.replace(stream, **{field: just_enough}), schedule).violations == ()
    assert set(schedule.cloudlet) == {-1, 0, 1, 2}
    for job in np.flatnonzero(report.offloaded):
        too_little = just_enough * np.where(np.arange(stream.num_jobs) == job, 1 - 1e-6, 1)
        (text,) = audit(dataclasses.replace(stream, **{field: too_little}), schedule).violations
        assert text.startswith(f"job {job} ")
        assert complaint in text


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"power_w": [[0.15, 0], [0, 1 + 1e-8]]}, "job 1 sends 1.00000001 W, over its power limit"),
        ({"cloudlet": [0, 1], "power_w": [[0.15, 0], [0.1, 1.0]]}, "job 1 sends 1.1 W"),
        ({"start_s": [0.02 - 1e-9, 0.05]}, "job 0 starts at 0.019999999 s, before"),
        ({"start_s": [1 / 75, 0.05]}, "before its upload's last frame ends at 0.02"),
        ({"start_s": [0.02, 0.08 + 1e-9]}, "job 1 ends at 0.110000001 s, after its deadline"),
        ({"start_s": [0.02, 0.05 - 1e-9]}, "jobs 0 and 1 run on the CPU of cloudlet 0 at once"),
        ({"power_w": [[0.15, 0], [1.0, 0]]}, "both hold subcarrier 0 of cloudlet 0 in frame 1"),
        ({"power_w": [[0.15, 1e-9], [0, 1.0]]}, "both hold subcarrier 1"),
        ({"cloudlet": [0, -1]}, "job 1 stays on its phone, but sends"),
        ({"cloudlet": [0, 2]}, "does not exist"),
        ({"power_w": [[0.15, 0], [0, 0]]}, "upload rate is zero"),
        ({"cloudlet": [0, 1], "power_w": [[0.15, 0], [1.0, 0]]}, "upload rate is zero"),
    ],
)
def test_audit_catches_each_broken_constraint(changes, complaint):
    violations = audit(TWO, Schedule(**GOOD | changes)).violations
    assert [complaint in text for text in violations] == [True]


@pytest.mark.parametrize(
    ("stream", "changes"),
    [
        ({}, {"cloudlet": [0, 1], "start_s": [0.02, 0.04]}),  # Another cloudlet's CPU.
        ({"deadline_s": [0.2, 0.1]}, {"start_s": [0.07, 0.04]}),  # Any order is allowed.
        ({"frame": [0, 2]}, {"power_w": [[0.15, 0], [1.0, 0]]}),  # Free again after two frames.
        ({"cloudlet_hz": math.inf}, {"start_s": [0.04, 0.04]}),
        ({"frame": [10**9, 10**9 + 1]}, {"start_s": [1e7 + 0.02, 1e7 + 0.05]}),
    ],
)
def test_audit_allows_what_the_model_allows(stream, changes):
    assert audit(Stream(**FIELDS | stream), Schedule(**GOOD | changes)).violations == ()


@pytest.mark.parametrize("field", [spec.name for spec in dataclasses.fields(Stream)])
@pytest.mark.parametrize("bad", [math.nan, "one", [[1.0], [1.0, 2.0]], [1, 2, 3]])
def test_stream_names_the_bad_field(field, bad):
    with pytest.raises(InputError, match=field):
        Stream(**FIELDS | {field: bad})


@pytest.mark.parametrize("field", OnlineScenario.field_names())
def test_scenario_names_the_bad_field(field):
    for bad in (math.nan, -math.inf, "one", True):
        with pytest.raises(InputError, match=f"{field} must be"):
            OnlineScenario(**{field: bad})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Stream(**FIELDS | {"frame": [1, 0]}), r"frame\[1\] is 0 after 1"),
        (lambda: Stream(**FIELDS, num_frames=1), "num_frames must be .* at least 2"),
        (lambda: OnlineScenario(burst_ratio=0.5), "at least 1"),
        (lambda: OnlineScenario(min_cycles_per_bit=2e4), "at most max_cycles_per_bit"),
        (lambda: scenario_of("City-v0", num_users=3), "num_users belongs to the snapshot problem"),
        (lambda: scenario_of("Paper-v0", jobs_per_s=3), "belongs to the online problem"),
        (lambda: Schedule([0], [[1.0]], [math.nan]), r"start_s\[0\]"),
        (lambda: Schedule([0], [1.0], [0]), "power_w must have shape"),
        (lambda: audit(TWO, Schedule([0], [[1.0]], [0])), "the stream's 2 jobs"),
        (lambda: audit(TWO, Allocation([0], [1], [0])), "takes a mecgym.Schedule"),
    ],
)
def test_errors_say_what_is_allowed(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "fields",
    [
        {"jobs_per_s": 3e6},
        {"num_cloudlets": 1001},
        {"num_cloudlets": 100, "jobs_per_s": 2e5},
        {"frame_s": 1e-6},
        {"num_rows": 10**7},
        {"num_frames": 10**10, "jobs_per_s": 0},
    ],
)
def test_what_is_past_a_limit_is_refused_at_once(fields):
    with pytest.raises(RefusedError, match="the limit is"):
        OnlineScenario(**fields)


def test_arrivals_have_the_stated_distribution():
    calm = OnlineScenario(num_frames=100_000).sample(0)
    counts = np.bincount(calm.frame, minlength=100_000)
    assert (counts.mean(), counts.var()) == pytest.approx((0.6, 0.6), rel=0.02)
    counts = np.bincount(scenario_of("Bursty-v0", num_frames=100_000).sample(0).frame)
    # The rate is 0.5 or 4.5 a frame: a variance of 4, whose memory fades by 1 - 2/30 a frame.
    assert (counts.mean(), counts.var()) == pytest.approx((2.5, 2.5 + 4), rel=0.03)
    assert np.cov(counts[10:], counts[:-10])[0, 1] == pytest.approx(4 * (14 / 15) ** 10, rel=0.06)
    first = [
        np.sum(scenario_of("Bursty-v0", num_frames=1).sample(s).frame == 0) for s in range(600)
    ]
    assert np.mean(first) == pytest.approx(2.5, abs=0.25)


def test_city_has_its_grid_path_loss_and_shadowing():
    city = scenario_of("City-v0", num_subcarriers=400, num_frames=400)
    noise_dbw = -169 - 30 + 10 * math.log10(540e3)
    loss_db = -noise_dbw - 10 * np.log10(city.mean_gain_to_noise([1000, 100, 1])[:, 0])
    assert loss_db == pytest.approx([128.1, 128.1 - 37.6, 128.1 - 2 * 37.6])
    shadowed, plain = city.sample(0), dataclasses.replace(city, shadowing_db=0).sample(0)
    shadow_db = 10 * np.log10(shadowed.gain_to_noise / plain.gain_to_noise)[..., 0]
    assert stats.kstest(shadow_db.ravel() / 8, "norm").pvalue > 0.01
    assert abs(np.corrcoef(shadow_db.T)[0, 1]) < 0.08
    # Distances to the corners of a square fix a position, and the two diagonals must agree.
    squared = 1e6 * (plain.gain_to_noise.mean(axis=2) / city.mean_gain_to_noise(1000)[0]) ** (
        -2 / 3.76
    )
    x, y = ((squared[:, 0] - squared[:, k] + 300**2) / 600 for k in (1, 2))
    assert np.median(np.abs(np.hypot(x - 300, y - 300) / np.sqrt(squared[:, 3]) - 1)) < 0.05
    assert (x.std(), y.std()) == pytest.approx([math.hypot(150, 150)] * 2, rel=0.12)
    assert stats.kstest(shadowed.cycles_per_bit, "uniform", (300, 700)).pvalue > 0.01


def test_a_jobs_fields_are_drawn_independently():
    stream = scenario_of("City-v0", num_frames=1000).sample(0)
    strongest = np.log(stream.gain_to_noise.max(axis=(1, 2)))
    fields = stream.data_bits, stream.deadline_s, stream.cycles_per_bit, strongest
    assert np.corrcoef(fields) == pytest.approx(np.eye(4), abs=4 / math.sqrt(stream.num_jobs))


def test_a_longer_stream_begins_as_a_shorter_one():
    assert OnlineScenario(num_frames=400).sample(3).first_frames(200) == OnlineScenario().sample(3)


@pytest.mark.parametrize(
    ("env_id", "size", "fingerprint"),
    [
        ("Online-v0", 100, "352639d94f1f2296"),
        ("Bursty-v0", 100, "7ef91c421e54fa2e"),
        ("City-v0", 50, "63f879a2f7e24757"),
        ("Latency-v0", 50, "2fb7442c68bf8205"),
    ],
)
def test_the_test_sets_never_change(env_id, size, fingerprint):
    streams, digest = held_out(env_id), hashlib.sha256()
    for stream in streams:
        for value in stream.to_dict().values():  # Single precision hides libm's last bit.
            digest.update(np.asarray(0 if value is None else value, "<f4").tobytes())
    assert (len(streams), digest.hexdigest()[:16]) == (size, fingerprint)
    assert set(streams).isdisjoint(held_out(env_id, "validation"))
