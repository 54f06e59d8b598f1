"""One map from several jobs on the same tiles, each of which has its own cells."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.variables import Raster
from xcokrige._core.solver.driver import Arrays, Layout
from xcokrige._graph.build import GraphSpec, Tiles
from xcokrige._graph.layer import JobLayer
from xcokrige._graph.tally import Tally
from xcokrige._kernels.arguments import MASKED, TOO_FEW_NEIGHBORS


@dataclass(frozen=True, eq=False, kw_only=True)
class MosaicSpec(GraphSpec):
    """Jobs that all get this target and these chunks. Its own job has the outputs of any of them.

    `mask` has for each target the key of its job in `parts`, another number, or -1 if it is
    masked. `concerns` are about the targets with another number.
    """

    parts: Mapping[int, GraphSpec]


def _own_cells(outputs: Arrays, owner: np.ndarray, number: int) -> Arrays:
    """Keep a job's own cells of a tile, so that a tile of many jobs takes no more memory."""
    cells = np.flatnonzero(owner == number)
    flat = {n: a.reshape(*a.shape[: a.ndim - owner.ndim], -1) for n, a in outputs.items()}
    return {name: array[..., cells] for name, array in flat.items()}


def _join(
    layout: Layout,
    block: tuple[int, ...],
    stack: tuple[int, ...],
    tally: Tally | None,
    owner: np.ndarray,
    numbers: tuple[int, ...],
    *parts: Arrays,
) -> Arrays:
    """Put the jobs' cells on a tile with a `stack` of slices."""
    shape, flat = (*stack, owner.size), owner.ravel()
    out = {
        name: np.full((*lead, *shape), fill, kind) for name, (lead, kind, fill) in layout.items()
    }
    ground = np.select([flat < 0, np.isin(flat, numbers)], [MASKED, 0], TOO_FEW_NEIGHBORS)
    if "status" in out:
        out["status"][...] = ground
    if tally and not any(block[: len(stack)]):
        tally.note(block, {"status": ground, "estimate": np.empty(0)})
    for number, found in zip(numbers, parts, strict=True):
        if "search_pass" in out and "search_pass" not in found:  # Its one search is its first.
            solved = ~np.isin(found["status"], (MASKED, TOO_FEW_NEIGHBORS)).all(axis=0)
            found = found | {"search_pass": np.asarray(solved)}
        cells = np.flatnonzero(flat == number)
        for name, values in found.items():
            out[name][..., cells] = values
    return {name: array.reshape(*array.shape[:-1], *owner.shape) for name, array in out.items()}


class Mosaic(Tiles):
    """The graphs of the jobs, and one more task for each tile that joins their outputs."""

    def __init__(self, spec: MosaicSpec) -> None:
        shared: dict[str, Any] = {"chunks": spec.chunks}
        # Each job has its own points in polygons, unless the targets were narrowed.
        if any(part.target.shape != spec.target.shape for part in spec.parts.values()):
            shared["target"] = spec.target
        self.split, in_memory = len(spec.chunks) - spec.mask.ndim, isinstance(spec.mask, np.ndarray)
        if in_memory:
            owner = da.from_array(spec.mask, spec.chunks[self.split :])
        else:
            owner = spec.mask.rechunk(spec.chunks[self.split :], method="tasks")
        jobs = {
            number: Tiles(
                replace(part, mask=(spec.mask if in_memory else owner) == number, **shared)
            )
            for number, part in spec.parts.items()
        }
        self.spec, self.layout = spec, spec.work.layout(spec.job)
        self.windows = next(iter(jobs.values())).windows
        self.token = tokenize([(number, job.token) for number, job in jobs.items()], owner)
        self.name, self.tasks = f"cokrige-{self.token}", {}
        tally = spec.concerns and Tally(self.token, math.prod(owner.shape), spec.concerns)
        if tally:
            tally.begin()
        for block in itertools.product(*(range(len(sizes)) for sizes in spec.chunks)):
            tile = block[self.split :]
            here = np.unique(spec.mask[self.windows[tile]]) if in_memory else list(jobs)
            numbers, labels = tuple(n for n in jobs if n in here), TaskRef((owner.name, *tile))
            keys: list[Any] = [(f"domain-{self.token}", number, *block) for number in numbers]
            for key, number in zip(keys, numbers, strict=True):
                outputs = TaskRef((jobs[number].name, *block))
                self.tasks[key] = Task(key, _own_cells, outputs, labels, number)
            stack = tuple(spec.chunks[axis][block[axis]] for axis in range(self.split))
            given = self.layout, block, stack, tally, labels, numbers, *map(TaskRef, keys)
            self.tasks[self.name, *block] = Task((self.name, *block), _join, *given)

        rasters = {"(domains)": (Raster("domains", Lattice(()), owner), in_memory)}
        layer = JobLayer(self.tasks, spec.identity, rasters, spec)
        graph = HighLevelGraph.merge(owner.dask, *(job.graph for job in jobs.values()))
        needs = {owner.name, *(job.name for job in jobs.values())}
        self.graph = HighLevelGraph(
            {**graph.layers, self.name: layer}, {**graph.dependencies, self.name: needs}
        )


def tiles_of(spec: GraphSpec) -> Tiles:
    """Build the graph of one job, or of several."""
    return Mosaic(spec) if isinstance(spec, MosaicSpec) else Tiles(spec)
