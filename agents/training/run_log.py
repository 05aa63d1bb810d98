"""The learning curve of a training loop of the user's own."""

import time
from pathlib import Path
from typing import Any

from mecgym import InputError
from mecgym.core.atomic import PathLike, write_atomically
from mecgym.core.checks import positive_number, whole_number
from mecgym.core.output import csv_text
from mecgym.envs.source import Instances

from ..evaluation.remarks import note_remarks
from ..evaluation.table import FlatRecord
from ..policy.api import standalone_policy
from ..policy.base import PolicySource
from ..policy.global_random import forked_random_numbers
from ..policy.imports import plain_data, source_digests
from ..policy.objective import ObjectiveFunction, objective_of
from ..policy.splits import DEFAULT_HOLDOUT
from ..policy.stored_run import (
    APART,
    INSTANCES,
    LOG,
    RUN_VERSION,
    TRAINING_RETURN,
    VALIDATION,
    named_code,
)
from ..policy.workload import reading_for, workload_of
from .folder import claimed_folder, write_fields, write_if_possible
from .logs import cell_of
from .requested import RequestedSettings
from .tasks import Task, task_name, validation_row


class RunLog:
    """A folder with the validation scores of your own loop, which `plot_curves` draws as a run's.

    It validates on the same instances as a run of `train` with these arguments. Folders named
    `seed-0`, `seed-1` and so on, side by side, are the seeds of one method. No policy is stored.

    Args:
        out: A new or empty folder.
        env: The id whose env your policy plays; by default Paper-v0, or the first id of the problem
            of `instances`.
        seed: Your loop's seed. It is only recorded.
        instances: A file, a list or a generator, in place of the id's own instances.
        holdout: The share of a file or a list that is held out, for validation and for the test.
            Give `evaluate` and `sweep` the same, or their test set has instances of your training.
        objective: Validate by this cost, as in `evaluate`.
        validation_instances: As for `TrainSettings`.
        **fields: Scenario fields that override the id's, such as `fixed_power=True`.

    Attributes:
        folder: Its path.
        env_id: The full id.
        env_arguments: The arguments for `gym.make` or `gym.make_vec` of an env to train in. Of a
            file or a list, they have only the part that is not held out.
    """

    def __init__(
        self,
        out: PathLike,
        env: str | None = None,
        seed: int = 0,
        *,
        instances: str | Instances | None = None,
        holdout: float | None = None,
        objective: ObjectiveFunction | str | None = None,
        validation_instances: int = RequestedSettings.validation_instances,
        **fields: object,
    ) -> None:
        if not isinstance(env, str | None):
            raise InputError("env must be an env id; give a generator or instances as instances=")
        seed = whole_number("seed", seed, minimum=0)
        most = whole_number("validation_instances", validation_instances)
        cost = objective_of(objective)
        workload = workload_of(instances, env, fields, reading_for(None, "test"), may_be_id=False)
        workload = workload.divided("test", holdout)
        source = workload.code[0] if workload.code else workload.name
        self.env_id = workload.env_id
        self.env_arguments: dict[str, Any] = dict(workload.env_arguments())
        self._task = Task(task_name(self.env_id, source), workload, most, cost)
        self._log: list[FlatRecord] = []
        settings = {
            "own_loop": True,
            "env": self.env_id,
            "scenario": plain_data(fields, "fields"),
            "instances": source,
            "holdout": DEFAULT_HOLDOUT if holdout is None else positive_number("holdout", holdout),
            "seed": seed,
            "objective": cost and cost.path,
            "validation_instances": most,
        }
        code = {name: [digest] for name, digest in source_digests(named_code(settings)).items()}
        record = self._task.record()._replace(code_sha256=code)
        with claimed_folder(out, "loop", resumable=False) as folder:
            write_fields(folder, settings, RUN_VERSION, {INSTANCES: workload.instances})
            write_atomically(folder / VALIDATION, record.to_json())
        self.folder: Path = folder.absolute()
        self._started_at = time.monotonic()

    def validate(self, step: int, policy: PolicySource, **values: float | str) -> float:
        """Score a policy on the validation instances, and add a row to log.csv.

        The global random numbers of `random`, NumPy and torch are left as they were.

        Args:
            step: The env steps that your loop has taken. It must grow from call to call.
            policy: Anything that `evaluate` takes, such as a function of the observation.
            **values: Further columns, such as `loss`. `training_return` is the metric "return".

        Returns:
            The policy's share of the optimum or the bound, or else its objective.
        """
        step = whole_number("step", step, minimum=0)
        if self._log and step <= (last := self._log[-1]["timesteps"]):
            raise InputError(f"step must grow from call to call, but {step} comes after {last}")
        cells = {name: cell_of(value) for name, value in values.items()}
        for name in (name for name in cells if cells[name] is None):
            raise InputError(
                f"{name} must be a number or a text, got {type(values[name]).__name__}"
            )
        instances = self._task.validation.instances
        with forked_random_numbers():  # Building a policy can call it once.
            built = standalone_policy(policy, instances[0], context=self._task.context)
        if not self._log:
            note_remarks(built, instances)
        row = validation_row([self._task], [built], step, time.monotonic() - self._started_at)
        row |= {"phase": "own_loop", APART: built.apart, TRAINING_RETURN: None}
        for name in (cells.keys() & row.keys()) - {TRAINING_RETURN}:
            raise InputError(f"the log has a column {name} of its own; give yours another name")
        self._log.append(row | cells)
        write_if_possible(self.folder / LOG, csv_text(self._log))
        return row["validation"]
