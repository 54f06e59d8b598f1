"""Transforms to a Gaussian variable, and the way back for an estimate and its error."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

_KNOTS = 20_000

# The trapezoid rule. Gauss-Hermite would waste its nodes on the kinks of a score table.
_NODES = np.linspace(-5.0, 5.0, 81)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


@dataclass(frozen=True)
class Log:
    """Y = ln Z."""

    def forward(self, values: np.ndarray, _: int) -> np.ndarray:
        """Transform values. A threshold at or below zero is under all of them."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0))

    def threshold(self, value: float, index: int) -> float:
        """The score that is exceeded exactly where a value is."""
        return float(self.forward(np.array(value), index))

    def backward(self, scores: np.ndarray, _: int) -> np.ndarray:
        """Turn scores into values."""
        return np.exp(scores)

    def moments(
        self, score: np.ndarray, variance: np.ndarray, sill: float, explained: np.ndarray, _: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The unbiased exp(Y* + (C₀ - Var Y*) / 2), and the variance of exp(Y* + error)."""
        estimate = np.exp(score + (sill - explained) / 2)
        return estimate, np.exp(2 * score + variance) * np.expm1(variance)


@dataclass(frozen=True, eq=False)
class NormalScore:
    """Y is the standard normal score of Z's rank: linear between the data, constant beyond.

    `tables` holds ascending values and their scores, for each slice or for all.
    """

    tables: tuple[tuple[np.ndarray, np.ndarray], ...]

    @classmethod
    def of(cls, values: np.ndarray) -> "NormalScore":
        """Rank the values of each slice (slices, n). Ties share the score of their middle rank."""
        tables = []
        for row in values:
            levels, counts = np.unique(row[~np.isnan(row)], return_counts=True)
            scores = ndtri((np.cumsum(counts) - counts / 2) / max(counts.sum(), 1))
            if len(levels) > _KNOTS:
                even = np.linspace(scores[0], scores[-1], _KNOTS)
                kept = np.unique(np.searchsorted(scores, even))
                levels, scores = levels[kept], scores[kept]
            tables.append((levels, scores) if len(levels) else (np.full(1, np.nan), np.zeros(1)))
        return cls(tuple(tables))

    def _table(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        return self.tables[min(index, len(self.tables) - 1)]

    def forward(self, values: np.ndarray, index: int) -> np.ndarray:
        """Transform the values of one slice."""
        return np.where(np.isfinite(values), np.interp(values, *self._table(index)), values)

    def threshold(self, value: float, index: int) -> float:
        """The score that is exceeded exactly where a value is."""
        levels, scores = self._table(index)
        return np.inf if value >= levels[-1] else float(np.interp(value, levels, scores, -np.inf))

    def backward(self, scores: np.ndarray, index: int) -> np.ndarray:
        """Turn the scores of one slice into values."""
        return np.where(np.isnan(scores), np.nan, np.interp(scores, *self._table(index)[::-1]))

    def _spread(
        self, centre: np.ndarray, variance: np.ndarray, index: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the values whose scores are normal about a centre."""
        levels, scores = self._table(index)
        middle, deviation = self.backward(centre, index), np.sqrt(variance)
        first, second = np.zeros_like(centre), np.zeros_like(centre)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            change = np.interp(centre + node * deviation, scores, levels) - middle
            first += weight * change
            second += weight * change**2
        return middle + first, np.maximum(second - first**2, 0.0)

    def moments(
        self,
        score: np.ndarray,
        variance: np.ndarray,
        sill: float,
        explained: np.ndarray,
        index: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The unbiased estimate, and the variance of the back-transformed error.

        As for logarithms, the estimate makes up the variance that Y* lacks: it averages over
        Y* + ε, with Var ε = C₀ - Var Y*. Far from data an ordinary Y* can vary more than Y;
        it is then shrunk to Y's variance instead.
        """
        centre = score * np.sqrt(sill / np.maximum(explained, sill))
        estimate = self._spread(centre, np.maximum(sill - explained, 0.0), index)[0]
        return estimate, self._spread(score, variance, index)[1]


Transform = Log | NormalScore
