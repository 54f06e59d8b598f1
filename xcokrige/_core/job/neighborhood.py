"""A `Search`, resolved against a job's data into queries that the kernel can run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xcokrige._core.data.sites import Sites
from xcokrige._core.data.space import Space
from xcokrige._core.data.variables import Data, Raster
from xcokrige._core.job.limits import AUTO_ALL, MAX_COMMON, MAX_NEIGHBORS
from xcokrige._errors import CokrigeError, warn
from xcokrige._kernels.arguments import REACH
from xcokrige._models import rotation
from xcokrige._search import Search, given_arguments

ALL = 1 << 28
_COMBINED_K = 9


@dataclass(frozen=True)
class Query:
    """Take the variables `takes` from the k nearest sites that have any (or `every`) of `needs`."""

    needs: tuple[int, ...]
    takes: tuple[int, ...]
    k: int
    every: bool = False
    at_target: bool = False


@dataclass(frozen=True, eq=False)
class Neighborhood:
    """What a search takes from sites (`queries`) and from rasters, by their variable's number.

    `metric` turns a lag into one whose length is the search's distance, with the major axis as
    +y. `common` says that all targets share their sites. `most` bounds the data in a system.
    `search` leaves nothing to choose, and resolves to the same again.
    """

    queries: tuple[Query, ...]
    nearest_nodes: Mapping[int, int]
    node_at_target: tuple[int, ...]
    all_nodes: bool
    merged: bool
    radius: float
    metric: np.ndarray
    sectors: int
    min_neighbors: int
    common: bool
    most: int
    search: Search

    @property
    def stretch(self) -> float:
        """By how much the metric can magnify a rounding error."""
        return float(np.linalg.norm(self.metric, axis=1).max())

    def takes_at_sites(self, variable: int) -> bool:
        """Whether a raster's values at the samples are needed."""
        return not self.all_nodes and any(variable in query.takes for query in self.queries)


def primaries_of(data: Data) -> tuple[int, ...]:
    """What a search takes as primary: when several are estimated, every point variable."""
    points = tuple(
        v for v, variable in enumerate(data.variables) if not isinstance(variable, Raster)
    )
    return points if data.primaries > 1 else (0,)


def _k_per_variable(search: Search, names: tuple[str, ...]) -> list[int]:
    given = search.neighbors
    if isinstance(given, Mapping):
        if set(given) != set(names):
            raise CokrigeError(
                f"neighbors names {sorted(given)}, but the variables are {list(names)}; give one "
                "k for each."
            )
        given = tuple(given[name] for name in names)
    if not isinstance(given, tuple):
        rest = _COMBINED_K if search.strategy == "combined" else given
        given = (given, *[rest] * (len(names) - 1))
    if len(given) != len(names):
        raise CokrigeError(
            f"neighbors has {len(given)} values, but there are {len(names)} variables, "
            f"{list(names)}; give one number, or one for each."
        )
    return [ALL if k is None else min(k, ALL) for k in given]


def _metric(search: Search, space: Space) -> tuple[np.ndarray, float]:
    axes = np.atleast_1d(np.inf if search.radius is None else search.radius)
    turned = bool(np.any(search.angles))
    if len(axes) == 1 and not turned:
        return np.eye(3), float(axes[0])
    if space.spherical:
        raise CokrigeError(
            "A search on longitude and latitude can't have an ellipse or angles; give one radius "
            "in kilometres, or project the data."
        )
    if len(axes) not in (1, space.ndim) or (
        space.ndim == 2 and np.any(np.ravel(search.angles)[1:])
    ):
        form = "(major, minor, vertical)" if space.ndim == 3 else "(major, minor) and an azimuth"
        raise CokrigeError(f"{search!r} doesn't fit a {space.ndim}-D job; give radius={form}.")
    scales = np.ones(3)
    scales[: len(axes)] = axes.max() / axes
    major, left, up = rotation(search.angles, space.ndim) * scales[:, None]
    return np.array([-left, major, up]), float(axes.max())


