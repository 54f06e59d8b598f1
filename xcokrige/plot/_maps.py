"""Draw a map, and preview a lazy one without solving all of it."""

import math
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xcokrige._core.data.space import wrap_longitude
from xcokrige._errors import CokrigeError, warn
from xcokrige._graph.selections import holds_a_job, narrowed
from xcokrige._inputs.coords.axes import find_axes, geographic_axis, spelled, vertical_name
from xcokrige._inputs.coords.places import check_labeled, read_places
from xcokrige._inputs.decoding import decode
from xcokrige._inputs.samples import to_crs
from xcokrige.plot._figure import Axes, plain, titled

Plotted = TypeVar("Plotted", xr.DataArray, xr.Dataset)
Coords = Sequence[Hashable] | None

CELLS = 160_000
"""A preview holds at most this many cells, which is about what a panel can show."""

_COSTLY = 4_000_000


def map_axes(obj: xr.DataArray | xr.Dataset, coords: Coords = None) -> tuple[Hashable, Hashable]:
    """Name the coordinates across and up a map: x and y, or one of them and z in a section."""
    x, y = find_axes(obj, "the map", None if coords is None else tuple(coords), 2)
    z = coords[2] if coords is not None and len(coords) > 2 else vertical_name(obj)
    if z in obj.dims and obj.sizes[z] > 1 and obj[x].ndim + obj[y].ndim == 1:
        return (x if obj[x].ndim else y), z
    return x, y


def map_dims(obj: xr.DataArray | xr.Dataset, coords: Coords) -> list[Hashable]:
    return list(dict.fromkeys(dim for name in map_axes(obj, coords) for dim in obj[name].dims))


def one_map(obj: Plotted, coords: Coords = None) -> Plotted:
    """Drop other dimensions of length 1, and refuse what is more than one map."""
    others = [dim for dim in obj.dims if dim not in map_dims(obj, coords)]
    if several := [dim for dim in others if obj.sizes[dim] != 1]:
        example = ", ".join(f"{dim}=..." for dim in several)
        raise CokrigeError(
            f"There is more than one map, along {several}; choose one with .sel({example}) or "
            f".isel({example})."
        )
    return obj.squeeze(others)


