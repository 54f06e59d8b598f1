"""Polygons from GeoPandas or Shapely: checking them, and finding the one that holds a place."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from xcokrige._core.data.space import wrap_longitude
from xcokrige._core.data.variables import GridTarget, Target
from xcokrige._errors import CokrigeError, require, warn
from xcokrige._inputs.coords.crs import Crs, parse_crs

_SIDE = 512  # Of the chunks in which a grid's cells are tested.
_AREAS = ("Polygon", "MultiPolygon")


def shapely_module() -> Any:
    """Import Shapely, or say how to get it."""
    return require("shapely", "geo", "Working with polygons")


def is_geometric(given: Any) -> bool:
    """Tell a GeoDataFrame, a GeoSeries, a Shapely geometry or a list of those from all else."""
    geopandas, shapely = sys.modules.get("geopandas"), sys.modules.get("shapely")
    if geopandas and isinstance(given, geopandas.GeoDataFrame | geopandas.GeoSeries):
        return True
    array = str(getattr(given, "dtype", "")) in ("object", "geometry") and given.ndim == 1
    items = given if array or isinstance(given, list | tuple) else [given]
    return bool(shapely and len(items) and isinstance(next(iter(items)), shapely.Geometry))


def read_geometries(given: Any, label: str) -> tuple[np.ndarray, Any, Crs | None]:
    """Give the geometries as an array, with a label for each, and the CRS that they state."""
    shapely = shapely_module()
    if hasattr(given, "active_geometry_name"):
        if given.active_geometry_name not in given.columns:
            raise CokrigeError(f"{label} has no geometry column; choose one with .set_geometry.")
        given = given.geometry
    items = [given] if isinstance(given, shapely.Geometry) else list(given)
    shapes = np.fromiter(items, dtype=object, count=len(items))
    if not shapely.is_valid_input(shapes).all():
        raise CokrigeError(f"{label} lists geometries among other things; give geometries alone.")
    if (shapely.is_missing(shapes) | shapely.is_empty(shapes)).all():
        raise CokrigeError(f"{label} has no geometry that isn't empty; see how it was selected.")
    crs = None if getattr(given, "crs", None) is None else parse_crs(given.crs)
    rows = given.index if hasattr(given, "iloc") else range(len(shapes))
    return shapes, rows, None if crs is None or crs.undefined else crs


def check_polygons(shapes: np.ndarray, rows: Any, label: str) -> np.ndarray:
    """Refuse what has no area, or no definite inside. Tell which are neither empty nor missing."""
    shapely = shapely_module()
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    for i in np.flatnonzero(present):
        parts = shapes[i].geoms if shapes[i].geom_type == "GeometryCollection" else [shapes[i]]
        if other := [part.geom_type for part in parts if part.geom_type not in _AREAS]:
            raise CokrigeError(
                f"Row {rows[i]} of {label} has a {other[0]}, where a polygon is needed. Give it an "
                "area with .buffer(width), or keep the polygons: .explode(), then select by "
                ".geom_type."
            )
    if (invalid := present & ~shapely.is_valid(shapes)).any():
        first = invalid.argmax()
        raise CokrigeError(
            f"{invalid.sum()} polygon(s) of {label} are invalid, so that their inside is in "
            f"doubt; row {rows[first]}: {shapely.is_valid_reason(shapes[first])}. Repair them with "
            ".make_valid()."
        )
    return np.asarray(present)


@dataclass(frozen=True, eq=False)
class Outlines:
    """Polygons in their `own` CRS, to be asked about places in `crs`.

    They are kept as well-known binary, since threads can't share a prepared geometry. Places are
    moved to them, because an edge is straight only in the CRS in which it was drawn.
    """

    wkb: tuple[bytes | None, ...]
    bounds: np.ndarray
    own: Crs | None
    crs: Crs | None

    def locate(self, coords: np.ndarray) -> np.ndarray:
        """Number the first polygon that holds each place (n, ndim), edges included; else -1."""
        shapely, found = shapely_module(), np.full(len(coords), -1, np.int32)
        x, y = self._moved(coords).T
        order = np.argsort(y, kind="stable")
        ends = np.searchsorted(y[order], np.nextafter(self.bounds[:, 1::2], [-np.inf, np.inf]))
        for number in np.flatnonzero(ends[:, 1] > ends[:, 0]):
            west, _, east, _ = self.bounds[number]
            near = order[slice(*ends[number])]
            along = wrap_longitude(x[near], west) if self._geographic else x[near]
            kept = (along >= west) & (along <= east) & (found[near] < 0)
            if kept.any():
                near, along, shape = near[kept], along[kept], shapely.from_wkb(self.wkb[number])
                shapely.prepare(shape)
                box = shapely.box(along.min(), y[near[0]], along.max(), y[near[-1]])
                if box.area == 0 or not shape.covers(box):
                    near = near[shapely.intersects_xy(shape, along, y[near])]
                found[near] = number
        return found

    def burn(self, target: Target) -> Any:
        """Give `locate` of every target, in the target's shape: on a grid, as a Dask array."""
        if not isinstance(target, GridTarget):
            return self.locate(target.coords())
        token = tokenize(self.wkb, *(crs and crs.wkt for crs in (self.own, self.crs)), target.axes)
        x, y = (da.from_array(axis, _SIDE) for axis in target.axes[:2])
        name, meta = f"polygons-{token}", np.empty((0, 0), np.int32)
        flat = da.blockwise(self._block, "yx", x, "x", y, "y", name=name, meta=meta)
        return da.broadcast_to(flat, target.shape)

    def _block(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.locate(GridTarget((x, y)).coords()).reshape(len(y), len(x))

    @property
    def _geographic(self) -> bool:
        return bool(self.own and self.own.geographic)

    def _moved(self, coords: np.ndarray) -> np.ndarray:
        xy = np.array(coords[:, :2], dtype=np.float64)
        if self.own and self.crs and self.own != self.crs:
            xy = self.crs.transform(xy, self.own)
        return np.where(np.isfinite(xy), xy, np.nan)

    def meets(self, box: np.ndarray) -> bool:
        """Tell whether the polygons' extent overlaps a box (2, ndim) of low and high corners."""
        axes = np.linspace(box[0, :2], box[1, :2], 33).T
        x, y = self._moved(GridTarget(tuple(axes)).coords()).T
        (west, south), (east, north) = (
            np.nanmin(self.bounds[:, :2], 0),
            np.nanmax(self.bounds, 0)[2:],
        )
        if np.isnan(x).any():
            return True
        turns = (-360, 0, 360) if self._geographic else (0,)
        across = any(x.min() + turn <= east and x.max() + turn >= west for turn in turns)
        return bool(across and y.min() <= north and y.max() >= south)


def warn_of_no_crs(given: Any, label: str, own: Crs | None, crs: Crs | None) -> None:
    """Say that a table's geometries are taken to be in the job's CRS. Bare ones can't have any."""
    if crs and not own and hasattr(given, "crs"):
        warn(f"{label} has no CRS, so it is taken to be in {crs}; state its own with .set_crs.")


def read_outlines(given: Any, label: str, crs: Crs | None, box: np.ndarray) -> Outlines:
    """Read polygons, in their order, for a job in `crs` whose places span `box` (2, ndim)."""
    shapely = shapely_module()
    shapes, rows, own = read_geometries(given, label)
    shapes = np.where(check_polygons(shapes, rows, label), shapes, np.array(None))
    wkb = tuple(shapely.to_wkb(shapes, output_dimension=2))
    outlines = Outlines(wkb, shapely.bounds(shapes), own or crs, crs)
    if own and crs and crs.same(own, box[:, :2]):
        outlines = replace(outlines, own=crs)
    if not outlines.meets(box):
        spans = [
            np.round(b, 4).tolist() for b in (shapely.total_bounds(shapes), box[:, :2].ravel())
        ]
        apart = f"The polygons of {label} span {spans[0]}, and miss the places in {spans[1]}."
        if not (own and crs):
            lacking = "the samples and the target" if own else "the polygons, with .set_crs"
            raise CokrigeError(f"{apart} If they are in different CRSs, state that of {lacking}.")
        warn(f"{apart} Check that they are in {own} and in {crs}, as they say.")
    warn_of_no_crs(given, label, own, crs)
    return outlines
