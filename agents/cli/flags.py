"""Groups of flags that several commands share."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tyro

from mecgym import InputError
from mecgym.core.errors import note, note_unused
from mecgym.envs.registry import SPECS, full_id, spec_of
from mecgym.files import Loaded, ReadOptions, read_file, read_scenario

from ..policy.base import DEFAULT_LIMIT
from ..policy.imports import import_module
from ..policy.names import Labelled
from ..policy.workload import Workload, reading_for, workload_of
from .parsing import flags_in


def unset_by_default(doc: str, bases: tuple[type, ...], fields: Iterable[Any]) -> type:
    """A dataclass of flags with the fields and help of `bases`, in which `fields` start as None."""
    optional = {spec.name: spec.type | None for spec in fields}
    return dataclasses.make_dataclass(
        f"{bases[0].__name__}Flags",
        [(name, kind, None) for name, kind in optional.items()],
        bases=bases,
        namespace={"__post_init__": lambda self: None, "__doc__": doc},
        frozen=True,
    )


_SCENARIOS = tuple(problem.scenario_type for problem in SPECS)
ScenarioFlags: Any = unset_by_default(
    "Overrides of the env's scenario.",
    _SCENARIOS,
    (spec for kind in _SCENARIOS for spec in dataclasses.fields(kind)),
)


def fields_of_other_problems(env_id: str) -> set[str]:
    """The scenario fields that this id's problem does not have."""
    every = {spec.name for spec in dataclasses.fields(ScenarioFlags)}
    return every - set(spec_of(env_id).scenario_type.field_names())


@dataclass(frozen=True)
class Imports:
    """Your own code."""

    modules: Annotated[tuple[str, ...], tyro.conf.arg(name="import", metavar="MODULE ...")] = ()
    """Import these modules first. A run that uses your classes or functions opens only then."""

    def __post_init__(self) -> None:
        for module in self.modules:
            import_module(module)


@dataclass(frozen=True)
class Setting:
    """Which scenario to use."""

    env: str | None = None
    """Paper-v0 (the default), Unlimited-v0, Medium-v0, Far-v0 or Large-v0 for the snapshot problem,
    each with a ranked id such as FarRanked-v0. Online-v0, Bursty-v0, City-v0 or Latency-v0 for the
    online one, each with per-job ids such as BurstyPerJob-v0 and BurstyPerJobContinuous-v0."""
    config: Path | None = None
    """A TOML file of scenario fields. It overrides the env, and flags override it."""
    scenario: ScenarioFlags = field(default_factory=ScenarioFlags)
    imports: Imports = field(default_factory=Imports)

    @property
    def env_id(self) -> str:
        """The full id, where no file says which problem is meant."""
        return full_id(self.env or SPECS[0].default_id)

    def overrides(self) -> dict[str, Any]:
        """The scenario fields that were set."""
        flags = {name: value for name, value in vars(self.scenario).items() if value is not None}
        return (read_scenario(self.config) if self.config else {}) | flags

    @property
    def title(self) -> str:
        """The id and its overrides, as the heading of a chart."""
        stated = (f"{name}={_written(value)}" for name, value in self.overrides().items())
        return ", ".join([self.env_id, *stated])

    @property
    def fixed_power(self) -> bool | None:
        """The power rule that a flag or the config file asks for, if any does."""
        return self.overrides().get("fixed_power")

    def shown(self) -> dict[str, Any]:
        """The overrides that change an env and no instance, which a file's reader ignores."""
        names = [name for kind in _SCENARIOS for name in kind.SHOWN]
        return {name: value for name, value in self.overrides().items() if name in names}


def _written(value: Any) -> str:
    if isinstance(value, bool):
        return str(value)
    return " ".join(f"{one:g}" for one in np.ravel(value))


@dataclass(frozen=True)
class Reading(ReadOptions):
    """What your own file can leave open."""

    env: tyro.conf.Suppress[str | None] = None
    scenario: tyro.conf.Suppress[dict[str, float]] = field(default_factory=dict)
    column: tyro.conf.UseAppendAction[tuple[str, ...]] = ()
    draws: tyro.conf.Suppress[int] = 1

    def read(self, path: Path, setting: Setting) -> Loaded:
        """Read a file, and note what was drawn or assumed."""
        options = dataclasses.replace(self, env=setting.env, scenario=setting.overrides())
        loaded = read_file(path, options)
        for text in loaded.notes:
            note(text)
        return loaded

    def workload(
        self,
        instances: object,
        setting: Setting,
        arguments: Sequence[str],
        count: int | None = None,
        split: str | None = None,
    ) -> Workload:
        """The workload of `--instances` and the setting. Flags that only a file needs are noted."""
        reading = reading_for(count, split, self)
        workload = workload_of(
            instances, setting.env, setting.overrides(), reading, may_be_id=False
        )
        own = [f"--{spec.name.replace('_', '-')}" for spec in dataclasses.fields(self)[2:]]
        unused = [] if workload.instances else [flag for flag in flags_in(arguments) if flag in own]
        note_unused(unused, "without --instances")
        return workload


@dataclass(frozen=True)
class Scoring:
    """How policies are scored."""

    count: int | None = None
    """Instances to score on; by default the whole set."""
    split: Literal["test", "validation"] | None = None
    """Choose between models on validation, and publish test. Of your own instances, these are the
    parts that train holds out. By default: an env's test set, or all of your own."""
    limit: int = DEFAULT_LIMIT
    """Work allowed on each instance for optimal or hindsight, and for the bound."""
    cache: bool = True
    """Use the reference results that ship or are on disk. --no-cache computes them all here."""
    objective: str | None = None
    """Score by this cost of an instance and its answer, given as module:function."""


Policies = Annotated[
    tuple[str, ...] | None, tyro.conf.arg(aliases=("--policy",), metavar="NAME ...")
]


def labelled(word: str) -> tuple[str | None, str]:
    """The label and the policy of `LABEL=POLICY`.

    A label may hold any character if its policy is a path. Otherwise it ends at the last equals
    sign before the first comma, since the options of a name follow commas.
    """
    if "=" not in word or Path(word).exists():
        return None, word
    head = word.partition(",")[0]
    label, _, policy = word.rpartition("=")
    is_option = "," in label and label.rpartition(",")[2].isidentifier()
    if is_option or not policy or not Path(policy).is_dir():
        if "=" not in head:
            return None, word
        label = head.rpartition("=")[0]
        policy = word[len(label) + 1 :]
    if not label or not policy:
        raise InputError(f"a labelled policy is written LABEL=POLICY, got {word!r}")
    return label, policy


def with_labels(words: Iterable[str]) -> list[str | Labelled]:
    """Policies as `evaluate` takes them, each with any label that was written before it."""
    pairs = list(map(labelled, words))
    labels = [label for label, _ in pairs if label is not None]
    if len(set(labels)) < len(labels):
        raise InputError(f"labels must all differ, got {', '.join(labels)}")
    return [policy if label is None else Labelled(label, policy) for label, policy in pairs]
