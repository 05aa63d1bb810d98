"""What mecgym's JSON and NPZ formats have in common: their keys, and how overrides apply."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.checks import check_keywords
from ..core.errors import InputError, note
from ..core.frozen import Fields
from ..envs.registry import audit, full_id, spec_of
from ..envs.source import changed, fields_behind
from ..envs.spec import AnyAnswer, AnyInstance, ProblemSpec
from ..online.spec import ONLINE
from ..snapshot.spec import SNAPSHOT
from .diagnosis import no_offloading_note
from .read_options import Loaded, ReadOptions

HEADER = ("format", "format_version")
ADDED_IN = dict.fromkeys(("names", "delay_cost_j_per_s", "drop_cost_j", "phone_hz"), 2)
"""The format version that added each optional field of a stream.

A file has the lowest version that holds the fields in use, so older releases read all they can.
"""


def format_name(problem: ProblemSpec, several: bool) -> str:
    """One of mecgym-instance, mecgym-instances, mecgym-stream and mecgym-streams."""
    name = f"mecgym-{problem.instance_type.__name__.lower()}"
    return f"{name}s" if several else name


def header_for(problem: ProblemSpec, several: bool, keys: Collection[str] = ()) -> dict[str, Any]:
    """The format and version of a file that holds these keys."""
    version = max((ADDED_IN.get(key, 1) for key in keys), default=1)
    return {"format": format_name(problem, several), "format_version": version}


def fields_of(problem: ProblemSpec) -> list[str]:
    """The names of the fields of this problem's instance type."""
    return [spec.name for spec in dataclasses.fields(problem.instance_type)]


def note_unstored_fields(instances: Sequence[AnyInstance]) -> None:
    """Note the fields that subclasses of `Instance` or `Stream` add, since no file holds them."""
    kinds = {type(instance) for instance in instances}
    names = {spec.name for kind in kinds for spec in dataclasses.fields(kind)}
    if added := sorted(names - {*fields_of(spec_of(instances[0]))}):
        note(f"The fields that a subclass adds are not stored: {', '.join(added)}.")


def spec_in(keys: Collection[str]) -> ProblemSpec:
    """The problem of a file with these keys."""
    return ONLINE if "frame" in keys else SNAPSHOT


def check_header(data: Mapping[str, object], name: str, newest: int) -> None:
    """Raise unless `data` is of this format, in a version that can be read."""
    if data.get("format") != name:
        raise InputError(f"it is not a {name} file: its format is {data.get('format')!r}")
    version = data.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError(f"format_version must be a whole number from 1, got {version!r}")
    if version > newest:
        raise InputError(
            f"its format version is {version}, and this mecgym reads up to {newest}: upgrade mecgym"
        )


def check_keys(data: Mapping[str, object], several: bool, extra: Sequence[str]) -> None:
    """Check the keys of a file with an instance's field names. A hand-made one needs no header."""
    problem = spec_in(data)
    stated = {key: data[key] for key in HEADER if key in data}
    header = {key: x.tolist() if isinstance(x, np.ndarray) else x for key, x in stated.items()}
    newest = header_for(problem, several, fields_of(problem))
    check_header(newest | header, newest["format"], newest["format_version"])
    check_keywords("key", data, [*fields_of(problem), *extra, *HEADER])
    specs = dataclasses.fields(problem.instance_type)
    needed = [spec.name for spec in specs if spec.default is dataclasses.MISSING]
    for key in needed:
        if key not in data:
            raise InputError(f"key {key!r} is missing; {', '.join(needed)} are all needed")


def audited_savings(instances: Sequence[AnyInstance], answers: Sequence[AnyAnswer]) -> list[float]:
    """The saving of each answer. An answer that breaks a constraint is an error."""
    if len(answers) != len(instances):
        raise InputError(f"answers must be {len(instances)}, one per instance, got {len(answers)}")
    reports = [audit(*pair) for pair in zip(instances, answers, strict=True)]
    for index, report in enumerate(reports):
        if not report.feasible:
            raise InputError(f"answer {index} breaks a constraint: {report.violations[0]}")
    return [report.saving_j for report in reports]


def defaults_for(stated: Collection[str], options: ReadOptions) -> Fields:
    """The scenario's constants for the keys that a file may lack."""
    constants = options.resolve(spec_in(stated)).constants()
    return {name: value for name, value in constants.items() if name not in _implied(stated)}


def _implied(stated: Collection[str]) -> Collection[str]:
    """A file with a header leaves out the optional fields that have their defaults."""
    return ADDED_IN if "format" in stated else ()


def with_overrides(
    instances: list[AnyInstance],
    options: ReadOptions,
    stated: Collection[str],
    used: Sequence[str] = (),
) -> Loaded:
    """Apply the user's overrides to stored instances. The env id's constants do not apply."""
    example = instances[0]
    problem = spec_of(instances[0])
    scenario = options.resolve(problem)
    constants = scenario.constants()
    changes = scenario.overrides(options.scenario)
    notes = options.unused([*fields_behind(changes), *used], example)
    lacks_speeds = problem is ONLINE and "phone_hz" not in (*stated, *changes)
    if lacks_speeds and scenario.max_phone_hz is not None:
        notes.append(
            "The file has no phone_hz, so each phone ends its job at the deadline; equal values "
            "of --min-phone-hz and --max-phone-hz give all phones that speed."
        )
    if options.env is not None and full_id(options.env) != problem.default_id:
        usual = problem.scenario_type().constants()
        for name in constants.keys() & {*stated, *_implied(stated)} - changes.keys():
            if constants[name] != usual[name] and np.any(getattr(example, name) != constants[name]):
                notes.append(f"The file's own {name} is used, and not {options.env}'s.")
    instances = changed(instances, changes)
    by_hand = no_offloading_note(instances) if "format" not in stated else []
    return Loaded.of(instances, (*sorted(notes), *by_hand))
