"""A user's mask, cell for cell on the target."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.data.space import wrap_longitude
from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.axes import find_horizontal, vertical_name
from xcokrige._inputs.coords.crs import Crs, read_crs
from xcokrige._inputs.coords.float32 import match
from xcokrige._inputs.coords.places import Places, read_axis
from xcokrige._inputs.rasters import as_slice, select, unloaded
from xcokrige._inputs.slices import aligned, check_series


def read_mask(mask: Any, target: Places, order: tuple[Hashable, ...], crs: Crs | None) -> Any:
    """Give a boolean NumPy or Dask array along `target.dims`; `order` is the target's own."""
    if isinstance(mask, xr.Dataset):
        raise CokrigeError(f"mask is a Dataset; pick one of its variables {list(mask.data_vars)}.")
    if not isinstance(mask, xr.DataArray):
        mask = _labelled(mask, target, order)
    if mask.dtype != bool:
        raise CokrigeError(
            f"mask holds {mask.dtype}, but must be boolean, True where an estimate is wanted; "
            "write a condition such as mask=(land == 1) or mask=dem.notnull()."
        )
    sizes = {dim: target.obj.sizes[dim] for dim in target.dims}
    variable = _on_grid(mask, target, crs) if target.gridded else _on_points(mask, target)
    return (variable if variable.dims == target.dims else variable.set_dims(sizes)).data


def _labelled(mask: Any, target: Places, order: tuple[Hashable, ...]) -> xr.DataArray:
    check_series(mask, target.obj.indexes.get(order[0]), "mask")
    if np.ma.isMaskedArray(mask):
        mask = mask.filled(False)
    try:
        mask = mask if hasattr(mask, "dask") else np.asarray(mask)
    except ValueError:
        raise CokrigeError("mask is ragged; give an array of the target's shape.") from None
    shape = tuple(target.obj.sizes[dim] for dim in order)
    if [n for n in mask.shape if n != 1] != [n for n in shape if n != 1] or not mask.ndim:
        raise CokrigeError(
            f"mask has the shape {mask.shape}, but the target has {shape}, along {order}. Give "
            "an array of that shape, or a DataArray with coordinates."
        )
    return xr.DataArray(mask.reshape(shape), dims=order)


def _only(mask: xr.DataArray, dims: list[Hashable], target: Places) -> xr.DataArray:
    """Drop other dimensions of length one, and refuse longer ones."""
    mask = unloaded(mask, tuple(dims))
    extra = [dim for dim in mask.dims if dim not in dims]
    if any(mask.sizes[dim] != 1 for dim in extra):
        raise CokrigeError(
            f"mask has the dimensions {mask.dims}, but the target has {target.dims}. A mask lies "
            "on the target, and is the same in every slice; select from it or reduce it with .any."
        )
    return mask.isel(dict.fromkeys(extra, 0))


def _on_points(mask: xr.DataArray, target: Places) -> xr.Variable:
    (dim,) = target.dims
    mask = _only(mask, [dim], target)
    mask = aligned(mask, {dim: target.obj.sizes[dim]}, target.obj.indexes, "mask", "the target")
    for name, axis in zip(target.names, target.axes, strict=True):
        if name in mask.coords and not np.allclose(
            read_axis(mask[name].variable, f"{name!r} in mask"), axis, rtol=3e-7, atol=0
        ):
            raise CokrigeError(
                f"mask has other {name!r} coordinates than the target; make it from the target."
            )
    return mask.variable


def _on_grid(mask: xr.DataArray, target: Places, crs: Crs | None) -> xr.Variable:
    own = read_crs(mask)
    if own and crs and not crs.same(own, target.probes()):
        raise CokrigeError(f"mask is in {own} but the target is in {crs}; reproject the mask.")
    found = (*(find_horizontal(mask, "mask") or (None, None)), vertical_name(mask))
    dims: dict[Hashable, Hashable] = {}
    picks: dict[Hashable, Any] = {}
    for i, (name, axis) in enumerate(zip(target.names, target.axes, strict=True)):
        (dim,) = axis.dims
        name = name if name in mask.coords else found[i]
        if name is not None and mask[name].ndim < 2:
            index = _cells(mask[name], target, i, longitude=bool(i == 0 and crs and crs.geographic))
            for its_dim in mask[name].dims:
                dims[its_dim], picks[its_dim] = dim, as_slice(index)
        elif dim in mask.dims:
            mask = aligned(mask, {dim: axis.size}, {}, "mask", "the target")
            dims[dim] = dim
    mask = _only(mask, list(dims), target)
    data = select(mask.data, [picks.get(dim, slice(None)) for dim in mask.dims])
    return xr.Variable([dims[dim] for dim in mask.dims], data)


def _cells(coordinate: xr.DataArray, target: Places, axis: int, longitude: bool) -> np.ndarray:
    """Find the mask's cell for each of the target's along one axis."""
    theirs = read_axis(coordinate.variable, f"{coordinate.name!r} in mask").values.ravel()
    ours = target.axes[axis].values
    order = np.argsort(theirs)
    narrow = target.narrow[axis] or coordinate.dtype == np.float32
    index = match(ours, theirs[order], narrow) if len(theirs) else np.full(len(ours), -1)
    if longitude and len(theirs):
        turned = wrap_longitude(ours, theirs.min() - 1e-4)
        index = np.where(index < 0, match(turned, theirs[order], narrow), index)
    if (index < 0).any():
        raise CokrigeError(
            f"mask has no cell at {coordinate.name}={ours[index < 0][0]:.10g}, nor at "
            f"{(index < 0).sum() - 1} more of the target's {len(ours)}. Put it on the target's "
            'grid, with .reindex_like(target, method="nearest") or .rio.reproject_match(target).'
        )
    return order[index]
