"""The reader of run folders, which tables, curves, seed folders and resuming all ask."""

import contextlib
import csv
import functools
import itertools
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mecgym import InputError
from mecgym.core.atomic import PathLike
from mecgym.core.checks import positive_number
from mecgym.core.frozen import Fields
from mecgym.core.output import json_text
from mecgym.core.quoting import quoted
from mecgym.envs.registry import full_id
from mecgym.envs.spec import AnyInstance
from mecgym.files import read_npz
from mecgym.files.json_files import read_json
from mecgym.files.stored import check_header
from mecgym.files.text import naming

from .imports import names_a_function, paths_in, require_imported, short_name, source_digests
from .objective import Objective, objective_of
from .splits import Split, split_instances
from .workload import SetWorkload, Workload, workload_of

RUN_FORMAT = "mecgym-run"
RUN_VERSION = 5
VALIDATION_FORMAT = "mecgym-validation"
VALIDATION_VERSION = 1

SETTINGS = "settings.json"
INSTANCES = "instances.npz"
POOL = "pool.npz"
VALIDATION = "validation.json"
LOG = "log.csv"
WEIGHTS = "agent.safetensors"
INITIAL = "init"
"""The folder with a copy of the agent that a run started from, and of what that was trained on."""
STOPPED = "stopped"
"""The phase in the last row of a log, if a callback or the algorithm has ended the run early."""
APART = "apart"
"""The column of a `RunLog` that says why its policy is no fair rival, if it is none."""
TRAINING_RETURN = "training_return"
"""The column of a run's log with the mean return of its training episodes."""

_MAY_DIFFER = ("seed", "device", "threads", "checkpoint_seconds", "tensorboard")


class Reference(NamedTuple):
    """A policy's label on a chart, and its mean of each metric on the validation instances."""

    label: str
    means: dict[str, float]


class Validation(NamedTuple):
    """What the validation scores of a run's main env are measured against.

    Attributes:
        instances_sha256: A digest of the validation instances.
        measure: The objective's name; or "optimum" or "bound", which shares are of.
        references: The rivals' scores, by their names.
        code_sha256: For each module of the user's that the run names, the digest of each version of
            its source that the run was trained with.
        entries: The keys of the objective's mapping, which are columns of the log.
    """

    instances_sha256: str
    measure: str
    references: dict[str, Reference]
    code_sha256: dict[str, list[str]]
    entries: tuple[str, ...] = ()

    def to_json(self) -> str:
        """The text of its file."""
        header = {"format": VALIDATION_FORMAT, "format_version": VALIDATION_VERSION}
        references = {name: one._asdict() for name, one in self.references.items()}
        return json_text(header | self._asdict() | {"references": references})

    def difference(self, other: "Validation") -> str | None:
        """What makes their scores incomparable, if anything does.

        Objectives differ if a rival that saves the same in both has another cost.
        """
        if self.instances_sha256 != other.instances_sha256:
            return "validation instances"
        for name in self.references.keys() & other.references.keys():
            ours = self.references[name].means
            theirs = other.references[name].means
            both = ours.keys() & theirs.keys()
            same = {key for key in both if math.isclose(ours[key], theirs[key], rel_tol=1e-6)}
            if "saving" in same and "objective" in both - same:
                return "objective"
        return None


