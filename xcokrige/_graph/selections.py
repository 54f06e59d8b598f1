"""Solve only the cells that a selection from a result holds, and not the tiles under them."""

import itertools
import operator
import uuid
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xcokrige._graph.build import GraphSpec
from xcokrige._graph.fields import FieldSpec
from xcokrige._graph.layer import JobLayer
from xcokrige._graph.mosaic import tiles_of
from xcokrige._graph.tasks import pick

_SELECTIONS = ("getitem", "transpose", "shuffle", "rechunk-merge")
_SIDES = {1: 1 << 14, 2: 64, 3: 32}  # Of a tile, whose cells may each need a window of their own.


def holds_a_job(array: da.Array) -> bool:
    """Tell whether computing an array would solve tiles."""
    return any(isinstance(layer, JobLayer) for layer in array.dask.layers.values())


def _descend(array: da.Array) -> tuple[list[str], GraphSpec | FieldSpec | None]:
    """Name the layers from an array down to a job's output or a field, if they only select."""
    graph, chain = array.dask, [array.name]
    while len(below := [*graph.dependencies.get(chain[-1], ())]) == 1:
        if getattr(next(iter(graph.layers[chain[-1]].values())), "func", None) is pick:
            return chain, getattr(graph.layers[below[0]], "spec", None)
        if chain[-1].rpartition("-")[0] not in _SELECTIONS:
            break
        chain += below
    return chain, getattr(graph.layers[chain[-1]], "spec", None)


def _positions(shape: tuple[int, ...], axis: int, start: int) -> np.ndarray:
    along = np.arange(start, start + shape[axis]).reshape(-1, *[1] * (len(shape) - axis - 1))
    return np.broadcast_to(along, shape)


def _trace(array: da.Array, chain: list[str], chunks: Any, axis: int) -> np.ndarray:
    """Find where each element lies along one axis of the output, in an array that broadcasts.

    The selections are run on positions instead of values. Labels would not do: users change them.
    """
    starts = np.cumsum((0, *chunks[axis]))
    tasks: dict[Any, Task] = {}
    for block in itertools.product(*(range(len(sizes)) for sizes in chunks)):
        key, shape = (chain[-1], *block), tuple(c[i] for c, i in zip(chunks, block, strict=True))
        tasks[key] = Task(key, _positions, shape, axis, int(starts[block[axis]]))
    layers = {name: array.dask.layers[name] for name in chain[:-1]} | {chain[-1]: tasks}
    needs = {name: set(chain[i + 1 : i + 2]) for i, name in enumerate(chain)}
    traced = da.Array(HighLevelGraph(layers, needs), array.name, array.chunks, dtype=np.int64)
    edges = [
        traced[tuple(slice(None if other == own else 1) for other in range(array.ndim))]
        for own in range(array.ndim)
    ]
    return max(dask.compute(*edges, scheduler="synchronous"), key=np.ptp)


def _narrow(spec: GraphSpec, slices: list[np.ndarray], cells: list[np.ndarray]) -> GraphSpec:
    """Keep the targets at ascending indices, and give the wanted slices a chunk of their own."""
    mask, target = spec.mask, spec.target.part(tuple(cells))
    for axis, index in enumerate(cells if mask is not None else ()):
        mask = mask[(*[slice(None)] * axis, index)]
    stacks = [
        tuple(np.diff(np.unique([0, index[0], index[-1] + 1, sum(sizes)])).tolist())
        for index, sizes in zip(slices, spec.chunks, strict=False)
    ]
    tiles = da.core.normalize_chunks(_SIDES[len(cells)], target.shape)
    return replace(spec, target=target, mask=mask, chunks=(*stacks, *tiles))


def narrowed(array: da.Array) -> da.Array | None:
    """Give the same values as a small selection from a result, at the cost of its own cells.

    None means that the array is no plain selection from a job's output or a field.
    """
    chain, spec = _descend(array)
    if spec is None or not (array.size and array.ndim):
        return None
    chunks = spec.chunks
    if isinstance(spec, GraphSpec):
        _, output, leading = next(iter(array.dask.layers[chain[-1]].values())).args
        lead = spec.work.layout(spec.job)[output][0][len(leading) :]
        chunks = (*((n,) for n in lead), *chunks)
    traced = [_trace(array, chain, chunks, axis) for axis in range(len(chunks))]
    kept, first = [np.unique(index) for index in traced], len(chunks) - len(spec.target.shape)
    if isinstance(spec, GraphSpec):
        tiles = tiles_of(_narrow(spec, kept[len(lead) : first], kept[first:]))
        small = tiles.array(output, leading)
    else:
        small = da.from_array(spec.evaluate(spec.target.part(tuple(kept[first:]))))
    small = small[tuple(slice(index[0], index[-1] + 1) for index in kept[:first])]
    local = [t - k[0] for t, k in zip(traced[:first], kept, strict=False)]
    local += [np.searchsorted(k, t) for t, k in zip(traced[first:], kept[first:], strict=True)]
    name, whole = f"narrowed-{uuid.uuid4().hex}", small.rechunk(-1)
    key: Any = (name, *[0] * array.ndim)
    index = tuple(np.broadcast_to(along, array.shape) for along in local)
    task = Task(key, operator.getitem, TaskRef((whole.name, *[0] * whole.ndim)), index)
    graph = HighLevelGraph.from_collections(name, {key: task}, [whole])
    return da.Array(graph, name, tuple((n,) for n in array.shape), dtype=array.dtype)
