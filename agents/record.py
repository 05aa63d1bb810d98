"""The record through which training, scoring and the command line see a problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from mecgym.envs.spec import ProblemSpec

Player = Callable[[], int]
"""Gives the next action, each time that it is called, in one episode of the env it was made for."""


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


@dataclass(frozen=True)
class NamedPolicy:
    """A policy that ships with mecgym.

    Its options are the parameters of `prepare`, or else those of `solver` after the first. A table
    fills in the ones that it knows and the user left out: `limit`, `fit_on` and `num_rows`.

    Attributes:
        solver: From an instance and options to an answer or a `Certificate`.
        player: From an env and options to a `Player`. Without one, the solver's plan is followed.
        prepare: Turns the user's options into the solver's, once: loads weights, or fits constants.
        batch: As `solver`, from a list of instances to a list, where that is faster.
        team_player: As `player`, but gives a list of actions for the multi-agent env.
        is_agent: It has learnt. So a table shows its rivals too, and never caches its results.
        apart: The heading under which a table sets it apart, if it is no fair rival.
        recast: Changes each instance before it is solved and audited. Only for tables.
    """

    solver: Callable[..., Any]
    player: Callable[..., Player] | None = None
    prepare: Callable[..., dict[str, Any]] | None = None
    batch: Callable[..., list[Any]] | None = None
    team_player: Callable[..., Callable[[], Any]] | None = None
    is_agent: bool = False
    apart: str = ""
    recast: Callable[[Any], Any] | None = None


class Column(NamedTuple):
    """A column of the score table: a field of its rows, times `scale`, in format `spec`."""

    title: str
    field: str
    spec: str
    scale: float = 1.0


class Forecast(Protocol):
    """The baseline's prospects in one env or a batch, for the reference reward."""

    def __call__(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """For each episode: the joules that the baseline would still save, and a unit of them."""


class Learning(NamedTuple):
    """What PPO needs of a problem. Making one loads torch.

    Attributes:
        network: Its class, a `networks.base.Network`.
        training_env: From a native vector env, the network, and whether to reward the lead over
            a baseline, to the vector env that PPO steps.
        play: From instances, a `network` and any `num_rows` to the answers that it plays to.
        random_scenario: From a scenario and a generator to another of the same size, for `vary`.
        warm_start: Its class, if the problem has teachers.
        one_shape: Whether the training env's actions are the same at every size. A mix then shares
            each rollout, which keeps the network from swinging between its envs.
    """

    network: Any
    training_env: Callable[[Any, Any, bool], Any]
    play: Callable[..., list[Any]]
    random_scenario: Callable[[Any, Any], Any]
    warm_start: Any = None
    one_shape: bool = False


@dataclass(frozen=True)
class Problem:
    """All that differs between the problems. `mecgym_agents.problem` finds the right one.

    Attributes:
        spec: Its types, audit, env ids and envs.
        noun: What a table calls one instance.
        policies: Its policies by name, in a table's order.
        references_for: From instances to the names of the references that suit them.
        baseline: The policy of the paired difference and of `ReferenceReward`.
        rivals: The policies that a table always shows beside an agent.
        best: The policy that gives a `Certificate`.
        bound: Gives the same bound alone, sooner.
        follow: From an env and an answer to a `Player` that comes nearest to that answer.
        measure: From an instance, an answer and its audit to the problem's own measures.
        columns: Those measures, as a table shows them.
        decisions: How many decisions an instance asks for, to divide its time by.
        task_size: How many instances like this one go to a worker, and into a batch, at once.
        warm_up: From an instance to a tiny one, which a solver can be compiled on.
        forecast: From a native env to its `Forecast`.
        learning: Makes what PPO needs.
        teachers: The policies that a warm start can imitate.
        train_defaults: The training settings whose defaults depend on the problem.
        curve_rivals: The references that a learning curve shows as lines.
        sweep_policies: What `mecgym sweep` shows unless told otherwise.
    """

    spec: ProblemSpec
    noun: str
    policies: Mapping[str, NamedPolicy]
    references_for: Callable[[Sequence[Any]], list[str]]
    baseline: str
    rivals: tuple[str, ...]
    best: str
    bound: NamedPolicy
    follow: Callable[[Any, Any], Player]
    measure: Callable[[Any, Any, Any], dict[str, float]]
    columns: tuple[Column, ...]
    decisions: Callable[[Any], int]
    task_size: Callable[[Any], int]
    warm_up: Callable[[Any], Any]
    forecast: Callable[[Any], Forecast]
    learning: Callable[[], Learning]
    teachers: tuple[str, ...]
    train_defaults: Mapping[str, Any]
    curve_rivals: tuple[str, ...]
    sweep_policies: tuple[str, ...]
