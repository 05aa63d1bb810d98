"""Streams from a table with a row for each job and its time of arrival."""

import itertools

import numpy as np

from ...core.errors import InputError, RefusedError
from ...core.frozen import Fields
from ...core.limits import check_memory
from ...core.records import Floats, Integers
from ...envs.spec import AnyInstance
from ...online.scenario import OnlineScenario
from ...online.spec import ONLINE
from ...online.stream import COSTS, MAX_DEADLINE_FRAMES, Stream
from ..diagnosis import no_offloading_note
from ..jobs import (
    CHANNEL_FIELDS,
    account_for_jobs,
    drawn_ranges,
    gains_note,
    job_fields,
    with_noise,
)
from ..read_options import Loaded, ReadOptions
from .arrival_column import time_columns
from .arrivals import read_arrivals, read_deadlines
from .columns import Columns
from .intervals import Jobs, jobs_of
from .matching import TRACE_FIELDS
from .sites import Geography

MAX_STREAMS = 50_000
Piece = tuple[Integers, Fields]
"""One stream of a trace: each job's row in the table, and the fields that say when jobs arrive."""


def read_trace(columns: Columns, options: ReadOptions, used: set[str]) -> Loaded:
    """A trace, cut into streams of the scenario's length. What it lacks comes from the scenario.

    A table of coordinates without times gives the positions of jobs whose arrivals are drawn.
    """
    channel = columns.channel_fields()
    notes = columns.notes
    used = {*used, "noise_w"}
    has_gains = bool(channel) and channel[0].startswith("gain")
    scenario = options.resolve(ONLINE)
    rng = np.random.default_rng(options.draw_seed)
    if timed := bool(time_columns(columns)) or has_gains or len(channel) != 2:
        values, jobs = _read_jobs(columns, channel, used, scenario.frame_s)
        if "deadline_s" in values:
            _check_deadlines(values["deadline_s"][jobs.rows].max(), scenario.frame_s)
    else:
        values = columns.read(channel)
        values = {field: column[columns.kept_rows()] for field, column in values.items()}
    drawn_notes, effective = account_for_jobs(values, scenario, options)
    notes += drawn_notes
    used |= {*effective, "num_frames", "jobs_per_s"}
    if options.scale_sizes and "data_bits" in values:
        notes.append(_scale_sizes(values, jobs.rows, scenario))
        used |= {"scale_sizes", "min_data_bits", "max_data_bits"}

    constants = scenario.constants() | _stated_costs(values, columns)
    if has_gains:
        gain = _stated_gains(values, channel, options)
        far = None
        cloudlets = gain.shape[1]
        links = gain[0].size
    else:
        scenario = with_noise(scenario, options)
        places = Geography({field: values[field] for field in channel}, timed, scenario, options)
        notes += [*places.notes, gains_note(scenario, options, places.source)]
        used |= {*CHANNEL_FIELDS, *places.used}
        far = places.far
        constants |= places.constants
        cloudlets = places.num_cloudlets
        links = places.num_cloudlets * scenario.num_subcarriers
    if cloudlets != scenario.num_cloudlets and "sites" not in used:
        notes.append(
            f"The table describes one cloudlet, and not the env's {scenario.num_cloudlets}."
        )
    if timed:
        pieces = _cut(jobs, columns, scenario)
    else:
        count = options.count_draws(int(scenario.mean_jobs + 1) * links)
        pieces = _drawn_arrivals(scenario, count, rng)
        notes.append("There are no times, so arrivals were drawn, each at one of the positions.")
        used |= {"burst_ratio", "mean_spell_s"}
    check_memory("this trace's streams", 16 * sum(len(rows) for rows, _ in pieces) * (links + 6))

    streams: list[AnyInstance] = []
    ranges = drawn_ranges(values, scenario)
    for rows, fields in pieces:
        drawn = {name: _draw(name, ranges[name], len(rows), scenario, rng) for name in ranges}
        own = {name: values[name][rows] for name in TRACE_FIELDS if name in values}
        gains = gain[rows] if has_gains else scenario.draw_gains(places.distances_m(rows, rng), rng)
        streams.append(Stream(gain_to_noise=gains, **fields, **job_fields(own, constants | drawn)))
    if columns.any_skipped:
        used.add("skip_bad_rows")
    notes += columns.closing_notes() + options.unused(used, streams[0])
    return Loaded.of(streams, (*notes, *no_offloading_note(streams, far)))


def _read_jobs(
    columns: Columns, channel: list[str], used: set[str], frame_s: float
) -> tuple[dict[str, Floats], Jobs]:
    """The values of all rows, and the jobs. The options that had an effect are added to `used`."""
    arrivals = read_arrivals(columns)
    titles = ", ".join(columns.title(at) for at in sorted(columns.used))
    titles = f"columns {titles}" if len(columns.used) > 1 else f"column {titles}"
    values = columns.read(
        [*(f for f in TRACE_FIELDS if f != "deadline_s"), *channel, *COSTS, "count"]
    )
    if "deadline_s" in columns:
        values["deadline_s"] = read_deadlines(columns, arrivals)
        used.add("deadlines")
    time_s = arrivals.seconds[columns.kept_rows()]
    time_s = np.round(time_s - time_s.min(), 6) if arrivals.dated else time_s - time_s.min()
    columns.notes.append(
        f"The arrivals are from {titles}, read as {arrivals.read_as}, and span "
        f"{_duration(time_s.max())}."
    )
    used.add("spread_s")
    if arrivals.read_as == "dates":
        used.add("date_order")
    if arrivals.read_as.startswith("clock"):
        used.add("backward_clock")
    jobs = jobs_of(columns, time_s, values.pop("count", None), frame_s)
    if "count" in columns or columns.options.spread_s:
        used.add("draw_seed")
    return values, jobs


