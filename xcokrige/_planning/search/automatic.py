"""The `auto` search: all data if they are few, or else the cheapest search that loses little."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from xcokrige._core.data.groups import GROUPS
from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import Data
from xcokrige._core.job.job import Job
from xcokrige._core.job.limits import AUTO_ALL, AUTO_ALL_FLAT, AUTO_MOST
from xcokrige._core.job.neighborhood import Neighborhood, metric_of, resolve
from xcokrige._core.job.queries import ALL, fewest_neighbors
from xcokrige._planning.search.probes import NODES, Probes
from xcokrige._search import Passes, Search, changed, given_arguments

_SIZES = (16, 24, 32, 48, 64, 96, 128)
_TRIAL = 32  # The neighbours with which shapes and spreads are compared.
_ROOM = 256  # Data per system, beyond which more neighbours aren't tried.
_DRIFT_ROOM = 1_000
_PER_DRIFT = 24  # Neighbours for each external drift. Its coefficient then adds 4% of variance.
_LOSS, _MANY = 0.01, 30_000  # The variance given up for speed: as much again per tenfold of many.
_MOST_GAIN = 0.06  # What all data can be expected to gain on the best moving search.
# A raster's nodes around the target are taken if they gain this share of the variance. That rests
# on the model over a cell's length, which fewer samples than these can't tell.
_NODES_GAIN, _NODES_SAMPLES, _NODES_RASTERS = 0.04, 200, 4
_FLATTEST = 100.0  # The ratio that stands for a zonal anisotropy.
_SPREAD_COST = 3  # A search that skips sites costs about as much as a plain one with thrice the k.
_MOST_SPREAD = 64

_Spreading = tuple[str, float]
"""A separation, or the limit on a group as a share of k, with the name of its argument."""


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _shapes(job: Job, search: Search) -> list[dict[str, Any]]:
    """List the anisotropies of the primaries' structures, unless the search has its own shape."""
    if search.radius or search.anisotropy:
        return [{}]
    shapes: list[dict[str, Any]] = []
    for structure, sill in job.model.structures:
        if structure.range and np.diagonal(sill)[list(job.primaries)].any():
            ranges = np.atleast_1d(structure.range)
            ranges = np.minimum(ranges, max(_FLATTEST * ranges.min(), *ranges[ranges < np.inf]))
            ratios = tuple(_rounded(ratio) for ratio in ranges / ranges.max())
            shape = {"anisotropy": ratios, "angles": structure.angles} if min(ratios) < 1 else {}
            shapes += [shape] * (shape not in shapes)
    return shapes or [{}]


def _spreads(job: Job, search: Search, probes: Probes) -> Iterator[_Spreading]:
    """List ways to keep a string or a cluster from filling the system, limits on groups first."""
    if search.separation or search.max_per_group:
        return
    if GROUPS in probes.sites.labels:
        yield from (("max_per_group", share) for share in (1 / 4, 1 / 8, 1 / 16))
    # A power of two times a range, so that a few samples more or less don't change it.
    ranges = [r for s, _ in job.model.structures for r in np.ravel(s.range) if 0 < r < np.inf]
    unit, gap = max(ranges, default=1.0), probes.gap(metric_of(search, job.space)[0])
    if gap > job.distance_tolerance:
        nearest = unit * 2.0 ** round(math.log2(gap / unit))
        yield from (("separation", _rounded(nearest * share)) for share in (0.5, 1, 2))


