import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xcokrige as xck
from tests.fitting.fields import PAIR, correlation, draw, pair, points, scatter, survey
from xcokrige._core.data.space import Space
from xcokrige._core.fitting import selection
from xcokrige._models import needs_regularization

LAGS = np.array([[3.0, 0], [0, 8], [12, 12]])


def gamma(model, scale=1.0):
    return model.variogram(LAGS * scale, vectors=True)


def single(*terms):
    return xck.Model(list(terms))


@pytest.mark.slow
def test_recovers_a_model():
    a, b = pair(500)
    model = a.cokrige.fit(b)
    assert model.variables == ("a", "b")
    assert len(model.structures) <= 4
    assert_allclose(gamma(model), gamma(PAIR), rtol=0.2)
    assert not needs_regularization(model)


def test_a_dataset_is_fitted_as_a_whole():
    model = xr.Dataset(dict(zip("ab", pair(300), strict=True))).cokrige.fit()
    assert_allclose(gamma(model), gamma(PAIR), rtol=0.3)


@pytest.mark.slow
def test_does_not_depend_on_order_chunks_or_axis_direction():
    a, raster = survey(150)
    shuffled = a[np.random.default_rng(0).permutation(150)]
    assert shuffled.cokrige.fit(raster[::-1, ::-1].T.chunk(7)) == a.cokrige.fit(raster)


@pytest.mark.slow
@pytest.mark.parametrize("budget", [4000, 10])
@pytest.mark.slow
def test_does_not_depend_on_units(budget, monkeypatch):
    monkeypatch.setattr(selection, "BUDGET", budget)
    a, raster = survey(150 if budget > 10 else 500)

    def moved(array):
        return array.assign_coords(x=array.x * 0.3 + 4e3, y=array.y * 0.3 - 7e3)

    other = moved(a * 1e6 + 5).cokrige.fit(moved(raster * 1e-7))
    expected = gamma(a.cokrige.fit(raster)) * np.outer([1e6, 1e-7], [1e6, 1e-7])
    assert_allclose(gamma(other, 0.3), expected, rtol=1e-8)


def test_finds_anisotropy_only_where_there_is_some():
    places, options = scatter(300), {"structures": [xck.Nugget, xck.Spherical]}
    truth = single((xck.Nugget(), 0.1), (xck.Spherical((60, 20), angles=130), 1))
    found = points(places, draw(truth, places)[0]).cokrige.fit(**options).structures[1][0]
    assert found.angles == pytest.approx(130, abs=10)
    assert_allclose(found.range, (60, 20), rtol=0.3)
    found = pair(300)[0].cokrige.fit(**options).structures[1][0]
    assert found.range == pytest.approx(30, rel=0.25)


@pytest.mark.slow
def test_heavy_tails_are_not_taken_for_anisotropy():
    surveys = [np.exp(1.5 * pair(120, seed=seed)[0]) for seed in range(8)]
    with pytest.warns(xck.CokrigeWarning, match="skewed"):
        models = [samples.cokrige.fit() for samples in surveys]
    assert sum(isinstance(model.structures[-1][0].range, tuple) for model in models) <= 1


@pytest.mark.slow
def test_finds_the_layers_that_boreholes_show():
    holes = scatter(40) * 10
    places = np.column_stack([np.repeat(holes, 12, axis=0), np.tile(np.arange(12.0), 40)])
    truth = single((xck.Nugget(), 0.1), (xck.Exponential((500, 500, 6)), 1))
    model = points(places, draw(truth, places)[0]).cokrige.fit()
    lags = [[100, 0, 0], [0, 100, 0], [0, 0, 1], [0, 0, 3]]
    assert_allclose(*(m.variogram(lags, vectors=True) for m in (model, truth)), rtol=0.25)


def test_ranges_on_the_sphere_are_kilometres():
    places = scatter(300) * [0.4, 0.2] + [160, 50]
    truth = single((xck.Nugget(), 0.1), (xck.Spherical(800), 1))
    values = draw(truth, Space(2, True).embed(places))[0]
    trend = 0.5 * places[:, 0]
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    model = points(places, values + trend, axes=("lon", "lat")).cokrige.fit(drift="linear")
    assert_allclose(model.variogram([100, 300]), truth.variogram([100, 300]), rtol=0.25)


def test_a_smooth_variable_gets_a_smooth_model():
    places = scatter(150)
    truth = single((xck.Nugget(), 1e-5), (xck.Gaussian(40), 1))
    samples = points(places, draw(truth, places)[0])
    model = samples.cokrige.fit()
    assert all(isinstance(s, xck.Cubic | xck.Matern) for s, _ in model.structures[1:])
    assert not needs_regularization(model)
    assert samples.cokrige.fit(structures=[xck.Matern]).structures[0][0].nu == 2.5


