"""GSLIB's angles, and the axes that they stand for."""

from collections.abc import Sequence

import numpy as np
from scipy.special import cosdg, sindg


def rotation(angles: float | Sequence[float], ndim: int) -> np.ndarray:
    """Give the major, minor and vertical unit vectors, as the rows of a 3 × 3 matrix.

    The azimuth turns the major axis clockwise from +y, the dip lifts it, and the rake turns the
    other two axes about it, lifting the minor axis on its left. In 2-D only the azimuth counts.
    """
    given = np.atleast_1d(np.asarray(angles, dtype=float))[: 3 if ndim == 3 else 1]
    azimuth, dip, rake = np.pad(given, (0, 3 - len(given)))
    # Sines of degrees are exact at right angles, so that a zonal axis stays exactly on its line.
    ahead = np.array([sindg(azimuth), cosdg(azimuth), 0.0])
    left = np.array([-cosdg(azimuth), sindg(azimuth), 0.0])
    zenith = np.array([0.0, 0.0, 1.0])
    major = cosdg(dip) * ahead + sindg(dip) * zenith
    up = cosdg(dip) * zenith - sindg(dip) * ahead
    minor = cosdg(rake) * left + sindg(rake) * up
    return np.array([major, minor, cosdg(rake) * up - sindg(rake) * left]) + 0.0


def angles_of(major: np.ndarray, minor: np.ndarray) -> tuple[float, float, float]:
    """Find the azimuth, dip and rake of two orthogonal unit vectors: the inverse of `rotation`."""
    azimuth = float(np.degrees(np.arctan2(major[0], major[1])))
    dip = float(np.degrees(np.arctan2(major[2], np.hypot(major[0], major[1]))))
    _, left, up = rotation((azimuth, dip, 0.0), 3)
    return azimuth % 360.0, dip, float(np.degrees(np.arctan2(minor @ up, minor @ left)))
