"""The nearest nodes of a node, which on an even grid are the same steps away everywhere."""

from functools import lru_cache

import numpy as np

from xcokrige._core.job.job import Job
from xcokrige._kernels.arguments import REACH

_LONGEST = 1024


@lru_cache(maxsize=32)
def _stencil(
    spacing: tuple[float, ...], metric: tuple[float, ...], radius: float, tolerance: float
) -> np.ndarray:
    """List steps (n, 3) by distance, then x, y and z."""
    reach = [REACH if step else 0 for step in spacing]
    steps = np.mgrid[tuple(slice(-r, r + 1) for r in reach)].reshape(3, -1).T
    distance = np.linalg.norm(
        np.einsum("ij,kj->ik", steps * spacing, np.reshape(metric, (3, 3))), axis=1
    )
    order = np.argsort(distance)
    order = order[distance[order] <= radius + tolerance]
    level = np.cumsum(np.diff(distance[order], prepend=0.0) > tolerance)
    return steps[order[np.lexsort((order, level))][:_LONGEST]]


def _spacing(axis: np.ndarray, tolerance: float) -> float | None:
    even = np.linspace(axis[0], axis[-1], len(axis))
    return np.ptp(axis) / max(len(axis) - 1, 1) if np.abs(axis - even).max() <= tolerance else None


def stencils(job: Job) -> tuple[np.ndarray, np.ndarray]:
    """Give each raster's steps (rasters, n, 3), and how many it has: none where none apply."""
    search = job.neighborhood
    steps = np.zeros((len(job.rasters), _LONGEST, 3), dtype=np.int32)
    counts = np.zeros(len(job.rasters), dtype=np.int32)
    if job.space.spherical or search.merged or search.sectors > 1 or not search.nearest_nodes:
        return steps, counts
    for raster, variable in enumerate(job.rasters):
        spacing = [_spacing(axis, job.tolerance / 16) for axis in job.lattices[variable].axes]
        if None not in spacing:
            metric, tolerance = tuple(search.metric.flat), job.tolerance * search.stretch
            found = _stencil((*spacing, 0.0)[:3], metric, search.radius, tolerance)
            steps[raster, : len(found)], counts[raster] = found, len(found)
    return steps, counts
