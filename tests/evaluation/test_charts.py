"""The lines of a chart."""

import pytest

from mecgym.envs.registry import SPECS
from mecgym_agents import plot_curves, sweep
from mecgym_agents.evaluation.charts import gain_chart
from mecgym_agents.policy.presentation import style_by_label
from mecgym_agents.policy.problem import problem_of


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


def styles_in(figure):
    return {
        line.get_label().partition(" (0.")[0]: (line.get_color(), line.get_marker(), line.get_ls())
        for line in figure.axes[0].lines
    }


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec.name)
def test_every_policy_that_ships_has_a_style_that_no_other_has(spec):
    problem = problem_of(spec)
    assert set(problem.styles) == set(problem.policies)
    # Algorithm 1 and minimum_group are one algorithm, and no table has both.
    lines = [line for name, line in problem.styles.items() if name != "minimum_group"]
    lines += {style_by_label(str(number))._replace(legend="") for number in range(100)}
    markers = [line.marker for line in lines if line.marker]
    assert len({line.colour for line in lines}) == len(lines)
    assert len(set(markers)) == len(markers)


def test_a_policy_looks_the_same_in_curves_and_in_any_sweep(seeds):
    curves = styles_in(plot_curves({"Other": seeds, "PPO": seeds}))
    swept = styles_in(sweep("num_users", [2], {"PPO": seeds, "joint": "joint"}, count=2).plot())
    assert set(swept) == {"PPO", "Algorithm 3", "greedy", "lookahead"}
    assert swept.items() <= curves.items()
    renamed = sweep("num_users", [2], {"Rule": "greedy", "greedy": "local"}, count=2).plot()
    assert styles_in(renamed)["Rule"] == curves["greedy"]


def test_a_renamed_row_that_ignores_the_cpu_limit_still_says_so():
    result = sweep("num_users", [2], {"A1": "Algorithm 1"}, count=2)
    assert list(styles_in(result.plot())) == ["A1, ignoring the CPU limit"]


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_the_labels_of_a_tradeoff_stay_inside_its_frames():
    options = {"count": 1, "limit": 0, "num_frames": 10}
    result = sweep("delay_cost_j_per_s", [0, 1000], ["greedy", "local"], "Latency-v0", **options)
    figure = result.plot_tradeoff("a title")
    figure.draw_without_rendering()
    for axes in figure.axes:
        assert len(axes.texts) == 4
        for text in axes.texts:
            assert all(axes.bbox.contains(*corner) for corner in text.get_window_extent().corners())
