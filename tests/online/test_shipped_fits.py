"""The constants that ship for the registered ids."""

import pytest
from samples import drawn_elsewhere

from mecgym import scenario_of
from mecgym_agents.online import fitting
from mecgym_agents.online.policies import Price, PriceAlone, PriceSeparate, Threshold


class SearchedError(Exception):
    pass


@pytest.fixture
def no_search(monkeypatch):
    def search(*_):
        raise SearchedError

    monkeypatch.setattr(fitting, "_fits", {})
    monkeypatch.setattr(fitting, "_cached_search", search)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["Online-v0", "Bursty-v0", "City-v0", "Latency-v0"])
def test_every_rule_of_a_registered_id_is_fitted_already(env_id, no_search):
    """If this fails after a change to a rule, run `make fits`."""
    several = scenario_of(env_id).num_cloudlets > 1
    for kind in [Threshold, Price] + [PriceAlone, PriceSeparate] * several:
        assert list(kind(env_id).constants) != list(kind.DEFAULTS)


@pytest.mark.slow
@pytest.mark.parametrize("units", [-32, 32])
@pytest.mark.parametrize("env_id", ["Online-v0", "Bursty-v0", "City-v0", "Latency-v0"])
def test_they_serve_a_machine_whose_gains_differ_in_their_last_bits(env_id, units, no_search):
    streams = [drawn_elsewhere(one, units) for one in fitting.training_streams(env_id)]
    several = scenario_of(env_id).num_cloudlets > 1
    for kind in [Threshold, Price] + [PriceAlone, PriceSeparate] * several:
        rule = kind(env_id)
        assert fitting.fit(rule, [rule.as_seen(one) for one in streams]) == rule.constants


@pytest.mark.slow
def test_they_are_what_a_fresh_fit_gives():
    streams = fitting.training_streams("Bursty-v0")
    assert fitting._search(Price(), streams) == pytest.approx(Price("Bursty-v0").constants)


def test_an_edited_rule_or_another_scenario_is_fitted_anew(no_search, monkeypatch):
    with pytest.raises(SearchedError):
        Price(scenario_of("Online-v0", jobs_per_s=61))
    dearer = property(lambda rule: rule.DEFAULTS._make(rule.constants)._replace(backlog=9.0))
    monkeypatch.setattr(Price, "parameters", dearer)
    with pytest.raises(SearchedError):
        Price("Online-v0")
