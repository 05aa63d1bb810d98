"""One instance as CSV, with a row for each user."""

import dataclasses
import difflib
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.atomic import PathLike
from ..core.checks import real_number
from ..core.errors import InputError
from ..snapshot.instance import check_size
from ..snapshot.scenario import Scenario
from .options import CONSTANTS, JOB_RANGES, Loaded, ReadOptions
from .sheet import Sheet, decimal_mark, find_sheet, parse_number, plain
from .text import naming, read_text

_EARTH_RADIUS_M = 6_371_008.8
_ABOVE_ZERO = (lambda x: x > 0, "above 0")
_NOT_NEGATIVE = (lambda x: x >= 0, "at least 0")
_RULES = {
    "data_bits": _ABOVE_ZERO,
    "deadline_s": _ABOVE_ZERO,
    "deadline_ms": _ABOVE_ZERO,
    "max_power_w": _ABOVE_ZERO,
    "circuit_power_w": _NOT_NEGATIVE,
    "distance_m": _NOT_NEGATIVE,
    "latitude": (lambda x: abs(x) <= 90, "from -90 to 90"),
    "longitude": (lambda x: abs(x) <= 180, "from -180 to 180"),
    "gain": (lambda x: x >= 0, "at least 0 (for decibels, title the columns gain_db_1 and so on)"),
    "gain_db": (lambda x: x <= 1000, "at most 1000"),
}
_TITLES = {plain(name): name for name in (*_RULES, "name") if not name.startswith("gain")}
_TITLES |= {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}
# A title that starts so is this quantity in a unit that we do not know.
_STEMS = {
    "data": ("data_bits",),
    "deadline": ("deadline_s", "deadline_ms"),
    "maxpower": ("max_power_w",),
    "circuitpower": ("circuit_power_w",),
}
_CHANNEL_FIELDS = (
    *("num_subcarriers", "noise_dbm_per_hz", "min_carrier_mhz", "max_carrier_mhz"),
    *("min_distance_m", "path_loss_offset_db", "path_loss_exponent", "shadowing_db", "draw_seed"),
)


