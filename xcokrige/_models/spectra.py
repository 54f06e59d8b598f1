"""Spectral densities of the structures: f(k) = ∫ ρ(|r|) exp(−i k·r) dr in 1, 2 or 3 dimensions."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import gamma, gammaln, j0, roots_legendre, spherical_jn

from xcokrige._models.structures import (
    POLYNOMIALS,
    Cubic,
    Gaussian,
    Matern,
    Ranged,
    Spherical,
    correlation,
    matern_scale,
)

_TABLE_END = 400.0
# Near its range such a correlation is c (1 − r)^m. These are m and c.
_EDGE = {Spherical: (2, 1.5), Cubic: (4, 8.75)}


def log_density(structure: Ranged, k: np.ndarray, ndim: int) -> np.ndarray:
    """Give log f at angular frequencies k > 0, for a range of 1."""
    if isinstance(structure, Gaussian):
        return ndim / 2 * math.log(math.pi / 3) - k * k / 12
    if type(structure) in POLYNOMIALS:
        return _log_compact(type(structure), k, ndim)
    nu = structure.nu if isinstance(structure, Matern) else 0.5
    s, power = matern_scale(nu), nu + ndim / 2
    constant = ndim * math.log(2 * math.sqrt(math.pi) / s) + gammaln(power) - gammaln(nu)
    return constant - power * np.log1p((k / s) ** 2)


def zeros(structure: Ranged, ndim: int) -> np.ndarray:
    """List the first frequencies at which the density vanishes, and a few far ones."""
    if ndim < 3 or type(structure) not in POLYNOMIALS:
        return np.empty(0)
    order = _EDGE[type(structure)][0] // 2
    x = np.pi * (np.r_[1:41, 100:110, 1000:1010] + order / 2)
    for _ in range(8):
        x -= spherical_jn(order, x) / spherical_jn(order, x, derivative=True)
    return 2 * x


def _log_compact(kind: type[Ranged], k: np.ndarray, ndim: int) -> np.ndarray:
    m, c = _EDGE[kind]
    if ndim == 3:
        # Each is a function on the ball of radius 1/2 convolved with itself, so f is a square.
        order, x = m // 2, k / 2
        constant = 1.5 * math.pi if kind is Spherical else 26.25 * math.pi
        bessel = np.maximum(np.abs(spherical_jn(order, x)), 1e-300)
        return math.log(constant) + 2 * (np.log(bessel) - order * np.log(x))
    # Past the table: the transforms of the odd powers of r, and the ripple from the edge.
    far, lead = np.maximum(k, _TABLE_END), m - 1
    tail = np.zeros_like(far)
    for n in range(lead, len(POLYNOMIALS[kind]), 2):
        transform = 2 ** (n + ndim) * math.pi ** (ndim / 2) * gamma((n + ndim) / 2) / gamma(-n / 2)
        tail += POLYNOMIALS[kind][n] * transform * far ** float(lead - n)
    ripple = 2 * (2 * math.pi) ** ((ndim - 1) / 2) * c * math.factorial(m)
    tail += ripple * far ** ((ndim - 3) / 2) * np.cos(far - math.pi * (ndim + 2 * m + 1) / 4)
    near = _table(kind(1.0), ndim)(np.minimum(k, _TABLE_END))
    return np.where(k < _TABLE_END, near, np.log(tail) - (lead + ndim) * np.log(far))


@cache
def _table(structure: Ranged, ndim: int) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.interpolate import CubicSpline  # Slow to import, and seldom needed.

    nodes, weights = roots_legendre(200)
    r = (nodes + 1) / 2
    k = np.linspace(0.0, _TABLE_END, 4001)
    waves = np.cos(np.outer(k, r)) if ndim == 1 else np.pi * r * j0(np.outer(k, r))
    return CubicSpline(k, np.log(waves @ (weights * correlation(structure, r))))
