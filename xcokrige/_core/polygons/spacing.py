"""How finely each polygon is cut: by its shape, the model, the samples in it, and the rasters."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.job.job import Job
from xcokrige._core.polygons.cutting import Edges
from xcokrige._models.base import Ranged, metric

FEWEST, FOR_RASTERS, MOST = 128, 1024, 16_384
"""Points in a polygon: at least, at most for the sake of a raster's cells, and at most at all."""

_TOLERANCE = 0.015  # The share by which the points may overstate a polygon's variance.
_WEIGHTS = 1 << 24  # Those of all the points of one polygon.
_SHRINK = 0.9
_CHEAP = 300  # Where all points share at most so many data, twice the fewest cost little.


@dataclass(frozen=True, eq=False)
class _Sizes:
    """Polygons' areas, half perimeters and extents, and the samples per area, as distances."""

    area: np.ndarray
    outline: np.ndarray
    extent: np.ndarray
    density: np.ndarray

    def step_for(self, count: float, length: np.ndarray) -> np.ndarray:
        """The step h at which area / h² + length / h is a count."""
        return (length + np.sqrt(length**2 + 4 * count * self.area)) / (2 * count)

    def excess(self, job: Job, step: np.ndarray) -> np.ndarray:
        """Guess the share that is added to the variance by taking points for their pieces.

        Times the area, a square grid of side h errs by about h² γ(0.23 h). The samples err alike,
        but less evenly, and by their nugget too.
        """
        covered = self.area + self.extent * step
        samples = self.density * covered
        gap = np.sqrt(covered / (samples + 1))
        ours, theirs = np.zeros((2, len(job.primaries), len(step)))
        for structure, sills in job.model.structures:
            sill = sills.diagonal()[list(job.primaries), None]
            if not isinstance(structure, Ranged):
                theirs += sill * gap**2 * samples / (samples + 1)
                continue
            scales = metric(structure, job.space.model_ndim)[:, :2]
            sharp, flat = np.linalg.svd(scales, compute_uv=False).clip(min=1e-100)
            ours += sill * step**2 * (1 - structure.correlation(0.23 * step * sharp))
            reach = np.minimum(gap, 0.8 / sharp) * np.minimum(gap, 0.8 / flat)
            theirs += sill * reach * (1 - structure.correlation(0.4 * gap * sharp))
        return np.asarray((ours / theirs.clip(min=1e-300)).max(axis=0))


def _sizes(job: Job, edges: Edges, samples: np.ndarray, scale: np.ndarray) -> _Sizes:
    (area, runs), sides = edges.measures(), np.diff(edges.boxes, axis=1)[:, 0] * scale
    area, outline = area * scale.prod(axis=1), (runs * scale).sum(axis=1) / 2
    sides[outline == 0] = area[outline == 0] = 1.0  # An empty one is never cut.
    radius, centres = np.hypot(*sides.T) / 2, job.space.embed(edges.boxes.mean(axis=1))
    near = KDTree(job.space.embed(samples)).query_ball_point(centres, radius, return_length=True)
    extent = np.minimum(outline, sides.sum(axis=1))
    return _Sizes(area.clip(min=0.0), outline, extent, near / (np.pi * radius**2))


def _cell(lattice: Lattice) -> np.ndarray:
    return np.array([np.median(np.diff(edges)) for edges in lattice.edges])


def _finest(job: Job, place: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Give a corner and the sides of the smallest cells of any raster, in the job's coordinates."""
    lattices, found = list(job.lattices.values()), []
    for lookup in job.covariates.lookups.values() if job.covariates else ():
        if not lookup.projection:
            lattices.append(lookup.lattice)
            continue
        nudge = 1e-4 if job.space.spherical else 1.0
        start, *moved = lookup.own(place + nudge * np.eye(3, 2, -1))
        with np.errstate(all="ignore"):
            cells = np.linalg.norm((moved - start) / _cell(lookup.lattice), axis=1)
            found.append((place, nudge / cells))
    found += [(np.array([edges[0] for edges in own.edges]), _cell(own)) for own in lattices]
    found = [(corner, sides) for corner, sides in found if 0 < sides.prod() < np.inf]
    return min(found, key=lambda grid: grid[1].prod(), default=None)


def grids_for(
    job: Job, edges: Edges, samples: np.ndarray, count: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Choose each polygon's grid, a corner and steps, or one that gives it about `count` points.

    Also guess the share by which its variance is then off. The grids follow the finest raster.
    """
    scale = np.full((len(edges.boxes), 2), job.space.as_distance(1.0))
    if job.space.spherical:
        scale[:, 0] *= np.cos(np.radians(edges.boxes[..., 1].mean(axis=1))).clip(min=1e-9)
    sizes = _sizes(job, edges, samples, scale)
    most = min(MOST, _WEIGHTS / (job.neighborhood.most * len(job.quantities)))
    least = sizes.step_for(count or max(most, FEWEST), sizes.outline)
    fewest = FEWEST * (2 if job.neighborhood.common and job.neighborhood.most <= _CHEAP else 1)
    step = np.maximum(sizes.step_for(count or fewest, sizes.extent), least)
    while (coarse := (sizes.excess(job, step) > _TOLERANCE) & (step > least) & (not count)).any():
        step = np.where(coarse, np.maximum(step * _SHRINK, least), step)
    excess, corners = sizes.excess(job, step), edges.boxes[:, 0]
    if count or not (raster := _finest(job, edges.boxes[0, 0])):
        return corners, step[:, None] / scale, excess
    allowed = np.maximum(sizes.step_for(FOR_RASTERS, sizes.outline), least)[:, None] / scale
    cells = np.minimum(step[:, None] / scale, np.maximum(allowed, raster[1])) / raster[1]
    cells = np.where(cells < 1, 1 / np.ceil(1 / cells - 0.2), np.floor(cells + 0.3))
    return np.broadcast_to(raster[0], corners.shape), cells * raster[1], excess
