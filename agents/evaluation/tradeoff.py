"""A sweep as a chart of energy against delay."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .charts import Sweep, add_legend, curves_of, field_axis, series
from .metrics import METRICS, metric_named


def tradeoff_chart(sweep: Sweep, title: str = "") -> Figure:
    """One curve for each policy, with a point for each swept value.

    A dropped job uses no energy, so where any is dropped, a second panel shows the drop rates.
    """
    delay = metric_named("delay", sweep.online)
    energy, drops = METRICS["job_energy"], METRICS["drop_rate"]
    curves = list(curves_of(sweep))
    panels = 1 + any(record["drop_rate"] > 0 for _, own, _ in curves for record in own)
    figure = Figure((2.8 + 5.2 * panels, 4.8), layout="constrained")
    row = figure.subplots(1, panels, sharex=True, squeeze=False)[0]
    label, scale = field_axis(sweep.field)
    for axes, metric in zip(row, (energy, drops), strict=False):
        for _, own, style in curves:
            x, y = series(own, delay)[0], series(own, metric)[0]
            axes.plot(x, y, **style)
            values = [record[sweep.field] * scale for record in own]
            _label_ends(axes, values, x, y, style["color"])
        axes.set(xlabel=delay.label, ylabel=metric.label)
        axes.margins(0.08)
        axes.grid(alpha=0.3)
    shown = ", ".join(f"{value * scale:g}" for value in sorted(sweep.values))
    heading = f"{title}\n" * bool(title) + f"The points of each curve have {label} = {shown}"
    figure.suptitle(heading, fontsize=10, parse_math=False)
    add_legend(figure, row[0].lines)
    return figure


def _label_ends(axes: Axes, values: list[float], x: Any, y: Any, colour: str) -> None:
    """Only the first and last points are labelled, since those between can lie close together."""
    for at, offset in {0: (6, -11), len(values) - 1: (-6, 7)}.items():
        text, place = f"{values[at]:g}", (x[at], y[at])
        axes.annotate(text, place, offset, textcoords="offset points", color=colour, ha="center")
