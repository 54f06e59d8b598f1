"""The cells of a raster, and which of them contains a location."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcokrige._core.data.space import ROUNDING, at_pole, wrap_longitude

_FAR = 1 << 20  # Cells outside a raster are counted this far, which no search reaches.


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cell centres along x, y and perhaps z: float64, strictly ascending.

    Longitudes ascend without a jump (170, 180, 190) and span less than a turn. A map that
    is `flat` has one level, whose cells reach up and down without end.
    """

    axes: tuple[np.ndarray, ...]
    spherical: bool = False
    flat: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """Cells along x, y and perhaps z."""
        return tuple(len(axis) for axis in self.axes)

    @cached_property
    def edges(self) -> tuple[np.ndarray, ...]:
        """Cell boundaries: midway between centres, and mirrored at the ends.

        An axis with one cell borrows the finest spacing of the others.
        """
        steps = [np.diff(axis).min() for axis in self.axes if len(axis) > 1]
        lone = min(steps, default=0.0)
        edges = []
        for axis in self.axes:
            first, last = np.diff(axis)[[0, -1]] if len(axis) > 1 else (lone, lone)
            inner = (axis[1:] + axis[:-1]) / 2
            edges.append(np.concatenate([[axis[0] - first / 2], inner, [axis[-1] + last / 2]]))
        return (*edges[:2], np.array([-1e100, 1e100])) if self.flat else tuple(edges)

    @cached_property
    def periodic(self) -> bool:
        """Whether the longitudes close around the globe."""
        x = self.edges[0]
        return bool(self.spherical and x[-1] - x[0] > 360.0 - (x[1] - x[0]) / 2)

    def index(self, axis: int, coordinate: np.ndarray) -> np.ndarray:
        """Find the cell of each coordinate along one axis. An edge belongs to the greater cell.

        Outside the raster, the count goes on in cells the size of the last one.
        """
        edges = self.edges[axis]
        cells = len(edges) - 1
        tolerance = ROUNDING * max(abs(edges[0]), abs(edges[-1]))
        if self.spherical and axis == 0:
            tolerance = ROUNDING * 360.0
            coordinate = wrap_longitude(coordinate, (edges[0] + edges[-1]) / 2 - 180.0)
        shifted = coordinate + tolerance
        index = np.searchsorted(edges, shifted, side="right") - 1
        if self.periodic and axis == 0:
            return np.clip(index, 0, cells - 1)
        below, above = index < 0, index >= cells
        first, last = np.maximum(np.diff(edges)[[0, -1]], np.finfo(float).tiny ** 0.5)
        index[below] = np.floor(np.maximum((shifted[below] - edges[0]) / first, -_FAR))
        index[above] = cells + np.minimum((shifted[above] - edges[-1]) / last, _FAR).astype(int)
        if self.spherical and axis == 1 and at_pole(edges[-1]):
            index[at_pole(coordinate) & (coordinate > 0)] = cells - 1
        return index

    @cached_property
    def pole_column(self) -> int:
        """The column whose node stands for a whole row of nodes at a pole."""
        return int(np.argmin(np.abs(wrap_longitude(self.axes[0]) + 1e-9)))

    def locate(self, coords: np.ndarray) -> np.ndarray:
        """Number the cell of each location (n, ndim), with x running fastest; -1 outside."""
        index = [self.index(axis, coords[:, axis]) for axis in range(len(self.axes))]
        inside = np.all([(i >= 0) & (i < n) for i, n in zip(index, self.shape, strict=True)], 0)
        if self.spherical:
            polar = at_pole(self.axes[1].take(index[1], mode="clip"))
            index[0] = np.where(polar, self.pole_column, index[0])
        return np.where(inside, np.ravel_multi_index(index[::-1], self.shape[::-1], "clip"), -1)

    def unravel(self, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """Split cell numbers into their indices along x, y and perhaps z."""
        return np.unravel_index(cells, self.shape[::-1])[::-1]

    def nodes(self, cells: np.ndarray) -> np.ndarray:
        """Give the centres (n, ndim) of numbered cells."""
        return np.column_stack([a[i] for a, i in zip(self.axes, self.unravel(cells), strict=True)])
