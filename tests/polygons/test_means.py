import numpy as np
import pytest
import shapely
import xarray as xr
from scipy.special import ndtr, ndtri

import xcokrige as xck
from tests.polygons.shapes import FIELDS, SHAPES, as_target, covariance, fill, posterior, samples

MODEL = xck.Model([(xck.Nugget(), 0.1), (xck.Exponential((500, 200), angles=30), 0.5)])


@pytest.fixture(scope="module")
def brute():
    return [posterior(samples(), MODEL, fill(shape, 900)) for shape in SHAPES.values()]


def test_means_match_a_fine_sum(brute):
    found = samples().cokrige(target=FIELDS, model=MODEL, quantiles=0.9, thresholds=0.3).compute()
    mean, variance = np.array([(mean.mean(), errors.mean()) for mean, errors in brute]).T
    assert (np.abs(found.estimate - mean) < 0.01 * np.sqrt(variance)).all()
    np.testing.assert_allclose(found.variance, variance, rtol=0.02)
    np.testing.assert_allclose(found.quantiles[0], mean + ndtri(0.9) * variance**0.5, atol=0.005)
    np.testing.assert_allclose(found.exceedance[0], ndtr((mean - 0.3) / variance**0.5), atol=0.005)
    assert (found.status == 0).all()


def test_means_of_lognormal_values_match_their_draws(brute):
    options = {"model": MODEL, "transform": "log", "quantiles": [0.05, 0.5, 0.95], "thresholds": 1}
    found = np.exp(samples()).cokrige(target=FIELDS, **options).compute()
    noise = np.random.default_rng(0).standard_normal((300, 4000))
    for row, (mean, errors) in enumerate(brute):
        own, each = found.isel(feature=row), np.exp(mean + (errors.diagonal() + 0.1) / 2)
        exact = each @ np.expm1(errors) @ each / len(each) ** 2
        np.testing.assert_allclose(own.variance, exact, rtol=0.04)
        root = np.linalg.cholesky(errors[::4, ::4] + 1e-12 * np.eye(len(mean[::4])))
        drawn = np.exp(mean[::4, None] + 0.05 + root @ noise[: len(root)]).mean(axis=0)
        below = (drawn <= own.quantiles.values[:, None]).mean(axis=1)
        np.testing.assert_allclose(below, [0.05, 0.5, 0.95], atol=0.03)
        np.testing.assert_allclose(own.exceedance, (drawn > 1).mean(), atol=0.03)


def test_the_variance_is_that_of_the_moving_searchs_own_weights():
    """Each sample's weight is what it adds to the mean, and few neighbours cost variance."""
    data, shape, search = samples(), SHAPES["thin"], xck.Search(neighbors=3)
    units = xr.DataArray(np.eye(data.size), data.coords, ("unit", "s"))
    found = units.cokrige(target=[shape], model=MODEL, search=search, diagnostics=True).compute()
    weights, points = found.estimate.values[:, 0], fill(shape, 700)
    places = np.vstack([points, np.column_stack([data.x, data.y])])
    truth = np.pad(np.full(len(points), 1 / len(points)), (0, data.size))
    columns = np.array([truth, truth - np.pad(weights, (len(points), 0))])
    prior, variance = (columns @ covariance(MODEL, places, places) * columns).sum(axis=1)
    np.testing.assert_allclose(found.variance, variance + 0.1 * weights @ weights, rtol=0.01)
    np.testing.assert_allclose(found.block_variance, prior, rtol=0.01)
    assert variance > posterior(data, MODEL, points)[1].mean() - 0.1 * weights @ weights
    assert np.count_nonzero(np.abs(weights) > 1e-9) > 8


GRID = xck.grid((0, 0, 1000, 1000), 20)
BOTH = xck.Model(
    [(xck.Nugget(), [[0.2, 0.1], [0.1, 0.3]]), (xck.Spherical(400), [[0.5, 0.35], [0.35, 0.6]])]
)
DEM = xck.random_field(BOTH, GRID, seed=3).isel(variable=1, drop=True).compute().rename("dem")
ALIGNED = [shapely.box(100, 100, 500, 500) - shapely.box(200, 200, 300, 500)]


@pytest.mark.parametrize(
    "options",
    [
        {"secondary": DEM, "model": BOTH, "transform": "log", "search": xck.Search(neighbors=8)},
        {"drift": ["linear", DEM], "model": MODEL},
        {"model": MODEL, "search": [xck.Search(radius=90, min_neighbors=2), xck.Search()]},
    ],
    ids=["secondary", "drift", "passes"],
)
def test_a_mean_is_that_of_the_map(options):
    data = np.exp(samples())
    found = data.cokrige(target=ALIGNED, discretization=(20, 18), **options).estimate.values[0]
    cells = data.cokrige(target=as_target(fill(ALIGNED[0], 6000)), **options).estimate
    assert found == pytest.approx(float(cells.mean()), abs=0.01 * float(data.std()))


@pytest.mark.parametrize("transform", [None, "log"])
def test_simulated_means_vary_as_the_variance_says(transform):
    options = {"target": FIELDS.iloc[[0, 5]], "model": BOTH, "discretization": 6}
    options |= {"transform": transform, "method": "simple", "means": [0, 0]}
    data = np.exp(samples(15))
    found = data.cokrige(DEM[:, :40], **options).compute()
    drawn = data.cokrige.simulate(DEM[:, :40], 600, seed=0, modes=64, **options).compute()
    error = (drawn.mean("realization") - found.estimate) / np.sqrt(found.variance / 600)
    assert (np.abs(error) < 3.5).all()
    np.testing.assert_allclose(drawn.var("realization"), found.variance, rtol=0.25)


def test_tiles_order_and_company_change_nothing():
    options = {"model": BOTH, "search": xck.Search(neighbors=6), "diagnostics": True}
    whole = samples().cokrige(DEM.chunk(16), target=FIELDS, **options).compute()
    apart = samples().cokrige(DEM, target=FIELDS[:0:-1], chunks=2, **options).compute()
    xr.testing.assert_allclose(apart, whole.isel(feature=slice(None, 0, -1)), rtol=1e-9)
