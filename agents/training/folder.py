"""A run's folder: claiming and locking it, and writing its settings and taking them up again."""

import contextlib
import dataclasses
import importlib.metadata
import itertools
import os
import platform
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import portalocker

import mecgym
from mecgym import InputError
from mecgym.core.atomic import PathLike, write_atomically
from mecgym.core.errors import note
from mecgym.core.frozen import Fields
from mecgym.core.output import json_text
from mecgym.core.quoting import quoted
from mecgym.envs.spec import AnyInstance
from mecgym.files import save_instances

from ..policy.network_shape import NetworkShape
from ..policy.stored_run import (
    LOG,
    RUN_FORMAT,
    RUN_VERSION,
    SETTINGS,
    WEIGHTS,
    StoredRun,
    named_code,
)
from .hyperparameters import NAMES, Complete
from .settings import TrainSettings

_ADDED_IN_VERSION = {
    2: ("algo", "tuned", "hyperparameters", "init"),
    3: ("wrappers", "objective"),
    4: (),  # It adds the scenario's fixed_power.
    5: ("callbacks",),  # It also adds the folder of a RunLog.
}

LOCK = ".lock"
CHECKPOINT = "checkpoint.safetensors"
SCORES = "scores.json"
CURVE = "learning_curve.png"
ALLOCATION = "allocation.png"

_LOCK_ATTEMPTS = 5
_FLAGS = {spec.name for spec in dataclasses.fields(TrainSettings) if spec.type is bool}
_PACKAGES = ("gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")

_held: set[tuple[int, int, str]] = set()  # The process, thread and folder of each lock held here.


@contextlib.contextmanager
def claimed_folder(out: PathLike | None, stem: str, resumable: bool = True) -> Iterator[Path]:
    """An empty folder that nobody else writes to: `out`, or else a new one under runs/."""
    try:
        Path(out or "runs").mkdir(parents=True, exist_ok=True)
        fresh = (Path("runs", f"{stem}-{number}") for number in itertools.count(1))
        folder = Path(out) if out else next(filter(_created, fresh))
    except OSError as error:
        raise InputError(f"cannot make the run folder {out or 'in runs'}: {error}") from error
    with sole_writer(folder):
        if any(path.name != LOCK for path in folder.iterdir()):
            advice = f"--out, or go on with --resume {quoted(folder)}" if resumable else "folder"
            raise InputError(
                f"{folder} is not empty, and a run is never overwritten: choose another {advice}"
            )
        yield folder


def _created(folder: Path) -> bool:
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    return True


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Lock the folder, or raise if another process has locked it. The lock is reentrant."""
    holder = os.getpid(), threading.get_ident(), os.path.realpath(folder)
    if holder in _held:
        yield
        return
    path = Path(holder[2], LOCK)
    file = _locked_file(path, folder)
    _held.add(holder)
    try:
        yield
    finally:
        _held.discard(holder)
        # The file must not go while another process holds it. Windows sees to that by itself,
        # since it removes no file that is open, and so needs ours closed first.
        if sys.platform == "win32":
            file.close()
        with contextlib.closing(file), contextlib.suppress(OSError):
            path.unlink()


def _locked_file(path: Path, folder: Path) -> BinaryIO:
    """The last holder may remove the file between our opening it and locking it, so check for that.

    On some network drives a file has a new inode number at each look, and that check always fails.
    The last attempt therefore goes without it.
    """
    for _ in range(_LOCK_ATTEMPTS - 1):
        file = _open_and_lock(path, folder)
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(path.stat(), os.fstat(file.fileno())):
                return file
        file.close()
    return _open_and_lock(path, folder)


def _open_and_lock(path: Path, folder: Path) -> BinaryIO:
    try:
        file = path.open("ab")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    try:
        portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
    except portalocker.AlreadyLocked:
        file.close()
        raise InputError(
            f"{folder} is in use by another process; wait for it to end, or stop it"
        ) from None
    except portalocker.LockException:
        note(f"The file system of {folder} has no locks: never run it twice at once.")
    return file


def write_settings(
    folder: Path, settings: TrainSettings, sets: Mapping[str, Sequence[AnyInstance]]
) -> None:
    """Record the settings, and these files of instances, so that the folder stands alone."""
    fields = dataclasses.asdict(settings)
    version = _oldest_version_for(settings)
    for later in range(version + 1, RUN_VERSION + 1):
        fields = {name: fields[name] for name in fields if name not in _ADDED_IN_VERSION[later]}
    write_fields(folder, fields, version, sets)


def write_fields(
    folder: Path, fields: Fields, version: int, sets: Mapping[str, Sequence[AnyInstance]]
) -> None:
    """`write_settings`, for settings that are plain data of this version of the format."""
    for name, instances in sets.items():
        if instances:
            save_instances(folder / name, instances)
    versions = {"mecgym": mecgym.__version__}
    versions |= {name: importlib.metadata.version(name) for name in _PACKAGES}
    record = {
        "format": RUN_FORMAT,
        "format_version": version,
        "settings": fields,
        "versions": versions | {"python": platform.python_version()},
    }
    write_atomically(folder / SETTINGS, json_text(record))


def _oldest_version_for(settings: TrainSettings) -> int:
    """The oldest format that can hold these settings, so that the most releases can read them."""
    if settings.callbacks:
        return 5
    if any("fixed_power" in fields for _, fields in settings.envs()):
        return 4
    if settings.wrappers or named_code(vars(settings)):
        return 3
    if settings.algorithm is None:
        return 2 if settings.init else 1
    usual = NAMES.get(settings.algorithm, ())
    return 2 if usual and set(settings.hyperparameters or ()) <= set(usual) else 3


def read_settings(folder: PathLike, **changes: object) -> TrainSettings:
    """The settings that a run was started with. The code that they name must have been imported."""
    run = StoredRun(folder)
    run.check_has_agent()
    fields: dict[str, Any] = run.fields | {"env": run.env_id} | changes
    run.require(named_code(fields))
    try:
        for name in _FLAGS & fields.keys():  # Earlier releases took any text for true.
            fields[name] = bool(fields[name])
        if fields.get("algo"):
            fields["hyperparameters"] = Complete(fields["hyperparameters"])
        fields["network"] = NetworkShape(**fields["network"])
        return TrainSettings(**fields)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        path = run.folder / SETTINGS
        raise InputError(f"{path} is damaged, or its code has changed: {error}") from error


def check_resumable(folder: Path) -> None:
    """Refuse a run that has trained and lost its checkpoint: it would start again from nothing."""
    traces = [name for name in (WEIGHTS, LOG, SCORES) if (folder / name).exists()]
    if traces and not (folder / CHECKPOINT).exists():
        raise InputError(
            f"{folder} has no {CHECKPOINT}, so resuming would replace its {traces[0]} with an "
            f"untrained run's; score it with mecgym evaluate --policy {quoted(folder)}, or start a "
            "new run"
        )


@contextlib.contextmanager
def if_possible() -> Iterator[None]:
    """Turn a failed write into a note. A file that is open elsewhere must not end a run."""
    try:
        yield
    except (InputError, OSError) as error:
        note(f"Going on, although: {error}")


def write_if_possible(path: Path, content: bytes | str) -> None:
    """Write a file that can be made again from the checkpoint."""
    with if_possible():
        write_atomically(path, content)
