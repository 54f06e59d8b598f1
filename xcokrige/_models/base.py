"""What every structure can tell: its correlation, spectrum, parameters and compiled form."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xcokrige._errors import CokrigeError
from xcokrige._models.anisotropy import rotation

EARTH_RADIUS = 6371.0088
"""The mean radius, in kilometres, which are the unit of a range on the sphere."""


def read_numbers(value: Any) -> tuple[float, ...]:
    """Read a number or a flat sequence of them; anything else gives an empty tuple."""
    try:
        array = np.asarray(value)
    except ValueError:
        return ()
    if array.dtype.kind not in "iuf" or array.ndim > 1:
        return ()
    return tuple(float(v) + 0.0 for v in np.atleast_1d(array))


class Structure(ABC):
    """A correlation function of the reduced distance r, which is 1 at the practical range."""

    range: float | tuple[float, ...]
    angles: float | tuple[float, ...]
    is_smooth = False  # Whether its fields have derivatives.

    @abstractmethod
    def correlation(self, r: np.ndarray) -> np.ndarray: ...

    def parameters(self) -> dict[str, float]:
        """Give the arguments that set its shape: all but the range and the angles."""
        return {key: value for key, value in vars(self).items() if key not in ("range", "angles")}

    def reshaped(self, range: Any, angles: Any = 0.0) -> Self:
        """Give the same shape with other ranges and angles, if it has any."""
        return replace(self, range=range, angles=angles) if self.range else self  # type: ignore[type-var]


Terms = tuple[tuple[Structure, np.ndarray], ...]
"""Structures, each with its sill matrix."""


@dataclass(frozen=True, init=False, repr=False)
class Ranged(Structure):
    """A structure with a practical range along each of its axes."""

    range: float | tuple[float, ...]
    angles: float | tuple[float, ...]

    def __init__(
        self, range: float | Sequence[float], *, angles: float | Sequence[float] = 0.0
    ) -> None:
        kind = type(self).__name__
        ranges, turns = read_numbers(range), read_numbers(angles)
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
        named = self.parameters() | ({"angles": self.angles} if np.any(self.angles) else {})
        arguments = "".join(f", {key}={value!r}" for key, value in named.items())
        return f"{type(self).__name__}({self.range!r}{arguments})"

    @classmethod
    def candidates(cls) -> Sequence[Self]:
        """Give the shapes of this class, with a range of 1, among which a fit chooses."""
        return [cls(1.0)]

    @abstractmethod
    def with_slope(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the correlation ρ and its derivative dρ/d(r²), for r > 0."""

    @abstractmethod
    def log_density(self, k: np.ndarray, ndim: int) -> np.ndarray:
        """Give the log of the spectrum ∫ ρ(|r|) exp(−i k·r) dr, at angular frequencies k > 0."""

    def zeros(self) -> np.ndarray:
        """List the first frequencies at which the 3-D spectrum vanishes, and a few far ones."""
        return np.empty(0)

    @property
    @abstractmethod
    def compiled(self) -> tuple[float, ...]:
        """Its `Covariance.shape` in the kernel, then the three `Covariance.terms`."""


def is_isotropic(structure: Structure) -> bool:
    """Tell whether the range is the same along every axis."""
    return not isinstance(structure.range, tuple) or len(set(structure.range)) == 1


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
