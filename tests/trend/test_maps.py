"""Maps from covariates: their worth, and the laws that they keep."""

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests.trend.cases import CALL, CLAY, LAYERS, MODEL, X, Y, at, layer, survey, truth
from xcokrige._core.trend.step import multiple_of

DEM = LAYERS["dem"]


def rmse(error):
    return float(np.sqrt((error**2).mean()))


@pytest.mark.slow
def test_new_places_are_predicted_near_the_noise_with_honest_intervals():
    train, test = survey(150, seed=1), survey(600, seed=2)
    found = train.cokrige(**CALL, target=test).compute()
    assert rmse(found.estimate - test) < 0.3 < 1 < rmse(train.cokrige(target=test).estimate - test)
    # From one survey of this size to the next, the share varies by about 0.035.
    assert 0.8 < (abs(found.estimate - test) < 1.645 * found.variance**0.5).mean() < 0.97


@pytest.mark.slow
def test_covariates_that_are_noise_leave_kriging_as_it_is():
    rng = np.random.default_rng(0)
    smooth = CLAY * 0 + np.sin(CLAY.x / 60) + np.cos(CLAY.y / 50) + 0.2 * rng.normal(size=90)
    noise = {f"n{i}": DEM.copy(data=rng.normal(size=DEM.shape)) for i in range(8)}
    found, alone = smooth.cokrige(covariates=noise), smooth.cokrige(target=DEM)
    xr.testing.assert_allclose(found.compute(), alone.compute(), rtol=1e-12)
    assert "No covariate explains" in repr(smooth.cokrige.fit_trend(noise))


@pytest.mark.slow
def test_the_automatic_call_is_the_one_with_its_trend_and_model_given(trend):
    first = CLAY.cokrige(**CALL)
    model = CLAY.cokrige.fit(**CALL)
    again = CLAY.cokrige(covariates=LAYERS, trend=trend, model=model)
    assert model == xck.Model.from_json(first.attrs["model"])
    assert first.estimate.data.name == again.estimate.data.name
    assert (first.attrs["trend"], first.attrs["covariates"]) == ("auto", "dem, rock, wet")
    assert model.sill.item() < 0.25 * CLAY.var()


def test_a_cell_owes_nothing_to_tiles_extent_or_order(fixed, mapped):
    xr.testing.assert_allclose(CLAY.cokrige(**fixed, chunks=13).compute(), mapped, rtol=1e-12)
    part = {"x": slice(7, 20), "y": slice(None, None, -3)}
    found = CLAY.cokrige(**fixed, target=DEM.isel(part)).compute()
    xr.testing.assert_allclose(found, mapped.isel(part), rtol=1e-12)
    points = DEM.stack(cell=["y", "x"]).reset_index("cell")[::7]
    found = CLAY.cokrige(**fixed, target=points, chunks=50).compute()
    np.testing.assert_allclose(found.variance, mapped.variance.values.ravel()[::7], rtol=1e-12)
    shuffled = CLAY[np.random.default_rng(0).permutation(90)]
    call = fixed | {"covariates": dict(reversed(LAYERS.items())), "trend": None}
    found = shuffled.cokrige(**call, categorical=["rock"], target=DEM).compute()
    xr.testing.assert_equal(found, mapped)


@pytest.mark.parametrize("how", [None, "linear", "forest"])
def test_samples_are_honoured(how):
    if how == "forest":
        how = pytest.importorskip("sklearn.ensemble").ExtraTreesRegressor(5)
    found = CLAY.cokrige(**CALL, trend=how, model=MODEL, target=CLAY, transform="sqrt").compute()
    np.testing.assert_allclose(found.estimate, CLAY, rtol=1e-9)
    np.testing.assert_allclose(found.variance, 0, atol=1e-9)


def test_a_linear_trend_is_a_regression_that_extrapolates():
    exact = (CLAY * 0 + 3 * at(DEM, CLAY) + 2 * (at(LAYERS["rock"], CLAY) == 1)).rename("clay")
    wide = xr.concat([DEM, DEM[:, :1].assign_coords(x=[405.0]) * 0 + 40], "x")
    steep = LAYERS | {"dem": wide, "rock": LAYERS["rock"].reindex_like(wide, fill_value=0.0)}
    found = exact.cokrige(covariates=steep, categorical="rock", trend="linear", model=MODEL)
    np.testing.assert_allclose(found.estimate, 3 * wide + 2 * (steep["rock"] == 1), atol=2e-3)
    assert (found.status.sel(x=405) == 6).all()


