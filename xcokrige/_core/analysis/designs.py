"""Sampling designs: ways to choose exactly n of some candidate places (N, ndim)."""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from xcokrige._core.data.space import Space, wrap_longitude

Design = Callable[[np.ndarray, int, np.random.Generator], Iterator[np.ndarray]]

_ROUND_UP_AT = np.array([0.6, 0.4, 0.5])  # Unequal, so that a square gains one row at a time.


def flattened(coords: np.ndarray, space: Space) -> np.ndarray:
    """Give coordinates in which equal areas are equal: sinusoidal, for longitude and latitude."""
    if not space.spherical:
        return coords
    x, y, _ = space.embed(coords).mean(axis=0)
    lon = wrap_longitude(coords[:, 0] - np.degrees(np.arctan2(y, x)))
    return np.column_stack([lon * np.cos(np.radians(coords[:, 1])), coords[:, 1]])


def _random(places: np.ndarray, size: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Simple random sampling."""
    while True:
        yield random.choice(len(places), size, replace=False)


def _stratified(places: np.ndarray, size: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """One random place from each of `size` compact strata with equally many candidates."""
    strata, pending = [], [(np.arange(len(places)), size)]
    while pending:
        members, count = pending.pop()
        if count == 1:
            strata.append(members)
            continue
        own = places[members]
        members = members[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
        cut = len(members) * (count // 2) // count
        pending += [(members[:cut], count // 2), (members[cut:], count - count // 2)]
    sizes, listed = np.array([len(members) for members in strata]), np.concatenate(strata)
    while True:
        yield listed[np.cumsum(sizes) - 1 - random.integers(sizes)]


def _regular(places: np.ndarray, size: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """The places nearest to the nodes of the coarsest grid that has `size` occupied cells.

    Each draw shifts the nodes by up to a quarter of a cell. Where cells are left over, those
    whose node is farthest from any place go without.
    """
    extent = np.ptp(places, axis=0)
    shares = (places - places.min(axis=0)) / np.where(extent > 0, extent * (1 + 1e-9), 1.0)

    def shape_at(octaves: float) -> tuple[int, ...]:
        counts = extent / extent.max() * 2**octaves + _ROUND_UP_AT[: len(extent)]
        return tuple(np.maximum(counts.astype(int), 1).tolist())

    def cells_of(shape: tuple[int, ...]) -> np.ndarray:
        return np.ravel_multi_index(tuple((shares * shape).astype(int).T), shape)

    @cache
    def enough(shape: tuple[int, ...]) -> bool:
        return math.prod(shape) >= size and len(np.unique(cells_of(shape))) >= size

    coarse, fine = 0.0, 1.0
    while fine < 20 and not enough(shape_at(fine)):
        coarse, fine = fine, fine + 1
    for _ in range(12):
        middle = (coarse + fine) / 2
        coarse, fine = (coarse, middle) if enough(shape_at(middle)) else (middle, fine)
    shape = shape_at(fine)
    cell, within = np.unique(cells_of(shape), return_inverse=True)[1], (shares * shape) % 1
    while True:
        node = random.uniform(0.25, 0.75, len(shape))
        gap = np.linalg.norm((within - node) * extent / shape, axis=1)
        least = np.full(cell.max() + 1, np.inf)
        np.minimum.at(least, cell, gap)
        nearest = np.flatnonzero(gap == least[cell])
        nearest = nearest[np.unique(cell[nearest], return_index=True)[1]]
        # Misses under a third of a cell count alike, or whole rows of a raster would be dropped.
        miss = np.maximum(gap[nearest], np.max(extent / shape) / 3)
        chosen = nearest[np.lexsort((random.random(len(miss)), miss))][:size]
        if len(chosen) < size:  # Places too close for any grid to part.
            rest = np.setdiff1d(np.arange(len(places)), chosen)
            chosen = np.append(chosen, random.choice(rest, size - len(chosen), replace=False))
        yield chosen


DESIGNS: dict[str, Design] = {"regular": _regular, "stratified": _stratified, "random": _random}