def _queries(strategy: str, k: list[int], data: Data) -> list[Query]:
    everything = tuple(range(len(k)))
    rasters = tuple(v for v in everything if isinstance(data.variables[v], Raster))
    points = tuple(v for v in everything if v not in rasters)
    primaries = primaries_of(data)
    secondaries = [v for v in points if v not in primaries]
    each = [Query((v,), (v,), k[v]) for v in points]
    at_target = [Query((v,), (v,), 1, at_target=True) for v in secondaries]
    if strategy in ("single", "unique"):
        return [Query(points, everything, k[0])]
    if strategy == "isotopic":
        return [Query(everything, everything, k[0], every=True)]
    if strategy == "collocated":
        return [Query(primaries, primaries, k[0]), *at_target]
    if strategy in ("multicollocated", "combined"):
        own = [q for q in each if q.needs[0] in secondaries and strategy == "combined"]
        return [Query(primaries, everything, k[0]), *at_target, *own]
    if strategy == "auto" and rasters and len(primaries) == 1:
        return [Query(primaries, primaries + rasters, k[0]), *each[1:]]
    return each + [Query(primaries, rasters, k[0])] * (strategy == "auto" and bool(rasters))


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


def check_search(search: Search, data: Data) -> None:
    """Refuse what is wrong with a search wherever the samples lie."""
    k, least = _k_per_variable(search, data.names), search.min_neighbors
    _metric(search, data.space)
    if data.primaries == 1 and least > k[0] and search.strategy != "unique":
        raise CokrigeError(
            f"min_neighbors={least} exceeds neighbors={k[0]}, so no target could be estimated; "
            "lower the one or raise the other."
        )


def resolve(search: Search, data: Data, sites: Sites, method: str) -> Neighborhood:
    """Turn a search into queries, and refuse one that would make systems too large."""
    strategy, given = search.strategy, given_arguments(search)
    rasters = {v: r for v, r in enumerate(data.variables) if isinstance(r, Raster)}
    primaries = primaries_of(data)
    k = _k_per_variable(search, data.names)
    metric, radius = _metric(search, data.space)

    def count(variables: tuple[int, ...], every: bool = False) -> int:
        return int(sites.measured(variables, every).sum(axis=1).max())

    if strategy == "unique":
        if "neighbors" in given and min(k) < ALL:
            warn(f"The unique search takes all data, so neighbors={search.neighbors} is not used.")
        k = [ALL] * len(k)
    elif strategy == "auto" and not given:
        total = sum(count((v,)) for v in range(len(k))) + len(rasters) * count(primaries)
        k = [ALL] * len(k) if total <= AUTO_ALL else k

    queries = _queries(strategy, k, data)
    at_target = strategy in ("auto", "collocated", "multicollocated", "combined")
    nearest = {}
    if strategy in ("single", "multiple", "combined"):
        nearest = {v: k[0 if strategy == "single" else v] for v in rasters}
    merged = strategy == "single" and bool(rasters)
    nodes = sum(min(n, _nodes_in_reach(rasters[v], radius)) for v, n in nearest.items())

    common = radius == math.inf and not merged
    bounded, unbounded = nodes + at_target * len(rasters), 0
    for query in queries:
        n = count(query.needs, query.every)
        if n == 0:
            raise CokrigeError(
                "The isotopic search needs locations that carry every variable, and there are "
                "none; use search='multiple'."
            )
        common &= query.k >= n or query.at_target
        if query.k > MAX_NEIGHBORS < n and radius < math.inf:
            positions = data.space.embed(sites.coords[sites.measured(query.needs).any(axis=0)])
            n = _most_within(positions @ metric.T, radius, data.space.model_ndim)
            unbounded += min(query.k, n) * len(query.takes)
        elif query.k < n:
            bounded += query.k * len(query.takes)
        else:
            taken = (n if v in rasters else min(n, count((v,))) for v in query.takes)
            bounded += sum(taken) if strategy != "unique" else 0
    if strategy == "unique":
        bounded = sum(count((v,)) for v in range(len(k))) + sum(map(_count_nodes, rasters.values()))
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

    least = search.min_neighbors if "min_neighbors" in given or method != "simple" else 0
    if strategy == "auto" and len(rasters) in (0, len(k) - 1):
        strategy = "multicollocated" if rasters else "multiple"
    # One number stands for all variables, except in a combined search.
    several = len(set(k)) > 1 if strategy in ("auto", "multiple") else strategy == "combined"
    spelt = [None if n == ALL else n for n in k]
    rest = {name: getattr(search, name) for name in given if name != "neighbors"}
    rest["min_neighbors"] = least
    return Neighborhood(
        tuple(queries),
        nearest,
        tuple(rasters) if at_target else (),
        all_nodes=strategy == "unique",
        merged=merged,
        radius=radius,
        metric=metric,
        sectors=search.sectors,
        min_neighbors=least,
        common=common,
        most=most,
        search=Search(strategy, spelt if several else spelt[0], **rest),
    )
