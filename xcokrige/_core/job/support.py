"""The support of an estimate: a block, the points that stand for it, and how many it needs."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy.fft import dct

from xcokrige._core.data.space import EARTH_RADIUS, Space
from xcokrige._models import Model
from xcokrige._models.base import Ranged, metric

USUAL, MAX_POINTS = 4, 4096
"""Points per axis that most blocks get, and the most that one block may have in all."""

TOLERANCE = 0.02
"""The share of a block's variance that the usual points may miss. More points aim at half."""

Rule = tuple[np.ndarray, np.ndarray]
"""Lags along one axis, as shares of the block's side, and their weights."""


@dataclass(frozen=True, eq=False)
class Block:
    """The support of an estimate: `size` in units of distance, or else the target's own cells.

    `cells` holds, per axis, the target's ascending coordinates and the widths of their cells.
    `discretization` counts the points along each axis that stand for the block.
    """

    size: tuple[float, ...] | None = None
    cells: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    discretization: tuple[int, ...] = ()

    def sizes(self, coords: np.ndarray, space: Space) -> np.ndarray:
        """The sides (n, 3) of the blocks at some targets, in the coordinates' units."""
        sizes = np.zeros((len(coords), 3))
        for axis, (centres, widths) in enumerate(self.cells):
            sizes[:, axis] = widths[np.searchsorted(centres, coords[:, axis])]
        if self.size is not None:
            sizes[:, : space.ndim] = self.size
            if space.spherical:
                sizes = np.degrees(sizes / EARTH_RADIUS)
                sizes[:, 0] = np.minimum(sizes[:, 0] / np.cos(np.radians(coords[:, 1])), 360.0)
        return sizes

    def largest(self, space: Space) -> np.ndarray:
        """The longest side along each axis, as a distance. Degrees count as at the equator."""
        if self.size is not None:
            return np.array(self.size)
        sides = np.array([widths.max() for _, widths in self.cells])
        return np.radians(sides) * EARTH_RADIUS if space.spherical else sides


@lru_cache(maxsize=8)
def points_of(counts: tuple[int, ...]) -> np.ndarray:
    """The centres (n, 3) of the equal parts of a unit block about the origin."""
    points = np.array(list(itertools.product(*((np.arange(n) + 0.5) / n - 0.5 for n in counts))))
    return np.pad(points, [(0, 0), (0, 3 - len(counts))])


@lru_cache(maxsize=8)
def pairs_of(counts: tuple[int, ...], spherical: bool) -> tuple[np.ndarray, np.ndarray]:
    """One pair (m, 2) of a block's points for each lag, and the share of all pairs at that lag.

    On the sphere, a lag depends on both latitudes and not only on their difference.
    """
    first, second, share = np.zeros(1, int), np.zeros(1, int), np.ones(1)
    for axis, n in enumerate(counts):
        lag = np.arange(1 - n, n)
        i, j, times = np.maximum(lag, 0), np.maximum(-lag, 0), n - np.abs(lag)
        if spherical and axis == 1:
            i, j, times = np.arange(n * n) // n, np.arange(n * n) % n, np.ones(n * n, int)
        first, second = np.add.outer(first * n, i).ravel(), np.add.outer(second * n, j).ravel()
        share = np.outer(share, times / n**2).ravel()
    kept = first >= second
    pairs = np.column_stack([first, second])[kept].astype(np.int32)
    return pairs, (share * (1 + (first > second)))[kept]


def _between_points(n: int) -> Rule:
    lags = np.arange(1 - n, n)
    return lags / n, (n - np.abs(lags)) / n**2


def _between_all_places() -> Rule:
    """Gauss-Legendre on panels that shrink towards lag 0, where covariances change fastest."""
    edges = np.array([0, 1 / 512, 1 / 128, 1 / 32, 1 / 12, 1 / 5, 1 / 2, 1])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(edges)[:, None] / 2
    lags = (edges[:-1, None] + half * (nodes + 1)).ravel()
    return np.concatenate([-lags, lags]), np.tile((half * weights).ravel() * (1 - lags), 2)


def _covariances(
    model: Model, space: Space, sides: np.ndarray, rules: Sequence[Rule]
) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's covariance (lags, variables) within a block, and the lags' weights."""
    axes = [lags * side for (lags, _), side in zip(rules, sides, strict=True)]
    lags = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
    total = np.zeros((lags.shape[1], len(model.sill)))
    for structure, sill in model.structures:
        if isinstance(structure, Ranged):
            reduced = metric(structure, space.model_ndim)[:, : len(axes)] @ lags
            total += np.outer(structure.correlation(np.linalg.norm(reduced, axis=0)), np.diag(sill))
    return total, reduce(np.outer, [weights for _, weights in rules]).ravel()


def modes_of(model: Model, space: Space, block: Block) -> np.ndarray:
    """Split each variable's variance within a block among cosine waves: (variables, waves)."""
    rules = [_between_points(n) for n in block.discretization]
    covariances = _covariances(model, space, block.largest(space), rules)[0]
    modes = covariances.reshape(*(len(lags) for lags, _ in rules), -1)
    for n in block.discretization:
        waves = dct(np.eye(n), axis=0, norm="ortho")
        overlaps = np.array([np.correlate(wave, wave, "full") for wave in waves]) / n
        modes = np.tensordot(modes, overlaps, axes=(0, 1))
    return np.maximum(modes.reshape(len(modes), -1)[:, 1:], 0.0)


def discretize(
    model: Model, space: Space, sides: np.ndarray, variables: int
) -> tuple[tuple[int, ...], float]:
    """Choose the points per axis that give the block variances of the first `variables`.

    Also gives the share that they still miss, which is small unless `MAX_POINTS` are too few.
    """

    def variance(rules: Sequence[Rule]) -> np.ndarray:
        covariances, weights = _covariances(model, space, sides, rules)
        return np.asarray(weights @ covariances[:, :variables])

    def miss(counts: tuple[int, ...]) -> float:
        gap = np.abs(variance([_between_points(n) for n in counts]) - exact)
        return float((gap / np.maximum(exact, np.finfo(float).eps * sills)).max())

    exact, sills = variance([_between_all_places()] * len(sides)), np.diag(model.sill)[:variables]
    counts = (USUAL,) * len(sides)
    missed = miss(counts)
    aim = TOLERANCE if missed <= TOLERANCE else TOLERANCE / 2
    while missed > aim:
        finer = [(*counts[:i], n + -(-n // 5), *counts[i + 1 :]) for i, n in enumerate(counts)]
        tried = {option: miss(option) for option in finer if math.prod(option) <= MAX_POINTS}
        if not tried:
            break
        gains = {o: (missed - tried[o]) / (math.prod(o) - math.prod(counts)) for o in tried}
        counts = max(gains, key=gains.__getitem__)
        missed = tried[counts]
    return counts, missed
