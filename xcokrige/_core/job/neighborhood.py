"""A `Search`, resolved against a job's data into queries that the kernel can run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xcokrige._core.data.groups import GROUPS
from xcokrige._core.data.sites import Sites
from xcokrige._core.data.space import Space
from xcokrige._core.data.variables import Data, Raster
from xcokrige._core.job.queries import (
    ALL,
    Query,
    k_per_variable,
    per_variable,
    primaries_of,
    queries_of,
)
from xcokrige._core.job.sizes import system_size
from xcokrige._errors import CokrigeError, warn
from xcokrige._models import rotation
from xcokrige._search import Passes, Search, changed, given_arguments, passes_of

__all__ = ["ALL", "Neighborhood", "Query", "check_search", "metric_of", "primaries_of", "resolve"]


@dataclass(frozen=True, eq=False)
class Neighborhood:
    """What a search takes from sites (`queries`) and from rasters, by their variable's number.

    `metric` turns a lag into one whose length is the search's distance, with the major axis as
    +y. `common` says that all targets share their sites. `most` bounds the data in a system.
    `search` leaves nothing to choose, and resolves to the same again.

    `min_neighbors` counts sites with primary data, and `min_each` each variable's data. `grouped`
    says that the sites have groups. Where there are `passes`, those are solved, and the rest
    describes what any of them may read.
    """

    queries: tuple[Query, ...]
    nearest_nodes: Mapping[int, int]
    node_at_target: tuple[int, ...]
    all_nodes: bool
    merged: bool
    radius: float
    metric: np.ndarray
    sectors: int
    separation: float
    per_group: int
    min_neighbors: int
    min_each: tuple[int, ...]
    min_groups: int
    common: bool
    most: int
    search: Search | Passes
    grouped: bool = False
    passes: tuple["Neighborhood", ...] = ()

    @property
    def skips(self) -> bool:
        """Whether a site that is taken can bar others."""
        return bool(self.per_group or self.separation)

    @property
    def stretch(self) -> float:
        """By how much the metric can magnify a rounding error."""
        return float(np.linalg.norm(self.metric, axis=1).max())

    def takes_at_sites(self, variable: int) -> bool:
        """Whether a raster's values at the samples are needed."""
        return not self.all_nodes and any(variable in query.takes for query in self.queries)


def metric_of(search: Search, space: Space) -> tuple[np.ndarray, float]:
    """Give the matrix that turns a lag into one of the search's length, and the radius in that."""
    axes = np.atleast_1d(search.anisotropy or search.radius or np.inf)
    radius = math.inf if search.radius is None else float(axes.max())
    turned = bool(np.any(search.angles))
    if len(axes) == 1 and not turned:
        return np.eye(3), radius
    if space.spherical:
        raise CokrigeError(
            "A search on longitude and latitude can't have an ellipse or angles; give one radius "
            "in kilometres, or project the data."
        )
    if len(axes) not in (1, space.ndim) or (
        space.ndim == 2 and np.any(np.ravel(search.angles)[1:])
    ):
        form = "(major, minor, vertical)" if space.ndim == 3 else "(major, minor) and an azimuth"
        name = "anisotropy" if search.anisotropy else "radius"
        raise CokrigeError(f"{search!r} doesn't fit a {space.ndim}-D job; give {name}={form}.")
    scales = np.ones(3)
    scales[: len(axes)] = axes.max() / axes
    major, left, up = rotation(search.angles, space.ndim) * scales[:, None]
    return np.array([-left, major, up]), radius


def _check_limits(found: Neighborhood, data: Data) -> None:
    """Refuse limits that can't apply, or that no target could meet."""
    if found.merged and found.skips:
        raise CokrigeError(
            "In the single search a raster's nodes compete with the samples, so it can't have "
            "max_per_group or separation; use 'multiple' or 'combined'."
        )

    def most(*variables: int) -> int:
        nodes = (found.nearest_nodes.get(v, 0) + (v in found.node_at_target) for v in variables)
        return sum(q.k for q in found.queries if set(variables) & set(q.takes)) + sum(nodes)

    primary = most(*primaries_of(data))
    wishes = [("min_groups", found.min_groups, primary, "")]
    for v, least in enumerate(found.min_each):
        wishes.append(("min_neighbors", least, most(v), f" for {data.names[v]!r}"))
    for name, least, k, whose in [*wishes, ("min_neighbors", found.min_neighbors, primary, "")]:
        if least > k:
            raise CokrigeError(
                f"{name}={least} exceeds neighbors={k}{whose}, so no target could be estimated; "
                "lower the one or raise the other."
            )


