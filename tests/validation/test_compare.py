"""The table of scores, and its baselines."""

import itertools

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from xcokrige._core.validation import regression
from xcokrige._planning import fitting

ONE = {"methods": "ordinary", "searches": "auto"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    dem = cases.raster(rng, (np.arange(5, 100, 10), np.arange(5, 80, 10)), "dem")
    zinc = cases.scattered(rng, 40, "zinc")
    under = dem.sel(x=zinc.x, y=zinc.y, method="nearest").values
    zinc = zinc.copy(data=12 + 2 * under + np.sin(zinc.x.values / 20) + 0.3 * rng.normal(size=40))
    return zinc, dem, under


@pytest.fixture(scope="module")
def table(data):
    return data[0].cokrige.compare(data[1])


def scores(error, z):
    error, z = np.asarray(error), np.asarray(z)
    inside = np.mean(np.abs(z) < 1.6448536269514722)
    return [
        np.mean(error**2) ** 0.5,
        np.abs(error).mean(),
        error.mean(),
        np.mean(z**2),
        inside,
        len(z),
    ]


def scores_of(cv):
    return scores(cv.estimate - cv.observed, cv.zscore)


def least_squares(predictors, values, fold):
    """Refit without each fold: the estimate, its variance, and the residuals' variance."""
    design, out = np.column_stack([np.ones(len(values)), predictors]), np.empty((3, len(values)))
    for own in np.unique(fold)[:, None] == fold:
        x, y = design[~own], values[~own]
        slopes, squares = np.linalg.lstsq(x, y)[:2]
        residual = squares.item() / (len(y) - x.shape[1])
        leverage = np.einsum("ij,jk,ik->i", design[own], np.linalg.inv(x.T @ x), design[own])
        out[0, own], out[1, own], out[2, own] = design[own] @ slopes, residual * leverage, residual
    return out


@pytest.mark.slow
def test_rows_and_columns(table):
    searches = set(cases.SEARCHES) - {"paired"}
    expected = set(itertools.product(cases.METHODS, searches)) - {("ordinary", "collocated")}
    expected |= {("kriging alone", "auto"), ("external drift", "auto")}
    assert set(table.index) == expected | {("regression", ""), ("mean", "")}
    assert list(table) == ["rmse", "mae", "bias", "mean_z2", "coverage90", "samples"]
    assert list(table.attrs["left_out"]) == ["ordinary, collocated"]
    assert table.rmse["ordinary", "auto"] < table.rmse["kriging alone", "auto"]


@pytest.mark.parametrize(
    "row", [("ordinary", "combined"), ("standardized", "collocated"), ("simple", "auto")]
)
def test_a_row_is_that_cross_validation(data, table, row):
    zinc, dem, under = data
    means = [zinc.values.mean(), under.mean()] if row[0] == "simple" else None
    model = xck.Model.from_json(table.attrs["model"])
    cv = zinc.cokrige.cross_validate(dem, model=model, method=row[0], search=row[1], means=means)
    np.testing.assert_allclose(table.loc[[row]].values[0], scores_of(cv), 1e-9)


def test_kriging_baselines_have_models_of_their_own(data, table):
    zinc, dem, _ = data
    for name, drift in (("kriging alone", None), ("external drift", dem)):
        expected = scores_of(zinc.cokrige.cross_validate(drift=drift))
        np.testing.assert_allclose(table.loc[[(name, "auto")]].values[0], expected, 1e-9)


@pytest.mark.parametrize("fold", [np.arange(40), np.arange(40) % 3], ids=["one", "three"])
@pytest.mark.parametrize("transform", [None, "log"])
def test_regression_and_mean_equal_refitting(data, fold, transform):
    zinc, dem, under = data
    found = zinc.cokrige.compare(dem, model=cases.lmc(2), folds=fold, transform=transform, **ONE)
    values = np.log(zinc.values) if transform else zinc.values
    for name, predictors in (("regression", under[:, None]), ("mean", np.empty((40, 0)))):
        score, uncertainty, residual = least_squares(predictors, values, fold)
        estimate = np.exp(score + (residual - uncertainty) / 2) if transform else score
        if name == "mean":
            estimate = [zinc.values[fold != own].mean() for own in fold]
        expected = scores(
            estimate - zinc.values, (values - score) / np.sqrt(uncertainty + residual)
        )
        np.testing.assert_allclose(found.loc[[(name, "")]].values[0], expected, 1e-9, 1e-12)


def test_regression_in_batches_with_useless_and_missing_predictors(monkeypatch):
    monkeypatch.setattr(regression, "_BATCH", 200)
    rng = np.random.default_rng(1)
    x, y, fold = 1e6 + rng.normal(size=(50, 1)), rng.normal(size=50), rng.integers(20, size=50)
    table = np.column_stack([x, 2 * x, np.full(50, 0.1)])
    table[:5, 0] = np.nan
    found = np.array(regression.regress_or_average(table, y, fold))
    np.testing.assert_allclose(found[:, 5:], least_squares(x[5:] - 1e6, y[5:], fold[5:]), 1e-8)
    np.testing.assert_allclose(found[:, :5], least_squares(x[:, :0], y, fold)[:, :5], 1e-9)


@pytest.mark.slow
def test_it_fits_the_joint_model_once(data, monkeypatch):
    fitted, fit = [], fitting.fit_model
    monkeypatch.setattr(fitting, "fit_model", lambda p: fitted.append(p.data.names) or fit(p))
    data[0].cokrige.compare(data[1], searches=["auto", "multiple"])
    assert fitted == [("zinc", "dem"), ("zinc",), ("zinc",)]


def test_a_point_secondary_counts_only_if_it_is_kept(data):
    zinc, _, under = data
    lead = zinc.copy(data=under).rename("lead")
    options = {"model": cases.lmc(2), "methods": "standardized", "searches": ["auto", "collocated"]}
    held = zinc.cokrige.compare(lead, **options)
    assert set(held.attrs["left_out"]) == {"standardized, collocated", "regression"}
    kept = zinc.cokrige.compare(lead, keep_secondary=True, **options)
    assert not kept.attrs["left_out"]
    assert kept.rmse["regression", ""] < 0.5 * kept.rmse["mean", ""]


def test_a_raster_that_misses_samples(data):
    zinc, dem, _ = data
    found = zinc.cokrige.compare(dem.where(dem.x > 20), model=cases.lmc(2), **ONE)
    assert (found.samples == 40).all()
    assert list(found.attrs["left_out"]) == ["external drift, auto"]


def test_all_rows_are_scored_on_the_same_samples(data):
    zinc, narrow = data[0], xck.Search("multiple", radius=7)
    reached = zinc.cokrige.cross_validate(model=cases.lmc(1), search=narrow).estimate.notnull()
    with pytest.warns(xck.CokrigeWarning, match=f"Only {reached.sum().item()} of 40"):
        found = zinc.cokrige.compare(model=cases.lmc(1), searches=["auto", narrow])
    cv = zinc.cokrige.cross_validate(model=cases.lmc(1)).isel(sample=reached.values)
    np.testing.assert_allclose(found.loc[[("ordinary", "auto")]].values[0], scores_of(cv))
    assert ("simple", repr(narrow)) in found.index


@pytest.mark.slow
def test_slices_are_pooled(data):
    zinc, dem, _ = data
    once = zinc.cokrige.compare(dem, model=cases.lmc(2), **ONE)
    stack = xr.concat([zinc, zinc + 100, zinc * np.nan], "time")
    twice = stack.cokrige.compare(dem, model=cases.lmc(2), **ONE)
    rows = [("ordinary", "auto"), ("regression", ""), ("mean", "")]
    np.testing.assert_allclose(twice.loc[rows], once.loc[rows] * [1, 1, 1, 1, 1, 2], atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["ordinry"]}, "Did you mean"),
        ({"searches": ["nearest"]}, "not known"),
        ({"searches": []}, "is empty"),
        ({"means": [1.0]}, "one finite number"),
        ({"folds": 99}, "exceeds"),
        ({"methods": "ordinary", "searches": "collocated"}, "No method and search applies"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        data[0].cokrige.compare(data[1], model=cases.lmc(2), **options)


@pytest.mark.slow
def test_an_unasked_row_that_misses_samples_is_left_out(data):
    # On a fine raster, the nearest locations of the single search are mostly nodes.
    fine = cases.raster(
        np.random.default_rng(2), (np.arange(0, 101, 2), np.arange(0, 81, 2)), "dem"
    )
    found = data[0].cokrige.compare(fine, model=cases.lmc(2), methods="ordinary")
    assert (found.samples == 40).all()
    assert "estimates only" in found.attrs["left_out"]["ordinary, single"]