def _sized(job: Job, search: Search, k: int, spread: _Spreading | None = None) -> Search:
    """Give k neighbours to the primaries. A secondary also comes with those, and needs fewer."""
    rest = max(k // 3, fewest_neighbors(search))
    alike = (*job.primaries, *job.rasters)
    neighbors = [k if variable in alike else rest for variable in range(job.variables)]
    search = changed(search, strategy="paired", neighbors=neighbors)
    if spread is None:
        return search
    name, value = spread
    return changed(search, **{name: value if name == "separation" else math.ceil(k * value)})


def _best_spread(
    job: Job, search: Search, probes: Probes, k: int, margin: float
) -> _Spreading | None:
    """Another kind of spread must beat the last, or none, by the margin."""
    spread, best = None, probes.loss(_sized(job, search, k))
    for other in _spreads(job, search, probes):
        found = probes.loss(_sized(job, search, k, other))
        if found < best - margin * (spread is None or spread[0] != other[0]):
            spread, best = other, found
    return spread


def _capped(search: Search, probes: Probes, k: int, tolerance: float) -> Search:
    """Keep any one group from ruling a system, if that costs little.

    The samples of a hole tend to share errors that no model knows of.
    """
    labels = probes.sites.labels.get(GROUPS)
    if labels is None or search.max_per_group:
        return search
    largest, most = np.bincount(labels + 1)[1:].max(initial=0), probes.loss(search) + tolerance / 2
    capped = (changed(search, max_per_group=k // n) for n in (4, 3, 2) if k // n < largest)
    return next((own for own in capped if probes.loss(own) < most), search)


def _measure(job: Job, search: Search, probes: Probes, least: int, tolerance: float) -> Search:
    """Choose a shape, then a spread, and then the fewest neighbours within `tolerance`."""
    first = _SIZES[0] if job.variables * _TRIAL > _ROOM else _TRIAL
    first = max(first, min(least, _SIZES[-1]), fewest_neighbors(search))
    shapes = [changed(search, **shape) for shape in _shapes(job, search)]
    search = min(shapes, key=lambda s: probes.loss(_sized(job, s, first)) if shapes[1:] else 0)
    if least > _SIZES[-1]:
        return _sized(job, search, least)

    room = _ROOM * first / max(probes.run(_sized(job, search, first)).data, 1.0)
    sizes = [k for k in _SIZES if least <= k <= room] or [least]
    ways = [(k, k, _sized(job, search, k)) for k in sizes]
    widest = [ways[-1]]
    if spread := _best_spread(job, search, probes, first, tolerance):
        sizes = [k for k in sizes if k <= _MOST_SPREAD] or sizes[:1]
        ways += [(_SPREAD_COST * k, k, _sized(job, search, k, spread)) for k in sizes]
        widest.append(ways[-1])
    goal = np.min([probes.run(way[2]).variance for way in widest], axis=0) * (1 + tolerance)
    ways.sort(key=lambda way: way[:2])
    good = (way for way in ways if (probes.run(way[2]).variance <= goal).all())
    _, k, found = next(good, min(widest, key=lambda way: probes.loss(way[2])))
    return _capped(found, probes, k, tolerance)


def _with_nodes(job: Job, search: Search) -> Search:
    assert isinstance(search.neighbors, tuple)
    neighbors = [NODES if v in job.rasters else k for v, k in enumerate(search.neighbors)]
    return changed(search, strategy="combined", neighbors=neighbors)


def _gain_of_nodes(job: Job, probes: Probes, least: int) -> float:
    """The share of the variance that a noisy raster's nodes around the target take away."""
    plain = _sized(job, Search(), min(max(least, _SIZES[1]), _SIZES[-1]))
    return probes.loss(plain) - probes.loss(_with_nodes(job, plain))


def _choose(job: Job, search: Search, data: Data, sites: Sites) -> Search:
    if search.strategy != "auto" or "neighbors" in given_arguments(search):
        return search
    counts = [int(sites.measured((v,)).sum(axis=1).max()) for v in range(job.variables)]
    samples = int(sites.measured(job.primaries).sum(axis=1).max())
    total = sum(counts) + len(job.rasters) * samples
    for_drift = min(_SIZES[0] + _PER_DRIFT * len(job.drifts), _DRIFT_ROOM // job.variables)
    least = max(for_drift, 2 * job.terms(0), fewest_neighbors(search))
    unlimited = not (search.radius or search.separation or search.max_per_group)
    everything = changed(search, neighbors=None) if unlimited and total <= AUTO_MOST else None
    only_rasters = 0 < len(job.rasters) == job.variables - len(job.primaries) <= _NODES_RASTERS
    may_add_nodes = only_rasters and samples >= _NODES_SAMPLES
    flat = job.space.ndim == 2 and not job.block and data.slices == 1
    # All data give a drift one slope for the whole map, and no variance shows what that loses.
    few = AUTO_ALL_FLAT if flat and not job.drifts else AUTO_ALL
    # Hundreds of neighbours for each target cost more than all the data, factorised once.
    if everything and (least > _SIZES[-1] or (total <= few and not may_add_nodes)):
        return everything

    probes, tolerance = Probes(job, data, sites), _LOSS * max(1.0, math.log10(10 * total / _MANY))
    gain = _gain_of_nodes(job, probes, least) if may_add_nodes else 0.0
    gain *= gain > _NODES_GAIN
    if everything and total <= few and not gain:
        return everything
    moving = _measure(job, search, probes, least, tolerance)
    # So that accuracy doesn't drop at that size, all data stay while they gain what they cost.
    price = 1.5 * _LOSS * (total / few) ** 2 if total > few else -_LOSS
    if everything and price < _MOST_GAIN:
        whole = probes.run(_sized(job, search, ALL)).variance
        if (probes.run(moving).variance > whole * (1 + price + gain)).any():
            return everything
    return _with_nodes(job, moving) if gain else moving


def settle(job: Job, search: Search | Passes, data: Data, sites: Sites) -> Neighborhood:
    """Choose what `auto` leaves open in a search. `job` has it resolved without any choice."""
    if isinstance(search, Search):
        chosen: Search | Passes = _choose(job, search, data, sites)
    else:
        chosen = tuple(_choose(job, own, data, sites) for own in search)
    return job.neighborhood if chosen == search else resolve(chosen, data, sites, job.method)
