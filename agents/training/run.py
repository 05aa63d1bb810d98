"""A training run from start to finish: iterations, validation, the log and checkpoints."""

import contextlib
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mecgym import InputError
from mecgym.core.atomic import PathLike
from mecgym.core.errors import note
from mecgym.core.figures import save_figure
from mecgym.core.output import csv_text

from ..evaluation.printing import name_in_paper
from ..evaluation.progress import progress_bar
from ..evaluation.remarks import remarks_on_training
from ..policy.base import POWER_CONTROL
from ..policy.build import build_policy
from ..policy.imports import names_users_code, source_digests
from ..policy.names import with_paper_name
from ..policy.network import torch_settings
from ..policy.problem import problem_of
from ..policy.storage import are_sound, restore_weights
from ..policy.stored_run import INITIAL, LOG, TRAINING_RETURN, VALIDATION, StoredRun
from . import folder as files
from .base_learner import BaseLearner
from .checkpoint import checkpoint_version, load_checkpoint, save_checkpoint
from .creating import create_run
from .curve import THIS_RUN, draw_curve
from .fine_tuning import keep_the_better, start_stock_from
from .folder import ALLOCATION, CHECKPOINT, CURVE, if_possible, sole_writer
from .initial_agent import own_network
from .learner import Learner
from .logs import Board, with_recorded
from .settings import TrainSettings
from .stock_learner import StockLearner
from .stopping import Interrupted, deferred_signals
from .tasks import Task, tasks_of, validation_row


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
    title = Path(folder).name if Path(folder).match("seed-*") else "Training"
    with (
        sole_writer(Path(folder)),
        torch_settings(settings.threads),
        contextlib.closing(Run(Path(folder), settings)) as run,
    ):
        with (
            deferred_signals(signals.append),
            progress_bar(title, settings.iterations, progress) as update,
        ):

            def goes_on() -> bool:
                update(run.learner.iteration, run.note())
                return not run.finished and not signals and not should_stop()

            run.learn(goes_on)
            run.save()
        with if_possible():
            draw_curve(run.folder / CURVE, run.log, run.learner.tasks)
            if run.finished:
                _draw_example(run.folder, run.learner.tasks[0])
    if not run.finished or signals:
        raise Interrupted(folder, *signals)
    stored = StoredRun(folder)
    if stored.objective_stood_still:
        for remark in remarks_on_training(str(folder), stored):
            note(remark)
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
        saved = load_checkpoint(folder / CHECKPOINT, learner)
        self.log = saved.log
        self._seen_iteration = saved.iteration
        for partial in folder.glob(".*.partial"):  # Left by a process that was killed.
            partial.unlink()
        # The references are scored now, while Ctrl-C still acts at once.
        for task in learner.tasks:
            task.references  # noqa: B018
        learner.continue_from(saved.iteration)
        self._record_validation(stored)
        self._note_lost_attributes(saved.lost)
        self.board = (
            Board(folder / "tensorboard", learner.timesteps) if settings.tensorboard else None
        )
        self._saved_at = time.monotonic()
        self._started_at = self._saved_at - saved.seconds

    @property
    def finished(self) -> bool:
        """Whether all iterations have been taken."""
        return self.learner.iteration >= self.settings.iterations

    def learn(self, goes_on: Callable[[], bool]) -> None:
        """Train as long as `goes_on()`, which is asked at first and after each iteration."""
        self._goes_on = goes_on
        if not goes_on():
            return
        if self.learner.iteration == 0 and not self.log:
            self._validate()
        try:
            self.learner.learn(self)
        except (ValueError, RuntimeError):  # torch's complaints about NaN probabilities.
            self._check_weights()
            raise

    def after_iteration(self) -> bool:
        """Validate and write a checkpoint, if either is due. Returns whether to go on."""
        self._check_weights()
        done = self.learner.iteration
        total = self.settings.iterations
        times = self.settings.validations
        is_due = done * times // total > self._seen_iteration * times // total
        self._seen_iteration = done
        if is_due or done == self.settings.warm_iterations:
            self._validate()
        if time.monotonic() - self._saved_at >= self.settings.checkpoint_seconds:
            # A later checkpoint may succeed. Only a failure of the run's last one is an error.
            with if_possible():
                self.save()
        return self._goes_on()

    def note(self) -> str:
        """The progress bar's text: the last validation score, beside that of the baseline."""
        if not self.log:
            return ""
        tasks = self.learner.tasks
        table = tasks[0].references
        rows = [task.references[task.workload.problem.judged_against] for task in tasks]
        rival = np.mean([row.objective if table.objective else row.share for row in rows])
        measure = table.objective_title or f"share of {table.share_of}"
        spec = ".4g" if table.objective else ".3f"
        score = self.log[-1]["validation"]
        return f"{measure} {score:{spec}}, {name_in_paper(rows[0])} {rival:{spec}}"

    def save(self) -> None:
        """Write the checkpoint, and then the agent and the log, which can be made again from it."""
        self._saved_at = time.monotonic()
        learner = self.learner
        seconds = self._saved_at - self._started_at
        save_checkpoint(self.folder / CHECKPOINT, learner, seconds, self.log)
        learner.save_agent(self.folder)
        if self.finished and self.settings.init is not None:
            keep_the_better(self.folder, learner)
        files.write_if_possible(self.folder / LOG, csv_text(self.log))

    def close(self) -> None:
        """Close the TensorBoard log, if there is one."""
        if self.board is not None:
            self.board.close()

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

    def _note_lost_attributes(self, lost: list[str] | None) -> None:
        if self.finished:
            return
        if lost is None and names_users_code(self.settings.algorithm):
            lost = [f"any plain attribute of {self.settings.label} from this older checkpoint"]
        if lost:
            note(f"Resuming {self.folder} cannot restore {', '.join(lost)}, so that starts anew.")

    def _check_weights(self) -> None:
        network = self.learner.network
        if not are_sound(dict(network.named_parameters()), network):
            hint = ", or see if a wrapper gives NaN" if self.settings.wrappers else ""
            raise InputError(
                "training diverged to NaN, and its last checkpoint is kept; "
                f"lower learning_rate, ent_coef or vf_coef{hint}"
            )

    def _validate(self) -> None:
        learner = self.learner
        policies = [learner.policy(task) for task in learner.tasks]
        seconds = time.monotonic() - self._started_at
        row = validation_row(learner.tasks, policies, learner.timesteps, seconds)
        returns = learner.take_returns()
        row[TRAINING_RETURN] = float(np.mean(returns)) if returns else None
        self.log.append(with_recorded(row, learner.take_report()))
        if self.board is not None:
            self.board.add_row(self.log[-1])


def _draw_example(folder: Path, task: Task) -> None:
    """The answer of the stored agent to one validation instance, beside that of a rival."""
    instance = task.validation.instances[0]
    problem = problem_of(instance)
    if not problem.draws_example:
        return
    rival = build_policy(problem.judged_against, instance)
    agent = build_policy(folder, instance, None, task.context)
    answers = {with_paper_name(rival.label, rival.paper_names): rival(instance)}
    has_advantage = not agent.fixed_power
    answers[f"{THIS_RUN}, {POWER_CONTROL}" if has_advantage else THIS_RUN] = agent(instance)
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
        return Learner(settings, tasks, checkpoint_version(folder / CHECKPOINT))
    initial = own_network(folder / INITIAL, settings.env)
    learner = Learner(settings, tasks, initial.version)
    restore_weights(learner.network, initial.state_dict())
    return learner
