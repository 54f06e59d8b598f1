"""Back-transforms, quantiles and exceedance: by formula, and on simulated fields."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xcokrige as xck
from tests import cases
from tests.dense import Dense

SILL, REALISATIONS = 0.8, 3000
MODEL = xck.Model([(xck.Nugget(), 0.1), (xck.Exponential(40), 0.7)])
TARGET = xck.grid((0, 0, 100, 80), 20)


def gaussian(rng, coords, count):
    h = np.linalg.norm(coords[:, None] - coords, axis=-1)
    factor = np.linalg.cholesky(0.7 * np.exp(-3 * h / 40) + 0.1 * (h == 0))
    return rng.normal(size=(count, len(coords))) @ factor.T


@pytest.mark.slow
@pytest.mark.parametrize("method", ["simple", "ordinary"])
def test_lognormal_estimates_are_unbiased_and_quantiles_hold_their_share(method):
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, (100, 80), (70, 2))
    fields = np.exp(1 + gaussian(rng, coords, REALISATIONS))
    samples = cases.points(coords[:30], fields[0, :30], "a").expand_dims(draw=REALISATIONS)
    samples, truth = samples.copy(data=fields[:, :30]), fields[:, 30:]
    result = samples.cokrige(
        target=cases.points(coords[30:], np.zeros(40), "target"),
        model=MODEL,
        method=method,
        means=[1.0] if method == "simple" else None,
        search=xck.Search("multiple", 6),
        transform="log",
        quantiles=[0.05, 0.5, 0.9],
        thresholds=5,
        chunks=-1,
    ).compute()

    def within_noise(errors):
        """Realisations are independent, but the targets in one are not."""
        means = np.asarray(errors).mean(axis=1)
        return abs(means.mean()) < 3.5 * stats.sem(means)

    assert within_noise(result.estimate - truth)
    assert not within_noise(result.quantiles.sel(quantile=0.5) - truth)
    assert abs(result.estimate.mean() / truth.mean() - 1) < 0.015
    for share in result["quantile"].values:
        assert within_noise((truth < result.quantiles.sel(quantile=share).values) - share)
    if method == "simple":  # Only then is the Gaussian error the conditional distribution.
        assert within_noise(result.exceedance[0] - (truth > 5))
        assert within_noise((result.estimate - truth) ** 2 - result.variance)


@pytest.mark.parametrize("method", cases.METHODS)
def test_the_log_formulas(method):
    rng, model, search = np.random.default_rng(1), cases.lmc(2), xck.Search("combined", 8)
    logs = [cases.scattered(rng, 40, "a"), cases.raster(rng, [np.arange(5, 100, 10)] * 2, "b")]
    means = cases.means_for(method, 2)
    result = np.exp(logs[0]).cokrige(
        np.exp(logs[1]).chunk(4),
        target=TARGET,
        model=model,
        search=search,
        method=method,
        means=means,
        transform={"a": "log", "b": "log"},
        quantiles=0.8,
        thresholds=[-1, 150],
    )
    dense = Dense(logs, model, search, method, means=means)
    for x, y in [(10, 10), (50, 30), (90, 70)]:
        cell, solved = result.sel(x=x, y=y).compute(), dense.solve((x, y))
        law = stats.lognorm(np.sqrt(solved["variance"]), scale=np.exp(solved["estimate"]))
        unbiased = np.exp(solved["estimate"] + (dense.sill[0, 0] - solved["explained"]) / 2)
        found = [cell.estimate, cell.variance, *cell.quantiles, *cell.exceedance]
        np.testing.assert_allclose(found, [unbiased, law.var(), law.ppf(0.8), 1, law.sf(150)], 1e-9)


def test_quantiles_and_exceedance_without_a_transform():
    samples = cases.scattered(np.random.default_rng(2), 30, "a")
    result = samples.cokrige(target=TARGET, model=MODEL, quantiles=[0.9, 0.1], thresholds=[4, 6])
    law = stats.norm(result.estimate, np.sqrt(result.variance))
    np.testing.assert_allclose(result.quantiles, [law.ppf(0.9), law.ppf(0.1)], rtol=1e-12)
    np.testing.assert_allclose(result.exceedance, [law.sf(4), law.sf(6)], rtol=1e-12)


@pytest.mark.parametrize("transform", [None, "log", "normal-score"])
def test_at_a_sample_the_distribution_is_the_datum(transform):
    samples = np.exp(cases.scattered(np.random.default_rng(3), 40, "a") - 4).round() + 1
    result = samples.cokrige(
        target=samples, model=MODEL, transform=transform, quantiles=[0.01, 0.99], thresholds=4
    ).compute()
    assert (samples == 4).any()
    np.testing.assert_allclose(result.estimate, samples, rtol=1e-7)
    np.testing.assert_allclose(result.variance, 0, atol=1e-10)
    np.testing.assert_allclose(result.quantiles, [samples] * 2, rtol=1e-6)
    np.testing.assert_array_equal(result.exceedance[0], samples > 4)


def test_normal_scores_are_those_of_the_ranks_and_ties_share_one():
    samples = np.exp(cases.scattered(np.random.default_rng(4), 50, "a") - 4).round()
    scores = samples.copy(data=stats.norm.ppf((stats.rankdata(samples) - 0.5) / 50))
    model = xck.Model([(xck.Nugget(), 0.2), (xck.Spherical(50), 0.8)])
    options = {"target": TARGET, "model": model, "method": "simple", "means": 0}
    plain = scores.cokrige(**options).compute()
    result = samples.cokrige(transform="normal-score", quantiles=0.7, thresholds=3, **options)
    table, deviation = (np.unique(scores), np.unique(samples)), np.sqrt(plain.variance.values)
    law = stats.norm(plain.estimate, deviation)
    np.testing.assert_allclose(result.quantiles[0], np.interp(law.ppf(0.7), *table), atol=1e-9)
    np.testing.assert_allclose(result.exceedance[0], law.sf(scores[samples == 3][0]), atol=1e-9)
    shares = (np.arange(20_000)[:, None, None] + 0.5) / 20_000
    draws = np.interp(law.ppf(shares), *table)
    np.testing.assert_allclose(result.estimate, draws.mean(axis=0), rtol=3e-3)
    np.testing.assert_allclose(result.variance, draws.var(axis=0), rtol=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["simple", "ordinary"])
def test_normal_score_estimates_of_a_skewed_field_are_unbiased(method):
    rng = np.random.default_rng(5)
    coords = rng.uniform(0, 600, (900, 2))
    fields = stats.gamma(1.5).ppf(stats.norm.cdf(gaussian(rng, coords, 60) / np.sqrt(SILL)))
    samples = cases.points(coords[:600], fields[0, :600], "a").expand_dims(draw=60)
    result = samples.copy(data=fields[:, :600]).cokrige(
        target=cases.points(coords[600:], np.zeros(300), "target"),
        model=xck.Model([(s, np.array(sill) / SILL) for s, sill in MODEL.structures]),
        method=method,
        means=0 if method == "simple" else None,
        search="multiple",
        transform="normal-score",
        quantiles=[0.1, 0.5, 0.9],
    )
    truth = fields[:, 600:]
    assert result.estimate.values.mean() == pytest.approx(truth.mean(), rel=0.02)
    shares = (truth < result.quantiles.values).mean(axis=(1, 2))
    np.testing.assert_allclose(shares, [0.1, 0.5, 0.9], atol=0.012)


@pytest.mark.parametrize("lazy", [False, True])
def test_normal_scores_of_a_raster_depend_on_its_ranks_alone(lazy):
    rng = np.random.default_rng(6)
    samples = cases.scattered(rng, 30, "a")
    raster = cases.raster(rng, [np.arange(2, 100, 4), np.arange(2, 80, 4)], "b", holes=0.1)
    ranks = stats.rankdata(raster, nan_policy="omit").reshape(raster.shape)
    scores = raster.copy(data=stats.norm.ppf((ranks - 0.5) / np.nanmax(ranks)))
    skewed = np.exp(raster.chunk(7) if lazy else raster)
    result = samples.cokrige(skewed, model=cases.lmc(2), transform={"b": "normal-score"})
    cases.assert_same(result.compute(), samples.cokrige(scores, model=cases.lmc(2)).compute())


@pytest.mark.parametrize("transform", ["log", "normal-score"])
def test_a_transform_is_the_remedy_for_negative_estimates(transform):
    """A screened high value has a negative weight."""
    samples = cases.points([(0, 0), (10, 0), (14, 0), (30, 5)], [0.1, 0.2, 90, 0.3], "a")
    model = xck.Model([(xck.Nugget(), 0.01), (xck.Gaussian(30), 1.0)])
    options = {"target": xck.grid((0, -2, 30, 8), 1), "model": model}
    plain = samples.cokrige(diagnostics=True, **options).compute()
    negative = plain.estimate.values < 0
    assert negative.any()
    assert (plain.negative_weight.values[negative] < 0).all()
    assert samples.cokrige(transform=transform, **options).estimate.min() > 0


def test_each_variable_of_a_dataset_has_its_own_transform():
    rng, model = np.random.default_rng(7), cases.lmc(2)
    first = np.exp(cases.scattered(rng, 30, "a"))
    table = xr.Dataset({"a": first, "b": first.copy(data=rng.normal(size=30))})
    options = {"target": TARGET, "transform": {"a": "log"}, "quantiles": 0.3, "search": "unique"}
    model = xck.Model(model.structures, variables=("a", "b"))
    result = table.cokrige(model=model, **options).compute()
    for name, other in ("ab", "ba"):
        alone = table[name].cokrige(table[other], model=model, **options).compute()
        xr.testing.assert_allclose(result.sel(variable=name, drop=True), alone, rtol=1e-9)


def test_a_large_raster_is_ranked_by_its_values_at_the_samples():
    samples = cases.scattered(np.random.default_rng(8), 30, "a", (2100, 2100))
    coords = {dim: np.arange(2100) + 0.5 for dim in "yx"}
    raster = xr.DataArray(np.zeros((2100, 2100)), coords, name="b").chunk(700)
    raster = raster + np.sin(raster.x / 90) + raster.y / 900
    raster, window = raster.rename("b"), raster[100:110, 690:710]
    levels = np.sort(raster.sel(x=samples.x, y=samples.y, method="nearest"))
    table = (levels, stats.norm.ppf((np.arange(30) + 0.5) / 30))
    scores = raster.copy(data=raster.data.map_blocks(lambda b: np.interp(b, *table), dtype=float))
    options = {"target": window, "model": cases.lmc(2, scale=10)}
    result = samples.cokrige(raster, transform={"b": "normal-score"}, **options)
    cases.assert_same(result.compute(), samples.cokrige(scores, **options).compute())