def _stated_costs(values: dict[str, Floats], columns: Columns) -> dict[str, float]:
    """The costs that the table has columns for. A stream has one value of each."""
    costs = {name: np.unique(values[name][columns.kept_rows()]) for name in COSTS if name in values}
    for name, distinct in costs.items():
        if len(distinct) > 1:
            raise InputError(
                f"{name} must be the same in every row, got {distinct[0]:g} and {distinct[1]:g}; "
                f"pass it over with --column {name}="
            )
    return {name: float(distinct[0]) for name, distinct in costs.items()}


def _draw(
    name: str,
    ends: tuple[float, float],
    count: int,
    scenario: OnlineScenario,
    rng: np.random.Generator,
) -> Floats:
    """Values for a quantity that the table lacks, distributed as in the scenario."""
    if name == "data_bits" and (sigma := scenario.data_bits_sigma):
        return sum(ends) / 2 * rng.lognormal(-(sigma**2) / 2, sigma, count)
    return rng.uniform(*ends, count)


def _check_deadlines(longest_s: float, frame_s: float) -> None:
    if longest_s / frame_s > MAX_DEADLINE_FRAMES:
        raise RefusedError(
            f"its longest deadline is {longest_s:g} s, and the limit is {MAX_DEADLINE_FRAMES:,} "
            f"frames; give --frame-s {1.1 * longest_s / MAX_DEADLINE_FRAMES:.2g} or more, or "
            "pass the deadlines over with --column deadline_s="
        )


def _duration(seconds: float) -> str:
    text = f"{seconds:,.6f}".rstrip("0").removesuffix(".") + " s"
    for unit, unit_s in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * unit_s:
            return f"{text} ({seconds / unit_s:,.1f} {unit})"
    return text


def _scale_sizes(values: dict[str, Floats], rows: Integers, scenario: OnlineScenario) -> str:
    mean_bits = (scenario.min_data_bits + scenario.max_data_bits) / 2
    factor = mean_bits / values["data_bits"][np.sort(rows)].mean()
    values["data_bits"] = values["data_bits"] * factor
    return f"Sizes were multiplied by {factor:.4g}, to a mean of {mean_bits:g} bits."


def _stated_gains(values: dict[str, Floats], channel: list[str], options: ReadOptions) -> Floats:
    """The columns hold all subcarriers of the first cloudlet, then of the second, and so on."""
    cloudlets = int(options.scenario.get("num_cloudlets", 1))
    if len(channel) % cloudlets:
        raise InputError(f"{len(channel)} gain columns do not divide among {cloudlets} cloudlets")
    gain = np.column_stack([values[field] for field in channel]) / (options.noise_w or 1.0)
    return gain.reshape(len(gain), cloudlets, -1)


def _time_scale(jobs: Jobs, columns: Columns, scenario: OnlineScenario) -> float:
    """The factor on all times that gives the rate which the user asked for, or else 1."""
    scale = 1.0
    notes = columns.notes
    if "jobs_per_s" in columns.options.scenario:
        if not 0 < jobs.per_s < np.inf or scenario.jobs_per_s == 0:
            raise InputError(
                "jobs_per_s must be above 0, and the trace's times must not all be equal"
            )
        scale = jobs.per_s / scenario.jobs_per_s
        notes.append(
            f"Time runs {1 / scale:.4g} times as fast, for {scenario.jobs_per_s:g} jobs/s."
        )
    elif jobs.per_s < np.inf:
        notes.append(
            f"It has {jobs.per_s:.4g} jobs/s on average; "
            "--jobs-per-s speeds it up or slows it down."
        )
    if jobs.rounded_to_s * scale > 1.001 * scenario.frame_s:
        notes.append(
            f"Its times come in steps of {jobs.rounded_to_s:g} s, which is coarser than a frame, "
            f"so all jobs of a step arrive in one frame; --spread-s {jobs.rounded_to_s:g} spreads "
            "them over their step at random."
        )
    return scale


def _cut(jobs: Jobs, columns: Columns, scenario: OnlineScenario) -> list[Piece]:
    time_s = jobs.time_s * _time_scale(jobs, columns, scenario)
    length = scenario.num_frames
    stream, frame = np.divmod(np.floor(time_s / scenario.frame_s + 1e-4), length)
    edges = [0, *(np.flatnonzero(np.diff(stream)) + 1), len(time_s)]
    if len(edges) > MAX_STREAMS + 1:
        enough = int(time_s[-1] / scenario.frame_s / MAX_STREAMS) + 2
        raise RefusedError(
            f"it would be cut into {len(edges) - 1:,} streams, and the limit is {MAX_STREAMS:,}; "
            f"raise --jobs-per-s or --num-frames, as in --num-frames {enough}"
        )
    pieces = []
    names = columns.names(jobs.rows)
    for first, end in itertools.pairwise(edges):
        fields = {
            "frame": frame[first:end],
            "num_frames": length if end < len(time_s) else None,
            "recorded_at_s": stream[first] * length * scenario.frame_s,
            "names": names[first:end],
        }
        pieces.append((jobs.rows[first:end], fields))
    empty = int(stream[-1]) + 1 - len(pieces)
    columns.notes.append(
        f"It was cut into {len(pieces):,} streams of up to {length:,} frames"
        + (f", leaving out {empty:,} without a job." if empty else ".")
    )
    return pieces


def _drawn_arrivals(scenario: OnlineScenario, count: int, rng: np.random.Generator) -> list[Piece]:
    frames = (scenario.sample(rng).frame for _ in range(count))
    return [(np.arange(len(f)), {"frame": f, "num_frames": scenario.num_frames}) for f in frames]
