"""Distances between phones and cloudlets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.checks import real_number
from ..core.errors import InputError
from .options import ReadOptions

EARTH_RADIUS_M = 6_371_008.8
Places = dict[str, NDArray[Any]]
"""Either latitude and longitude, or x_m and y_m."""


def distances_m(phones: Places, sites: Places) -> NDArray[np.float64]:
    """The (phones, sites) distances, along a great circle or in the plane."""
    if ("latitude" in phones) != ("latitude" in sites):
        raise InputError("jobs and cloudlets must both be in degrees, or both in x and y")
    if "latitude" not in phones:
        return np.hypot(*(phones[axis][:, None] - sites[axis] for axis in ("x_m", "y_m")))
    north, east = (np.radians(phones[name])[:, None] for name in ("latitude", "longitude"))
    site_north, site_east = (np.radians(sites[name]) for name in ("latitude", "longitude"))
    across = np.cos(north) * np.cos(site_north) * np.sin((east - site_east) / 2) ** 2
    chord = np.sqrt(np.sin((north - site_north) / 2) ** 2 + across)
    return 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(chord, 1.0))


def from_the_middle_m(sites: Places) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Each site's distance from the middle of all, and whether it is an outlier.

    An outlier is over five times as far from the median position as the median site is. The
    middle is the mean position of the other sites.
    """
    if "latitude" in sites:  # Points in space need no special case at the date line.
        north, east = (np.radians(sites[name]) for name in ("latitude", "longitude"))
        axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        points = EARTH_RADIUS_M * np.column_stack(axes)
    else:
        points = np.column_stack([sites["x_m"], sites["y_m"]])
    from_median_m = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    outlier = from_median_m > 5 * np.median(from_median_m)
    return np.linalg.norm(points - points[~outlier].mean(axis=0), axis=1), outlier


def in_the_plane(sites: Places) -> NDArray[np.complex128]:
    """The sites as x + iy, in metres. A city is small enough to count as flat."""
    if "x_m" in sites:
        return sites["x_m"] + 1j * sites["y_m"]
    north, east = (np.radians(sites[name]) for name in ("latitude", "longitude"))
    usual = ~from_the_middle_m(sites)[1]
    east = east - 2 * np.pi * np.round((east - east[usual][0]) / (2 * np.pi))
    return EARTH_RADIUS_M * (east * np.cos(north[usual].mean()) + 1j * north)


def stated_site(phones: Places, options: ReadOptions) -> Places:
    """The site of a single cloudlet, which is where the options say or at the origin of x and y."""
    if "latitude" not in phones:
        return {"x_m": np.zeros(1), "y_m": np.zeros(1)}
    site = {}
    for name, most in (("latitude", 90), ("longitude", 180)):
        value = getattr(options, f"cloudlet_{name}")
        if value is None:
            raise InputError("coordinates need --cloudlet-latitude and --cloudlet-longitude")
        if abs(real_number(f"cloudlet_{name}", value)) > most:
            raise InputError(f"cloudlet_{name} must be from -{most} to {most}, got {value:g}")
        site[name] = np.array([value], float)
    return site


def far_away(phones: Places, sites: Places) -> str | None:
    """The likely mistake in the coordinates, if no phone is within 20 km of a cloudlet."""
    phones = {name: values[:1000] for name, values in phones.items()}
    nearest_m = np.fmin.reduce(distances_m(phones, sites), axis=None)  # A skipped row has NaN.
    if not nearest_m >= 20_000:
        return None
    cause = f"the nearest phone is {nearest_m / 1000:,.0f} km from a cloudlet"
    if "latitude" not in phones:
        return f"{cause}; x and y are metres, and without --sites a cloudlet is at the origin"
    north, east = sites["latitude"], sites["longitude"]
    for mistake, meant in (
        ("a latitude has lost its minus sign", (-north, east)),
        ("a longitude has lost its minus sign", (north, -east)),
        ("latitude and longitude have lost their minus signs", (-north, -east)),
        ("latitude and longitude are swapped", (east, north)),
    ):
        if (distances_m(phones, {"latitude": meant[0], "longitude": meant[1]}) < 20_000).any():
            return f"{cause}; probably {mistake}"
    return f"{cause}; check the coordinates"