def preview_steps(sizes: list[int], cells: int) -> list[int]:
    """Equal strides that leave at most `cells`, and at least two along a short side."""
    step = max(int((math.prod(sizes) / cells) ** (1 / max(len(sizes), 1))), 1)
    while True:
        steps = [min(step, max(size - 1, 1)) for size in sizes]
        kept = math.prod(-(-size // own) for size, own in zip(sizes, steps, strict=True))
        if kept <= cells or step >= max(sizes):
            return steps
        step += 1 + step // 64


def preview(obj: Plotted, coords: Coords = None, cells: int = CELLS) -> Plotted:
    """Compute every n-th row and column of maps, so that at most `cells` of each remain.

    Of a lazy result, or a selection from one, only those cells are solved. Anything else, such
    as a result after arithmetic, is computed as it stands.
    """
    dims = map_dims(obj, coords)
    steps = preview_steps([obj.sizes[dim] for dim in dims], cells)
    whole = obj if isinstance(obj, xr.Dataset) else obj.to_dataset(name="(map)")
    coarse = whole.isel({d: slice(None, None, n) for d, n in zip(dims, steps, strict=True)})
    costly = 0
    for name, array in coarse.data_vars.items():
        if isinstance(array.data, da.Array) and max(steps, default=1) > 1:
            if (cheaper := narrowed(array.data)) is not None:
                coarse[name] = array.copy(data=cheaper)
            elif holds_a_job(array.data):
                costly = max(costly, whole[name].size)
    if costly > _COSTLY:
        warn(
            f"This map was changed after it was made, so drawing it solves all {costly:,} cells; "
            "plot the result as it came, or a window of this one with .sel."
        )
    coarse = coarse.compute()
    return coarse if isinstance(obj, xr.Dataset) else coarse["(map)"].rename(obj.name)


def marker_size(count: int) -> float:
    """The area of a dot, in points², at which so many of them don't hide each other."""
    return float(np.clip(4000 / max(count, 1), 0.5, 24))


def frame_axes(ax: Axes, across: xr.DataArray, up: xr.DataArray, *, section: bool = False) -> None:
    """Label a map's axes, and give them one scale."""
    ax.set(xlabel=titled(across, across.name), ylabel=titled(up, up.name))
    if geographic_axis(up.name, up.attrs) == 1:
        middle = float(up.min() + up.max()) / 2
        ax.set_aspect(1 / max(math.cos(math.radians(middle)), 0.1))
    elif not section:
        ax.set_aspect("equal")
    elif str(up.name).lower() == "depth" or up.attrs.get("positive") == "down":
        ax.yaxis.set_inverted(True)
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=4)


def draw_map(
    ax: Axes,
    array: xr.DataArray,
    coords: Coords = None,
    *,
    label: str | None = None,
    colorbar: bool = True,
    **style: Any,
) -> Any:
    """Draw one map on a grid or at points, previewed if it is large, and give its artist.

    `label` is the colour bar's. `style` goes to Matplotlib: ``cmap``, ``vmin``, ``norm``, ...
    """
    array = preview(one_map(array, coords), coords)
    if not array.size:
        raise CokrigeError(
            f"The map is empty, with the sizes {dict(array.sizes)}; check the selection: a slice "
            "along a descending axis runs from high to low."
        )
    across, up = (array[name] for name in map_axes(array, coords))
    artist: Any
    if array.ndim == 2 and across.ndim == up.ndim == 1 and min(array.shape) > 1:
        x, y = across.values, up.values
        if geographic_axis(across.name, across.attrs) == 0:
            x = np.unwrap(x, period=360)
        values = array.transpose(*up.dims, *across.dims).values
        columns, rows = np.argsort(x), np.argsort(y)
        values = values[np.ix_(rows, columns)]
        artist = ax.pcolormesh(x[columns], y[rows], values, rasterized=True, **style)
    else:
        x, y, values = (a.broadcast_like(array).values.ravel() for a in (across, up, array))
        artist = ax.scatter(x, y, marker_size(len(x)), values, linewidths=0, **style)
    horizontal = find_axes(array, "the map", None if coords is None else tuple(coords), 2)
    frame_axes(ax, across, up, section=up.name not in horizontal)
    if colorbar:
        text = titled(array) if label is None else plain(label)
        ax.figure.colorbar(artist, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=text)
    return artist


def _near_level(
    array: xr.DataArray, samples: xr.DataArray, dims: Any, coords: Coords, thickness: Any
) -> Any:
    """Tell the samples in a slab. By default it holds about one sample of each hole."""
    level, z = (
        spelled(coords[2], list(obj.coords)) if coords and len(coords) > 2 else vertical_name(obj)
        for obj in (array, samples)
    )
    if thickness is not None and not (isinstance(thickness, Real) and float(thickness) > 0):
        raise CokrigeError(f"thickness={thickness!r} must be a positive number.")
    if level is None or z is None or np.ptp(array[level].values):
        return True
    heights = samples[z].broadcast_like(samples).transpose(*dims).values.ravel()
    away = np.abs(heights - array[level].values.flat[0])
    if thickness is None:
        across = read_places(samples, "samples", tuple(coords) if coords else None, 2).points()
        places = np.column_stack([across, heights])[~np.isnan(across.sum(axis=1) + away)]
        places = np.unique(places, axis=0)
        nearest = KDTree(places).query(places, [min(2, len(places))])[1][:, 0]
        steps = np.abs(places[nearest, 2] - places[:, 2])
        thickness = max(np.median(steps), 2 * np.nanmin(away))
    return away <= thickness / 2 * (1 + 1e-9)


def samples_on(
    array: xr.DataArray, samples: xr.DataArray, coords: Coords = None, thickness: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """Give the places (n, 2) of the measured samples, in a map's CRS, and their values.

    On a level of a 3-D map, they are those in a slab of some `thickness` about it.
    """
    check_labeled(samples, "samples")
    if not isinstance(samples, xr.DataArray):
        raise CokrigeError(
            f"samples is a Dataset of {list(samples.data_vars)}; give the variable that the map "
            "estimates."
        )
    names = None if coords is None else tuple(coords)
    ground = read_places(array, "the map", names, 2)
    if map_axes(array, coords) != tuple(ground.names):
        raise CokrigeError("Samples can't be drawn on a vertical section; leave samples out.")
    # The map's own slice, such as its time, chooses among the samples' slices.
    spatial = map_dims(samples, coords)
    chosen = {
        dim: array[dim].values
        for dim in samples.indexes
        if dim in samples.dims
        and dim not in spatial
        and dim in array.coords
        and not array[dim].ndim
    }
    samples = one_map(samples.sel(chosen), coords)
    if samples.size and samples.isnull().all():  # Such as a day on which no gauge reports.
        return np.empty((0, 2)), np.empty(0)
    places = read_places(samples, "samples", names, 2)
    values = samples.copy(data=decode(samples, "samples")).transpose(*places.dims).values.ravel()
    measured = ~np.isnan(values) & _near_level(array, samples, places.dims, coords, thickness)
    points = to_crs(places.points()[measured], places, ground.crs)
    if ground.crs and ground.crs.geographic:
        lon = np.ravel(array[ground.names[0]].values)
        lon = np.unwrap(lon, period=360) if ground.gridded else lon
        points[:, 0] = wrap_longitude(points[:, 0], (lon.min() + lon.max()) / 2 - 180.0)
    return points, values[measured]


def draw_samples(ax: Axes, points: np.ndarray, **style: Any) -> Any:
    """Draw places (n, 2) over a map, without moving its limits."""
    limits = ax.get_xlim(), ax.get_ylim()
    style = {"s": marker_size(len(points)), "rasterized": len(points) > 5000, **style}
    artist = ax.scatter(*points.T, **style)
    ax.set(xlim=limits[0], ylim=limits[1])
    return artist
