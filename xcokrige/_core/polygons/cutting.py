"""Cut polygons along the lines of grids, into pieces whose areas and centroids are exact."""

from dataclasses import dataclass

import numpy as np

from xcokrige._core.data.variables import PointTarget

_SLIVER = 1e-7  # Of a polygon's area.


def _ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Join the runs start, start + 1, ... of some lengths."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


@dataclass(frozen=True, eq=False)
class PolygonTarget(PointTarget):
    """Polygons, each of which has a run of `points` from one of `starts` to the next.

    Arrays on it have a value for each polygon, while all that reads data for it sees the points.
    Their `shares` of a polygon's area sum to 1. An empty polygon has one point, with no share.
    """

    shares: np.ndarray
    starts: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.starts) - 1,)

    @property
    def counts(self) -> np.ndarray:
        """How many points each polygon has."""
        return np.diff(self.starts)

    def part(self, window: tuple[slice | np.ndarray, ...]) -> "PolygonTarget":
        counts = self.counts[window[0]]
        kept = _ranges(self.starts[:-1][window[0]], counts)
        return PolygonTarget(self.points[kept], self.shares[kept], np.append(0, counts.cumsum()))

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Add up values (..., points) in each polygon."""
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Give each point its polygon's value, from (..., polygons)."""
        return np.repeat(values, self.counts, axis=-1)


@dataclass(frozen=True, eq=False)
class Edges:
    """Polygons as straight edges, `ends` (edges, 2, xy), which have the inside on their left.

    `owner` ascends, and numbers each edge's polygon. `boxes` (polygons, 2, xy) has their lowest
    and highest corners. One that is empty has no edge, and any box.
    """

    ends: np.ndarray
    owner: np.ndarray
    boxes: np.ndarray

    def measures(self) -> tuple[np.ndarray, np.ndarray]:
        """Give each polygon's area, and how far its edges run along x and along y."""
        (x0, y0), (x1, y1) = (self.ends - self.boxes[self.owner, :1]).transpose(1, 2, 0)
        terms = (x0 + x1) * (y1 - y0) / 2, np.abs(x1 - x0), np.abs(y1 - y0)
        area, *runs = (np.bincount(self.owner, term, len(self.boxes)) for term in terms)
        return area, np.column_stack(runs)

    def between(self, first: int, end: int) -> "Edges":
        """Keep a run of the polygons."""
        own = slice(*np.searchsorted(self.owner, [first, end]))
        return Edges(self.ends[own], self.owner[own] - first, self.boxes[first:end])


def _split(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut edges wherever a coordinate is whole. Give each part's edge, start and end."""
    edges, along = [np.arange(len(ends))] * 2, [np.zeros(len(ends)), np.ones(len(ends))]
    for start, end in ends.transpose(2, 1, 0):
        first = np.floor(np.minimum(start, end)).astype(np.int64) + 1
        counts = (np.ceil(np.maximum(start, end)).astype(np.int64) - first).clip(min=0)
        edges.append(edge := np.repeat(edges[0], counts))
        along.append((_ranges(first, counts) - start[edge]) / (end - start)[edge])
    edge, share = np.concatenate(edges), np.concatenate(along)
    order = np.lexsort((share, edge))
    edge, share = edge[order], share[order, None]
    places, same = ends[edge, 0] * (1 - share) + ends[edge, 1] * share, edge[1:] == edge[:-1]
    return edge[1:][same], places[:-1][same], places[1:][same]


def _pieces(ends: np.ndarray, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the polygon, centroid and area of the pieces in unit cells, row by row.

    By Green's theorem, a piece's moments are integrals along the edges in its cell and along those
    to its right, which cancel the ones to its left. Cells between two edges are whole or empty.
    """
    edge, start, end = _split(ends)
    cell = np.floor((start + end) / 2)
    (a, b), (da, db) = ((start + end) / 2 - cell).T, (end - start).T
    terms = db * np.array([a, a**2 / 2 + da**2 / 24, a * b + da * db / 12, np.ones(len(a)), b])
    keys = np.column_stack([cell, owner[edge]]).astype(np.int64)
    order = np.lexsort(keys.T)
    firsts = np.flatnonzero(np.append(True, np.diff(keys[order], axis=0).any(axis=1)))
    keys, sums = keys[order][firsts], np.add.reduceat(terms[:, order], firsts, axis=1)

    cover, moment = -np.cumsum(sums[3:], axis=1)
    area = sums[0] + cover
    within = np.column_stack([sums[1] + cover / 2, sums[2] + moment]) / area.clip(1e-300)[:, None]
    gaps = np.where(cover[:-1] > 0.5, np.diff(keys[:, 0]) - 1, 0)
    counts = np.append(gaps, 0) + 1
    step, keys = _ranges(np.zeros_like(counts), counts), np.repeat(keys, counts, axis=0)
    centroids, areas = np.full((len(step), 2), 0.5), np.ones(len(step))
    centroids[step == 0], areas[step == 0] = within.clip(0, 1), area
    centroids[:, 0] += step
    return keys[:, 2], centroids + keys[:, :2], areas


def cut(edges: Edges, corners: np.ndarray, steps: np.ndarray, spherical: bool) -> PolygonTarget:
    """Cut each polygon by a grid with its own corner and steps, both (polygons, xy)."""
    count, low = len(edges.boxes), edges.boxes[:, 0]
    owner, points, areas = np.zeros(0, int), np.zeros((0, 2)), np.zeros(0)
    if len(edges.ends):
        origin = corners + np.floor((low - corners) / steps) * steps
        scaled = (edges.ends - origin[edges.owner, None]) / steps[edges.owner, None]
        owner, centroids, areas = _pieces(scaled, edges.owner)
        kept = areas > _SLIVER * np.abs(np.bincount(owner, areas))[owner]
        owner, areas = owner[kept], areas[kept]
        points = origin[owner] + centroids[kept] * steps[owner]
        areas = areas * np.cos(np.radians(points[:, 1])) if spherical else areas
    empty = np.setdiff1d(np.arange(count), owner)
    at, shares = np.searchsorted(owner, empty), areas / np.bincount(owner, areas)[owner]
    starts = np.append(0, np.bincount(owner, minlength=count).clip(min=1).cumsum())
    return PolygonTarget(np.insert(points, at, low[empty], 0), np.insert(shares, at, 0.0), starts)


def join(parts: list[PolygonTarget]) -> PolygonTarget:
    """List the polygons of several targets, in order."""
    columns = zip(*((part.points, part.shares, part.counts) for part in parts), strict=True)
    points, shares, counts = map(np.concatenate, columns)
    return PolygonTarget(points, shares, np.append(0, counts.cumsum()))