class StoredRun:
    """A run folder. Only `workload` and `objective` need the user's code to be imported.

    Attributes:
        folder: Its path.
        fields: Its settings, as plain data.
        env_id: The id that it trains on.
        overrides: The scenario fields that it changes.
        source: The name of the user's file or generator that it trains on, if it has one.
        objective_name: Its objective as `module:function`, if it has one.
        seed, validation_instances: As in its settings.
        fixed_power: Whether it has the paper's power rule.
        own_loop: Whether a `RunLog` wrote it. It then has a log, and no agent.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        path = self.folder / SETTINGS
        if not path.is_file():
            raise InputError(f"{folder} is not a run folder: it has no {SETTINGS}")
        with naming(path):
            record, _ = read_json(path)
            check_header(record, RUN_FORMAT, RUN_VERSION)
        if not isinstance(record.get("settings"), dict):
            raise InputError(f"{path} is damaged: it has no settings")
        self.fields: Fields = record["settings"]
        self.env_id: str = self._field("env", str, "mecgym/Paper-v0")
        with naming(path):
            self.env_id = full_id(self.env_id)
        self.overrides: Fields = self._field("scenario", dict, {})
        self.source: str | None = self._field("instances", str, None)
        self.objective_name: str | None = self._field("objective", str, None)
        self.seed: int = self._field("seed", int, 0)
        self.validation_instances: int = self._field("validation_instances", int, 1000)
        self.fixed_power = bool(self.overrides.get("fixed_power"))
        self.own_loop: bool = self._field("own_loop", bool, False)

    def _field(self, name: str, kind: type, default: object) -> Any:
        value = self.fields.get(name)
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{self.folder / SETTINGS} is damaged: {name} cannot be {value!r}")
        return default if value is None else value

    @property
    def code(self) -> list[str]:
        """The classes and functions that it names."""
        return named_code(self.fields)

    def require(self, code: Iterable[str]) -> None:
        """Refuse to go on unless the user has imported the modules of these names."""
        with naming(self.folder / SETTINGS):
            require_imported(code)

    @functools.cached_property
    def workload(self) -> Workload:
        """What it is trained, validated and tested on."""
        if self.split is not None:
            instances = list(itertools.chain(*self.split))
            name = str(self.source)
            return SetWorkload(instances, name, self.env_id, self.overrides, split=self.split)
        if self.source is not None and not names_a_function(self.source):
            raise InputError(f"{self.folder} has lost {INSTANCES}, which it trains on")
        self.require(paths_in(self.source))
        with naming(self.folder / SETTINGS):
            return workload_of(self.source, self.env_id, self.overrides)

    @property
    def objective(self) -> Objective | None:
        """The cost that it is validated and scored by, if that is not the saving."""
        self.require(paths_in(self.objective_name))
        return objective_of(self.objective_name)

    @functools.cached_property
    def split(self) -> Split | None:
        """How it has divided the user's instances, if it has any."""
        if not (self.folder / INSTANCES).is_file():
            return None
        with naming(self.folder / SETTINGS):
            holdout = positive_number("holdout", self.fields.get("holdout"))
        return split_instances(read_npz(self.folder / INSTANCES).instances, holdout)

    @functools.cached_property
    def trained_on(self) -> list[list[AnyInstance]]:
        """The finite sets that its agent has learnt from, those of its initial agent included."""
        sets = [self.split.train] if self.split else []
        if (self.folder / POOL).is_file():
            sets.append(read_npz(self.folder / POOL).instances)
        return sets + (self.initial.trained_on if self.initial else [])

    @functools.cached_property
    def initial(self) -> "StoredRun | None":
        """The run that its initial agent came from, if that is known.

        A run of an earlier release has no copy of it. That run is then found by its path, as long
        as the same agent is there.
        """
        if copied := run_at(self.folder / INITIAL):
            return copied
        path = Path(self._field("init", str, ""))
        folder = path if path.is_dir() else path.parent
        same = self._weights(INITIAL) and self._weights(INITIAL) == _bytes_of(folder / WEIGHTS)
        return run_at(folder) if same and not folder.samefile(self.folder) else None

    def files_of_what_it_trained_on(self) -> dict[Path, bytes]:
        """What `trained_on` reads, for a run that starts from this one and may outlast it."""
        names = (SETTINGS, INSTANCES, POOL) if self.trained_on else ()
        files = {
            Path(name): content for name in names if (content := _bytes_of(self.folder / name))
        }
        inherited = self.initial.files_of_what_it_trained_on() if self.initial else {}
        return files | {INITIAL / path: content for path, content in inherited.items()}

    def _weights(self, within: str = "") -> bytes | None:
        return _bytes_of(self.folder / within / WEIGHTS)

    @property
    def kept_initial_agent(self) -> bool:
        """Whether it ended with the agent that it started from, since training did no better."""
        initial = self._weights(INITIAL)
        return initial is not None and initial == self._weights() and not self.unfinished

    def check_has_agent(self) -> None:
        """Refuse the folder of a `RunLog`."""
        if self.own_loop:
            raise InputError(
                f"{self.folder} is the log of a loop of your own, and holds no agent; mecgym "
                "curves draws it, and evaluate takes your policies themselves"
            )

    def check_started(self) -> None:
        """Refuse a run that has nothing to show yet."""
        if not any((self.folder / name).exists() for name in (WEIGHTS, "agent.json", LOG)):
            command = f"mecgym train --resume {quoted(self.folder)}"
            starter = "RunLog.validate" if self.own_loop else command
            raise InputError(f"{self.folder} has not started its training; {starter} starts it")

    @functools.cached_property
    def log(self) -> list[dict[str, str]]:
        """The rows of its log."""
        self.check_started()
        with naming(self.folder / LOG):
            reader = csv.DictReader((self.folder / LOG).read_text("utf-8-sig").splitlines())
            if not {"timesteps", "phase"} <= set(reader.fieldnames or ()):
                remedy = "" if self.own_loop else "; --resume writes the log again"
                raise InputError(f"its header is not the one that mecgym wrote{remedy}")
            return list(reader)

    @property
    def unfinished(self) -> bool:
        """Whether its log shows that it has steps left to take. A run logs its last rollout."""
        fields = self.fields
        try:
            warm = fields["warm_start_timesteps"] if fields["warm_start"] else 0
            warm += -warm % (fields["n_envs"] * fields["n_steps"])  # It takes whole rollouts.
            steps = int(self.log[-1]["timesteps"]) if self.log else -1
            return steps < warm + fields["total_timesteps"] and self.stopped_at is None
        except (ArithmeticError, KeyError, TypeError, ValueError):  # An agent needs no log to play.
            return False

    @property
    def stopped_at(self) -> int | None:
        """Its number of steps, if a callback or the algorithm has ended it early."""
        with contextlib.suppress(IndexError, TypeError, ValueError):
            if self.log[-1]["phase"] == STOPPED:
                return int(self.log[-1]["timesteps"])
        return None

    @property
    def made_no_update(self) -> bool:
        """Whether it has finished while its off-policy algorithm was still filling the buffer."""
        with contextlib.suppress(IndexError, KeyError, TypeError, ValueError):
            waits = self.fields["hyperparameters"]["learning_starts"]
            return int(self.log[-1]["timesteps"]) <= waits and not self.unfinished
        return False

    @property
    def objective_stood_still(self) -> bool:
        """Whether all its validations gave one objective, while its training return changed."""
        with contextlib.suppress(InputError):
            costs = {row.get("objective") for row in self.log}
            returns = set(filter(None, (row.get(TRAINING_RETURN) for row in self.log)))
            return bool(self.objective_name) and len(costs) == 1 and len(returns) > 1
        return False

    @functools.cached_property
    def validation(self) -> Validation | None:
        """What it recorded as its training began. A run of an earlier release recorded nothing."""
        path = self.folder / VALIDATION
        if not path.is_file():
            return None
        with naming(path):
            record, _ = read_json(path)
            check_header(record, VALIDATION_FORMAT, VALIDATION_VERSION)
            try:
                return _validation_in(record)
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise InputError(f"it is damaged: {error!r}") from error

    @property
    def objective_sha256(self) -> tuple[str, ...]:
        """The recorded digests of its objective's module."""
        code = self.validation.code_sha256 if self.validation else {}
        module = (self.objective_name or "").partition(":")[0]
        return tuple(code.get(module, ()))

    def edited_modules(self) -> list[str]:
        """Those of its imported modules whose source is not the one that it was trained with."""
        then = self.validation.code_sha256 if self.validation else {}
        now = source_digests(self.code)
        return [module for module in now if then.get(module, [now[module]]) != [now[module]]]

    def _compared(self, name: str) -> object:
        """A setting. Each seed may have its own instance of a callback, with a name of its own."""
        value = self.fields.get(name)
        return [short_name(str(one)) for one in value or ()] if name == "callbacks" else value

    def difference(self, other: "StoredRun") -> str | None:
        """What keeps two runs from being seeds of one method, if anything does."""
        # The other settings follow from the env and the algorithm, so those are named first.
        for name in ("env", "algo", *self.fields, *other.fields):
            if name not in _MAY_DIFFER and self._compared(name) != other._compared(name):
                return name
        if self.split != other.split:
            return "their instances"
        if self._weights(INITIAL) != other._weights(INITIAL):
            return "their initial agents"
        if self.validation and other.validation:
            same_code = self.validation.code_sha256 == other.validation.code_sha256
            difference = None if same_code else self.validation.difference(other.validation)
            return difference and f"their {difference}, whose code was edited between them"
        return None


