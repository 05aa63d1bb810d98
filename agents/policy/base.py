"""The interface that every policy has, whether it ships with mecgym or is a user's."""

import abc
import enum
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, Protocol

from mecgym import InputError
from mecgym.core.checks import with_article
from mecgym.core.waiting import WORK_CLOCK
from mecgym.envs.registry import spec_of
from mecgym.envs.spec import AnswerT, AnyEnv, AnyInstance, Info, InstanceT
from mecgym.physics.scenario import BaseScenario

DEFAULT_LIMIT = 100_000_000
"""The units of work that a search may do. Each takes a few nanoseconds.

Unlike a limit on time, a limit on work gives the same result in every run.
"""

POWER_CONTROL = "with power control"
"""The heading of the policies that a table with `fixed_power` sets apart."""

Actor = Callable[[Any], Any]
"""A function from each observation of one episode to the action."""


def rule_fields(fixed_power: bool) -> dict[str, Any]:
    """The keyword that asks for the paper's power rule; or none, which suits either problem."""
    return {"fixed_power": True} if fixed_power else {}


def shown_in(scenario: BaseScenario) -> dict[str, Any]:
    """The fields of a scenario that change its env and no instance."""
    return {name: getattr(scenario, name) for name in scenario.SHOWN}


class Context(NamedTuple):
    """What is known of the instances that a policy is built for. Nothing need be.

    Attributes:
        env_id: The id whose env plays them.
        shown: The fields that `shown_in` gives for that env, such as `num_rows`.
        scenario: The scenario that they are drawn from.
        training: Other instances of their kind, on which a rule may be fitted.
        limit: The work that a search may do on each.
    """

    env_id: str | None = None
    shown: Mapping[str, Any] = {}
    scenario: BaseScenario | None = None
    training: Sequence[AnyInstance] | None = None
    limit: int | None = None

    @property
    def fixed_power(self) -> bool:
        """Whether the paper's power rule holds."""
        return bool(self.shown.get("fixed_power"))

    @property
    def fit_on(self) -> BaseScenario | Sequence[AnyInstance] | None:
        """What a rule is fitted on."""
        return self.scenario or self.training

    def options(self) -> dict[str, Any]:
        """Values for a policy's parameters of these names, where the user has given none."""
        known = {"env_id": self.env_id, "fit_on": self.fit_on, "limit": self.limit}
        options = {name: value for name, value in known.items() if value is not None}
        shown = {name: value for name, value in self.shown.items() if name != "fixed_power"}
        return options | shown | rule_fields(self.fixed_power)


class Origin(enum.Enum):
    """Where a policy came from."""

    MECGYM = enum.auto()
    """It is one of mecgym's named policies, with the shipped agent if it has an agent."""
    STORED_AGENT = enum.auto()
    """It is mecgym's code, which plays the user's run or saved agent."""
    USER = enum.auto()
    """It is the user's own code or model."""


class Certificate(NamedTuple, Generic[AnswerT]):
    """The best answer found, and how far from the optimum it can be.

    Attributes:
        allocation: The best allocation or schedule found.
        saving_j: Its audited saving.
        bound_j: No answer saves more than this.
        finished: Whether `allocation` is proven to be optimal.
    """

    allocation: AnswerT
    saving_j: float
    bound_j: float
    finished: bool


class Result(NamedTuple):
    """What a policy did on one instance.

    Attributes:
        answer: The allocation or schedule.
        seconds: The time that the policy and its wrappers took, or its part of a batch's time.
        masked: Whether it played a masked action.
        bound_j: The bound that it proved, if any.
        proven: Whether it proved its answer optimal.
        total_reward: The sum of its rewards, if it played an episode.
        truncated: Whether a wrapper cut that episode short.
        infos: The info of each step of that episode, if the policy `keeps_infos`.
    """

    answer: Any
    seconds: float
    masked: bool = False
    bound_j: float | None = None
    proven: bool = False
    total_reward: float | None = None
    truncated: bool = False
    infos: Sequence[Info] = ()


