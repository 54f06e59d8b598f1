"""Where the values of an xarray object stand: its axes as numbers, and its CRS."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.axes import Labeled, find_axes, geographic_axis
from xcokrige._inputs.coords.cells import centred, check_not_rotated
from xcokrige._inputs.coords.crs import WGS84, Crs, is_grid_mapping, read_crs
from xcokrige._inputs.coords.float32 import snap, widen
from xcokrige._inputs.decoding import read_decoder


@dataclass(frozen=True, eq=False)
class Places:
    """An object with its x, y and perhaps z.

    `axes` are the coordinates called `names`, decoded to float64. `dims` are the dimensions
    that they span: ([z,] y, x) if `gridded`.
    """

    label: str
    obj: Any
    names: tuple[Hashable, ...]
    axes: tuple[xr.Variable, ...]
    dims: tuple[Hashable, ...]
    gridded: bool
    crs: Crs | None

    @property
    def narrow(self) -> tuple[bool, ...]:
        """Which axes were stored as float32."""
        return tuple(_is_float32(self.obj[name].dtype) for name in self.names)

    def points(self, rows: np.ndarray | None = None) -> np.ndarray:
        """List the locations (n, ndim) in C order of `dims`: all, or those with these numbers."""
        sizes = {dim: self.obj.sizes[dim] for dim in self.dims}
        spread = (axis.set_dims(sizes).values for axis in self.axes)
        return np.column_stack([a.ravel() if rows is None else a.flat[rows] for a in spread])

    def grid_axes(self, earlier: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
        """Give a grid's axes, with float32 ones moved onto earlier rasters' where they agree."""
        return tuple(
            snap(axis.values, [axes[i] for axes in earlier]) if narrow else axis.values
            for i, (axis, narrow) in enumerate(zip(self.axes, self.narrow, strict=True))
        )

    def box(self) -> np.ndarray:
        """Give the lowest and highest coordinates, (2, ndim)."""
        ends = (np.fmin, np.fmax)
        return np.array(
            [[f.reduce(a.values, None, initial=np.nan) for a in self.axes] for f in ends]
        )

    def probes(self) -> np.ndarray:
        """Spread nine locations (9, 2) over the object's extent."""
        low, high = self.box()[:, :2]
        x, y = np.linspace(low, high, 3).T
        return np.column_stack([np.tile(x, 3), np.repeat(y, 3)])

    def check_complete(self) -> None:
        """Refuse a raster or target that is empty, or lacks a coordinate."""
        for name, axis in zip(self.names, self.axes, strict=True):
            if axis.size == 0:
                raise CokrigeError(
                    f"Nothing is left of {self.label} along {name!r}. If it was cut with "
                    ".sel(slice(...)), give the slice in the direction in which that axis runs."
                )
            if missing := np.count_nonzero(~np.isfinite(axis.values)):
                raise CokrigeError(
                    f"The coordinate {name!r} of {self.label} has {missing} missing or infinite "
                    "value(s); correct them, or drop those places."
                )


def check_labeled(obj: Any, label: str) -> None:
    """Refuse anything but a DataArray or a Dataset."""
    if not isinstance(obj, xr.DataArray | xr.Dataset):
        raise CokrigeError(
            f"Expected an xarray DataArray or Dataset as {label}, not {type(obj).__name__}. "
            "xcokrige.read_samples makes one from a table, xcokrige.grid from bounds, and "
            "xarray.open_dataarray from a raster file."
        )


