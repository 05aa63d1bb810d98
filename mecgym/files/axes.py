"""Naming the axes of a channel array."""

import math
import re
from typing import Any

from numpy.typing import NDArray

from ..core.errors import InputError

AXES = ("frames", "users", "subcarriers")
ANTENNAS = "antennas"


def named_axes(shape: tuple[int, ...], axes: str | None) -> list[tuple[str, int]]:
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
    usual = {1: ["users"], 2: list(AXES[1:])}.get(count) or [
        *AXES[:2],
        *[ANTENNAS] * (count - 3),
        AXES[2],
    ]
    raise InputError(
        f"--axes must name each axis of the array of shape {shape} in order, such as --axes "
        f"{','.join(usual)}. Use {', '.join(AXES)} once each, and {ANTENNAS} for any axis of "
        "antennas; axes of length 1 may all be left out" + (f"; got {axes!r}" if axes else "")
    )


def set_shape(axes: list[tuple[str, int]], flat_subcarriers: int) -> tuple[int, int, int]:
    """How many instances, users and subcarriers these axes make."""
    sizes = dict(axes)
    return sizes.get("frames", 1), sizes["users"], sizes.get("subcarriers", flat_subcarriers)


def arranged(power: NDArray[Any], axes: list[tuple[str, int]]) -> NDArray[Any]:
    """The power gains with the axes frames, users and subcarriers, summed over any antennas."""
    names = [name for name, _ in axes]
    order = [names.index(name) for name in AXES if name in names]
    order += [at for at, name in enumerate(names) if name == ANTENNAS]
    antennas = math.prod(length for name, length in axes if name == ANTENNAS)
    moved = power.reshape([length for _, length in axes]).transpose(order)
    return moved.reshape(*set_shape(axes, 1), antennas).sum(axis=3)
