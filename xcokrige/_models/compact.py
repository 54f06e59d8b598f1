"""Structures that are polynomials up to their range and 0 beyond, and their spectra."""

import math
from collections.abc import Callable
from functools import cache
from typing import ClassVar

import numpy as np
from scipy.special import gamma, j0, roots_legendre, spherical_jn

from xcokrige._models.base import Ranged

_TABLE_END = 400.0


class Compact(Ranged):
    """A function on the ball of radius 1/2 convolved with itself: in 3-D, a squared spectrum."""

    polynomial: ClassVar[tuple[float, ...]]  # By rising power.
    edge: ClassVar[tuple[int, float]]  # m and c, where it is c (1 − r)^m near its range.
    bessel_factor: ClassVar[float]  # The 3-D spectrum over (j_n(k/2) / (k/2)^n)², with n = m/2.

    def zeros(self) -> np.ndarray:
        order = self.edge[0] // 2
        x = np.pi * (np.r_[1:41, 100:110, 1000:1010] + order / 2)
        for _ in range(8):
            x -= spherical_jn(order, x) / spherical_jn(order, x, derivative=True)
        return 2 * x

    def log_density(self, k: np.ndarray, ndim: int) -> np.ndarray:
        m, c = self.edge
        if ndim == 3:
            order, x = m // 2, k / 2
            bessel = np.maximum(np.abs(spherical_jn(order, x)), 1e-300)
            return math.log(self.bessel_factor) + 2 * (np.log(bessel) - order * np.log(x))
        # Past the table: the transforms of the odd powers of r, and the ripple from the edge.
        far, lead = np.maximum(k, _TABLE_END), m - 1
        tail = np.zeros_like(far)
        for n in range(lead, len(self.polynomial), 2):
            power = 2 ** (n + ndim) * math.pi ** (ndim / 2) * gamma((n + ndim) / 2) / gamma(-n / 2)
            tail += self.polynomial[n] * power * far ** float(lead - n)
        ripple = 2 * (2 * math.pi) ** ((ndim - 1) / 2) * c * math.factorial(m)
        tail += ripple * far ** ((ndim - 3) / 2) * np.cos(far - math.pi * (ndim + 2 * m + 1) / 4)
        near = _table(self.reshaped(1.0), ndim)(np.minimum(k, _TABLE_END))
        return np.where(k < _TABLE_END, near, np.log(tail) - (lead + ndim) * np.log(far))


@cache
def _table(structure: Ranged, ndim: int) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.interpolate import CubicSpline  # Slow to import, and seldom needed.

    nodes, weights = roots_legendre(200)
    r = (nodes + 1) / 2
    k = np.linspace(0.0, _TABLE_END, 4001)
    waves = np.cos(np.outer(k, r)) if ndim == 1 else np.pi * r * j0(np.outer(k, r))
    return CubicSpline(k, np.log(waves @ (weights * structure.correlation(r))))
