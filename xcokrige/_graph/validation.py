"""Estimate every primary site without itself, or without its fold, on the active scheduler."""

import itertools
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np

from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import PointTarget, Raster
from xcokrige._core.job.halos import split
from xcokrige._core.job.job import Job
from xcokrige._core.solver.driver import Arrays, Work
from xcokrige._core.solver.estimate import Estimation
from xcokrige._core.validation import closed_form
from xcokrige._core.validation.leaving import LeaveOut
from xcokrige._graph.build import GraphSpec, Tiles
from xcokrige._graph.inputs import read_tile
from xcokrige._kernels.arguments import MASKED

_TARGETS, _SLICES = 8192, 128  # In one tile.
_GRAPHS = 32  # Computed together, so that they share what they read.
_SMALL_FOLD = 1024
_SCORED = Estimation(scored=True)

_Chosen = tuple[np.ndarray, Tiles]


@dataclass(frozen=True, eq=False)
class Validation:
    """A job with its data. `held` names the variables that leave with a site."""

    job: Job
    sites: Sites
    rasters: Mapping[int, Raster]
    slices: int
    held: tuple[int, ...]

    def run(self) -> Arrays:
        """Give outputs (..., slices, sites), by the folds that label the sites or one by one."""
        out, sites = _SCORED.blank(self.job, self.slices, len(self.sites)), self.sites
        fold = sites.labels.get("fold")
        sizes = np.ones(1, int) if fold is None else np.bincount(fold[fold >= 0])
        # The kernel takes a site that is left out to have no primary datum for a node to stand on.
        if sizes.max() == 1 and self.job.rasters and not set(self.job.primaries) <= set(self.held):
            sites = replace(sites, labels={**sites.labels, "fold": np.arange(len(sites))})
            work, chosen = LeaveOut(held=self.held, spare=2), np.flatnonzero(sites.used(self.held))
            self._compute([self._tiles(sites, chosen, work, _SMALL_FOLD)], out)
        elif fold is None or sizes.max() == 1:
            self._one_by_one(out)
        elif len(sizes) > _GRAPHS and sizes.max() <= _SMALL_FOLD:
            # A graph for each fold would cost folds × sites, so tiles go through their own.
            # Each fold pays for all of its tile's data, so these tiles are small.
            work, chosen = (
                LeaveOut(held=self.held, spare=int(sizes.max())),
                np.flatnonzero(fold >= 0),
            )
            self._compute([self._tiles(self.sites, chosen, work, _SMALL_FOLD)], out)
        else:
            folds = (fold == number for number in np.flatnonzero(sizes))
            rest = ((self.sites.without(own, self.held), np.flatnonzero(own)) for own in folds)
            self._compute((self._tiles(*pair, _SCORED) for pair in rest), out)
        return out

    def at(self, coords: np.ndarray) -> Arrays:
        """Give outputs (..., slices, places) at other places, from all the sites."""
        out = _SCORED.blank(self.job, self.slices, len(coords))
        self._compute(
            [self._tiles(self.sites, np.arange(len(coords)), _SCORED, coords=coords)], out
        )
        return out

    def _one_by_one(self, out: Arrays) -> None:
        job, sites = self.job, self.sites
        scored = [v for v in range(len(job.quantities)) if v in self.held]
        measured = sites.measured(scored)
        if len(job.primaries) == 1 and closed_form.has_closed_form(job) and measured.any():
            anywhere = PointTarget(sites.coords[measured.any(axis=0)][:1])
            tile = read_tile(job, sites, self.rasters, anywhere, np.arange(self.slices))
            own, none = PointTarget(tile.sites.coords), np.zeros(len(tile.sites), dtype=bool)
            work = closed_form.ClosedForm(held=self.held)
            for name, values in work.run(job, replace(tile, target=own, wanted=none)).items():
                out[name][..., tile.sites.rank] = values
        rest = np.flatnonzero((measured & (out["status"][0] == MASKED)).any(axis=0))
        if len(rest):
            self._compute([self._tiles(sites, rest, LeaveOut(held=self.held))], out)

    def _tiles(
        self, sites: Sites, chosen: np.ndarray, work: Work, most: float = np.inf, coords: Any = None
    ) -> _Chosen:
        """Build the graph for some sites or `coords`, in compact tiles; give also their order."""
        coords = sites.coords if coords is None else coords
        parts = split(coords[chosen], lambda index: len(index) <= min(most, _TARGETS))
        chosen = chosen[np.concatenate(parts)]
        stacks = np.diff([*range(0, self.slices, _SLICES), self.slices])
        chunks = (tuple(stacks.tolist()), tuple(map(len, parts)))
        target, identity = PointTarget(coords[chosen]), {"run": uuid.uuid4().hex}
        spec = GraphSpec(self.job, sites, self.rasters, target, None, chunks, work, identity)
        return chosen, Tiles(spec)

    def _compute(self, runs: Iterable[_Chosen], out: Arrays) -> None:
        runs = iter(runs)
        while batch := list(itertools.islice(runs, _GRAPHS)):
            arrays = [{name: tiles.array(name) for name in out} for _, tiles in batch]
            for (chosen, _), found in zip(batch, dask.compute(*arrays), strict=True):
                for name, values in found.items():
                    out[name][..., chosen] = values
