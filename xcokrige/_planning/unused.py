"""Warn of a secondary that a search can't use: its map would look cokriged, and not be."""

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.space import wrap_longitude
from xcokrige._core.data.variables import GridTarget, Raster, Target
from xcokrige._core.data.windows import window_indices
from xcokrige._core.job.job import Job
from xcokrige._errors import warn
from xcokrige._graph.reading import read_cells
from xcokrige._planning.plan import Plan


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


def _any_data_at(raster: Raster, coords: np.ndarray) -> bool:
    cells = raster.lattice.locate(coords)
    if isinstance(raster.values, np.ndarray):
        return not np.isnan(read_cells(raster, cells)).all()
    return bool((cells >= 0).any())


def _most_data(plan: Plan, variable: int) -> int:
    """Bound the data of a variable in one system."""
    search = plan.job.neighborhood
    most = sum(query.k for query in search.queries if variable in query.takes)
    if variable in plan.rasters:
        return most + search.nearest_nodes.get(variable, 0) + (variable in search.node_at_target)
    return min(most, int(plan.sites.measured((variable,)).sum(axis=1).max()))


def warn_of_unused(plan: Plan, target: Target) -> None:
    """Check each secondary, as far as that is possible without reading a chunk."""
    job, sites, search = plan.job, plan.sites, plan.job.neighborhood
    primary = sites.used(job.primaries)
    for variable in (v for v in range(job.variables) if v not in job.primaries):
        queries = [q for q in search.queries if variable in q.takes and not q.at_target]
        if variable in job.lattices:
            lattice = job.lattices[variable]
            at_samples = bool(queries) and _any_data_at(
                plan.rasters[variable], sites.coords[primary]
            )
            near = _reaches(lattice, target, job.reach(variable))
            on_its_own = near and (search.all_nodes or variable in search.nearest_nodes)
            at_target = near and variable in search.node_at_target
            remedy = "check that it covers the samples and the target"
        else:
            own = sites.used((variable,))
            at_samples = bool(queries and (own & primary).any())
            on_its_own = any(variable in query.needs for query in queries)
            at_target = not (on_its_own or at_samples) and _any_at_a_target(
                job, sites.coords[own], target
            )
            remedy = "use search='multiple'"
        unused = f"The secondary {job.names[variable]!r} is left unused"
        # With an unknown mean, one datum at the target has nothing to be compared with.
        if not (on_its_own or at_samples or (at_target and job.method != "ordinary")):
            where = "at no primary sample" if at_target else "nowhere that this search looks"
            warn(f"{unused}: it has data {where}; {remedy}.")
        elif (most := _most_data(plan, variable)) <= job.terms(variable):
            data = "one datum" if most == 1 else f"{most} data"
            warn(
                f"{unused}: a system has at most {data} of it, which its unknown mean or drift "
                "takes up; give it more neighbors or samples, or use method='standardized'."
            )
