"""Where the cloudlets of a trace stand, and where its jobs come from."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..online.stream import MAX_JOBS
from .columns import COORDINATES, Columns
from .options import ReadOptions
from .places import Places, distances_m, far_away, from_the_middle_m, in_the_plane, stated_site
from .sheet import open_sheet
from .text import MAX_TEXT_BYTES, naming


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
        self, positions: Places, per_job: bool, scenario: Any, options: ReadOptions
    ) -> None:
        self._phones, self._drawn = positions, not (positions and per_job)
        self._radius_m, self._options = scenario.radius_m, options
        self.constants: dict[str, Any] = {}
        self.notes: list[str] = []
        self.used, self.source = {"num_cloudlets"}, "the jobs' positions"
        if "distance_m" in positions:
            if options.scenario.get("num_cloudlets", 1) != 1 or options.sites is not None:
                raise InputError(
                    "a column of distances describes one cloudlet, so it cannot be used with "
                    "several or with a table of sites; pass it over with --column distance_m="
                )
            self.num_cloudlets, self.far = 1, None
            return
        if options.positions is not None and not positions:
            self._phones, self.source = self._read("positions"), f"{options.positions}"
        self._sites = self._choose_sites(scenario)
        self.num_cloudlets = _count(self._sites)
        self.far = far_away(self._phones, self._sites) if self._phones else None
        if not self._phones:
            self._sites_m = in_the_plane(self._sites)
            self.source = f"positions within {self._radius_m:g} m of the cloudlets"
            self.used.add("radius_m")

    def distances_m(self, rows: NDArray[Any], rng: np.random.Generator) -> NDArray[np.float64]:
        """The (jobs, cloudlets) distances for the jobs of these rows."""
        if "distance_m" in self._phones:
            return self._phones["distance_m"][rows, None]
        if self._phones:
            rows = rng.integers(_count(self._phones), size=len(rows)) if self._drawn else rows
            return distances_m(_select(self._phones, rows), self._sites)
        home, radius_m = rng.integers(self.num_cloudlets, size=len(rows)), self._radius_m
        offset_m = (
            radius_m * np.sqrt(rng.random(len(rows))) * np.exp(2j * np.pi * rng.random(len(rows)))
        )
        return np.abs((self._sites_m[home] + offset_m)[:, None] - self._sites_m)

    def _choose_sites(self, scenario: Any) -> Places:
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
        self.used |= {"spacing_m"} if scenario.num_cloudlets > 1 else set()
        row, column = np.divmod(
            np.arange(scenario.num_cloudlets), math.isqrt(scenario.num_cloudlets - 1) + 1
        )
        return {"x_m": column * scenario.spacing_m, "y_m": row * scenario.spacing_m}

    def _nearest_the_middle(self, sites: Places) -> Places:
        path, frequencies_hz = self._options.sites, sites.pop("cloudlet_hz", None)
        away_m, outlier = from_the_middle_m(sites)
        count = int(self._options.scenario.get("num_cloudlets", len(away_m)))
        if count > len(away_m):
            raise InputError(f"num_cloudlets is {count}, and {path} has {len(away_m)} sites")
        chosen = np.sort(np.argsort(away_m, kind="stable")[:count])
        which = f"the {count} nearest the middle of " * (count < len(away_m))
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
        path, named = getattr(self._options, table), self._options.named_columns(table)
        options = dataclasses.replace(self._options, column=named, sheet=None)  # type: ignore[arg-type]
        extra = ["cloudlet_hz"] * (table == "sites" and "cloudlet_hz" not in options.scenario)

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
        self.used |= {table, "encoding", *["skip_bad_rows"] * columns.any_skipped}
        return _select(values, columns.kept_rows())


def _count(places: Places) -> int:
    return len(next(iter(places.values())))


def _select(places: Places, rows: NDArray[Any]) -> Places:
    return {name: values[rows] for name, values in places.items()}
