"""Transforms to a Gaussian variable, and the way back for an estimate and its error."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from xcokrige._core.job.steps import Cells, Normal

_KNOTS = 20_000

# The trapezoid rule. Gauss-Hermite would waste its nodes on the kinks of a score table.
_NODES = np.linspace(-5.0, 5.0, 81)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


_LEGENDRE = np.polynomial.legendre.leggauss(48)
_FAR = 7.0  # Standard deviations.


def density(z: np.ndarray) -> np.ndarray:
    """That of the standard normal law."""
    return np.exp(-(np.clip(z, -40, 40) ** 2) / 2) / np.sqrt(2 * np.pi)


class Bound(NamedTuple):
    """All scores from this one outwards stand for one value."""

    score: float
    value: float


class Transform(ABC):
    """A rising function from values to scores, which may differ by slice (`index`)."""

    @abstractmethod
    def forward(self, values: np.ndarray, index: int) -> np.ndarray:
        """Turn values into scores."""

    @abstractmethod
    def backward(self, scores: np.ndarray, index: int) -> np.ndarray:
        """Turn scores into values."""

    @abstractmethod
    def bounds(self, index: int) -> tuple[Bound, Bound]:
        """Give the lower and the upper bound."""

    def threshold(self, value: float, index: int) -> float:
        """The score that is exceeded exactly where a value is."""
        low, high = self.bounds(index)
        if value <= low.value or value >= high.value:
            return low.score if value == low.value else -np.inf if value < low.value else np.inf
        return float(self.forward(np.array(value), index))

    def interior(
        self, centre: np.ndarray, deviation: np.ndarray, low: float, high: float, index: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Integrate the value and its square over normal scores, between two of them."""
        start, end = (np.clip((edge - centre) / deviation, -_FAR, _FAR) for edge in (low, high))
        sums = np.zeros((3, *centre.shape))
        for node, weight in zip(*_LEGENDRE, strict=True):
            z = start + (end - start) * (node + 1) / 2
            value = self.backward(np.clip(centre + z * deviation, low, high), index)
            weight = weight * density(z)
            sums += weight, weight * value, weight * value**2
        mass = ndtr((high - centre) / deviation) - ndtr((low - centre) / deviation)
        return mass * sums[1] / sums[0], mass * sums[2] / sums[0]

    def spread(
        self, centre: np.ndarray, variance: np.ndarray, index: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the values whose scores are normal about a centre."""
        (low, high), deviation = self.bounds(index), np.sqrt(np.maximum(variance, 1e-200))
        first, second = self.interior(centre, deviation, low.score, high.score, index)
        for bound, sign in (low, 1), (high, -1):
            if np.isfinite(bound.score) and bound.value:
                mass = ndtr(sign * (bound.score - centre) / deviation)
                first, second = first + mass * bound.value, second + mass * bound.value**2
        return np.clip(first, low.value, high.value), np.maximum(second - first**2, 0.0)

    def moments(self, normal: Normal, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The unbiased estimate, and the variance of the back-transformed error.

        The estimate averages over Y* + ε, with Var ε = C₀ - Var Y*: the variance that Y* lacks.
        """
        lacking = np.maximum(normal.sill - normal.explained, 0.0)
        estimate = self.spread(normal.mean, lacking, index)[0]
        return estimate, self.spread(normal.mean, normal.variance, index)[1]

    def undo(self, normal: Normal, cells: Cells) -> "Transformed":
        return Transformed(normal, self, cells.slice)


@dataclass(frozen=True, eq=False)
class Transformed:
    """The distribution of values whose scores are `normal`."""

    normal: Normal
    transform: Transform
    index: int

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.transform.moments(self.normal, self.index)

    def quantile(self, share: float) -> np.ndarray:
        return self.transform.backward(self.normal.quantile(share), self.index)

    def exceedance(self, threshold: float) -> np.ndarray:
        return self.normal.exceedance(self.transform.threshold(threshold, self.index))


@dataclass(frozen=True)
class Log(Transform):
    """Y = ln Z."""

    def forward(self, values: np.ndarray, index: int) -> np.ndarray:
        with np.errstate(divide="ignore"):  # A threshold at or below zero is under all values.
            return np.log(np.maximum(values, 0.0))

    def backward(self, scores: np.ndarray, index: int) -> np.ndarray:
        return np.exp(scores)

    def bounds(self, index: int) -> tuple[Bound, Bound]:
        return Bound(-np.inf, 0.0), Bound(np.inf, np.inf)

    def moments(self, normal: Normal, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The unbiased exp(Y* + (C₀ - Var Y*) / 2), and the variance of exp(Y* + error)."""
        estimate = np.exp(normal.mean + (normal.sill - normal.explained) / 2)
        return estimate, np.exp(2 * normal.mean + normal.variance) * np.expm1(normal.variance)


@dataclass(frozen=True, eq=False)
class NormalScore(Transform):
    """Y is the standard normal score of Z's rank: linear between the data, constant beyond.

    `tables` holds ascending values and their scores, for each slice or for all.
    """

    tables: tuple[tuple[np.ndarray, np.ndarray], ...]

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray | None = None) -> "NormalScore":
        """Rank the values of each slice (slices, n). Ties share the score of their middle rank."""
        tables = []
        for index, row in enumerate(values):
            levels, level = np.unique(row[known := ~np.isnan(row)], return_inverse=True)
            counts = np.bincount(level, None if weights is None else weights[index][known])
            scores = ndtri((np.cumsum(counts) - counts / 2) / (counts.sum() or 1))
            if len(levels) > _KNOTS:
                even = np.linspace(scores[0], scores[-1], _KNOTS)
                kept = np.unique(np.searchsorted(scores, even))
                levels, scores = levels[kept], scores[kept]
            tables.append((levels, scores) if len(levels) else (np.full(1, np.nan), np.zeros(1)))
        return cls(tuple(tables))

    def _table(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        return self.tables[min(index, len(self.tables) - 1)]

    def forward(self, values: np.ndarray, index: int) -> np.ndarray:
        return np.where(np.isfinite(values), np.interp(values, *self._table(index)), values)

    def threshold(self, value: float, index: int) -> float:
        levels, scores = self._table(index)
        return np.inf if value >= levels[-1] else float(np.interp(value, levels, scores, -np.inf))

    def backward(self, scores: np.ndarray, index: int) -> np.ndarray:
        return np.where(np.isnan(scores), np.nan, np.interp(scores, *self._table(index)[::-1]))

    def bounds(self, index: int) -> tuple[Bound, Bound]:
        least, greatest = self._table(index)[0][[0, -1]].tolist()
        return Bound(-np.inf, least), Bound(np.inf, greatest)

    def spread(
        self, centre: np.ndarray, variance: np.ndarray, index: int
    ) -> tuple[np.ndarray, np.ndarray]:
        levels, scores = self._table(index)
        middle, deviation = self.backward(centre, index), np.sqrt(variance)
        first, second = np.zeros_like(centre), np.zeros_like(centre)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            change = np.interp(centre + node * deviation, scores, levels) - middle
            first += weight * change
            second += weight * change**2
        return middle + first, np.maximum(second - first**2, 0.0)

    def moments(self, normal: Normal, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Far from data an ordinary Y* can vary more than Y; it is then shrunk to Y's variance."""
        sill, explained = normal.sill, normal.explained
        centre = normal.mean * np.sqrt(sill / np.maximum(explained, sill))
        estimate = self.spread(centre, np.maximum(sill - explained, 0.0), index)[0]
        return estimate, self.spread(normal.mean, normal.variance, index)[1]
