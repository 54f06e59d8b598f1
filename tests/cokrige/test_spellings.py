"""Other ways to write a call give the same result, or a refusal."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases


@pytest.mark.slow
def test_the_leading_options_may_go_by_position(samples, raster, model):
    given, shapes = {"model": model}, [xck.Nugget(), xck.Spherical(40)]
    for name, options, more in (
        ("weights", {"at": (30, 40)}, given),
        ("variogram", {"lags": 4, "directions": [0, 90]}, {}),
        ("cross_validate", {"folds": 3, "keep_secondary": True}, given),
        ("simulate", {"realizations": 2, "seed": 5}, given),
        ("sampling_study", {"sizes": [8, 16, 32]}, given | {"repeats": 1, "seed": 1}),
    ):
        xr.testing.assert_identical(
            getattr(samples.cokrige, name)(raster, *options.values(), **more),
            getattr(xck, name)(samples, raster, **options, **more),
        )
    fitted = xck.fit(samples, raster, kind="intrinsic", structures=shapes)
    assert samples.cokrige.fit(raster, "intrinsic", shapes) == fitted
    field = xck.random_field(model, samples, seed=3, algorithm="sequential")
    xr.testing.assert_identical(xck.random_field(model, samples, 3, "sequential"), field)


def test_labelled_means_are_matched_by_name(samples, raster, model):
    def used(means):
        return samples.cokrige(raster, model=model, method="simple", means=means).attrs["means"]

    series = pd.Series({"b": -2.0, "a": 5.0})
    for means in (series, series.to_xarray(), pd.Series([5, -2]), xr.DataArray([5, -2])):
        assert used(means) == [5, -2]
    for labels in (["a", "dem"], ["a", "b", "a"]):
        with pytest.raises(xck.CokrigeError, match="one finite number for each"):
            used(pd.Series(1.0, labels))


def test_a_labelled_sill_is_matched_by_name(samples, raster):
    sill = pd.DataFrame([[4.0, 1.0], [1.0, 1.0]], ["b", "a"], ["b", "a"])
    shape, ordered = xck.Spherical(40), sill.iloc[::-1, ::-1]
    expected = samples.cokrige(raster, model=xck.Model([(shape, ordered.to_numpy())]))
    for model in (xck.Model([(shape, sill)]), xck.Model.intrinsic(xck.Model([(shape, 1)]), sill)):
        cases.assert_same(samples.cokrige(raster, model=model), expected)
    for arguments in (
        ([(shape, sill)], ("a", "b")),
        ([(shape, sill), (xck.Nugget(), ordered)],),
    ):
        with pytest.raises(xck.CokrigeError, match="is labelled"):
            xck.Model(*arguments)


def test_a_series_in_another_order_is_not_taken_by_position(samples):
    samples, model = samples.assign_coords(sample=np.arange(50)), cases.lmc(1)
    errors = pd.Series(np.linspace(0, 1, 50))
    found, expected = (
        samples.cokrige(target=samples, model=model, error_variance=given)
        for given in (errors, errors.to_numpy())
    )
    cases.assert_same(found, expected)
    for options in ({"error_variance": errors[::-1]}, {"mask": errors[::-1] > 0.5}):
        with pytest.raises(xck.CokrigeError, match="in another order"):
            samples.cokrige(target=samples, model=model, **options)
    with pytest.raises(xck.CokrigeError, match="in another order"):
        samples.cokrige.cross_validate(model=model, folds=errors[::-1].round())


def test_numpy_scalars(samples, raster, model):
    plain = xck.Search("multiple", 3, radius=30)
    assert xck.Search("multiple", np.array(3), radius=np.array(30)) == plain
    for flag in (True, False):
        found, expected = (
            samples.cokrige(raster, model=model, block=b) for b in (np.bool_(flag), flag)
        )
        xr.testing.assert_identical(found, expected)
    with pytest.raises(xck.CokrigeError, match="give a model"):
        xck.Model.markov1(cases.lmc(1), np.array("wide"), 0.5)


def test_a_target_lends_its_crs_to_weights_and_a_study(samples):
    pyproj = pytest.importorskip("pyproj")
    metres = samples.assign_coords(x=samples.x + 155_000, y=samples.y + 463_000)
    lon, lat = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform(
        metres.x, metres.y
    )
    degrees = samples.drop_vars(["x", "y"]).assign_coords(lon=("sample", lon), lat=("sample", lat))
    target, model = xck.grid(metres, 10, crs="EPSG:28992"), cases.lmc(1)
    cell = degrees.cokrige(target=target, model=model).isel(x=3, y=4)
    system = degrees.cokrige.weights(at=(cell.x, cell.y), target=target, model=model)
    assert float(system.estimate) == pytest.approx(float(cell.estimate), abs=1e-9)

    options = {"sizes": [8, 16, 32], "designs": "random", "repeats": 1, "seed": 1, "model": model}
    study = degrees.cokrige.sampling_study(target=target, **options)
    xr.testing.assert_allclose(study.error, metres.cokrige.sampling_study(**options).error, 1e-3)


def test_a_raster_of_one_cell_can_only_be_the_target(samples, raster, model):
    cell, whole = raster[3, 4], samples.cokrige(raster, model=model)
    found = samples.cokrige(raster, target=cell, model=model).estimate
    assert found.values.item() == pytest.approx(whole.estimate.values[3, 4], abs=1e-9)
    for options in ({"secondary": cell}, {"secondary": raster, "drift": raster[3:4, 4:5]}):
        with pytest.raises(xck.CokrigeError, match="has one cell"):
            samples.cokrige(model=model, **options)


def test_a_users_label_never_takes_the_place_of_an_output(samples, raster, model):
    days = samples.expand_dims(time=[1, 2])
    labelled = days.assign_coords(status=("time", [7, 8]))
    for function in (xck.cokrige, xck.cross_validate):
        found, expected = (function(a, raster, model=model) for a in (labelled, days))
        xr.testing.assert_identical(found, expected)
        with pytest.raises(xck.CokrigeError, match="needs the name 'estimate'"):
            function(days.rename(time="estimate"), raster, model=model)
    target = samples.assign_coords(loadings=samples.x)
    assert "loadings" in samples.cokrige.factors(raster, target=target, model=model).data_vars
