"""A user's own objective, by which a table ranks the audited answers."""

import contextlib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mecgym import InputError
from mecgym.envs.spec import AnyInstance, Info

from .imports import function_named, name_of, short_name, with_options
from .names import split_spec

ObjectiveFunction = Callable[..., float | Mapping[str, float]]
"""A function of an instance, an answer to it, and perhaps the infos of the episode's steps.

Its value is a cost to be minimised, or a mapping whose first entry is that cost.
"""

_NO_INFOS = " (infos is empty here, as it is for every policy that plays no episode)"


class Objective:
    """A user's function, whose values are checked.

    Attributes:
        path: Its name, as `module:function`.
        function: The function, with its options filled in.
        keys: The keys of the mapping that it returns, or none if it returns a number. They are
            known from its first call on.
    """

    def __init__(self, path: str, function: ObjectiveFunction, spec: str) -> None:
        self.path = path
        self._infos_parameter = _infos_parameter(function, split_spec(spec)[1])
        taken: dict[str, Any] = {self._infos_parameter: ()} if self._infos_parameter else {}
        target = functools.partial(function, **taken)
        self.function = with_options(target, spec, "objective", ("instance", "answer"))
        self.keys: tuple[str, ...] = ()
        self._was_called = False

    @property
    def name(self) -> str:
        """What a table calls it."""
        return short_name(self.path)

    @property
    def takes_infos(self) -> bool:
        """Whether it has a parameter for the infos."""
        return self._infos_parameter is not None

    def values(
        self, instance: AnyInstance, answer: object, infos: Sequence[Info], index: int, policy: str
    ) -> list[float]:
        """The cost, and any further entries. An error names the instance's index and the policy."""
        where = f"on instance {index}, for the answer of {policy}"
        if self.takes_infos and not infos:
            where += _NO_INFOS
        taken = {self._infos_parameter: list(infos)} if self._infos_parameter else {}
        try:
            value = self.function(instance, answer, **taken)
        except Exception as error:  # The user's code can fail in any way.
            raise InputError(
                f"objective {self.name} raised {type(error).__name__} {where}: {error}"
            ) from error
        entries = value if isinstance(value, Mapping) else {}
        self._check_keys(tuple(entries), where)
        cost, *others = [_plain(entries[key]) for key in self.keys] or [_plain(value)]
        if isinstance(cost, bool) or not isinstance(cost, numbers.Real) or not math.isfinite(cost):
            raise InputError(
                f"objective {self.name} must return one finite number, or a mapping whose first "
                f"entry is one, but gave {_described(cost)} {where}"
            )
        for key, other in zip(self.keys[1:], others, strict=True):
            if not isinstance(other, numbers.Real) or math.isinf(other):
                raise InputError(
                    f"entry {key} of objective {self.name} must be a finite number, or NaN for "
                    f"none, but is {_described(other)} {where}"
                )
        return [float(cost), *map(float, others)]

    def _check_keys(self, keys: tuple[Any, ...], where: str) -> None:
        if not all(isinstance(key, str) and key for key in keys):
            raise InputError(f"the keys of objective {self.name} must be texts, got {list(keys)}")
        if not self._was_called:
            self.keys = keys
            self._was_called = True
        if keys[:1] != self.keys[:1] or set(keys) != set(self.keys):
            raise InputError(
                f"objective {self.name} must always return the same entries, with the cost first, "
                f"but gave {list(keys) or 'no mapping'} {where}, and "
                f"{list(self.keys) or 'no mapping'} before; give NaN where there is no value"
            )


def objective_of(source: ObjectiveFunction | str | None) -> Objective | None:
    """The objective of a function or of `module:function`, if one is given."""
    if source is None:
        return None
    if isinstance(source, str):
        return Objective(source, function_named(source, "objective"), source)
    if not callable(source):
        raise InputError(f"objective must be a function, or module:function, got {source!r}")
    path = name_of(source)
    return Objective(path, source, short_name(path).partition(",")[0])


def _infos_parameter(function: ObjectiveFunction, options: Mapping[str, object]) -> str | None:
    """The parameter named infos, or else a third one that neither a default nor an option fills."""
    with contextlib.suppress(TypeError, ValueError):  # `with_options` reports a lost signature.
        later = list(inspect.signature(function).parameters.values())[2:]
        if any(one.name == "infos" for one in later):
            return "infos"
        for one in later[:1]:
            is_open = one.default is one.empty and one.name not in options
            if is_open and one.kind is one.POSITIONAL_OR_KEYWORD:
                return one.name
    return None


def _plain(value: Any) -> Any:
    """Python's number for NumPy's or torch's."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _described(value: object) -> str:
    return repr(value) if isinstance(value, float | None) else type(value).__name__
