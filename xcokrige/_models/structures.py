"""The basic structures, each a correlation function of a reduced distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, kve

from xcokrige._errors import CokrigeError
from xcokrige._models.anisotropy import rotation

NU_LIMITS = (0.1, 20.0)


def _numbers(value: Any) -> tuple[float, ...]:
    """Read a number or a flat sequence of them; anything else gives an empty tuple."""
    try:
        array = np.asarray(value)
    except ValueError:
        return ()
    if array.dtype.kind not in "iuf" or array.ndim > 1:
        return ()
    return tuple(float(v) + 0.0 for v in np.atleast_1d(array))


@dataclass(frozen=True)
class Nugget:
    """Variation without spatial correlation: 1 at distance zero, and 0 elsewhere.

    A nugget belongs to the variable, so a map honours its samples exactly. For measurement
    error, which should be filtered out, pass ``error_variance`` to ``cokrige`` instead.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Model([(xck.Nugget(), 0.3)]).covariance([0, 1]).ravel()
    array([0.3, 0. ])
    """

    @property
    def range(self) -> float:
        """Zero."""
        return 0.0

    @property
    def angles(self) -> float:
        """Zero."""
        return 0.0


@dataclass(frozen=True, init=False, repr=False)
class Ranged:
    """A structure with a practical range along each of its axes."""

    range: float | tuple[float, ...]
    angles: float | tuple[float, ...]

    def __init__(
        self, range: float | Sequence[float], *, angles: float | Sequence[float] = 0.0
    ) -> None:
        kind = type(self).__name__
        ranges, turns = _numbers(range), _numbers(angles)
        if not 1 <= len(ranges) <= 3 or not all(r > 0 for r in ranges) or min(ranges) == math.inf:
            raise CokrigeError(
                f"{kind} got range={range!r}; give one positive number, or (major, minor) or "
                "(major, minor, vertical), of which at least one is finite."
            )
        if len(turns) not in (1, 3) or not all(map(math.isfinite, turns)):
            raise CokrigeError(
                f"{kind} got angles={angles!r}; give an azimuth in degrees, "
                "or (azimuth, dip, rake) in 3-D."
            )
        if len(ranges) == 1 and any(turns):
            raise CokrigeError(
                f"{kind} got angles={angles!r} with the single range {ranges[0]:g}, which is the "
                "same in every direction; give range=(major, minor), or leave the angles out."
            )
        if len(ranges) == 2 and any(turns[1:]):
            raise CokrigeError(
                f"{kind} got a dip or rake in angles={angles!r}, but only two ranges; "
                "give range=(major, minor, vertical), or the azimuth alone."
            )
        object.__setattr__(self, "range", ranges if len(ranges) > 1 else ranges[0])
        object.__setattr__(self, "angles", (*turns, 0.0, 0.0)[:3] if len(ranges) == 3 else turns[0])

    def __repr__(self) -> str:
        arguments = [repr(self.range)]
        if isinstance(self, Matern):
            arguments.append(f"nu={self.nu!r}")
        if np.any(self.angles):
            arguments.append(f"angles={self.angles!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"


class Spherical(Ranged):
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


class Exponential(Ranged):
    """The exponential structure, exp(−3h / range).

    `range` is the practical range, three times gstat's. The arguments are those of `Spherical`.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Model([(xck.Exponential(56), 1.0)]).covariance(56).round(3)
    array([[0.05]])
    """


class Gaussian(Ranged):
    """The Gaussian structure, exp(−3h² / range²), for very smooth variables.

    `range` is the practical range, √3 times gstat's. The arguments are those of `Spherical`.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Model([(xck.Gaussian(100), 1.0)]).covariance(50).round(3)
    array([[0.472]])
    """


class Cubic(Ranged):
    """The cubic structure, 1 − 7r² + 35r³/4 − 7r⁵/2 + 3r⁷/4 up to r = h / range = 1.

    It is smooth at the origin, and 0 beyond its range. The arguments are those of `Spherical`.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Model([(xck.Cubic(100), 1.0)]).covariance(50).round(3)
    array([[0.24]])
    """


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
        given = _numbers(nu)
        if len(given) != 1 or not NU_LIMITS[0] <= given[0] <= NU_LIMITS[1]:
            raise CokrigeError(
                f"Matern got nu={nu!r}; give a number from {NU_LIMITS[0]:g} to {NU_LIMITS[1]:g}. "
                "For something rougher add a Nugget, and for something smoother use Gaussian."
            )
        object.__setattr__(self, "nu", given[0])


Structure = Nugget | Ranged
Terms = tuple[tuple[Structure, np.ndarray], ...]
"""Structures, each with its sill matrix."""

KINDS: dict[str, type[Structure]] = {
    kind.__name__: kind for kind in (Nugget, Spherical, Exponential, Gaussian, Cubic, Matern)
}

POLYNOMIALS: dict[type, tuple[float, ...]] = {
    Spherical: (1.0, -1.5, 0.0, 0.5),
    Cubic: (1.0, 0.0, -7.0, 8.75, 0.0, -3.5, 0.0, 0.75),
}
"""Coefficients, by rising power, of the correlations that end at their range."""


def is_isotropic(structure: Structure) -> bool:
    """Tell whether the range is the same along every axis."""
    return not isinstance(structure.range, tuple) or len(set(structure.range)) == 1


def is_smooth(structure: Structure) -> bool:
    """Tell whether fields with this structure have derivatives."""
    if isinstance(structure, Matern):
        return structure.nu > 1
    return isinstance(structure, Gaussian | Cubic)


def reshaped(
    structure: Ranged, range: float | Sequence[float], angles: float | Sequence[float] = 0.0
) -> Ranged:
    """Make a structure of the same kind with other ranges and angles."""
    if isinstance(structure, Matern):
        return Matern(range, nu=structure.nu, angles=angles)
    return type(structure)(range, angles=angles)


def metric(structure: Structure, ndim: int) -> np.ndarray:
    """Give the 3 × 3 matrix M for which |M @ lag| is 1 at the practical range.

    A nugget has no range, and gets the plain distance.
    """
    matrix = np.zeros((3, 3))
    if isinstance(structure.range, tuple):
        axes = rotation(structure.angles, ndim)[:ndim]
        matrix[:ndim] = axes / np.array(structure.range)[:, None]
    else:
        matrix[:ndim, :ndim] = np.eye(ndim) / (structure.range or 1.0)
    return matrix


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


def correlation(structure: Structure, r: ArrayLike) -> np.ndarray:
    """Evaluate a structure at reduced distances, which are 1 at the practical range."""
    r = np.asarray(r, dtype=float)
    if isinstance(structure, Nugget):
        return np.where(r == 0, 1.0, 0.0)
    if isinstance(structure, Exponential):
        return np.exp(-3.0 * r)
    if isinstance(structure, Gaussian):
        return np.exp(-3.0 * r * r)
    if isinstance(structure, Matern):
        return matern(structure.nu, matern_scale(structure.nu) * r)
    r = np.minimum(r, 1.0)
    # In factors, these stay exact as they vanish at the range.
    if isinstance(structure, Spherical):
        return (1 - r) ** 2 * (1 + 0.5 * r)
    return ((1 - r) ** 2) ** 2 * (1 + r * (4 + r * (3 + 0.75 * r)))
