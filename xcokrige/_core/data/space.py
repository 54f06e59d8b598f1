"""The space in which distances are measured, and when two coordinates count as equal."""

from dataclasses import dataclass

import numpy as np

from xcokrige._kernels.arguments import ROUNDING
from xcokrige._models.base import EARTH_RADIUS


@dataclass(frozen=True)
class Space:
    """A plane, a volume, or the sphere (two coordinates: longitude and latitude in degrees)."""

    ndim: int = 2
    spherical: bool = False

    @property
    def model_ndim(self) -> int:
        """The dimension in which a model must be valid."""
        return 3 if self.spherical else self.ndim

    def embed(self, coords: np.ndarray) -> np.ndarray:
        """Turn coordinates (n, ndim) into Cartesian positions (n, 3)."""
        positions = np.zeros((len(coords), 3))
        if self.spherical:
            lon, lat = np.radians(coords[:, 0]), np.radians(coords[:, 1])
            ring = EARTH_RADIUS * np.cos(lat)
            positions[:, 0], positions[:, 1] = ring * np.cos(lon), ring * np.sin(lon)
            positions[:, 2] = EARTH_RADIUS * np.sin(lat)
        else:
            positions[:, : self.ndim] = coords
        return positions

    def as_distance(self, step: float) -> float:
        """Turn a small step in the coordinates into a distance. Degrees count as at the equator."""
        return step * float(np.radians(EARTH_RADIUS)) if self.spherical else step

    def canonical(self, coords: np.ndarray) -> np.ndarray:
        """Give every place one spelling: longitudes in [-180, 180), and 0 at the poles."""
        if not self.spherical:
            return coords
        lon = np.where(at_pole(coords[:, 1]), 0.0, wrap_longitude(coords[:, 0]))
        return np.column_stack([lon, coords[:, 1]])


def wrap_longitude(lon: np.ndarray, west: float = -180.0) -> np.ndarray:
    """Shift longitudes by whole turns into [west, west + 360)."""
    return lon - 360.0 * np.floor((lon - west + 360.0 * ROUNDING) / 360.0)


def at_pole(lat: np.ndarray) -> np.ndarray:
    """Tell the latitudes at which all longitudes are one place."""
    return np.abs(lat) >= 90.0 * (1 - ROUNDING)
