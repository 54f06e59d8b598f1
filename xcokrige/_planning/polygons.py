"""From a plan whose targets are polygons to their points, and to the work that averages those."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.polygons.cutting import Edges, PolygonTarget, cut, join
from xcokrige._core.polygons.means import Averaged, PolygonMeans
from xcokrige._core.polygons.spacing import grids_for
from xcokrige._core.simulation.conditioning import Conditioning
from xcokrige._core.solver.driver import Work
from xcokrige._core.solver.estimate import Estimation
from xcokrige._errors import CokrigeError, warn
from xcokrige._planning.plan import Plan

_DOUBT = 0.08  # A guess of a variance's error that is worth a warning.
_BATCH, _TILE_POINTS = 2048, 1 << 16


def points_in(plan: Plan, edges: Edges) -> PolygonTarget:
    """Cut polygons into the pieces that a job needs."""
    job, given = plan.job, plan.options.discretization
    for covariate in plan.data.covariates:
        if covariate.lookup.places is not None:
            raise CokrigeError(
                f"The covariate {covariate.name!r} is a list of points, but a polygon's mean needs "
                "it everywhere; give a raster."
            )
    samples = plan.sites.coords[plan.sites.used(job.primaries)]
    corners, steps, excess = grids_for(job, edges, samples, prod(given) if given else 0)
    runs = pairwise([*range(0, len(steps), _BATCH), len(steps)])
    spherical = job.space.spherical
    target = join([cut(edges.between(a, b), corners[a:b], steps[a:b], spherical) for a, b in runs])
    wanted = plan.options.mask if isinstance(plan.options.mask, np.ndarray) else True
    doubtful = (excess > _DOUBT) & (target.sum(target.shares) > 0) & wanted
    if not given and doubtful.any():
        worst = np.where(doubtful, excess, 0.0).argmax()
        warn(
            f"{doubtful.sum()} polygon(s) are so large beside the model's ranges or the samples' "
            f"spacing that their points don't do them justice: the one at position {worst} has "
            f"{target.counts[worst]:,}, and its variance may be off by {min(excess[worst], 1):.0%} "
            "or more. Use smaller polygons, count the shortest structure as nugget, or give "
            "discretization to accept that."
        )
    # The map has a spike on each sample, which takes no area.
    tree, reach = KDTree(job.space.embed(plan.sites.coords)), 4 * job.distance_tolerance
    gaps = tree.query(job.space.embed(target.points), distance_upper_bound=reach)[0]
    target.points[np.isfinite(gaps)] += 16 * job.tolerance
    return target


def averaging(work: Work) -> Work:
    """Give the work that makes of polygons what another makes of points."""
    if isinstance(work, Conditioning):
        return Averaged(replace(work, smooth=True))
    if not isinstance(work, Estimation):
        raise CokrigeError(
            "Only cokrige and simulate give means over polygons; give a grid or points as the "
            "target, such as .representative_point()."
        )
    return PolygonMeans(work)


def chunks_for(plan: Plan, target: PolygonTarget) -> Mapping[Hashable, Any]:
    """Unless their size is given, let tiles have about a fixed number of points."""
    (dim,), chunks = plan.inputs.target.dims, dict(plan.options.chunks or {})
    if chunks.get(dim) in (None, "auto"):
        chunks[dim] = -(-target.shape[0] // -(-len(target.points) // _TILE_POINTS))
    return chunks
