"""What is trained on or scored on: an id with its overrides, a generator, or a given set.

`workload_of` tells them apart, once, where a user's argument comes in.
"""

import abc
import dataclasses
import functools
import inspect
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mecgym import InputError, held_out, scenario_of
from mecgym.core.checks import positive_number, real_number, unknown_name, whole_number
from mecgym.core.errors import note, note_unused
from mecgym.core.frozen import Fields
from mecgym.core.limits import check_memory
from mecgym.core.seeding import generator
from mecgym.envs.registry import SPECS, base_id, check_split, env_ids, full_id, spec_of
from mecgym.envs.source import Sampler, generated, given_set
from mecgym.envs.spec import AnyInstance
from mecgym.files import ReadOptions, read_file
from mecgym.files.read_options import ENOUGH
from mecgym.files.text import check_set_bytes
from mecgym.physics.scenario import BaseScenario

from .base import Context, shown_in
from .imports import find_function, name_of, names_a_function, plain_data, short_name
from .problem import AnyProblem, jobs_digest, problem_of
from .splits import Split, common_split

_DATASET_SIZE = 1000
_POOL_DRAWS = 20  # A generator's pool is sought in so many test sets' worth of draws.


class Selection(NamedTuple):
    """The instances of one table.

    Attributes:
        workload: What they were taken from.
        split: The part of it that they are, or None for the whole of a given set.
        title: Which they are, in words.
        instances: The instances.
        remarks: What a reader of their table must know about them.
    """

    workload: "Workload"
    split: str | None
    title: str
    instances: list[AnyInstance]
    remarks: tuple[str, ...] = ()

    @property
    def provenance(self) -> dict[str, object]:
        """What is needed to get these instances again, as plain data."""
        return {
            "env": self.workload.stated_id,
            "overrides": plain_data(self.workload.overrides, "overrides"),
            "source": self.workload.name,
            "split": self.split,
            "count": len(self.instances),
        }


class Workload(abc.ABC):
    """A source of instances, with the id whose env plays them. Equal ones give the same instances.

    Attributes:
        overrides: The scenario fields, or the instances' constants, that replace the usual ones.
        name: What the user's generator or set is called. It is None for an id.
        scenario: The distribution of the instances, if that is known.
        instances: All of a given set.
        code: The name of the user's function that draws the instances, if one does.
    """

    name: str | None = None
    scenario: BaseScenario | None = None
    instances: Sequence[AnyInstance] = ()
    code: tuple[str, ...] = ()
    _split: Split | None = None
    _swept = ""  # The title's words for a constant that a sweep has set.

    def __init__(self, env_id: str | None, overrides: Fields) -> None:
        self._named_id = env_id and full_id(env_id)
        self.overrides = dict(overrides)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Workload) and self._identity() == other._identity()

    def _identity(self) -> tuple[object, ...]:
        overrides = plain_data(self.overrides, "overrides")
        return base_id(self.env_id), overrides, self.code, list(self.instances), self._split

    @property
    def env_id(self) -> str:
        """The id that was named, or else the first of the instances' problem."""
        return self._named_id or spec_of(self.example).default_id

    @property
    def stated_id(self) -> str | None:
        """The id that a table records."""
        return self.env_id

    @property
    def problem(self) -> AnyProblem:
        """The instances' problem, under the power rule that they are scored by."""
        return problem_of(self.env_id).under(bool(self.overrides.get("fixed_power")))

    @property
    @abc.abstractmethod
    def example(self) -> AnyInstance:
        """One instance, which tells the problem and the size."""

    @property
    def played(self) -> BaseScenario:
        """The scenario of an env that plays these instances, which has their size."""
        return self.scenario or scenario_of(self.env_id, **self.overrides | self.example.sizes)

    @functools.cached_property
    def context(self) -> Context:
        """What a policy is told about these instances."""
        return Context(self.env_id, shown_in(self.played), self.scenario, self._fit_on())

    def _fit_on(self) -> Sequence[AnyInstance] | None:
        return self._split and self._split.train

    def pool(self) -> list[AnyInstance]:
        """The instances that a generator picks from, if it repeats itself."""
        return []

    def divided(
        self, split: str | None, holdout: float | None, stored: Iterable[Split] = ()
    ) -> "Workload":
        """The workload, ready for `select(split)`. Only a given set has to be divided for that.

        Args:
            split: The part that is wanted, if any.
            holdout: The share of a given set to hold out.
            stored: Runs' splits. One that is of these instances is used, whatever its holdout was.
        """
        if holdout is not None:
            note_unused(["holdout"], "on a generator" if self.code else "on an env id's own set")
        return self

    def validation_set(self, most: int) -> Selection:
        """So many validation instances, or all if there are fewer."""
        return self.select("validation", most)

    @abc.abstractmethod
    def select(self, split: str | None, count: int | None) -> Selection:
        """The first `count` instances of the test or the validation set."""

    @abc.abstractmethod
    def draw(self, count: int | None, seed: int | None) -> list[AnyInstance]:
        """Instances for a data set."""

    @abc.abstractmethod
    def training_draws(self) -> Iterable[AnyInstance]:
        """Instances that a rule may be fitted on, in a fixed random order."""

    @abc.abstractmethod
    def env_arguments(self) -> Fields:
        """The arguments of an env to train in."""

    @abc.abstractmethod
    def at(self, field: str, value: float) -> tuple[float, "Workload"]:
        """One point of a sweep: the checked value, and the workload that has it."""

    def _title(self) -> str:
        rule = ", fixed_power=True" if self.overrides.get("fixed_power") else ""
        return f"{self.name}{self._swept}{rule}"

    def _without(self, field: str) -> Fields:
        return {name: value for name, value in self.overrides.items() if name != field}


