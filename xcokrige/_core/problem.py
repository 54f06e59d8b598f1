"""One call of the kernel: the slices of a scene that share their systems."""

from dataclasses import dataclass

import numpy as np

from xcokrige._core.entries import Entries, list_entries, rows_of
from xcokrige._core.job import Job
from xcokrige._core.pack_targets import pack_targets
from xcokrige._core.scene import Scene
from xcokrige._kernels import arguments as kernel


@dataclass(frozen=True, eq=False)
class Problem:
    """The data of one call, in their own units, before they are packed.

    `windows` holds each raster's values (slices or 1, cells). `centres` (slices, variables) is
    subtracted from the data: the means, or else any value near them. Each target does without
    the `held_variables` at the site that `targets.held` names. The variables in `unknown` have no
    mean to be standardized by in these slices, so they are neither used nor estimated.
    """

    job: Job
    scene: Scene
    entries: Entries
    windows: list[np.ndarray]
    centres: np.ndarray
    targets: kernel.Targets
    held_variables: tuple[int, ...] = ()
    unknown: tuple[int, ...] = ()


def pose(job: Job, scene: Scene, rows: np.ndarray) -> Problem:
    """Collect the problem of some slices of a scene, which all lack the same data."""
    targets = pack_targets(job, scene, rows[0])
    unknown: tuple[int, ...] = ()
    if job.means is not None:
        unknown = tuple(np.flatnonzero(np.isnan(job.means[scene.slices[rows[0]]])).tolist())
        scene = scene.without([variable for variable in unknown if variable in job.lattices])
    entries = list_entries(job, scene, rows)
    windows = [rows_of(scene.windows[variable].values, rows) for variable in job.rasters]
    if job.means is not None:
        centres = np.nan_to_num(job.means[scene.slices[rows]])
    else:
        centres = np.zeros((len(rows), job.variables))
        for variable, values in zip(job.rasters, windows, strict=True):
            if values.size:
                centres[:, variable] = np.nan_to_num(values[:, np.argmin(np.isnan(values[0]))])
        firsts = np.searchsorted(entries.variable, np.arange(job.variables + 1))
        present = np.flatnonzero(np.diff(firsts))
        centres[:, present] = entries.values[firsts[present]].T
    return Problem(job, scene, entries, windows, centres, targets, unknown=unknown)


def eligible_sites(problem: Problem, carried: np.ndarray) -> np.ndarray:
    """Tell (queries, sites) which sites each query may choose, given what they carry."""
    queries = problem.job.neighborhood.queries
    return np.array([(np.all if q.every else np.any)(carried[:, q.needs], axis=1) for q in queries])
