"""Drawing a problem's standard figures: the paper's four, or the one on cooperation."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mecgym.core.frozen import Fields

from ..policy.presentation import Panel
from ..policy.problem import problem_of
from .charts import chart as metric_chart
from .charts import gain_chart, write_chart
from .sweep import Sweep, sweep


def draw_figures(
    folder: Path, env_id: str, agent: str, fields: Fields, rivals: bool = False, **options: Any
) -> list[Path]:
    """Write each figure as PNG, PDF and CSV. Returns their paths, without a suffix.

    The CSV has every rival. With `rivals`, all of them are drawn too.
    """
    charts = problem_of(env_id).charts(env_id, agent, fields)
    sweeps: dict[Panel, Sweep] = {}
    for chart in charts:
        for panel in chart.panels:
            if panel not in sweeps:
                swept = sweep_panel(panel, chart.policies, env_id, fields, **options)
                sweeps[panel] = dataclasses.replace(swept, styles={**swept.styles, **chart.styles})
        panels = {panel.title: sweeps[panel] for panel in chart.panels}
        if chart.metric == "gain":
            figure = gain_chart(panels, str(chart.against))
        else:
            figure = metric_chart(panels, chart.metric, None if rivals else chart.lines)
        write_chart(folder / chart.name, panels, figure)
    return [folder / chart.name for chart in charts]


def sweep_panel(
    panel: Panel, policies: Sequence[str], env_id: str, fields: Fields, **options: Any
) -> Sweep:
    """Run one panel's sweep. An override holds in every panel but the one that varies it."""
    kept = {name: value for name, value in fields.items() if name != panel.field}
    own: Fields = dict(panel.overrides)
    return sweep(panel.field, panel.values, policies, env_id, **options, **kept, **own)
