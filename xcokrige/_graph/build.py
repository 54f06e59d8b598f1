"""Build a job's graph: one task per tile, which makes all of that tile's outputs."""

import itertools
import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import GridTarget, PointTarget, Raster, Target
from xcokrige._core.job.halos import boxes_of, halos, split
from xcokrige._core.job.job import Job
from xcokrige._core.polygons.cutting import PolygonTarget
from xcokrige._core.solver.driver import Work
from xcokrige._core.solver.solving import LARGE
from xcokrige._errors import CokrigeError
from xcokrige._graph.inputs import TileInputs
from xcokrige._graph.layer import JobLayer
from xcokrige._graph.reading import Key, as_lazy, layered
from xcokrige._graph.tally import Concerns, Tally
from xcokrige._graph.tasks import Shared, blank_tile, interleave, pick, run_factor, run_tile

Chunks = tuple[tuple[int, ...], ...]

_POINTS_WINDOW = 1 << 22  # Scattered targets are solved in parts with windows this small.
_UNBOUNDED = 200_000_000  # Tiles × sites, where every tile needs every site.


@dataclass(frozen=True, eq=False)
class GraphSpec:
    """What to build. `chunks` cut (*slices, *target).

    `identity` describes, in text that is the same on every machine, all but target and rasters.
    """

    job: Job
    sites: Sites
    rasters: Mapping[int, Raster]
    target: Target
    mask: Any
    chunks: Chunks
    work: Work
    identity: Mapping[str, str]
    concerns: Concerns | None = None


class _Assignment(NamedTuple):
    """The targets of one task: a tile, or of a list of points perhaps some `members` of it."""

    tile: tuple[int, ...]
    window: tuple[slice, ...]
    members: np.ndarray | None
    target: Target


def _windows(chunks: Chunks) -> dict[tuple[int, ...], tuple[slice, ...]]:
    numbers = itertools.product(*(range(len(sizes)) for sizes in chunks))
    return dict(zip(numbers, da.core.slices_from_chunks(chunks), strict=True))


def _split_points(spec: GraphSpec, target: PointTarget) -> list[np.ndarray]:
    """Group points so that no group spans much of a raster."""
    cells = []
    points = (
        target.points[target.starts[:-1]] if isinstance(target, PolygonTarget) else target.points
    )
    for source, lattice in spec.job.lattices.items():
        reach = spec.job.reach(source)
        index = [lattice.index(axis, along) for axis, along in enumerate(points.T)]
        cells.append((np.column_stack(index), 2 * reach + 1, lattice.shape))

    def small_enough(members: np.ndarray) -> bool:
        sides = (np.minimum(np.ptp(i[members], axis=0) + more, shape) for i, more, shape in cells)
        return all(side.prod(dtype=float) <= _POINTS_WINDOW for side in sides)

    return split(points, small_enough)


def _parts(spec: GraphSpec, windows: dict[tuple[int, ...], tuple[slice, ...]]) -> list[_Assignment]:
    """List the tasks' targets. A tile that a mask in memory excludes has none."""
    parts = []
    for tile, window in windows.items():
        if isinstance(spec.mask, np.ndarray) and not spec.mask[window].any():
            continue
        target = spec.target.part(window)
        if isinstance(target, PointTarget) and len(groups := _split_points(spec, target)) > 1:
            parts += [_Assignment(tile, window, g, target.part((g,))) for g in groups]
        else:
            parts.append(_Assignment(tile, window, None, target))
    return parts


def _mask_of(mask: da.Array | None, part: _Assignment) -> list[Any]:
    if mask is None:
        return []
    own = TaskRef((mask.name, *part.tile))
    return [own if part.members is None else Task(None, operator.getitem, own, part.members)]


def _check_bounded(spec: GraphSpec, tiles: int) -> None:
    search = spec.job.neighborhood
    unread = any(variable in spec.rasters for query in search.queries for variable in query.needs)
    if unread and search.radius == math.inf and tiles * len(spec.sites) > _UNBOUNDED:
        raise CokrigeError(
            "With a raster, the isotopic search can't know which samples are complete before it "
            f"reads them, so each of {tiles:,} tiles would need all {len(spec.sites):,} samples; "
            "give the search a radius."
        )


def _role(job: Job, source: int) -> str:
    return "" if source < job.variables else "drift " if source in job.drifts else "covariate "


