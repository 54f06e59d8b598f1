"""Try searches on a few places among the samples, and compare their error variances.

A variance needs no values, so no raster is read. The places depend on the samples alone, and on
neither their order nor their origin, so the choice is the same for every target.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import Data, PointTarget
from xcokrige._core.job.job import Job, Outputs, Quantities
from xcokrige._core.job.neighborhood import resolve
from xcokrige._core.job.queries import Query
from xcokrige._core.solver.solving import solve
from xcokrige._core.solver.system import set_up
from xcokrige._core.solver.tile import Tile
from xcokrige._search import Search

NODES = 9
"""The most nodes of a raster that a probe has about it."""

_PROBES = 64
_PATCHES, _PATCH = 4, 2_000  # A large survey is judged by so many patches, of so many samples.
_GOLDEN = (np.sqrt(5) - 1) / 2
_UNESTIMATED = 2.0  # As a share of the sill: the error of taking one far sample.
_NEGLIGIBLE = 0.01  # Of the sill. Below it, a smooth model would gain from more data for ever.


def _distances(positions: np.ndarray, place: np.ndarray) -> np.ndarray:
    return np.linalg.norm(positions - place, axis=1)


def _scattered(positions: np.ndarray, count: int) -> np.ndarray:
    """Pick positions at even steps from their centre outwards."""
    far = _distances(positions, positions.mean(axis=0))
    order = np.argsort(np.round(far / (far.max() or 1.0), 9), kind="stable")
    return positions[order[(np.arange(count) * 2 + 1) * len(order) // (2 * count)]]


def _patches(positions: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Mark each variable's sites around a few samples of the first."""
    kept = np.zeros(len(positions), dtype=bool)
    centres = _scattered(positions[measured[0]], _PATCHES)
    for own in (np.flatnonzero(row) for row in measured):
        for centre in centres if len(own) > _PATCHES * _PATCH else ():
            kept[own[np.argpartition(_distances(positions[own], centre), _PATCH)[:_PATCH]]] = True
        kept[own] |= len(own) <= _PATCHES * _PATCH
    return kept


