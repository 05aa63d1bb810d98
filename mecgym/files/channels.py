"""Reading instances from arrays of channel gains in .mat, .npy and .npz files."""

import dataclasses
import io
import math
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.atomic import PathLike
from ..core.checks import positive_array, unknown_name
from ..core.errors import InputError, RefusedError
from ..core.records import Arrays, Floats
from ..envs.spec import AnyInstance
from ..snapshot.instance import Instance
from . import matlab
from .archive import npy_header, parsing, read_arrays
from .diagnosis import no_offloading_note
from .instances_npz import check_set_size
from .jobs import account_for_jobs, drawn_ranges, job_fields
from .read_options import Loaded, ReadOptions
from .tabular.matching import JOB_FIELDS, check_units, match_titles
from .text import MAX_ARRAY_BYTES, check_bytes, naming

AXES = ("frames", "users", "subcarriers")
ANTENNAS = "antennas"
_CONSTANTS = ("cloudlet_hz", "bandwidth_hz", "kappa")  # A file may state these under these names.


def read_channels(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """One instance for each frame. Real values are power gains, and complex ones coefficients.

    An array says nothing of its axes or of the noise, so `options` must give `axes`, and either
    `noise_w` or the scenario's `noise_dbm_per_hz`. Jobs come from other arrays of the file, or else
    are drawn from the scenario.
    """
    options = options or ReadOptions()
    suffix = Path(path).suffix.lower()
    with naming(path):
        if suffix == ".npy":
            return instances_from({"array": _load_npy(path, options)}, options, ())
        arrays = _load_mat(path, options.variable) if suffix == ".mat" else _load_npz(path)
        return instances_from(arrays, options, ("variable", "column"))


def instances_from(
    arrays: Arrays,
    options: ReadOptions,
    used: Collection[str],
    notes: Sequence[str] = (),
) -> Loaded:
    """Instances from named arrays, of which one holds the channels.

    `used` names the options that the caller has already applied.
    """
    titles = [name.rpartition(".")[2] for name in arrays]
    named = options.named_columns() if "column" in used else {}
    found = match_titles(titles, named, lambda at: f"array {titles[at]!r}")
    fields = [field for field in JOB_FIELDS if field in found]
    jobs = {field: list(arrays)[found[field][0]] for field in fields}
    constants = {
        title: name for title, name in zip(titles, arrays, strict=True) if title in _CONSTANTS
    }
    name = _channel_array(arrays, options.variable, [*jobs.values(), *constants.values()])
    check_units(found, fields, titles, lambda at: f"array {titles[at]!r}")

    stated = {key: arrays[own].item() for key, own in constants.items() if arrays[own].size == 1}
    options = dataclasses.replace(options, scenario=stated | options.scenario)
    gains, gain_notes = _gains(name, arrays[name], options)
    count, users, subcarriers = gains.shape
    converters: dict[str, Any] = {field: found[field][1].convert for field in fields}
    values = {f: converters[f](_per_user(jobs[f], arrays[jobs[f]], count, users)) for f in fields}
    scenario = options.resolve(num_users=users, num_subcarriers=subcarriers)
    drawn, effective = account_for_jobs(values, scenario, options)
    draws = count
    if count == 1 and drawn_ranges(values, scenario):
        draws = options.count_draws(gains.size)
    check_set_size(draws, users, subcarriers)

    rng = np.random.default_rng(options.draw_seed)
    instances: list[AnyInstance] = []
    for index in range(draws):
        own = {field: x[index % count] if x.ndim else x for field, x in values.items()}
        for field in own.keys() & {"data_bits", "deadline_s"}:
            own[field] = np.broadcast_to(own[field], users)
        given = job_fields(own, vars(scenario.sample(rng)))
        given["gain_to_noise"] = gains[index % count]
        instances.append(Instance(**given))
    notes = [*notes, gain_notes[0], *drawn, *gain_notes[1:]]
    read = (name, *jobs.values(), *constants.values())
    if others := [other for other in arrays if other not in read]:
        notes.append(f"Arrays that were not used: {', '.join(others)}.")
    notes += options.unused(
        {*used, *effective, "axes", "noise_w", "noise_dbm_per_hz"}, instances[0]
    )
    return Loaded(instances, None, (*notes, *no_offloading_note(instances)))


def _channel_array(arrays: Arrays, wanted: str | None, known: list[str]) -> str:
    candidates = [name for name in arrays if name not in known]
    if wanted is None:
        own = [name for name in candidates if name.rpartition(".")[2] == "gain_to_noise"]
    else:
        own = [name for name in arrays if name == wanted]
        own = own or [name for name in candidates if wanted in name.split(".")]
        if not own:
            raise InputError(unknown_name("numeric variable", wanted, arrays))
    if len(own or candidates) != 1:
        found = ", ".join(f"{name} {arrays[name].shape}" for name in own or candidates)
        raise InputError(f"name the channel array with --variable; its arrays: {found or 'none'}")
    return (own or candidates)[0]


def _gains(name: str, array: NDArray[Any], options: ReadOptions) -> tuple[Floats, list[str]]:
    """The (frames, users, subcarriers) gains over noise, and notes on how they were read."""
    over_noise = name.rpartition(".")[2] == "gain_to_noise"
    axes = _named_axes(array.shape, options.axes)
    shape = _set_shape(axes, int(options.scenario.get("num_subcarriers", 1)))
    check_set_size(*shape)
    noise_w = _noise_w(options, over_noise)
    is_complex = np.iscomplexobj(array)
    with np.errstate(over="ignore"):  # An overflow is reported as an infinite gain.
        power = positive_array(
            name, np.abs(array.astype(complex)) ** 2 if is_complex else array, zero=True
        )
        gains = np.broadcast_to(_arranged(power, axes) / noise_w, shape)
    kind = "complex coefficients, whose squared size is the gain," if is_complex else "power gains"
    notes = [f"Read {name} as {kind} and divided by a noise power of {noise_w:.4g} W."]
    if ANTENNAS in dict(axes):
        notes.append("The antennas' gains were added up, as ideal combining would.")
    if "subcarriers" not in dict(axes):
        notes.append(
            f"The array has no subcarrier axis, so each user has the same gain on {shape[2]} "
            "subcarrier(s); --num-subcarriers sets how many."
        )
    return gains, notes


def _named_axes(shape: tuple[int, ...], axes: str | None) -> list[tuple[str, int]]:
    """Each named axis with its length, in the array's order. Axes of length 1 need no name."""
    names = re.split(r"[\s,]+", (axes or "").strip().lower())
    longer = tuple(length for length in shape if length != 1)
    fitted = shape
    if len(names) < len(shape):
        padding = len(names) - len(longer)  # MATLAB gives a single number, or one row, two axes.
        at_the_end = shape[: len(longer)] == longer and padding > 0
        fitted = longer if not at_the_end else shape[: len(names)]
    once = [name for name in names if name != ANTENNAS]
    if len(fitted) == len(names) and len(set(once) & set(AXES)) == len(once) and "users" in names:
        return list(zip(names, fitted, strict=True))
    count = max(len(longer), 1)
    if count == 1:
        usual = ["users"]
    elif count == 2:
        usual = ["users", "subcarriers"]
    else:
        usual = ["frames", "users", *[ANTENNAS] * (count - 3), "subcarriers"]
    raise InputError(
        f"--axes must name each axis of the array of shape {shape} in order, such as --axes "
        f"{','.join(usual)}. Use {', '.join(AXES)} once each, and {ANTENNAS} for any axis of "
        "antennas; axes of length 1 may all be left out" + (f"; got {axes!r}" if axes else "")
    )


def _set_shape(axes: list[tuple[str, int]], flat_subcarriers: int) -> tuple[int, int, int]:
    """How many instances, users and subcarriers these axes make."""
    sizes = dict(axes)
    return sizes.get("frames", 1), sizes["users"], sizes.get("subcarriers", flat_subcarriers)


def _arranged(power: Floats, axes: list[tuple[str, int]]) -> Floats:
    """The power gains with the axes frames, users and subcarriers, summed over any antennas."""
    names = [name for name, _ in axes]
    order = [names.index(name) for name in AXES if name in names]
    order += [at for at, name in enumerate(names) if name == ANTENNAS]
    antennas = math.prod(length for name, length in axes if name == ANTENNAS)
    moved = power.reshape([length for _, length in axes]).transpose(order)
    return moved.reshape(*_set_shape(axes, 1), antennas).sum(axis=3)


def _noise_w(options: ReadOptions, over_noise_already: bool) -> float:
    has_power = options.noise_w is not None
    has_density = "noise_dbm_per_hz" in options.scenario
    if over_noise_already and not (has_power or has_density):
        return 1.0
    if has_power == has_density:
        raise InputError(
            "give the noise as either --noise-w (per subcarrier; 1 if the gains are divided by "
            "noise already) or --noise-dbm-per-hz"
        )
    return options.noise_w or options.resolve().noise_w


def _per_user(name: str, array: NDArray[Any], frames: int, users: int) -> Floats:
    """A job field's array as one number for all users, or with the shape (frames, users)."""
    if array.dtype.kind in "iuf":
        if array.size == 1:
            return array.reshape(()).astype(float)
        for values in (array.squeeze(), array.squeeze().T):
            if values.shape in ((users,), (frames, users)) or (
                users == 1 and values.shape == (frames,)
            ):
                return np.broadcast_to(values.reshape(-1, users), (frames, users)).astype(float)
    raise InputError(
        f"{name} must be one number, or real numbers for each of {users} users in one or all of "
        f"{frames} frames, got shape {array.shape}"
    )


def _load_npy(path: PathLike, options: ReadOptions) -> NDArray[Any]:
    with parsing("an .npy file"):
        with Path(path).open("rb") as file:
            shape, dtype = npy_header(file)
        check_set_size(*_set_shape(_named_axes(shape, options.axes), 1))
        check_bytes("the array", math.prod(shape) * dtype.itemsize, MAX_ARRAY_BYTES)
        return np.load(path, allow_pickle=False)


def _load_npz(path: PathLike) -> Arrays:
    return {name: x for name, x in read_arrays(path).items() if x.dtype.kind in "iufc"}


def _load_mat(path: PathLike, wanted: str | None) -> Arrays:
    check_bytes("the file", Path(path).stat().st_size, MAX_ARRAY_BYTES)
    child = matlab.run_reader(path, wanted, MAX_ARRAY_BYTES)
    if child.returncode == matlab.TOO_LARGE:
        raise RefusedError(
            f"its arrays are too large: the limit is {MAX_ARRAY_BYTES / 1e6:,.0f} MB"
        )
    with parsing("a .mat file"):
        if child.returncode != 0:
            messages = child.stderr.decode(errors="replace").splitlines()
            raise ValueError(messages[-1] if messages else "the reader crashed on it")
        with np.load(io.BytesIO(child.stdout), allow_pickle=False) as arrays:
            return {name[1:]: arrays[name] for name in arrays}