def workload_of(
    source: object,
    env_id: str | None = None,
    overrides: Fields | None = None,
    reading: ReadOptions | None = None,
    may_be_id: bool = True,
) -> Workload:
    """The workload that a user's arguments describe.

    Args:
        source: An id, a scenario, a generator or its name, instances, or their file or table. None
            stands for `env_id`.
        env_id: The id whose env plays the instances, and which fills in what a file lacks.
        overrides: Scenario fields, or constants of the instances.
        reading: How to read a file.
        may_be_id: Whether a text can be an id. Otherwise it names a generator or a file.
    """
    overrides = overrides or {}
    if isinstance(source, Workload):
        return source
    if source is None:
        return IdWorkload(env_id or SPECS[0].default_id, overrides)
    if callable(source):
        return GeneratorWorkload(source, name_of(source), env_id, overrides)
    if names_a_function(source):
        function = find_function(str(source), "generator", ("rng",))
        return GeneratorWorkload(function, str(source), env_id, overrides)
    if isinstance(source, BaseScenario):
        its_id = next(one.default_id for one in SPECS if isinstance(source, one.scenario_type))
        usual = dataclasses.asdict(scenario_of(env_id or its_id))
        own = {name: x for name, x in dataclasses.asdict(source).items() if x != usual.get(name)}
        return IdWorkload(env_id or its_id, own | overrides)
    if may_be_id and _names_an_id(source):
        note_unused(["env_id"] if env_id else [], "on an env id's own set")
        return IdWorkload(str(source), overrides)
    return _read_given(source, env_id, overrides, reading or ReadOptions())


def _names_an_id(source: object) -> bool:
    return isinstance(source, str) and not Path(source).suffix and not Path(source).is_file()


def _read_given(
    source: Any, env_id: str | None, overrides: Fields, reading: ReadOptions
) -> Workload:
    is_file = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_file else "Given instances"
    if not is_file and not hasattr(source, "items"):
        return SetWorkload(given_set(source, env_id, overrides), name, env_id, overrides)
    loaded = read_file(source, dataclasses.replace(reading, env=env_id, scenario=overrides))
    remarks = loaded.notes_on(source)
    for remark in remarks:
        note(remark)
    return SetWorkload(loaded.instances, name, env_id, overrides, remarks)


class IdWorkload(Workload):
    """The draws of an id's scenario."""

    @functools.cached_property
    def scenario(self) -> BaseScenario:  # type: ignore[override]
        """It is made late, since a sweep's overrides need be valid only with the swept field."""
        return scenario_of(self.env_id, **self.overrides)

    @functools.cached_property
    def example(self) -> AnyInstance:
        return self.scenario.sample(0)

    def select(self, split: str | None, count: int | None) -> Selection:
        split = split or "test"
        changes = "".join(f", {name}={value}" for name, value in self.overrides.items())
        instances = held_out(self.env_id, split, count, **self.overrides)
        return Selection(self, split, f"{self.env_id}{changes}, {split} set", instances)

    def draw(self, count: int | None, seed: int | None) -> list[AnyInstance]:
        rng = _dataset_numbers(seed)
        count = _DATASET_SIZE if count is None else whole_number("count", count)
        check_set_bytes(count, self.scenario.instance_bytes)
        return [self.scenario.sample(rng) for _ in range(count)]

    def training_draws(self) -> Iterator[AnyInstance]:
        """Draws whose random numbers no seed or held-out set shares."""
        rng = np.random.default_rng(np.random.SeedSequence(160806128, spawn_key=(0,)))
        return (self.scenario.sample(rng) for _ in itertools.count())

    def env_arguments(self) -> Fields:
        return self.overrides

    def at(self, field: str, value: float) -> tuple[float, Workload]:
        """A field that is drawn from a range has the value as its mean."""
        others = self._without(field)
        ends = f"min_{field}", f"max_{field}"
        if set(ends) <= set(spec_of(self.env_id).scenario_type.field_names()):
            value = positive_number(field, value)
            usual = scenario_of(self.env_id, **others)
            low, high = (getattr(usual, end) for end in ends)
            scaled = [value, value]
            if low is not None:
                scaled = [end * value / ((low + high) / 2) for end in (low, high)]
            return value, IdWorkload(self.env_id, others | dict(zip(ends, scaled, strict=True)))
        value = getattr(scenario_of(self.env_id, **others | {field: value}), field)
        if isinstance(value, tuple):
            raise InputError(f"each value of {field} in a sweep must be one number, got {value}")
        return value, IdWorkload(self.env_id, others | {field: value})