def read_users_csv(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """Users' jobs, with their gains or their positions. What is absent comes from the scenario."""
    options = options or ReadOptions()
    with naming(path):
        text, notes = read_text(path, options.encoding)
        sheet = find_sheet(text, lambda title: _column_name(title) is not None)
        columns = _find_columns(sheet)
        channel = _channel_columns(sheet, columns)
        wanted = [name for name in columns if name in _RULES and not _is_channel(name)] + channel
        check_size(len(sheet.rows), len(channel))
        values = _read_numbers(sheet, {name: columns[name] for name in wanted}, options)
        if "deadline_ms" in values:
            values["deadline_s"] = values.pop("deadline_ms") / 1000

        scenario = options.resolve(num_users=len(sheet.rows))
        rng, used = np.random.default_rng(options.draw_seed), set(CONSTANTS) - set(values)
        used.update(["encoding", "decimal", "noise_w"])
        jobs = scenario.sample(rng)
        for name, limits in JOB_RANGES.items():
            if name not in values:
                notes.append(options.drawn_note(name))
                used.update(limits, ["draw_seed"])
        if channel[0].startswith("gain"):
            gain = np.column_stack([values[name] for name in channel])
            gain = 10 ** (gain / 10) if channel[0] == "gain_db_1" else gain
            gain = gain / (options.noise_w or 1.0)
        else:
            scenario = _with_noise(scenario, options)
            gain = _draw_gains(scenario, values, options, rng)
            used.update(_CHANNEL_FIELDS, (f"cloudlet_{name}" for name in channel))
            notes.append(
                f"Gains on {scenario.num_subcarriers} subcarriers were drawn from the positions, "
                f"with seed {options.draw_seed} and noise of {scenario.noise_dbm_per_hz:g} dBm/Hz."
            )
        given: Any = {name: values[name] for name in (*JOB_RANGES, *CONSTANTS) if name in values}
        instance = dataclasses.replace(jobs, gain_to_noise=gain, **given)

    read = {columns.get(name) for name in (*wanted, "name")}
    if ignored := [t.strip() for at, t in enumerate(sheet.header) if at not in read and t.strip()]:
        notes.append(f"Columns that were not used: {', '.join(ignored)}.")
    at = columns.get("name")
    names = None if at is None else tuple(cells[at].strip() for _, cells in sheet.rows)
    return Loaded([instance], names, (*notes, *options.unused(used, instance)))


def _column_name(title: str) -> str | None:
    if numbered := re.fullmatch(r"gain(db)?(\d{1,6})", title):
        return f"gain{'_db' if numbered[1] else ''}_{int(numbered[2])}"
    return _TITLES.get(title)


def _is_channel(name: str) -> bool:
    return name.startswith("gain") or name in ("distance_m", "latitude", "longitude")


def _find_columns(sheet: Sheet) -> dict[str, int]:
    """Each known column's position. A repeated or misspelt title is an error."""
    columns: dict[str, int] = {}
    names = [_column_name(plain(title)) for title in sheet.header]
    for at, name in enumerate(names):
        with naming(sheet.place(sheet.header_line, at)):
            if name is None:
                _check_spelling(plain(sheet.header[at]), set(names))
                continue
            for twin in _STEMS["deadline"] if name.startswith("deadline") else (name,):
                if twin in columns:
                    raise InputError(f"it repeats column {columns[twin] + 1}; keep one of them")
            columns[name] = at
    return columns


def _check_spelling(title: str, present: set[str | None]) -> None:
    """Ignoring a misspelt column would quietly put drawn or default values in its place."""
    meant: tuple[str, ...] = ()
    for stem, names in _STEMS.items():
        spellings = [stem, *map(plain, names)]
        close = title.startswith(stem) or difflib.get_close_matches(title, spellings, cutoff=0.8)
        meant = names if close and not present.intersection(names) else meant
    numbered = re.fullmatch(r"(\D+)(\d+)(db)?", title)
    if numbered and difflib.get_close_matches(numbered[1], ["gain", "gaindb"], cutoff=0.75):
        meant = (f"gain_{numbered[2]}", f"gain_db_{numbered[2]}")
    if meant:
        raise InputError(
            f"unknown column; did you mean {' or '.join(meant)}? If not, rename or remove it"
        )


def _channel_columns(sheet: Sheet, columns: dict[str, int]) -> list[str]:
    """Gains if there are any, or else a distance, or else coordinates."""
    gains = [name for name in columns if name.startswith("gain")]
    if gains:
        stem = gains[0].rpartition("_")[0]
        expected = [f"{stem}_{number + 1}" for number in range(len(gains))]
        for name in gains:
            if name not in expected:
                raise InputError(
                    f"{sheet.place(sheet.header_line, columns[name])}: the gain columns must be "
                    f"{expected[0]} to {expected[-1]}, without gaps and all in one unit"
                )
        return expected
    for position in (["distance_m"], ["latitude", "longitude"]):
        if all(name in columns for name in position):
            return position
    raise InputError(
        f"row {sheet.header_line}: the header needs gain_1, gain_db_1, distance_m, or latitude and "
        f"longitude; it has {', '.join(title.strip()[:40] for title in sheet.header[:12])}"
    )


def _read_numbers(
    sheet: Sheet, columns: dict[str, int], options: ReadOptions
) -> dict[str, NDArray[np.float64]]:
    every_cell = (cells[at] for _, cells in sheet.rows for at in columns.values())
    mark = decimal_mark(every_cell, sheet.delimiter, options.decimal)
    values = {name: np.empty(len(sheet.rows)) for name in columns}
    for name, at in columns.items():
        allows, allowed = _RULES[name.rstrip("0123456789").rstrip("_")]
        for user, (line, cells) in enumerate(sheet.rows):
            try:
                values[name][user] = number = parse_number(cells[at], mark)
                if not allows(number):
                    raise InputError(f"must be {allowed}, got {number:g}")
            except InputError as error:
                raise InputError(f"{sheet.place(line, at)}: {error}") from None
    _check_for_totals(sheet, np.column_stack(list(values.values())))
    return values


def _check_for_totals(sheet: Sheet, table: NDArray[np.float64]) -> None:
    """A spreadsheet's last row of sums would otherwise become a user."""
    line, cells = sheet.rows[-1]
    sums = np.isclose(table[-1], table[:-1].sum(axis=0), rtol=1e-4, atol=0)
    labelled = any(re.fullmatch(r"(grand)?totals?|sums?", plain(cell)) for cell in cells)
    if (labelled and sums.any()) or (sums.all() and len(table) > 3 and sums.size > 2):
        raise InputError(f"row {line} holds the sums of the rows above it; remove it")


def _draw_gains(
    scenario: Scenario, values: dict[str, Any], options: ReadOptions, rng: np.random.Generator
) -> NDArray[np.float64]:
    distance_m = values.get("distance_m")
    if distance_m is None:
        distance_m = _great_circle_m(values["latitude"], values["longitude"], options)
    return scenario.draw_gains(distance_m, rng)


def _with_noise(scenario: Scenario, options: ReadOptions) -> Scenario:
    if options.noise_w is None:
        return scenario
    if "noise_dbm_per_hz" in options.scenario:
        raise InputError("give the noise as either --noise-w or --noise-dbm-per-hz, not both")
    density = 10 * np.log10(options.noise_w / scenario.bandwidth_hz) + 30
    return dataclasses.replace(scenario, noise_dbm_per_hz=density)


def _great_circle_m(latitude: Any, longitude: Any, options: ReadOptions) -> NDArray[np.float64]:
    """The haversine distance from the cloudlet."""
    site = []
    for name in ("latitude", "longitude"):
        value, (allows, allowed) = getattr(options, f"cloudlet_{name}"), _RULES[name]
        if value is None:
            raise InputError("coordinates need --cloudlet-latitude and --cloudlet-longitude")
        if not allows(real_number(f"cloudlet_{name}", value)):
            raise InputError(f"cloudlet_{name} must be {allowed}, got {value:g}")
        site.append(np.radians(value))
    north, east = np.radians(latitude), np.radians(longitude)
    across = np.cos(north) * np.cos(site[0]) * np.sin((east - site[1]) / 2) ** 2
    chord = np.sqrt(np.sin((north - site[0]) / 2) ** 2 + across)
    return 2 * _EARTH_RADIUS_M * np.arcsin(np.minimum(chord, 1.0))
