"""What one tile has to work with: its targets, its halo of sites, and parts of the rasters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcokrige._core.data.markers import is_usual_marker, warn_of_marker
from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import Target
from xcokrige._core.data.windows import Window
from xcokrige._core.job.job import Job
from xcokrige._core.job.layers import Layers
from xcokrige._core.job.steps import Cells
from xcokrige._core.polygons.cutting import PolygonTarget
from xcokrige._errors import CokrigeError


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes of one raster that sites select, and all others if the search is unique.

    `cells` ascend. `of_site` indexes them, with -1 outside the raster. `values` is (slices or 1,
    nodes); it is NaN also for nodes that weren't read, since no target can use them.
    """

    cells: np.ndarray
    of_site: np.ndarray
    in_window: np.ndarray
    values: np.ndarray
    read: np.ndarray


@dataclass(frozen=True, eq=False)
class Tile:
    """The inputs of a tile, for some `slices` of the job. `wanted` is a flat mask of targets.

    `means` is the job's (slices, variables) for these slices, with NaN where one is unknown.
    If the windows' values were changed for the solver, `given` has them as they were read.
    """

    target: Target
    wanted: np.ndarray
    slices: np.ndarray
    sites: Sites
    windows: Mapping[int, Window]
    nodes: Mapping[int, Nodes]
    means: np.ndarray | None = None
    layers: Layers | None = None
    given: Mapping[int, Window] | None = None

    def without(self, rasters: Sequence[int]) -> "Tile":
        """The same tile, as if these rasters had no data."""

        def blank(parts: Mapping[int, Any]) -> dict[int, Any]:
            gone = {v: replace(parts[v], values=parts[v].values * np.nan) for v in rasters}
            return {**parts, **gone}

        return replace(self, windows=blank(self.windows), nodes=blank(self.nodes))

    def cells(self, row: int) -> Cells:
        """The targets, in one of the tile's slices."""
        windows = self.given or self.windows
        return Cells(self.target, windows, row, int(self.slices[row]), self.layers)

    def covered(self, required: Sequence[int], row: int) -> np.ndarray:
        """Mark the wanted targets at which some rasters all have data. A polygon's points tell."""
        wanted = self.wanted.copy()
        for source in () if isinstance(self.target, PolygonTarget) else required:
            wanted &= (self.given or self.windows)[source].has_data(self.target, row)
        return wanted

    def patterns(self) -> list[np.ndarray]:
        """Group the slices that lack the same data, and so share their systems."""
        arrays = [self.means, *self.sites.values, *(w.values for w in self.windows.values())]
        arrays += [nodes.values for nodes in self.nodes.values()]
        arrays += [window.values for window in (self.given or {}).values()]
        varying = [np.packbits(np.isnan(a), axis=1) for a in arrays if a is not None and len(a) > 1]
        if self.sites.noise is not None and len(self.sites.noise) > 1:
            varying.append(self.sites.noise)
        # An external drift is part of the system, so its values must agree too.
        for source in range(len(self.sites.values), len(self.sites.values) + len(self.windows)):
            if source in self.windows:
                varying += [
                    a
                    for a in (self.windows[source].values, self.nodes[source].values)
                    if len(a) > 1
                ]
        groups: dict[bytes, list[int]] = {}
        for row in range(len(self.slices)):
            groups.setdefault(b"".join(a[row].tobytes() for a in varying), []).append(row)
        return [np.array(rows) for rows in groups.values()]


def check_finite(values: np.ndarray, name: str) -> None:
    """Object to infinite values or a marker in a lazy raster, which the call couldn't see."""
    ends = np.array([f.reduce(values, axis=None, initial=np.nan) for f in (np.fmin, np.fmax)])
    if np.isinf(ends).any():
        raise CokrigeError(
            f"{name!r} has infinite values; set them to NaN with .where(np.isfinite(...))."
        )
    # A part shows less than the whole, so only the plainest markers count here.
    if (ends[0] <= -999 or ends[1] >= 9999) and values.size >= 16 and is_usual_marker(ends).any():
        warn_of_marker(values, repr(name))


def select_nodes(
    job: Job, source: int, sites: Sites, window: Window, gathered: tuple[np.ndarray, np.ndarray]
) -> Nodes:
    """Find the sites' nodes, with values from the window or from `gathered` (cells, values)."""
    lattice = window.lattice
    located = lattice.locate(sites.coords)
    cells = np.unique(located[located >= 0])
    if job.neighborhood.all_nodes and source not in job.drifts:
        present = np.flatnonzero(~np.isnan(window.values).all(axis=0))
        cells = np.union1d(cells, lattice.locate(lattice.nodes(present)))
    in_window = window.find(cells)
    read = in_window >= 0
    values = np.full((len(window.values), len(cells)), np.nan)
    values[:, read] = window.values[:, in_window[read]]
    _, mine, theirs = np.intersect1d(cells, gathered[0], assume_unique=True, return_indices=True)
    values[:, mine], read[mine] = gathered[1][:, theirs], True
    of_site = np.where(located >= 0, np.searchsorted(cells, located), -1)
    return Nodes(cells, of_site, in_window, values, read)