def read_places(obj: Labeled, label: str, coords: tuple[Hashable, ...] | None, ndim: int) -> Places:
    """Find and decode the axes of points or a grid."""
    check_not_rotated(obj, label)
    names = find_axes(obj, label, coords, ndim)
    if isinstance(obj, xr.Dataset):
        mappings = [name for name, v in obj.variables.items() if is_grid_mapping(name, v)]
        obj = obj.set_coords([*names, *mappings])
    obj = _without_nullable(obj)
    if obj.sizes.get("band") == 1 and all("band" not in obj[name].dims for name in names):
        obj = obj.isel(band=0, drop=True)
    if any(obj[name].ndim > 1 for name in names[:2]):
        raise CokrigeError(
            f"The coordinates {names[0]!r} and {names[1]!r} of {label} have the dimensions "
            f"{obj[names[0]].dims} and {obj[names[1]].dims}: a rotated or curvilinear grid, "
            "or stations that move. Regrid it, or list it as points with .stack(point=[...])."
        )
    spans = [dim for name in names[::-1] for dim in obj[name].dims]
    gridded = len(set(spans)) == len(spans) and all(obj[name].ndim < 2 for name in names)
    if gridded:  # Selecting one level or row of a grid leaves that axis as a scalar.
        for name in names:
            if obj[name].ndim == 0:
                obj = _with_dimension(obj, name)
        spans = [obj[name].dims[0] for name in names[::-1]]
        obj = centred(obj, names, label)
    axes = tuple(read_axis(obj[name].variable, f"{name!r} in {label}") for name in names)
    crs = _crs(obj, label, names, axes)
    return Places(label, obj, names, axes, tuple(dict.fromkeys(spans)), gridded, crs)


def _without_nullable(obj: Any) -> Any:
    """Turn pandas' nullable numbers, which `to_xarray` keeps, into floats."""

    def plain(arrays: Any) -> dict[Hashable, xr.Variable]:
        return {
            name: xr.Variable(a.dims, a.data.to_numpy(np.float64, na_value=np.nan), a.attrs)
            for name, a in arrays.items()
            if not isinstance(a.dtype, np.dtype) and a.dtype.kind in "biuf"
        }

    if coords := plain({name: c for name, c in obj.coords.items() if name not in obj.dims}):
        obj = obj.assign_coords(coords)
    if isinstance(obj, xr.Dataset):
        return obj.assign(plain(obj.data_vars))
    own = plain({"": obj})
    return obj.copy(deep=False, data=own[""].data) if own else obj


def _with_dimension(obj: Any, name: Hashable) -> Any:
    if isinstance(obj, xr.DataArray):
        obj = obj if in_memory(obj) or obj.chunks else obj.chunk("auto")
        return obj.expand_dims(name)
    lazy = {n: v.variable.chunk("auto") for n, v in obj.items() if not (in_memory(v) or v.chunks)}
    return obj.assign(lazy).expand_dims(name)


def in_memory(array: xr.DataArray) -> bool:
    """Tell whether looking at the values would read or compute nothing."""
    # xarray has no public way to tell an array in memory from one that is still in its file.
    return array.chunks is None and array.variable._in_memory


def _is_float32(dtype: Any) -> bool:
    return bool(dtype.kind == "f" and dtype.itemsize == 4)


def read_axis(variable: xr.Variable, label: str) -> xr.Variable:
    """Decode a coordinate to float64."""
    # A valid range of -180 to 180 outlives many a change to 0 to 360.
    variable = variable.to_base_variable()
    variable.attrs = {k: v for k, v in variable.attrs.items() if not str(k).startswith("valid_")}
    values = read_decoder(variable, f"the coordinate {label}")(np.array(variable.values))
    narrow = _is_float32(variable.dtype) and _is_float32(values.dtype)
    return xr.Variable(variable.dims, widen(values) if narrow else values.astype(np.float64))


def _crs(
    obj: Labeled, label: str, names: tuple[Hashable, ...], axes: tuple[xr.Variable, ...]
) -> Crs | None:
    stated = read_crs(obj, names)
    roles = [geographic_axis(name, obj[name].attrs) for name in names[:2]]
    if roles == [1, 0]:
        raise CokrigeError(
            f"x and y are swapped in {label}: longitude comes first, as in "
            f"coords=({names[1]!r}, {names[0]!r})."
        )
    if roles != [0, 1] or (stated and stated.geographic):
        return stated
    # Beside a projected CRS, these are a second pair of coordinates, or metres under an old name.
    return stated if stated and np.any(np.abs(axes[1].values) > 90.5) else WGS84
