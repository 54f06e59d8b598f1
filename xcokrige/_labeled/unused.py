"""Warn of a secondary that a search can't use: its map would look cokriged, and not be."""

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.data import GridTarget, Target
from xcokrige._core.job import Job
from xcokrige._core.lattice import Lattice
from xcokrige._core.space import wrap_longitude
from xcokrige._core.windows import reach_of, window_indices
from xcokrige._errors import warn
from xcokrige._labeled.plan import Plan


def _any_at_a_target(job: Job, coords: np.ndarray, target: Target) -> bool:
    if not isinstance(target, GridTarget):
        tree = KDTree(job.space.embed(coords))
        return bool(tree.query(job.space.embed(target.points))[0].min() <= job.distance_tolerance)
    on = np.ones(len(coords), dtype=bool)
    for axis, along in enumerate(target.axes):
        along = np.sort(wrap_longitude(along) if job.space.spherical and axis == 0 else along)
        above = np.searchsorted(along, coords[:, axis] - job.tolerance)
        on &= np.abs(along.take(above, mode="clip") - coords[:, axis]) <= job.tolerance
    return bool(on.any())


def _reaches(lattice: Lattice, target: Target, reach: int) -> bool:
    return all(len(index) for index in window_indices(lattice, target, reach))


def warn_of_unused(plan: Plan, target: Target) -> None:
    """Check each secondary, as far as that is possible without reading a raster."""
    job, sites, search = plan.job, plan.sites, plan.job.neighborhood
    primary = sites.measured(job.primaries).any(axis=0)
    for variable in (v for v in range(job.variables) if v not in job.primaries):
        queries = [q for q in search.queries if variable in q.takes and not q.at_target]
        if variable in job.lattices:
            lattice = job.lattices[variable]
            at_samples = bool(queries) and (lattice.locate(sites.coords[primary]) >= 0).any()
            near = _reaches(lattice, target, reach_of(job, variable))
            on_its_own = near and (search.all_nodes or variable in search.nearest_nodes)
            at_target = near and variable in search.node_at_target
            remedy = "check that it covers the samples and the target"
        else:
            own = sites.measured((variable,)).any(axis=0)
            at_samples = bool(queries) and (own & primary).any()
            on_its_own = any(variable in query.needs for query in queries)
            at_target = not (on_its_own or at_samples) and _any_at_a_target(
                job, sites.coords[own], target
            )
            remedy = "use search='multiple'"
        # With an unknown mean, one datum at the target has nothing to be compared with.
        if not (on_its_own or at_samples or (at_target and job.method != "ordinary")):
            where = "at no primary sample" if at_target else "nowhere that this search looks"
            warn(
                f"The secondary {job.names[variable]!r} is left unused: it has data {where}; {remedy}."
            )
