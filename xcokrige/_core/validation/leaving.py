"""Estimate a tile of samples with the kernel, each without its own site or its own fold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.data.sites import Sites
from xcokrige._core.job.job import Job
from xcokrige._core.job.neighborhood import ALL, Neighborhood, Query
from xcokrige._core.solver.estimate import Layout, layout, record
from xcokrige._core.solver.solving import solve
from xcokrige._core.solver.system import System, set_up
from xcokrige._core.solver.tile import Tile
from xcokrige._kernels.arguments import Results

Outputs = dict[str, np.ndarray]


def scored_layout(job: Job) -> Layout:
    """A map's outputs, and its `score` and `spread`: estimate and variance as transformed."""
    return layout(job) | dict.fromkeys(("score", "spread"), ((1,), np.dtype(float), np.nan))


def blank(job: Job, slices: int, targets: int) -> Outputs:
    """Outputs (1, slices, targets) in which nothing is estimated yet."""
    return {
        name: np.full((*lead, slices, targets), fill, dtype)
        for name, (lead, dtype, fill) in scored_layout(job).items()
    }


def record_scored(out: Outputs, system: System, results: Results, rows: np.ndarray) -> None:
    """Write the results for some slices of a tile into outputs of `scored_layout`."""
    out["score"][:, rows], out["spread"][:, rows] = results.estimate, results.variance[:, None]
    record(out, system, results, rows)


def estimate_scored(job: Job, tile: Tile, factor: np.ndarray | None = None) -> Outputs:
    """Estimate a tile from all its data. `factor` belongs to its first slice."""
    out = blank(job, len(tile.slices), len(tile.wanted))
    for rows in tile.patterns():
        system = set_up(job, tile, rows)
        record_scored(out, system, solve(system, factor if rows[0] == 0 else None), rows)
    return out


def without(sites: Sites, held: np.ndarray, variables: tuple[int, ...]) -> Sites:
    """Take some variables away from the sites where `held` is true."""
    values = tuple(
        np.where(held, np.nan, own) if own is not None and variable in variables else own
        for variable, own in enumerate(sites.values)
    )
    return replace(sites, values=values)


def widened(job: Job, spare: int) -> Job:
    """The job whose halos hold each target's own site, and do if `spare` sites are taken away."""
    search = job.neighborhood
    queries = [replace(query, k=min(query.k + spare, ALL)) for query in search.queries]
    queries.append(Query((0,), (), 1, at_target=True))
    return replace(job, neighborhood=replace(search, queries=tuple(queries), common=False))


@dataclass(frozen=True, eq=False)
class LeaveOut:
    """The work of a tile whose targets are primary sites, in a job that was `widened`.

    Each target does without `variables` at its own site or, given the `fold` of each of the job's
    sites, at all those of its fold. `search` is the job's real one.
    """

    search: Neighborhood
    variables: tuple[int, ...]
    fold: np.ndarray | None = None

    def __call__(self, job: Job, tile: Tile, _: np.ndarray | None = None) -> Outputs:
        job = replace(job, neighborhood=self.search)
        out = blank(job, len(tile.slices), len(tile.wanted))
        distance, site = KDTree(tile.sites.coords).query(tile.target.coords())
        site = np.where(distance == 0, site, -1).astype(np.int32)
        if self.fold is None:
            return self._one_by_one(job, tile, site, out)
        for members, reduced in self._folds(tile, site):
            for name, values in estimate_scored(job, reduced).items():
                out[name][..., members] = values[..., members]
        return out

    def _one_by_one(self, job: Job, tile: Tile, site: np.ndarray, out: Outputs) -> Outputs:
        for rows in tile.patterns():
            measured = np.append(tile.sites.in_slices(rows).measured((0,))[0], False)
            system = set_up(job, replace(tile, wanted=measured[site]), rows)
            targets = system.targets._replace(held=site)
            system = replace(system, held_variables=self.variables, targets=targets)
            record_scored(out, system, solve(system), rows)
        return out

    def _folds(self, tile: Tile, site: np.ndarray) -> Iterator[tuple[np.ndarray, Tile]]:
        assert self.fold is not None
        of_site = self.fold[tile.sites.rank]
        of_target = np.append(of_site, -1)[site]
        for fold in np.unique(of_target[of_target >= 0]):
            sites, members = (
                without(tile.sites, of_site == fold, self.variables),
                of_target == fold,
            )
            yield members, replace(tile, sites=sites, wanted=members)
