"""What a tile's task does on its worker: assemble its inputs into a tile, and work on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xcokrige._core.data.sites import Sites, join_sites
from xcokrige._core.data.variables import GridTarget, PointTarget, Target
from xcokrige._core.data.windows import Window, window_indices
from xcokrige._core.job.job import Job
from xcokrige._core.slices.tiles import on_pooled_scale
from xcokrige._core.solver import buffers
from xcokrige._core.solver.driver import Arrays, Work
from xcokrige._core.solver.solving import factorise
from xcokrige._core.solver.system import set_up
from xcokrige._core.solver.tile import Tile, check_finite, select_nodes
from xcokrige._core.trend.step import Detrended
from xcokrige._graph.covariates import assemble_layers
from xcokrige._graph.reading import Gathered, Piece
from xcokrige._graph.tally import Tally


class Factor(NamedTuple):
    """The Cholesky factor of the data that all targets share, if there is one."""

    matrix: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Shared:
    """What all the tiles of a graph share. It is in the graph once.

    `empty` is a table without sites, and `layered` names the rasters that differ by slice.
    """

    job: Job
    grid: GridTarget | None
    slice_shape: tuple[int, ...]
    empty: Sites
    layered: tuple[int, ...]
    work: Work
    tally: Tally | None = None

    def slices(self, window: tuple[slice, ...]) -> np.ndarray:
        """Number the slices under a window, in the window's shape."""
        return np.asarray(np.arange(math.prod(self.slice_shape)).reshape(self.slice_shape)[window])

    def tile(self, target: Target, slices: np.ndarray, inputs: Sequence[Any]) -> Tile:
        """Assemble a task's inputs, which may hold no site at all."""
        return assemble(self.job, self.layered, target, slices, [self.empty, *inputs])

    def target(self, part: tuple[slice, ...] | PointTarget) -> Target:
        """A tile's targets: a window on the grid, or its own points."""
        if isinstance(part, PointTarget):
            return part
        assert self.grid is not None
        return self.grid.part(part)


def _window(job: Job, source: int, target: Target, rows: int, pieces: list[Piece]) -> Window:
    lattice = job.lattices[source]
    indices = window_indices(lattice, target, job.reach(source))
    values = buffers.full((rows, *(len(index) for index in indices[::-1])), np.nan)
    for piece in pieces:
        check_finite(piece.values, job.names[source])
        ends = np.add(piece.origin, piece.values.shape)
        values[tuple(map(slice, piece.origin, ends))] = piece.values
    return Window(lattice, indices, values.reshape(rows, values[0].size))


def _gathered(
    name: str, slices: np.ndarray, parts: list[Gathered]
) -> tuple[np.ndarray, np.ndarray]:
    cells = np.unique(np.concatenate([np.empty(0, np.int64), *(part.cells for part in parts)]))
    values = np.full((len(slices), len(cells)), np.nan)
    for part in parts:
        rows = np.flatnonzero((slices >= part.first) & (slices < part.first + len(part.values)))
        values[np.ix_(rows, np.searchsorted(cells, part.cells))] = part.values[
            slices[rows] - part.first
        ]
    check_finite(values, name)
    return cells, values


def assemble(
    job: Job, by_slice: tuple[int, ...], target: Target, slices: np.ndarray, inputs: Sequence[Any]
) -> Tile:
    """Sort a task's inputs by their types: buckets of sites, parts of rasters, and a mask."""
    buckets = [part for part in inputs if isinstance(part, Sites)]
    sites = join_sites([bucket.in_slices(slices) for bucket in buckets])
    masks = [
        np.asarray(part, dtype=bool).ravel() for part in inputs if isinstance(part, np.ndarray)
    ]
    windows, nodes = {}, {}
    for source in job.lattices:
        rows = slices if source in by_slice else np.zeros(1, dtype=int)
        own = [part for part in inputs if getattr(part, "source", None) == source]
        pieces = [part for part in own if isinstance(part, Piece)]
        windows[source] = _window(job, source, target, len(rows), pieces)
        gathered = _gathered(job.names[source], rows, [p for p in own if isinstance(p, Gathered)])
        nodes[source] = select_nodes(job, source, sites, windows[source], gathered)
    wanted = masks[0] if masks else np.ones(np.prod(target.shape), dtype=bool)
    means = None if job.means is None else job.means[slices]
    layers = assemble_layers(job.covariates, by_slice, slices, inputs) if job.covariates else None
    if layers:
        trends = (step for own in job.steps for step in own if isinstance(step, Detrended))
        blind = any(step.blind[slices % len(step.blind)].any() for step in trends)
        layers = replace(layers, optional=blind)
        wanted = wanted & layers.cover(target)
    return on_pooled_scale(job, Tile(target, wanted, slices, sites, windows, nodes, means, layers))


def run_tile(
    shared: Shared, window: tuple[slice, ...], part: tuple[slice, ...] | PointTarget, *inputs: Any
) -> Arrays:
    """Make all the outputs of one tile, each (*leading, *slices, *targets)."""
    target, slices = shared.target(part), shared.slices(window)
    shape = (*slices.shape, *target.shape)
    if all(mask.any() for mask in inputs if isinstance(mask, np.ndarray)):
        factor = next((given.matrix for given in inputs if isinstance(given, Factor)), None)
        found = shared.work.run(shared.job, shared.tile(target, slices.ravel(), inputs), factor)
        outputs = {name: array.reshape(*array.shape[:-2], *shape) for name, array in found.items()}
    else:
        outputs = blank_tile(shared, shape)
    if shared.tally:
        place = (
            part.points[0].tolist() if isinstance(part, PointTarget) else [s.start for s in part]
        )
        shared.tally.note((int(slices.flat[0]), *shape, *place), outputs)
    return outputs


def blank_tile(shared: Shared, shape: tuple[int, ...]) -> Arrays:
    """The outputs of a tile that is all masked."""
    return shared.work.blank(shared.job, *shape)


def run_factor(
    shared: Shared, window: tuple[slice, ...], part: PointTarget, *inputs: Any
) -> Factor:
    """Factorise the data that all targets share in the first slice of a window."""
    slices = shared.slices(window).ravel()
    tile = shared.tile(part, slices, [np.zeros(1, dtype=bool), *inputs])
    return Factor(factorise(set_up(shared.job, tile, np.zeros(1, dtype=int))))


def interleave(order: np.ndarray, *parts: Arrays) -> Arrays:
    """Join the outputs of parts of a list of points, and put them back in the list's order."""
    return {key: np.concatenate([part[key] for part in parts], -1)[..., order] for key in parts[0]}


def pick(outputs: Arrays, name: str, leading: tuple[Any, ...]) -> np.ndarray:
    """Take one output of a tile, without the leading axes that a result doesn't have."""
    return outputs[name][leading]
