"""`mecgym evaluate`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import tyro

from mecgym import InputError
from mecgym.core.atomic import check_writable, write_atomically
from mecgym.core.errors import note
from mecgym.core.frozen import Fields
from mecgym.envs.registry import base_id, spec_of
from mecgym.envs.source import generated
from mecgym.envs.spec import AnyInstance

from ..evaluation.workers import Workers
from ..policy.base import rule_fields
from .flags import Policies, Reading, Scoring, Setting, labelled, with_labels
from .parsing import flags_in


@dataclass(frozen=True)
class Command:
    """Score policies on common instances, auditing every allocation."""

    USUAL = (
        "RUNS --policies --env --fixed-power --references --split --count --instances "
        "--objective --import --json --csv --latex --jobs"
    )

    runs: tyro.conf.Positional[tuple[str, ...]] = ()
    """Run folders to score. Without --env or --instances, the id is that of the runs. So is the
    power rule, unless a flag gives it."""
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
    setting: Setting = field(default_factory=Setting)
    scoring: Scoring = field(default_factory=Scoring)
    reading: Reading = field(default_factory=Reading)
    workers: Workers = field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Print the table, and write it where asked."""
        from ..evaluation.evaluate import evaluate, retitled
        from ..evaluation.selection import draws_for, generator_of, is_generator
        from ..policy.problem import problem_of
        from .compile_ahead import compiling_ahead

        inputs = self.instances, self.setting.config, self.reading.sites, self.reading.positions
        for path in filter(None, (self.json, self.csv, self.latex)):
            check_writable(path, inputs=inputs)
        options = vars(self.scoring) | vars(self.workers)
        options |= {"references": self.references, "holdout": self.holdout, "progress": True}
        words = (*self.runs, *(self.policies or ()))
        runs = _settings_of_runs(words)
        if self.setting.fixed_power is None:
            options |= rule_fields(_rule_of(runs))
        source: str | Sequence[AnyInstance]
        subject: str | AnyInstance  # It tells which problem this is.
        if self.instances is None:
            self.reading.without_file(flags_in(arguments))
            source = self.setting.env_id if self.setting.env else self._id_of(runs)
            subject = source
            options |= self.setting.overrides()
        elif is_generator(self.instances):
            self.reading.without_file(flags_in(arguments))
            source = str(self.instances)
            subject = self.setting.env or next(generated(generator_of(source), "test", None, {}))
            options |= self.setting.overrides() | {"env_id": self.setting.env}
        else:
            draws = draws_for(self.scoring.count, self.scoring.split)
            given = self.reading.read(self.instances, self.setting, draws).instances
            source = given
            subject = given[0]
            options |= self.setting.shown() | {"env_id": self.setting.env}
        problem = problem_of(subject)
        policies = problem.agents if self.policies is None and not words else with_labels(words)
        last = [name for name in problem.agents if name in policies]
        if self.references:
            last.append(problem.best)
        with compiling_ahead(problem, last, self.workers):
            table = retitled(evaluate(policies, source, **options), str(self.instances))
        print(table)  # This comes first, so that a failed write does not lose the result.
        if self.json:
            write_atomically(self.json, table.to_json())
        if self.csv:
            write_atomically(self.csv, table.to_csv())
        if self.latex:
            write_atomically(self.latex, table.to_latex())

    def _id_of(self, stored: Mapping[str, Fields]) -> str:
        """The id that these runs trained on, or else the default one."""
        ids = sorted({str(fields.get("env")) for fields in stored.values()})
        if len(ids) > 1:
            ids = sorted(set(map(base_id, ids)))
        if len(ids) > 1:
            cause = f"runs trained on {' and '.join(ids)}"
            if any(spec_of(one) is not spec_of(self.setting.env_id) for one in ids):
                raise InputError(f"the {cause}: choose the table's id with --env")
            note(f"The {cause}, so the table is of {self.setting.env_id}. --env chooses another.")
        if len(ids) != 1:
            return self.setting.env_id
        given = self.setting.overrides() | {"objective": self.scoring.objective}
        for policy, fields in stored.items():
            own = {name: fields.get(name) for name in ("instances", "objective")}
            own |= fields.get("scenario") or {}
            flags = [
                f"--{name.replace('_', '-')} {' '.join(map(str, np.ravel(value)))}"
                for name, value in own.items()
                if value is not None and given.get(name) is None and name != "fixed_power"
            ]
            if flags:
                note(
                    f"The table takes only the id from {policy}. For the problem that it trained "
                    f"on, add --env {ids[0]} {' '.join(flags)}"
                )
        return ids[0]


def _settings_of_runs(words: Sequence[str]) -> dict[str, Fields]:
    """The stored settings of each run among these policies."""
    from ..evaluation.splits import SETTINGS
    from ..policy.seed_group import seed_folders
    from ..training.folder import stored_fields

    stored = {}
    for _, policy in map(labelled, words):
        folder = next(iter(seed_folders(policy)), Path(policy))
        if (folder / SETTINGS).is_file():
            stored[policy] = stored_fields(folder)
    return stored


def _rule_of(stored: Mapping[str, Fields]) -> bool:
    """Whether these runs all have the paper's power rule. If only some do, the table says so."""
    rules = [(fields.get("scenario") or {}).get("fixed_power") for fields in stored.values()]
    return bool(rules) and all(rules)
