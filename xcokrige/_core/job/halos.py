"""The sites that can be a neighbour of some target of a tile, and provably all of those."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.data.groups import number_groups
from xcokrige._core.data.sites import Sites
from xcokrige._core.data.space import EARTH_RADIUS, ROUNDING, Space
from xcokrige._core.data.variables import GridTarget, Target
from xcokrige._core.job.job import Job
from xcokrige._core.job.neighborhood import ALL
from xcokrige._core.solver.packing.targets import in_metric
from xcokrige._kernels.search.narrowing import narrow_to_boxes
from xcokrige._kernels.simd.lanes import LANES

_CUTS = {2: 6, 3: 4}  # Per axis of a tile. The bound is tighter on small boxes.
_THINNED = 20_000


def split(points: np.ndarray, small_enough: Callable[[np.ndarray], bool]) -> list[np.ndarray]:
    """Halve points (n, d) across their widest axis until each part, an index, is small enough."""
    parts, pending = [], [(np.arange(len(points)), np.ascontiguousarray(points.T))]
    while pending:
        index, columns = pending.pop()
        if len(index) < 2 or small_enough(index):
            parts.append(index)
            continue
        probe = columns[:, :: max(1, len(index) // 512)]
        order = np.argpartition(columns[np.argmax(np.ptp(probe, axis=1))], len(index) // 2)
        halves = order[len(index) // 2 :], order[: len(index) // 2]
        pending += [(index[half], columns.take(half, axis=1)) for half in halves]
    return parts


def _ranges(values: np.ndarray, cuts: int) -> np.ndarray:
    """Cut values into runs, and give the least and greatest of each: (runs, 2)."""
    starts = np.arange(0, len(values), -(-len(values) // cuts))
    return np.column_stack(
        [np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]
    )


def boxes_of(target: Target, space: Space) -> np.ndarray:
    """Cover a tile's targets with a few Cartesian boxes (boxes, 3, 2)."""
    cuts = _CUTS[space.ndim]
    if not isinstance(target, GridTarget):
        positions = space.embed(target.points)
        parts = split(positions, lambda index: len(index) * cuts**space.ndim <= len(positions))
        return np.array([(positions[p].min(0), positions[p].max(0)) for p in parts]).swapaxes(1, 2)
    if space.spherical:
        lon, lat = (np.radians(axis) for axis in target.axes)
        ring = EARTH_RADIUS * _ranges(np.cos(lat), cuts)[:, None, :, None]
        corners = [ring * _ranges(f(lon), cuts)[:, None, :] for f in (np.cos, np.sin)]
        x, y = (np.stack([c.min(axis=(2, 3)), c.max(axis=(2, 3))], axis=-1) for c in corners)
        sides = [x, y, EARTH_RADIUS * _ranges(np.sin(lat), cuts)[:, None]]
    else:
        sides = [_ranges(a, cuts).reshape(-1, *[1] * i, 2) for i, a in enumerate(target.axes)]
        sides += [np.zeros(2)] * (3 - space.ndim)
    return np.stack(np.broadcast_arrays(*sides), axis=-2).reshape(-1, 3, 2)


def _hull(boxes: np.ndarray) -> np.ndarray:
    hull = boxes.min(axis=0, keepdims=True)
    hull[0, :, 1] = boxes[..., 1].max(axis=0)
    return hull


