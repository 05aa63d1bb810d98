"""Streams from a table with a row for each job and its time of arrival."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError, RefusedError
from ..core.limits import check_memory
from ..online.spec import ONLINE
from ..online.stream import Stream
from .columns import Columns
from .diagnosis import hopeless_note
from .jobs import CHANNEL_FIELDS, account_for_jobs, drawn_ranges, gains_note, job_fields, with_noise
from .matching import JOB_FIELDS
from .options import Loaded, ReadOptions
from .sites import Map

MAX_STREAMS = 50_000
Piece = tuple[NDArray[Any], dict[str, Any]]
"""The rows of one stream's jobs, and that stream's fields of time."""


def read_trace(columns: Columns, options: ReadOptions, used: set[str]) -> Loaded:
    """A trace, cut into streams of the scenario's length. What it lacks comes from the scenario.

    A table of positions without times gives the places of jobs whose arrivals are drawn.
    """
    channel, timed = columns.channel_fields(), "time_s" in columns
    has_gains = bool(channel) and channel[0].startswith("gain")
    if not timed and (has_gains or len(channel) != 2):
        raise InputError(
            "an online env needs a time column, or coordinates to draw jobs from; "
            "--column time_s=TITLE names one"
        )
    values = columns.read(["time_s", *JOB_FIELDS, *channel] if timed else channel)
    scenario, rng = options.resolve(ONLINE), np.random.default_rng(options.draw_seed)
    notes, effective = account_for_jobs(values, scenario, options)
    effective |= {*used, "num_frames", "jobs_per_s", "noise_w", *["date_order"] * columns.dated}
    if options.scale_sizes and "data_bits" in values:
        notes.append(_scale_sizes(values, scenario))
        effective |= {"scale_sizes", "min_data_bits", "max_data_bits"}

    if has_gains:
        gain, far = _stated_gains(values, channel, options), None
    else:
        scenario, places = with_noise(scenario, options), Map(values, scenario, options)
        if not timed:
            places.use_as_pool()
        notes += [*places.notes, gains_note(scenario, options, places.source)]
        effective, far = effective | {*CHANNEL_FIELDS, *places.used}, places.far
    links = gain[0].size if has_gains else places.num_cloudlets * scenario.num_subcarriers
    if timed:
        pieces = _cut(values["time_s"], scenario, options, notes)
    else:
        pieces = _drawn_arrivals(
            scenario, options.count_draws(int(scenario.mean_jobs + 1) * links), rng
        )
        notes.append("There are no times, so arrivals were drawn, each at one of the positions.")
        effective |= {"burst_ratio", "mean_spell_s"}
    check_memory("this trace's streams", 16 * sum(len(rows) for rows, _ in pieces) * (links + 6))

    streams, ranges = [], drawn_ranges(values, scenario)
    for rows, timing in pieces:
        drawn = {name: rng.uniform(low, high, len(rows)) for name, (low, high) in ranges.items()}
        own = {name: values[name][rows] for name in JOB_FIELDS if name in values}
        gains = gain[rows] if has_gains else scenario.draw_gains(places.distances_m(rows, rng), rng)
        streams.append(
            Stream(gain_to_noise=gains, **timing, **job_fields(own, scenario.constants() | drawn))
        )
    notes += columns.unused_note() + options.unused(effective, streams[0])
    return Loaded(streams, None, (*columns.notes, *notes, *hopeless_note(streams, far)))


def _scale_sizes(values: dict[str, Any], scenario: Any) -> str:
    mean_bits = (scenario.min_data_bits + scenario.max_data_bits) / 2
    factor = mean_bits / values["data_bits"].mean()
    values["data_bits"] = values["data_bits"] * factor
    return f"Sizes were multiplied by {factor:.4g}, to a mean of {mean_bits:g} bits."


def _stated_gains(values: dict[str, Any], channel: list[str], options: ReadOptions) -> NDArray[Any]:
    """The columns hold all subcarriers of the first cloudlet, then of the second, and so on."""
    cloudlets = int(options.scenario.get("num_cloudlets", 1))
    if len(channel) % cloudlets:
        raise InputError(f"{len(channel)} gain columns do not divide among {cloudlets} cloudlets")
    gain = np.column_stack([values[field] for field in channel]) / (options.noise_w or 1.0)
    return gain.reshape(len(gain), cloudlets, -1)


def _cut(
    time_s: NDArray[Any], scenario: Any, options: ReadOptions, notes: list[str]
) -> list[Piece]:
    order = np.argsort(time_s, kind="stable")
    time_s, length = time_s[order] - time_s.min(), scenario.num_frames
    rate = (len(order) - 1) / time_s[-1] if time_s[-1] else np.inf
    if "jobs_per_s" in options.scenario:
        if not 0 < rate < np.inf or scenario.jobs_per_s == 0:
            raise InputError(
                "jobs_per_s must be above 0, and the trace's times must not all be equal"
            )
        time_s = time_s * (rate / scenario.jobs_per_s)
        notes.append(
            f"Time runs {scenario.jobs_per_s / rate:.4g} times as fast, "
            f"for {scenario.jobs_per_s:g} jobs/s."
        )
    elif rate < np.inf:
        notes.append(
            f"It has {rate:.4g} jobs/s on average; --jobs-per-s speeds it up or slows it down."
        )
    stream, frame = np.divmod(np.floor(time_s / scenario.frame_s + 1e-4), length)
    edges = [0, *(np.flatnonzero(np.diff(stream)) + 1), len(order)]
    if len(edges) > MAX_STREAMS + 1:
        raise RefusedError(
            f"it would be cut into {len(edges) - 1:,} streams, and the limit is {MAX_STREAMS:,}; "
            "raise --jobs-per-s or --num-frames"
        )
    pieces = []
    for first, end in itertools.pairwise(edges):
        timing = {"frame": frame[first:end], "num_frames": length if end < len(order) else None}
        pieces.append(
            (
                order[first:end],
                timing | {"recorded_at_s": stream[first] * length * scenario.frame_s},
            )
        )
    empty = int(stream[-1]) + 1 - len(pieces)
    notes.append(
        f"It was cut into {len(pieces):,} streams of up to {length:,} frames"
        + (f", leaving out {empty:,} without a job." if empty else ".")
    )
    return pieces


def _drawn_arrivals(scenario: Any, count: int, rng: np.random.Generator) -> list[Piece]:
    frames = (scenario.sample(rng).frame for _ in range(count))
    return [(np.arange(len(f)), {"frame": f, "num_frames": scenario.num_frames}) for f in frames]
