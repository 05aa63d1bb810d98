"""The interface through which evaluation, training and the commands see a problem."""

import abc
import functools
import hashlib
import importlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic

from mecgym import Audit
from mecgym.envs.registry import spec_of
from mecgym.envs.spec import AnswerT, AnyInstance, InstanceT, ProblemSpec

from .base import Actor, Certificate, Policy, PolicySource
from .names import same_name
from .presentation import Chart, Column, LineStyle
from .shaping import Potential

if TYPE_CHECKING:
    from .learning import Learning

AGENT = "ppo"
"""Every problem's trained agent has this name, and takes the option `agent`, a path."""


class Problem(abc.ABC, Generic[InstanceT, AnswerT]):
    """All that differs between the problems. `problem_of` finds the right one.

    Attributes:
        spec: Its types, audit and env ids.
        noun: What a table calls one instance.
        policies: The policies that ship, by name and in a table's order. Each is a `Policy` class
            or a solver function. An agent is given as `module:name`, so that torch loads only
            for those who use it.
        paper_names: What the paper calls a policy. These names stand for it in any letter case.
        descriptions: The few words with which a table explains a policy that the paper lacks.
        only_by_name: The policies that `policy_names` and a full table leave out, because programs
            of earlier releases compare those lists.
        registered: The policies that the user has added with `register_policy`, each with its id.
        always_fixed_power: The policies that keep to the paper's power rule without being asked.
        yardstick_terms: What the optimum or the bound is allowed and the fair rows are not.
        agents: The names of the trained policies.
        baseline: The policy of the paired difference and of `ReferenceReward`.
        judged_against: The policy that a run's progress and result are measured from. If that is
            not the baseline, the baseline is the same policy with power control.
        ceiling: The policy that no fair one can pass, if the optimum or the bound is out of reach.
        trusted_from: The fewest instances for which the intervals' coverage is known to be good.
        rivals: The policies that a table shows beside an agent, and beside any policy of a user's.
        solvers_apart: The heading for a user's solvers, if an instance tells more than an env does.
        best: The policy that gives a `Certificate`.
        curve_rivals: The references that a learning curve shows as lines.
        draws_example: Whether a run draws its agent's answer beside that of `judged_against`.
        sweep_policies: What `mecgym sweep` shows unless told otherwise.
        columns: The columns of a table that come after the saving.
        styles: How a chart draws each policy.
        objective_fields: The scenario's fields that change what the saving counts.
        teachers: The policies that a warm start can imitate.
        fixed_settings: The training settings that must keep their defaults, each with the reason.
    """

    spec: ProblemSpec[InstanceT, AnswerT]
    noun: ClassVar[str]
    policies: Mapping[str, Callable[..., Policy[InstanceT, AnswerT] | AnswerT | Certificate] | str]
    paper_names: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    descriptions: ClassVar[Mapping[str, str]]
    only_by_name: ClassVar[tuple[str, ...]] = ()
    always_fixed_power: ClassVar[tuple[str, ...]] = ()
    yardstick_terms: ClassVar[str] = ""
    agents: ClassVar[tuple[str, ...]]
    baseline: ClassVar[str]
    judged_against: ClassVar[str]
    ceiling: ClassVar[str | None] = None
    trusted_from: ClassVar[int]
    rivals: ClassVar[tuple[str, ...]]
    solvers_apart: ClassVar[str] = ""
    best: ClassVar[str]
    curve_rivals: ClassVar[tuple[str, ...]]
    draws_example: ClassVar[bool] = False
    sweep_policies: ClassVar[tuple[str, ...]]
    columns: ClassVar[tuple[Column, ...]]
    styles: ClassVar[Mapping[str, LineStyle]]
    objective_fields: ClassVar[tuple[str, ...]] = ()
    teachers: ClassVar[tuple[str, ...]] = ()
    fixed_settings: ClassVar[Mapping[str, str]] = {}

    def __init__(self) -> None:
        self.registered: dict[str, tuple[PolicySource, str]] = {}

    def under(self, fixed_power: bool) -> "Problem[InstanceT, AnswerT]":
        """The problem with the baseline, the rivals and the remarks of this power rule."""
        return self

    def policy_named(self, name: str) -> str | None:
        """The key in `policies` or `registered` that a name stands for, if there is one."""
        if name in self.policies or name in self.registered:
            return name
        for key, names in self.paper_names.items():
            if any(same_name(name, one) for one in names):
                return key
        return None

    def references(self, instances: Sequence[InstanceT]) -> list[str]:
        """The names of all policies that a full table of these instances shows beside agents."""
        left_out = (*self.agents, *self.only_by_name, *self.unsuited(instances))
        return [name for name in (*self.policies, *self.registered) if name not in left_out]

    def adapt(self, source: Mapping[str, object]) -> Policy[InstanceT, AnswerT] | None:
        """The policy, if this mapping is one policy of this problem and not a set of labels."""
        return None

    def remarks(
        self, policies: Sequence[Policy[InstanceT, AnswerT]], instances: Sequence[InstanceT]
    ) -> list[str]:
        """Remarks on these policies' results that apply only to this problem."""
        return []

    def enough_to_fit_on(self, instances: Iterator[InstanceT]) -> list[InstanceT]:
        """Take as many of these instances as are needed to fit the rules and to scale a reward."""
        return list(itertools.islice(instances, 32))

    def overlap(self, instances: Sequence[InstanceT], others: Sequence[InstanceT]) -> list[bool]:
        """For each instance, whether a policy that learnt from the others has seen its jobs."""
        known = set(map(jobs_digest, others))
        return [jobs_digest(instance) in known for instance in instances]

    @abc.abstractmethod
    def unsuited(self, instances: Sequence[InstanceT]) -> tuple[str, ...]:
        """The policies that say nothing of interest about these instances."""

    @abc.abstractmethod
    def bound(self, instance: InstanceT, limit: int | None) -> Certificate[AnswerT]:
        """The bound that `best` proves, without the search for a good answer."""

    @abc.abstractmethod
    def follow(self, env: Any, answer: AnswerT) -> Actor:
        """An actor that comes as near to this answer as the unwrapped env's actions allow."""

    @abc.abstractmethod
    def measure(self, instance: InstanceT, answer: AnswerT, report: Audit) -> dict[str, float]:
        """The problem's own measures of an answer, which become attributes of a table's row."""

    @abc.abstractmethod
    def decisions(self, instance: InstanceT) -> int:
        """How many decisions an instance asks for. A table divides the time by this."""

    @abc.abstractmethod
    def task_size(self, instance: InstanceT) -> int:
        """How many instances like this one a worker is given at once, and solves as one batch."""

    @abc.abstractmethod
    def warm_up(self, instance: InstanceT) -> InstanceT:
        """A tiny instance like this one, on which a policy is compiled before it is timed."""

    @abc.abstractmethod
    def compile_agent(self) -> None:
        """Compile the kernels of the problem's own agent, beginning with the slowest."""

    @abc.abstractmethod
    def potential(self, env: Any) -> Potential:
        """What the baseline would still save in each episode of an unwrapped env."""

    @abc.abstractmethod
    def learning(self) -> "Learning[InstanceT, AnswerT, Any]":
        """The problem's own agent, as the training code sees it. This loads torch."""

    @abc.abstractmethod
    def charts(self, env_id: str, agent: str, fields: Mapping[str, Any]) -> list[Chart]:
        """The problem's standard figures, for an id with these overrides and one agent."""


