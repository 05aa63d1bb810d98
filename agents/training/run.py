"""A training run from start to finish: iterations, validation, the log and checkpoints."""

import contextlib
import dataclasses
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mecgym import InputError
from mecgym.core.atomic import PathLike
from mecgym.core.errors import note, require
from mecgym.core.figures import save_figure
from mecgym.core.output import csv_text
from mecgym.files.stored import check_header
from mecgym.files.text import naming

from ..evaluation.metrics import TRAINING_RETURN, samples_by_metric
from ..evaluation.progress import progress_bar
from ..evaluation.statistics import mean_of
from ..evaluation.table import FlatRecord
from ..policy.build import build_policy
from ..policy.imports import source_digests
from ..policy.names import with_paper_name
from ..policy.network import torch_settings
from ..policy.problem import problem_of
from ..policy.storage import read_tensors, restore_weights, write_tensors
from ..policy.stored_run import INITIAL, LOG, VALIDATION, StoredRun
from . import folder as files
from .base_learner import BaseLearner
from .creating import create_run
from .curve import draw_curve
from .fine_tuning import keep_the_better, start_stock_from
from .folder import ALLOCATION, CHECKPOINT, CURVE, if_possible, sole_writer
from .initial_agent import own_network
from .learner import Learner
from .settings import TrainSettings
from .stock_learner import StockLearner
from .stopping import Interrupted, deferred_signals
from .tasks import Task, tasks_of

CHECKPOINT_FORMAT = "mecgym-checkpoint"
CHECKPOINT_VERSION = 1

Optimizers = Sequence[torch.optim.Optimizer]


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
        contextlib.closing(Run(Path(folder), settings)) as run,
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
            if run.finished:
                _draw_example(run.folder, run.learner.tasks[0], settings.label)
    if not run.finished or signals:
        raise Interrupted(folder, *signals)
    return run.folder


class Run:
    """A run in progress: its learner and its log, restored from the folder's last checkpoint."""

    def __init__(self, folder: Path, settings: TrainSettings) -> None:
        stored = StoredRun(folder)
        self.folder = folder
        self.settings = settings
        files.check_resumable(folder)
        learner = _new_learner(folder, settings, tasks_of(settings, stored.workload))
        self.learner = learner
        saved: dict[str, Any] = {"iteration": 0, "seconds": 0.0, "log": []}
        if (folder / CHECKPOINT).exists():
            with naming(folder / CHECKPOINT):
                saved = load_checkpoint(folder / CHECKPOINT, learner.network, learner.optimizers)
        learner.continue_from(saved["iteration"])
        self.log: list[FlatRecord] = saved["log"]
        for partial in folder.glob(".*.partial"):  # Left by a process that was killed.
            partial.unlink()
        # The references are scored now, while Ctrl-C still acts at once.
        for task in learner.tasks:
            task.references  # noqa: B018
        self._record_validation(stored)
        self._board = None
        if settings.tensorboard:
            writer = require("torch.utils.tensorboard", "tensorboard").SummaryWriter
            self._board = writer(folder / "tensorboard", purge_step=self._timesteps() + 1)
        self._saved_at = time.monotonic()
        self._started_at = self._saved_at - saved["seconds"]

    @property
    def finished(self) -> bool:
        """Whether all iterations have been taken."""
        return self.learner.iteration >= self.settings.iterations

    def advance(self) -> None:
        """Take one iteration. Then validate, and write a checkpoint, if either is due."""
        if self.learner.iteration == 0 and not self.log:
            self._validate({"phase": "start", "learning_rate": self.learner.learning_rate()})
        try:
            report = self.learner.iterate()
        except (ValueError, RuntimeError):  # torch's complaints about NaN probabilities.
            self._check_weights()
            raise
        self._check_weights()
        done = self.learner.iteration
        total = self.settings.iterations
        times = self.settings.validations
        is_due = done * times // total > (done - 1) * times // total
        if is_due or done == self.settings.warm_iterations:
            self._validate(report)
        if time.monotonic() - self._saved_at >= self.settings.checkpoint_seconds:
            # A later checkpoint may succeed. Only a failure of the run's last one is an error.
            with if_possible():
                self.save()

    def note(self) -> str:
        """The progress bar's text: the last validation score, beside the baseline's."""
        if not self.log:
            return ""
        tables = [task.references for task in self.learner.tasks]
        rows = [table[table.baseline] for table in tables]
        rival = np.mean([row.objective if self.settings.objective else row.share for row in rows])
        return (
            f"validation {self.log[-1]['validation']:.4f} ({tables[0].baseline_title} {rival:.4f})"
        )

    def save(self) -> None:
        """Write the checkpoint, and then the agent and the log, which can be made again from it."""
        self._saved_at = time.monotonic()
        learner = self.learner
        seconds = self._saved_at - self._started_at
        progress = {"iteration": learner.iteration, "seconds": seconds, "log": self.log}
        save_checkpoint(self.folder / CHECKPOINT, learner.network, learner.optimizers, progress)
        learner.save_agent(self.folder)
        if self.finished and self.settings.init is not None:
            keep_the_better(self.folder, learner)
        files.write_if_possible(self.folder / LOG, csv_text(self.log))

    def close(self) -> None:
        """Close the TensorBoard log, if there is one."""
        if self._board is not None:
            self._board.close()

    def _record_validation(self, stored: StoredRun) -> None:
        """Record what the log is measured against, and refuse to mix two measures in one log."""
        record = self.learner.tasks[0].record()
        if self.log and stored.validation:
            edited = " and ".join(stored.edited_modules())
            changed = stored.validation.difference(record)
            if changed and edited:
                raise InputError(
                    f"an edit of {edited} has changed the {changed} of {self.folder} since its "
                    "training began; restore that code, or start a new run"
                )
            if changed:
                note(f"The {changed} of {self.folder} changed since its training began.")
            if edited and not self.finished:
                note(f"{self.folder} goes on with another version of the code in {edited}.")
            record = stored.validation
        if not self.finished:
            code = dict(record.code_sha256)
            for module, digest in source_digests(stored.code).items():
                code[module] = list(dict.fromkeys([*code.get(module, ()), digest]))
            record = record._replace(code_sha256=code)
            files.write_if_possible(self.folder / VALIDATION, record.to_json())

    def _timesteps(self) -> int:
        return self.learner.iteration * self.settings.rollout_size

    def _check_weights(self) -> None:
        if not all(weights.isfinite().all() for weights in self.learner.network.parameters()):
            raise InputError(
                "training diverged to NaN, and its last checkpoint is kept; "
                "lower learning_rate, ent_coef or vf_coef"
            )

    def _validate(self, report: FlatRecord) -> None:
        tasks = self.learner.tasks
        outcomes = [task.outcomes(self.learner.policy(task)) for task in tasks]
        scores = [float(task.scores(its).mean()) for task, its in zip(tasks, outcomes, strict=True)]
        row: FlatRecord = {
            "timesteps": self._timesteps(),
            "seconds": round(time.monotonic() - self._started_at, 1),
            "validation": sum(scores) / len(scores),
        }
        for task, score in zip(tasks, scores, strict=True):
            row[f"validation/{task.name}"] = score
        for metric, samples in samples_by_metric(outcomes[0], tasks[0].references.local_energy_j):
            row[metric.keys[0]] = mean_of(samples).mean
        returns = self.learner.take_returns()
        row[TRAINING_RETURN] = float(np.mean(returns)) if returns else None
        self.log.append(row | {key: value for key, value in report.items() if key not in row})
        if self._board is not None:
            for key, value in self.log[-1].items():
                if isinstance(value, float):
                    self._board.add_scalar(key, value, self._timesteps())


