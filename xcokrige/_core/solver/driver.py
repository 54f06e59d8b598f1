"""The one way through a tile, for maps, validation, factors and simulation alike."""

from abc import ABC, abstractmethod

import numpy as np

from xcokrige._core.job.job import Job
from xcokrige._core.solver import buffers
from xcokrige._core.solver.tile import Tile

Arrays = dict[str, np.ndarray]
Layout = dict[str, tuple[tuple[int, ...], np.dtype, float]]
"""For each output: its leading shape (before slices and targets), its type, and its blank."""


class Work(ABC):
    """What a job makes of each tile. It may take up to `spare` sites away from a target's halo."""

    spare = 0

    @abstractmethod
    def layout(self, job: Job) -> Layout:
        """Describe the outputs. The first one's leading axis counts a cell's estimates."""

    @abstractmethod
    def solve(self, job: Job, tile: Tile, rows: np.ndarray, factor: np.ndarray | None) -> Arrays:
        """Give outputs (*leading, rows or 1, targets) for slices that lack the same data."""

    def blank(self, job: Job, *shape: int) -> Arrays:
        """Outputs (*leading, *shape) in which nothing is estimated."""
        layout = self.layout(job).items()
        return {name: np.full((*lead, *shape), fill, dtype) for name, (lead, dtype, fill) in layout}

    def run(self, job: Job, tile: Tile, factor: np.ndarray | None = None) -> Arrays:
        """Solve all slices of a tile. `factor` belongs to the common data of the first."""
        out: Arrays = {}
        for rows in tile.patterns():
            found = self.solve(job, tile, rows, factor if rows[0] == 0 else None)
            for name, (lead, dtype, _) in self.layout(job).items():
                shape = (*lead, len(tile.slices), len(tile.wanted))
                if (found[name].shape, found[name].dtype) == (shape, dtype):
                    out[name] = found[name]
                    continue
                if name not in out:
                    out[name] = buffers.empty(shape, dtype)
                out[name][..., rows, :] = found[name]
        return out
