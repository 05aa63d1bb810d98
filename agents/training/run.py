"""A training run from start to finish: iterations, validation, the log and checkpoints."""

import contextlib
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mecgym import InputError
from mecgym.core.atomic import PathLike
from mecgym.core.extras import require
from mecgym.core.output import csv_text
from mecgym.files.text import naming

from ..evaluation.progress import progress_bar
from ..evaluation.splits import INSTANCES, LOG, stored_split
from ..policy.network import torch_settings
from ..policy.storage import restore_weights
from . import folder as files
from .checkpoint import checkpoint_version, load_checkpoint, save_checkpoint
from .creating import create_run
from .curve import draw_curve
from .fine_tuning import keep_the_better, start_stock_from
from .folder import CHECKPOINT, CURVE, if_possible
from .initial_agent import INITIAL, own_network
from .learner import Learner
from .lock import sole_writer
from .settings import TrainSettings
from .stock_learner import StockLearner
from .stopping import Interrupted, deferred_signals
from .tasks import Task, tasks_of


def train(
    settings: TrainSettings | None = None, out: PathLike | None = None, *, progress: bool = False
) -> Path:
    """Train an agent, and return its run folder, which `solve` and `evaluate` take as a name.

    Args:
        settings: By default, those of `python train.py`.
        out: A new or empty folder; by default a new one under runs/.
        progress: Show a progress bar.
    """
    return resume(create_run(settings or TrainSettings(), out), progress=progress)


def resume(
    folder: PathLike,
    *,
    device: str | None = None,
    progress: bool = False,
    should_stop: Callable[[], bool] = lambda: False,
) -> Path:
    """Take a run from its last checkpoint to its end, on fresh instances.

    Ctrl-C, SIGTERM or a true `should_stop()` writes a checkpoint and raises KeyboardInterrupt.
    """
    settings = files.read_settings(folder)
    settings = dataclasses.replace(settings, device=device or settings.device)
    signals: list[int] = []
    with (
        sole_writer(Path(folder)),
        torch_settings(settings.threads),
        contextlib.closing(_Run(Path(folder), settings)) as run,
    ):
        with (
            deferred_signals(signals.append),
            progress_bar("Training", settings.iterations, progress) as update,
        ):
            while not run.finished and not signals and not should_stop():
                run.advance()
                update(run.learner.iteration, run.note())
            run.save()
        with if_possible():
            draw_curve(run.folder / CURVE, run.log, run.learner.tasks)
    if not run.finished or signals:
        raise Interrupted(folder, *signals)
    return run.folder


def _new_learner(
    folder: Path, settings: TrainSettings, tasks: list[Task]
) -> Learner | StockLearner:
    """A learner with the weights that the run began with."""
    if settings.init is not None and not (folder / INITIAL).is_dir():
        raise InputError(f"{folder} has lost {INITIAL}/, the agent that it starts from")
    if settings.algo:
        stock = StockLearner(settings, tasks)
        if settings.init is not None:
            start_stock_from(folder / INITIAL, stock)
        return stock
    if settings.init is None:
        with naming(folder / CHECKPOINT):
            version = checkpoint_version(folder / CHECKPOINT)
        return Learner(settings, tasks, version)
    initial = own_network(folder / INITIAL, settings.env)
    learner = Learner(settings, tasks, initial.version)
    restore_weights(learner.network, initial.state_dict())
    return learner


class _Run:
    def __init__(self, folder: Path, settings: TrainSettings) -> None:
        self.folder, self.settings = folder, settings
        files.check_resumable(folder)
        split = stored_split(folder)
        if settings.instances is not None and split is None:
            raise InputError(f"{folder} has lost {INSTANCES}, which it trains on")
        self.learner = learner = _new_learner(folder, settings, tasks_of(settings, split))
        saved: dict[str, Any] = {"iteration": 0, "seconds": 0.0, "log": []}
        if (folder / CHECKPOINT).exists():
            with naming(folder / CHECKPOINT):
                saved = load_checkpoint(folder / CHECKPOINT, learner.network, learner.optimizers)
        learner.continue_from(saved["iteration"])
        self.log: list[dict[str, Any]] = saved["log"]
        for partial in folder.glob(".*.partial"):  # Left by a process that was killed.
            partial.unlink()
        for task in learner.tasks:  # Solved now, while Ctrl-C still acts at once.
            task.references  # noqa: B018
        self._board = None
        if settings.tensorboard:
            writer = require("torch.utils.tensorboard", "tensorboard").SummaryWriter
            self._board = writer(folder / "tensorboard", purge_step=self._timesteps() + 1)
        self._saved_at = time.monotonic()
        self._started_at = self._saved_at - saved["seconds"]

    @property
    def finished(self) -> bool:
        return self.learner.iteration >= self.settings.iterations

    def advance(self) -> None:
        try:
            report = self.learner.iterate()
        except (ValueError, RuntimeError):  # torch's complaints about NaN probabilities.
            self._check_weights()
            raise
        self._check_weights()
        done, total = self.learner.iteration, self.settings.iterations
        times = self.settings.validations
        if (
            done * times // total > (done - 1) * times // total
            or done == self.settings.warm_iterations
        ):
            self._validate(report)
        if time.monotonic() - self._saved_at >= self.settings.checkpoint_seconds:
            with if_possible():  # The next try may work, and the last one is not excused.
                self.save()

    def note(self) -> str:
        if not self.log:
            return ""
        tables = [task.references for task in self.learner.tasks]
        name, share = tables[0].baseline, sum(t[t.baseline].share for t in tables) / len(tables)
        return f"validation {self.log[-1]['validation']:.4f} ({name} {share:.4f})"

    def save(self) -> None:
        """The checkpoint is the record. The agent and the log are written anew from it."""
        self._saved_at = time.monotonic()
        learner, seconds = self.learner, self._saved_at - self._started_at
        progress = {"iteration": learner.iteration, "seconds": seconds, "log": self.log}
        save_checkpoint(self.folder / CHECKPOINT, learner.network, learner.optimizers, progress)
        learner.save_agent(self.folder)
        if self.finished and self.settings.init is not None:
            keep_the_better(self.folder, learner)
        files.write_if_possible(self.folder / LOG, csv_text(self.log))

    def close(self) -> None:
        if self._board is not None:
            self._board.close()

    def _timesteps(self) -> int:
        return self.learner.iteration * self.settings.rollout_size

    def _check_weights(self) -> None:
        if not all(weights.isfinite().all() for weights in self.learner.network.parameters()):
            raise InputError(
                "training diverged to NaN, and its last checkpoint is kept; "
                "lower learning_rate, ent_coef or vf_coef"
            )

    def _validate(self, report: dict[str, Any]) -> None:
        shares = [
            float(task.shares(self.learner.policy(task)).mean()) for task in self.learner.tasks
        ]
        row = {
            "timesteps": self._timesteps(),
            "seconds": round(time.monotonic() - self._started_at, 1),
            "validation": sum(shares) / len(shares),
        }
        for task, share in zip(self.learner.tasks, shares, strict=True):
            row[f"validation/{task.name}"] = share
        self.log.append(row | report)
        if self._board is not None:
            for key, value in self.log[-1].items():
                if isinstance(value, float):
                    self._board.add_scalar(key, value, self._timesteps())