class Policy(abc.ABC, Generic[InstanceT, AnswerT]):
    """A way to make the decisions of one problem. Calling it on an instance gives the answer.

    A subclass needs only `solve`. The parameters of its constructor are the policy's options.
    Where the user gives none, a table fills in those that are named `limit`, `fit_on`, `num_rows`,
    `fixed_power` or `env_id`. Online, `solve` is given the whole stream, so a table sets a user's
    subclass apart.

    Attributes:
        label: What a table calls it.
        paper_names: What the paper calls it.
        shipped_as: Its name among mecgym's policies, if it is one of them.
        options: The options that it was built with.
        built_from: Where it came from.
        is_agent: Whether it has been trained.
        network: An agent's torch module, if it has one. A table records a digest of its weights.
        cache_key: What its results are cached under. Only the reference policies have one.
        unfitted: Whether it could have been fitted to a scenario, and has its default constants.
        trained_on: The given instances that it was trained or fitted on. A table warns if it is
            scored on any of them. Those of a run are read from its folder instead.
        fixed_power: Whether it keeps to the paper's power rule. A table with `fixed_power` sets any
            other policy apart.
        apart: The heading under which a table sets it apart, if it is no fair rival.
        batched: Whether `solve_all` works on many instances at once.
        keeps_infos: Whether the results of its episodes hold their infos, for an objective.
        multi_agent: Whether `start` also takes a PettingZoo parallel env.
        relaxation: If this is set, a table applies it to each instance before that is solved and
            audited. Such a policy serves only as a row of a table.
    """

    label: str = ""
    paper_names: tuple[str, ...] = ()
    shipped_as: str = ""
    options: Mapping[str, Any] = {}
    built_from: Origin = Origin.USER
    is_agent: bool = False
    network: Any = None
    cache_key: str | None = None
    unfitted: bool = False
    trained_on: Sequence[InstanceT] = ()
    fixed_power: bool = False
    apart: str = ""
    batched: bool = False
    keeps_infos: bool = False
    multi_agent: bool = False
    relaxation: Callable[[InstanceT], InstanceT] | None = None

    @functools.cached_property
    def ships(self) -> bool:
        """Whether it is one of mecgym's named policies."""
        return self.built_from is Origin.MECGYM

    @abc.abstractmethod
    def solve(self, instance: InstanceT) -> AnswerT | Certificate[AnswerT]:
        """The answer to one instance, or a `Certificate` that holds it."""

    def start(self, env: AnyEnv) -> Actor | None:
        """An actor for the episode that `env` is in.

        If this returns None, as it does by default, the episode is played with the actions that
        come nearest to the answer of `solve`.
        """
        return None

    def members(self) -> "list[Policy[InstanceT, AnswerT]]":
        """The policies that make up its row of a table: itself, or one agent for each seed."""
        return [self]

    def acts_in(self, env: AnyEnv) -> bool:
        """Whether `start` gives an actor for this env, even if it is a ranked or per-job one."""
        return False

    def has_actions_of(self, env: AnyEnv) -> bool:
        """Whether `start` gives an actor for this env, in which a wrapper changes the actions."""
        return False

    def plays_variant(self, example: InstanceT) -> bool:
        """Whether it plays a ranked or a per-job env, and not its problem's native one."""
        return False

    def remarks(self, example: InstanceT) -> list[str]:
        """What a reader must know about its results on instances like this one."""
        return []

    def users_code(self) -> list[object]:
        """The classes and functions that may be the user's. A table records their digests."""
        return [type(self)]

    def solve_all(self, instances: Sequence[InstanceT]) -> list[Result]:
        """Solve each instance, and time it."""
        results = []
        for instance in instances:
            started = WORK_CLOCK.now()
            found = self.solve(instance)
            seconds = WORK_CLOCK.now() - started
            wanted = spec_of(instance).answer_type
            if isinstance(found, Certificate):
                result = Result(
                    found.allocation, seconds, bound_j=found.bound_j, proven=found.finished
                )
            elif isinstance(found, wanted):
                result = Result(found, seconds)
            else:
                raise InputError(
                    f"solver {self.label!r} must return {with_article(wanted)}, "
                    f"got {type(found).__name__}"
                )
            results.append(result)
        return results

    def __call__(self, instance: InstanceT) -> AnswerT:
        """The answer to one instance."""
        return self.solve_all([instance])[0].answer


AnyPolicy = Policy[Any, Any]
"""A policy of either problem."""


class Predictor(Protocol):
    """A model in the style of Stable-Baselines3, whose `predict` maps observations to actions."""

    @property
    def predict(self) -> Callable[..., Any]: ...


PolicySource = (
    str
    | os.PathLike[str]
    | Callable[..., object]
    | Predictor
    | Mapping[str, object]
    | Sequence["PolicySource"]
)
"""What a user may pass as a policy.

That is a name or `module:name`, with any options; the path of a run or a saved agent; a `Policy`
or its class; a function of an instance or of an observation; a model; or a team, which maps the
name of each agent of the multi-agent env to its policy. A table also takes a list of these, as the
seeds of one method.
"""


class Solver(Policy[InstanceT, AnswerT]):
    """A policy that is one function from an instance to an answer."""

    def __init__(self, function: Callable[[InstanceT], AnswerT | Certificate[AnswerT]]) -> None:
        self.function = function

    def solve(self, instance: InstanceT) -> AnswerT | Certificate[AnswerT]:
        """What the function returns."""
        return self.function(instance)

    def users_code(self) -> list[object]:
        """The function."""
        return [self.function]
