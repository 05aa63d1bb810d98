"""A run's folder: claiming one, and its settings."""

import dataclasses
import importlib.metadata
import itertools
import platform
from pathlib import Path

from mecgym import InputError, Instance
from mecgym.files import save_instances
from mecgym.files.atomic import PathLike, write_atomically
from mecgym.files.json_files import check_header, read_json
from mecgym.files.output import json_text
from mecgym.files.text import naming

from .settings import NetworkShape, TrainSettings

RUN_FORMAT, RUN_VERSION = "mecgym-run", 1
SETTINGS, INSTANCES = "settings.json", "instances.npz"
CHECKPOINT, LOG, CURVE = "checkpoint.safetensors", "log.csv", "learning_curve.png"

_PACKAGES = ("mecgym", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")


def claim_folder(out: PathLike | None, stem: str) -> Path:
    """An empty folder: `out`, or else a new one under runs/. No earlier run is ever reused."""
    try:
        if out is not None:
            Path(out).mkdir(parents=True, exist_ok=True)
            if any(Path(out).iterdir()):
                raise InputError(
                    f"{out} is not empty, and a run is never overwritten: "
                    f"choose another --out, or go on with --resume {out}"
                )
            return Path(out)
        Path("runs").mkdir(exist_ok=True)
        folders = (Path("runs", f"{stem}-{number}") for number in itertools.count(1))
        return next(folder for folder in folders if _created(folder))
    except OSError as error:
        raise InputError(f"cannot make the run folder {out or 'in runs'}: {error}") from error


def _created(folder: Path) -> bool:
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    return True


def write_settings(folder: Path, settings: TrainSettings, instances: list[Instance] | None) -> None:
    """Record the settings, and keep a copy of any instances, so that the folder stands alone."""
    if instances is not None:
        save_instances(folder / INSTANCES, instances)
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    record = {
        "format": RUN_FORMAT,
        "format_version": RUN_VERSION,
        "settings": dataclasses.asdict(settings),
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
        return TrainSettings(**fields | {"network": NetworkShape(**fields["network"])})
    except (KeyError, TypeError, InputError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
