"""The scores that end a run."""

import dataclasses
from pathlib import Path
from typing import Any

from mecgym.files.atomic import write_atomically
from mecgym.files.output import csv_text, json_text
from mecgym.rendering.text import format_grid

from ..scoring.evaluate import evaluate
from ..scoring.printing import with_interval
from ..scoring.statistics import mean_of
from ..scoring.table import FORMAT_VERSION, ScoreTable
from .run_folder import INSTANCES, read_settings
from .tasks import split_instances

_ACROSS_SEEDS = {"saving_j": ".4f", "share": ".4f", "lead_j": "+.4f", "offloaded": ".2f"}


def score_runs(runs: list[Path], count: int | None, **options: Any) -> ScoreTable:
    """Score runs that differ only by seed on their test set. Each folder gets its own table."""
    settings = read_settings(runs[0])
    agents = {"ppo" if len(runs) == 1 else f"ppo {run.name}": run for run in runs}
    options |= {"references": True, "count": count}
    if settings.instances is None:
        table = evaluate(agents, settings.env, **options | settings.scenario)
    else:
        test = split_instances(runs[0] / INSTANCES, settings.holdout).test
        table = dataclasses.replace(evaluate(agents, test, **options), title="Held-out instances")
    for label, run in agents.items():
        rows = tuple(
            dataclasses.replace(row, policy="ppo") if row.policy == label else row
            for row in table
            if row.policy == label or row.policy not in agents
        )
        _save(dataclasses.replace(table, rows=rows), run)
    return table


def report_seeds(folder: Path, table: ScoreTable) -> str:
    """Save the common table, and the agents' mean and interval across seeds. Returns the latter."""
    _save(table, folder)
    agents = [row for row in table if row.policy.startswith("ppo ")]
    estimates = {name: mean_of([getattr(row, name) for row in agents]) for name in _ACROSS_SEEDS}
    records = [{"measure": name} | estimate._asdict() for name, estimate in estimates.items()]
    summary = {"format_version": FORMAT_VERSION, "seeds": len(agents), "share_of": table.share_of}
    write_atomically(folder / "seeds.json", json_text(summary | {"measures": records}))
    write_atomically(folder / "seeds.csv", csv_text(record | summary for record in records))
    header = ["", "saving (J)", f"share of {table.share_of}", "vs greedy (J)", "offloaded"]
    cells = [with_interval(*estimates[name], spec) for name, spec in _ACROSS_SEEDS.items()]
    grid = format_grid(header, [["ppo", *cells]])
    return f"Mean of {len(agents)} seeds; ± is a 95% interval across seeds\n\n{grid}"


def _save(table: ScoreTable, folder: Path) -> None:
    write_atomically(folder / "scores.json", table.to_json())
    write_atomically(folder / "scores.csv", table.to_csv())
