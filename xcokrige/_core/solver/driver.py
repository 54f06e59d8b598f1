"""The one way through a tile, for maps, validation, factors and simulation alike."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from xcokrige._core.job.job import Job
from xcokrige._core.slices.tiles import without_spare_drifts
from xcokrige._core.solver import buffers
from xcokrige._core.solver.status import flag
from xcokrige._core.solver.tile import Tile
from xcokrige._kernels.arguments import NO_SECONDARY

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

    def _fall_back(self, job: Job, tile: Tile, rows: np.ndarray, found: Arrays) -> Arrays:
        """Solve without the spare drifts where they left no estimate."""
        (job, tile), lead = without_spare_drifts(job, tile), next(iter(self.layout(job)))

        def empty(outputs: Arrays) -> np.ndarray:
            flags = np.isnan(outputs[lead]).reshape(-1, len(rows), len(tile.wanted))
            return np.asarray(flags.any(axis=0))

        if not (lacking := empty(found) & tile.covered(job.required, rows[0])).any():
            return found
        again = self.solve(job, replace(tile, wanted=lacking.any(axis=0)), rows, None)
        if "status" in again:
            flag(again["status"], True, NO_SECONDARY)
        mended = lacking & ~empty(again)
        return {name: np.where(mended, again[name], values) for name, values in found.items()}

    def solve_all(
        self, job: Job, tile: Tile, patterns: Sequence[np.ndarray], factor: np.ndarray | None
    ) -> Iterator[tuple[np.ndarray, Arrays]]:
        """Give the rows and the outputs of each pattern, in any order."""
        for rows in patterns:
            yield rows, self.solve(job, tile, rows, factor if rows[0] == 0 else None)

    def run(self, job: Job, tile: Tile, factor: np.ndarray | None = None) -> Arrays:
        """Solve all slices of a tile. `factor` belongs to the common data of the first."""
        out: Arrays = {}
        for rows, found in self.solve_all(job, tile, tile.patterns(), factor):
            if job.slicing and job.slicing.spare:
                found = self._fall_back(job, tile, rows, found)
            for name, (lead, dtype, _) in self.layout(job).items():
                shape = (*lead, len(tile.slices), len(tile.wanted))
                if (found[name].shape, found[name].dtype) == (shape, dtype):
                    out[name] = found[name]
                    continue
                if name not in out:
                    out[name] = buffers.empty(shape, dtype)
                out[name][..., rows, :] = found[name]
        return out
