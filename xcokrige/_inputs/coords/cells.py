"""What a raster's affine transform and cell bounds say about its coordinates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.axes import Labeled


def _six(value: Any) -> np.ndarray | None:
    try:
        items = value.replace(",", " ").split() if isinstance(value, str) else list(value)
        numbers = np.array(items, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return numbers[:6] if numbers.shape in ((6,), (9,)) and np.isfinite(numbers).all() else None


def _transform(obj: Labeled) -> tuple[np.ndarray, bool] | None:
    """Give the rows (a, b, c) and (d, e, f) of an affine transform, and whether it is GDAL's."""
    for part in (obj, *(obj.data_vars.values() if isinstance(obj, xr.Dataset) else ())):
        if (numbers := _six(part.attrs.get("transform"))) is not None:
            if numbers[2] == numbers[4] == 0:  # In GDAL's order, after all.
                numbers = numbers[[1, 2, 0, 4, 5, 3]]
            return numbers.reshape(2, 3), False
    variables = obj.variables if isinstance(obj, xr.Dataset) else obj.coords.variables
    for variable in variables.values():
        if (numbers := _six(variable.attrs.get("GeoTransform"))) is not None:
            return numbers[[1, 2, 0, 4, 5, 3]].reshape(2, 3), True
    return None


def check_not_rotated(obj: Labeled, label: str) -> None:
    """Refuse a rotated or sheared raster, whose x and y only count its columns and rows."""
    if not {"x", "y"} <= set(obj.dims) or (found := _transform(obj)) is None:
        return
    (a, b, _), (d, e, _) = found[0]
    if abs(b) + abs(d) <= 1e-9 * (abs(a) + abs(e)):
        return
    x = obj["x"].values  # Without a coordinate, these are the columns' numbers.
    if x.dtype.kind in "iuf" and any(np.array_equal(x, np.arange(len(x)) + h) for h in (0, 0.5)):
        raise CokrigeError(
            f"The raster {label} is rotated or sheared (its rows have a rotation of "
            f"{np.degrees(np.arctan2(d, a)):.3g}°), so it has no x and y axes. Resample it to a "
            "north-up grid, with .rio.reproject(raster.rio.crs) or gdalwarp."
        )


def centred(obj: Any, names: tuple[Hashable, ...], label: str) -> Any:
    """Label a grid by its cells' centres, if it says that its coordinates are their corners."""
    shifts = _by_bounds(obj, names[:2]) or _by_transform(obj, names[:2])
    if not shifts:
        return obj
    warn(
        f"The coordinates of {label} are the corners of its cells, as its transform or its bounds "
        "show. They are moved by half a cell to the centres, which also label the result. With "
        'stackstac, pass xy_coords="center".'
    )
    moved = {n: (obj[n].dims, obj[n].values + shift, obj[n].attrs) for n, shift in shifts.items()}
    return obj.assign_coords(moved)


def _by_bounds(obj: Labeled, names: tuple[Hashable, ...]) -> dict[Hashable, Any]:
    shifts = {}
    for name in names if isinstance(obj, xr.Dataset) else ():
        axis = obj[name]
        key = str(axis.attrs.get("bounds", axis.encoding.get("bounds")))
        if key in obj.variables and obj[key].shape == (axis.size, 2):
            edges = obj[key].values
            if edges.dtype.kind in "iuf" and (edges == axis.values[:, None]).all(axis=0).sum() == 1:
                shifts[name] = edges.mean(axis=1) - axis.values
    return shifts


def _by_transform(obj: Labeled, names: tuple[Hashable, ...]) -> dict[Hashable, Any]:
    if (found := _transform(obj)) is None:
        return {}
    rows, from_gdal = found
    shifts = {}
    for i, name in enumerate(names):
        axis, step, origin = obj[name].values, rows[i, i], rows[i, 2]
        if not step or axis.size < 2 or axis.dtype.kind not in "iuf":
            return {}
        index = (axis - origin) / step
        whole = np.round(index)
        # A transform goes stale: the centres of coarsened cells lie on the old corners too, and
        # GDAL's is on so many rasters that it is believed only from its own first cell.
        if not (np.abs(index - whole) < 1e-3).all() or (np.abs(np.diff(whole)) != 1).any():
            return {}
        if whole.min() < 0 or (from_gdal and whole.min() != 0):
            return {}
        shifts[name] = step / 2
    return shifts
