"""The scores that end a run."""

import dataclasses
from pathlib import Path

from mecgym.core.output import csv_text, format_grid, json_text

from ..evaluation import selection
from ..evaluation.evaluate import score
from ..evaluation.objective import objective_of
from ..evaluation.printing import with_interval
from ..evaluation.splits import Split, stored_split
from ..evaluation.statistics import mean_of
from ..evaluation.table import FORMAT_VERSION, ScoreTable
from ..evaluation.workers import Workers
from .folder import read_settings, sole_writer, write_if_possible
from .settings import TrainSettings
from .tasks import held_out_part


def final_set(
    settings: TrainSettings, split: Split | None, count: int | None
) -> selection.Selection:
    """What a run is scored on. Asking before it starts refuses a `count` that is too large."""
    if settings.generator:
        return selection.from_generator(
            settings.generator, settings.env, count, "test", settings.scenario
        )
    if split is None:
        return selection.from_id(settings.env, count, "test", settings.scenario)
    return selection.first(held_out_part(settings, split, split.test), count)


def score_runs(
    runs: list[Path], chosen: selection.Selection, workers: Workers, progress: bool
) -> ScoreTable:
    """Score runs that differ only by seed. Each folder gets its own table, with its row alone."""
    settings = read_settings(runs[0])
    name = settings.label
    objective = objective_of(settings.objective)
    agents = {f"{name} {'(this run)' if len(runs) == 1 else run.name}": run for run in runs}
    (table,) = score(
        [chosen], agents, True, workers=workers, progress=progress, objective=objective
    )
    for label, run in agents.items():
        rows = tuple(
            dataclasses.replace(row, policy=name) if row.policy == label else row
            for row in table
            if row.policy == label or row.policy not in agents
        )
        _save(dataclasses.replace(table, rows=rows), run)
    return table


def final_set_of(run: Path, count: int | None) -> selection.Selection:
    """`final_set` of a stored run."""
    return final_set(read_settings(run), stored_split(run), count)


def report_seeds(folder: Path, table: ScoreTable, label: str) -> str:
    """Save the common table, and the agents' mean and interval across seeds. Returns the latter."""
    _save(table, folder)
    agents = [row for row in table if row.policy.startswith(f"{label} ")]
    spec = table.number_format
    formats = {"saving_j": ".4f", "share": ".4f", "lead_j": "+.4f", "offloaded": ".2f"}
    header = [
        "saving (J)",
        f"share of {table.share_of}",
        f"vs {table.baseline_title} (J)",
        "offloaded",
    ]
    if table.objective:
        formats = {"objective": spec, "objective_lead": f"+{spec}", "saving_j": ".4f"}
        header = [table.objective, f"vs {table.baseline_title}", "saving (J)"]
    estimates = {name: mean_of([getattr(row, name) for row in agents]) for name in formats}
    if share := estimates.get("share"):
        estimates["share"] = share._replace(low=max(share.low, 0.0), high=min(share.high, 1.0))
    records = [{"measure": name} | estimate._asdict() for name, estimate in estimates.items()]
    summary = {"format_version": FORMAT_VERSION, "seeds": len(agents), "share_of": table.share_of}
    write_if_possible(folder / "seeds.json", json_text(summary | {"measures": records}))
    write_if_possible(folder / "seeds.csv", csv_text(record | summary for record in records))
    cells = [with_interval(*estimates[name], formats[name]) for name in formats]
    grid = format_grid(["", *header], [[label, *cells]])
    return (
        f"Mean of {len(agents)} seeds; brackets hold 95% intervals across seeds\n\n{grid}\n\n"
        f"For intervals that cover the {table.noun}s too, run mecgym evaluate {folder}"
    )


def _save(table: ScoreTable, folder: Path) -> None:
    with sole_writer(folder):
        write_if_possible(folder / "scores.json", table.to_json())
        write_if_possible(folder / "scores.csv", table.to_csv())