@pytest.mark.parametrize(
    ("kind", "lenders"), [("markov1", [0]), ("markov2", [1]), ("intrinsic", [0, 1])]
)
def test_kinds_have_their_proportions(kind, lenders):
    shape = single((xck.Nugget(), 0.15), (xck.Spherical(30), 0.85))
    a, b = pair(150, xck.Model.intrinsic(shape, [[1, 2.1], [2.1, 9]]))
    values = gamma(a.cokrige.fit(b, kind=kind))
    for lender in lenders:
        ratio = values[:, 0, 1] / values[:, lender, lender]
        assert_allclose(ratio, ratio[0], rtol=1e-4)
    assert correlation(values[2]) == pytest.approx(0.7, abs=0.1)


def test_given_structures_are_kept_and_classes_fitted():
    a, b = pair(100)
    kept = xck.Matern((np.inf, 25), nu=0.8, angles=20)
    model = a.cokrige.fit(b, structures=[kept, xck.Exponential, xck.Nugget()])
    first, second, third = (structure for structure, _ in model.structures)
    assert (first, type(second), third) == (kept, xck.Exponential, xck.Nugget())


def test_a_lone_nugget_is_the_sample_variance():
    a, _ = pair(40)
    assert a.cokrige.fit(structures=xck.Nugget).sill.item() == pytest.approx(
        a.values.var(ddof=1), 5e-3
    )


@pytest.mark.slow
def test_drift_is_left_out_of_the_model():
    a, raster = survey(120)
    bowl = a + 1e-2 * (a.x - 30) * (a.y + a.x)
    assert_allclose(*(gamma(v.cokrige.fit(drift="quadratic")) for v in (a, bowl)), rtol=2e-2)
    lifted = a + 9 * raster.sel(x=a.x, y=a.y, method="nearest").values
    assert_allclose(*(gamma(v.cokrige.fit(drift=raster)) for v in (a, lifted)), rtol=2e-2)
    with pytest.raises(xck.CokrigeError, match="drift 'b' has no value"):
        a.cokrige.fit(drift=raster.where(raster.x > 50))


@pytest.mark.slow
def test_measurement_error_is_left_out_of_the_nugget():
    a, b = pair(400)
    variance = np.where(np.arange(400) % 2, 2.0, 0.01)
    noisy = a + np.random.default_rng(5).normal(0, np.sqrt(variance))
    assert noisy.cokrige.fit(b).structures[0][1][0, 0] > 0.7
    assert noisy.cokrige.fit(b, error_variance=variance).structures[0][1][0, 0] < 0.3


def test_the_model_describes_the_transformed_variable():
    a, b = pair(60)
    assert_allclose(gamma(np.exp(a).cokrige.fit(b, transform="log")), gamma(a.cokrige.fit(b)))


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.slow
def test_slices_are_pooled_each_about_its_own_mean(missing):
    places = scatter(30)
    first, second = draw(PAIR, places, slices=(60,)) + 50 * np.arange(60)
    first[np.random.default_rng(0).random(first.shape) < missing] = np.nan
    first[:, 3], first[:, 4] = 0.0, np.nan
    model = points(places, first).cokrige.fit(points(places, second, "b"))
    assert_allclose(gamma(model)[1:], gamma(PAIR)[1:], rtol=0.15)


def test_off_centre_samples_keep_the_cross_nugget():
    a, raster = survey(200)
    raster = raster.copy(data=np.random.default_rng(0).normal(size=raster.shape))
    a = 0.3 * a + raster.sel(x=a.x, y=a.y, method="nearest").values
    nugget = a.cokrige.fit(raster, structures=[xck.Nugget, xck.Spherical(30)]).structures[0][1]
    assert correlation(nugget) > 0.9


@pytest.mark.slow
def test_samples_may_share_cells_or_miss_the_raster():
    a, raster = survey(300)
    coarse = raster.coarsen(x=2, y=2, boundary="trim").mean()[:, :8]
    assert correlation(a.cokrige.fit(coarse.where(coarse.y > 20)).sill) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("call", ["fit", "variogram"])
@pytest.mark.slow
def test_a_huge_raster_is_read_in_few_places(call, monkeypatch):
    monkeypatch.setattr(selection, "BUDGET", 10)
    reads, axis = [], np.arange(20_000) + 0.5

    def block(block_id=None):
        reads.append(block_id)
        return np.sin(axis[200 * block_id[1] :][:200] / 90) * np.ones((200, 1))

    values = da.map_blocks(block, chunks=((200,) * 100,) * 2, meta=np.empty((0, 0)))
    raster = xr.DataArray(values, {"y": axis, "x": axis}, ("y", "x"), name="b")
    places = scatter(100_000) * 200
    a = points(places, np.sin(places[:, 0] / 90) + np.random.default_rng(1).normal(0, 0.3, 100_000))
    if call == "fit":
        assert correlation(a.cokrige.fit(raster).sill) > 0.6
    else:
        assert a.cokrige.variogram(raster, lags=[0, 400]).gamma[0, 0, 1] > 0.2
    assert 0 < len(reads) < 400