class Tiles:
    """A job's graph, from which each output can be taken as a Dask array."""

    def __init__(self, spec: GraphSpec) -> None:
        job, target, given = spec.job, spec.target, spec
        self.split = len(spec.chunks) - len(target.shape)
        self.windows, mask = _windows(spec.chunks[self.split :]), spec.mask
        if isinstance(mask, da.Array):
            mask = mask.rechunk(spec.chunks[self.split :], method="tasks")
        elif mask is not None:
            mask = da.from_array(mask, spec.chunks[self.split :])
        rasters = {source: as_lazy(raster) for source, raster in spec.rasters.items()}
        self.spec = spec = replace(spec, rasters=rasters, mask=mask)
        self.layout, read = (
            spec.work.layout(job),
            [(r.lattice.axes, r.values) for r in rasters.values()],
        )
        self.token = tokenize(dict(spec.identity), read, vars(target), mask, spec.chunks)
        self.name = f"cokrige-{self.token}"
        self.inputs = TileInputs(job, spec.sites, spec.rasters, self.token)
        self.tasks = self.inputs.tasks
        parts = _parts(given, self.windows)
        self.shared = Shared(
            job,
            target if isinstance(target, GridTarget) else None,
            tuple(sum(sizes) for sizes in spec.chunks[: self.split]),
            spec.sites.take(np.empty(0, dtype=int)),
            layered(spec.rasters),
            spec.work,
            self._tally(parts),
        )
        self.reference = TaskRef(f"job-{self.token}")
        self.tasks[self.reference.key] = DataNode(self.reference.key, self.shared)

        _check_bounded(spec, len(parts))
        boxes = [boxes_of(part.target, job.space) for part in parts]
        for stack, window in _windows(spec.chunks[: self.split]).items():
            self._add_stack(stack, window, parts, boxes)

        inputs = {
            _role(job, s) + r.name: (r, r is not given.rasters[s]) for s, r in rasters.items()
        }
        if mask is not None:
            inputs["(mask)"] = Raster("mask", Lattice(()), mask), isinstance(given.mask, np.ndarray)
        layer = JobLayer(self.tasks, spec.identity, inputs, spec)
        lazy = [raster.values for raster, _ in inputs.values()]
        self.graph = HighLevelGraph.from_collections(self.name, layer, lazy)

    def _tally(self, parts: list[_Assignment]) -> Tally | None:
        if self.spec.concerns is None or "status" not in self.layout:
            return None
        depth = [*self.layout["status"][0], *map(sum, self.spec.chunks[: self.split])]
        cells = math.prod(depth) * sum(math.prod(part.target.shape) for part in parts)
        tally = Tally(self.token, int(cells), self.spec.concerns)
        tally.begin()
        return tally

    def _add_stack(
        self,
        stack: tuple[int, ...],
        window: tuple[slice, ...],
        parts: list[_Assignment],
        boxes: list[np.ndarray],
    ) -> None:
        """Add the tasks for one chunk of slices."""
        job, slices, spare = self.spec.job, self.shared.slices(window), self.spec.work.spare
        sites = self.inputs.sites.in_slices(slices.ravel())
        factor: list[TaskRef] = []
        key: Key
        pieces: dict[tuple[int, ...], list[tuple[Any, np.ndarray]]] = {}
        for number, found in halos(job, sites, boxes, spare):
            part = parts[number]
            if job.neighborhood.common and job.neighborhood.most > LARGE and not (factor or spare):
                key, nowhere = (f"factorise-{self.token}", 0, *stack), PointTarget(sites.coords[:1])
                inputs = self.inputs.of((-1, *stack), nowhere, slices.ravel(), found)
                self.tasks[key] = Task(key, run_factor, self.reference, window, nowhere, *inputs)
                factor = [TaskRef(key)]
            inputs = self.inputs.of((number, *stack), part.target, slices.ravel(), found)
            key = (self.name, *stack, *part.tile)
            if part.members is not None:
                key = (f"cokrige-part-{self.token}", number, *stack)
                pieces.setdefault(part.tile, []).append((TaskRef(key), part.members))
            own = part.target if isinstance(part.target, PointTarget) else part.window
            inputs += factor + _mask_of(self.spec.mask, part)
            self.tasks[key] = Task(key, run_tile, self.reference, window, own, *inputs)

        for tile, spatial in self.windows.items():
            key = (self.name, *stack, *tile)
            if tile in pieces:
                references, members = zip(*pieces[tile], strict=True)
                self.tasks[key] = Task(
                    key, interleave, np.argsort(np.concatenate(members)), *references
                )
            elif key not in self.tasks:
                shape = (*slices.shape, *(s.stop - s.start for s in spatial))
                self.tasks[key] = Task(key, blank_tile, self.reference, shape)

    def array(self, output: str, leading: tuple[int, ...] = ()) -> da.Array:
        """Take an output, with its first leading axes fixed at `leading`."""
        lead, dtype, _ = self.layout[output]
        lead, name = lead[len(leading) :], f"{output}-{tokenize(self.token, leading)}"
        tasks: dict[Any, Task] = {}
        for block in itertools.product(*(range(len(sizes)) for sizes in self.spec.chunks)):
            key = (name, *[0] * len(lead), *block)
            tasks[key] = Task(key, pick, TaskRef((self.name, *block)), output, leading)
        graph = HighLevelGraph(
            {**self.graph.layers, name: tasks}, {**self.graph.dependencies, name: {self.name}}
        )
        chunks = (*((n,) for n in lead), *self.spec.chunks)
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
