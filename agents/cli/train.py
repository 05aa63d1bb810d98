"""`mecgym train`."""

import argparse
import contextlib
import dataclasses
import gc
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tyro

from mecgym import InputError
from mecgym.core.checks import whole_number
from mecgym.core.errors import note_unused
from mecgym.core.quoting import quoted
from mecgym.envs.registry import env_ids, kind_of
from mecgym.envs.spec import EnvKind

from ..evaluation.workers import Workers
from ..policy.imports import plain_data
from ..policy.network_shape import NetworkShape
from ..policy.problem import AGENT
from ..policy.stored_run import StoredRun, runs_in, seeds_in
from ..policy.workload import Workload
from ..training import hyperparameters as stock
from ..training.folder import SCORES, read_settings, sole_writer
from ..training.requested import RequestedSettings
from ..training.resolving import VALIDATIONS
from ..training.settings import TrainSettings
from ..training.stopping import Interrupted
from .compile_ahead import WorkAhead, compiling_ahead
from .flags import Reading, Setting, unset_by_default
from .parsing import flags_in

_WITH_RESUME = ("--resume", "--device", "--jobs", "--scheduler", "--count", "--import")
_SMALL_BYTES = 10**8  # A test set that a second process can hold too.
_BY_PROBLEM = [spec for spec in dataclasses.fields(RequestedSettings) if spec.default is None]
_Settings: Any = unset_by_default("", (RequestedSettings,), _BY_PROBLEM)
_Shape: Any = unset_by_default(
    "The size of the network of mecgym's own agent.",
    (NetworkShape,),
    dataclasses.fields(NetworkShape),
)


@dataclass(frozen=True)
class Training(_Settings):
    """Training. The hyperparameters have Stable-Baselines3's names."""

    env: tyro.conf.Suppress[str | None] = None
    scenario: tyro.conf.Suppress[dict[str, Any]] = field(default_factory=dict)
    network: _Shape = field(default_factory=_Shape)
    hyperparameters: tuple[str, ...] = ()
    """Any other arguments of the algorithm or its policy, such as tau=0.01 "net_arch=[128,128]"
    policy=mine:MyPolicy."""
    instances: str | None = None
    """Train on this file's instances, or on those of a generator, given as module:function."""
    algo: str | None = None
    """Train this algorithm, and not mecgym's own agent: ppo, dqn, sac, a2c, td3, ddpg, or any of
    Stable-Baselines3's kind as module:Class. On a ranked or per-job id the default is ppo. On any
    other id, ppo is MaskablePPO."""
    wrappers: tuple[str, ...] = ()
    """Gymnasium wrappers of a single env, innermost first, each as module:Class,option=value."""
    objective: str | None = None
    """Validate and score by this cost of an instance and its answer, given as module:function."""
    callbacks: tuple[str, ...] = ()
    """Stable-Baselines3 callbacks, each as module:Class,option=value. One that returns False ends
    the run."""


