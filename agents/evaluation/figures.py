"""Drawing a problem's standard figures: the paper's four, or the one on cooperation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..policy.presentation import Panel
from ..policy.problem import problem_of
from .charts import gain_chart, save_chart, write_chart
from .selection import Overrides
from .sweep import Sweep, sweep


def draw_figures(
    folder: Path, env_id: str, agent: str, fields: Overrides, **options: Any
) -> list[Path]:
    """Write each figure as PNG, PDF and CSV. Returns their paths, without a suffix."""
    charts = problem_of(env_id).charts(env_id, agent, fields)
    sweeps: dict[Panel, Sweep] = {}
    for chart in charts:
        for panel in chart.panels:
            if panel not in sweeps:
                sweeps[panel] = sweep_panel(panel, chart.policies, env_id, fields, **options)
        panels = {panel.title: sweeps[panel] for panel in chart.panels}
        if chart.metric == "gain":
            write_chart(folder / chart.name, panels, gain_chart(panels, str(chart.against)))
        else:
            save_chart(folder / chart.name, panels, chart.metric, chart.against)
    return [folder / chart.name for chart in charts]


def sweep_panel(
    panel: Panel, policies: Sequence[str], env_id: str, fields: Overrides, **options: Any
) -> Sweep:
    """Run one panel's sweep. An override holds in every panel but the one that varies it."""
    kept = {name: value for name, value in fields.items() if name != panel.field}
    own: Overrides = dict(panel.overrides)
    return sweep(panel.field, panel.values, policies, env_id, **options, **kept, **own)
