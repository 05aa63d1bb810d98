import copy
import dataclasses
import hashlib
import math
import pickle

import numpy as np
import pytest
from scipy import stats

from mecgym import Allocation, InputError, Instance, RefusedError, Scenario, audit, held_out

FIELDS = {
    "gain_to_noise": [[100.0, 3.0], [60.0, 3.0]],
    "data_bits": [1000, 1000],
    "deadline_s": [0.06, 0.1],
}
TWO = Instance(**FIELDS)


def test_audit_of_a_worked_case():
    # Rates are 18750 * log2(1 + 15) = 75000 and 18750 * log2(1 + 3) = 37500 bit/s, so the uploads
    # take 1/75 and 2/75 s. Each job computes for 30 ms. Locally they cost 1.62 and 0.5832 J.
    report = audit(TWO, Allocation([0, 1], [0.15, 1.0], [0, 1]))
    assert report.feasible
    assert report.upload_s == pytest.approx([1 / 75, 2 / 75])
    assert report.finish_s == pytest.approx([1 / 75 + 0.03, 1 / 75 + 0.06])
    assert report.energy_j == pytest.approx(0.2 / 75 + 1.05 * 2 / 75)
    assert report.saving_j == pytest.approx(1.62 + 0.5832 - report.energy_j)


@pytest.mark.parametrize(
    ("owner", "power_w", "order", "complaint"),
    [
        ([0, 0], [0.6, 0.6], [0], "over its power limit"),
        ([0, 1], [0.15, 1.0], [1, 0], "user 0 ends at"),
        ([0, -1], [0.001, 0], [0], "after its deadline"),
        ([0, -1], [0.1, 1e-12], [0], "idle, but carries power"),
        ([0, 1], [0.1, 0.1], [0], "not in the CPU order"),
        ([0, -1], [0.1, 0], [0, 1], "upload rate is zero"),
        ([0, -1], [0, 0], [0], "upload rate is zero"),
        ([0, -1], [0.1, 0], [0, 0], "more than once"),
        ([2, -1], [0.1, 0], [2], "does not exist"),
    ],
)
def test_audit_catches_each_broken_constraint(owner, power_w, order, complaint):
    report = audit(TWO, Allocation(owner, power_w, order))
    assert not report.feasible
    assert [complaint in text for text in report.violations] == [True]


@pytest.mark.parametrize(("excess", "feasible"), [(1e-10, True), (1e-8, False)])
def test_the_audit_forgives_only_rounding(excess, feasible):
    allocation = Allocation([0, -1], [0.15, 0], [0])
    tight = {"deadline_s": [(1 / 75 + 0.03) / (1 + excess), 1], "max_power_w": 0.15 / (1 + excess)}
    for name, value in tight.items():
        assert audit(Instance(**FIELDS | {name: value}), allocation).feasible == feasible, name


def test_path_loss_exponent_and_shadowing():
    steep = Scenario(2000, 1, radius_m=400, path_loss_exponent=3.5)
    far, near = steep.mean_gain_to_noise([1000, 100])[:, 0]
    assert (far, near / far) == pytest.approx((Scenario().mean_gain_to_noise(1000)[0], 10**3.5))
    plain = dataclasses.replace(steep, path_loss_exponent=2).sample(0).gain_to_noise
    distance_m = 1000 * (steep.sample(0).gain_to_noise / plain) ** (-1 / 1.5)
    assert stats.kstest((distance_m.ravel() / 400) ** 2, "uniform").pvalue > 0.01
    shadowed = Scenario(2000, 2, shadowing_db=8).sample(0).gain_to_noise
    shadow_db = 10 * np.log10(shadowed / Scenario(2000, 2).sample(0).gain_to_noise)
    assert shadow_db[:, 0] == pytest.approx(shadow_db[:, 1])
    assert (shadow_db.mean(), shadow_db.std()) == pytest.approx((0, 8), abs=0.4)


@pytest.mark.parametrize("field", [spec.name for spec in dataclasses.fields(Instance)])
@pytest.mark.parametrize("bad", [math.nan, -1.0, "one", None, [[[1.0]]], [[1.0], [1.0, 2.0]], 1j])
def test_instance_names_the_bad_field(field, bad):
    with pytest.raises(InputError, match=f"{field}.* must "):
        Instance(**FIELDS | {field: bad})