def _spelt_out(search: Search, k: list[int], least: int | tuple[int, ...], data: Data) -> Search:
    """The same search under its plainest name, with all its numbers."""
    strategy, rasters = search.strategy, sum(isinstance(v, Raster) for v in data.variables)
    if strategy in ("auto", "paired") and rasters == len(k) - 1:
        strategy = "multicollocated" if rasters else "multiple"
    elif strategy == "auto" and not rasters:
        strategy = "multiple"
    # One number stands for all variables, except in a combined search.
    several = strategy == "combined" or (
        strategy in ("auto", "multiple", "paired") and len(set(k)) > 1
    )
    spelt = [None if n == ALL else n for n in k]
    neighbors = spelt if several else spelt[0]
    return changed(search, strategy=strategy, neighbors=neighbors, min_neighbors=least)


def _outline(search: Search, data: Data, needs_data: bool) -> Neighborhood:
    """Resolve all that doesn't depend on where the samples lie."""
    strategy, given = search.strategy, given_arguments(search)
    rasters = tuple(v for v, r in enumerate(data.variables) if isinstance(r, Raster))
    k = k_per_variable(search, data)
    metric, radius = metric_of(search, data.space)
    k = [ALL] * len(k) if strategy == "unique" else k
    queries = queries_of(strategy, k, data)
    at_target = strategy in ("auto", "collocated", "multicollocated", "combined", "paired")
    nearest = {}
    if strategy in ("single", "multiple", "combined"):
        nearest = {v: k[0 if strategy == "single" else v] for v in rasters}
    least, each = 0, ()
    if isinstance(search.min_neighbors, int):
        least = search.min_neighbors * ("min_neighbors" in given or needs_data)
    else:
        each = per_variable("min_neighbors", search.min_neighbors, data.names)
        least = max(each[v] for v in primaries_of(data))
    found = Neighborhood(
        tuple(queries),
        nearest,
        rasters if at_target else (),
        all_nodes=strategy == "unique",
        merged=strategy == "single" and bool(rasters),
        radius=radius,
        metric=metric,
        sectors=search.sectors,
        separation=search.separation or 0.0,
        per_group=search.max_per_group or 0,
        min_neighbors=least,
        min_each=each,
        min_groups=search.min_groups or 0,
        common=False,
        most=0,
        search=_spelt_out(search, k, each or least, data),
    )
    _check_limits(found, data)
    return found


def check_search(search: Search | Passes, data: Data) -> None:
    """Refuse what is wrong with a search wherever the samples lie."""
    for own in passes_of(search):
        found = _outline(own, data, True)
        if (
            found.all_nodes
            and own is not search
            and len(data.variables) > len(found.queries[0].needs)
        ):
            raise CokrigeError(
                "With a raster, the unique search can't be a pass; use Search(neighbors=None)."
            )


def _resolve_one(search: Search, data: Data, sites: Sites, needs_data: bool) -> Neighborhood:
    found, given = _outline(search, data, needs_data), "neighbors" in given_arguments(search)
    if found.all_nodes and given and min(k_per_variable(search, data)) < ALL:
        warn(f"The unique search takes all data, so neighbors={search.neighbors} is not used.")
    if (found.per_group or found.min_groups) and GROUPS not in sites.labels:
        raise CokrigeError(
            f"{search!r} counts groups, and the call has none; give groups=, a label for each "
            "sample or the name of a coordinate."
        )
    common, most = system_size(found, search, data, sites)
    return replace(found, common=common, most=most, grouped=GROUPS in sites.labels)


def resolve(search: Search | Passes, data: Data, sites: Sites, method: str) -> Neighborhood:
    """Turn a search into queries, and refuse one that would make systems too large.

    Here `auto` chooses nothing: it has 16 neighbours, unless given others.
    """
    if isinstance(search, Search):
        return _resolve_one(search, data, sites, method != "simple")
    # Even in simple cokriging, a pass that finds nothing leaves its target to the next.
    passes = tuple(
        _resolve_one(own, data, sites, method != "simple" or number < len(search))
        for number, own in enumerate(search, 1)
    )
    return replace(
        passes[-1],
        queries=tuple(query for own in passes for query in own.queries),
        nearest_nodes={v: k for own in passes for v, k in own.nearest_nodes.items()},
        node_at_target=tuple(sorted({v for own in passes for v in own.node_at_target})),
        all_nodes=False,
        common=False,
        most=max(own.most for own in passes),
        search=tuple(own.search for own in passes),  # type: ignore[misc]
        passes=passes,
    )
