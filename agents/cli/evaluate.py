"""`mecgym evaluate`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mecgym.core.atomic import check_writable, write_atomically

from ..evaluation.workers import Workers
from .flags import Policies, Reading, Scoring, Setting
from .parsing import flags_in


@dataclass(frozen=True)
class Command:
    """Score policies on common instances, auditing every allocation."""

    policies: Policies = None
    """Names, run folders or module:name. Options follow a name: ppo_search,width=128.
    By default, the shipped agents."""
    references: bool = True
    """Show every reference policy beside them."""
    instances: Path | None = None
    """Score on this file's instances, in place of the env's set."""
    holdout: float | None = None
    """The share that --split holds out of them; by default as in the run that trained on them."""
    json: Path | None = None
    """Write the table to this file as JSON."""
    csv: Path | None = None
    """Write the table to this file as CSV."""
    setting: Setting = field(default_factory=Setting)
    scoring: Scoring = field(default_factory=Scoring)
    reading: Reading = field(default_factory=Reading)
    workers: Workers = field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Print the table, and write it where asked."""
        from ..evaluation.evaluate import evaluate, retitled
        from ..evaluation.selection import draws_for
        from ..policy.problem import problem_of
        from .compile_ahead import compiling_ahead

        inputs = self.instances, self.setting.config, self.reading.sites, self.reading.positions
        for path in filter(None, (self.json, self.csv)):
            check_writable(path, inputs=inputs)
        options = vars(self.scoring) | vars(self.workers)
        options |= {"references": self.references, "holdout": self.holdout, "progress": True}
        source: Any
        if self.instances is None:
            self.reading.without_file(flags_in(arguments))
            source = subject = self.setting.env_id
            options |= self.setting.overrides()
        else:
            draws = draws_for(self.scoring.count, self.scoring.split)
            source = self.reading.read(self.instances, self.setting, draws).instances
            subject, options = (
                source[0],
                options | self.setting.shown() | {"env_id": self.setting.env},
            )
        problem = problem_of(subject)
        policies = problem.agents if self.policies is None else self.policies
        last = [name for name in problem.agents if name in policies]
        last += [problem.best] if self.references else []
        with compiling_ahead(problem, last, self.workers):
            table = retitled(evaluate(policies, source, **options), str(self.instances))
        print(table)  # First, so that a file that cannot be written does not cost the result.
        if self.json:
            write_atomically(self.json, table.to_json())
        if self.csv:
            write_atomically(self.csv, table.to_csv())
