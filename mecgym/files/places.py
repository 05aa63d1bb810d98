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
    """(phones, sites), along a great circle or in the plane."""
    if ("latitude" in phones) != ("latitude" in sites):
        raise InputError("jobs and cloudlets must both be in degrees, or both in x and y")
    if "latitude" not in phones:
        return np.hypot(*(phones[axis][:, None] - sites[axis] for axis in ("x_m", "y_m")))
    north, east = (np.radians(phones[name])[:, None] for name in ("latitude", "longitude"))
    site_north, site_east = (np.radians(sites[name]) for name in ("latitude", "longitude"))
    across = np.cos(north) * np.cos(site_north) * np.sin((east - site_east) / 2) ** 2
    chord = np.sqrt(np.sin((north - site_north) / 2) ** 2 + across)
    return 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(chord, 1.0))


def stated_site(phones: Places, options: ReadOptions) -> Places:
    """The one cloudlet: where the options say, or at the origin of x and y."""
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
    """What may be wrong, if even the nearest phone is too far from every cloudlet to be meant."""
    phones = {name: values[:1000] for name, values in phones.items()}
    nearest_m = distances_m(phones, sites).min()
    if nearest_m < 20_000:
        return None
    cause = f"the nearest phone is {nearest_m / 1000:,.0f} km from a cloudlet"
    if "latitude" not in phones:
        return f"{cause}; x and y are metres, and without --sites a cloudlet is at the origin"
    north, east = sites["latitude"], sites["longitude"]
    for slip, meant in (
        ("a latitude has lost its minus sign", (-north, east)),
        ("a longitude has lost its minus sign", (north, -east)),
        ("latitude and longitude have lost their minus signs", (-north, -east)),
        ("latitude and longitude are swapped", (east, north)),
    ):
        if (
            distances_m(phones, dict(zip(("latitude", "longitude"), meant, strict=True))).min()
            < 20_000
        ):
            return f"{cause}; probably {slip}"
    return f"{cause}; check the coordinates"