def _draw_example(folder: Path, task: Task, label: str) -> None:
    """The answer of the stored agent to one validation instance, beside that of a rival."""
    instance = task.validation.instances[0]
    problem = problem_of(instance)
    if problem.pictured_rival is None:
        return
    rival = build_policy(problem.pictured_rival, instance)
    agent = build_policy(folder, instance, None, task.context)
    answers = {with_paper_name(rival.label, rival.paper_names): rival(instance)}
    answers[label] = agent(instance)
    figure = problem.spec.module("picture").plot_allocations(instance, answers)
    save_figure(figure, folder / ALLOCATION)


def _new_learner(folder: Path, settings: TrainSettings, tasks: list[Task]) -> BaseLearner:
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


def save_checkpoint(
    path: Path, network: torch.nn.Module, optimizers: Optimizers, progress: dict[str, object]
) -> None:
    """Write all that a run needs to go on, as one file, so that its parts always agree."""
    tensors = {f"network/{name}": tensor for name, tensor in network.state_dict().items()}
    for prefix, optimizer in _by_prefix(optimizers).items():
        for index, moments in optimizer.state_dict()["state"].items():
            for name, moment in moments.items():
                if moment is not None:
                    tensors[f"{prefix}/{index}/{name}"] = torch.as_tensor(moment)
    header = {"format": CHECKPOINT_FORMAT, "format_version": CHECKPOINT_VERSION}
    progress = header | {"agent_version": getattr(network, "version", 1)} | progress
    write_tensors(path, tensors, {"mecgym": json.dumps(progress)})


def checkpoint_version(path: Path) -> int | None:
    """The format version of the agent in a checkpoint, if there is a checkpoint."""
    return _read_checkpoint(path)[1].get("agent_version", 1) if path.exists() else None


def load_checkpoint(path: Path, network: torch.nn.Module, optimizers: Optimizers) -> dict[str, Any]:
    """Restore the network and the optimizers. Returns the progress that was saved."""
    tensors, progress = _read_checkpoint(path)
    weights = {}
    states: dict[str, dict[int, dict[str, torch.Tensor]]] = {
        prefix: {} for prefix in _by_prefix(optimizers)
    }
    for key, tensor in tensors.items():
        match key.split("/"):
            case ["network", name]:
                weights[name] = tensor
            case [prefix, index, name] if prefix in states:
                states[prefix].setdefault(int(index), {})[name] = tensor
    restore_weights(network, weights)
    for prefix, optimizer in _by_prefix(optimizers).items():
        optimizer.load_state_dict(optimizer.state_dict() | {"state": states[prefix]})
    return progress


def _by_prefix(optimizers: Optimizers) -> dict[str, torch.optim.Optimizer]:
    return {f"optimizer{index or ''}": optimizer for index, optimizer in enumerate(optimizers)}


def _read_checkpoint(path: Path) -> tuple[dict[str, torch.Tensor], dict[str, Any]]:
    tensors, metadata = read_tensors(path)
    try:
        progress = json.loads(metadata.get("mecgym", "{}"))
    except ValueError:
        progress = {}
    check_header(progress, CHECKPOINT_FORMAT, CHECKPOINT_VERSION)
    return tensors, progress
