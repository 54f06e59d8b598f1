"""The part of each covariate that a tile's task gets, and how the task puts it together."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from xcokrige._core.data.covariates import Lookup
from xcokrige._core.data.variables import GridTarget, Raster, Target
from xcokrige._core.data.windows import indices_along
from xcokrige._core.job.layers import Covariates, Extent, Footprint, Layers
from xcokrige._core.solver.tile import check_finite
from xcokrige._graph.reading import ChunkedRaster, Gathered, Key, Piece, Span, group_by

_PROBES = 33  # Along each axis of a tile, to find where it lies in another CRS.
_WASTE = 16  # A window may hold this many cells for each one that is used.


def _box(lookup: Lookup, footprint: Footprint, target: GridTarget) -> tuple[np.ndarray, ...] | None:
    """Find a window around a bent grid, from a few targets and as far again as their gaps."""
    picks = [np.linspace(0, len(a) - 1, min(len(a), _PROBES)).astype(int) for a in target.axes]
    probes = GridTarget(tuple(np.sort(a)[i] for a, i in zip(target.axes, picks, strict=True)))
    centres, places = (lookup.own(t.coords()) for t in (probes, footprint.places(probes)))
    if not (np.isfinite(centres).all() and np.isfinite(places).all()):
        return None
    indices = []
    for axis, length in enumerate(lookup.lattice.shape):
        grid = lookup.lattice.index(axis, centres[:, axis]).reshape(probes.shape)
        margin = 2 + max(np.abs(np.diff(grid, axis=a)).max(initial=0) for a in range(grid.ndim))
        index = lookup.lattice.index(axis, places[:, axis])
        indices.append(
            np.arange(max(index.min() - margin, 0), min(index.max() + margin + 1, length))
        )
    used = math.prod(target.shape) * footprint.points
    return tuple(indices) if math.prod(map(len, indices)) <= _WASTE * used else None


def _extent(
    sources: tuple[int, ...], lookup: Lookup, footprint: Footprint, target: Target
) -> Extent:
    """Choose the rows and columns under a grid, or else the very cells under the targets."""
    if isinstance(target, GridTarget) and lookup.places is None:
        if footprint.is_grid(target) and not lookup.projection:
            places = footprint.places(target)
            assert isinstance(places, GridTarget)
            axes = enumerate(places.axes[: lookup.space.ndim])
            return Extent(sources, tuple(indices_along(lookup.lattice, i, a, 0) for i, a in axes))
        if indices := _box(lookup, footprint, target):
            return Extent(sources, indices)
    cells = lookup.locate(footprint.places(target).coords())
    return Extent(sources, cells=np.unique(cells[cells >= 0]))


class CovariateInputs:
    """Adds to `tasks` what tiles need of the covariates. `pieces` cuts a window from its chunks."""

    def __init__(
        self,
        covariates: Covariates,
        rasters: Mapping[int, Raster],
        tasks: dict[Any, Any],
        token: str,
        pieces: Callable[[ChunkedRaster, Key, list[list[Span]]], list[Any]],
    ) -> None:
        self.footprint, self.tasks, self.token, self.pieces = (
            covariates.footprint,
            tasks,
            token,
            pieces,
        )
        self.chunked = {
            source: ChunkedRaster(rasters[source], source) for source in covariates.names
        }
        self.sources: dict[Lookup, tuple[int, ...]] = {}
        for source, lookup in covariates.lookups.items():
            self.sources[lookup] = (*self.sources.get(lookup, ()), source)

    def of(self, tile: Key, target: Target, slices: np.ndarray) -> list[Any]:
        """List the arguments that bring a tile its covariates."""
        inputs: list[Any] = []
        for lookup, sources in self.sources.items():
            inputs.append(extent := _extent(sources, lookup, self.footprint, target))
            for chunked in map(self.chunked.__getitem__, sources):
                layers = chunked.spans(0, slices if len(chunked.array) > 1 else np.zeros(1, int))
                if extent.cells is None:
                    spans = [chunked.spans(i + 1, a) for i, a in enumerate(extent.indices[::-1])]
                    inputs += self.pieces(chunked, tile, [layers, *spans])
                    continue
                for chunk, members in group_by(chunked.chunks_of(extent.cells)).items():
                    for layer in (span.chunk for span in layers):
                        key = (f"pick-{self.token}", *tile, chunked.source, layer, chunk)
                        self.tasks[key] = chunked.gather_task(
                            key, layer, chunk, extent.cells[members]
                        )
                        inputs.append(TaskRef(key))
        return inputs


def assemble_layers(
    covariates: Covariates, by_slice: tuple[int, ...], slices: np.ndarray, inputs: Sequence[Any]
) -> Layers:
    """Put together the covariates among a task's inputs."""
    extents, values = tuple(part for part in inputs if isinstance(part, Extent)), {}
    for extent in extents:
        shape = tuple(map(len, extent.indices[::-1] if extent.cells is None else [extent.cells]))
        for source in extent.sources:
            rows = slices if source in by_slice else np.zeros(1, dtype=int)
            own = [p for p in inputs if isinstance(p, Piece | Gathered) and p.source == source]
            dtype = np.result_type(np.float32, *(part.values.dtype for part in own))
            values[source] = np.full((len(rows), math.prod(shape) + 1), np.nan, dtype)
            window = values[source][:, :-1].reshape(len(rows), *shape)
            for part in own:
                check_finite(part.values, covariates.names[source])
                if isinstance(part, Piece):
                    ends = zip(part.origin, part.values.shape, strict=True)
                    window[tuple(slice(a, a + n) for a, n in ends)] = part.values
                else:
                    assert extent.cells is not None
                    mine = np.flatnonzero(
                        (rows >= part.first) & (rows < part.first + len(part.values))
                    )
                    where = np.ix_(mine, np.searchsorted(extent.cells, part.cells))
                    window[where] = part.values[rows[mine] - part.first]
    return Layers(covariates, extents, values)
