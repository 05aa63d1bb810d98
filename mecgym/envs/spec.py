"""What shared code knows about a problem: its types, its audit and its env ids."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

from numpy.typing import NDArray

from ..core.audit import Audit


class AnyInstance(Protocol):
    """What an `Instance` and a `Stream` have in common."""

    CONSTANTS: ClassVar[tuple[str, ...]]

    @property
    def gain_to_noise(self) -> NDArray[Any]: ...
    @property
    def data_bits(self) -> NDArray[Any]: ...
    @property
    def deadline_s(self) -> NDArray[Any]: ...
    @property
    def local_energy_j(self) -> NDArray[Any]: ...
    @property
    def sizes(self) -> dict[str, int]: ...
    def fingerprint(self) -> str: ...


InstanceT = TypeVar("InstanceT", bound=AnyInstance)
AnswerT = TypeVar("AnswerT")


class EnvId(NamedTuple):
    """What a registered id stands for.

    Attributes:
        scenario: The distribution that its instances are drawn from.
        test_size: The number of instances in its test set.
        entry_point: Its single env's class, as `module:name`.
        vector_entry_point: Its native vector env's class.
        variant_of: The id whose held-out sets it shares, if it is another view of that one.
    """

    scenario: Any
    test_size: int
    entry_point: str
    vector_entry_point: str
    variant_of: str | None = None


@dataclass(frozen=True, eq=False)
class ProblemSpec(Generic[InstanceT, AnswerT]):
    """One problem, as far as the `mecgym` package knows it. `mecgym_agents` adds its policies.

    Attributes:
        name: Its name in messages, which is also the name of its sub-package.
        ids: Its env ids. The first is the default.
    """

    name: str
    scenario_type: Any
    instance_type: type[InstanceT]
    answer_type: type[AnswerT]
    audit: Callable[[InstanceT, AnswerT], Audit]
    ids: Mapping[str, EnvId]

    @property
    def default_id(self) -> str:
        """The id that serves where none is named."""
        return next(iter(self.ids))

    def module(self, name: str) -> ModuleType:
        """Its `picture` or `text` module. They load slowly, and so only when they are needed."""
        return importlib.import_module(f"mecgym.{self.name}.{name}")
