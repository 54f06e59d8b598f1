"""One call of the kernel: the slices of a tile that share their systems."""

from dataclasses import dataclass

import numpy as np

from xcokrige._core.job.job import Job
from xcokrige._core.solver.observations import Observations, list_observations, rows_of
from xcokrige._core.solver.packing.targets import pack_targets
from xcokrige._core.solver.tile import Tile
from xcokrige._kernels import arguments as kernel


@dataclass(frozen=True, eq=False)
class System:
    """The data of some `rows` of a tile, in their own units, before they are packed.

    `windows` holds each raster's values (slices or 1, cells). `centres` (slices, variables) is
    subtracted from the data: the means, or else any value near them. Each target does without
    the `held_variables` at the site that `targets.held` names. The variables in `unknown` have no
    mean to be standardized by in these slices, so they are neither used nor estimated.
    """

    job: Job
    tile: Tile
    rows: np.ndarray
    observations: Observations
    windows: list[np.ndarray]
    centres: np.ndarray
    targets: kernel.Targets
    held_variables: tuple[int, ...] = ()
    unknown: tuple[int, ...] = ()


def set_up(job: Job, tile: Tile, rows: np.ndarray) -> System:
    """Collect the system of some slices of a tile, which all lack the same data."""
    targets = pack_targets(job, tile, rows[0])
    unknown: tuple[int, ...] = ()
    if job.means is not None:
        unknown = tuple(np.flatnonzero(np.isnan(job.means[tile.slices[rows[0]]])).tolist())
        tile = tile.without([variable for variable in unknown if variable in job.lattices])
    observations = list_observations(job, tile, rows)
    windows = [rows_of(tile.windows[variable].values, rows) for variable in job.rasters]
    if job.means is not None:
        centres = np.nan_to_num(job.means[tile.slices[rows]])
    else:
        centres = np.zeros((len(rows), job.variables))
        for variable, values in zip(job.rasters, windows, strict=True):
            if values.size:
                centres[:, variable] = np.nan_to_num(values[:, np.argmin(np.isnan(values[0]))])
        firsts = np.searchsorted(observations.variable, np.arange(job.variables + 1))
        present = np.flatnonzero(np.diff(firsts))
        centres[:, present] = observations.values[firsts[present]].T
    return System(job, tile, rows, observations, windows, centres, targets, unknown=unknown)


def eligible_sites(system: System, carried: np.ndarray) -> np.ndarray:
    """Tell (queries, sites) which sites each query may choose, given what they carry."""
    queries = system.job.neighborhood.queries
    return np.array([(np.all if q.every else np.any)(carried[:, q.needs], axis=1) for q in queries])
