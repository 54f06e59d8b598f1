"""Keeping a few extreme values from deciding the ranges.

A Gaussian likelihood weighs a value by its square, so two outliers that happen to be neighbours
outvote thousands of other pairs. The model is therefore fitted without them, and their
variance is then added to its sills.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.fitting.dependence import Overlap
from xcokrige._core.fitting.objective.mixture import Mixture
from xcokrige._core.fitting.vector import DataVector, orthonormal, rounded
from xcokrige._models import Nugget

FENCE = 4.0
"""In deviations of the tamed data. No more than 1 / (1 + 4²) of them can lie that far out."""

_HARMLESS = 0.02  # Outliers with less than this share of the variance are left as they are.
_MILD = 2.0  # So are those that together reach fewer deviations than this beyond the fence.
_FINEST = 1e-6  # Standardised values are rounded not far below this.
_ROUNDS = 60


class Taming:
    """Vectors at unit variance, and the `vectors`, again at unit variance, without outliers.

    A site can't be left out of one slice alone, so in a stack outliers are drawn in to the fence.
    """

    def __init__(self, raw: Sequence[DataVector], exempt: np.ndarray) -> None:
        self._raw, count = raw, len(exempt)
        cuts = [vector.values - _drawn_in(vector, exempt) for vector in raw]
        second, fourth = (_sums(raw, [cut**k for cut in cuts], count) for k in (2, 4))
        before, after = _mean_squares(raw, count), _mean_squares(_without(raw, cuts), count)
        harmful = (after < (1 - _HARMLESS) * before) & (second > _MILD**2 * after)
        self.changed, self.vectors = bool(harmful.any()), list(raw)
        if not self.changed:
            return
        cuts = [cut * harmful[v.variable, None] for v, cut in zip(raw, cuts, strict=True)]
        tamed = _without(raw, cuts)
        self._deviations = np.where(harmful, np.sqrt(after / before), 1.0)
        self.vectors = [
            replace(
                vector,
                values=rounded(vector.values / self._deviations[vector.variable, None]),
                noise=rounded(vector.noise / self._deviations[vector.variable] ** 2),
            )
            for vector in tamed
        ]
        # One over the number of outliers, if they were all of a size.
        self._doubt = np.where(harmful, fourth / np.where(harmful, second, 1.0) ** 2, 1.0)
        theirs = _likeness(raw, cuts, count)
        usual = _likeness(tamed, [vector.values for vector in tamed], count)
        self._continuity = np.clip(theirs / np.maximum(usual, 0.1), 0.0, 1.0)

    def restore(self, tamed: Mixture, refitted: Mixture) -> Mixture:
        """Blend two ways back to the raw data: adding the outliers' variance, and refitting sills.

        The `refitted` sills count as far as the deviation is not due to the outliers. The added
        variance of a lone wrong number is a nugget, and that of a real peak is shared out as the
        rest is.
        """
        direct = np.diagonal(tamed.sills, axis1=1, axis2=2)
        shares = direct / direct.sum(axis=0)
        if Nugget() in tamed.kinds:
            shares *= self._continuity
            shares[tamed.kinds.index(Nugget())] += 1 - self._continuity
        roots, excess = np.sqrt(shares), self._excess(tamed.sills.sum(axis=0))
        added = tamed.sills * np.outer(self._deviations, self._deviations)
        added += roots[:, :, None] * excess * roots[:, None]
        trust = self._deviations.min()
        return replace(tamed, sills=trust * refitted.sills + (1 - trust) * added)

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


def _likeness(vectors: Sequence[DataVector], weights: list[np.ndarray], count: int) -> np.ndarray:
    """Give the share of a value that its nearest neighbour has too, under weights of its sign."""
    sums = np.zeros((2, count))
    for vector, weight in zip(vectors, weights, strict=True):
        for variable in np.flatnonzero(np.bincount(vector.variable) > 1):
            rows = vector.variable == variable
            places, values = vector.positions[rows], vector.values[rows]
            nearest = KDTree(places).query(places, 2)[1][:, 1]
            sums[:, variable] += np.sum(weight[rows] * [values[nearest], values], axis=(1, 2))
    return sums[0] / np.maximum(sums[1], _FINEST)


def _sums(vectors: Sequence[DataVector], arrays: list[np.ndarray], count: int) -> np.ndarray:
    """Sum, for each variable, arrays that are shaped like the vectors' values."""
    variable = np.concatenate([vector.variable for vector in vectors])
    return np.bincount(variable, np.concatenate([array.sum(axis=1) for array in arrays]), count)


def _mean_squares(vectors: Sequence[DataVector], count: int) -> np.ndarray:
    squares, sizes = (_sums(vectors, [v.values**k for v in vectors], count) for k in (2, 0))
    return np.maximum(squares / sizes, _FINEST**2)
