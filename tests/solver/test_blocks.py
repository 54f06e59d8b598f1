"""Blocks: their points, their diagnostics, and their means under a transform and in simulations."""

import itertools

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.dense import Dense, assert_matches

LOGS = xck.Model([(xck.Nugget(), 0.15), (xck.Spherical(45), 0.65)])
SIMPLE = {"model": LOGS, "method": "simple", "means": 0.0, "search": "unique"}


def points_in(centre, size, n):
    steps = (np.arange(n) + 0.5) / n - 0.5
    return centre + size * np.array(list(itertools.product(steps, repeat=len(centre))))


def covariance(a, b):
    return LOGS.covariance(a[:, None] - b, vectors=True)[..., 0, 0]


@pytest.fixture(scope="module")
def grades():
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, 100, (40, 2))
    logs = np.linalg.cholesky(covariance(coords, coords)) @ rng.normal(size=40)
    return cases.points(coords, np.exp(logs), "grade")


@pytest.fixture(scope="module")
def centres():
    return cases.points([(30, 30), (52, 71), (75, 40), (120, 50)], np.zeros(4), "centre")


@pytest.mark.parametrize("ranges", [(28, 24, 45), (150, 150, 45), (150, 150, 10), (900, 900, 400)])
def test_a_block_gets_the_points_that_its_variance_needs(ranges):
    model, size = xck.Model([(xck.Spherical(ranges), 1.0)]), np.array([100, 100, 40])
    far, centre = cases.points([(1e5,) * 3], [0], "a"), cases.points([(0, 0, 0)], [0], "t")
    options = {"target": centre, "model": model, "method": "simple", "means": 0, "block": size}
    result, four = (far.cokrige(**options, discretization=n) for n in (None, 4))
    steps = (np.arange(60) + 0.5) / 60
    lags = np.stack(np.meshgrid(*[steps] * 3), -1).reshape(-1, 3)
    exact = model.covariance(lags * size, vectors=True)[:, 0, 0] @ (2 - 2 * lags).prod(1) / 60**3
    assert result.variance.values == pytest.approx(exact, rel=0.012)
    assert (result.discretization == [4] * 3) == (abs(four.variance.values[0] / exact - 1) < 0.02)


def test_the_recorded_choice_gives_the_same_map(grades, centres):
    options = {"target": centres, "model": LOGS, "block": (60, 10)}
    result = grades.cokrige(**options)
    assert result.discretization[0] > 4
    again = grades.cokrige(**options, discretization=result.discretization)
    assert again.estimate.data.name == result.estimate.data.name
    assert (
        grades.cokrige(**options, discretization=4).estimate.data.name != again.estimate.data.name
    )
    system = grades.cokrige.weights(at=(30, 30), model=LOGS, block=(60, 10))
    assert system.variance == pytest.approx(result.variance.values[0], rel=1e-9)
    with pytest.warns(xck.CokrigeWarning, match="miss their variance by"):
        grades.cokrige(**options | {"block": 5000})


@pytest.mark.parametrize("method", cases.METHODS)
@pytest.mark.parametrize("block", [None, (14.0, 6.0, 3.0)])
def test_diagnostics_of_several_variables(method, block):
    rng, search = np.random.default_rng(1), xck.Search("single", 9)
    first = cases.scattered(rng, 40, "a", (100, 80, 30))
    soil = xr.Dataset({name: first.copy(data=rng.normal(size=40)) for name in "abc"})
    soil["c"] = soil.c.where(soil.x < 70)
    options = {"means": cases.means_for(method, 3), "block": block}
    options |= {"discretization": (3, 2, 5)} if block else {}
    model, combination = cases.lmc(3, 3), {"d": {"a": 1, "b": -2}}
    result = soil.cokrige(
        target=xck.grid((0, 0, 0, 60, 40, 20), (20, 20, 10)),
        **{"model": model, "search": search, "method": method, "combinations": combination},
        **{"diagnostics": True, "chunks": (2, 1, 2)},
        **options,
    ).compute()
    dense = Dense(list(soil.values()), model, search, method, several=True, **options)
    for name, weights in {"a": [1, 0, 0], "c": [0, 0, 1], "d": [1, -2, 0]}.items():
        assert_matches(result.sel(variable=name), dense, weights)


def test_slope_and_efficiency_at_the_extremes(grades):
    places = cases.points([cases.coords_of(grades)[0], (200, 50)], [0, 0], "t")
    places = places.assign_coords(slope=("sample", [3.0, 4.0]))
    simple = grades.cokrige(target=places, diagnostics=True, **SIMPLE).compute()
    np.testing.assert_allclose(simple.slope, 1)
    np.testing.assert_allclose(simple.efficiency, [1, 0], atol=1e-12)
    np.testing.assert_allclose(simple.block_variance, 0.8)
    search = xck.Search(radius=30)
    bounded = grades.cokrige(target=places, diagnostics=True, model=LOGS, search=search).compute()
    assert all(bounded[name][1].isnull() for name in ("slope", "efficiency", "block_variance"))


