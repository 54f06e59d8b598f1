"""A job's inputs as plain arrays: decoded, in one coordinate system, and in one layout."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xcokrige._core.data.covariates import Covariate
from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.space import Space


@dataclass(frozen=True, eq=False)
class Points:
    """One variable at scattered places, in the user's order.

    `coords` is (n, ndim) and `values` (slices, n), both float64. NaN means not measured, and
    only a place that is never measured may lack coordinates. A variable that is the same in
    every slice has one row.
    """

    name: str
    coords: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Raster:
    """One variable on a lattice.

    `values` is a NumPy or Dask array of floats, (slices, [z,] y, x), with NaN for no data. A
    variable that is the same in every slice has one slice.
    """

    name: str
    lattice: Lattice
    values: Any


@dataclass(frozen=True, eq=False)
class Data:
    """All the variables of a job, in the model's order.

    The first `primaries` are estimated, and are `Points`. `drift` holds external drifts, which
    are no variables of the model; nor are the `covariates`, which are in the order of their names.
    """

    space: Space
    variables: tuple[Points | Raster, ...]
    primaries: int = 1
    slices: int = 1
    drift: tuple[Raster, ...] = ()
    covariates: tuple[Covariate, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names, which are all different."""
        return tuple(variable.name for variable in self.variables)


@dataclass(frozen=True, eq=False)
class GridTarget:
    """Targets at every combination of coordinates along x, y and perhaps z, in any order.

    Arrays on it have the shape ([z,] y, x).
    """

    axes: tuple[np.ndarray, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array on this target."""
        return tuple(len(axis) for axis in self.axes[::-1])

    def coords(self) -> np.ndarray:
        """List every target (n, ndim), with x running fastest."""
        mesh = np.meshgrid(*self.axes[::-1], indexing="ij", copy=False)
        return np.stack(mesh[::-1], axis=-1).reshape(-1, len(self.axes))

    def part(self, window: tuple[slice | np.ndarray, ...]) -> "GridTarget":
        """Cut out the targets at one slice or list of indices per array dimension."""
        return GridTarget(tuple(a[w] for a, w in zip(self.axes, window[::-1], strict=True)))


@dataclass(frozen=True, eq=False)
class PointTarget:
    """Targets at scattered places (n, ndim)."""

    points: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array on this target."""
        return (len(self.points),)

    def coords(self) -> np.ndarray:
        """List every target (n, ndim)."""
        return self.points

    def part(self, window: tuple[slice | np.ndarray, ...]) -> "PointTarget":
        """Cut out the targets at one slice or list of indices."""
        return PointTarget(self.points[window[0]])


Target = GridTarget | PointTarget


def is_indicator(variable: Points | Raster) -> bool:
    """Tell whether a variable's samples are zeros and ones, and there are both."""
    if not isinstance(variable, Points):
        return False
    zeros, ones = variable.values == 0, variable.values == 1
    return bool(zeros.any() and ones.any() and (zeros | ones | np.isnan(variable.values)).all())
