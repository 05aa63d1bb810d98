"""What shared code knows about a problem: its types, its audit and its env ids."""

import enum
import importlib
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass
from types import ModuleType
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import gymnasium as gym

from ..core.audit import Audit
from ..core.frozen import Fields, FrozenArrays
from ..core.records import Floats
from ..physics.scenario import BaseScenario


class AnyInstance(Protocol):
    """What an `Instance` and a `Stream` have in common."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    CONSTANTS: ClassVar[tuple[str, ...]]
    LABELS: ClassVar[tuple[str, ...]]

    @property
    def gain_to_noise(self) -> Floats: ...
    @property
    def data_bits(self) -> Floats: ...
    @property
    def deadline_s(self) -> Floats: ...
    @property
    def cloudlet_hz(self) -> float | Floats: ...
    @property
    def bandwidth_hz(self) -> float: ...
    @property
    def cycles_per_bit(self) -> float | Floats: ...
    @property
    def kappa(self) -> float: ...
    @property
    def max_power_w(self) -> Floats: ...
    @property
    def circuit_power_w(self) -> Floats: ...
    @property
    def recorded_at_s(self) -> float | None: ...
    @property
    def num_subcarriers(self) -> int: ...
    @property
    def local_energy_j(self) -> Floats: ...
    @property
    def sizes(self) -> dict[str, int]: ...
    def fingerprint(self, dtype: str = "<f8") -> str: ...
    def to_dict(self) -> Fields: ...
    def fields_in_use(self) -> Fields: ...


AnyAnswer = FrozenArrays
"""An `Allocation` or a `Schedule`, by their common base class."""
AnyEnv = gym.Env[Any, Any]
"""An env, wrapped or not, whatever its observations and actions are."""
Spaces = tuple[gym.Space[Any], gym.Space[Any]]
"""An observation space and an action space."""
Info = dict[str, Any]
"""The last value that Gymnasium's `reset` and `step` return."""

ScenarioT = TypeVar("ScenarioT", bound=BaseScenario)
InstanceT = TypeVar("InstanceT", bound=AnyInstance)
AnswerT = TypeVar("AnswerT")


class EnvKind(enum.Enum):
    """Which decisions an id's env asks for."""

    NATIVE = enum.auto()
    """The problem's own actions, which cannot be learnt without their masks."""
    RANKED = enum.auto()
    """A choice among a few ranked candidates."""
    PER_JOB = enum.auto()
    """One step for each job, whatever the actions are."""


class EnvId(NamedTuple):
    """What a registered id stands for.

    Attributes:
        scenario: The distribution that its instances are drawn from.
        test_size: The number of instances in its test set.
        entry_point: Its single env's class, as `module:name`.
        vector_entry_point: Its native vector env's class.
        variant_of: The id whose held-out sets it shares, if it is another view of that one.
        kind: Which decisions its env asks for.
    """

    scenario: BaseScenario
    test_size: int
    entry_point: str
    vector_entry_point: str
    variant_of: str | None = None
    kind: EnvKind = EnvKind.NATIVE


def with_variants(ids: Mapping[str, EnvId], kind: EnvKind, *variants: str) -> dict[str, EnvId]:
    """These ids, and for each one and each variant, such as "Ranked", an id `XRanked-v0`."""
    return dict(ids) | {
        name.replace("-v", f"{variant}-v"): base._replace(
            entry_point=f"mecgym.env:{variant}Env",
            vector_entry_point=f"mecgym.vector_env:{variant}VectorEnv",
            variant_of=name,
            kind=kind,
        )
        for name, base in ids.items()
        for variant in variants
    }


@dataclass(frozen=True, eq=False)
class ProblemSpec(Generic[InstanceT, AnswerT]):
    """One problem, as far as the `mecgym` package knows it. `mecgym_agents` adds its policies.

    Attributes:
        name: Its name in messages, which is also the name of its sub-package.
        ids: Its env ids. The first is the default.
    """

    name: str
    scenario_type: type[BaseScenario]
    instance_type: type[InstanceT]
    answer_type: type[AnswerT]
    audit: Callable[[InstanceT, AnswerT], Audit]
    ids: Mapping[str, EnvId]

    @property
    def default_id(self) -> str:
        """The id that is used where none is named."""
        return next(iter(self.ids))

    def module(self, name: str) -> ModuleType:
        """Its `picture`, `text` or `physical_units` module, which loads only when it is needed."""
        return importlib.import_module(f"mecgym.{self.name}.{name}")
