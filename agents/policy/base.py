"""The interface that every policy has, whether it ships with mecgym or is a user's."""

import abc
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple

from mecgym import InputError
from mecgym.envs.registry import spec_of
from mecgym.envs.spec import AnswerT, InstanceT

DEFAULT_LIMIT = 100_000_000
"""A search's units of work, each of a few nanoseconds. Unlike a limit on time, it repeats."""

Actor = Callable[[Any], Any]
"""A function from each observation of one episode to the action."""


class Certificate(NamedTuple):
    """The best answer found, and how far from the optimum it can be.

    Attributes:
        allocation: The best allocation or schedule found.
        saving_j: Its audited saving.
        bound_j: No answer saves more than this.
        finished: Whether `allocation` is proven to be optimal.
    """

    allocation: Any
    saving_j: float
    bound_j: float
    finished: bool


class Result(NamedTuple):
    """What a policy did on one instance.

    Attributes:
        answer: The allocation or schedule.
        seconds: The time that the policy took, or its part of a batch's time.
        masked: Whether it played a masked action.
        bound_j: The bound that it proved, if any.
        proven: Whether it proved its answer optimal.
    """

    answer: Any
    seconds: float
    masked: bool = False
    bound_j: float | None = None
    proven: bool = False


class Policy(abc.ABC, Generic[InstanceT, AnswerT]):
    """A way to make the decisions of one problem. Calling it on an instance gives the answer.

    A subclass needs only `solve`. The parameters of its constructor are the policy's options.
    Where the user gives none, a table fills in those that are named `limit`, `fit_on`, `num_rows`
    or `env_id`. Online, `solve` is given the whole stream, so a table sets a user's subclass apart.

    Attributes:
        label: What a table calls it.
        options: The options that it was built with.
        ships: Whether it is one of mecgym's named policies.
        is_agent: Whether it has been trained.
        cache_key: What its results are cached under. Only the reference policies have one.
        unfitted: Whether it could have been fitted to a scenario, and has its default constants.
        trained_on: The given instances that it was trained or fitted on. A table warns if it is
            scored on any of them. Those of a run are read from its folder instead.
        apart: The heading under which a table sets it apart, if it is no fair rival.
        batched: Whether `solve_all` works on many instances at once.
        multi_agent: Whether `start` also takes a PettingZoo parallel env.
        relaxation: If this is set, a table applies it to each instance before that is solved and
            audited. Such a policy serves only as a row of a table.
    """

    label: str = ""
    options: Mapping[str, Any] = {}
    ships: bool = False
    is_agent: bool = False
    cache_key: str | None = None
    unfitted: bool = False
    trained_on: Sequence[InstanceT] = ()
    apart: str = ""
    batched: bool = False
    multi_agent: bool = False
    relaxation: Callable[[InstanceT], InstanceT] | None = None

    @abc.abstractmethod
    def solve(self, instance: InstanceT) -> AnswerT | Certificate:
        """The answer to one instance, or a `Certificate` that holds it."""

    def start(self, env: Any) -> Actor | None:
        """An actor for the episode that `env` is in.

        With None, which is the default, the env's actions follow the answer of `solve` as nearly
        as they can.
        """
        return None

    def solve_all(self, instances: Sequence[InstanceT]) -> list[Result]:
        """Solve each instance, and time it."""
        results = []
        for instance in instances:
            started = time.perf_counter()
            found = self.solve(instance)
            seconds, wanted = time.perf_counter() - started, spec_of(instance).answer_type
            if isinstance(found, Certificate):
                result = Result(found.allocation, seconds, False, found.bound_j, found.finished)
            elif isinstance(found, wanted):
                result = Result(found, seconds)
            else:
                article = "an" if wanted.__name__[0] in "AEIOU" else "a"
                raise InputError(
                    f"solver {self.label!r} must return {article} {wanted.__name__}, "
                    f"got {type(found).__name__}"
                )
            results.append(result)
        return results

    def __call__(self, instance: InstanceT) -> AnswerT:
        """The answer to one instance."""
        return self.solve_all([instance])[0].answer


class Solver(Policy[InstanceT, AnswerT]):
    """A policy that is one function from an instance to an answer."""

    def __init__(self, function: Callable[[InstanceT], AnswerT | Certificate]) -> None:
        self.function = function

    def solve(self, instance: InstanceT) -> AnswerT | Certificate:
        """What the function returns."""
        return self.function(instance)