class GeneratorWorkload(Workload):
    """The draws of a user's function. Its test and validation sets are the same in every call."""

    def __init__(self, function: Sampler, path: str, env_id: str | None, overrides: Fields) -> None:
        super().__init__(env_id, overrides)
        self.name = short_name(path)
        self.code = (path,)
        self._function = function

    @functools.cached_property
    def example(self) -> AnyInstance:
        return next(self._draws("validation"))

    def _draws(self, purpose: str | np.random.Generator) -> Iterator[AnyInstance]:
        return generated(self._function, purpose, self._named_id, self.overrides)

    def select(self, split: str | None, count: int | None) -> Selection:
        """By default there are as many instances as in the test set of the id."""
        split = split or "test"
        check_split(split)
        draws = self._draws(split)
        first = next(draws)
        size = env_ids()[self._named_id or spec_of(first).default_id].test_size
        count = size if count is None else whole_number("count", count)
        check_memory(f"{count:,} instances", 2 * count * first.gain_to_noise.nbytes)
        instances = [first, *itertools.islice(draws, count - 1)]
        remarks = [f"Generator {self.name} {fault}" for fault in self._faults(instances, split)]
        for remark in remarks:
            note(remark)
        if _repeat_jobs([*instances, *(self.context.training or ())]):
            remarks.append(
                f"Generator {self.name} repeats its instances, so a policy that was trained on it "
                "has met those of this table, and its score flatters it. To hold some out, give "
                "them as a file or a list."
            )
        return Selection(self, split, f"{self._title()}, {split} set", instances, tuple(remarks))

    def _faults(self, instances: Sequence[AnyInstance], split: str) -> Iterator[str]:
        first = instances[0]
        if next(self._draws(split)) != first:
            yield (
                "gives other instances from the same random numbers, so this table cannot be "
                "repeated; draw only from the rng that it gets."
            )
        elif len(instances) > 1 and all(instance == first for instance in instances):
            yield "gives the same instance each time; draw from the rng that it gets."
        unset = [
            name
            for name, of_id in scenario_of(self.env_id).constants().items()
            if name not in self.overrides
            and np.all(getattr(first, name) == getattr(type(first), name))
            and np.any(np.not_equal(of_id, getattr(type(first), name)))
        ]
        if unset:
            yield (
                f"leaves {', '.join(unset)} at the paper's values, and not at those of "
                f"{self.env_id}. For those, pass **scenario_of(id).constants() to each instance."
            )

    def _fit_on(self) -> Sequence[AnyInstance]:
        return self.problem.enough_to_fit_on(self.training_draws())

    def pool(self) -> list[AnyInstance]:
        """A test set's worth of draws tells whether there is a pool, and that all have one size."""
        draws = self.training_draws()
        size = env_ids()[self.env_id].test_size
        drawn = list(itertools.islice(draws, size))
        if len({tuple(one.sizes.values()) for one in drawn}) > 1:
            raise InputError(
                f"{self.code[0]} draws instances of several sizes, and an env to train in has one"
            )
        if not _repeat_jobs(drawn):
            return []
        more = itertools.islice(draws, _POOL_DRAWS * size)
        return list({jobs_digest(one): one for one in more}.values())

    def draw(self, count: int | None, seed: int | None) -> list[AnyInstance]:
        draws = self._draws(_dataset_numbers(seed))
        count = _DATASET_SIZE if count is None else whole_number("count", count)
        first = next(draws)
        check_set_bytes(count, first.gain_to_noise.nbytes)
        return [first, *itertools.islice(draws, count - 1)]

    def training_draws(self) -> Iterator[AnyInstance]:
        """Draws with other random numbers than those of its test and validation sets."""
        return self._draws("fit")

    def env_arguments(self) -> Fields:
        return {"instances": self._function} | self.overrides

    def at(self, field: str, value: float) -> tuple[float, Workload]:
        """The field is one of the function's parameters, or else a constant of its instances."""
        checked = real_number(f"each value of {field}", value)
        own = list(inspect.signature(self._function).parameters)[1:]
        if field in own:
            function = functools.partial(self._function, **{field: np.asarray(value).item()})
            return checked, workload_of(function, self._named_id, self._without(field))
        if field not in self.example.CONSTANTS:
            raise InputError(
                f"{field} is no constant of the generator's instances, and none of its parameters, "
                f"which are: {', '.join(own) or 'none'}"
            )
        point = workload_of(self._function, self._named_id, self.overrides | {field: value})
        point._swept = f", {field}={value}"
        return checked, point


