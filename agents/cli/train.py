"""`mecgym train`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tyro

from mecgym import InputError
from mecgym.checks import whole_number

from ..ppo.settings import TrainSettings
from ..workers import Workers
from .flags import Reading, World
from .parsing import flags_in

_WITH_RESUME = ("--resume", "--device", "--jobs", "--scheduler", "--count")


@dataclass(frozen=True)
class Training(TrainSettings):
    """PPO's hyperparameters have Stable-Baselines3's names."""

    env: tyro.conf.Suppress[str] = TrainSettings.env
    scenario: tyro.conf.Suppress[dict[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Command:
    """Train PPO, and score it against the reference policies on the test set."""

    out: Path | None = None
    """The run folder, new or empty; by default a new one under runs/."""
    resume: Path | None = None
    """Go on with this run from its last checkpoint."""
    seeds: tuple[int, ...] = ()
    """Train once for each of these seeds, and report the mean across them."""
    count: int | None = None
    """Test instances to score on; by default the whole set."""
    world: World = field(default_factory=World)
    training: Training = field(default_factory=Training)
    reading: Reading = field(default_factory=Reading)
    workers: Workers = field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Train, score, and print the table."""
        given = flags_in(arguments)
        folder = self._folder(given)
        print(f"Run folder: {folder}", flush=True)
        from ..ppo.report import report_seeds, score_runs
        from ..ppo.seeds import resume_all, seed_folders

        seeds = seed_folders(folder)
        device = self.training.device if "--device" in given else None
        resume_all(folder, seeds or [folder], self.workers, device, progress=True)
        table = score_runs(seeds or [folder], self.count, progress=True, **vars(self.workers))
        print(f"\n{table}")
        if len(seeds) > 1:
            print(f"\n{report_seeds(folder, table)}")

    def _folder(self, given: list[str]) -> Path:
        if self.count is not None:
            whole_number("count", self.count)
        if self.resume is not None:
            if extra := [flag for flag in given if flag not in _WITH_RESUME]:
                raise InputError(
                    f"{extra[0]} cannot change a run that is resumed; "
                    f"allowed: {', '.join(_WITH_RESUME[1:])}"
                )
            if not self.resume.is_dir():
                raise InputError(f"--resume takes a run folder, and {self.resume} is none")
            return self.resume
        if self.seeds and "--seed" in given:
            raise InputError("give --seed or --seeds, not both")
        path = self.training.instances
        instances = self.reading.read(path, self.world).instances if path else None
        scenario = {} if path else self.world.overrides()
        settings = dataclasses.replace(self.training, env=self.world.env, scenario=scenario)
        self.workers.check()
        from ..ppo.run import create_run  # torch loads only once the flags are known to be good.
        from ..ppo.seeds import create_runs

        if self.seeds:
            return create_runs(settings, self.seeds, self.out, instances)
        return create_run(settings, self.out, instances)
