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
from .folder import CHECKPOINT, check_resumable, write_if_possible
from .lock import LOCK, sole_writer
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
    stop, signals, errors = folder / _STOP, [], []
    stop.unlink(missing_ok=True)

    def request_stop(number: int) -> None:
        signals.append(number)
        stop.touch()

    task = functools.partial(_resume_until, stop.absolute(), device)
    with deferred_signals(request_stop), progress_bar("Training", len(runs), progress) as update:
        try:
            for done, ending in enumerate(workers.map(task, [run.absolute() for run in runs])):
                errors += [ending] if ending else []
                update(done + 1)
        except InputError as lost:  # A signal can end a worker that is still starting.
            errors.append(lost)
    stop.unlink(missing_ok=True)
    if signals or (errors and all(isinstance(error, KeyboardInterrupt) for error in errors)):
        raise Interrupted(folder, (signals or [signal.SIGINT])[0])
    if errors:
        raise next(error for error in errors if not isinstance(error, KeyboardInterrupt))


def _resume_until(stop: Path, device: str | None, run: Path) -> BaseException | None:
    """What kept the run from finishing. Raising it would kill the others before they have saved."""
    if stop.exists():
        return KeyboardInterrupt()
    with FINISHING:
        try:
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
        task = functools.partial(_resume_copy, device)
        for done, files in enumerate(workers.map(task, [_pack(run) for run in runs])):
            _unpack(files, runs[done])
            update(done + 1)


def _resume_copy(device: str | None, files: dict[str, bytes]) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as scratch:
        _unpack(files, Path(scratch))
        return _pack(resume(scratch, device=device))


def _pack(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != LOCK)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _unpack(files: dict[str, bytes], folder: Path) -> None:
    for name in sorted(files, key=lambda name: name != CHECKPOINT):  # The record comes first.
        write = write_if_possible if name.endswith((".csv", ".png")) else write_atomically
        write(folder / name, files[name])