def _validation_in(record: Fields) -> Validation:
    references = {}
    for name, one in record["references"].items():
        means = {key: math.nan if x is None else float(x) for key, x in one["means"].items()}
        references[name] = Reference(str(one["label"]), means)
    if not references:
        raise ValueError("it has no references")
    code = {module: list(digests) for module, digests in record["code_sha256"].items()}
    entries = tuple(map(str, record.get("entries", ())))
    digest = str(record["instances_sha256"])
    return Validation(digest, str(record["measure"]), references, code, entries)


def _bytes_of(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None


def named_code(fields: Mapping[str, object]) -> list[str]:
    """The classes and functions that a run's settings name."""
    places = ["algo", "hyperparameters", "wrappers", "objective", "callbacks"]
    if names_a_function(fields.get("instances")):
        places.append("instances")
    return list(paths_in([fields.get(place) for place in places]))


def run_at(path: object) -> StoredRun | None:
    """The run whose folder this is, or whose agent's file; or None if it is neither."""
    if not isinstance(path, str | os.PathLike) or not Path(path).exists():
        return None
    folder = Path(path) if Path(path).is_dir() else Path(path).parent
    settings = _bytes_of(folder / SETTINGS)
    if settings is None:
        return None
    # A saved agent can lie beside another program's file of that name.
    is_ours = RUN_FORMAT.encode() in settings or (folder / LOG).is_file()
    return StoredRun(folder) if is_ours else None


def runs_in(folder: object) -> list[StoredRun]:
    """The runs in a folder that `--seeds` made, by seed; or none, if this is no such folder."""
    if not isinstance(folder, str | os.PathLike):
        return []
    found = (path.parent for path in Path(folder).glob(f"seed-*/{SETTINGS}"))
    return [StoredRun(one) for one in sorted(found, key=lambda one: (len(one.name), one.name))]


def seeds_in(folder: object) -> list[StoredRun]:
    """`runs_in`, for those who take their mean. They must be different seeds of one method."""
    runs = runs_in(folder)
    check_seeds(runs)
    return runs


def check_seeds(runs: Iterable[StoredRun]) -> None:
    """Refuse runs that are not different seeds of one method."""
    for first, second in itertools.combinations(runs, 2):
        pair = f"{first.folder} and {second.folder}"
        if difference := first.difference(second):
            raise InputError(f"{pair} differ in {difference}, so they are no seeds of one method")
        trained = first._weights() not in (None, first._weights(INITIAL))
        if first.seed == second.seed or (trained and first._weights() == second._weights()):
            raise InputError(f"{pair} are the same seed, which can count only once; remove one")
