"""A regular grid to estimate on."""

from decimal import Decimal
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.space import ROUNDING
from xcokrige._errors import CokrigeError, as_floats
from xcokrige._inputs.coords.axes import vertical_name
from xcokrige._inputs.coords.crs import Crs, parse_crs
from xcokrige._inputs.coords.places import read_places
from xcokrige._inputs.coords.plausibility import box_of, check_degrees
from xcokrige._inputs.rasters import ascending

_LONGEST = 10_000_000  # Cells along one axis: the equator in steps of 4 m.
DEGREES = (
    {"standard_name": "longitude", "units": "degrees_east"},
    {"standard_name": "latitude", "units": "degrees_north"},
)


def grid(bounds: Any, resolution: Any, crs: Any = None) -> xr.Dataset:
    """Make a regular grid, to pass as `target`.

    Parameters
    ----------
    bounds : tuple, DataArray, Dataset or GeoDataFrame
        The outer edges, ``(xmin, ymin, xmax, ymax)`` or ``(xmin, ymin, zmin, xmax, ymax, zmax)``,
        or an object to cover. Cells start at the lower edges, and the last may reach beyond the
        upper ones. Around points, edges lie on multiples of the resolution.
    resolution : float or tuple
        The size of a cell, or its size along x, y and perhaps z.
    crs : optional
        Anything that pyproj reads, such as ``"EPSG:28992"``. By default that of the object to
        cover, whose extent is transformed if it is in another.

    Returns
    -------
    xarray.Dataset
        Ascending cell centres `x`, `y` and perhaps `z`. It holds no values, so a grid of any
        size costs only its axes.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.grid((0, 0, 300, 200), 100).x.values
    array([ 50., 150., 250.])
    """
    steps = as_floats(resolution)
    if steps.shape not in ((1,), (2,), (3,)) or (steps <= 0).any():
        raise CokrigeError(f"resolution={resolution!r} must be a positive number, or one per axis.")
    system = None if crs is None else parse_crs(crs)
    if isinstance(bounds, xr.DataArray | xr.Dataset) or hasattr(bounds, "total_bounds"):
        box, system, exact = _cover(bounds, system, flat=len(steps) == 2)
    else:
        box, exact = _box(bounds), True
    if len(steps) not in (1, box.shape[1]):
        raise CokrigeError(
            f"resolution has {len(steps)} numbers for {box.shape[1]} axes; give one, or one each."
        )
    extent = float(np.ptp(box[:, :2], axis=0).max())
    if system and system.geographic and steps[0] >= 5 and 0 < extent < steps[0]:
        raise CokrigeError(
            f"resolution={resolution!r} is in degrees here, and the bounds span {extent:.3g}°. "
            "Give it in degrees, or for cells in metres name a projected system with crs=."
        )
    coords: dict[Any, Any] = {}
    for i, (low, high, step) in enumerate(np.broadcast(*box, steps)):
        attrs = {"axis": "XYZ"[i]} | (DEGREES[i] if system and system.geographic and i < 2 else {})
        if not exact:  # A point on an edge belongs to the greater cell.
            first, last = np.floor(
                np.array([low, high]) / step * (1 + np.sign([low, high]) * ROUNDING)
            )
            low, high = (float(Decimal(int(n)) * Decimal(str(step))) for n in (first, last + 1))
            if attrs.get("standard_name") == "latitude":
                low, high = max(min(low, 90 - step), -90.0), min(high, 90.0)
        coords["xyz"[i]] = ("xyz"[i], _centres(low, high, step), attrs)
    result = xr.Dataset(
        coords=dict(reversed(coords.items())) | (system.coordinate() if system else {})
    )
    if system and system.geographic:
        check_degrees(read_places(result, "the grid", None, 2))
    return result


def _box(bounds: Any) -> np.ndarray:
    numbers = as_floats(bounds)
    box = numbers.reshape(2, -1) if numbers.shape in ((4,), (6,)) else None
    if box is None or (box[0] >= box[1]).any():
        shown = repr(bounds) if isinstance(bounds, tuple | list) else type(bounds).__name__
        raise CokrigeError(
            "bounds must be (xmin, ymin, xmax, ymax) or (xmin, ymin, zmin, xmax, ymax, zmax), each "
            f"minimum below its maximum, or an xarray object to cover; got {shown}."
        )
    return box


def _cover(obj: Any, crs: Crs | None, flat: bool) -> tuple[np.ndarray, Crs | None, bool]:
    """Give an object's extent and CRS, and whether that extent consists of cell edges."""
    if isinstance(obj, xr.DataArray | xr.Dataset):
        places = read_places(obj, "bounds", None, 2 if flat or vertical_name(obj) is None else 3)
        box, own, exact = places.box(), places.crs, places.gridded
        if exact:
            places.check_complete()
            spherical = bool(own and own.geographic)
            axes = tuple(
                ascending(axis.values, spherical and i == 0, f"{places.names[i]!r} of bounds")[0]
                for i, axis in enumerate(places.axes)
            )
            box = np.array([edges[[0, -1]] for edges in Lattice(axes).edges]).T
            if spherical:
                box[:, 1] = box[:, 1].clip(-90, 90)
    else:
        box, exact = np.reshape(obj.total_bounds, (2, 2)), False
        own = None if obj.crs is None else parse_crs(obj.crs)
    if own and crs and np.isfinite(box).all() and not own.same(crs, box[:, :2]):
        mesh = np.meshgrid(*np.linspace(box[0, :2], box[1, :2], 101).T)
        box[:, :2] = box_of(own.transform(np.reshape(mesh, (2, -1)).T, crs))
        exact = False
    if not np.isfinite(box).all():
        raise CokrigeError("bounds has no finite extent; check its coordinates and its CRS.")
    return box, crs or own, exact


def _centres(low: float, high: float, step: float) -> np.ndarray:
    slack = max(ROUNDING * max(abs(low), abs(high)), 1e-9 * step)
    count = max(np.ceil((high - low - slack) / step), 1)
    if count > _LONGEST:
        raise CokrigeError(
            f"A resolution of {step:g} makes {count:.3g} cells between {low:.10g} and {high:.10g}; "
            f"an axis may have {_LONGEST:,}. The resolution must be in the units of the bounds."
        )
    centres = low + (np.arange(int(count)) + 0.5) * step
    # Short decimals stay so, and .sel(x=0.35) finds its cell.
    decimals = next((d for d in range(7) if round(low, d) == low and round(step, d) == step), None)
    return centres if decimals is None else centres.round(decimals + 1)
