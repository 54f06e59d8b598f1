"""Cokrige from some of the primary's places, and score the result at the others."""

import dask
import numpy as np

from xcokrige._core.data.variables import PointTarget
from xcokrige._core.solver.estimate import Estimation
from xcokrige._graph.build import GraphSpec, Tiles
from xcokrige._planning.identity import identify
from xcokrige._planning.plan import make_plan
from xcokrige._planning.stages import Prepared
from xcokrige._planning.validation.held_out import held

MOST_SCORED = 4000


class Population:
    """The primary's distinct places, `coords`, in an order that doesn't depend on the input's."""

    def __init__(self, merged: Prepared) -> None:
        self.merged, self.sites = merged, merged.sites
        self.site = np.flatnonzero(self.sites.used((0,)))
        self.coords = self.sites.coords[self.site]

    def _thinned(self, chosen: np.ndarray) -> Prepared:
        merged, dropped = self.merged, np.zeros(len(self.sites), dtype=bool)
        dropped[np.delete(self.site, chosen)] = True
        variables = (0,) if merged.inputs.samples.places.gridded else held(merged)
        return merged.on(self.sites.without(dropped, variables))

    def score(self, runs: list[np.ndarray], order: np.ndarray) -> np.ndarray:
        """Give each run's error, its deviation, and the share of places without an estimate.

        A run lists its chosen places, and is scored at the first of the others in `order`.
        """
        lazy, truths = [], []
        for chosen in runs:
            first = order[: MOST_SCORED + len(chosen)]
            scored = np.sort(first[~np.isin(first, chosen)][:MOST_SCORED])
            plan, target = make_plan(self._thinned(chosen)), PointTarget(self.coords[scored])
            rest = (None, ((plan.data.slices,), (len(scored),)), Estimation(), identify(plan))
            tiles = Tiles(GraphSpec(plan.job, plan.sites, plan.rasters, target, *rest))
            lazy.append([tiles.array(name, (0,)) for name in ("estimate", "variance")])
            truths.append(np.asarray(self.sites.values[0])[:, self.site[scored]])
        scores = []
        for (estimates, variances), truth in zip(dask.compute(*lazy), truths, strict=True):
            both = ~np.isnan(estimates - truth)
            means = [
                a[both].mean() if both.any() else np.nan
                for a in ((estimates - truth) ** 2, variances)
            ]
            scores.append([*np.sqrt(means), 1 - both.sum() / np.sum(~np.isnan(truth))])
        return np.array(scores)