@pytest.mark.parametrize("transform", ["log", "normal-score", "sqrt"])
@pytest.mark.parametrize("dry", [0, 1])
def test_a_transformed_block_is_the_mean_of_its_points(grades, centres, transform, dry):
    grades = (grades - dry).clip(0.3 if transform == "log" and dry else 0)
    options = {"model": LOGS, "transform": transform, "search": "unique", "drift": "linear"}
    blocks = grades.cokrige(target=centres, block=25, discretization=3, **options)
    places = np.vstack([points_in(centre, 25, 3) for centre in cases.coords_of(centres)])
    points = grades.cokrige(target=cases.points(places, places[:, 0], "t"), **options)
    np.testing.assert_allclose(blocks.estimate, points.estimate.values.reshape(4, 9).mean(1), 1e-9)


def simulated_means(grades, centre, size, n):
    """Draw a block's mean from the conditional distribution of all its points."""
    coords, places = cases.coords_of(grades), points_in(centre, size, n)
    weights = np.linalg.solve(covariance(coords, coords), covariance(coords, places))
    left = covariance(places, places) - covariance(places, coords) @ weights
    root = np.linalg.cholesky(left - 0.15 * np.eye(n * n))
    noise = np.random.default_rng(2).normal(size=(40_000, n * n)) @ root.T
    return np.exp(np.log(grades.values) @ weights + noise + 0.15 / 2).mean(axis=1)


def test_the_distribution_of_a_lognormal_block(grades, centres):
    options = {"target": centres, "transform": "log", "block": 15, "discretization": 5, **SIMPLE}
    result = grades.cokrige(quantiles=[0.05, 0.5, 0.95], thresholds=[-1, 1], **options).compute()
    for i, centre in enumerate(cases.coords_of(centres)):
        truths, found = simulated_means(grades, centre, 15, 5), result.isel(sample=i)
        assert found.estimate == pytest.approx(truths.mean(), rel=0.01)
        assert found.variance == pytest.approx(truths.var(), rel=0.1)
        below = (truths[:, None] < found.quantiles.values).mean(axis=0)
        np.testing.assert_allclose(below, [0.05, 0.5, 0.95], atol=0.015)
        np.testing.assert_allclose(found.exceedance, [1, (truths > 1).mean()], atol=0.015)
    upper = result.quantiles.values[2, 0]
    assert grades.cokrige(thresholds=upper, **options).exceedance[0, 0] == pytest.approx(0.05, 1e-4)


@pytest.mark.parametrize("transform", [None, "log"])
def test_simulated_blocks_are_the_means_of_simulated_points(grades, transform):
    model = xck.Model([(xck.Spherical(45), 0.65)])
    options = {"model": model, "transform": transform, "search": "unique", "drift": "quadratic"}
    options |= {"realizations": 2, "seed": 1, "modes": 50}
    coarse, fine = (xck.grid((10, 10, 70, 50), step) for step in ((20, 10), (10, 10 / 3)))
    blocks = grades.cokrige.simulate(
        target=coarse, block=True, discretization=(2, 3), chunks=2, **options
    )
    points = grades.cokrige.simulate(target=fine, **options)
    np.testing.assert_allclose(blocks, points.coarsen(x=2, y=3).mean(), rtol=1e-9)


@pytest.mark.slow
def test_blocks_of_a_variable_with_many_zeros_agree_with_their_simulation(grades, centres):
    rain = (grades - grades.median()).clip(0)
    options = {"target": centres, "transform": "normal-score", "block": 15, "discretization": 2}
    result = rain.cokrige(quantiles=0.8, **options, **SIMPLE).compute()
    drawn = rain.cokrige.simulate(realizations=600, seed=1, modes=64, **options, **SIMPLE).compute()
    error = drawn.std("realization") / 600**0.5
    assert (abs(result.estimate - drawn.mean("realization")) < 3.5 * error).all()
    np.testing.assert_allclose((drawn < result.quantiles[0]).mean("realization"), 0.8, atol=0.06)


@pytest.mark.slow
def test_the_nugget_averages_out_of_simulated_blocks(grades, centres):
    options = {"target": centres[:2], "transform": "log", "block": 15, "discretization": 2}
    found = grades.cokrige.simulate(realizations=600, seed=1, modes=64, **options, **SIMPLE).values
    for drawn, centre in zip(found.T, cases.coords_of(centres), strict=False):
        logs = np.log(simulated_means(grades, centre, 15, 2))
        assert np.log(drawn).mean() == pytest.approx(logs.mean(), abs=3.5 * logs.std() / 600**0.5)
        assert np.log(drawn).std() == pytest.approx(logs.std(), rel=0.12)
