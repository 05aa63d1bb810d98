"""Taking several runs to their end: one by one, in several processes, or on a cluster."""

import contextlib
import functools
import signal
import tempfile
from pathlib import Path

from mecgym import InputError
from mecgym.core.atomic import write_atomically

from ..evaluation.progress import progress_bar
from ..evaluation.workers import FINISHING, ORPHANED, Workers
from ..policy.imports import import_module, modules_of, require_imported
from ..policy.stored_run import StoredRun
from .folder import CHECKPOINT, LOCK, check_resumable, sole_writer, write_if_possible
from .run import resume
from .stopping import Interrupted, deferred_signals

_STOP = ".stop"  # Its presence asks this machine's workers to write a checkpoint and return.


def resume_all(
    folder: Path, runs: list[Path], workers: Workers, device: str | None, progress: bool
) -> None:
    """Take each run to its end. A cluster is sent each run's files, and sends them back."""
    for run in runs:
        with sole_writer(run):
            check_resumable(run)
    if workers.scheduler is not None:
        _resume_on_cluster(runs, workers, device, progress)
    elif workers.several and len(runs) > 1:
        _resume_in_processes(folder, runs, workers, device, progress)
    else:
        try:
            for run in runs:
                resume(run, device=device, progress=progress)
        except Interrupted as interrupt:
            raise Interrupted(folder, interrupt.signal_number) from None


def _resume_in_processes(
    folder: Path, runs: list[Path], workers: Workers, device: str | None, progress: bool
) -> None:
    stop = folder / _STOP
    signals = []
    errors: list[BaseException] = []
    stop.unlink(missing_ok=True)

    def request_stop(number: int) -> None:
        signals.append(number)
        stop.touch()

    task = functools.partial(_resume_until, stop.absolute(), device, _modules_for(runs))
    with deferred_signals(request_stop), progress_bar("Training", len(runs), progress) as update:
        try:
            for done, ending in enumerate(workers.map(task, [run.absolute() for run in runs])):
                if ending:
                    errors.append(ending)
                update(done + 1)
        except InputError as lost:  # A signal can end a worker that is still starting.
            errors.append(lost)
    stop.unlink(missing_ok=True)
    if signals or (errors and all(isinstance(error, KeyboardInterrupt) for error in errors)):
        raise Interrupted(folder, (signals or [signal.SIGINT])[0])
    if errors:
        raise next(error for error in errors if not isinstance(error, KeyboardInterrupt))


def _modules_for(runs: list[Path]) -> list[str]:
    """The modules that workers must import for these runs. The user must have imported them."""
    paths = [path for run in runs for path in StoredRun(run).code]
    require_imported(paths)
    return modules_of(paths)


def _resume_until(
    stop: Path, device: str | None, modules: list[str], run: Path
) -> BaseException | None:
    """Resume a run in a worker, and return the exception that kept it from finishing, if any.

    Raising that exception would kill the other workers before they have saved their runs.
    """
    if stop.exists():
        return KeyboardInterrupt()
    with FINISHING:
        try:
            for module in modules:
                import_module(module)
            resume(run, device=device, should_stop=lambda: stop.exists() or ORPHANED.is_set())
        except KeyboardInterrupt:
            if not ORPHANED.is_set():
                stop.touch()
            return KeyboardInterrupt()
        except InputError as error:
            return error
    return None


def _resume_on_cluster(
    runs: list[Path], workers: Workers, device: str | None, progress: bool
) -> None:
    with contextlib.ExitStack() as held:
        for run in runs:
            held.enter_context(sole_writer(run))
        update = held.enter_context(progress_bar("Training", len(runs), progress))
        task = functools.partial(_resume_copy, device, _modules_for(runs))
        for done, files in enumerate(workers.map(task, [_pack(run) for run in runs])):
            _unpack(files, runs[done])
            update(done + 1)


def _resume_copy(
    device: str | None, modules: list[str], files: dict[str, bytes]
) -> dict[str, bytes]:
    for module in modules:
        import_module(module)
    with tempfile.TemporaryDirectory() as scratch:
        _unpack(files, Path(scratch))
        return _pack(resume(scratch, device=device))


def _pack(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != LOCK)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _unpack(files: dict[str, bytes], folder: Path) -> None:
    for name in sorted(files, key=lambda name: name != CHECKPOINT):  # The checkpoint is first.
        write = write_if_possible if name.endswith((".csv", ".png")) else write_atomically
        write(folder / name, files[name])
