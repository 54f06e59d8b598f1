"""The errors at a tile's points, whose covariances follow from each point's own weights."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.blas import dsymm
from scipy.sparse import csr_array

from xcokrige._core.solver.packing import scratch
from xcokrige._core.solver.packing.pack import pack
from xcokrige._core.solver.passes import run_passes
from xcokrige._core.solver.solving import finish
from xcokrige._core.solver.system import System
from xcokrige._kernels import arguments as kernel
from xcokrige._kernels.triangle import fill_triangle

_SIDE = 1500  # Covariances are made for two runs of this many places at a time.
_APART = 1e30  # Between the places where targets stand for the nugget, which they never share.


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors at some points: M·Z, with Z the truth at those and then at the data they use.

    The truth at the points has no nugget, since that averages out. `data` numbers the data as
    `Weighed` does, and `packed` holds all the places.
    """

    matrix: csr_array
    data: np.ndarray
    packed: kernel.PackedTile

    def _upper(self, places: np.ndarray) -> np.ndarray:
        """The covariances among some places. What lies below the diagonal is undefined."""
        memory = self.packed.system._replace(pool=places, matrix=scratch.pool_matrix(len(places)))
        fill_triangle(self.packed._replace(system=memory))
        return memory.matrix[: len(places), : len(places)]

    def truth(self, columns: np.ndarray) -> np.ndarray:
        """Multiply columns (places, any) by the covariances of Z."""
        places, found = np.arange(len(columns), dtype=np.int32), np.zeros(columns.shape)
        runs = np.array_split(places, 1 if len(places) <= 2 * _SIDE else -(-len(places) // _SIDE))
        for i, one in enumerate(runs):
            found[one] += dsymm(1.0, self._upper(one).T, columns[one], lower=True)
            for other in runs[:i]:
                between = self._upper(np.append(one, other))[: len(one), len(one) :]
                found[one] += between @ columns[other]
                found[other] += between.T @ columns[one]
        return found

    def times(self, columns: np.ndarray) -> np.ndarray:
        """Multiply columns (points, any) by the covariances of the errors."""
        return np.asarray(self.matrix @ self.truth(self.matrix.T @ columns))


@dataclass(frozen=True, eq=False)
class Weighed:
    """A system that is solved, with the `weights` (quantities, most, targets) on scaled data.

    `used` numbers those data: the system's observations, and after them the windows' cells.
    """

    system: System
    packed: kernel.PackedTile
    weights: np.ndarray
    used: np.ndarray

    @classmethod
    def of(cls, system: System, factor: np.ndarray | None) -> "Weighed":
        """Solve a system. Its results have the diagnostics, whether it asks for those or not."""
        job, at_site = system.job, system.observations.at_site
        shape = len(job.quantities), job.neighborhood.most + job.variables, len(system.tile.wanted)
        weights, used = np.full(shape, np.nan), np.zeros(shape, np.int32)
        passes: list[kernel.PackedTile] = []

        def listing(own: System) -> kernel.PackedTile:
            passes.append(packed := pack(own, factor))
            return packed._replace(results=packed.results._replace(weights=weights, used=used))

        detailed = replace(job, outputs=replace(job.outputs, diagnostics=True))
        packed, _ = run_passes(replace(system, job=detailed), listing)
        finish(system, packed.results)
        # A pass may have put the observations in another order, and a cell may be one of them.
        waiting = np.ones(shape[2], dtype=bool)
        for own in reversed(passes):
            stored, cells = own.data.stored, own.rasters.entry
            number = np.arange(stored + len(cells), dtype=np.int32)
            number[own.sites.entry[: len(at_site)][at_site >= 0]] = at_site[at_site >= 0]
            number[stored:][cells >= 0] = number[cells[cells >= 0]]
            if len(number):
                np.copyto(used, number[used], where=waiting & own.targets.wanted)
            waiting &= ~own.targets.wanted
        return cls(system, packed, weights, used)

    def describe(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the place, variable and noise of ascending data. A node stands on its centre."""
        system, rasters = self.system, self.packed.rasters
        known, stored = system.observations, len(system.observations.variable)
        own, *runs = np.split(data, np.searchsorted(data, stored + rasters.first_cell[:-1]))
        columns = [(known.place[own], known.variable[own], known.noise[own])]
        for variable, first, run in zip(system.job.rasters, rasters.first_cell, runs, strict=False):
            if len(run):
                window = system.tile.windows[variable]
                index = np.unravel_index(run - stored - first, window.shape[::-1])[::-1]
                axes = zip(window.lattice.axes, window.indices, index, strict=True)
                at = system.job.space.embed(np.column_stack([a[kept[i]] for a, kept, i in axes]))
                like = np.ones(len(run), np.int32)
                columns.append((np.hstack([at, at]), like * variable, like * rasters.noise))
        place, kind, noise = map(np.concatenate, zip(*columns, strict=True))
        return place, kind, noise

    def errors(self, quantity: int, points: slice) -> Errors:
        """Describe the errors of one quantity at a run of the targets."""
        weights, packed = self.weights[quantity, :, points].T, self.packed
        taken, count = ~np.isnan(weights), len(weights)
        used = self.used[quantity, :, points].T[taken]
        low, high = (used.min(), used.max()) if len(used) else (0, 0)
        column = np.zeros(high + 1 - low, np.int32)
        column[used - low] = 1
        data = np.flatnonzero(column)
        column[data] = np.arange(count, count + len(data))
        starts = np.append(0, taken.sum(axis=1).cumsum())
        entries = np.insert(-weights[taken], starts[:-1], 1.0)
        columns = np.insert(column[used - low], starts[:-1], np.arange(count))
        rows = starts + np.arange(count + 1)
        matrix = csr_array((entries, columns, rows), shape=(count, count + len(data)))

        place, variable, noise = self.describe(data + low)
        own, sills = self.system.job.variables + quantity, packed.model.sills
        anchors = np.outer(np.arange(1.0, count + 1), np.full(3, _APART))
        places = packed.data._replace(
            place=np.vstack([np.hstack([self.system.targets.position[points], anchors]), place]),
            variable=np.append(np.full(count, own), variable).astype(np.int32),
            noise=np.append(np.full(count, -sills[own, own, -1, 0]), noise),
        )
        memory = packed.system._replace(sills=np.empty((1, *sills.shape[1:])))
        return Errors(matrix, data + low, packed._replace(data=places, system=memory))