class SetWorkload(Workload):
    """A user's own instances, with the overrides applied.

    Nothing may be fitted on them, unless they have been divided.
    """

    def __init__(
        self,
        instances: Sequence[AnyInstance],
        name: str,
        env_id: str | None,
        overrides: Fields,
        remarks: tuple[str, ...] = (),
        split: Split | None = None,
    ) -> None:
        if not instances:
            raise InputError("at least 1 instance is needed, but there are 0")
        super().__init__(env_id, overrides)
        self.instances = instances
        self.name = name
        self._remarks = remarks
        self._split = split

    @property
    def example(self) -> AnyInstance:
        return (self._fit_on() or self.instances)[0]

    @property
    def stated_id(self) -> str | None:
        """A given set needs no id, so it records one only if one was named."""
        return self._named_id

    def _with(
        self, instances: Sequence[AnyInstance], changes: Fields, split: Split | None
    ) -> Workload:
        overrides = self.overrides | changes
        return SetWorkload(
            instances, str(self.name), self._named_id, overrides, self._remarks, split
        )

    def divided(
        self, split: str | None, holdout: float | None, stored: Iterable[Split] = ()
    ) -> Workload:
        """The set in the parts that `train` makes of it, if one of those is wanted."""
        if self._split is not None:
            return self
        if split is None:
            note_unused(["holdout"] if holdout is not None else [], "without a split")
            return self
        check_split(split)
        return self._with(self.instances, {}, common_split(self.instances, holdout, stored))

    def select(self, split: str | None, count: int | None) -> Selection:
        """Of a set that has not been divided, these are the first of all."""
        title = self._title()
        instances = list(self.instances)
        if self._split is not None:
            split = split or "test"
            title = f"{title}, {split} split"
            instances = self._split._asdict()[split]
        if count is not None and whole_number("count", count) > len(instances):
            raise InputError(
                f"count is {count}, but there are {len(instances)} instances in {title}"
            )
        return Selection(self, split, title, instances[:count], self._remarks)

    def validation_set(self, most: int) -> Selection:
        chosen = self.select("validation", None)
        return chosen._replace(instances=chosen.instances[:most])

    def draw(self, count: int | None, seed: int | None) -> list[AnyInstance]:
        note_unused(["seed"] if seed is not None else [], "on given instances")
        return self.select(None, count).instances

    def training_draws(self) -> list[AnyInstance]:
        """They are shuffled, since a trace changes over time."""
        instances = self._fit_on() or self.instances
        return [instances[at] for at in np.random.default_rng(0).permutation(len(instances))]

    def env_arguments(self) -> Fields:
        """The training part, and the fields that change the env and no instance."""
        return {"instances": self._fit_on(), **self.context.shown}

    def at(self, field: str, value: float) -> tuple[float, Workload]:
        """The field is a constant of the instances. Each instance stays in its part."""
        checked = real_number(f"each value of {field}", value)
        if field not in self.example.CONSTANTS:
            raise InputError(
                unknown_name("constant of given instances", field, self.example.CONSTANTS)
            )
        change = functools.partial(given_set, env_id=self._named_id, fields={field: value})
        split = self._split and Split(*map(change, self._split))
        point = self._with(change(self.instances), {field: value}, split)
        point._swept = f", {field}={value}"
        return checked, point


def reading_for(
    count: int | None, split: str | None, reading: ReadOptions | None = None
) -> ReadOptions:
    """How to read a file that leaves some of its values to be drawn, so as to get enough instances.

    A split needs as many as `train` makes, so that both divide the same set.
    """
    draws = 1 if count is None else whole_number("count", count)
    return dataclasses.replace(reading or ReadOptions(), draws=ENOUGH if split else draws)


def _repeat_jobs(instances: Sequence[AnyInstance]) -> bool:
    digests = [jobs_digest(one) for one in instances if one.data_bits.size]
    return len(set(digests)) < len(digests)


def _dataset_numbers(seed: int | None) -> np.random.Generator:
    """The random numbers of a data set.

    Without a seed they are fixed, and independent of those of every seed, of the held-out sets and
    of the streams that rules are fitted on.
    """
    if seed is None:
        return generator(np.random.SeedSequence(160806128, spawn_key=(1,)))
    rng = generator(seed)
    note(
        f"These are the instances that an env plays after reset(seed={seed}), so an agent may have "
        f"trained on them: a vector env gives the seeds s, s + 1 and so on to its envs. For a test "
        "set, give no seed."
    )
    return rng
