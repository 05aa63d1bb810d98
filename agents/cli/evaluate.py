"""`mecgym evaluate`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mecgym.files.atomic import check_writable, write_atomically
from mecgym.presets import full_id

from ..workers import Workers
from .flags import Policies, Reading, Scoring, World


@dataclass(frozen=True)
class Command:
    """Score policies on common instances, auditing every allocation."""

    policies: Policies = ("ppo", "ppo_search")
    """Names, run folders or module:name. Options follow a name: ppo_search,width=128."""
    references: bool = True
    """Show every reference policy beside them."""
    instances: Path | None = None
    """Score on this file's instances, in place of the env's set."""
    json: Path | None = None
    """Write the table to this file as JSON."""
    csv: Path | None = None
    """Write the table to this file as CSV."""
    world: World = field(default_factory=World)
    scoring: Scoring = field(default_factory=Scoring)
    reading: Reading = field(default_factory=Reading)
    workers: Workers = field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Print the table, and write it where asked."""
        from ..scoring.evaluate import evaluate

        for path in filter(None, (self.json, self.csv)):
            check_writable(path, inputs=(self.instances, self.world.config))
        options = vars(self.scoring) | vars(self.workers)
        options |= {"references": self.references, "progress": True}
        if self.instances is None:
            env_id = full_id(self.world.env)
            table = evaluate(self.policies, env_id, **options, **self.world.overrides())
        else:
            instances = self.reading.read(self.instances, self.world).instances
            table = evaluate(self.policies, instances, **options)
            table = dataclasses.replace(table, title=str(self.instances))
        if self.json:
            write_atomically(self.json, table.to_json())
        if self.csv:
            write_atomically(self.csv, table.to_csv())
        print(table)
