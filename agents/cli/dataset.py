"""`mecgym dataset`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mecgym.core.atomic import check_writable

from ..evaluation.workers import Workers
from .flags import Reading, Setting
from .parsing import flags_in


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
        from ..evaluation.selection import draws_for, is_generator

        inputs = self.instances, self.setting.config, self.reading.sites, self.reading.positions
        check_writable(self.out, inputs=inputs)
        options: dict[str, Any] = vars(self.workers) | {"policy": self.policy, "progress": True}
        options |= {"count": self.count, "seed": self.seed}
        if self.instances is None:
            self.reading.without_file(flags_in(arguments))
            options |= self.setting.overrides()
            written = make_dataset(self.out, self.setting.env_id, **options)
        elif is_generator(self.instances):
            self.reading.without_file(flags_in(arguments))
            options |= self.setting.overrides() | {"env_id": self.setting.env}
            written = make_dataset(self.out, str(self.instances), **options)
        else:
            draws = draws_for(self.count, None)
            given = self.reading.read(self.instances, self.setting, draws).instances
            written = make_dataset(
                self.out, given, env_id=self.setting.env, **options, **self.setting.shown()
            )
        print(f"Wrote {len(written):,} instances to {self.out}")