def _between(positions: np.ndarray) -> np.ndarray:
    """Place probes a step from a sample towards another, near or far; at times, away from it."""
    probes = _scattered(positions, _PROBES)
    farthest = min(len(positions) // 2, _PATCH)
    for number, start in enumerate(probes):
        rank = int(farthest * (number * _GOLDEN % 1))
        far = _distances(positions, start)
        order = np.argsort(np.round(far / (far.max() or 1.0), 9), kind="stable")
        step = positions[order[min(rank + 1, len(order) - 1)]] - start
        probes[number] += step * _GOLDEN**2 * (1 if number % 3 else -1)
    return probes


def _fullest(sites: Sites) -> Sites:
    """Keep each variable's fullest slice."""
    rows = [0 if v is None else int(np.isnan(v).sum(axis=1).argmin()) for v in sites.values]
    values = (v if v is None else v[[row]] for v, row in zip(sites.values, rows, strict=True))
    return replace(sites.in_slices(np.array(rows[:1])), values=tuple(values))


def _around(lattice: Lattice, coords: np.ndarray) -> np.ndarray:
    """List the places that are one cell from each of some others."""
    steps = [np.median(np.diff(axis)) if len(axis) > 1 else 0.0 for axis in lattice.axes]
    offsets = np.unique(list(itertools.product(*((-s, 0.0, s) for s in steps))), axis=0)
    return (coords[:, None] + offsets[offsets.any(axis=1)]).reshape(-1, len(steps))


def _with_rasters(sites: Sites, measured: np.ndarray, carriers: dict[int, np.ndarray]) -> Sites:
    """Give sites the variables `measured`, and add sites that carry one raster each."""
    carried = np.repeat(list(carriers), [len(coords) for coords in carriers.values()])
    measured = np.hstack([measured, np.arange(len(measured))[:, None] == carried])
    more = (0, len(carried))
    return Sites(
        np.vstack([sites.coords, *carriers.values()]),
        np.arange(measured.shape[1]),
        tuple(np.where(measured[:, None], 0.0, np.nan)),
        None if sites.noise is None else np.pad(sites.noise, [(0, 0), more]),
        {name: np.pad(codes, more, constant_values=-1) for name, codes in sites.labels.items()},
    )


class Trial(NamedTuple):
    """The mean variance ÷ sill by kind of probe and primary, and the mean size of a system."""

    variance: np.ndarray
    data: float


class Probes:
    """A job without its values. A raster counts as known at the samples and around the probes."""

    def __init__(self, job: Job, data: Data, sites: Sites) -> None:
        sites, count = _fullest(sites), job.variables
        measured = np.array([sites.measured((v,))[0] for v in range(count)])
        positions = job.space.embed(sites.coords)
        kept = _patches(positions, np.vstack([measured[list(job.primaries)].any(0), measured]))
        sites, measured, positions = sites.take(kept), measured[:, kept], positions[kept]
        primary = measured[list(job.primaries)].any(axis=0)
        self.samples, self.places = positions[primary], _between(positions[primary])
        # Where a secondary is measured and a primary is not, other data matter than elsewhere.
        beside = measured.any(axis=0) & ~measured[list(job.primaries)].all(axis=0)
        beside = _scattered(positions[beside], _PROBES // 2) if beside.any() else positions[:0]
        places = np.vstack([self.places, beside])
        coords = places[:, : job.space.ndim]
        if job.space.spherical:
            x, y, z = places.T
            coords = np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))

        measured[job.rasters] = measured.any(axis=0)
        own = coords[:_PROBES]
        carriers = {v: np.vstack([own, _around(job.lattices[v], own)]) for v in job.rasters}
        self.sites = _with_rasters(sites, measured, carriers)
        self.rasters, self.data, self.all_sites = tuple(job.rasters), data, sites
        self.tile = Tile(
            PointTarget(coords),
            np.ones(len(places), dtype=bool),
            np.zeros(1, int),
            self.sites,
            {},
            {},
        )
        self.known: dict[Search, Trial] = {}
        self.job = replace(
            job,
            names=job.names[:count],
            lattices={},
            means=None if job.means is None else np.zeros((1, count)),
            quantities=Quantities.combining(np.eye(count)[: data.primaries], job.model),
            block=None,
            required=(),
            steps=(),
            covariates=None,
            outputs=Outputs(diagnostics=True),
        )

    def gap(self, metric: np.ndarray) -> float:
        """The usual distance from a probe to its nearest sample."""
        samples = self.samples @ metric.T
        return float(np.median([_distances(samples, p).min() for p in self.places @ metric.T]))

    def loss(self, search: Search) -> float:
        """Sum a trial up in one number, whose differences are shares of the variance."""
        return float(np.log(self.run(search).variance).mean())

    def run(self, search: Search) -> Trial:
        """Solve the probes' systems, once for each search."""
        if search in self.known:
            return self.known[search]
        found = resolve(search, self.data, self.all_sites, self.job.method)
        near = (Query((v,), (v,), k) for v, k in found.nearest_nodes.items())
        at_probe = (Query((v,), (v,), 1, at_target=True) for v in self.rasters)
        queries, common = (
            (*found.queries, *near, *at_probe),
            found.common and not found.nearest_nodes,
        )
        found = replace(found, queries=queries, common=common, nearest_nodes={}, node_at_target=())
        found = replace(found, most=found.most + len(self.rasters) * NODES)
        results = solve(set_up(replace(self.job, neighborhood=found), self.tile, np.zeros(1, int)))
        shares = results.variance / self.job.deviations[: len(results.variance), None] ** 2
        kinds = np.hsplit(np.nan_to_num(shares, nan=_UNESTIMATED), [_PROBES])
        variance = np.concatenate([kind.mean(axis=1) for kind in kinds if kind.size]) + _NEGLIGIBLE
        self.known[search] = Trial(variance, float(results.neighbors.sum(axis=0).mean()))
        return self.known[search]
