"""The lines of a chart."""

import pytest

from mecgym_agents import sweep
from mecgym_agents.evaluation.charts import gain_chart


def test_a_gain_is_paired_and_relative_to_the_other_policy():
    policies = {"joint": "joint", "greedy": "greedy", "same": "joint"}
    result = sweep("radius_m", [900, 100], policies, count=20)
    (axes,) = gain_chart({"": result}, "joint").axes
    gains = [100 * (t["greedy"].saving_j / t["joint"].saving_j - 1) for t in result.tables[::-1]]
    greedy, same = axes.lines[:2]
    assert greedy.get_ydata() == pytest.approx(gains)
    assert same.get_ydata().tolist() == [0, 0]
    assert [ends[:, 1].tolist() for ends in axes.collections[1].get_segments()] == [[0, 0]] * 2
    assert (greedy.get_xdata() < same.get_xdata()).all()
    assert [label.get_text() for label in axes.get_xticklabels()] == ["100", "900"]


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_ten_lines_differ_in_colour_and_in_marker_and_fit_a_column(tmp_path):
    policies = {f"_rule ${index}$": "local" for index in range(7)}
    policies |= {name: name for name in ("joint", "greedy", "lookahead")}
    figure = sweep("num_users", [1, 2], policies, count=2).plot("energy")
    axes = figure.axes[0]
    assert len({line.get_color() for line in axes.lines}) == 10
    assert len({line.get_marker() for line in axes.lines}) == 10
    assert min(bar[0, 1] for bars in axes.collections for bar in bars.get_segments()) >= 0
    assert figure.legends[0].texts[0].get_text() == "_rule $0$"
    figure.savefig(tmp_path / "chart.pdf")
    assert b"/Type3" not in (tmp_path / "chart.pdf").read_bytes()
    assert figure.get_figwidth() == 3.5
    assert figure.legends[0].get_window_extent().width < figure.bbox.width


def test_a_chart_calls_an_unproven_search_best_found_whatever_its_label():
    result = sweep("radius_m", [900], {"optimum": "optimal"}, "Far-v0", count=1, limit=1000)
    assert "| best found " in str(result.tables[0])
    assert result.plot().axes[0].lines[0].get_label() == "best found"
