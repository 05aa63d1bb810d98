"""One run for each of several seeds, here or on a cluster."""

import dataclasses
import functools
import signal
import tempfile
from pathlib import Path

from mecgym import InputError, Instance
from mecgym.files.atomic import PathLike, write_atomically

from ..progress import progress_bar
from ..workers import Workers
from .run import check_run, resume
from .run_folder import SETTINGS, claim_folder, write_settings
from .settings import TrainSettings
from .stopping import Interrupted, deferred_signals

_STOP = ".stop"  # Its presence asks this machine's workers to write a checkpoint and return.


def create_runs(
    settings: TrainSettings,
    seeds: tuple[int, ...],
    out: PathLike | None,
    instances: list[Instance] | None = None,
) -> Path:
    """A folder with one run folder for each seed."""
    if len(set(seeds)) < len(seeds):
        raise InputError(f"seeds must all differ, got {' '.join(map(str, seeds))}")
    each = [dataclasses.replace(settings, seed=seed) for seed in seeds]
    instances = check_run(settings, instances)
    folder = claim_folder(out, f"{settings.name}-seeds")
    for one in each:
        write_settings(folder / f"seed-{one.seed}", one, instances)
    return folder


def seed_folders(folder: Path) -> list[Path]:
    """The runs that `create_runs` made in this folder, by seed."""
    found = (path.parent for path in folder.glob(f"seed-*/{SETTINGS}"))
    return sorted(found, key=lambda run: (len(run.name), run.name))


def resume_all(
    folder: Path, runs: list[Path], workers: Workers, device: str | None, progress: bool
) -> None:
    """Take each run to its end. A cluster is sent each run's files, and sends them back."""
    if workers.scheduler is not None:
        _resume_on_cluster(runs, workers, device, progress)
    elif workers.jobs != 1 and len(runs) > 1:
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
    stop, signals = folder / _STOP, []
    stop.unlink(missing_ok=True)

    def request_stop(number: int) -> None:
        signals.append(number)
        stop.touch()

    task = functools.partial(_resume_until, stop.absolute(), device)
    with deferred_signals(request_stop), progress_bar("Training", len(runs), progress) as update:
        for done, finished in enumerate(workers.map(task, [run.absolute() for run in runs])):
            signals += [] if finished else [signal.SIGINT]
            update(done + 1)
    stop.unlink(missing_ok=True)
    if signals:
        raise Interrupted(folder, signals[0])


def _resume_until(stop: Path, device: str | None, run: Path) -> bool:
    """Whether the run finished."""
    if stop.exists():
        return False
    try:
        resume(run, device=device, should_stop=stop.exists)
    except KeyboardInterrupt:
        stop.touch()
        return False
    return True


def _resume_on_cluster(
    runs: list[Path], workers: Workers, device: str | None, progress: bool
) -> None:
    results = workers.map(functools.partial(_resume_copy, device), [_pack(run) for run in runs])
    with progress_bar("Training", len(runs), progress) as update:
        for done, files in enumerate(results):
            _unpack(files, runs[done])
            update(done + 1)


def _resume_copy(device: str | None, files: dict[str, bytes]) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as scratch:
        _unpack(files, Path(scratch))
        return _pack(resume(scratch, device=device))


def _pack(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _unpack(files: dict[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        write_atomically(folder / name, content)