class _Horizon:
    """One query's bound on where its neighbours can be.

    `skipping` holds the sites' groups, the limit on each, and the separation.
    """

    def __init__(
        self,
        positions: np.ndarray,
        eligible: np.ndarray,
        metric: np.ndarray,
        k: int,
        radius: float,
        slack: float,
        skipping: tuple[np.ndarray, int, float] = (np.zeros(0, np.int32), 0, 0.0),
    ) -> None:
        patterns = {row.tobytes(): row for row in eligible}
        self.eligible = np.array(list(patterns.values()))
        self.positions, self.metric = in_metric(positions, metric), metric
        self.limits, self.skipping = (k, radius, slack), skipping
        n = len(positions)
        self.scratch = (
            np.zeros(n, dtype=bool),
            np.empty(n + 1, np.int32),
            np.empty(n + LANES),
            np.empty(n, np.int32),
        )

    def narrow(self, candidates: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Keep the candidates that a point of some box (boxes, 3, 2) could choose."""
        if len(boxes) > 1:
            boxes = np.concatenate([_hull(boxes), boxes])
        centre = boxes.sum(axis=2) / 2 @ self.metric.T
        half = (boxes[..., 1] - boxes[..., 0]) / 2 @ np.abs(self.metric.T)
        turned = np.concatenate([centre - half, centre + half], axis=1)
        if len(boxes) > 1 and len(candidates) > 4 * _THINNED and not any(self.skipping[1:]):
            return self._within_margin(candidates, turned)
        kept = self.scratch[1]
        count = narrow_to_boxes(
            self.positions,
            candidates,
            self.eligible,
            turned,
            *self.limits,
            *self.skipping,
            *self.scratch,
        )
        return kept[:count].copy()

    def _within_margin(self, candidates: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Grow the first box by the farthest that a neighbour of any other can be.

        Among very many sites this is far quicker, and as tight. The k-th distance in a subset is
        no less than in the whole, so a thinned one gives a valid bound.
        """
        k, margin, slack = self.limits
        thinned = candidates[:: len(candidates) // _THINNED]
        low, high = boxes[1:, :3], boxes[1:, 3:]
        if k < len(thinned):
            trees = (KDTree(self.positions[thinned[row[thinned]]]) for row in self.eligible)
            kth = np.max([tree.query((low + high) / 2, [k])[0][:, 0] for tree in trees], axis=0)
            margin = min(margin, float((kth + np.linalg.norm(high - low, axis=1) / 2).max()))
        for axis in range(3):
            along = self.positions[:, axis][candidates]
            near = along >= boxes[0, axis] - margin - slack
            candidates = candidates[near & (along <= boxes[0, 3 + axis] + margin + slack)]
        return candidates


def _bounds(job: Job, sites: Sites, size: float, spare: int) -> list[_Horizon]:
    positions, tolerance = (
        job.space.embed(sites.coords),
        max(job.distance_tolerance, ROUNDING * size),
    )
    bounds = []
    for search in job.neighborhood.passes or [job.neighborhood]:
        slack = 16 * search.stretch * tolerance
        skipping = number_groups(sites, bool(search.per_group)), search.per_group, search.separation
        for query in search.queries:
            # Only a radius bounds sectors, or eligibility that rests on rasters not yet read.
            unknown = search.sectors > 1 or any(v in job.lattices for v in query.needs)
            radius = 0.0 if query.at_target else search.radius
            eligible = sites.measured(query.needs, query.every)
            k = ALL if unknown else min(query.k + spare, ALL)
            bounds.append(_Horizon(positions, eligible, search.metric, k, radius, slack, skipping))
    if job.outputs.diagnostics or spare:  # A target that is left out is its own nearest sample.
        primary = sites.measured(job.primaries)
        bounds.append(_Horizon(positions, primary, np.eye(3), 1, math.inf, 16 * tolerance))
    return bounds


def halos(
    job: Job, sites: Sites, tiles: list[np.ndarray], spare: int = 0
) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Yield each tile's number and, for each query, its halo. `tiles` holds their boxes.

    A group of tiles narrows the sites down for its halves, so the cost is not tiles × sites.
    A halo is whole even if any `spare` of its sites are taken away.
    """
    if not tiles:
        return
    whole = np.concatenate([_hull(boxes) for boxes in tiles])
    bounds, centres = _bounds(job, sites, float(np.abs(whole).max()), spare), whole.mean(axis=2)
    everything = [np.flatnonzero(bound.eligible.any(axis=0)).astype(np.int32) for bound in bounds]
    pending = [(np.arange(len(tiles)), everything)]
    while pending:
        group, found = pending.pop()
        if len(group) > 1 or sum(map(len, found)) > 1000:
            box = _hull(whole[group])
            found = [b.narrow(f, box) for b, f in zip(bounds, found, strict=True)]
        if len(group) > 4:
            order = np.argsort(centres[group, np.argmax(np.ptp(centres[group], axis=0))])
            pending += [(half, found) for half in np.array_split(group[order], 2)]
            continue
        for tile in group:
            yield int(tile), [b.narrow(f, tiles[tile]) for b, f in zip(bounds, found, strict=True)]
