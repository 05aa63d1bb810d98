"""The paper's figures."""

import numpy as np
import pytest
from pytest import approx
from samples import APART

from mecgym import held_out
from mecgym_agents import solve
from mecgym_agents.evaluation import charts


@pytest.fixture
def drawn(cli, monkeypatch):
    """Runs `mecgym figures`. Returns the records and the figure under each file's name."""

    def run(*flags):
        written = {}
        monkeypatch.setattr(
            charts, "write_files", lambda stem, *content: written.update({stem.name: content})
        )
        cli("figures", "--count", 2, *flags)
        return written

    return run


def legend_of(figure):
    return {text.get_text() for text in figure.legends[0].get_texts()}


@pytest.mark.slow
def test_the_figures_show_the_papers_curves_and_the_agent_on_equal_terms(drawn):
    records, figure = drawn()["offloaded_vs_users"]
    (axes,) = figure.axes
    assert legend_of(figure) == {
        *("Algorithm 1, no CPU limit", "Opt-I, no CPU limit", "Algorithm 2 (DP)", "Algorithm 3"),
        *("Opt-II (exhaustive)", "PPO (shipped agent)"),
    }
    values = sorted({record["num_users"] for record in records})
    assert axes.get_xticks().tolist() == values
    lines = {line.get_label(): line for line in axes.lines}
    expected = [
        np.mean([len(solve("ppo", x, fixed_power=True).order) for x in instances])
        for instances in (held_out("Paper-v0", count=2, num_users=users) for users in values)
    ]
    assert lines["PPO (shipped agent)"].get_ydata() == approx(expected)
    assert lines["Algorithm 1, no CPU limit"].zorder > lines["Opt-I, no CPU limit"].zorder
    assert {"optimal", "greedy", "lookahead", "ppo"} <= {record["policy"] for record in records}


@pytest.mark.slow
def test_a_flag_draws_the_rivals_and_says_who_has_power_control(drawn):
    legend = legend_of(drawn("--rivals")["energy_vs_radius"][1])
    rivals = ("true optimum", "greedy", "lookahead", "PPO (shipped agent)")
    assert {f"{name}, {APART}" for name in rivals} | {"lookahead", rivals[-1]} <= legend
