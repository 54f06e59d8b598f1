"""The data of a fit, as one list of observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree


@dataclass(frozen=True, eq=False)
class DataVector:
    """Observations of all variables, in slices that differ only in their values.

    Each array has a row per observation. Those at one `site` share their nugget, even if their
    `positions` (n, 3) differ, as a sample's and its raster node's do. `values` has a column per
    slice, `trend` one per function whose coefficient is unknown, and `noise` is the variance of
    the measurement error.
    """

    positions: np.ndarray
    variable: np.ndarray
    site: np.ndarray
    values: np.ndarray
    trend: np.ndarray
    noise: np.ndarray

    def take(self, rows: np.ndarray) -> "DataVector":
        """Keep some observations."""
        return DataVector(*(column[rows] for column in vars(self).values()))

    def only(self, variables: Sequence[int]) -> "DataVector":
        """Keep some variables, given in ascending order, and number them anew."""
        part = self.take(np.isin(self.variable, variables))
        return replace(part, variable=np.searchsorted(variables, part.variable))

    def by_site(self, count: int) -> np.ndarray:
        """Tabulate the row of each variable at each site, with -1 where it is missing."""
        sites, index = np.unique(self.site, return_inverse=True)
        table = np.full((len(sites), count), -1)
        table[index, self.variable] = np.arange(len(index))
        return table

    def residuals(self) -> np.ndarray:
        """Subtract the least-squares trend from the values."""
        basis = orthonormal(self.trend)
        return self.values - basis @ (basis.T @ self.values)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Find an orthonormal basis of some columns, which may depend on each other."""
    if not columns.size:
        return columns[:, :0]
    size = np.linalg.norm(columns, axis=0)
    left, singular, _ = np.linalg.svd(columns / np.where(size > 0, size, 1), full_matrices=False)
    return left[:, singular > 1e-6 * singular[0]]


def rounded(standardized: np.ndarray) -> np.ndarray:
    """Round away the last digits, in which units and offsets show.

    An optimiser magnifies any difference in its input up to its own tolerance, and equal
    distances must stay equal for the same neighbours to be chosen.
    """
    return np.round(standardized * 2.0**26) / 2.0**26


def spacing(vectors: Sequence[DataVector], stretch: float = 1.0) -> float:
    """Find the median distance from a sample of the first variable to the nearest other."""
    gaps = []
    for vector in vectors:
        places = np.unique(vector.positions[vector.variable == 0], axis=0) * [1.0, 1.0, stretch]
        if len(places) > 1:
            gaps.append(KDTree(places).query(places, 2)[0][:, 1])
    return float(np.median(np.concatenate(gaps))) if gaps else 0.1
