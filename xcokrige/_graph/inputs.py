"""The inputs of a tile's task: its halo of sites, and its parts of the rasters."""

import math
import operator
import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import GridTarget, PointTarget, Raster, Target
from xcokrige._core.data.windows import indices_along
from xcokrige._core.job.halos import boxes_of, halos, split
from xcokrige._core.job.job import Job
from xcokrige._core.job.limits import MAX_TILE_VALUES
from xcokrige._core.solver.tile import Tile
from xcokrige._errors import CokrigeError
from xcokrige._graph.covariates import CovariateInputs
from xcokrige._graph.reading import (
    ChunkedRaster,
    Key,
    Span,
    as_lazy,
    compute,
    cut,
    cut_each,
    group_by,
    layered,
)
from xcokrige._graph.tasks import assemble

_BUCKET = 2048
_CUT_TOGETHER = 1 / 4  # Of a chunk. Each tile's worker gets all the pieces that one task cuts.


class _Source:
    """A raster, and where the sites fall in it."""

    def __init__(
        self, job: Job, source: int, raster: Raster, sites: Sites, buckets: list[np.ndarray]
    ):
        self.chunked, self.reach = ChunkedRaster(raster, source), job.reach(source)
        self.cells = raster.lattice.locate(sites.coords)
        inside, safe = self.cells >= 0, np.maximum(self.cells, 0)
        self.chunk = np.where(inside, self.chunked.chunks_of(safe), -1)
        at_sites = source in job.drifts or job.neighborhood.takes_at_sites(source)
        self.members = group_by(self.chunk) if at_sites else {}
        self.index = np.array(raster.lattice.unravel(safe))
        primary = inside & sites.used(job.primaries)
        own = [self.index[:, bucket[primary[bucket]]] for bucket in buckets]
        self.first = np.array([index.min(axis=1, initial=1 << 60) for index in own]).T.copy()
        self.last = np.array([index.max(axis=1, initial=-1) for index in own]).T.copy()
        self._known: dict[tuple[int, bytes], tuple[np.ndarray, list[Span]]] = {}

    def along(self, axis: int, target: Target) -> tuple[np.ndarray, list[Span]]:
        """A window's indices and spans along an axis. A row of tiles shares them."""
        lattice, gridded = self.chunked.lattice, isinstance(target, GridTarget)
        along = target.axes[axis] if isinstance(target, GridTarget) else target.points[:, axis]
        key = (axis, along.tobytes() if gridded else b"")
        if key not in self._known or not gridded:
            index = indices_along(lattice, axis, along, self.reach)
            self._known[key] = index, self.chunked.spans(len(lattice.axes) - axis, index)
        return self._known[key]

    def buckets_under(self, window: list[np.ndarray], sites: np.ndarray) -> np.ndarray:
        """Mark the buckets that may hold a primary sample in a window, or in the cell of a site.

        A node stands on the sample nearest its centre, even if that is no neighbour.
        """
        inside, overlap = sites[self.cells[sites] >= 0], np.ones(self.first.shape[1], dtype=bool)
        for axis, covered in enumerate(window):
            index = np.concatenate([self.index[axis, inside], covered[:1], covered[-1:]])
            overlap &= self.first[axis] <= index.max(initial=-1)
            overlap &= self.last[axis] >= index.min(initial=1 << 60)
        return overlap


