"""How many data a search can put in one system."""

import math
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from xcokrige._core.data.groups import GROUPS
from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import Data, Raster
from xcokrige._core.job.limits import MAX_COMMON, MAX_NEIGHBORS
from xcokrige._errors import CokrigeError, TooFewError
from xcokrige._kernels.arguments import REACH
from xcokrige._search import Search

if TYPE_CHECKING:
    from xcokrige._core.job.neighborhood import Neighborhood


def _nodes_in_reach(raster: Raster, radius: float) -> int:
    count = 1
    for axis in raster.lattice.axes:
        step = np.diff(axis).min(initial=np.inf)
        across = 2 * REACH + 1
        if not raster.lattice.spherical and radius < REACH * step < np.inf:
            across = int(2 * radius / step) + 2
        count *= min(len(axis), across)
    return count


def _most_within(positions: np.ndarray, radius: float, ndim: int) -> int:
    """Bound the sites within a radius of any place: a ball meets 2ⁿ bins as wide as itself."""
    bins = np.floor(positions / (2.001 * radius))
    fullest = np.unique(bins, axis=0, return_counts=True)[1].max()
    return min(len(positions), 2**ndim * int(fullest))


def _count_nodes(raster: Raster) -> int:
    if isinstance(raster.values, np.ndarray):
        return int((~np.isnan(raster.values)).any(axis=0).sum())
    return math.prod(raster.lattice.shape)


def _most_in_groups(labels: np.ndarray, limit: int) -> int:
    return int(np.minimum(np.bincount(labels[labels >= 0]), limit).sum() + (labels < 0).sum())


def system_size(
    found: "Neighborhood", search: Search, data: Data, sites: Sites
) -> tuple[bool, int]:
    """Tell whether all targets share their sites, and bound their data. Refuse too many."""
    rasters = {v: r for v, r in enumerate(data.variables) if isinstance(r, Raster)}
    radius, nearest = found.radius, found.nearest_nodes
    counts = [int(sites.measured((v,)).sum(axis=1).max()) for v in range(len(data.variables))]
    nodes = sum(min(n, _nodes_in_reach(rasters[v], radius)) for v, n in nearest.items())
    common = radius == math.inf and not (found.merged or found.skips)
    bounded, unbounded = nodes + len(found.node_at_target), 0
    whole = bounded + sum(counts) + len(rasters) * len(sites)
    seen: Counter[tuple[object, ...]] = Counter()
    for query in found.queries:
        eligible = sites.measured(query.needs, query.every)
        n = int(eligible.sum(axis=1).max())
        if n == 0 and len(query.needs) == 1:  # A domain may lack a variable.
            continue
        if n == 0:
            raise TooFewError(
                "The isotopic search needs locations that carry every variable, and there are "
                "none; use search='multiple'."
            )
        common &= query.k >= n or query.at_target
        # Queries among the same sites choose the same; or two lots, where some are held out.
        seen[alike := (np.packbits(eligible).tobytes(), query.takes, query.k)] += 1
        if seen[alike] > 2:
            continue
        if found.per_group:
            n = min(n, _most_in_groups(sites.labels[GROUPS][eligible.any(axis=0)], found.per_group))
        if query.k > MAX_NEIGHBORS < n and radius < math.inf:
            positions = data.space.embed(sites.coords[sites.measured(query.needs).any(axis=0)])
            n = _most_within(positions @ found.metric.T, radius, data.space.model_ndim)
            unbounded += min(query.k, n) * len(query.takes)
        elif query.k < n:
            bounded += query.k * len(query.takes)
        else:
            bounded += sum(n if v in rasters else min(n, counts[v]) for v in query.takes)
    bounded = min(bounded, whole)
    if found.all_nodes:
        bounded = sum(counts) + sum(map(_count_nodes, rasters.values()))
    most = bounded + unbounded
    if common and most > MAX_COMMON:
        raise CokrigeError(
            f"{search!r} would put {most:,} data in one system, and the limit is {MAX_COMMON:,}; "
            "use a moving search, such as search='auto'."
        )
    if (nodes if common else bounded + unbounded // 4) > MAX_NEIGHBORS:
        raise CokrigeError(
            f"{search!r} could put {most:,} data in a target's system, and the limit for a moving "
            f"search is {MAX_NEIGHBORS:,}; give fewer neighbors, or a smaller radius."
        )
    return common, most
