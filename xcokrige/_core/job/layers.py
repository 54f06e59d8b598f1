"""The covariates in a job and in a tile: where they are looked up, and what is found there."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcokrige._core.data.covariates import Lookup
from xcokrige._core.data.space import Space
from xcokrige._core.data.variables import GridTarget, PointTarget, Target
from xcokrige._core.data.windows import Window
from xcokrige._core.job.support import Block, points_of
from xcokrige._core.polygons.cutting import PolygonTarget

_MOST_POINTS = 1024


@dataclass(frozen=True, eq=False)
class Footprint:
    """The places that stand for a target: itself, or `counts` of them along a block's axes."""

    space: Space
    block: Block | None = None
    counts: tuple[int, ...] = ()

    @classmethod
    def of(cls, space: Space, block: Block | None, lookups: list[Lookup]) -> "Footprint":
        """Give a block a place in every cell of its finest covariate, or else its usual ones."""
        if block is None:
            return cls(space)
        cells = np.ones(space.ndim)
        for lookup in (own for own in lookups if own.places is None and not own.projection):
            for axis, edges in enumerate(lookup.lattice.edges):
                step = space.as_distance(float(np.median(np.diff(edges))))
                cells[axis] = max(cells[axis], round(block.largest(space)[axis] / step))
        counts = cells * np.ceil(np.array(block.discretization) / cells)
        while counts.prod() > _MOST_POINTS:
            counts[counts.argmax()] = np.ceil(counts.max() / 2)
        return cls(space, block, tuple(counts.astype(int).tolist()))

    @property
    def points(self) -> int:
        """How many places a target has."""
        return math.prod(self.counts)

    def places(self, target: Target) -> Target:
        """List the places of all targets."""
        if self.block is None:
            return target
        if self.is_grid(target):
            assert isinstance(target, GridTarget)
            axes, corner = [], [along[0] for along in target.axes]
            for axis, (along, count) in enumerate(zip(target.axes, self.counts, strict=True)):
                coords = np.tile(corner, (len(along), 1)).astype(float)
                coords[:, axis] = along
                offsets = np.outer(
                    self.block.sizes(coords, self.space)[:, axis], points_of((count,))[:, 0]
                )
                axes.append((along[:, None] + offsets).ravel())
            return GridTarget(tuple(axes))
        coords = target.coords()
        offsets = self.block.sizes(coords, self.space)[:, None] * points_of(self.counts)
        return PointTarget(
            (coords[:, None] + offsets[..., : self.space.ndim]).reshape(-1, self.space.ndim)
        )

    def owners(self, target: Target) -> np.ndarray | None:
        """Number the target of each of the `places`; None if each is its own."""
        if self.block is None:
            return None
        owners = np.arange(math.prod(target.shape))
        if not self.is_grid(target):
            return owners.repeat(self.points)
        owners = owners.reshape(target.shape)
        for axis, count in enumerate(self.counts[::-1]):
            owners = owners.repeat(count, axis)
        return owners.ravel()

    def is_grid(self, target: Target) -> bool:
        """Whether the places form a grid. On the sphere, a size spans other angles in each row."""
        curved = self.space.spherical and self.block is not None and self.block.size is not None
        return isinstance(target, GridTarget) and not curved


@dataclass(frozen=True, eq=False)
class Covariates:
    """A job's covariates, by their numbers as sources, which follow those of the drifts."""

    names: Mapping[int, str]
    lookups: Mapping[int, Lookup]
    footprint: Footprint


@dataclass(frozen=True, eq=False)
class Extent:
    """The cells of a lookup that a tile gets: `indices` along each axis, or ascending `cells`."""

    sources: tuple[int, ...]
    indices: tuple[np.ndarray, ...] = ()
    cells: np.ndarray | None = None

    @cached_property
    def _numbers(self) -> np.ndarray:
        return np.arange(float(math.prod(map(len, self.indices))))[None]

    def find(self, lookup: Lookup, places: Target) -> np.ndarray:
        """Number each place's cell among these; -1 if it has none."""
        if self.cells is not None:
            cells = lookup.locate(places.coords())
            return np.where(cells < 0, -1, np.searchsorted(self.cells, cells))
        own, layers = places, 1
        if lookup.projection:
            own = PointTarget(lookup.own(places.coords()))
        elif isinstance(places, GridTarget):
            own = GridTarget(places.axes[: lookup.space.ndim])
            layers = math.prod(places.shape) // math.prod(own.shape)
        found = Window(lookup.lattice, self.indices, self._numbers).at(own, 0)
        return np.tile(np.where(np.isnan(found), -1, found).astype(np.intp), layers)


@dataclass(frozen=True, eq=False)
class Layers:
    """A tile's covariates. Each has `values` (slices or 1, cells + 1), of which the last is NaN.

    If they are `optional`, one of the tile's slices does without them.
    """

    covariates: Covariates
    extents: tuple[Extent, ...]
    values: Mapping[int, np.ndarray]
    optional: bool = False

    def at(self, places: Target, row: int) -> np.ndarray:
        """Look up all covariates (covariates, places) in one of the tile's slices."""
        found, first = np.empty((len(self.values), math.prod(places.shape))), min(self.values)
        for extent in self.extents:
            cells = extent.find(self.covariates.lookups[extent.sources[0]], places)
            for source in extent.sources:
                values = self.values[source]
                found[source - first] = values[min(row, len(values) - 1)].take(cells, mode="wrap")
        return found

    def cover(self, target: Target) -> np.ndarray:
        """Tell the targets that have any covariate in any slice. Areas are all taken to."""
        areas = self.covariates.footprint.block is not None or isinstance(target, PolygonTarget)
        covered = np.full(math.prod(target.shape), areas or self.optional)
        for extent in () if covered.all() else self.extents:
            cells = extent.find(self.covariates.lookups[extent.sources[0]], target)
            for source in extent.sources:
                covered |= ~np.isnan(self.values[source]).all(axis=0)[cells]
                if covered.all():
                    return covered
        return covered
