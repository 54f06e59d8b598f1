"""Transforms with a formula: Box–Cox powers, and the logit."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import binom, expit, gamma, hyp1f1, ndtr

from xcokrige._core.job.transforms import Bound, Transform, density

_NEAREST = 1e-6  # To a bound, as a share of the interval, for a value that must stay finite.
_TABULATED = np.linspace(-9.0, 16.0, 5001)  # Means, in standard deviations.


@lru_cache(maxsize=16)
def _table(p: float) -> CubicSpline:
    u, square = _TABULATED, -(_TABULATED**2) / 2
    even = gamma((p + 1) / 2) * hyp1f1(-p / 2, 0.5, square)
    odd = np.sqrt(2) * u * gamma(p / 2 + 1) * hyp1f1((1 - p) / 2, 1.5, square)
    return CubicSpline(u, 2 ** (p / 2 - 1) / np.sqrt(np.pi) * (even + odd))


def _positive_moment(mean: np.ndarray, deviation: np.ndarray, p: float) -> np.ndarray:
    """Give E[Xᵖ; X > 0] of a normal X: from a table, or far above zero from the binomial series."""
    u, (least, most) = mean / deviation, _TABULATED[[0, -1]]
    found = np.where(u < least, 0.0, deviation**p * _table(p)(u.clip(least, most)).clip(min=0))
    far = u > most
    series = binom(p, np.arange(0, 12, 2)) * [1, 1, 3, 15, 105, 945]
    found[far] = mean[far] ** p * np.polynomial.polynomial.polyval(u[far] ** -2.0, series)
    return found


@dataclass(frozen=True)
class BoxCox(Transform):
    """Y = (Z^λ − 1) / λ, for λ > 0. All scores under −1 / λ stand for zero."""

    exponent: float

    def forward(self, values: np.ndarray, index: int) -> np.ndarray:
        # Only a secondary raster can be negative; mirrored, its values keep their order.
        return (np.sign(values) * np.abs(values) ** self.exponent - 1) / self.exponent

    def backward(self, scores: np.ndarray, index: int) -> np.ndarray:
        return np.maximum(self.exponent * scores + 1, 0.0) ** (1 / self.exponent)

    def bounds(self, index: int) -> tuple[Bound, Bound]:
        return Bound(-1 / self.exponent, 0.0), Bound(np.inf, np.inf)

    def interior(
        self, centre: np.ndarray, deviation: np.ndarray, low: float, high: float, index: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where Z = Xⁿ, use Mₖ = m Mₖ₋₁ + (k − 1) s² Mₖ₋₂ + s aᵏ⁻¹ φ for E[Xᵏ; X > a]."""
        n = round(1 / self.exponent)
        whole, usual = abs(n * self.exponent - 1) <= 1e-15, 1 <= n <= 4 and high == np.inf
        if usual and not whole and low == -1 / self.exponent:
            m, s = np.broadcast_arrays(self.exponent * centre + 1, self.exponent * deviation)
            return _positive_moment(m, s, -low), _positive_moment(m, s, -2 * low)
        if not (usual and whole):
            return super().interior(centre, deviation, low, high, index)
        m, s, a = centre / n + 1, deviation / n, low / n + 1
        edge, powers = s * density((a - m) / s), [np.zeros(1), ndtr((m - a) / s)]
        for k in range(1, 2 * n + 1):
            powers.append(m * powers[-1] + (k - 1) * s**2 * powers[-2] + a ** (k - 1) * edge)
        return np.maximum(powers[n + 1], 0.0), powers[-1]


@dataclass(frozen=True)
class LogOdds(Transform):
    """Y = ln((Z − low) / (high − Z))."""

    low: float
    high: float

    def forward(self, values: np.ndarray, index: int) -> np.ndarray:
        under, over = values - self.low, self.high - values
        least = _NEAREST * (self.high - self.low)
        return np.log(np.where(under <= 0, least, under) / np.where(over <= 0, least, over))

    def backward(self, scores: np.ndarray, index: int) -> np.ndarray:
        return np.minimum(self.low + (self.high - self.low) * expit(scores), self.high)

    def bounds(self, index: int) -> tuple[Bound, Bound]:
        return Bound(-np.inf, self.low), Bound(np.inf, self.high)
