"""`mecgym evaluate`."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import tyro

from mecgym import InputError
from mecgym.core.atomic import check_writable, write_atomically
from mecgym.core.errors import note
from mecgym.envs.registry import base_id, spec_of

from ..evaluation.workers import Workers
from ..policy.names import Labelled
from ..policy.objective import Objective, objective_of
from ..policy.problem import problem_of
from ..policy.result_cache import caching
from ..policy.stored_run import StoredRun, run_at, seeds_in
from ..policy.workload import Workload
from .flags import Policies, Reading, Scoring, Setting, labelled, with_labels
from .parsing import flags_in

if TYPE_CHECKING:
    from ..evaluation.table import ScoreTable

_WITH_AS_TRAINED = (
    "--as-trained --policies --policy --references --no-references --split --count --limit --cache "
    "--no-cache --import --json --csv --latex --rows --jobs --scheduler"
)


@dataclass(frozen=True)
class Command:
    """Score policies on common instances, auditing every allocation."""

    USUAL = (
        "RUNS --as-trained --policies --env --fixed-power --references --split --count "
        "--instances --objective --import --json --csv --latex --rows --jobs"
    )

    runs: tyro.conf.Positional[tuple[str, ...]] = ()
    """Run folders to score. Without --env or --instances, the id is that of the runs. So is the
    power rule, unless a flag gives it."""
    as_trained: bool = False
    """Take the overrides, the generator or held-out instances, and the objective from the runs."""
    policies: Policies = None
    """Names, run folders or module:name. Options follow a name: ppo_search,width=128.
    LABEL=POLICY gives one a label. By default, the shipped agents."""
    references: bool = True
    """Show every reference policy beside them. The shipped agent, ppo, is shown only if named."""
    instances: Path | None = None
    """Score on this file's instances, or on those of a generator, given as module:function."""
    holdout: float | None = None
    """The share that --split holds out of them; by default as in the run that trained on them."""
    json: Path | None = None
    """Write the table to this file as JSON."""
    csv: Path | None = None
    """Write the table to this file as CSV."""
    latex: Path | None = None
    """Write the table to this file for LaTeX's booktabs package."""
    rows: tuple[str, ...] | None = None
    """The rows of the LaTeX table, in order, by their labels or the paper's names."""
    setting: Setting = field(default_factory=Setting)
    scoring: Scoring = field(default_factory=Scoring)
    reading: Reading = field(default_factory=Reading)
    workers: Workers = field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Print the table, and write it where asked."""
        from .compile_ahead import WorkAhead, compiling_ahead

        if self.rows is not None and not self.latex:
            raise InputError("--rows chooses the rows of the LaTeX table, so it needs --latex FILE")
        inputs = self.instances, self.setting.config, self.reading.sites, self.reading.positions
        for path in filter(None, (self.json, self.csv, self.latex)):
            check_writable(path, inputs=inputs)
        words = (*self.runs, *(self.policies or ()))
        found = {path: next(iter(seeds_in(path)), run_at(path)) for _, path in map(labelled, words)}
        runs = {path: run for path, run in found.items() if run}
        if self.as_trained:
            run = _common_run(runs, flags_in(arguments))
            workload = run.workload
            objective = run.objective  # This refuses a module that the user has not imported.
        else:
            objective = objective_of(self.scoring.objective)
            workload = self._workload(runs, arguments)
        problem = problem_of(workload.env_id)
        policies = problem.agents if self.policies is None and not words else with_labels(words)
        last = [name for name in problem.agents if name in policies]
        if self.references:
            last.append(problem.best)
        with compiling_ahead(WorkAhead(problem.spec.default_id, last), self.workers):
            table = self._table(policies, workload, objective)
        print(table)  # This comes first, so that a failed write does not lose the result.
        if self.json:
            write_atomically(self.json, table.to_json())
        if self.csv:
            write_atomically(self.csv, table.to_csv())
        if self.latex:
            write_atomically(self.latex, table.to_latex(self.rows))

    def _table(
        self, policies: Sequence[str | Labelled], workload: Workload, objective: Objective | None
    ) -> "ScoreTable":
        """Score the policies. A wrong name among `--rows` is refused before that work starts."""
        from ..evaluation.evaluate import plan_table, score
        from ..evaluation.printing import BEST_FOUND
        from ..evaluation.table import labels_among

        scoring = self.scoring
        with caching(scoring.cache):
            chosen = scoring.count, scoring.split, self.holdout
            plan = plan_table(
                policies, workload, self.references, *chosen, scoring.limit, objective
            )
            if self.rows is not None:
                names = dict(plan.names)
                if (best := workload.problem.best) in names:
                    names[best] = [BEST_FOUND]
                labels_among(names, self.rows, "--rows")
            return score([plan], self.workers, progress=True)[0]

    def _workload(self, runs: Mapping[str, StoredRun], arguments: Sequence[str]) -> Workload:
        """That of the flags, with the runs' id and power rule where no flag gives them."""
        from ..evaluation.remarks import flags_left_out

        setting = self.setting
        if setting.fixed_power is None and runs and all(run.fixed_power for run in runs.values()):
            rule = dataclasses.replace(setting.scenario, fixed_power=True)
            setting = dataclasses.replace(setting, scenario=rule)
        its_id = None if setting.env or self.instances else self._id_of(runs)
        setting = dataclasses.replace(setting, env=setting.env or its_id)
        count, split = self.scoring.count, self.scoring.split
        workload = self.reading.workload(self.instances, setting, arguments, count, split)
        if its_id is None:
            return workload
        for path, run in runs.items():
            if flags := flags_left_out(run, workload, bool(self.scoring.objective)):
                note(
                    f"The table takes only the id from {path}, and not {flags}. For the problem "
                    "that it trained on, add --as-trained"
                )
        return workload

    def _id_of(self, runs: Mapping[str, StoredRun]) -> str | None:
        """The id that these runs trained on, if they have one in common."""
        ids = sorted({run.env_id for run in runs.values()})
        if len(ids) > 1:
            ids = sorted(set(map(base_id, ids)))
        if len(ids) > 1:
            cause = f"runs trained on {' and '.join(ids)}"
            if any(spec_of(one) is not spec_of(self.setting.env_id) for one in ids):
                raise InputError(f"the {cause}: choose the table's id with --env")
            note(f"The {cause}, so the table is of {self.setting.env_id}. --env chooses another.")
        return ids[0] if len(ids) == 1 else None


def _common_run(runs: Mapping[str, StoredRun], flags: Sequence[str]) -> StoredRun:
    """The run whose workload and objective `--as-trained` takes. The others must have them too."""
    from ..training.tasks import main_task

    if extra := [flag for flag in flags if flag not in _WITH_AS_TRAINED.split()]:
        raise InputError(
            f"{extra[0]} cannot be given with --as-trained, which asks the runs for it"
        )
    if not runs:
        raise InputError(
            "--as-trained needs a run folder, and none of the policies is one that exists"
        )
    (path, first), *others = runs.items()
    for other_path, other in others:
        if other.workload != first.workload or other.objective_name != first.objective_name:
            raise InputError(
                f"{path} and {other_path} differ in their instances, overrides or objective, so "
                "--as-trained cannot put them in one table; score them apart"
            )
    for run in runs.values():
        edited = " and ".join(run.edited_modules())
        if (
            run.validation
            and edited
            and (what := run.validation.difference(main_task(run).record()))
        ):
            raise InputError(
                f"an edit of {edited} has changed the {what} of {run.folder}, so it cannot be "
                "scored as it was trained; restore that code, or leave out --as-trained"
            )
    return first
