"""Covariates, which are only ever looked up: on any grid, in any CRS, or at listed places."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.space import Space
from xcokrige._errors import require


@lru_cache(maxsize=16)
def _transformer(source: str, goal: str) -> Any:
    pyproj = require("pyproj", "crs", "A covariate in another coordinate reference system")
    pair = (pyproj.CRS(wkt).to_2d() for wkt in (source, goal))
    return pyproj.Transformer.from_crs(*pair, always_xy=True)


@dataclass(frozen=True, eq=False)
class Lookup:
    """How to find a place's cell. Covariates that are laid out alike share one.

    A raster in another CRS has a `projection`: the job's CRS and its own, as well-known text.
    For a list of points, the cells are the `places`, which a target must meet within `tolerance`,
    and the lattice only counts them. `space` is the covariate's own, which may lack z.
    """

    lattice: Lattice
    space: Space
    projection: tuple[str, str] | None = None
    places: np.ndarray | None = None
    tolerance: float = 0.0

    @cached_property
    def _tree(self) -> KDTree:
        assert self.places is not None
        return KDTree(self.space.embed(self.places))

    def own(self, coords: np.ndarray) -> np.ndarray:
        """Give the job's coordinates as the covariate's; infinite where there are none."""
        coords = coords[:, : self.space.ndim]
        if self.projection:
            coords = coords.copy()
            coords[:, 0], coords[:, 1] = _transformer(*self.projection).transform(*coords.T[:2])
        return coords

    def locate(self, coords: np.ndarray) -> np.ndarray:
        """Number the cell of each of the job's locations; -1 if it has none."""
        coords, cells = self.own(coords), np.full(len(coords), -1)
        placed = np.isfinite(coords).all(axis=1)
        if self.places is None:
            cells[placed] = self.lattice.locate(coords[placed])
        else:
            positions = self.space.embed(coords[placed])
            found = self._tree.query(positions, distance_upper_bound=self.tolerance)[1]
            cells[placed] = np.where(found < len(self.places), found, -1)
        return cells


@dataclass(frozen=True, eq=False)
class Covariate:
    """`values` is a NumPy or Dask array of floats, (slices or 1, *cells), with NaN for no data.

    If it is `categorical`, its values stand for classes, which may have `labels`.
    """

    name: str
    lookup: Lookup
    values: Any
    categorical: bool
    labels: Mapping[float, str]
