"""Tasks that read parts of a raster, one chunk at a time."""

import itertools
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xcokrige._core.data.variables import Raster
from xcokrige._core.solver.tile import check_finite

Key = tuple[Any, ...]
_IN_MEMORY_CHUNK = 1 << 21


class Gathered(NamedTuple):
    """A raster's values (slices, cells) at some cells, from slice `first` on."""

    source: int
    first: int
    cells: np.ndarray
    values: np.ndarray


class Piece(NamedTuple):
    """A part of a tile's window, and where it starts: (slice, [z,] y, x)."""

    source: int
    origin: tuple[int, ...]
    values: np.ndarray


class Span(NamedTuple):
    """What a window takes from one chunk along one axis."""

    chunk: int
    selection: slice | np.ndarray
    origin: int
    share: float


def gather(
    chunk: np.ndarray, source: int, first: int, cells: np.ndarray, local: np.ndarray
) -> Gathered:
    """Pick cells from a chunk. `local` numbers them within it."""
    index: tuple[Any, ...] = (slice(None), *np.unravel_index(local, chunk.shape[1:]))
    return Gathered(source, first, cells, np.asarray(chunk)[index])


def cut(chunk: np.ndarray, source: int, origin: tuple[int, ...], *selections: Any) -> Piece:
    """Take a piece from a chunk. A part is copied, so that the chunk can be freed."""
    values = np.asarray(chunk)
    for axis, selection in enumerate(selections):
        values = values[(slice(None),) * axis + (selection,)]
    return Piece(source, origin, values if values.size == chunk.size else values.copy())


def cut_each(chunk: np.ndarray, cuts: list[Any]) -> list[Piece]:
    """Take several pieces from a chunk."""
    return [cut(chunk, *arguments) for arguments in cuts]


def as_lazy(raster: Raster) -> Raster:
    """Put a copy of values in memory into chunks, so that later edits don't reach a graph."""
    if isinstance(values := raster.values, da.Array):
        return raster
    side = round((_IN_MEMORY_CHUNK / min(len(values), 128)) ** (1 / (values.ndim - 1)))
    return replace(raster, values=da.from_array(values, (128, *[side] * (values.ndim - 1))))


class ChunkedRaster:
    """A raster as Dask chunks, with the arithmetic to find cells in them."""

    def __init__(self, raster: Raster, source: int = 0) -> None:
        self.array, self.lattice, self.source = as_lazy(raster).values, raster.lattice, source
        self.starts = [np.cumsum((0, *sizes)) for sizes in self.array.chunks]

    def chunks_of(self, cells: np.ndarray) -> np.ndarray:
        """Number the spatial chunk that holds each cell."""
        index = self.lattice.unravel(cells)[::-1]
        blocks = [
            np.searchsorted(s, i, "right") - 1 for s, i in zip(self.starts[1:], index, strict=True)
        ]
        return np.ravel_multi_index(blocks, self.array.numblocks[1:])

    def gather_task(self, key: Key | None, layer: int, chunk: int, cells: np.ndarray) -> Task:
        """A task that gathers cells from one spatial chunk, in one `layer` of slices."""
        block = [int(i) for i in np.unravel_index(chunk, self.array.numblocks[1:])]
        bounds = [starts[i : i + 2] for starts, i in zip(self.starts[1:], block, strict=True)]
        index = [i - b[0] for i, b in zip(self.lattice.unravel(cells)[::-1], bounds, strict=True)]
        local = np.ravel_multi_index(index, [b[1] - b[0] for b in bounds]).astype(np.uint32)
        chunk_ref, first = TaskRef((self.array.name, layer, *block)), int(self.starts[0][layer])
        return Task(key, gather, chunk_ref, self.source, first, cells, local)

    def spans(self, dimension: int, index: np.ndarray) -> list[Span]:
        """Share out ascending indices along one dimension among its chunks."""
        starts = self.starts[dimension]
        bounds = np.searchsorted(index, starts)
        spans = []
        for chunk in np.flatnonzero(np.diff(bounds)).tolist():
            local = index[bounds[chunk] : bounds[chunk + 1]] - starts[chunk]
            whole = local[-1] - local[0] + 1 == len(local)
            selection = slice(int(local[0]), int(local[-1]) + 1) if whole else local
            share = len(local) / (starts[chunk + 1] - starts[chunk])
            spans.append(Span(chunk, selection, int(bounds[chunk]), float(share)))
        return spans

    def cuts(self, spans: list[list[Span]]) -> Iterator[tuple[float, tuple[Any, ...]]]:
        """For each chunk under a window: the share of it that is needed, and `cut`'s arguments."""
        for parts in itertools.product(*spans):
            block, selections, origin, shares = zip(*parts, strict=True)
            chunk = TaskRef((self.array.name, *block))
            yield float(np.prod(shares)), (chunk, self.source, origin, *selections)


def layered(rasters: Mapping[int, Raster]) -> tuple[int, ...]:
    """Name the sources that differ by slice."""
    return tuple(source for source, raster in rasters.items() if raster.values.shape[0] > 1)


def group_by(labels: np.ndarray) -> dict[int, np.ndarray]:
    """List the positions of each label."""
    order = np.argsort(labels, kind="stable")
    names, starts = np.unique(labels[order], return_index=True)
    return dict(zip(names.tolist(), np.split(order, starts[1:]), strict=False))


def compute(wanted: list[Any], tasks: dict[Any, Any], arrays: list[Any]) -> list[Any]:
    """Evaluate tasks or references now, on the active scheduler, with only the chunks they need."""
    name = f"read-{uuid.uuid4().hex}"
    keys = [(name, number) for number in range(len(wanted))]
    own = {
        key: Task(key, lambda value: value, task) for key, task in zip(keys, wanted, strict=True)
    }
    graph = HighLevelGraph.from_collections(name, tasks | own, arrays).cull(set(keys))
    return list(get_scheduler(cls=da.Array)(dict(graph), keys))


def read_cells(raster: Raster, cells: np.ndarray) -> np.ndarray:
    """Read (slices, n) at numbered cells, now, from the chunks that hold any. -1 gives NaN."""
    values = np.full((raster.values.shape[0], len(cells)), np.nan)
    inside = np.flatnonzero(cells >= 0)
    if isinstance(raster.values, np.ndarray):
        index: tuple[Any, ...] = (slice(None), *raster.lattice.unravel(cells[inside])[::-1])
        values[:, inside] = raster.values[index]
    elif len(inside):
        chunked = ChunkedRaster(raster)
        places, tasks = [], []
        for chunk, members in group_by(chunked.chunks_of(cells[inside])).items():
            for layer in range(chunked.array.numblocks[0]):
                tasks.append(chunked.gather_task(None, layer, chunk, cells[inside[members]]))
                places.append(inside[members])
        results = compute(tasks, {}, [chunked.array])
        for place, found in zip(places, results, strict=True):
            values[found.first : found.first + len(found.values), place] = found.values
    check_finite(values, raster.name)
    return values