class TileInputs:
    """Adds to `tasks` what tiles need, each thing once: a graph holds nothing that is unused.

    `sites` are the job's, bucket by bucket, so that near ones are near in memory. Halos index them.
    """

    def __init__(self, job: Job, sites: Sites, rasters: Mapping[int, Raster], token: str) -> None:
        self.job, self.token = job, token
        self.tasks: dict[Any, Any] = {}
        self._cutting: dict[Any, tuple[Any, list[Any], float]] = {}
        size = max(_BUCKET, len(sites) // 1024)
        parts = split(sites.coords, lambda index: len(index) <= size)
        sizes = [len(part) for part in parts]
        self.sites = sites.take(np.concatenate(parts))
        self.buckets = np.split(np.arange(len(sites)), np.cumsum(sizes)[:-1])
        self.bucket_of = np.repeat(np.arange(len(parts), dtype=np.int32), sizes)
        self.sources = {
            s: _Source(job, s, rasters[s], self.sites, self.buckets) for s in job.lattices
        }
        self.covariates = (
            CovariateInputs(job.covariates, rasters, self.tasks, token, self._pieces)
            if job.covariates
            else None
        )

    def _bucket(self, number: int) -> TaskRef:
        key = (f"samples-{self.token}", number)
        if key not in self.tasks:
            first, last = self.buckets[number][[0, -1]]
            self.tasks[key] = DataNode(key, self.sites.take(slice(first, last + 1)))
        return TaskRef(key)

    def _gather(self, number: int, layer: int, chunk: int) -> TaskRef:
        key = (f"gather-{self.token}", number, layer, chunk)
        if key not in self.tasks:
            source = self.sources[number]
            cells = np.unique(source.cells[source.members[chunk]])
            self.tasks[key] = source.chunked.gather_task(key, layer, chunk, cells)
        return TaskRef(key)

    def _pieces(self, chunked: ChunkedRaster, tile: Key, spans: list[list[Span]]) -> list[Any]:
        """Cut a window from its chunks: in the tile's task if it needs most of one, else before.

        One task cuts all the small pieces of a chunk, such as its rims for eight neighbours.
        """
        pieces: list[Any] = []
        for share, (chunk, *arguments) in chunked.cuts(spans):
            if share > 0.5:
                pieces.append(Task(None, cut, chunk, *arguments))
                continue
            key, cuts, taken = self._cutting.get(chunk.key, (None, [], 1.0))
            if taken + share > _CUT_TOGETHER:
                key = (f"window-{self.token}", *tile, chunked.source, len(pieces))
                cuts, taken = [], 0.0
                self.tasks[key] = Task(key, cut_each, chunk, cuts)
            pieces.append(Task(None, operator.getitem, TaskRef(key), len(cuts)))
            cuts.append(arguments)
            self._cutting[chunk.key] = key, cuts, taken + share
        return pieces

    def of(
        self, tile: Key, target: Target, slices: np.ndarray, halos: list[np.ndarray]
    ) -> list[Any]:
        """List the arguments that bring a tile its data. `halos` has one for each query."""
        queries = self.job.neighborhood.queries
        needed = np.zeros(len(self.buckets), dtype=bool)
        for halo in halos:
            needed[self.bucket_of[halo]] = True
        inputs = self.covariates.of(tile, target, slices) if self.covariates else []
        for number, source in self.sources.items():
            window, spans = zip(
                *(source.along(a, target) for a in range(self.job.space.ndim)), strict=True
            )
            rows = slices if source.chunked.array.shape[0] > 1 else np.zeros(1, dtype=int)
            if len(rows) * math.prod(map(len, window)) > MAX_TILE_VALUES:
                raise CokrigeError(
                    f"One tile would read {len(rows) * math.prod(map(len, window)):,} values of "
                    f"{self.job.names[number]!r}, and the limit is {MAX_TILE_VALUES:,}; give "
                    "smaller chunks."
                )
            layers = source.chunked.spans(0, rows)
            inputs += self._pieces(source.chunked, tile, [layers, *spans[::-1]])

            wanted = set(self.job.primaries) if number in self.job.drifts else {number}
            users = [h for q, h in zip(queries, halos, strict=False) if wanted & set(q.takes)]
            sites = np.concatenate([np.empty(0, dtype=np.int32), *users])
            for chunk in sorted(set(source.chunk[sites].tolist())) if source.members else ():
                inputs += [self._gather(number, span.chunk, chunk) for span in layers if chunk >= 0]
            if number in self.job.rasters:
                needed |= source.buckets_under(list(window), sites)
        return inputs + [self._bucket(number) for number in np.flatnonzero(needed).tolist()]


def read_tile(
    job: Job, sites: Sites, rasters: Mapping[int, Raster], target: PointTarget, slices: np.ndarray
) -> Tile:
    """Read now what a tile with these few targets would be given."""
    rasters = {source: as_lazy(raster) for source, raster in rasters.items()}
    own = TileInputs(job, sites, rasters, uuid.uuid4().hex)
    ((_, found),) = halos(job, own.sites.in_slices(slices), [boxes_of(target, job.space)])
    inputs = own.of((), target, slices, found)
    arrays = [raster.values for raster in rasters.values()]
    values = compute(inputs, own.tasks, arrays)
    return assemble(job, layered(rasters), target, slices, [sites.take(np.empty(0, int)), *values])
