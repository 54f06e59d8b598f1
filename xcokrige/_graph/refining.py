"""Interpolate a raster onto finer axes, chunk by chunk."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from xcokrige._core.data.lattice import Lattice

_CHUNK = 1 << 20  # Fine values in a chunk.


def _blend(padded: np.ndarray, *positions: np.ndarray) -> np.ndarray:
    """Read the last axes at fractional indices, from the cells around that have data."""
    present = ~np.isnan(padded)
    total, weight = np.where(present, padded, 0.0), present.astype(np.float64)
    for axis, position in enumerate(positions, start=-len(positions)):
        below = np.floor(position).astype(np.intp)
        share = (position - below).reshape(-1, *[1] * (-1 - axis))
        total, weight = (
            part.take(below, axis) * (1 - share) + part.take(below + 1, axis) * share
            for part in (total, weight)
        )
        present = present.take(np.floor(position + 0.5).astype(np.intp), axis)
    return (total / np.where(present, weight, np.nan)).astype(padded.dtype, copy=False)


def _positions(coarse: np.ndarray, fine: np.ndarray, periodic: bool) -> np.ndarray:
    """Where fine centres lie among coarse ones, as fractional indices."""
    if not periodic:
        return np.interp(fine, coarse, np.arange(len(coarse)))
    ring = np.concatenate([[coarse[-1] - 360.0], coarse, [coarse[0] + 360.0]])
    return np.interp(fine, ring, np.arange(-1, len(coarse) + 1)).clip(-0.5, len(coarse) - 0.5001)


def refined(values: Any, decode: Any, lattice: Lattice, fine: Sequence[np.ndarray]) -> da.Array:
    """Give stored `values` (..., [z,] y, x) on `lattice` at the centres `fine`, x first."""
    lead, room = values.ndim - len(fine), _CHUNK
    chunks: dict[int, Any] = {}
    tables: dict[int, da.Array] = {}
    for left, axis in zip(range(len(fine), 0, -1), np.argsort([*map(len, fine)]), strict=True):
        coarse, side = lattice.axes[axis], min(int(room ** (1 / left)), len(fine[axis]))
        position = _positions(coarse, fine[axis], axis == 0 and lattice.periodic)
        owner = np.floor(position + 0.5).astype(int)
        starts = np.append(0, np.setdiff1d(owner[::side], owner[:1]))
        sizes = np.diff(np.searchsorted(owner, starts), append=len(owner))
        dim, room = values.ndim - 1 - int(axis), max(room // side, 1)
        chunks[dim] = tuple(np.diff(starts, append=len(coarse)).tolist())
        local = position - np.repeat(starts, sizes) + 1  # A chunk comes with a rim of one cell.
        tables[dim] = da.from_array(local, chunks=(tuple(sizes.tolist()),))
    for dim in reversed(range(lead)):
        chunks[dim] = min(room, values.shape[dim])
        room = max(room // chunks[dim], 1)

    coarse_chunks = tuple(chunks[dim] for dim in range(values.ndim))
    stored = values.rechunk(coarse_chunks) if isinstance(values, da.Array) else None
    stored = da.from_array(values, coarse_chunks) if stored is None else stored
    meta = np.empty((0,) * values.ndim, decode.dtype)
    decoded = stored.map_blocks(decode, meta=meta, token="decode")
    rims = dict.fromkeys(tables, np.nan) | (
        {values.ndim - 1: "periodic"} if lattice.periodic else {}
    )
    padded = da.overlap.overlap(decoded, dict.fromkeys(tables, 1), rims)
    dims = tuple(range(values.ndim))
    return da.blockwise(  # type: ignore[no-any-return]
        _blend,
        dims,
        padded,
        dims,
        *(item for dim in sorted(tables) for item in (tables[dim], (dim,))),
        adjust_chunks={dim: table.chunks[0] for dim, table in tables.items()},
        align_arrays=False,
        meta=meta,
        token="refine",
    )
