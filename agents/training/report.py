"""The scores that end a run."""

import dataclasses
from pathlib import Path

from mecgym.core.output import csv_text, format_grid, json_text
from mecgym.core.quoting import quoted

from ..evaluation.evaluate import TablePlan, score
from ..evaluation.printing import with_interval
from ..evaluation.remarks import remark_on_initial_agents
from ..evaluation.statistics import mean_of
from ..evaluation.table import FORMAT_VERSION, ScoreTable, advice_on_seeds
from ..evaluation.workers import Workers
from ..policy.base import DEFAULT_LIMIT
from ..policy.imports import modules_of, names_users_code
from ..policy.stored_run import StoredRun
from ..policy.workload import Selection
from .folder import sole_writer, write_if_possible


def final_set(run: StoredRun, count: int | None) -> Selection:
    """What a run is scored on."""
    chosen = run.workload.select("test", count)
    return chosen._replace(title="Held-out instances") if run.split else chosen


def score_runs(
    runs: list[StoredRun], name: str, chosen: Selection, workers: Workers, progress: bool
) -> ScoreTable:
    """Score runs that differ only by seed. Each folder gets its own table, with its row alone."""
    agents = _labelled(runs, name)
    plan = TablePlan(chosen, agents, True, DEFAULT_LIMIT, runs[0].objective)
    (table,) = score([plan], workers, progress)
    for label, folder in agents.items():
        rows = tuple(
            dataclasses.replace(row, policy=name) if row.policy == label else row
            for row in table
            if row.policy == label or row.policy not in agents
        )
        provenance = {**table.provenance, "weights": {name: table.provenance["weights"][label]}}
        _save(dataclasses.replace(table, rows=rows, provenance=provenance), folder)
    return table


def _labelled(runs: list[StoredRun], name: str) -> dict[str, Path]:
    if len(runs) == 1:
        return {f"{name} (this run)": runs[0].folder}
    return {f"{name} {run.folder.name}": run.folder for run in runs}


def report_seeds(folder: Path, runs: list[StoredRun], label: str, table: ScoreTable) -> str:
    """Save the common table, and the agents' mean and interval across seeds. Returns the latter."""
    _save(table, folder)
    agents = [table[name] for name in _labelled(runs, label)]
    kept = sum(run.kept_initial_agent for run in runs)
    heading = f"Mean of {len(runs)} seeds; brackets hold 95% intervals across seeds"
    advice = advice_on_seeds(len(runs))
    if kept == len(runs):
        agents = agents[:1]
        heading = "The initial agent"
        advice = ""
    spec = table.number_format
    formats = {"saving_j": ".4f", "share": ".4f", "lead_j": "+.4f", "offloaded": ".2f"}
    header = [
        "saving (J)",
        f"share of {table.share_of}",
        f"vs {table.baseline_title} (J)",
        "offloaded",
    ]
    if table.objective:
        formats = {"objective": spec, "objective_lead": f"+{spec}"}
        formats |= {key: table.format_of(key) for key in table.entries[1:]}
        header = [table.objective_title, f"vs {table.baseline_title}", *table.entries[1:]]
    measures = dict.fromkeys([*formats, "saving_j"])
    estimates = {name: mean_of([getattr(row, name) for row in agents]) for name in measures}
    if share := estimates.get("share"):
        estimates["share"] = share._replace(low=max(share.low, 0.0), high=min(share.high, 1.0))
    records = [{"measure": name} | estimate._asdict() for name, estimate in estimates.items()]
    summary = {"format_version": FORMAT_VERSION, "seeds": len(agents), "share_of": table.share_of}
    summary["kept_initial_agent"] = kept
    write_if_possible(folder / "seeds.json", json_text(summary | {"measures": records}))
    write_if_possible(folder / "seeds.csv", csv_text(record | summary for record in records))
    cells = [with_interval(*estimates[name], formats[name]) for name in formats]
    grid = format_grid(["", *header], [[label, *cells]])
    command = f"mecgym evaluate {quoted(folder)} --as-trained"
    if names_users_code(runs[0].code) and (modules := modules_of(runs[0].code)):
        command += f" --import {' '.join(map(quoted, modules))}"
    notes = [
        remark_on_initial_agents(label, runs),
        advice,
        f"For intervals that cover the {table.noun}s too, run {command}",
    ]
    return "\n\n".join([heading, grid, "\n".join(filter(None, notes))])


def _save(table: ScoreTable, folder: Path) -> None:
    with sole_writer(folder):
        write_if_possible(folder / "scores.json", table.to_json())
        write_if_possible(folder / "scores.csv", table.to_csv())
