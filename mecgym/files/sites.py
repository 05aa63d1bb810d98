"""Where the cloudlets of a trace stand, and where its jobs come from."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.atomic import PathLike
from ..core.errors import InputError
from ..online.stream import MAX_JOBS
from .columns import POSITIONS, Columns
from .options import ReadOptions
from .places import EARTH_RADIUS_M, Places, distances_m, far_away, stated_site
from .sheet import open_sheet
from .text import MAX_TEXT_BYTES, naming


class Map:
    """The cloudlets' sites, and the distances from them of each job.

    Attributes:
        num_cloudlets: How many sites there are.
        source: Where the positions came from, for a note.
        far: What may be wrong with the coordinates, if anything seems to be.
        used: The scenario's fields and the options that had an effect.
    """

    def __init__(self, values: dict[str, Any], scenario: Any, options: ReadOptions) -> None:
        self._radius_m, self._own_m = scenario.radius_m, values.get("distance_m")
        self._own: Places = {f: values[f] for pair in POSITIONS[1:] for f in pair if f in values}
        self._pool: Places = {}
        self._some_sites = False
        self.notes: list[str] = []
        self.used, self.source = {"num_cloudlets"}, "the jobs' positions"
        if self._own_m is not None:
            self.num_cloudlets, self.far = 1, None
            return
        if options.positions is not None and not self._own:
            self._pool, self.source = self._read(options.positions, options), f"{options.positions}"
            self.used.add("positions")
        phones = self._own or self._pool
        self._sites = self._choose_sites(phones, scenario, options)
        self.num_cloudlets = len(next(iter(self._sites.values())))
        self.far = far_away(phones, self._sites) if phones else None
        if not phones:
            self.source = f"positions within {self._radius_m:g} m of the cloudlets"
            self.used.add("radius_m")

    def use_as_pool(self) -> None:
        """Draw each job's position from the file's own rows, which are then no jobs themselves."""
        self._pool, self._own = self._own, {}
        self._keep_nearby()

    def distances_m(self, rows: NDArray[Any], rng: np.random.Generator) -> NDArray[np.float64]:
        """(jobs, K) for the jobs of these rows."""
        if self._own_m is not None:
            return self._own_m[rows, None]
        if self._own or self._pool:
            phones = self._own or self._pool
            rows = (
                rows
                if self._own
                else rng.integers(len(next(iter(phones.values()))), size=len(rows))
            )
            return distances_m({name: x[rows] for name, x in phones.items()}, self._sites)
        home, radius_m = rng.integers(self.num_cloudlets, size=len(rows)), self._radius_m
        offset_m = (
            radius_m * np.sqrt(rng.random(len(rows))) * np.exp(2j * np.pi * rng.random(len(rows)))
        )
        sites_m = self._in_the_plane()
        return np.abs((sites_m[home] + offset_m)[:, None] - sites_m)

    def _choose_sites(self, phones: Places, scenario: Any, options: ReadOptions) -> Places:
        if options.sites is not None:
            self.used.add("sites")
            return self._nearest_the_middle(self._read(options.sites, options), options)
        if "latitude" in phones:
            if options.cloudlet_latitude is None:
                raise InputError("coordinates need --sites, or --cloudlet-latitude and -longitude")
            self.used |= {"cloudlet_latitude", "cloudlet_longitude"}
            return stated_site(phones, options)
        self.used |= {"spacing_m"} if scenario.num_cloudlets > 1 else set()
        row, column = np.divmod(
            np.arange(scenario.num_cloudlets), math.isqrt(scenario.num_cloudlets - 1) + 1
        )
        return {"x_m": column * scenario.spacing_m, "y_m": row * scenario.spacing_m}

    def _nearest_the_middle(self, sites: Places, options: ReadOptions) -> Places:
        middle = {name: values.mean(keepdims=True) for name, values in sites.items()}
        order = np.argsort(distances_m(sites, middle)[:, 0], kind="stable")
        count = int(options.scenario.get("num_cloudlets", len(order)))
        if count > len(order):
            raise InputError(
                f"num_cloudlets is {count}, and {options.sites} has {len(order)} sites"
            )
        self._sites = {name: values[np.sort(order[:count])] for name, values in sites.items()}
        self._some_sites = count < len(order)
        which = f"the {count} nearest the middle of " * self._some_sites
        self.notes.append(f"Cloudlets stand at {which}the {len(order)} sites of {options.sites}.")
        self._keep_nearby()
        return self._sites

    def _keep_nearby(self) -> None:
        """Where only some sites are used, the others would serve the phones far from them."""
        if self._pool and self._some_sites:
            near = distances_m(self._pool, self._sites).min(axis=1) <= self._radius_m
            if near.any():
                self._pool = {name: values[near] for name, values in self._pool.items()}
                self.notes.append(
                    f"{near.sum():,} of {near.size:,} positions are within radius_m of those."
                )
                self.used.add("radius_m")

    def _in_the_plane(self) -> NDArray[np.complex128]:
        """The sites as x + iy. A city is small enough to count as flat."""
        if "x_m" in self._sites:
            return self._sites["x_m"] + 1j * self._sites["y_m"]
        north, east = (np.radians(self._sites[name]) for name in ("latitude", "longitude"))
        return EARTH_RADIUS_M * (np.unwrap(east) * np.cos(north.mean()) + 1j * north)

    def _read(self, path: PathLike, options: ReadOptions) -> Places:
        options = dataclasses.replace(options, column=(), sheet=None)
        with naming(path):
            columns = Columns(open_sheet(path, options, MAX_JOBS, MAX_TEXT_BYTES), options)
            for fields in POSITIONS[1:]:
                if all(field in columns for field in fields):
                    places = columns.read(fields)
                    self.notes += columns.notes
                    return places
            raise InputError("its header needs latitude and longitude, or x_m and y_m")
