"""A user's own objective, by which a table ranks the audited answers."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mecgym import InputError
from mecgym.envs.spec import AnyInstance

from .imports import find_function, name_of, short_name, with_options

ObjectiveFunction = Callable[[Any, Any], float]
"""A function of an instance and an answer to it, whose value is a cost to be minimised."""


class Objective(NamedTuple):
    """The function, and its name as `module:function`."""

    path: str
    function: ObjectiveFunction

    @property
    def name(self) -> str:
        """What a table calls it."""
        return short_name(self.path)

    def cost(self, instance: AnyInstance, answer: object, index: int, policy: str) -> float:
        """The function's value. An error says on which instance of the set it failed."""
        where = f"on instance {index}, for the answer of {policy}"
        try:
            cost = self.function(instance, answer)
        except Exception as error:  # The user's code can fail in any way.
            raise InputError(
                f"objective {self.name} raised {type(error).__name__} {where}: {error}"
            ) from error
        cost = cost.item() if isinstance(cost, np.ndarray) and cost.ndim == 0 else cost
        if isinstance(cost, bool) or not isinstance(cost, numbers.Real) or not np.isfinite(cost):
            found = repr(cost) if isinstance(cost, float | None) else type(cost).__name__
            raise InputError(
                f"objective {self.name} must return one finite number, but gave {found} {where}"
            )
        return float(cost)


def objective_of(source: ObjectiveFunction | str | None) -> Objective | None:
    """The objective of a function or of `module:function`, if one is given."""
    arguments = "instance", "answer"
    if source is None:
        return None
    if isinstance(source, str):
        return Objective(source, find_function(source, "objective", arguments))
    if not callable(source):
        raise InputError(f"objective must be a function, or module:function, got {source!r}")
    objective = Objective(name_of(source), source)
    with_options(source, objective.name.partition(",")[0], "objective", arguments)
    return objective
