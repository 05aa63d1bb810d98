"""The scores that end a run."""

import dataclasses
from pathlib import Path

from mecgym.core.output import csv_text, json_text
from mecgym.core.quoting import quoted

from ..evaluation.evaluate import TablePlan, score
from ..evaluation.printing import (
    justified_format,
    paragraph,
    text_grid,
    text_of_notes,
    with_interval,
)
from ..evaluation.remarks import remark_on_initial_agents
from ..evaluation.rows import Row
from ..evaluation.statistics import mean_of
from ..evaluation.table import ENOUGH_SEEDS, FORMAT_VERSION, ScoreTable, advice_on_seeds
from ..evaluation.workers import Workers
from ..policy.base import DEFAULT_LIMIT
from ..policy.imports import modules_of, names_users_code
from ..policy.stored_run import StoredRun
from ..policy.workload import Selection
from .folder import SCORES, sole_writer, write_if_possible
from .settings import TrainSettings
from .summary import result_in_words

_LEADS = {"lead_j": "saving_j", "objective_lead": "objective"}  # What each is a difference in.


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


def report_runs(
    folder: Path, runs: list[StoredRun], settings: TrainSettings, table: ScoreTable
) -> str:
    """The table without its details, the mean of any seeds, and the result in words."""
    agents = [table[name] for name in _labelled(runs, settings.label)]
    kept = all(run.kept_initial_agent for run in runs)
    if kept:
        agents = agents[:1]
    blocks = [table.text(table.notes, details=False)]
    if len(runs) > 1:
        _save(table, folder)
        blocks.append(_report_seeds(folder, runs, settings.label, table, agents))
    if not any(row.skipped for row in agents):
        problem = runs[0].workload.problem
        result = result_in_words(table, agents, problem, not settings.algo, kept)
        blocks.append(paragraph(result))
    return "\n\n".join(blocks)


def _report_seeds(
    folder: Path, runs: list[StoredRun], label: str, table: ScoreTable, agents: list[Row]
) -> str:
    """Save the agents' mean and its interval across seeds, and return them as text."""
    kept = sum(run.kept_initial_agent for run in runs)
    heading = f"Mean of {len(runs)} seeds; brackets hold 95% intervals across seeds."
    if kept == len(runs):
        heading = "The initial agent"
    titles = {
        "saving_j": "saving (J)",
        "share": f"share of {table.share_of}",
        "lead_j": f"vs {table.baseline_title} (J)",
    }
    measures = [*titles, "offloaded"]
    if table.objective:
        titles = {
            "objective": table.objective_title,
            "objective_lead": f"vs {table.baseline_title}",
        }
        titles |= {key: key for key in table.entries[1:]}
        measures = [*titles, "saving_j"]
    estimates = {name: mean_of([getattr(row, name) for row in agents]) for name in measures}
    if share := estimates.get("share"):
        estimates["share"] = share._replace(low=max(share.low, 0.0), high=min(share.high, 1.0))
    records = [{"measure": name} | estimate._asdict() for name, estimate in estimates.items()]
    summary = {"format_version": FORMAT_VERSION, "seeds": len(agents), "share_of": table.share_of}
    summary["kept_initial_agent"] = kept
    write_if_possible(folder / "seeds.json", json_text(summary | {"measures": records}))
    write_if_possible(folder / "seeds.csv", csv_text(record | summary for record in records))
    cells = []
    for name in titles:
        is_lead = name in _LEADS
        size = abs(estimates[_LEADS.get(name, name)].mean)
        spec = justified_format(1.0 if name == "share" else size, [estimates[name]])
        cells.append(with_interval(*estimates[name], f"+{spec}" if is_lead else spec))
    grid = text_grid(["", *titles.values()], [[label, *cells]])
    command = f"mecgym evaluate {quoted(folder)} --as-trained"
    if names_users_code(runs[0].code) and (modules := modules_of(runs[0].code)):
        command += f" --import {' '.join(map(quoted, modules))}"
    notes = [
        remark_on_initial_agents(label, runs),
        advice_on_seeds(label) if 1 < len(agents) < ENOUGH_SEEDS else None,
    ]
    advice = f"For intervals that cover the {table.noun}s too, run:\n  {command}"
    closing = "\n".join(filter(None, [text_of_notes(filter(None, notes)), advice]))
    return "\n\n".join([heading, grid, closing])


def _save(table: ScoreTable, folder: Path) -> None:
    with sole_writer(folder):
        write_if_possible(folder / SCORES, table.to_json())
        write_if_possible(folder / "scores.csv", table.to_csv())
