"""The basic structures. A new one is a class here, and an entry in `KINDS`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.special import gammaln, kv, kve

from xcokrige._errors import CokrigeError
from xcokrige._kernels import arguments as kernel
from xcokrige._models.base import Ranged, Structure, read_numbers
from xcokrige._models.compact import Compact

NU_LIMITS = (0.1, 20.0)
_MATERN_POLYNOMIALS = {0.5: (0.0, 0.0), 1.5: (1.0, 0.0), 2.5: (1.0, 1 / 3)}


@dataclass(frozen=True)
class Nugget(Structure):
    """Variation without spatial correlation: 1 at distance zero, and 0 elsewhere.

    A nugget belongs to the variable, so a map honours its samples exactly. For measurement
    error, which should be filtered out, pass ``error_variance`` to ``cokrige`` instead.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Model([(xck.Nugget(), 0.3)]).covariance([0, 1]).ravel()
    array([0.3, 0. ])
    """

    range = angles = 0.0

    def correlation(self, r: np.ndarray) -> np.ndarray:
        return np.where(r == 0, 1.0, 0.0)


class Spherical(Compact):
    """The spherical structure, 1 − 3r/2 + r³/2 up to r = h / range = 1, and 0 beyond.

    Parameters
    ----------
    range : float or tuple of float
        The range, or (major, minor[, vertical]). ``inf`` gives zonal anisotropy.
    angles : float or tuple of float
        Degrees, as in GSLIB: the azimuth of the major axis, clockwise from +y; in 3-D
        (azimuth, dip, rake), with the dip positive upward.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Spherical((900, 400), angles=45)
    Spherical((900.0, 400.0), angles=45.0)
    """

    compiled = (kernel.SPHERICAL, 0.0, 0.0, 0.0)
    polynomial, edge, bessel_factor = (1.0, -1.5, 0.0, 0.5), (2, 1.5), 1.5 * math.pi

    def correlation(self, r: np.ndarray) -> np.ndarray:
        r = np.minimum(r, 1.0)
        return (1 - r) ** 2 * (1 + 0.5 * r)  # In factors, it stays exact as it vanishes.

    def with_slope(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r = np.minimum(r, 1.0)
        return self.correlation(r), 0.75 * (r - 1 / r)


class Exponential(Ranged):
    """The exponential structure, exp(−3h / range).

    `range` is the practical range, three times gstat's. The arguments are those of `Spherical`.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Model([(xck.Exponential(56), 1.0)]).covariance(56).round(3)
    array([[0.05]])
    """

    compiled = (kernel.EXPONENTIAL, 3.0, 0.0, 0.0)

    def correlation(self, r: np.ndarray) -> np.ndarray:
        return np.exp(-3.0 * r)

    def with_slope(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rho = self.correlation(r)
        return rho, -1.5 * rho / r

    def log_density(self, k: np.ndarray, ndim: int) -> np.ndarray:
        return Matern(1.0, nu=0.5).log_density(k, ndim)


class Gaussian(Ranged):
    """The Gaussian structure, exp(−3h² / range²), for very smooth variables.

    `range` is the practical range, √3 times gstat's. The arguments are those of `Spherical`.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Model([(xck.Gaussian(100), 1.0)]).covariance(50).round(3)
    array([[0.472]])
    """

    compiled, is_smooth = (kernel.GAUSSIAN, 3.0, 0.0, 0.0), True

    def correlation(self, r: np.ndarray) -> np.ndarray:
        return np.exp(-3.0 * r * r)

    def with_slope(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rho = self.correlation(r)
        return rho, -3.0 * rho

    def log_density(self, k: np.ndarray, ndim: int) -> np.ndarray:
        return ndim / 2 * math.log(math.pi / 3) - k * k / 12


class Cubic(Compact):
    """The cubic structure, 1 − 7r² + 35r³/4 − 7r⁵/2 + 3r⁷/4 up to r = h / range = 1.

    It is smooth at the origin, and 0 beyond its range. The arguments are those of `Spherical`.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Model([(xck.Cubic(100), 1.0)]).covariance(50).round(3)
    array([[0.24]])
    """

    compiled, is_smooth = (kernel.CUBIC, 0.0, 0.0, 0.0), True
    polynomial = (1.0, 0.0, -7.0, 8.75, 0.0, -3.5, 0.0, 0.75)
    edge, bessel_factor = (4, 8.75), 26.25 * math.pi

    def correlation(self, r: np.ndarray) -> np.ndarray:
        r = np.minimum(r, 1.0)
        return ((1 - r) ** 2) ** 2 * (1 + r * (4 + r * (3 + 0.75 * r)))

    def with_slope(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r = np.minimum(r, 1.0)
        rest = 1 - r
        return self.correlation(r), -rest * rest * rest * (7 + r * (7.875 + 2.625 * r))


@dataclass(frozen=True, init=False, repr=False)
class Matern(Ranged):
    """The Matérn structure, scaled to exp(−3) at its range, so that ``nu=0.5`` is `Exponential`.

    Parameters
    ----------
    range, angles
        As for `Spherical`.
    nu : float
        The smoothness, from 0.1 to 20.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Model([(xck.Matern(100, nu=1.5), 1.0)]).covariance(100).round(3)
    array([[0.05]])
    """

    nu: float

    def __init__(
        self, range: float | Sequence[float], *, nu: float, angles: float | Sequence[float] = 0.0
    ) -> None:
        super().__init__(range, angles=angles)
        given = read_numbers(nu)
        if len(given) != 1 or not NU_LIMITS[0] <= given[0] <= NU_LIMITS[1]:
            raise CokrigeError(
                f"Matern got nu={nu!r}; give a number from {NU_LIMITS[0]:g} to {NU_LIMITS[1]:g}. "
                "For something rougher add a Nugget, and for something smoother use Gaussian."
            )
        object.__setattr__(self, "nu", given[0])

    @classmethod
    def candidates(cls) -> Sequence[Self]:
        return [cls(1.0, nu=nu) for nu in _MATERN_POLYNOMIALS]

    @property
    def compiled(self) -> tuple[float, ...]:
        if self.nu in _MATERN_POLYNOMIALS:
            return kernel.EXPONENTIAL, matern_scale(self.nu), *_MATERN_POLYNOMIALS[self.nu]
        return kernel.TABULATED, 0.0, 0.0, 0.0

    @property
    def is_smooth(self) -> bool:  # type: ignore[override]
        return self.nu > 1

    def correlation(self, r: np.ndarray) -> np.ndarray:
        return matern(self.nu, matern_scale(self.nu) * r)

    def with_slope(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.nu == 0.5:
            return Exponential(1.0).with_slope(r)
        s = matern_scale(self.nu)
        x = s * r
        if self.nu in (1.5, 2.5):
            decay = np.exp(-x)
            first = (1 + x) * decay
            if self.nu == 1.5:
                return first, -s * s / 2 * decay
            return first + x * x / 3 * decay, -s * s / 6 * first
        x = np.clip(x, 1e-12, 1e3)
        factor = s * s * np.exp(-self.nu * np.log(2) - gammaln(self.nu))
        return self.correlation(r), -factor * x ** (self.nu - 1) * kv(self.nu - 1, x)

    def log_density(self, k: np.ndarray, ndim: int) -> np.ndarray:
        s, power = matern_scale(self.nu), self.nu + ndim / 2
        constant = ndim * math.log(2 * math.sqrt(math.pi) / s) + gammaln(power) - gammaln(self.nu)
        return constant - power * np.log1p((k / s) ** 2)


KINDS: dict[str, type[Structure]] = {
    kind.__name__.lower(): kind
    for kind in (Nugget, Spherical, Exponential, Gaussian, Cubic, Matern)
}
"""The only classes that a model may hold, by their names in JSON and in job files."""


def matern(nu: float, x: np.ndarray) -> np.ndarray:
    """Evaluate 2^(1−ν) / Γ(ν) · x^ν · K_ν(x)."""
    safe = np.clip(x, 1e-300, 1e4)
    with np.errstate(over="ignore"):
        log = (1 - nu) * math.log(2) - gammaln(nu) + nu * np.log(safe) + np.log(kve(nu, safe))
        # K overflows only where the correlation is 1 to rounding.
        return np.where(x == 0, 1.0, np.minimum(np.exp(log - safe), 1.0))


@lru_cache(maxsize=256)
def matern_scale(nu: float) -> float:
    """Find the s for which `matern(nu, s * r)` is exp(−3) at r = 1."""
    if nu == 0.5:
        return 3.0
    low, high = 0.0, 64.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if matern(nu, np.array(middle)) > math.exp(-3) else (low, middle)
    return high
