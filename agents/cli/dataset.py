"""`mecgym dataset`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mecgym.core.atomic import check_writable

from ..evaluation.workers import Workers
from .flags import Reading, Setting


@dataclass(frozen=True)
class Command:
    """Write a set of instances as NPZ, optionally with a solver's answers."""

    USUAL = "--out --env --count --seed --policy --instances --column --jobs"

    out: Path
    """The .npz file to write."""
    count: int | None = None
    """How many; by default 1,000 are drawn, or all of a file's are taken."""
    seed: int | None = None
    """Draw what an env plays after reset(seed=SEED). By default the set has fixed random numbers
    of its own, apart from those of every seed and of the test sets."""
    policy: str | None = None
    """Store this policy's answers too: a name, a run folder or module:name."""
    instances: Path | None = None
    """Take this file's instances, or draw from a generator, given as module:function."""
    setting: Setting = field(default_factory=Setting)
    reading: Reading = field(default_factory=Reading)
    workers: Workers = field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Write the file."""
        from ..evaluation.dataset import make_dataset

        inputs = self.instances, self.setting.config, self.reading.sites, self.reading.positions
        check_writable(self.out, inputs=inputs)
        workload = self.reading.workload(self.instances, self.setting, arguments, self.count)
        options: dict[str, Any] = vars(self.workers) | {"policy": self.policy, "progress": True}
        written = make_dataset(self.out, workload, count=self.count, seed=self.seed, **options)
        print(f"Wrote {len(written):,} instances to {self.out}")
