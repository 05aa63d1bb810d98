"""The learning curve."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mecgym.core.figures import save_figure

from .tasks import Task

_LINES = (":", "--", "-.")


def draw_curve(path: Path, log: list[dict[str, Any]], tasks: list[Task]) -> None:
    """One panel for each env: the validation score over time, with the references as lines."""
    columns = min(len(tasks), 3)
    rows = -(-len(tasks) // columns)
    figure = Figure((6.0 * columns, 4.0 * rows), layout="constrained")
    steps = [row["timesteps"] / 1e6 for row in log]
    warm = [step for step, row in zip(steps, log, strict=True) if row["phase"] == "warm_start"]
    for index, task in enumerate(tasks):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.plot(steps, [row[f"validation/{task.name}"] for row in log], "o-", ms=3, label="agent")
        for row, style in zip(task.references, _LINES, strict=True):
            axes.axhline(row.share, color="0.3", ls=style, lw=1, label=row.policy)
        if warm:
            axes.axvspan(0, warm[-1], color="0.92", zorder=0, label="warm start")
        axes.set_title(task.name.replace(",", ", "), fontsize=10, wrap=True)
        axes.set_xlabel("env steps (millions)")
        axes.set_ylabel(f"validation saving, share of {task.references.share_of}")
        axes.legend(loc="center right")
    save_figure(figure, path)