def test_the_variance_holds_that_of_the_trend(fixed, mapped):
    kriging = CLAY.cokrige(target=DEM, model=MODEL, search="multiple").variance.compute()
    added = mapped.variance - kriging
    assert added.min() > 0
    higher = CLAY.cokrige(**fixed | {"covariates": LAYERS | {"dem": DEM + 1}}).variance - kriging
    assert higher.where(DEM > 1.5).mean() > 3 * added.mean()


def test_cells_that_lack_covariates_or_are_unlike_any_sample_say_so(fixed, mapped):
    layers = {name: own.reindex_like(DEM, method="nearest").copy() for name, own in LAYERS.items()}
    cells = xr.DataArray(np.zeros(5), {"x": ("cell", X[:5]), "y": ("cell", [Y[0]] * 5)}, "cell")
    before = CLAY.cokrige(**fixed | {"covariates": layers}, target=cells).compute()
    layers["dem"][0, 1], layers["rock"][0, 2], layers["dem"][0, 3] = np.nan, 7, 9
    for own in layers.values():
        own[0, 4] = np.nan
    found = CLAY.cokrige(**fixed | {"covariates": layers}, target=cells).compute()
    assert found.status.values.tolist() == [0, 3, 3, 6, 1]
    assert np.isfinite(found.estimate).values.tolist() == [True] * 4 + [False]
    assert (found.variance[1:3] > before.variance[1:3] + 0.3).all()


def test_samples_outside_the_covariates_still_count(fixed):
    inside = {name: own.sel(x=slice(0, 340)) for name, own in LAYERS.items()}
    call = fixed | {"covariates": inside, "search": "unique"}
    raised = CLAY.cokrige(**call).estimate, (CLAY + (CLAY.x > 340)).cokrige(**call).estimate
    change = (raised[1] - raised[0]).compute()
    assert change.isel(x=-1).mean() > 3 * abs(change.isel(x=10).mean()) > 0


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_block_is_the_mean_of_its_cells(transform):
    call = CALL | {"model": xck.Model([(xck.Exponential(150), 0.002)]), "search": "unique"}
    call |= {"trend": CLAY.cokrige.fit_trend(**CALL, transform=transform), "transform": transform}
    cells = CLAY.cokrige(**call).compute().coarsen(x=4, y=2).mean()
    blocks = CLAY.cokrige(**call, target=cells, block=True, discretization=(4, 2)).compute()
    np.testing.assert_allclose(blocks.estimate, cells.estimate, rtol=1e-2 if transform else 1e-9)
    assert (blocks.variance < cells.variance * (1.2 if transform else 1)).all()


@pytest.mark.parametrize("more", [{}, {"block": 20.0}])
def test_realisations_have_the_mean_and_variance_of_the_map(fixed, more):
    call = fixed | more | {"model": xck.Model([(xck.Exponential(150), 0.01)])}
    places = xr.concat([survey(12, seed=3), CLAY[:2]], "sample")
    expected = CLAY.cokrige(**call, target=places).compute()
    found = CLAY.cokrige.simulate(
        **call, target=places, realizations=300, seed=1, modes=32
    ).compute()
    error = np.sqrt(expected.variance / 300)
    assert (abs(found.mean("realization") - expected.estimate) <= 4 * error + 1e-7).all()
    np.testing.assert_allclose(found.var("realization"), expected.variance, rtol=0.3, atol=1e-9)
    fewer = CLAY.cokrige.simulate(**call, target=places, realizations=2, seed=1, modes=32, chunks=5)
    np.testing.assert_allclose(fewer, found[:2], rtol=1e-10)


