"""The part of a raster that a tile needs, and where the tile's targets fall in it."""

from dataclasses import dataclass

import numpy as np

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.space import at_pole
from xcokrige._core.data.variables import GridTarget, Target
from xcokrige._kernels.arguments import REACH


def _along(target: Target, axis: int) -> np.ndarray:
    return target.axes[axis] if isinstance(target, GridTarget) else target.points[:, axis]


def indices_along(lattice: Lattice, axis: int, coordinate: np.ndarray, reach: int) -> np.ndarray:
    """List, ascending, the indices along an axis that are within reach of some coordinate."""
    length = lattice.shape[axis]
    if reach > length + REACH:
        return np.arange(length)
    index = np.unique(lattice.index(axis, coordinate))
    if reach:
        run = np.flatnonzero(np.diff(index, prepend=-np.inf, append=np.inf) > 2 * reach)
        firsts, lasts = index[run[:-1]], index[run[1:] - 1]
        runs = [np.arange(a - reach, b + reach + 1) for a, b in zip(firsts, lasts, strict=True)]
        index = np.concatenate(runs)
    if axis == 0 and lattice.periodic:
        index = np.unique(index % length)
    if axis == 0 and lattice.spherical and at_pole(lattice.axes[1][[0, -1]]).any():
        index = np.union1d(index, [lattice.pole_column])
    return index[(index >= 0) & (index < length)]


def window_indices(lattice: Lattice, target: Target, reach: int) -> tuple[np.ndarray, ...]:
    """Choose the rows and columns of a window: x, y and perhaps z. They may have gaps."""
    axes = range(len(lattice.axes))
    return tuple(indices_along(lattice, axis, _along(target, axis), reach) for axis in axes)


@dataclass(frozen=True, eq=False)
class Window:
    """A raster's `values` (slices or 1, cells) at some indices along each axis, x fastest."""

    lattice: Lattice
    indices: tuple[np.ndarray, ...]
    values: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """Cells along x, y and perhaps z."""
        return tuple(len(index) for index in self.indices)

    def find(self, cells: np.ndarray) -> np.ndarray:
        """Renumber the lattice's cells as the window's; -1 for those outside it."""
        if not self.values.shape[1]:
            return np.full(len(cells), -1)
        pairs = list(zip(self.indices, self.lattice.unravel(np.maximum(cells, 0)), strict=True))
        local = [np.searchsorted(kept, index) for kept, index in pairs]
        found = [k.take(at, mode="clip") == i for (k, i), at in zip(pairs, local, strict=True)]
        number = np.ravel_multi_index(local[::-1], self.shape[::-1], mode="clip")
        return np.where(np.all([cells >= 0, *found], axis=0), number, -1)

    def homes(self, target: Target) -> list[np.ndarray]:
        """Index each target's cell along each axis, in arrays that broadcast to its shape.

        Outside the raster the count runs on, so that a search knows how far away it is.
        """
        homes = []
        for axis, kept in enumerate(self.indices):
            index = self.lattice.index(axis, _along(target, axis))
            beyond = np.maximum(index - self.lattice.shape[axis], 0) + np.minimum(index, 0)
            local = np.searchsorted(kept, index) + beyond
            homes.append(
                local.reshape(-1, *[1] * axis) if isinstance(target, GridTarget) else local
            )
        return homes

    def at(self, target: Target, row: int) -> np.ndarray:
        """Read one slice in each target's cell, as a flat array; NaN outside the raster."""
        return self._look_up(self.values[min(row, len(self.values) - 1)], target, np.nan)

    def has_data(self, target: Target, row: int) -> np.ndarray:
        """Tell where `at` would give a number."""
        return ~self._look_up(np.isnan(self.values[min(row, len(self.values) - 1)]), target, True)

    def _look_up(self, cells: np.ndarray, target: Target, outer: float) -> np.ndarray:
        if not len(cells):
            return np.full(target.shape, outer, cells.dtype).ravel()
        homes = self.homes(target)
        if self.lattice.spherical:
            polar = at_pole(self.lattice.axes[1][self.indices[1]]).take(homes[1], mode="clip")
            column = np.searchsorted(self.indices[0], self.lattice.pole_column)
            homes[0] = np.where(
                polar & (homes[0] >= 0) & (homes[0] < self.shape[0]), column, homes[0]
            )
        grid = cells.reshape(self.shape[::-1])
        values = grid[
            tuple(np.clip(h, 0, n - 1) for h, n in zip(homes, self.shape, strict=True))[::-1]
        ]
        for home, n in zip(homes, self.shape, strict=True):
            if (outside := (home < 0) | (home >= n)).any():
                values[np.broadcast_to(outside, values.shape)] = outer
        return values.ravel()
