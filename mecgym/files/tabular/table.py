"""Reading a table of users, a trace of jobs, or a matrix of gains without a header."""

import contextlib
import csv
import gc
from collections.abc import Iterator

import numpy as np

from ...core.atomic import PathLike
from ...core.errors import InputError
from ...envs.registry import spec_of
from ...envs.source import Table
from ...envs.spec import AnyInstance
from ...online.spec import ONLINE
from ...online.stream import MAX_JOBS
from ...snapshot.instance import MAX_USERS, check_size
from ..channels import instances_from
from ..diagnosis import no_offloading_note
from ..instances_npz import check_set_size
from ..jobs import (
    CHANNEL_FIELDS,
    account_for_jobs,
    drawn_ranges,
    gains_note,
    job_fields,
    with_noise,
)
from ..read_options import Loaded, ReadOptions
from ..text import MAX_TEXT_BYTES, MAX_TRACE_BYTES, naming, suffix_of
from .arrival_column import how_to_name_the_times, time_columns, wide_layout_message
from .columns import COORDINATES, Columns
from .matching import JOB_FIELDS
from .matrix import read_matrix
from .sheet import WORKBOOK_SUFFIXES, open_sheet
from .sites import distances_m, far_away, stated_site
from .titles import hinted_field, misspelt
from .traces import read_trace

_NEEDS_ONLINE = "A trace needs an online env, such as --env Online-v0"


def read_table(path: PathLike | Table, options: ReadOptions | None = None) -> Loaded:
    """Read a table from a file, a pandas DataFrame, or a mapping from titles to columns.

    Each row is a user. It is an arriving job instead if the env is online, or if no env is given
    and the table has times but no gains or positions.
    """
    options = options or ReadOptions()
    online = _is_online(options)
    used = {"decimal", "column"}
    name = "the table"
    if not hasattr(path, "items"):
        name = f"{path}"
        used.add("sheet" if suffix_of(path) in WORKBOOK_SUFFIXES else "encoding")
    with naming(name), _ready_for_large_tables():
        most_rows = MAX_JOBS if online or options.env is None else MAX_USERS
        sheet = open_sheet(path, options, most_rows, most_table_bytes(options))
        if not sheet.header and options.axes is not None and not online:
            arrays = {"array": read_matrix(sheet, options.decimal)}
            return instances_from(arrays, options, used - {"column"}, sheet.notes)
        columns = Columns(sheet, options)
        if options.env is None:
            has_channels = bool(columns.channel_fields())
            online = not has_channels and bool(time_columns(columns))
            is_known = online or has_channels or columns.has_jobs
            if not is_known and (wide := wide_layout_message(columns)):
                raise InputError(wide)
        if not (sheet.header or online or columns.channel_fields()) and columns.unmatched():
            advice = "name its columns by their numbers from 0, as in --column gain_1=0"
            if options.env is None:
                advice = how_to_name_the_times(columns)
            raise InputError(
                "the table has no header. For a matrix of gains, --axes must name its axes, as in "
                f"--axes users,subcarriers; otherwise {advice}"
            )
        return (read_trace if online else _read_users)(columns, options, used)


def most_table_bytes(options: ReadOptions) -> int:
    """The limit on a text table's size, which is higher for an online env's trace."""
    return MAX_TRACE_BYTES if _is_online(options) else MAX_TEXT_BYTES


def _is_online(options: ReadOptions) -> bool:
    return options.env is not None and spec_of(options.env) is ONLINE


