"""A run's folder: claiming one, and reading what it holds."""

import contextlib
import dataclasses
import importlib.metadata
import itertools
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mecgym import InputError
from mecgym.core.atomic import PathLike, write_atomically
from mecgym.core.errors import note
from mecgym.core.output import json_text
from mecgym.files import save_instances
from mecgym.files.json_files import read_json
from mecgym.files.stored import check_header
from mecgym.files.text import naming

from ..evaluation.splits import INSTANCES, LOG, SETTINGS
from ..policy.network_shape import NetworkShape
from .hyperparameters import Complete
from .lock import LOCK, sole_writer
from .settings import TrainSettings

RUN_FORMAT, RUN_VERSION = "mecgym-run", 2
_ADDED_IN_VERSION_2 = ("algo", "tuned", "hyperparameters", "init")
CHECKPOINT, CURVE = "checkpoint.safetensors", "learning_curve.png"

_PACKAGES = ("mecgym", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")


@contextlib.contextmanager
def claimed_folder(out: PathLike | None, stem: str) -> Iterator[Path]:
    """An empty folder that nobody else writes to: `out`, or else a new one under runs/."""
    try:
        Path(out or "runs").mkdir(parents=True, exist_ok=True)
        fresh = (Path("runs", f"{stem}-{number}") for number in itertools.count(1))
        folder = Path(out) if out else next(filter(_created, fresh))
    except OSError as error:
        raise InputError(f"cannot make the run folder {out or 'in runs'}: {error}") from error
    with sole_writer(folder):
        if any(path.name != LOCK for path in folder.iterdir()):
            raise InputError(
                f"{folder} is not empty, and a run is never overwritten: "
                f"choose another --out, or go on with --resume {folder}"
            )
        yield folder


def _created(folder: Path) -> bool:
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    return True


def write_settings(folder: Path, settings: TrainSettings, instances: list[Any] | None) -> None:
    """Record the settings, and keep a copy of any instances, so that the folder stands alone."""
    if instances is not None:
        save_instances(folder / INSTANCES, instances)
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    fields = dataclasses.asdict(settings)
    version = RUN_VERSION if settings.algo or settings.init else 1
    if version == 1:  # Every release reads it.
        fields = {name: value for name, value in fields.items() if name not in _ADDED_IN_VERSION_2}
    record = {
        "format": RUN_FORMAT,
        "format_version": version,
        "settings": fields,
        "versions": versions | {"python": platform.python_version()},
    }
    write_atomically(folder / SETTINGS, json_text(record))


def read_settings(folder: PathLike) -> TrainSettings:
    """The settings that a run was started with."""
    path = Path(folder) / SETTINGS
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no {SETTINGS}")
    with naming(path):
        record, _ = read_json(path)
        check_header(record, RUN_FORMAT, RUN_VERSION)
    try:
        fields = record["settings"]
        if fields.get("algo"):
            fields["hyperparameters"] = Complete(fields["hyperparameters"])
        return TrainSettings(**fields | {"network": NetworkShape(**fields["network"])})
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from error


def check_resumable(folder: Path) -> None:
    """Refuse a run that has trained and lost its checkpoint: it would start again from nothing."""
    traces = [
        name for name in ("agent.safetensors", LOG, "scores.json") if (folder / name).exists()
    ]
    if traces and not (folder / CHECKPOINT).exists():
        raise InputError(
            f"{folder} has no {CHECKPOINT}, so resuming would replace its {traces[0]} with an "
            f"untrained run's; score it with mecgym evaluate --policy {folder}, or start a new run"
        )


@contextlib.contextmanager
def if_possible() -> Iterator[None]:
    """Turn a failed write into a note. A file that is open elsewhere must not cost a run."""
    try:
        yield
    except (InputError, OSError) as error:
        note(f"Going on, although: {error}")


def write_if_possible(path: Path, content: bytes | str) -> None:
    """Write a file that can be made again from the checkpoint."""
    with if_possible():
        write_atomically(path, content)
