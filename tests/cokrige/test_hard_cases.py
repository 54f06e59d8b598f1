"""Systems that are singular, or nearly."""

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.dense import Dense, assert_matches

TARGET = xck.grid((0, 0, 100, 80), 10)


@pytest.mark.parametrize(("drift", "terms"), [("linear", 3), ("quadratic", 6)])
def test_too_few_neighbors_for_the_drift(samples, drift, terms):
    options = {"search": xck.Search(radius=20), "drift": drift, "diagnostics": True}
    result = samples.cokrige(target=TARGET, model=cases.lmc(1), **options).compute()
    count = (np.hypot(result.y - samples.y, result.x - samples.x) <= 20).sum("sample")
    expected = np.select([count == 0, count < terms], [2, 5], 0)
    assert {0, 5} <= set(expected.flat)
    np.testing.assert_array_equal(result.status.where(result.status != 6, 0), expected)
    np.testing.assert_array_equal(result.estimate.isnull(), expected > 0)


def test_a_secondary_too_sparse_for_its_drift_is_left_out(samples, model):
    other = cases.points([(20, 20), (70, 50)], [1, 9], "b")
    alone = xck.Model([(s, sill[0][0]) for s, sill in model.structures])
    with pytest.warns(xck.CokrigeWarning, match="'b' is left unused.*2 data"):
        result = samples.cokrige(other, target=TARGET, model=model, drift="linear").compute()
    cases.assert_same(result, samples.cokrige(target=TARGET, model=alone, drift="linear").compute())


@pytest.mark.parametrize("origin", [(0, 0), (612_345.7, 5_812_345.3)], ids=["local", "utm"])
@pytest.mark.parametrize("step", [(1, 0), (0, 1), (1, 1), (0.3, 0.7), (0.03, 0.01)], ids=str)
@pytest.mark.parametrize("search", ["unique", xck.Search("multiple", 5)], ids=str)
def test_samples_on_one_line(origin, step, search):
    """A trend across the line is unknown and unneeded on it, though rounding makes it crooked."""
    along, step = np.arange(20.0), np.array(step)
    samples = cases.points(origin + along[:, None] * step, 2 * along + 1, "a")
    places = origin + np.array([4.5 * step, 22 * step, 4.5 * step + (step[1], -step[0])])
    options = {"target": cases.points(places, np.zeros(3), "target"), "search": search}
    plain = samples.cokrige(model=cases.lmc(1), **options).compute()
    assert (plain.status == 0).all()
    result = samples.cokrige(model=cases.lmc(1), drift="linear", **options).compute()
    np.testing.assert_array_equal(result.status, [0, 0, 5])
    np.testing.assert_allclose(result.estimate, [10, 45, np.nan], rtol=1e-6)


def test_an_external_drift_that_is_flat_around_the_samples(samples, raster):
    height = (raster.fillna(0) * 0 + 0.1).where(raster.x < 80, 7.0).rename("height")
    west = samples.where(samples.x < 75)
    result = west.cokrige(target=raster, model=cases.lmc(1), drift=height).compute()
    assert ((result.status == 5) == (result.x >= 80)).all()
    plain = west.cokrige(target=raster, model=cases.lmc(1)).compute()
    xr.testing.assert_allclose(result.estimate, plain.estimate.where(plain.x < 80), rtol=1e-12)


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("strategy", ["multiple", "unique"])
def test_nearly_coincident_samples_under_a_gaussian_model(strategy, gap):
    coords = np.random.default_rng(0).uniform(0, (100, 80), (25, 2))
    coords = np.vstack([coords, coords[:5] + gap])
    values = np.sin(coords[:, 0] / 30) + 0.01 * (np.arange(30) >= 25)
    samples, model = cases.points(coords, values, "a"), xck.Model([(xck.Gaussian(40), 1.0)])
    search = xck.Search(strategy, 12 if strategy == "multiple" else None)
    with pytest.warns(xck.CokrigeWarning, match="nugget"):
        result, cells = (
            samples.cokrige(target=TARGET, model=model, search=search, chunks=chunks).compute()
            for chunks in (-1, 3)
        )
    assert (result.status == 4).all()
    assert (result.variance >= 0).all()
    assert abs(result.estimate).max() < 3
    cases.assert_same(cells, result)
    if gap > 1e-6:  # The dense solver knows places to six decimals.
        assert_matches(result, Dense([samples], model, search, jitter=1e-6), tolerance=1e-7)


@pytest.mark.parametrize("search", ["multiple", "unique"])
def test_a_model_that_cannot_tell_two_samples_apart_gives_no_estimate(search):
    samples = cases.points([(10, 10), (10, 50), (60, 30)], [1, 2, 3], "a")
    model = xck.Model([(xck.Exponential((np.inf, 50)), 1.0)])
    result = samples.cokrige(target=TARGET, model=model, search=search).compute()
    assert (result.status == 5).all()
    assert result.estimate.isnull().all()


@pytest.mark.parametrize("search", cases.SEARCHES)
def test_the_variance_at_a_sample_is_zero_and_never_less(samples, raster, model, search):
    options = {"model": model, "search": search, "method": "standardized"}
    result = samples.cokrige(raster.fillna(0), target=samples, **options).compute()
    np.testing.assert_allclose(result.estimate, samples, rtol=1e-12)
    assert ((result.variance >= 0) & (result.variance < 1e-12)).all()


def test_measurement_error_is_a_nugget_that_is_filtered_out(samples):
    signal = [(xck.Spherical(50), 1.0)]
    noisy, options = xck.Model([(xck.Nugget(), 0.3), *signal]), {"error_variance": 0.3}
    filtered = samples.cokrige(target=TARGET, model=xck.Model(signal), **options).compute()
    plain = samples.cokrige(target=TARGET, model=noisy).compute()
    cases.assert_same(filtered, plain.assign(variance=plain.variance - 0.3))
    at_samples = samples.cokrige(target=samples, model=xck.Model(signal), **options).compute()
    assert ((at_samples.variance > 0) & (at_samples.variance < 0.3)).all()


def test_one_sample(raster, model):
    sample = cases.points([(41, 37)], [3.0], "a")
    result = sample.cokrige(target=raster, model=xck.Model([(xck.Exponential(30), 2.0)]))
    distance = np.hypot(raster.y - 37, raster.x - 41)
    np.testing.assert_allclose(result.estimate, 3)
    np.testing.assert_allclose(result.variance, 4 * (1 - np.exp(-distance / 10)), rtol=1e-12)
