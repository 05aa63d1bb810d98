"""`mecgym train`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tyro

from mecgym import InputError
from mecgym.core.checks import whole_number
from mecgym.core.errors import note_unused
from mecgym.envs.registry import spec_of
from mecgym.files.options import ENOUGH

from ..evaluation.workers import Workers
from ..policy.network_shape import NetworkShape
from ..training.hyperparameters import parse_assignments
from ..training.lock import sole_writer
from ..training.settings import TrainSettings
from .flags import Reading, Setting, unset_by_default
from .parsing import flags_in

_WITH_RESUME = ("--resume", "--device", "--jobs", "--scheduler", "--count")
_BY_PROBLEM = [spec for spec in dataclasses.fields(TrainSettings) if spec.default is None]
_Settings: Any = unset_by_default("", (TrainSettings,), _BY_PROBLEM)
_Shape: Any = unset_by_default(
    "The size of the network.", (NetworkShape,), dataclasses.fields(NetworkShape)
)


@dataclass(frozen=True)
class Training(_Settings):
    """PPO's hyperparameters have Stable-Baselines3's names. None means the usual value."""

    env: tyro.conf.Suppress[str] = TrainSettings.env
    scenario: tyro.conf.Suppress[dict[str, Any]] = field(default_factory=dict)
    network: _Shape = field(default_factory=_Shape)
    hyperparameters: tuple[str, ...] = ()
    """More of the stock algorithm's hyperparameters, such as tau=0.01 "net_arch=[128,128]"."""


@dataclass(frozen=True)
class Command:
    """Train an agent, and score it against the reference policies on the test set."""

    out: Path | None = None
    """The run folder, new or empty; by default a new one under runs/."""
    resume: Path | None = None
    """Go on with this run from its last checkpoint."""
    seeds: tuple[int, ...] = ()
    """Train once for each of these seeds, and report the mean across them."""
    count: int | None = None
    """Test instances to score on; by default the whole set."""
    setting: Setting = field(default_factory=Setting)
    training: Training = field(default_factory=Training)
    reading: Reading = field(default_factory=Reading)
    workers: Workers = field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Train, score, and print the table."""
        given = flags_in(arguments)
        folder = self._folder(given)
        print(f"Run folder: {folder}", flush=True)
        from ..policy.problem import problem_of
        from ..training.creating import seed_folders
        from ..training.folder import read_settings
        from ..training.report import final_set_of, report_seeds, score_runs
        from ..training.seeds import resume_all
        from .compile_ahead import compiling_ahead

        runs = seed_folders(folder) or [folder]
        chosen = final_set_of(runs[0], self.count)
        device = self.training.device if "--device" in given else None
        settings = read_settings(runs[0])
        problem = problem_of(settings.env)
        last = [] if settings.algo else ["ppo"]  # A run of our own agent has its kernels.
        last += problem.references(chosen.instances)[::-1]
        with sole_writer(folder), compiling_ahead(problem, last, self.workers):
            resume_all(folder, runs, self.workers, device, progress=True)
            table = score_runs(runs, chosen, self.workers, progress=True)
            print(f"\n{table}")
            if len(runs) > 1:
                print(f"\n{report_seeds(folder, table, settings.label)}")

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
        instances, env_id = None, self.setting.env_id
        if self.training.instances:
            instances = self.reading.read(self.training.instances, self.setting, ENOUGH).instances
            env_id = self.setting.env or spec_of(instances[0]).default_id
        else:
            self.reading.without_file(given)
        chosen: dict[str, Any] = {"env": env_id, "scenario": self.setting.overrides()}
        chosen["network"] = NetworkShape(**vars(self.training.network))
        chosen["hyperparameters"] = parse_assignments(self.training.hyperparameters) or None
        settings = TrainSettings(**vars(self.training) | chosen)
        if settings.algo:  # These flags repeat a default, so the settings cannot tell of them.
            idle = ["--reference-reward", *["--normalize-advantage"] * (settings.algo != "ppo")]
            note_unused([flag for flag in given if flag in idle], f"on {settings.label}")
        self.workers.check()
        from ..training.creating import create_run  # torch loads only once the flags are good.

        return create_run(settings, self.out, instances, self.seeds, self.count)
