"""Channel arrays in .mat and .npy files, as the field shares them."""

import io
import math
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.atomic import PathLike
from ..core.checks import positive_array, unknown_name
from ..core.errors import InputError
from .npz import check_set_size, npy_header, parsing
from .options import CONSTANTS, JOB_RANGES, Loaded, ReadOptions
from .text import MAX_ARRAY_BYTES, check_bytes, naming

AXES = ("frames", "users", "subcarriers")

# One damaged type code can crash SciPy's reader outright, so it runs in a process of its own.
_MAT_TO_NPY = """
import io, sys, numpy, scipy.io
path, name, out = *sys.argv[1:], io.BytesIO()
numpy.save(out, scipy.io.loadmat(path, variable_names=[name])[name], allow_pickle=False)
sys.stdout.buffer.write(out.getbuffer())
"""


def read_channels(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """One instance for each frame. Real values are power gains, and complex ones coefficients.

    An array says nothing of its axes or of the noise, so `options` must give `axes`, and either
    `noise_w` or the scenario's `noise_dbm_per_hz`. Jobs are drawn from the scenario.
    """
    options = options or ReadOptions()
    with naming(path), np.errstate(over="ignore"):  # An overflow is reported as an infinite gain.
        is_mat = Path(path).suffix.lower() == ".mat"
        name, shape = _mat_variable(path, options.variable) if is_mat else _npy_shape(path)
        sizes = _sizes(shape, options.axes)
        noise_w = _noise_w(options)
        flat = int(options.scenario.get("num_subcarriers", 1))
        count, users, subcarriers = (
            sizes.get(a, n) for a, n in zip(AXES, (1, 1, flat), strict=True)
        )
        check_set_size(count, users, subcarriers)
        array = _load(path, name if is_mat else None)
        is_complex = np.iscomplexobj(array)
        power = positive_array(
            name, np.abs(array.astype(complex)) ** 2 if is_complex else array, zero=True
        )
        order = [list(sizes).index(axis) for axis in AXES if axis in sizes]
        power = power.reshape(tuple(sizes.values())).transpose(order).reshape(count, users, -1)
        gains = np.broadcast_to(power / noise_w, (count, users, subcarriers))

        scenario = options.resolve(num_users=users, num_subcarriers=subcarriers)
        rng = np.random.default_rng(options.draw_seed)
        jobs = (scenario.sample(rng) for _ in gains)
        instances = [
            scenario.instance(gain, job.data_bits, job.deadline_s)
            for gain, job in zip(gains, jobs, strict=True)
        ]
    kind = "complex coefficients, whose squared size is the gain," if is_complex else "power gains"
    notes = [f"Read {name} as {kind} and divided by a noise power of {noise_w:.4g} W."]
    used = [*CONSTANTS, *JOB_RANGES["data_bits"], *JOB_RANGES["deadline_s"], "noise_dbm_per_hz"]
    used += ["axes", "noise_w", "draw_seed", *["variable"] * is_mat]
    if "subcarriers" not in sizes:
        used.append("num_subcarriers")
        notes.append(
            f"The array has no subcarrier axis, so each user has the same gain on {subcarriers} "
            "subcarrier(s); --num-subcarriers sets how many."
        )
    notes += [*map(options.drawn_note, JOB_RANGES), *options.unused(used, instances[0])]
    return Loaded(instances, None, tuple(notes))


def _npy_shape(path: PathLike) -> tuple[str, tuple[int, ...]]:
    with parsing("an .npy file"), Path(path).open("rb") as file:
        shape, dtype = npy_header(file)
    check_bytes("the array", math.prod(shape) * dtype.itemsize, MAX_ARRAY_BYTES)
    return "array", shape


def _mat_variable(path: PathLike, wanted: str | None) -> tuple[str, tuple[int, ...]]:
    import scipy.io

    check_bytes("the file", Path(path).stat().st_size, MAX_ARRAY_BYTES)
    with parsing("a .mat file"):
        try:
            listed = scipy.io.whosmat(path)
        except NotImplementedError:
            raise InputError("MATLAB's v7.3 format is not read; save it with -v7") from None
        except scipy.io.matlab.MatReadError as error:
            raise ValueError(error) from error
    shapes = {
        n: shape for n, shape, kind in listed if re.fullmatch(r"double|single|u?int\d+", kind)
    }
    if wanted is None and len(shapes) != 1:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"name the channel array with --variable; its arrays: {found or 'none'}")
    name = next(iter(shapes)) if wanted is None else wanted
    if name not in shapes:
        raise InputError(unknown_name("numeric variable", name, shapes))
    return name, shapes[name]


def _load(path: PathLike, variable: str | None) -> NDArray[Any]:
    with parsing("a channel file"):
        if variable is None:
            return np.load(path, allow_pickle=False)
        command = [sys.executable, "-P", "-c", _MAT_TO_NPY, os.fspath(path), variable]
        child = subprocess.run(command, capture_output=True, check=False)
        if child.returncode != 0:
            complaints = child.stderr.decode(errors="replace").splitlines()
            raise ValueError(complaints[-1] if complaints else "SciPy crashed on it")
        return np.load(io.BytesIO(child.stdout), allow_pickle=False)


def _sizes(shape: tuple[int, ...], axes: str | None) -> dict[str, int]:
    """Each axis's length, in the array's order."""
    names = re.split(r"[\s,]+", (axes or "").strip().lower())
    if len(names) == 1 and len(shape) == 2 and 1 in shape:
        shape = (math.prod(shape),)  # MATLAB stores a vector as a matrix.
    if (
        len(set(names) & set(AXES)) != len(names)
        or len(names) != len(shape)
        or "users" not in names
    ):
        example = ",".join(AXES[: len(shape)]) if len(shape) > 1 else "users"
        raise InputError(
            f"--axes must name each axis of the array of shape {shape} once, in order, from "
            f"{', '.join(AXES)}, such as --axes {example}" + (f"; got {axes!r}" if axes else "")
        )
    return dict(zip(names, shape, strict=True))


def _noise_w(options: ReadOptions) -> float:
    if (options.noise_w is None) == ("noise_dbm_per_hz" not in options.scenario):
        raise InputError(
            "give the noise as either --noise-w (per subcarrier; 1 if the gains are divided by "
            "noise already) or --noise-dbm-per-hz"
        )
    if options.noise_w is not None:
        return options.noise_w
    return options.resolve().noise_w
