"""A GeoDataFrame as the target: its rows, as points or as polygons, in the job's CRS."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._core.data.space import wrap_longitude
from xcokrige._core.polygons.cutting import Edges
from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.crs import GRID_MAPPING, Crs
from xcokrige._inputs.coords.places import Places, read_places
from xcokrige._inputs.frame import RESULT_NAMES
from xcokrige._inputs.polygons import (
    check_polygons,
    read_geometries,
    shapely_module,
    warn_of_no_crs,
)

_TAKEN = (*RESULT_NAMES, GRID_MAPPING, "x", "y", "z")
_PARTS = 32  # Of a polygon's extent: the longest edge that is taken to stay straight in any CRS.
_POINT = 0  # Shapely's number for that type.


def _labels(rows: Any, taken: tuple[Any, ...]) -> tuple[str, xr.Coordinates]:
    """Name the rows' dimension as their index is named, if that name is free."""

    def free(name: Any, other: str) -> str:
        while not isinstance(name, str) or name in taken:
            name, other = other, f"{other}_"
        return name

    index = pd.Index(rows, tupleize_cols=False) if isinstance(rows, range) else rows
    dim = free(index.name, "feature")
    if not isinstance(index, pd.MultiIndex):
        return dim, xr.Coordinates({dim: index.to_numpy()})
    names = [free(name, f"level_{i}") for i, name in enumerate(index.names)]
    return dim, xr.Coordinates.from_pandas_multiindex(index.set_names(names), dim)


@dataclass(frozen=True, eq=False)
class Features:
    """Points, or polygons with None for an empty one, in their `own` CRS."""

    shapes: np.ndarray
    rows: Any
    own: Crs | None
    polygons: bool
    given: Any
    label: str

    @classmethod
    def of(cls, given: Any, label: str, ndim: int) -> "Features":
        """Check the geometries for a job with some number of axes."""
        shapely = shapely_module()
        shapes, rows, own = read_geometries(given, label)
        present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
        points = present & (shapely.get_type_id(shapes) == _POINT)
        if not points.any():
            shapes = np.where(check_polygons(shapes, rows, label), shapes, np.array(None))
            if ndim == 3:
                raise CokrigeError(
                    f"The polygons of {label} are flat, but the samples have a z. Select one "
                    'depth and pass coords=("x", "y"), or give a grid with mask= the polygons.'
                )
        elif not points.all():
            odd = int(points.argmin())
            kind = f"a {shapes[odd].geom_type}" if present[odd] else "empty"
            raise CokrigeError(
                f"Row {rows[int(points.argmax())]} of {label} is a Point, but row {rows[odd]} is "
                f"{kind}. Give points alone or polygons alone; select them by .geom_type and "
                ".is_empty."
            )
        elif ndim == 3 and not shapely.has_z(shapes).all():
            raise CokrigeError(
                f"The samples have a z, and points of {label} have none. Give them one, with "
                '.force_3d(z), or pass coords=("x", "y") to work in 2-D.'
            )
        return cls(shapes, rows, own, not points.any(), given, label)

    def _moved(self, coords: np.ndarray, owner: np.ndarray, crs: Crs | None) -> np.ndarray:
        if self.own and crs and not crs.same(self.own, coords[:: len(coords) // 9 + 1, :2]):
            coords = self.own.transform(coords, crs)
        wrong = ~np.isfinite(coords).all(axis=1)
        if crs and crs.geographic:
            wrong |= np.abs(coords[:, 1]) > 90 + 1e-9
        if wrong.any():
            raise CokrigeError(
                f"Row {self.rows[owner[wrong.argmax()]]} of {self.label} has no place in "
                f"{crs or 'the plane'}. Check its coordinates, and state its CRS with .set_crs; "
                f"it is now {self.own or 'not stated'}."
            )
        return coords

    def places(self, crs: Crs | None, ndim: int, taken: tuple[Any, ...] = ()) -> Places:
        """Give each row a place in a CRS: a polygon one inside it, and an empty one another's."""
        shapely = shapely_module()
        inner = shapely.point_on_surface(self.shapes) if self.polygons else self.shapes
        coords, owner = shapely.get_coordinates(inner, include_z=ndim == 3, return_index=True)
        nearest = np.searchsorted(owner, np.arange(len(inner))).clip(max=len(owner) - 1)
        dim, labels = _labels(self.rows, (*_TAKEN, *taken))
        axes = zip("xyz", self._moved(coords, owner, crs)[nearest].T, strict=False)
        obj = xr.Dataset(coords=labels).assign_coords({name: (dim, a) for name, a in axes})
        obj = obj.assign_coords(crs.coordinate()) if crs else obj
        places = read_places(obj, self.label, ("x", "y", "z")[:ndim], ndim)
        # As data, the columns can name domains, and don't come back in a result.
        names = [n for n in getattr(self.given, "columns", ()) if isinstance(n, str)]
        columns = {n: self.given[n].to_numpy() for n in names if n not in obj.variables}
        columns = {name: (dim, values) for name, values in columns.items() if values.ndim == 1}
        return replace(places, obj=places.obj.assign(columns))

    def edges(self, places: Places) -> Edges | None:
        """List the polygons' edges, in the CRS of their `places`; None if the rows are points."""
        shapely, crs, shapes = shapely_module(), places.crs, self.shapes
        warn_of_no_crs(self.given, self.label, self.own, crs)
        if not self.polygons:
            return None
        if moved := bool(self.own and crs and self.own != crs):
            bounds = np.nan_to_num(shapely.bounds(shapes))
            extent = (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
            shapes = shapely.segmentize(shapes, np.where(extent > 0, extent, 1.0) / _PARTS)
        owner = np.arange(len(shapes))
        for _ in range(2):  # A collection may hold multipolygons.
            shapes, index = shapely.get_parts(shapes, return_index=True)
            owner = owner[index]
        rings, part = shapely.get_rings(shapes, return_index=True)
        coords, ring = shapely.get_coordinates(rings, return_index=True)
        owner, shell = owner[part[ring]], np.diff(part, prepend=-1) > 0
        coords, joined = self._moved(coords, owner, crs), ring[1:] == ring[:-1]
        firsts, centres = np.flatnonzero(np.append(True, ~joined)), places.points()
        if moved and crs and crs.geographic and not (self.own and self.own.geographic):
            coords[:, 0] = wrap_longitude(coords[:, 0], centres[owner, 0] - 180.0)
            if (torn := joined & (np.abs(np.diff(coords[:, 0])) > 180)).any():
                raise CokrigeError(
                    f"Row {self.rows[owner[torn.argmax()]]} of {self.label} goes around a pole, "
                    "which it can't do in longitude and latitude; project the samples as it is."
                )
        ends, ring, owner = (
            np.stack([coords[:-1], coords[1:]], 1)[joined],
            ring[1:][joined],
            owner[1:][joined],
        )
        (x0, y0), (x1, y1) = (ends - coords[firsts[ring], None]).transpose(1, 2, 0)
        turned = ((np.bincount(ring, (x0 + x1) * (y1 - y0)) > 0) != shell)[ring]
        ends[turned] = ends[turned, ::-1]
        boxes, (present, starts) = np.stack([centres] * 2, 1), np.unique(owner, return_index=True)
        for corner, extreme in enumerate((np.minimum, np.maximum)):
            boxes[present, corner] = extreme.reduceat(ends[:, 0], starts)
        return Edges(ends, owner, boxes)
