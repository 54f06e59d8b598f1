"""A coarse raster, interpolated onto finer cells."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.data.lattice import Lattice
from xcokrige._errors import CokrigeError
from xcokrige._graph.refining import refined
from xcokrige._inputs.coords.axes import check_coords, vertical_name
from xcokrige._inputs.coords.crs import GRID_MAPPING
from xcokrige._inputs.coords.places import Places, check_labeled, read_places
from xcokrige._inputs.decoding import STORAGE_KEYS, read_decoder
from xcokrige._inputs.rasters import as_slice, ascending, unloaded
from xcokrige._planning.options.values import read_numbers

_MOST_CELLS = 1 << 36  # Of one map: beyond it, the graph alone takes too long to build.


def refine(raster: xr.DataArray, target: Any, *, coords: Any = None) -> xr.DataArray:
    """Interpolate a coarse raster onto finer cells, so that its cell edges don't show in a map.

    Values are linear between the centres of its cells, and level beyond the outer ones. A fine
    cell has no data where its coarse cell has none. Don't refine a map of classes.

    Parameters
    ----------
    raster : DataArray
        In 2-D or 3-D. Other dimensions, such as time, are kept.
    target : DataArray, Dataset, float or tuple
        A grid whose cells to take, or the size of a cell: one, or one per axis. An axis along
        which the raster is as fine already stays as it is.
    coords : tuple of names, optional
        Of x, y and perhaps z, where they have unusual ones.

    Returns
    -------
    DataArray
        Lazy, with ascending axes. It covers all of the raster, so that samples beyond the target
        keep their values.

    Examples
    --------
    >>> import xarray as xr
    >>> import xcokrige as xck
    >>> coarse = xr.DataArray([[0.0, 8.0]], coords={"y": [10.0], "x": [10.0, 30.0]})
    >>> xck.refine(coarse, 10).values
    array([[0., 2., 6., 8.]])
    """
    if not isinstance(raster, xr.DataArray):
        raise CokrigeError(
            f"refine takes one raster as a DataArray, not {type(raster).__name__}; refine each "
            "variable on its own."
        )
    places = _read_grid(raster, "the raster", coords)
    spherical = bool(places.crs and places.crs.geographic)
    array = unloaded(places.obj, places.dims)
    dims, axes = places.dims[::-1], []
    for i, (dim, axis) in enumerate(zip(dims, places.axes, strict=True)):
        along, order = ascending(axis.values, spherical and i == 0, f"{dim!r} of the raster")
        array = array.isel({dim: as_slice(order)})
        axes.append(along)
    lattice = Lattice(tuple(axes), spherical)

    fine = list(axes)
    for i, (centres, step) in enumerate(_wanted(target, places, lattice, coords)):
        if len(axes[i]) > 1 and np.diff(axes[i]).max() > 1.001 * step:
            fine[i] = _covering(centres, lattice.edges[i][[0, -1]], i == 0 and lattice.periodic)
    if (cells := math.prod(map(len, fine))) > _MOST_CELLS:
        raise _too_many(cells)

    ordered = array.variable.transpose(..., *places.dims)
    values = refined(ordered.data, read_decoder(array, "the raster"), lattice, fine)
    kept: dict[Hashable, Any] = {n: c for n, c in array.coords.items() if not {*c.dims} & {*dims}}
    for name, dim, along in zip(places.names, dims, fine, strict=True):
        kept[name] = (dim, along, _without(array[name].attrs, "bounds", "actual_range"))
    attrs = _without(array.attrs, "transform", "res", "valid_range", "valid_min", "valid_max")
    if places.crs:
        kept = {n: c for n, c in kept.items() if "crs_wkt" not in getattr(c, "attrs", ())}
        kept, attrs = kept | places.crs.coordinate(), attrs | {"grid_mapping": GRID_MAPPING}
    result = xr.DataArray(values, kept, ordered.dims, attrs=attrs).transpose(*array.dims)
    result.name = raster.name
    return result


def _without(attrs: dict[Any, Any], *keys: str) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key not in (*STORAGE_KEYS, *keys)}


def _too_many(cells: float) -> CokrigeError:
    return CokrigeError(
        f"Refined, the raster would have {cells:.3g} cells or more; check the units of the cell "
        "size, or first cut the raster to the samples and the target with .sel(...)."
    )


def _read_grid(obj: Any, label: str, coords: Any) -> Places:
    check_labeled(obj, label)
    coords = check_coords(coords, [obj])
    ndim = len(coords) if coords else 2 if vertical_name(obj) is None else 3
    places = read_places(obj, label, coords, ndim)
    if not places.gridded:
        raise CokrigeError(
            f"refine needs a grid as {label}, not a list of points. For a target of points, give "
            "the size of a cell instead."
        )
    places.check_complete()
    return places


def _wanted(
    target: Any, places: Places, lattice: Lattice, coords: Any
) -> list[tuple[np.ndarray, float]]:
    """For each axis, some ascending centres of the fine cells, and their least spacing."""
    ndim = len(lattice.axes)
    if not isinstance(target, xr.DataArray | xr.Dataset):
        form = f"a grid, a positive cell size, or {ndim} of them"
        steps = read_numbers("target", target, form, low=0)
        if len(steps) not in (1, ndim):
            raise CokrigeError(f"target={target!r} must be {form}.")
        sizes = zip(lattice.edges, steps * (ndim // len(steps)), strict=True)
        return [(edges[0] + step * np.array([0.5, 1.5]), step) for edges, step in sizes]
    goal = _read_grid(target, "the target", coords)
    if goal.crs and places.crs and not places.crs.same(goal.crs, places.probes()):
        raise CokrigeError(
            f"The raster is in {places.crs} but the target is in {goal.crs}; reproject it, with "
            ".rio.reproject_match(target, resampling=Resampling.bilinear)."
        )
    wanted = []
    for i, axis in enumerate(goal.axes[:ndim]):
        longitude = lattice.spherical and i == 0
        along = ascending(axis.values, longitude, f"{goal.names[i]!r} of the target")[0]
        if longitude:
            along = along + 360.0 * np.round((lattice.axes[0].mean() - along.mean()) / 360.0)
        wanted.append((along, np.diff(along).min(initial=np.inf)))
    return wanted


def _covering(centres: np.ndarray, ends: np.ndarray, closed: bool) -> np.ndarray:
    """Continue some cells both ways, and keep those that reach in between the `ends`.

    Around the globe, each place must have one cell only.
    """
    first, last = np.diff(centres)[[0, -1]]
    if (count := np.ptp(ends) / min(first, last)) > _MOST_CELLS**0.5 * 64:
        raise _too_many(count)

    def steps(distances: np.ndarray) -> np.ndarray:
        return np.arange(max(np.floor(distances.min()), 1), np.ceil(distances.max()) + 1)

    before = centres[0] - first * steps((centres[0] - ends) / first)[::-1]
    after = centres[-1] + last * steps((ends - centres[-1]) / last)
    along = np.concatenate([before, centres, after])
    low, high = ends - 1e-6 * first if closed else ends + np.array([-first, last]) * 0.499
    return along[(along >= low) & (along < high)]
