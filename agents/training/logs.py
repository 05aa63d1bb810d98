"""Where the values go that an algorithm and its callbacks record: into the log, and TensorBoard."""

import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import KVWriter, Logger, TensorBoardOutputFormat

from mecgym.core.errors import note, require

from ..evaluation.table import FlatRecord


class Board(TensorBoardOutputFormat):
    """A run's TensorBoard log. What a stopped run wrote after its checkpoint is discarded."""

    def __init__(self, folder: Path, timesteps: int) -> None:
        summaries = require("torch.utils.tensorboard", "tensorboard")
        self.writer = summaries.SummaryWriter(folder, purge_step=timesteps + 1)
        self._is_closed = False

    def add_row(self, row: FlatRecord) -> None:
        """Write the numbers in a row of the log."""
        for key, value in row.items():
            if isinstance(value, float):
                self.writer.add_scalar(key, value, row["timesteps"])


class LatestValues(KVWriter):
    """An output of a model's logger, which holds each key's latest value until the next row."""

    def __init__(self, logger: Logger) -> None:
        self._logger = logger
        self._values: dict[str, object] = {}
        self._noted: set[str] = set()
        logger.output_formats.append(self)

    def write(self, key_values: Any, key_excluded: Any, step: int = 0) -> None:
        """Take what the logger dumps. The log has its own time, so `time/` is left out."""
        for key, value in key_values.items():
            if "csv" not in key_excluded.get(key, ()) and not key.startswith("time/"):
                self._values[key] = value

    def close(self) -> None:
        """There is nothing to close."""

    def take(self) -> FlatRecord:
        """The numbers and texts that have been recorded since the last call, dumped or not."""
        self.write(self._logger.name_to_value, self._logger.name_to_excluded)
        cells = {key: cell_of(value) for key, value in self._values.items()}
        others = {key for key, value in self._values.items() if cells[key] is None is not value}
        has_board = any(isinstance(one, Board) for one in self._logger.output_formats)
        if not has_board and (new := sorted(others - self._noted)):
            note(f"log.csv holds only numbers and texts; --tensorboard keeps {', '.join(new)}.")
        self._noted |= others
        self._values = {}
        return {key: cell for key, cell in cells.items() if key not in others}


def cell_of(value: object) -> float | str | None:
    """A text, or one number of Python, NumPy or torch as a float. Anything else gives None."""
    if isinstance(value, np.ndarray | np.generic | torch.Tensor) and np.prod(value.shape) == 1:
        value = value.item()
    if isinstance(value, numbers.Real):
        return float(value)
    return value if isinstance(value, str) else None


def with_recorded(row: FlatRecord, recorded: Mapping[str, object]) -> FlatRecord:
    """A row of the log, and after it what was recorded.

    A key loses its `train/`, unless that would give it the name of another column. One that has
    such a name already gets `train/` put before it.
    """
    row = dict(row)
    for key, value in recorded.items():
        short = key.removeprefix("train/")
        is_taken = short in row or (short != key and short in recorded)
        row[f"train/{short}" if is_taken else short] = value
    return row
