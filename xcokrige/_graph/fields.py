"""The graph of an unconditional field: one task per tile, which needs no other."""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xcokrige._core.data.variables import GridTarget, Target
from xcokrige._graph.layer import JobLayer

FieldFunction = Callable[[Target], np.ndarray]


class FieldSpec(NamedTuple):
    """What a field's graph was built from."""

    evaluate: FieldFunction
    target: Target
    chunks: tuple[tuple[int, ...], ...]


def _tile(shared: tuple[FieldFunction, GridTarget], part: tuple[slice, ...] | Target) -> np.ndarray:
    evaluate, grid = shared
    return evaluate(grid.part(part) if isinstance(part, tuple) else part)


def lazy_field(
    evaluate: FieldFunction,
    target: Target,
    chunks: tuple[tuple[int, ...], ...],
    dtype: str,
    identity: Mapping[str, str],
) -> da.Array:
    """Tile a function that gives (variables, *shape). `chunks` start with the variables' one."""
    token = tokenize(dict(identity), vars(target), chunks)
    name, shared = f"random-field-{token}", f"field-{token}"
    grid = target if isinstance(target, GridTarget) else None
    tasks: dict[object, object] = {shared: DataNode(shared, (evaluate, grid))}
    blocks = itertools.product(*(range(len(sizes)) for sizes in chunks))
    for block, window in zip(blocks, da.core.slices_from_chunks(chunks), strict=True):
        part = window[1:] if grid else target.part(window[1:])
        tasks[name, *block] = Task((name, *block), _tile, TaskRef(shared), part)
    layer = JobLayer(tasks, identity, {}, FieldSpec(evaluate, target, chunks))
    graph = HighLevelGraph.from_collections(name, layer)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