def test_weights_show_the_system_of_the_residuals(fixed, mapped):
    found = CLAY.cokrige.weights(at=(X[7], Y[9]), **fixed)
    assert found.estimate == pytest.approx(mapped.estimate[9, 7].item(), rel=1e-10)
    assert found.variance == pytest.approx(mapped.variance[9, 7].item(), rel=1e-10)
    assert found.value.std() < 0.5 * CLAY.std()


@pytest.mark.slow
def test_a_secondary_adds_what_the_covariates_lack():
    hidden = layer("hidden", lambda x, y: np.sin(x / 9 + 1) * np.sin(y / 11))
    train, test = ((own + at(hidden, own)).rename("clay") for own in (survey(120), survey(300, 2)))
    errors = [rmse(train.cokrige(s, **CALL, target=test).estimate - test) for s in (hidden, None)]
    assert errors[0] < 0.8 * errors[1]


def test_each_variable_of_a_dataset_has_its_trend_and_a_combination_theirs():
    soil = xr.Dataset({"clay": CLAY, "silt": 3 * at(DEM, CLAY) + survey(90, noise=0.0) - CLAY})
    model = xck.Model.intrinsic(MODEL, [[0.2, -0.1], [-0.1, 0.2]])
    found = soil.cokrige(**CALL, model=model, combinations={"d": {"clay": 1, "silt": -2}}).estimate
    clay, silt, difference = found.compute()
    assert rmse(silt - 3 * DEM) < 0.2
    np.testing.assert_allclose(difference, clay - 2 * silt, atol=1e-9)


@pytest.mark.slow
def test_a_covariate_without_z_holds_at_every_depth():
    rng = np.random.default_rng(1)
    cores = CLAY.assign_coords(z=("sample", rng.uniform(0, 2, 90)))
    cores = cores + cores.z
    target = DEM[::3, ::3].expand_dims(z=[0.5, 1.5])
    found = cores.cokrige(**CALL, target=target, chunks={"x": 6}).estimate.compute()
    flat = target[0].stack(cell=["y", "x"]).reset_index("cell")
    assert rmse(found.values.reshape(2, -1) - truth(flat) - [[0.5], [1.5]]) < 0.35 * CLAY.std()
    assert (found[1] - found[0]).mean() == pytest.approx(1, abs=0.25)


def test_a_slice_owes_its_map_to_the_model_the_trend_and_itself():
    rng = np.random.default_rng(0)
    radar = xr.DataArray(rng.gamma(2, size=(5, 30, 40)), {"day": range(5), "y": Y, "x": X})
    strength = xr.DataArray([1.0, 2.0, 0.0, 1.5, 0.5], dims="day")
    rain = strength * (at(radar, CLAY[:40]) + 0.2 * rng.normal(size=(5, 40)))
    rain, layers = rain.rename("rain"), {"radar": radar.chunk(day=2), "dem": DEM}
    call = {"trend": rain.cokrige.fit_trend(layers), "model": MODEL, "search": "multiple"}
    found = rain.cokrige(covariates=layers, **call, chunks={"day": 3}).compute()
    assert (found.estimate.sel(day=2) == 0).all()
    assert rmse((found.estimate - strength * radar).where(radar < 5)) < 0.3
    one = rain[3].cokrige(covariates=layers | {"radar": radar[3]}, **call).compute()
    np.testing.assert_allclose(one.to_array(), found.isel(day=3).to_array(), rtol=1e-10)


def test_a_slice_takes_the_multiple_that_its_data_show():
    positions, trend, noise = np.split(np.random.default_rng(5).normal(size=(200, 5)), [3, 4], 1)
    trend, noise = trend.ravel(), noise.ravel()
    assert multiple_of(positions, 3 * trend + 0.1 * noise, trend) == pytest.approx(3, abs=0.03)
    assert multiple_of(positions, 1000 * noise, trend) == pytest.approx(1, abs=0.05)
    assert multiple_of(positions, 0 * noise, trend) == 0


@pytest.mark.slow
def test_a_cluster_gives_the_same_map(fixed, mapped):
    from distributed import Client

    lazy = {name: own.chunk(11) for name, own in LAYERS.items()}
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None):
        found = CLAY.cokrige(**fixed | {"covariates": lazy}, chunks=20).compute()
    xr.testing.assert_allclose(found, mapped, rtol=1e-12)
