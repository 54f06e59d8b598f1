"""The inputs of a tile's task: its halo of sites, and its parts of the rasters."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from xcokrige._core.data import GridTarget, Raster, Target
from xcokrige._core.halos import split
from xcokrige._core.job import Job
from xcokrige._core.limits import MAX_TILE_VALUES
from xcokrige._core.sites import Sites
from xcokrige._core.windows import indices_along, reach_of
from xcokrige._errors import CokrigeError
from xcokrige._graph.reading import ChunkedRaster, Key, Span, cut, group_by

_BUCKET = 2048


class _Source:
    """A raster, and where the sites fall in it."""

    def __init__(
        self, job: Job, source: int, raster: Raster, sites: Sites, buckets: list[np.ndarray]
    ):
        self.chunked, self.reach = ChunkedRaster(raster, source), reach_of(job, source)
        self.cells = raster.lattice.locate(sites.coords)
        inside, safe = self.cells >= 0, np.maximum(self.cells, 0)
        self.chunk = np.where(inside, self.chunked.chunks_of(safe), -1)
        self.members = group_by(self.chunk) if job.gathers(source) else {}
        self.index = np.column_stack(raster.lattice.unravel(safe))
        primary = inside & sites.measured(job.primaries).any(axis=0)
        own = [self.index[bucket[primary[bucket]]] for bucket in buckets]
        self.first = np.array([index.min(axis=0, initial=1 << 60) for index in own])
        self.last = np.array([index.max(axis=0, initial=-1) for index in own])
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
        """The buckets that may hold a primary sample in a window, or in the cell of a site.

        A node stands on the sample nearest its centre, even if that is no neighbour.
        """
        corners = [self.index[sites[self.cells[sites] >= 0]]]
        if all(map(len, window)):
            corners.append(np.array([index[[0, -1]] for index in window]).T)
        both = np.concatenate(corners)
        first, last = both.min(axis=0, initial=1 << 60), both.max(axis=0, initial=-1)
        return np.flatnonzero(((self.first <= last) & (self.last >= first)).all(axis=1))


class Supplies:
    """Adds to `tasks` what tiles need, each thing once: a graph holds nothing that is unused."""

    def __init__(self, job: Job, sites: Sites, rasters: Mapping[int, Raster], token: str) -> None:
        self.job, self.sites, self.token = job, sites, token
        self.tasks: dict[Any, Any] = {}
        size = max(_BUCKET, len(sites) // 1024)
        self.buckets = split(sites.coords, lambda index: len(index) <= size)
        self.bucket_of = np.empty(len(sites), dtype=np.int32)
        for number, members in enumerate(self.buckets):
            self.bucket_of[members] = number
        self.sources = {s: _Source(job, s, r, sites, self.buckets) for s, r in rasters.items()}

    def _bucket(self, number: int) -> TaskRef:
        key = (f"samples-{self.token}", number)
        if key not in self.tasks:
            self.tasks[key] = DataNode(key, self.sites.take(self.buckets[number]))
        return TaskRef(key)

    def _gather(self, number: int, layer: int, chunk: int) -> TaskRef:
        key = (f"gather-{self.token}", number, layer, chunk)
        if key not in self.tasks:
            source = self.sources[number]
            cells = np.unique(source.cells[source.members[chunk]])
            self.tasks[key] = source.chunked.gather_task(key, layer, chunk, cells)
        return TaskRef(key)

    def _pieces(self, number: int, tile: Key, spans: list[list[Span]]) -> list[Any]:
        """Cut a window from its chunks: in the tile's task if it needs most of one, else before."""
        pieces: list[Any] = []
        for share, arguments in self.sources[number].chunked.cuts(spans):
            if share > 0.5:
                pieces.append(Task(None, cut, *arguments))
            else:
                key = (f"window-{self.token}", *tile, number, len(pieces))
                self.tasks[key] = Task(key, cut, *arguments)
                pieces.append(TaskRef(key))
        return pieces

    def inputs(
        self, tile: Key, target: Target, slices: np.ndarray, halos: list[np.ndarray]
    ) -> list[Any]:
        """List the arguments that bring a tile its data. `halos` has one for each query."""
        queries = self.job.neighborhood.queries
        needed = np.zeros(len(self.buckets), dtype=bool)
        for halo in halos:
            needed[self.bucket_of[halo]] = True
        inputs: list[Any] = []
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
            inputs += self._pieces(number, tile, [layers, *spans[::-1]])

            wanted = set(self.job.primaries) if number in self.job.drifts else {number}
            users = [h for q, h in zip(queries, halos, strict=False) if wanted & set(q.takes)]
            sites = np.concatenate([np.empty(0, dtype=np.int32), *users])
            for chunk in np.unique(source.chunk[sites]).tolist() if source.members else ():
                inputs += [self._gather(number, span.chunk, chunk) for span in layers if chunk >= 0]
            if number in self.job.rasters:
                needed[source.buckets_under(list(window), sites)] = True
        return inputs + [self._bucket(number) for number in np.flatnonzero(needed).tolist()]
