import math

import numpy as np
import pytest
from oracle import bisect_upload, random_instance, upload_time
from scipy.special import lambertw

from mecgym.physics.elementary import log, log1p
from mecgym.physics.link import (
    _surely_above_lambert_w,
    cheapest_upload,
    energy_within,
    fastest_upload_s,
    shifted_lambert_w,
)
from mecgym.snapshot.episode import begin


def test_logarithms_agree_with_libm():
    for x in 10 ** np.random.default_rng(0).uniform(-30, 30, 3000):
        assert log(x) == pytest.approx(math.log(x), rel=1e-15, abs=0)
        assert log1p(x) == pytest.approx(math.log1p(x), rel=1e-15, abs=0)
    assert log(1.0) == log1p(0.0) == 0


def test_lambert_w_agrees_with_scipy():
    for z in [*np.logspace(-4.5, 16, 3000), 1e40, 1e200]:
        y, growth = shifted_lambert_w(z)
        assert y == pytest.approx(1 + lambertw((z - 1) / math.e).real, rel=1e-10)
        assert growth == pytest.approx(math.expm1(y), rel=1e-10)
    assert shifted_lambert_w(0.0) == shifted_lambert_w(-0.5) == (0, 0)


def test_lambert_w_is_skipped_only_where_it_cannot_matter():
    for z in np.logspace(-20, 2, 500):
        y, _ = shifted_lambert_w(z)
        assert not _surely_above_lambert_w(y * (1 - 1e-9), z)
        assert _surely_above_lambert_w(y * 1.1, z)


@pytest.mark.slow
def test_closed_form_equals_the_papers_bisection():
    rng, binding = np.random.default_rng(0), set()
    for seed in range(1500):
        instance = random_instance(seed, most_users=1, most_subcarriers=8)
        job, gains = begin(instance).jobs[0], -np.sort(-instance.gain_to_noise[0])
        group, budget_s = range(gains.size), 10 ** rng.uniform(-3, -0.5)
        fastest_s = upload_time(instance, 0, group, instance.max_power_w[0])
        assert fastest_upload_s(job, gains, gains.size) == pytest.approx(fastest_s, rel=1e-10)
        expected = bisect_upload(instance, 0, group, budget_s)
        if expected is None:
            assert energy_within(job, gains, gains.size, budget_s) == math.inf
            binding.add("none")
            continue
        upload = cheapest_upload(job, gains, gains.size, budget_s)
        assert upload[:2] == pytest.approx(expected, rel=1e-8, abs=0)
        limits = {"budget": budget_s, "cap": fastest_s}
        met = [name for name, time_s in limits.items() if math.isclose(time_s, upload.time_s)]
        binding.update(met or ["efficiency"])
    assert binding == {"none", "budget", "cap", "efficiency"}
