"""What cokriging has to beat: kriging alone, external drift, regression and the mean."""

from dataclasses import replace

import numpy as np

from xcokrige._core.job.piles import Piled
from xcokrige._core.job.steps import Normal
from xcokrige._core.solver.driver import Arrays
from xcokrige._core.validation.regression import regress_or_average
from xcokrige._errors import CokrigeError
from xcokrige._graph.reading import read_cells
from xcokrige._planning.plan import Plan, make_plan
from xcokrige._planning.stages import Prepared, learn
from xcokrige._planning.stages.trends import covariates_at_sites
from xcokrige._planning.validation.held_out import at_samples, transform_of, validate

_CLASSES = 12  # Of a covariate, that a regression tells apart.


def kriging(merged: Prepared, plan: Plan, external: bool) -> Arrays:
    """Ordinary kriging with a model of its own; if `external`, with the rasters as its drift."""
    data, sites = merged.data, merged.sites
    drift = data.drift + tuple(plan.rasters[variable] for variable in plan.job.rasters if external)
    alone = merged.on(
        replace(sites, values=sites.values[:1]),
        replace(data, variables=data.variables[:1], drift=drift, covariates=()),
    )
    alone = alone.choosing(model=None)
    return validate(alone, make_plan(alone))


def linear_trend(merged: Prepared) -> Arrays:
    """Regression kriging: the same call, with a linear trend and a model of its own."""
    linear = merged.choosing(trend="linear", model=None)
    return validate(linear, make_plan(linear))


def with_trend_left_in(merged: Prepared, plan: Plan) -> Plan:
    """A plan's samples as they were before their trend was taken, for the plain baselines."""
    bare = replace(merged, data=replace(merged.data, covariates=()))
    before = learn(bare.choosing(transform=plan.options.transform))
    data = replace(before.data, covariates=plan.data.covariates)
    return replace(plan, data=data, sites=before.sites, steps=before.steps)


def _predictors(plan: Plan) -> list[np.ndarray]:
    """The values (slices or 1, sites) that stay at a held-out site, if most samples have them."""
    sites, sampled = plan.sites, plan.sites.measured((0,))
    columns = [v for v in sites.values[1:] if v is not None and plan.options.keep_secondary]
    for covariate, values in zip(plan.data.covariates, covariates_at_sites(plan), strict=True):
        classes, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        usual = classes[np.argsort(-counts, kind="stable")[1:_CLASSES]]
        columns += (
            [values * 0 + (values == k) for k in usual] if covariate.categorical else [values]
        )
    for raster in map(plan.rasters.__getitem__, plan.job.lattices):
        cells = np.where(sampled.any(axis=0), raster.lattice.locate(sites.coords), -1)
        columns.append(read_cells(raster, cells))
    return [column for column in columns if (sampled & ~np.isnan(column)).sum() > sampled.sum() / 2]


def _least_squares(plan: Plan, predictors: list[np.ndarray]) -> Arrays:
    sites, fold = plan.sites, plan.sites.labels.get("fold")
    fold = np.arange(len(sites)) if fold is None else fold
    transform, values = transform_of(plan), sites.values[0]
    assert values is not None
    out = {name: np.full(values.shape, np.nan) for name in ("estimate", "score", "spread")}
    for index in np.flatnonzero(~np.isnan(values).all(axis=1)).tolist():
        own, rows = values[index], [column[min(index, len(column) - 1)] for column in predictors]
        table = np.reshape(rows, (len(rows), len(sites))).T
        score, uncertainty, residual = regress_or_average(table, own, fold)
        if sites.noise is not None:
            noise = sites.noise[min(index, len(sites.noise) - 1), ~np.isnan(own)]
            residual = np.maximum(residual - noise.mean(), 0.0)
        spread, estimate = residual + uncertainty, score
        if isinstance(transform, Piled):
            score, spread = transform.behind(Normal(score, spread, spread, 0.0), index).moments()
        if transform and not predictors:
            estimate = regress_or_average(table, transform.backward(own, index), fold).value
        elif transform:
            sill = float(np.nanvar(own, ddof=1)) or 1.0
            explained = sill - residual + uncertainty
            estimate = transform.moments(Normal(score, spread, explained, sill), index)[0]
        out["estimate"][index], out["score"][index], out["spread"][index] = estimate, score, spread
    return at_samples(plan, {n: v[None] for n, v in out.items()}, plan.site_of_sample)


def regression(plan: Plan) -> Arrays:
    """Linear regression on what is known at a held-out sample, in transformed units."""
    if not (predictors := _predictors(plan)):
        raise CokrigeError("No secondary is known at most of the held-out samples.")
    return _least_squares(plan, predictors)


def mean(plan: Plan) -> Arrays:
    """The plain mean of the samples that aren't held out."""
    return _least_squares(plan, [])