@pytest.mark.parametrize("field", [spec.name for spec in dataclasses.fields(Scenario)])
@pytest.mark.parametrize("bad", [math.nan, -math.inf, "one", True, [1]])
def test_scenario_names_the_bad_field(field, bad):
    if field == "fixed_power" and bad is True:  # For a switch, a number is the wrong type.
        bad = 1.5
    with pytest.raises(InputError, match=f"{field} must be"):
        Scenario(**{field: bad})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Scenario(radius=5), "did you mean 'radius_m'.*allowed: num_users"),
        (lambda: Scenario(min_deadline_s=1), "min_deadline_s .* at most max_deadline_s"),
        (lambda: Scenario(noise_dbm_per_hz=-9999), "noise_dbm_per_hz"),
        (lambda: Scenario().sample(-1), "seed must"),
        (lambda: Instance(**FIELDS | {"data_bits": [1e200, 1]}), "kappa"),
        (lambda: Instance(**FIELDS | {"deadline_s": [1, -2]}), r"deadline_s\[1\]"),
        (lambda: Allocation([0], [-0.1], [0]), r"power_w\[0\]"),
        (lambda: Allocation([0.5], [0.1], [0]), r"owner\[0\]"),
        (lambda: Allocation([0, 0], [0.1], [0]), "power_w must have"),
        (lambda: audit(TWO, Allocation([0], [0.1], [0])), "2 subcarriers"),
        (lambda: held_out("Paper-v9"), "allowed: mecgym/Paper-v0"),
    ],
)
def test_errors_say_what_is_allowed(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("users", "subcarriers", "limit"),
    [(2001, 1, "2,000"), (1, 4097, "4,096"), (1000, 2001, "2,000,000")],
)
def test_sizes_past_the_limits_are_refused(users, subcarriers, limit):
    with pytest.raises(RefusedError, match=f"limit is {limit}$"):
        Scenario(users, subcarriers)


def test_instances_are_frozen_values():
    source = np.array(FIELDS["gain_to_noise"])
    instance = Instance(**FIELDS | {"gain_to_noise": source})
    source[0, 0] = 7
    for twin in (instance, copy.deepcopy(instance), pickle.loads(pickle.dumps(instance))):
        assert twin == TWO
        with pytest.raises(ValueError, match="read-only"):
            twin.gain_to_noise[0, 0] = 1
    assert dataclasses.replace(TWO, kappa=2e-24) != TWO


def test_the_draw_has_the_stated_distribution():
    # At 200 m and 1850 MHz the loss is 83.81 dB, and the noise on 18.75 kHz is -101.27 dBW.
    assert Scenario().mean_gain_to_noise(200.0)[0] == pytest.approx(10**1.7456, rel=1e-3)
    ring = Scenario(500, 200, min_distance_m=200.0)
    fading = ring.sample(0).gain_to_noise / ring.mean_gain_to_noise(200.0)
    assert (fading.mean(), fading.std()) == pytest.approx((1, 1), rel=0.015)
    assert abs(np.corrcoef(fading[:, :-1].ravel(), fading[:, 1:].ravel())[0, 1]) < 0.015

    disc = Scenario(2000, 1000)
    drawn = disc.sample(1)
    inside = 1 / (drawn.gain_to_noise / disc.mean_gain_to_noise(200.0)).mean(axis=1)
    quartiles = [0.25, 0.5, 0.75]
    assert np.quantile(inside, quartiles) == pytest.approx(quartiles, abs=0.04)  # (d / radius)**2
    assert np.quantile(drawn.data_bits, [0, 0.5, 1]) == pytest.approx([900, 1000, 1100], abs=8)
    assert np.quantile(drawn.deadline_s, [0, 0.5, 1]) == pytest.approx([0.05, 0.1, 0.15], abs=4e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "size", "fingerprint"),
    [
        ("Paper-v0", 1000, "eac483fcd9794b31"),
        ("Unlimited-v0", 1000, "cb84aa9fb69eaf47"),
        ("Medium-v0", 200, "1031503bfb4a9212"),
        ("Far-v0", 200, "056b42828e0de732"),
        ("Large-v0", 100, "484a3ab349373d9e"),
    ],
)
def test_the_test_sets_never_change(env_id, size, fingerprint):
    instances, digest = held_out(env_id), hashlib.sha256()
    for instance in instances:
        for value in instance.to_dict().values():
            digest.update(
                np.asarray(value, "<f4").tobytes()
            )  # Single precision hides libm's last bit.
    assert (len(instances), digest.hexdigest()[:16]) == (size, fingerprint)
    assert set(instances).isdisjoint(held_out(env_id, "validation"))
