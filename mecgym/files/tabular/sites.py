"""Where cloudlets and phones are, and the distances between them."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from ...core.checks import real_number
from ...core.errors import InputError
from ...core.frozen import Fields
from ...core.records import Flags, Floats, Integers
from ...online.scenario import OnlineScenario
from ...online.stream import MAX_JOBS
from ..read_options import ReadOptions
from ..text import MAX_TEXT_BYTES, naming
from .columns import COORDINATES, Columns
from .sheet import open_sheet

EARTH_RADIUS_M = 6_371_008.8
Places = dict[str, Floats]
"""Either latitude and longitude, or x_m and y_m."""


class Geography:
    """The cloudlets' sites, and each job's distances from them.

    Args:
        positions: The distances or coordinates in the trace's own table, if it has any.
        per_job: Whether those belong to its jobs. If not, each job draws one of them.
        scenario: Supplies the sites and positions that no table gives.
        options: May name tables of sites and positions.

    Attributes:
        num_cloudlets: How many sites there are.
        constants: The stream's fields that the table of sites gives.
        source: Where the positions came from, for a note.
        far: What may be wrong with the coordinates, if anything seems to be.
        notes: What was assumed or left unused.
        used: The scenario's fields and the options that had an effect.
    """

    def __init__(
        self, positions: Places, per_job: bool, scenario: OnlineScenario, options: ReadOptions
    ) -> None:
        self._phones = positions
        self._drawn = not (positions and per_job)
        self._radius_m = scenario.radius_m
        self._options = options
        self.constants: Fields = {}
        self.notes: list[str] = []
        self.used = {"num_cloudlets"}
        self.source = "the jobs' positions"
        if "distance_m" in positions:
            if options.scenario.get("num_cloudlets", 1) != 1 or options.sites is not None:
                raise InputError(
                    "a column of distances describes one cloudlet, so it cannot be used with "
                    "several or with a table of sites; pass it over with --column distance_m="
                )
            self.num_cloudlets = 1
            self.far = None
            return
        if options.positions is not None and not positions:
            self._phones = self._read("positions")
            self.source = f"{options.positions}"
        self._sites = self._choose_sites(scenario)
        self.num_cloudlets = _count(self._sites)
        self.far = far_away(self._phones, self._sites) if self._phones else None
        if not self._phones:
            self._sites_m = _in_the_plane(self._sites)
            self.source = f"positions within {self._radius_m:g} m of the cloudlets"
            self.used.add("radius_m")

    def distances_m(self, rows: Integers, rng: np.random.Generator) -> Floats:
        """The (jobs, cloudlets) distances for the jobs of these rows."""
        if "distance_m" in self._phones:
            return self._phones["distance_m"][rows, None]
        if self._phones:
            rows = rng.integers(_count(self._phones), size=len(rows)) if self._drawn else rows
            return distances_m(_select(self._phones, rows), self._sites)
        home = rng.integers(self.num_cloudlets, size=len(rows))
        from_home_m = self._radius_m * np.sqrt(rng.random(len(rows)))
        offset_m = from_home_m * np.exp(2j * np.pi * rng.random(len(rows)))
        return np.abs((self._sites_m[home] + offset_m)[:, None] - self._sites_m)

    def _choose_sites(self, scenario: OnlineScenario) -> Places:
        options = self._options
        if options.sites is not None:
            return self._nearest_the_middle(self._read("sites"))
        if "latitude" in self._phones:
            if options.scenario.get("num_cloudlets", 1) != 1:
                raise InputError("several cloudlets among latitudes and longitudes need --sites")
            if options.cloudlet_latitude is None:
                raise InputError(
                    "coordinates need --sites, or --cloudlet-latitude and --cloudlet-longitude"
                )
            self.used |= {"cloudlet_latitude", "cloudlet_longitude"}
            return stated_site(self._phones, options)
        if scenario.num_cloudlets > 1:
            self.used.add("spacing_m")
        row, column = np.divmod(
            np.arange(scenario.num_cloudlets), math.isqrt(scenario.num_cloudlets - 1) + 1
        )
        return {"x_m": column * scenario.spacing_m, "y_m": row * scenario.spacing_m}

    def _nearest_the_middle(self, sites: Places) -> Places:
        path = self._options.sites
        frequencies_hz = sites.pop("cloudlet_hz", None)
        away_m, outlier = from_the_middle_m(sites)
        count = int(self._options.scenario.get("num_cloudlets", len(away_m)))
        if count > len(away_m):
            raise InputError(f"num_cloudlets is {count}, and {path} has {len(away_m)} sites")
        chosen = np.sort(np.argsort(away_m, kind="stable")[:count])
        which = f"the {count} nearest the middle of " if count < len(away_m) else ""
        self.notes.append(f"Cloudlets stand at {which}the {len(away_m)} sites of {path}.")
        if outlier[chosen].any():
            self.notes.append(
                f"{outlier[chosen].sum()} of them are far from the others, up to "
                f"{away_m[chosen].max() / 1000:,.1f} km from the middle."
            )
        if frequencies_hz is not None:
            self.constants["cloudlet_hz"] = frequencies_hz[chosen]
        sites = _select(sites, chosen)
        if which and self._phones and self._drawn:  # The other sites would serve the far phones.
            near = distances_m(self._phones, sites).min(axis=1) <= self._radius_m
            if near.any():
                self._phones = _select(self._phones, near)
                self.notes.append(
                    f"{near.sum():,} of {near.size:,} positions are within radius_m of those."
                )
                self.used.add("radius_m")
        return sites

    def _read(self, table: str) -> Places:
        """The table of "sites" or "positions". Flags name its columns as `sites.FIELD=TITLE`."""
        path = getattr(self._options, table)
        named = self._options.named_columns(table)
        options = dataclasses.replace(self._options, column=named, sheet=None)  # type: ignore[arg-type]
        reads_speeds = table == "sites" and "cloudlet_hz" not in options.scenario
        extra = ["cloudlet_hz"] if reads_speeds else []

        def own_advice(text: str) -> str:
            text = text.replace("choose a sheet with --sheet", "it must have only one table")
            return text.replace("--column ", f"--column {table}.")

        with naming(path):
            try:
                sheet = open_sheet(path, options, MAX_JOBS, MAX_TEXT_BYTES)
                columns = Columns(sheet, options, [*COORDINATES[0], *COORDINATES[1], *extra])
                if not columns.coordinate_fields():
                    raise InputError(
                        f"it needs latitude and longitude, or x_m and y_m, and has "
                        f"{columns.titles()}; name them as in --column latitude=TITLE "
                        "--column longitude=TITLE"
                    )
                values = columns.read([*columns.coordinate_fields(), *extra])
                notes = columns.notes + columns.closing_notes()
            except InputError as error:
                raise type(error)(own_advice(str(error))) from None
        self.notes += [f"{path}: {own_advice(note)}" for note in notes]
        self.used |= {table, "encoding"}
        if columns.any_skipped:
            self.used.add("skip_bad_rows")
        return _select(values, columns.kept_rows())


def distances_m(phones: Places, sites: Places) -> Floats:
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
    north = sites["latitude"]
    east = sites["longitude"]
    for mistake, meant in (
        ("a latitude has lost its minus sign", (-north, east)),
        ("a longitude has lost its minus sign", (north, -east)),
        ("latitude and longitude have lost their minus signs", (-north, -east)),
        ("latitude and longitude are swapped", (east, north)),
    ):
        if (distances_m(phones, {"latitude": meant[0], "longitude": meant[1]}) < 20_000).any():
            return f"{cause}; probably {mistake}"
    return f"{cause}; check the coordinates"


def from_the_middle_m(sites: Places) -> tuple[Floats, Flags]:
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


def _in_the_plane(sites: Places) -> NDArray[np.complex128]:
    """The sites as x + iy, in metres. A city is small enough to count as flat."""
    if "x_m" in sites:
        return sites["x_m"] + 1j * sites["y_m"]
    north, east = (np.radians(sites[name]) for name in ("latitude", "longitude"))
    usual = ~from_the_middle_m(sites)[1]
    east = east - 2 * np.pi * np.round((east - east[usual][0]) / (2 * np.pi))
    return EARTH_RADIUS_M * (east * np.cos(north[usual].mean()) + 1j * north)


def _count(places: Places) -> int:
    return len(next(iter(places.values())))


def _select(places: Places, rows: Integers | Flags) -> Places:
    return {name: values[rows] for name, values in places.items()}
