"""A model that follows each slice."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.spatial.distance import cdist
from scipy.stats import norm

import xcokrige as xck
from tests import cases
from xcokrige._core.job.powers import BoxCox

AREA = xck.grid((0, 0, 100, 80), 10)
SHAPE = xck.Model([(xck.Nugget(), 0.1), (xck.Exponential(60), 0.9)])
SILLS = np.array([[1.0, 0.8], [0.8, 1.0]])
MODEL = xck.Model(xck.Model.intrinsic(SHAPE, SILLS).structures, ("a", "b"), per_slice=True)
MISSING, CONSTANT, USELESS, LEVEL = 2, 3, 4, 5


def fields(rng, count):
    places = np.stack(np.meshgrid(AREA.x, AREA.y), axis=-1).reshape(-1, 2)
    root = np.linalg.cholesky(SHAPE.covariance(cdist(places, places))[..., 0, 0])
    days = {"time": pd.date_range("2024-01-01", periods=count), "y": AREA.y, "x": AREA.x}
    return xr.DataArray((rng.normal(size=(count, 80)) @ root.T).reshape(count, 8, 10), days)


def sampled(rng, field, count):
    cells = rng.permutation(80)[:count]
    at = {"y": xr.DataArray(cells // 10, dims="gauge"), "x": xr.DataArray(cells % 10, dims="gauge")}
    return field.isel(at).rename("a")


@pytest.fixture(scope="module")
def days():
    """Two days of different sizes and links, and four on which something is of no use."""
    rng = np.random.default_rng(0)
    b = fields(rng, 6).rename("b")
    links, sizes = (
        xr.DataArray(v, dims="time") for v in ([2, -2, 2, 2, 2, 0], [1, 30, 1, 1, 1, 0])
    )
    a = sampled(rng, sizes * (links * b + 0.6 * fields(rng, 6)), 50)
    a[1, ::7] = np.nan
    b[MISSING], b[CONSTANT], b[USELESS] = np.nan, 3.0, rng.normal(size=(8, 10))
    return a, b


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "simple", "means": [1, 2]}, {"block": True}, {"error_variance": 0.2}],
    ids=str,
)
def test_a_slice_is_cokriged_under_the_model_that_the_result_records(days, options):
    a, b = days
    options = options | {"search": xck.Search("multicollocated", 12), "diagnostics": True}
    result = a.cokrige(b, model=MODEL, chunks={"time": 4, "x": 6}, **options).compute()
    for day in (0, 1):
        own = result.isel(time=day)
        scale = own.sill_factor.item() ** 0.5 * np.array([1, 1 / own.link.item()])
        model = xck.Model.intrinsic(SHAPE, SILLS * np.outer(scale, scale))
        expected = a[day].cokrige(b[day], model=model, **options)
        cases.assert_same(own, expected.drop_vars("status").compute(), 1e-8)
        cases.assert_same(own, a[day].cokrige(b[day], model=MODEL, **options).compute(), 1e-8)


def test_sills_and_links_are_found(days):
    result = days[0].cokrige(days[1], model=MODEL)
    np.testing.assert_allclose(result.sill_factor[:2] ** 0.5, [1, 30], rtol=0.25)
    np.testing.assert_allclose(0.8 * result.link[:2, 0], [2, -60], rtol=0.15)
    assert result.sill_factor[LEVEL] < 1e-3


def test_few_samples_are_drawn_towards_the_pooled_sills(days):
    few = 0.2 * days[0][[0] * 3].assign_coords(time=[1, 3, 50])
    few = few.where(xr.DataArray(np.arange(50), dims="gauge") < few.time)
    factors = few.cokrige(target=AREA, model=MODEL.subset("a")).sill_factor.values
    assert factors[0] == pytest.approx(1)
    assert factors[0] > factors[1] > factors[2]


@pytest.mark.parametrize("kind", ["raster", "points"])
def test_a_slice_does_without_what_is_of_no_use(days, kind):
    a, b = days
    given = b if kind == "raster" else b.sel(x=a.x, y=a.y)
    target = None if kind == "raster" else AREA
    result = a.cokrige(given, model=MODEL, target=target).compute().isel(time=slice(MISSING, None))
    alone = a[MISSING:].cokrige(target=AREA, model=MODEL.subset("a"))
    cases.assert_same(result, alone[["estimate", "variance", "sill_factor"]].compute())
    assert (result.status == 3).all()
    assert (result.link == 0).all()
    assert (result.estimate[-1] == 0).all()
    with pytest.warns(xck.CokrigeWarning, match="left unused"):
        lone = a[MISSING].cokrige(given[MISSING], model=MODEL, target=target)
    cases.assert_same(result.isel(time=0), lone.compute())


def test_a_slice_does_without_a_trend_whose_covariates_are_missing(days):
    a, b, options = days[0][:3], days[1][:3], {"model": MODEL.subset("a"), "target": AREA}
    trend = a.cokrige.fit_trend({"b": b}, trend="linear")
    alone = a[MISSING].cokrige(**options)[["estimate", "variance"]].compute()
    for chosen in ([MISSING], [0, MISSING]):
        result = a[chosen].cokrige(covariates={"b": b}, trend=trend, **options).isel(time=-1)
        cases.assert_same(result.compute(), alone)
        assert (result.status == 3).all()


@pytest.mark.parametrize("per_slice", [False, True])
def test_a_slice_or_a_cell_does_without_a_drift_that_it_cannot_use(days, per_slice):
    a, b = days[0][:USELESS], days[1][:USELESS].copy()
    b[0] = b[0].where(b.x > 60, 0.0)
    b[0, 0, 0] = b[CONSTANT, 0, 0] = 9.0
    a = a.where((a.x > 10) | (a.y > 10))
    model = xck.Model(SHAPE.structures, per_slice=per_slice)
    options = {"target": AREA, "model": model, "search": xck.Search(neighbors=6)}
    result, alone = a.cokrige(drift=b, **options).compute(), a.cokrige(**options).compute()
    assert result.estimate.notnull().all()
    assert (result.status[MISSING:] == 3).all()
    np.testing.assert_allclose(result.estimate[MISSING:], alone.estimate[MISSING:], atol=1e-9)
    assert result.status[0, 0, 0] == 3
    assert (result.status[1] != 3).all()
    assert result.estimate[0, 0, 0] == pytest.approx(alone.estimate[0, 0, 0].item())
    assert a.cokrige.simulate(drift=b, seed=0, modes=16, **options).notnull().all()


def test_variables_have_their_own_factors_unless_they_are_combined(days):
    a = days[0][:2]
    table = xr.Dataset({"a": a, "b": a.roll(gauge=1) * xr.DataArray([50, 0.1], dims="time")})
    result = table.cokrige(target=AREA, model=MODEL)
    assert (np.sign(result.sill_factor.diff("variable")) == [[1, -1]]).all()
    result = table.cokrige(target=AREA, model=MODEL, combinations={"gap": {"a": 1, "b": -1}})
    one, other, gap = result.estimate.values
    np.testing.assert_allclose(gap, one - other, atol=1e-9)


@pytest.mark.parametrize("folds", [None, 3])
def test_validation_equals_leaving_out_by_hand(days, folds):
    rain, b = days[0][:2, :12].clip(min=0), days[1][:2]
    options = {"model": MODEL, "transform": "sqrt", "thresholds": 0}
    cv = rain.cokrige.cross_validate(b, folds, **options)
    for gauge in (1, 2):
        out = cv.fold.values == cv.fold.values[gauge] if folds else np.arange(12) == gauge
        found = rain[:, ~out].cokrige(b, target=rain[0, out].drop_vars("time"), **options)
        for name in ("estimate", "variance", "exceedance"):
            expected = found[name].where(rain[:, out].notnull())
            np.testing.assert_allclose(cv[name][..., out], expected, atol=1e-7)
    errors = (cv.estimate - rain).values
    np.testing.assert_allclose(cv.slice_rmse, np.sqrt(np.nanmean(errors**2, axis=1)))
    np.testing.assert_allclose(cv.slice_crps, np.nanmean(cv.crps, axis=1))
    assert len(xck.plot.slice_scores(cv).axes[0].lines) == 3


def test_a_sample_has_no_part_in_its_own_estimate_among_many():
    rng = np.random.default_rng(1)
    rain = sampled(rng, fields(rng, 2), 70).clip(min=0)
    changed = rain.copy()
    changed[:, 5] = 400.0
    options = {"model": MODEL.subset("a"), "transform": "sqrt"}
    before, after = (own.cokrige.cross_validate(**options) for own in (rain, changed))
    cases.assert_same(before.isel(gauge=5), after.isel(gauge=5)[["estimate", "variance"]])
    assert (after.variance.mean("gauge") > 10 * before.variance.mean("gauge")).all()


def test_realisations_and_weights_are_on_the_slices_scale(days):
    a, b = days[0][1], days[1][1]
    result = a.cokrige(b, model=MODEL).compute()
    maps = a.cokrige.simulate(b, 100, 0, model=MODEL, modes=64).compute()
    assert float(maps.var("realization").mean() / result.variance.mean()) == pytest.approx(1, 0.15)
    cell = result.stack(cell=["y", "x"]).sortby("variance").isel(cell=-1)
    found = a.cokrige.weights(b, at=(cell.x.item(), cell.y.item()), model=MODEL)
    assert (found.weight * found.value).sum().item() == pytest.approx(cell.estimate.item())
    assert found.variance.item() == pytest.approx(cell.variance.item())
    assert found.weight[found["variable"] == "a"].sum().item() == pytest.approx(1)


def test_polygons_are_on_the_slices_scale(days):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    fields = geopandas.GeoDataFrame(geometry=[shapely.box(10, 10, 40, 30)])
    a, b, model = days[0][:3], days[1][:3], MODEL.subset("a")
    own, pooled = (
        a[:2].cokrige(drift=b[:2], target=fields, model=m) for m in (model, model.pooled())
    )
    np.testing.assert_allclose(own.variance / pooled.variance, own.sill_factor.values[:, None])
    assert a.cokrige(drift=b, target=fields, model=model).status[MISSING] == 3


@pytest.fixture(scope="module")
def showers():
    rng = np.random.default_rng(2)
    weather = fields(rng, 30) + xr.DataArray(np.linspace(-4, 2, 30), dims="time")
    rain = sampled(rng, (2 * weather.clip(min=0)) ** 2, 40)
    satellite = ((2 * (weather + 0.4 * fields(rng, 30)).clip(min=0)) ** 2).rename("b")
    structures = [xck.Nugget, xck.Exponential(60)]
    return rain, satellite, rain.cokrige.fit(satellite, structures=structures, transform="auto")


def test_a_fitted_model_is_saved_whole(showers):
    model = showers[2]
    assert model.per_slice
    assert model != model.pooled()
    assert not SHAPE.per_slice
    assert xck.Model.from_json(model.to_json()) == model == pickle.loads(pickle.dumps(model))
    assert xck.Model.from_json(MODEL.to_json()) == MODEL
    document = json.loads(model.to_json())
    assert "per_slice" not in json.loads(model.pooled().to_json())
    for wrong in ("yes", [], {"sills": {"a": {"usual": -1}}}, {"links": {"b": 3}}, {"other": 1}):
        with pytest.raises(xck.CokrigeError, match="per_slice"):
            xck.Model.from_json(json.dumps(document | {"per_slice": wrong}))


@pytest.mark.slow
def test_the_chance_of_rain_is_true_and_samples_are_honoured(showers):
    rain, satellite, model = showers
    options = {"model": model, "transform": "auto", "thresholds": 0}
    cv = rain.cokrige.cross_validate(satellite, 4, **options)
    assert abs(cv.exceedance.mean() - (rain > 0).mean()) < 0.03
    result = rain.cokrige(satellite, **options).compute()
    assert result.estimate.min() >= 0
    assert (result.estimate.max(["x", "y"]) > rain.max("gauge")).any()
    np.testing.assert_allclose(result.estimate.sel(x=rain.x, y=rain.y), rain, atol=1e-5)


def test_a_shower_between_dry_gauges_shows(showers):
    rain, satellite, model = showers
    free = xr.ones_like(satellite[0])
    free.loc[{"x": rain.x, "y": rain.y}] = 0
    shower, options = 20 * free * (free.x > 50), {"model": model, "transform": "auto"}
    result = (0 * rain[0]).cokrige(shower.rename("b"), thresholds=1, **options).compute()
    assert result.exceedance.where(shower > 0).min() > 0.2
    assert result.estimate.where(shower == 0).max() < 0.01
    maps = (0 * rain[0]).cokrige.simulate(shower.rename("b"), 60, 0, modes=16, **options)
    expected = result.exceedance.where(shower > 0).mean().item()
    assert float((maps > 1).where(shower > 0).mean()) == pytest.approx(expected, abs=0.2)


@pytest.mark.slow
def test_links_of_either_sign_are_fitted():
    rng = np.random.default_rng(3)
    b, signs = fields(rng, 12).rename("b"), xr.DataArray([1, -1] * 6, dims="time")
    truth = 2 * signs * b + 0.5 * fields(rng, 12)
    result = sampled(rng, truth, 40).cokrige(b)
    assert float(((result.estimate - truth) ** 2).mean()) ** 0.5 < 0.35
    assert abs((np.sign(result.link[:, 0]) * signs).sum()) == 12


@pytest.mark.parametrize("exponent", [2 / 3, 0.3, 1.5])
def test_the_moments_under_any_power_are_those_of_its_integral(exponent):
    means, power = np.array([-9.0, -2.0, 0.3, 5.0, 15.9, 16.1, 400.0]), BoxCox(exponent)
    found = power.spread((0.5 * means - 1) / exponent, np.full(7, (0.5 / exponent) ** 2), 0)
    for mean, estimate, variance in zip(means, *found, strict=True):
        law, ends = norm(0.5 * mean, 0.5), (max(0, mean / 2 - 6), max(0, mean / 2) + 6)
        first, second = (
            quad(lambda x, k=k, law=law: x ** (k / exponent) * law.pdf(x), *ends, epsabs=1e-12)[0]
            for k in (1, 2)
        )
        assert estimate == pytest.approx(first, rel=1e-8, abs=1e-10)
        assert variance == pytest.approx(second - first**2, rel=1e-6, abs=1e-10)