AnyProblem = Problem[Any, Any]
"""Either problem."""


def jobs_digest(instance: AnyInstance) -> int:
    """A hash of an instance's jobs. Instances that differ only in other constants share it."""
    arrays = instance.gain_to_noise, instance.data_bits, instance.deadline_s
    return hash(b"".join(array.tobytes() for array in arrays))


def exact_digest(instances: Iterable[AnyInstance]) -> str:
    """A SHA-256 digest of every bit of these instances."""
    return _sha256(instance.fingerprint() for instance in instances)


def rounded_digest(instances: Iterable[AnyInstance]) -> str:
    """A SHA-256 digest of these instances in single precision, in which all machines draw alike.

    In double precision, the last bits of a drawn gain depend on the C library and the CPU.
    """
    return _sha256(instance.fingerprint("<f4") for instance in instances)


def _sha256(fingerprints: Iterable[str]) -> str:
    return hashlib.sha256("".join(fingerprints).encode()).hexdigest()


def problem_of(subject: str | AnyInstance | ProblemSpec) -> AnyProblem:
    """The problem of an env id, an instance or a `ProblemSpec`."""
    return _load((subject if isinstance(subject, ProblemSpec) else spec_of(subject)).name)


@functools.cache
def _load(name: str) -> AnyProblem:
    """Like a Gymnasium entry point, a problem is imported by name, and only when it is used."""
    return importlib.import_module(f"mecgym_agents.{name}.problem").PROBLEM
