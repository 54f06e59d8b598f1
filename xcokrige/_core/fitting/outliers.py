"""Keeping a few extreme values from deciding the ranges.

A Gaussian likelihood weighs a value by its square, so two outliers that happen to be neighbours
outvote thousands of other pairs. The model is therefore fitted without them, and their
variance is then added to its sills.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcokrige._core.fitting.dependence import Overlap
from xcokrige._core.fitting.estimation import descend
from xcokrige._core.fitting.likelihood import Likelihood
from xcokrige._core.fitting.mixture import Mixture
from xcokrige._core.fitting.vector import DataVector, orthonormal, rounded

FENCE = 4.0
"""In deviations of the tamed data. No more than 1 / (1 + 4²) of them can lie that far out."""

_HARMLESS = 0.02  # Outliers with less than this share of the variance are left as they are.
_FINEST = 1e-6  # Standardised values are rounded not far below this.
_ROUNDS = 60


class Taming:
    """Vectors at unit variance, and the `vectors`, again at unit variance, without outliers.

    A site can't be left out of one slice alone, so in a stack outliers are drawn in to the fence.
    """

    def __init__(self, raw: Sequence[DataVector], exempt: np.ndarray) -> None:
        self._raw, count = raw, len(exempt)
        cuts = [vector.values - _drawn_in(vector, exempt) for vector in raw]
        harmful = _mean_squares(_without(raw, cuts), count) < (1 - _HARMLESS) * _mean_squares(
            raw, count
        )
        cuts = [cut * harmful[v.variable, None] for v, cut in zip(raw, cuts, strict=True)]
        self.changed, self.vectors = bool(harmful.any()), list(raw)
        if not self.changed:
            return
        tamed = _without(raw, cuts)
        ratios = _mean_squares(tamed, count) / _mean_squares(raw, count)
        self._deviations = np.where(harmful, np.sqrt(ratios), 1.0)
        self.vectors = [
            replace(
                vector,
                values=rounded(vector.values / self._deviations[vector.variable, None]),
                noise=rounded(vector.noise / self._deviations[vector.variable] ** 2),
            )
            for vector in tamed
        ]
        pairs = list(zip(raw, cuts, strict=True))
        second, fourth = (
            sum(np.bincount(v.variable, np.sum(cut**k, axis=1), count) for v, cut in pairs)
            for k in (2, 4)
        )
        # One over the number of outliers, if they were all of a size.
        self._doubt = np.where(harmful, fourth / np.where(harmful, second, 1.0) ** 2, 1.0)

    def restore(self, tamed: Mixture, refitted: Mixture, likelihood: Likelihood) -> Mixture:
        """Blend two ways back to the raw data: adding the outliers' variance, and refitting sills.

        The `refitted` sills count as far as the deviation is not due to the outliers.
        """
        trust, added = self._deviations.min(), self._with_excess(tamed, likelihood)
        return replace(tamed, sills=trust * refitted.sills + (1 - trust) * added.sills)

    def _with_excess(self, tamed: Mixture, likelihood: Likelihood) -> Mixture:
        """Add the outliers' variance to the structures in which the raw data's likelihood sees it.

        That is the nugget for a wrong number, and the other structures for a real peak.
        """
        excess = self._excess(tamed.sills.sum(axis=0))
        base = tamed.sills * np.outer(self._deviations, self._deviations)

        def mixture(x: np.ndarray) -> tuple[Mixture, np.ndarray]:
            roots = np.exp(x.reshape(len(base), -1))
            roots /= np.linalg.norm(roots, axis=0)
            return replace(tamed, sills=base + roots[:, :, None] * excess * roots[:, None]), roots

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            trial, roots = mixture(x)
            deviance, _, by_sills = likelihood(trial)
            by_logs = 2 * roots * np.einsum("sij,ij,sj->si", by_sills, excess, roots)
            by_logs -= roots**2 * by_logs.sum(axis=0)
            # The weak penalty settles what the data leave open.
            return deviance + 0.1 * x @ x, by_logs.ravel() + 0.2 * x

        start, size = np.zeros(base.shape[:2]).ravel(), likelihood.size
        x, _ = descend(objective, start, [(-6.0, 6.0)] * len(start), size / 20, 1e-4 * size)
        return mixture(x)[0]

    def _excess(self, total: np.ndarray) -> np.ndarray:
        """Give the covariance matrix that taming took.

        One outlier in two variables at one site would make them look perfectly correlated. So
        the fewer the outliers, the more their correlation is that of the other data.
        """
        count, size = len(self._doubt), np.sqrt(1 - self._deviations**2)
        whole, rest = (Overlap(v, count).correlations() for v in (self._raw, self.vectors))
        taken = whole - rest * np.outer(self._deviations, self._deviations)
        own = np.clip(taken / np.maximum(np.outer(size, size), 1e-12), -1.0, 1.0)
        fitted = total / np.sqrt(np.outer(np.diag(total), np.diag(total)))
        mixed = own + np.maximum.outer(self._doubt, self._doubt) * (fitted - own)
        values, axes = np.linalg.eigh(mixed)
        mixed = axes * np.maximum(values, 0.0) @ axes.T
        size = size / np.sqrt(np.diag(mixed))
        return mixed * np.outer(size, size)


def _drawn_in(vector: DataVector, exempt: np.ndarray) -> np.ndarray:
    """Clip each variable about its trend, until trend and deviation are those of the result."""
    result = vector.values.copy()
    for variable in np.intersect1d(vector.variable, np.flatnonzero(~exempt)):
        rows = vector.variable == variable
        raw = values = vector.values[rows]
        basis = orthonormal(vector.trend[rows])
        freedom = max(len(raw) - basis.shape[1], 1)
        for _ in range(_ROUNDS):
            trend = basis @ (basis.T @ values)
            reach = FENCE * np.sqrt(np.sum((values - trend) ** 2, axis=0) / freedom)
            reach = np.maximum(reach, _FINEST)
            previous, values = values, np.clip(raw, trend - reach, trend + reach)
            if (np.abs(values - previous) <= 1e-4 * reach).all():
                break
        result[rows] = values
    return result


def _without(vectors: Sequence[DataVector], cuts: list[np.ndarray]) -> list[DataVector]:
    parts = [
        v.take(cut[:, 0] == 0) if cut.shape[1] == 1 else replace(v, values=v.values - cut)
        for v, cut in zip(vectors, cuts, strict=True)
    ]
    return [replace(part, values=part.residuals()) for part in parts]


def _mean_squares(vectors: Sequence[DataVector], count: int) -> np.ndarray:
    variable = np.concatenate([v.variable.repeat(v.values.shape[1]) for v in vectors])
    squares = np.concatenate([v.values.ravel() ** 2 for v in vectors])
    return np.maximum(np.bincount(variable, squares, count) / np.bincount(variable), _FINEST**2)