def _read_users(columns: Columns, options: ReadOptions, used: set[str]) -> Loaded:
    """Users' jobs, with any gains or positions. What is absent comes from the scenario."""
    channel = columns.channel_fields()
    if not channel:
        _check_for_jobs_only(columns)
    check_size(len(columns), len(channel) or 1)
    values = columns.read([*JOB_FIELDS, *channel])
    rows = columns.kept_rows()
    values = {field: column[rows] for field, column in values.items()}
    scenario = options.resolve(num_users=len(rows))
    far = None
    notes, effective = account_for_jobs(values, scenario, options)
    if has_gains := bool(channel) and channel[0].startswith("gain"):
        gain = np.column_stack([values[field] for field in channel]) / (options.noise_w or 1.0)
    elif not channel:
        scenario = with_noise(scenario, options)
        effective |= {*CHANNEL_FIELDS, "radius_m"}
        source = f"random positions within {scenario.radius_m:g} m of the cloudlet"
        notes += ["The table has no gains or positions.", gains_note(scenario, options, source)]
    else:
        scenario = with_noise(scenario, options)
        distance_m = values.get("distance_m")
        if distance_m is None:
            site = stated_site(values, options)
            distance_m = distances_m(values, site)[:, 0]
            far = far_away({field: values[field] for field in channel}, site)
        effective |= {*CHANNEL_FIELDS, *(f"cloudlet_{field}" for field in channel)}
        notes.append(gains_note(scenario, options, "the positions"))

    subcarriers = len(channel) if has_gains else scenario.num_subcarriers
    varies = not has_gains or drawn_ranges(values, scenario)
    count = options.count_draws(len(rows) * subcarriers) if varies else 1
    check_set_size(count, len(rows), subcarriers)
    rng = np.random.default_rng(options.draw_seed)
    instances: list[AnyInstance] = []
    for _ in range(count):
        jobs = scenario.sample(rng)
        fields = job_fields(values, vars(jobs))
        if channel:
            fields["gain_to_noise"] = gain if has_gains else scenario.draw_gains(distance_m, rng)
        instances.append(type(jobs)(**fields))
    names = columns.names(rows) if "name" in columns or columns.any_skipped else None
    if columns.any_skipped:
        effective.add("skip_bad_rows")
    notes += columns.closing_notes() + options.unused({*used, *effective, "noise_w"}, instances[0])
    if time_columns(columns):
        notes.append("To read its times as arrivals, give an online --env.")
    return Loaded(instances, names, (*columns.notes, *notes, *no_offloading_note(instances, far)))


def _check_for_jobs_only(columns: Columns) -> None:
    """Refuse to draw the channels of a table that may hold its own, or may not be one of users."""
    is_trace = bool(time_columns(columns))
    if is_trace or not columns.has_jobs:
        advice = _NEEDS_ONLINE if is_trace else "Name any column with --column FIELD=TITLE"
        raise InputError(
            "a table of users needs gain_1, gain_db_1, distance_m, x_m and y_m, or latitude and "
            "longitude, or else columns of jobs such as data_bits and no times; it has "
            f"{columns.titles()}. {advice}"
        )
    if columns.options.positions or columns.options.sites:
        raise InputError(
            "a separate table of positions or sites serves only an online env; leave it out, or "
            "put the users' positions into this table"
        )
    for pair in COORDINATES:
        for field, other in (pair, pair[::-1]):
            if field in columns:
                raise InputError(
                    f"{columns.sheet.place(columns.found[field][0])}: a position also needs "
                    f"{other}. Name that with --column {other}=TITLE, or pass this one over with "
                    f"--column {field}= to have positions drawn"
                )
    for at in columns.unmatched():
        title = columns.sheet.header[at]
        meant = misspelt(title)
        if columns.meaning(at) or (meant and meant.field in columns.ignored):
            continue
        if (hint := hinted_field(title)) and hint not in columns.ignored:
            wide = wide_layout_message(columns)
            raise InputError(
                f"{columns.sheet.place(at)}: {_how_to_read(columns, hint, at)}, or pass such "
                f"columns over with --column {hint}= to have positions and gains drawn"
                + (f". Otherwise {wide}" if wide else "")
            )


def _how_to_read(columns: Columns, field: str, at: int) -> str:
    if field == "time_s":
        return f"it may hold arrivals. {_NEEDS_ONLINE}, with {columns.flag(field, at)}. Give those"
    if field == "gain":
        return (
            "it may describe the channel. If it holds gains over noise, name each such column, as "
            f"in {columns.flag('gain_1', at)} or {columns.flag('gain_db_1', at)}"
        )
    return (
        f"it may hold positions. Name it as in {columns.flag(field, at)} (or as x_m, y_m, latitude "
        "or longitude)"
    )


@contextlib.contextmanager
def _ready_for_large_tables() -> Iterator[None]:
    """Allow long cells, and pause the garbage collector, which would triple the time to load."""
    was_on = gc.isenabled()
    limit = csv.field_size_limit(MAX_TRACE_BYTES)
    gc.disable()
    try:
        yield
    finally:
        csv.field_size_limit(limit)
        if was_on:
            gc.enable()
