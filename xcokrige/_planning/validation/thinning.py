"""Cokrige from some of the primary's places, and score the result at the others."""

from dataclasses import replace

import dask
import numpy as np

from xcokrige._core.data.sites import merge_sites
from xcokrige._core.data.variables import Points, PointTarget
from xcokrige._core.solver.estimate import estimate, layout
from xcokrige._graph.build import GraphSpec, Tiles
from xcokrige._inputs.inputs import Inputs
from xcokrige._planning.plan import Options, make_plan
from xcokrige._planning.stages.merging import read_error_variance

MOST_SCORED = 4000


class Population:
    """The primary's distinct places, `coords`, in an order that doesn't depend on the input's."""

    def __init__(self, inputs: Inputs, system: Options, keep_secondary: bool) -> None:
        self.inputs = inputs
        errors = read_error_variance(inputs, system.error_variance)
        self.sites, site_of_sample = merge_sites(inputs.data, system.duplicates, errors)
        # The first sample at each place stands for its duplicates, which are merged just once.
        site, sample = np.unique(site_of_sample, return_index=True)
        self.site, self.sample = site[site >= 0], sample[site >= 0]
        self.coords = self.sites.coords[self.site]
        self.keep_secondary = keep_secondary or inputs.samples.places.gridded

    def _on_samples(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        table = np.full((len(values), self.inputs.samples.size), np.nan)
        table[:, self.sample[chosen]] = values[:, self.site[chosen]]
        return table

    def _thinned(self, chosen: np.ndarray, system: Options) -> tuple[Inputs, Options]:
        inputs, sites = self.inputs, self.sites
        dropped = np.zeros(len(sites), dtype=bool)
        dropped[self.site] = not self.keep_secondary
        dropped[self.site[chosen]] = False
        variables = list(inputs.data.variables)
        for index, values in enumerate(sites.values):
            if values is not None and index:
                kept = np.where(dropped, np.nan, values)
                variables[index] = Points(variables[index].name, sites.coords, kept)
            elif values is not None:
                variables[0] = replace(variables[0], values=self._on_samples(values, chosen))
        if sites.noise is not None:
            errors = np.broadcast_to(sites.noise, (inputs.data.slices, len(sites)))
            system = replace(
                system, error_variance=inputs.samples.label(self._on_samples(errors, chosen))
            )
        return replace(inputs, data=replace(inputs.data, variables=tuple(variables))), system

    def score(self, runs: list[np.ndarray], order: np.ndarray, system: Options) -> np.ndarray:
        """Give each run's error, its deviation, and the share of places without an estimate.

        A run lists its chosen places, and is scored at the first of the others in `order`.
        """
        lazy, truths = [], []
        for chosen in runs:
            first = order[: MOST_SCORED + len(chosen)]
            scored = np.sort(first[~np.isin(first, chosen)][:MOST_SCORED])
            plan = make_plan(*self._thinned(chosen, system))
            job, target = plan.job, PointTarget(self.coords[scored])
            chunks = ((self.inputs.data.slices,), (len(scored),))
            work = (estimate, layout(job), plan.identity())
            tiles = Tiles(GraphSpec(job, plan.sites, plan.rasters, target, None, chunks, *work))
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
