"""A labelled raster as a `Raster`: decoded, ascending, and still lazy."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.markers import warn_of_marker
from xcokrige._core.data.variables import Raster
from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.places import Places, in_memory
from xcokrige._inputs.decoding import Decoder, check_values, read_decoder
from xcokrige._inputs.slices import Slices

_CHUNK = 1 << 21  # Values in a chunk that is made here.
_STRIP = 16  # A chunk this many times as long as it is wide is a strip.


def read_raster(
    name: str,
    places: Places,
    slices: Slices,
    spherical: bool,
    earlier: list[Raster],
    optional: bool = False,
) -> Raster:
    """Lay out a gridded DataArray, reading none of it that isn't in memory already."""
    places.check_complete()
    if all(axis.size == 1 for axis in places.axes):
        raise CokrigeError(
            f"The raster {places.label} has one cell, whose size is unknown. To estimate there, "
            "give the whole raster, and that cell as target=."
        )
    label, decoder = places.label, read_decoder(places.obj, places.label)
    axes = []
    picks: list[slice | np.ndarray] = []
    for i, axis in enumerate(places.grid_axes([raster.lattice.axes for raster in earlier])):
        axis, order = ascending(axis, spherical and i == 0, f"{places.names[i]!r} of {label}")
        axes.append(axis)
        picks.insert(0, as_slice(order))
    array = slices.matching(unloaded(places.obj, places.dims), places.dims, label)
    values = slices.arrange(array, places.dims, label)
    add_slice = values.ndim == len(axes)
    if isinstance(values, np.ndarray):
        values = _decode_block(values, decoder, add_slice)
        check_not_unstacked(places, [values])
        check_values(values, label, optional)
        warn_of_marker(values, label, declared=bool(decoder.markers))
    else:
        values = _merge_strips(values)
        # Each step is a task per chunk: the axis of slices is added by one that is needed anyway.
        flipped = any(isinstance(pick, slice) and pick.step < 0 for pick in picks)
        if decoder.changes(values.dtype) or (add_slice and not flipped):
            values = values.map_blocks(
                partial(_decode_block, decoder=decoder, add_slice=add_slice),
                new_axis=0 if add_slice else None,
                meta=np.empty((0,) * (len(axes) + 1), decoder.dtype),
                token="decode",
            )
    lead = None if values.ndim == len(axes) else slice(None)
    return Raster(name, Lattice(tuple(axes), spherical), select(values, [lead, *picks]))


def at_height(raster: Raster, samples: np.ndarray) -> Raster:
    """Make a 2-D map hold at every z. Its nodes stand at the median height of samples (n, 3)."""
    axes = (*raster.lattice.axes, np.median(samples[:, 2], keepdims=True))
    return Raster(raster.name, Lattice(axes, flat=True), raster.values[:, None])


def _decode_block(block: np.ndarray, decoder: Decoder, add_slice: bool) -> np.ndarray:
    values = decoder(np.asanyarray(block))
    return values[None] if add_slice else values


def ascending(axis: np.ndarray, longitude: bool, label: str) -> tuple[np.ndarray, np.ndarray]:
    """Sort an axis; give its new coordinates, and the old position of each."""
    order = np.argsort(axis, kind="stable")
    axis = axis[order]
    steps = np.diff(axis)
    if (steps == 0).any():
        raise CokrigeError(
            f"The coordinate {label} holds {axis[1:][steps == 0][0]:.10g} more than once. Remove "
            "the repeats with .drop_duplicates, or, if float32 is too coarse for these cells, "
            "assign the coordinates again as float64."
        )
    if longitude and len(axis) > 1:
        once = axis < axis[0] + 360.0 - steps.min() / 100
        axis, order = axis[once], order[once]
        gaps = np.diff(axis, append=axis[0] + 360.0)
        start = int(gaps.argmax()) + 1
        if gaps.max() > 1.5 * gaps[-1] and gaps.max() > 1.5 * np.sort(gaps)[-2]:
            # The hole is inside: these are the two sides of a window across the seam.
            axis = np.concatenate([axis[start:], axis[:start] + 360.0])
            order = np.roll(order, -start)
    return axis, order


def as_slice(index: np.ndarray) -> slice | np.ndarray:
    """Spell evenly spaced positions as a slice, which costs neither a copy nor a shuffle."""
    step = int(index[1] - index[0]) if len(index) > 1 else 1
    if step == 0 or (np.diff(index) != step).any():
        return index
    stop = int(index[-1]) + step
    return slice(int(index[0]), stop if stop >= 0 else None, step)


def select(values: Any, picks: list[Any]) -> Any:
    """Index each axis on its own, with a slice, positions, or None for a new axis."""
    values = values[tuple(slice(None) if isinstance(p, np.ndarray) else p for p in picks)]
    for axis, pick in enumerate(picks):
        if isinstance(pick, np.ndarray):
            values = values[(slice(None),) * axis + (pick,)]
    return values


def unloaded(array: xr.DataArray, spatial: tuple[Hashable, ...]) -> xr.DataArray:
    """Wrap an array that is still in its file in Dask chunks, made of whole stored blocks."""
    if array.chunks is not None or in_memory(array):
        return array
    stored = array.encoding.get("preferred_chunks", {})
    chunks, room = {}, _CHUNK
    for left, dim in zip(range(len(spatial), 0, -1), spatial[::-1], strict=True):
        block = int(np.max(stored.get(dim, 1)))
        chunks[dim] = min(max(int(room ** (1 / left)) // block, 1) * block, array.sizes[dim])
        room = max(room // chunks[dim], 1)
    for dim in array.dims[::-1]:
        if dim not in spatial:
            chunks[dim] = min(room, array.sizes[dim])
            room = max(room // chunks[dim], 1)
    return array.chunk(chunks)


def _merge_strips(values: Any) -> Any:
    """Join the rows of a striped file, which would otherwise cost a task each."""
    thin, long = sorted((values.ndim - 2, values.ndim - 1), key=values.chunksize.__getitem__)
    aspect = values.chunksize[long] // values.chunksize[thin]
    joined = min(aspect, _CHUNK // math.prod(values.chunksize))
    if aspect < _STRIP or joined < 2:
        return values
    sizes = values.chunks[thin]
    merged = tuple(sum(sizes[i : i + joined]) for i in range(0, len(sizes), joined))
    return values.rechunk({thin: merged}, method="tasks")


def is_uneven(places: Places) -> bool:
    """Tell whether the spacing of a grid varies along x or y."""
    steps = [np.diff(np.sort(axis.values)) for axis in places.axes[:2] if axis.size > 2]
    return any(np.ptp(step) > 0.05 * step.mean() for step in steps)


def check_not_unstacked(places: Places, arrays: list[np.ndarray]) -> None:
    """Refuse a table of points that was spread over all its x and all its y."""
    if arrays and is_uneven(places):
        share = min(np.isnan(array).mean() for array in arrays)
        if share > 0.9:
            raise CokrigeError(
                f"Found an uneven grid that is {share:.0%} NaN as {places.label}. That is what "
                "set_index([...]).to_xarray() makes of a table of points; read the table with "
                "xcokrige.read_samples instead."
            )