@dataclass(frozen=True)
class Command:
    """Train an agent, and score it against the reference policies on the test set."""

    USUAL = (
        "--env --fixed-power --out --seed --seeds --jobs --resume --algo --total-timesteps "
        "--learning-rate --gamma --hyperparameters --wrappers --callbacks --instances --objective "
        "--import --mix --init --count --validations"
    )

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

    @staticmethod
    def defaults(env_id: str, algo: str | None, fixed_power: bool) -> dict[str, object]:
        """The hyperparameters that a run on this id has unless a flag sets them."""
        if algo is None and kind_of(env_id) is EnvKind.NATIVE:
            values = stock.own_defaults(env_id, fixed_power)
        else:
            algorithm = stock.describe(stock.algorithm_for(algo or "ppo", env_id), {})
            values = stock.defaults_for(algorithm, env_id, True, fixed_power)
        return {**values, "validations": VALIDATIONS}

    def run(self, arguments: Sequence[str]) -> None:
        """Train, score, and print the table, the result and the files."""
        settings, workload = self._requested(arguments)
        device = self.training.device if "--device" in flags_in(arguments) else None
        with contextlib.ExitStack() as lock:
            with compiling_ahead(self._work_ahead(settings, workload), self.workers):
                with _loading_torch():  # The flags are good now, and the other process under way.
                    from ..evaluation.printing import paragraph
                    from ..training.creating import create_run
                    from ..training.report import final_set, report_runs, score_runs
                    from ..training.seeds import resume_all
                    from ..training.summary import files_written, opening_line

                folder = self.resume or create_run(
                    settings, self.out, workload, self.seeds, self.count
                )
                runs = runs_in(folder) or [StoredRun(folder)]
                opening = opening_line(settings, workload, len(runs), bool(self.resume))
                if all((run.folder / SCORES).exists() for run in runs):
                    opening = (
                        "This run has finished. It is scored again, which replaces its scores."
                    )
                print(paragraph(opening))
                print(f"Run folder: {folder}", flush=True)
                chosen = final_set(runs[0], self.count)
                lock.enter_context(sole_writer(folder))
                resume_all(folder, [x.folder for x in runs], self.workers, device, progress=True)
            # Any runs can be finished together, but only the seeds of one method have a mean.
            runs = seeds_in(folder) or [StoredRun(folder)]
            try:
                table = score_runs(runs, settings.label, chosen, self.workers, progress=True)
            except KeyboardInterrupt:
                raise Interrupted(folder) from None
            print(f"\n{report_runs(folder, runs, settings, table)}")
            if workload.problem is not workload.problem.under(fixed_power=True):
                print(self._advice_on_equal_terms(arguments))
            print(f"\n{files_written(folder, [run.folder for run in runs])}")

    def _advice_on_equal_terms(self, arguments: Sequence[str]) -> str:
        """The same command under the paper's power rule, where one flag makes it so."""
        aim = "To meet the paper's algorithms on equal terms"
        if self.resume or self.training.warm_start or self.training.init:
            return f"{aim}, train with --fixed-power."
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        parser.add_argument("--out")
        parser.add_argument("--no-fixed-power", "--no_fixed_power", action="store_true")
        words = [*map(quoted, parser.parse_known_args(arguments)[1]), "--fixed-power"]
        is_script = Path(sys.argv[0]).name == "train.py"
        program = f"python {quoted(sys.argv[0])}" if is_script else "mecgym train"
        return f"{aim}, run:\n  {program} {' '.join(words)}"

    def _work_ahead(self, settings: TrainSettings, workload: Workload) -> WorkAhead:
        """The table's references are scored if an id draws a small set, or else only compiled."""
        names = [] if settings.algo else [AGENT]
        count = self.count or env_ids()[workload.env_id].test_size
        if workload.scenario is None or count * workload.scenario.instance_bytes > _SMALL_BYTES:
            names += workload.problem.references([workload.example])[::-1]
            return WorkAhead(workload.env_id, names)
        overrides = plain_data(workload.overrides, "overrides")
        return WorkAhead(workload.env_id, names, overrides | {"count": count})

    def _requested(self, arguments: Sequence[str]) -> tuple[TrainSettings, Workload]:
        """What the flags ask for, or what the run that they resume was started with."""
        given = flags_in(arguments)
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
            first, *_ = runs_in(self.resume) or [StoredRun(self.resume)]
            return read_settings(first.folder), first.workload
        if self.seeds and "--seed" in given:
            raise InputError("give --seed or --seeds, not both")
        instances = self.training.instances or None
        workload = self.reading.workload(instances, self.setting, arguments, split="test")
        chosen: dict[str, Any] = {"env": workload.env_id, "scenario": workload.overrides}
        chosen["network"] = NetworkShape(**vars(self.training.network))
        chosen["hyperparameters"] = stock.parse_assignments(self.training.hyperparameters) or None
        settings = TrainSettings(**vars(self.training) | chosen)
        if settings.algo:
            # These flags repeat a default, so the settings do not show that they were given.
            idle = ["--reference-reward"]
            if "normalize_advantage" not in settings.model_arguments():
                idle.append("--normalize-advantage")
            note_unused([flag for flag in given if flag in idle], f"on {settings.label}")
        self.workers.check()
        return settings, workload


@contextlib.contextmanager
def _loading_torch() -> Iterator[None]:
    """Keep the garbage collector from searching torch's objects, as they load and again at exit.

    They live as long as the process, and searching them takes a tenth of a default run's time.
    """
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
        import torch

        torch.optim.SGD([torch.zeros(1)])  # The first optimizer imports much more of torch.
    finally:
        gc.freeze()
        gc.enable()
