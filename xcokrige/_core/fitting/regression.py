"""Models in which a variable is a regression on others, plus an independent residual.

The likelihood of such a model is a product, with one factor for each residual. So a chain of
regressions costs as much as its variables do one by one, where a joint fit grows with their cube.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.fitting.estimation import Estimator, Slot
from xcokrige._core.fitting.objective.likelihood import Likelihood
from xcokrige._core.fitting.objective.mixture import Mixture
from xcokrige._core.fitting.objective.parameters import Geometry
from xcokrige._core.fitting.vector import DataVector

_RIDGES = np.geomspace(1.0, 1e3, 25)  # Precisions of the prior on each standardised slope.


class Regression:
    """One variable, with some `others` at its sites."""

    def __init__(
        self, vectors: Sequence[DataVector], variable: int, others: Sequence[int], count: int
    ) -> None:
        self._width = 1 + len(others)
        tables = [(vector, vector.by_site(count)[:, [variable, *others]]) for vector in vectors]
        complete = sum((table >= 0).all(axis=1).sum() for _, table in tables)
        if 2 * complete < sum((table[:, 0] >= 0).sum() for _, table in tables):
            tables = [(vector, _filled(vector, table)) for vector, table in tables]
        # Each complete site becomes one observation, with a column per variable and slice.
        self._wide = [
            replace(
                vector.take(rows[:, 0]),
                variable=np.zeros(len(rows), dtype=int),
                values=vector.values[rows].reshape(len(rows), -1),
            )
            for vector, table in tables
            if len(rows := table[(table >= 0).all(axis=1)])
        ]
        values = np.vstack([self._by_variable(part.residuals()) for part in self._wide])
        gram = values.T @ values
        ridge = (self._width - 1) * np.eye(len(others)) * (len(values) < 3 * self._width)
        self._slopes = np.linalg.lstsq(gram[1:, 1:] + ridge, gram[1:, 0])[0]
        self._variance = max(float(np.mean((values @ np.r_[1.0, -self._slopes]) ** 2)), 1e-6)
        # With one slice, the restricted likelihood can allow for the slopes being estimated.
        self._as_trend = len(values) == len(self._wide[0].site) >= 2 * self._width + 1

    def _by_variable(self, values: np.ndarray) -> np.ndarray:
        return np.hstack(list(values.reshape(len(values), self._width, -1))).T

    def standardized(self) -> list[DataVector]:
        """Give the least-squares residuals, at unit variance."""
        return [
            replace(p, values=p.values / self._variance**0.5, noise=p.noise / self._variance)
            for p in self._residuals(self._slopes)
        ]

    def _residuals(self, slopes: np.ndarray) -> list[DataVector]:
        weights = np.r_[1.0, -slopes]
        return [
            replace(
                part,
                values=weights @ part.values.reshape(len(part.site), self._width, -1),
                trend=np.hstack([part.trend, part.values[:, 1:]]) if self._as_trend else part.trend,
            )
            for part in self._wide
        ]

    def fit(
        self, slots: Sequence[Slot], geometry: Geometry
    ) -> tuple[np.ndarray, np.ndarray, Mixture]:
        """Give the slopes, the covariance of their errors, and the residual's model."""
        likelihood, slopes = Likelihood(self._wide, 1, geometry.stretch), self._slopes
        for _ in range(1 if self._as_trend else 2):
            estimator = Estimator(self._residuals(slopes), np.array([[self._variance]]), geometry)
            residual, _ = estimator.fit(slots)
            white = np.vstack([self._by_variable(w) for w in likelihood.whitened(residual)])
            slopes, errors = _ridge(white[:, 1:].T @ white[:, 1:], white[:, 1:].T @ white[:, 0])
        return slopes, errors, residual


def _filled(vector: DataVector, table: np.ndarray) -> np.ndarray:
    """Let the nearest datum stand in for each that is missing at a site of the first column."""
    rows = table[table[:, 0] >= 0]
    for column, own in zip(rows.T[1:], table.T[1:], strict=True):
        if (column < 0).any() and len(known := own[own >= 0]):
            places = vector.positions[rows[column < 0, 0]]
            column[column < 0] = known[KDTree(vector.positions[known]).query(places)[1]]
    return rows


def _ridge(gram: np.ndarray, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the slopes' mean and covariance, under the prior that makes the data likeliest.

    One or two slopes say too little of their own spread, and keep the widest prior.
    """
    values, axes = np.linalg.eigh(gram)
    ridges = _RIDGES if len(gram) > 2 else _RIDGES[:1]
    totals = np.maximum(values, 0.0) + ridges[:, None]
    gains = (products @ axes) ** 2 / totals - np.log(totals / ridges[:, None])
    errors = axes / totals[gains.sum(axis=1).argmax()] @ axes.T
    return errors @ products, errors


def extended(sills: np.ndarray, slopes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Put a regression on some variables before them. Doubt of its slopes adds to its sills."""
    spread = np.vstack([slopes, np.eye(len(slopes))])
    wider = spread @ sills @ spread.T
    wider[:, 0, 0] += np.sum(errors * sills, axis=(1, 2))
    return wider
