"""The distribution of a polygon's mean, from those at its points and from their correlations.

A point's value is a rising function of a standard normal z: Σ aₖ hₖ(z), in Hermite's orthonormal
polynomials. Two values then have the covariance Σ aₖ bₖ ρᵏ, where ρ correlates their z.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import ndtr, ndtri

_Z = np.linspace(-7.0, 7.0, 71)
_WEIGHTS = np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()
SHARES = tuple(ndtr(_Z).tolist())
"""Those whose quantiles make a point's *table*."""

ORDERS = np.array([*range(1, 9), 14])
"""The last stands for all that the others leave."""

_NORMS = np.sqrt([math.factorial(k) for k in ORDERS[:-1]])
_PROJECTION = (hermevander(_Z, ORDERS[-2])[:, 1:] / _NORMS * _WEIGHTS[:, None]).T
_HALVINGS = 40


def coefficients(tables: np.ndarray) -> np.ndarray:
    """Turn tables (shares, n) into their aₖ (orders, n)."""
    centred = tables - _WEIGHTS @ tables
    found = _PROJECTION @ centred
    rest = _WEIGHTS @ centred**2 - (found**2).sum(axis=0)
    return np.vstack([found, np.sqrt(rest.clip(min=0.0))])


def higher_orders(
    terms: np.ndarray, shares: np.ndarray, picked: np.ndarray, correlations: np.ndarray
) -> float:
    """Find what the orders after the first add to a mean's variance.

    `terms` is (orders, points). The `correlations` (points, picked) are those with a few points,
    each of which stands for the same area.
    """
    powers, own = np.empty((len(terms) - 1, *correlations.shape)), terms[1:]
    powers[0] = correlations**2
    for k in range(1, len(powers)):
        np.multiply(powers[k - 1], correlations, out=powers[k])
    powers[-1] = powers[-3] ** 2  # 14 is twice 7.
    seen = (((own * shares)[:, None] @ powers)[:, 0] * own[:, picked]).sum(axis=1)
    ratios = seen / (own[:, picked] ** 2).sum(axis=1).clip(min=1e-300)
    return float(ratios.clip(0.0, 1.0) @ (own**2 @ shares))


@dataclass(frozen=True, eq=False)
class AreaMean:
    """Polygons' means of some `variance`, by the discrete Gaussian model.

    `tables` (shares, polygons) is what they would be if all their points had one z. They are
    taken as its mean over r z + √(1 − r²) ε, with the r that gives them their variance.
    """

    tables: np.ndarray
    variance: np.ndarray

    @cached_property
    def _r(self) -> np.ndarray:
        squares, r = coefficients(self.tables) ** 2, np.full(len(self.variance), 0.5)
        for halving in range(2, _HALVINGS):
            reached = (squares * r ** (2 * ORDERS[:, None])).sum(axis=0)
            r += np.where(reached > self.variance, -1, 1) / 2**halving
        return r

    def _at(self, z: float | np.ndarray) -> np.ndarray:
        places = (self._r * z + np.sqrt(1 - self._r**2) * _Z[:, None] - _Z[0]) / (_Z[1] - _Z[0])
        below = places.astype(int).clip(0, len(_Z) - 2)
        low, high = (np.take_along_axis(self.tables, below + i, axis=0) for i in (0, 1))
        rise = low - self.tables[0] + (high - low) * (places - below).clip(0.0, 1.0)
        return np.minimum(self.tables[0] + _WEIGHTS @ rise, self.tables[-1])

    def quantile(self, share: float) -> np.ndarray:
        return self._at(ndtri(share))

    def exceedance(self, threshold: float) -> np.ndarray:
        z, far = np.zeros(len(self.variance)), _Z[-1]
        for halving in range(1, _HALVINGS):
            z += np.where(self._at(z) > threshold, -far, far) / 2**halving
        return np.where(np.abs(z) > far - 1e-6, z < 0, ndtr(-z))
