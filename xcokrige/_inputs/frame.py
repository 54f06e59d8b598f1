"""The target of a job, and the labels that results on it get."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xcokrige._core.data.space import Space
from xcokrige._core.data.variables import GridTarget, PointTarget, Raster, Target
from xcokrige._core.polygons.cutting import Edges
from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.axes import check_coords, vertical_name
from xcokrige._inputs.coords.crs import GRID_MAPPING, Crs
from xcokrige._inputs.coords.places import Places, check_labeled, in_memory, read_places
from xcokrige._inputs.coords.plausibility import check_degrees, space_of
from xcokrige._inputs.masks import read_mask
from xcokrige._inputs.polygons import is_geometric, read_outlines
from xcokrige._inputs.rasters import check_not_unstacked, is_uneven
from xcokrige._inputs.slices import coords_along

_OUTPUTS = (
    *("estimate", "variance", "status", "quantiles", "exceedance", "observed", "zscore", "crps"),
    *("weight_sum", "n_neighbors", "negative_weight", "nearest_distance"),
    *("local_mean", "loadings", "structure_name"),
)
RESULT_NAMES = (
    *_OUTPUTS,
    *("variable", "quantile", "threshold", "realization", "structure", "factor"),
)
"""A user's coordinate with one of these names would collide with a result's own."""


@dataclass(frozen=True, eq=False)
class Frame:
    """A target, with its dimensions, coordinates and CRS.

    Arrays on `target` run along `dims`; `order` has the same dimensions as the user's object
    had them. `chunks` are that object's Dask chunks along `dims`, if it had any. If the targets
    are polygons, they have `edges`, and `target` is a point in each.
    """

    target: Target
    space: Space
    dims: tuple[Hashable, ...]
    order: tuple[Hashable, ...]
    coords: xr.Coordinates
    crs: Crs | None
    chunks: tuple[tuple[int, ...], ...] | None
    places: Places
    edges: Edges | None = None

    def label(
        self,
        array: Any,
        leading_dims: Sequence[Hashable] = (),
        leading_coords: Mapping[Any, Any] | None = None,
        attrs: Mapping[str, Any] | None = None,
    ) -> xr.DataArray:
        """Label an array (*leading_dims, *dims), and turn it to the target's own order."""
        # In the encoding instead, the CRS would come back from a file as a data variable.
        attrs = {**(attrs or {}), **({"grid_mapping": GRID_MAPPING} if self.crs else {})}
        variable = xr.Variable((*leading_dims, *self.dims), array, attrs)
        if self.order != self.dims:
            variable = variable.transpose(*leading_dims, *self.order)
        return with_coords(variable, leading_coords, self.coords)

    def mask(self, mask: Any) -> Any:
        """Give a user's mask as a boolean NumPy or Dask array of the shape of `target`."""
        if is_geometric(mask):
            return read_outlines(mask, "mask", self.crs, self.places.box()).burn(self.target) >= 0
        return read_mask(mask, self.places, self.order, self.crs)


def with_coords(
    variable: xr.Variable, leading: Mapping[Any, Any] | None, own: xr.Coordinates
) -> xr.DataArray:
    """Attach two sets of coordinates. Where names collide, dimensions and `leading` win."""
    if clash := [dim for dim in variable.dims if dim in _OUTPUTS]:
        raise CokrigeError(f"The result needs the name {clash[0]!r} for itself; rename yours.")
    base = own.to_dataset()
    if isinstance(leading, xr.Coordinates):  # A slice's date gives way to the target's own.
        dates = {name for name, coord in leading.items() if not coord.dims}
        leading = leading.to_dataset().drop_vars(dates & {*own, *variable.dims}).coords
    taken = {*(leading or ()), *variable.dims, *RESULT_NAMES} - set(base.dims)
    base = base.drop_vars(taken, errors="ignore")
    array = xr.DataArray(variable, base.coords, attrs=variable.attrs)
    array.name = None  # A DataArray would otherwise take the name of its Dask array.
    array = array.assign_coords(leading) if leading else array
    return array.drop_vars(_OUTPUTS, errors="ignore")


def read_frame(target: Any, *, coords: Any = None, ndim: int | None = None) -> Frame:
    """Read a target on its own. It is 3-D if it has a z, unless `coords` or `ndim` say not."""
    check_labeled(target, "target")
    coords = check_coords(coords, [target])
    ndim = ndim or (len(coords) if coords else 2 if vertical_name(target) is None else 3)
    places = read_places(target, "the target", coords, ndim)
    space = space_of(places.crs, ndim)
    if space.spherical:
        check_degrees(places)
    return build_frame(places, space, places.crs, [])


def build_frame(places: Places, space: Space, crs: Crs | None, rasters: list[Raster]) -> Frame:
    """Describe a target in a job's CRS. Its float32 axes give way to those of `rasters`."""
    places.check_complete()
    obj, dims = places.obj, places.dims
    arrays = [obj] if isinstance(obj, xr.DataArray) else list(obj.data_vars.values())
    arrays = [array for array in arrays if set(dims) <= set(array.dims)]
    target: Target
    if places.gridded:
        if all(in_memory(a) and a.dtype.kind == "f" for a in arrays) and is_uneven(places):
            check_not_unstacked(places, [array.values for array in arrays])
        target = GridTarget(places.grid_axes([raster.lattice.axes for raster in rasters]))
    elif len(dims) == 1:
        target = PointTarget(places.points())
    else:
        raise CokrigeError(
            f"The coordinates of the target span {dims}, and are neither a grid nor a list of "
            f"points; list them with .stack(point={list(dims)})."
        )
    order = tuple(dim for dim in arrays[0].dims if dim in dims) if arrays else dims
    chunked = next((array.variable.chunksizes for array in arrays if array.chunks), None)
    chunks = tuple(chunked[dim] for dim in dims) if chunked else None
    return Frame(target, space, dims, order, own_coords(places, crs), crs, chunks, places)


def own_coords(places: Places, crs: Crs | None) -> xr.Coordinates:
    """Copy the coordinates that say where an object is, and give them this CRS."""
    kept = coords_along(places.obj, places.dims).to_dataset()
    for name in places.names:
        if name not in kept.coords:  # Such as the one depth of all the points.
            scalar = places.obj[name]
            kept.coords[name] = xr.Variable((), scalar.values, scalar.attrs)
    kept = kept.drop_vars(set(RESULT_NAMES) - set(places.dims), errors="ignore")
    return (kept.assign_coords(crs.coordinate()) if crs else kept).coords
