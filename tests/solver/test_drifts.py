"""Drifts whose terms repeat each other, extrapolation, and the signs of standardized cokriging."""

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.dense import Dense, assert_matches

AXES = [np.arange(5, 100, 10), np.arange(5, 80, 10)]
MOVING = xck.Search("multiple", 7)


@pytest.fixture
def samples():
    return cases.scattered(np.random.default_rng(0), 50, "a")


@pytest.fixture
def dem():
    return cases.raster(np.random.default_rng(1), AXES, "dem")


def classes(like):
    """All three indicators, so that they sum to the constant, and one of a class that is absent."""
    return [((like * 0 + like.x // 34) == c).astype(float).rename(f"class {c}") for c in range(4)]


@pytest.mark.parametrize("search", [MOVING, xck.Search("unique")], ids=["moving", "unique"])
def test_terms_that_repeat_others_are_dropped_where_the_target_does_without(samples, dem, search):
    options = {"target": dem, "model": cases.lmc(1), "search": search}
    west = samples.where(samples.x < 70, drop=True)  # No sample has the third class.
    drift = [*classes(dem), dem, (3 * dem - 1).rename("feet")]
    result = west.cokrige(drift=drift, chunks=(3, 7), **options).compute()
    assert_matches(result, Dense([west], cases.lmc(1), search, drift=drift))
    assert (result.status.sel(x=slice(70, None)) == 5).all()
    assert result.estimate.sel(x=slice(None, 20)).notnull().all()
    cases.assert_same(result, west.cokrige(drift=drift[1:3] + drift[4:5], **options).compute())


def test_a_polynomial_and_rasters_together(samples, dem):
    search, drift = xck.Search("multiple", 12), ["linear", dem]
    options = {"target": dem, "model": cases.lmc(1), "search": search, "drift": drift}
    result = samples.cokrige(**options).compute()
    assert result.drift == "linear, dem"
    assert_matches(result, Dense([samples], cases.lmc(1), search, drift=drift))

    mean = (2 + dem - 0.1 * dem.x + 0.3 * dem.y).rename("a")
    at_samples = dem.sel(x=samples.x, y=samples.y, method="nearest").values
    exact = samples.copy(data=2 + at_samples - 0.1 * samples.x + 0.3 * samples.y)
    xr.testing.assert_allclose(exact.cokrige(**options).estimate, mean, atol=1e-9)
    plain, shifted = (xck.variogram(z, drift=drift) for z in (samples, samples + exact))
    xr.testing.assert_allclose(plain, shifted, atol=1e-9)


@pytest.mark.parametrize(
    ("role", "search", "method"),
    [
        ("drift", MOVING, "ordinary"),
        ("drift", xck.Search("unique"), "ordinary"),
        ("secondary", xck.Search("multicollocated", 7), "ordinary"),
        ("secondary", xck.Search("combined", 7), "standardized"),
        ("secondary", xck.Search("collocated", 7), "standardized"),
    ],
)
def test_a_raster_far_beyond_what_the_samples_saw(samples, dem, role, search, method):
    west = samples.where(samples.x < 80, drop=True)
    wild = dem.where((dem.x < 90) | (dem.y > 30), 40.0)
    model = cases.lmc(1 if role == "drift" else 2)
    options = {"model": model, "search": search, "method": method, role: wild.chunk(3)}
    result = west.cokrige(chunks=(3, 4), **options).compute()
    assert (result.status.values[wild == 40] == 6).all()
    assert (result.status.values[wild < 40] == 6).mean() < 0.05
    assert result.estimate.notnull().all()
    variables, drift = ([west], wild) if role == "drift" else ([west, wild], None)
    assert_matches(result, Dense(variables, model, search, method, drift=drift))


def test_a_cliff_in_a_secondary_that_no_sample_in_the_system_saw(samples, dem):
    west, search = samples.where(samples.x < 50, drop=True), xck.Search("multiple", 5)
    cliff = dem + 40 * (dem.x > 80)
    result = west.cokrige(cliff, model=cases.lmc(2), search=search, chunks=(5, 3)).compute()
    assert ((result.status[1:-1, :-1] == 6) == (abs(result.x - 80) < 10)).all()
    assert_matches(result, Dense([west, cliff], cases.lmc(2), search))


def test_a_secondary_is_extrapolated_slice_by_slice(samples, dem):
    west = samples.where(samples.x < 80, drop=True)
    days = xr.DataArray([0.0, 1.0, 0.0], coords={"time": [1, 2, 3]})
    radar = (days * 40 * (dem.x > 90) + dem).rename("radar")
    status = (days + west).rename("a").cokrige(radar, model=cases.lmc(2)).status.compute()
    xr.testing.assert_equal(status == 6, (radar > 20).transpose(*status.dims))


def test_a_polynomial_far_from_the_samples(samples):
    far = cases.points([(50, 40), (105, 40), (900, 40)], np.zeros(3), "t")
    result = samples.cokrige(target=far, model=cases.lmc(1), drift="linear").compute()
    np.testing.assert_array_equal(result.status, [0, 0, 6])
    noisy = samples.cokrige(target=far, model=cases.lmc(1), drift="linear", error_variance=1e4)
    np.testing.assert_array_equal(noisy.status, [0, 0, 6])


def test_extrapolation_is_rare_where_the_model_is_right():
    shape = xck.Model([(xck.Nugget(), 0.1), (xck.Exponential(30), 0.9)])
    model = xck.Model.intrinsic(shape, [[1, 0.7], [0.7, 1]], variables=("a", "b"))
    a, b = xck.random_field(model, xck.grid((0, 0, 100, 100), 1), seed=0).compute()
    a, b = a.drop_vars("variable").rename("a"), b.drop_vars("variable").rename("b")
    samples = a.where(np.random.default_rng(0).random(a.shape) < 0.03)
    search = xck.Search("multicollocated", 16)
    for options in ({"secondary": b, "model": model}, {"drift": ["linear", b], "model": shape}):
        assert (samples.cokrige(search=search, **options).status == 6).mean() < 0.005


def rough(signs):
    correlation = np.array([[1, 0.7, 0.4], [0.7, 1, 0.5], [0.4, 0.5, 1]]) * np.outer(signs, signs)
    shape = xck.Model([(xck.Nugget(), 0.2), (xck.Spherical(60), 0.8)])
    return xck.Model.intrinsic(shape, correlation * np.outer([1, 2, 3], [1, 2, 3]))


@pytest.mark.parametrize("strategy", ["collocated", "multiple", "unique"])
def test_standardized_follows_the_sign_of_the_correlation(samples, dem, strategy):
    other = cases.partly_at(np.random.default_rng(2), samples, 20, 10, "other")
    search = xck.Search(strategy, None if strategy == "unique" else 6)
    given = [dem, other] if strategy != "collocated" else [dem, dem.rename("other") ** 2]
    options = {"method": "standardized", "search": search}
    turned = [-given[0], given[1]]
    result = samples.cokrige(turned, model=rough([1, -1, 1]), diagnostics=True, **options).compute()
    plain = samples.cokrige(given, model=rough([1, 1, 1]), diagnostics=True, **options).compute()
    cases.assert_same(result, plain)
    assert_matches(result, Dense([samples, *turned], rough([1, -1, 1]), search, "standardized"))
    system = samples.cokrige.weights(turned, at=(45, 35), model=rough([1, -1, 1]), **options)
    assert system.weight.sum() == pytest.approx(1)
    assert system.weight @ system.value == pytest.approx(result.estimate.sel(x=45, y=35).item())


def test_the_signs_of_a_dataset(samples, dem):
    rng = np.random.default_rng(3)
    soil = xr.Dataset({name: samples.copy(data=rng.normal(size=50)) for name in "abc"})
    soil["b"] = soil.b.where(soil.x < 60)
    options = {"target": dem, "method": "standardized", "search": MOVING, "diagnostics": True}
    plain = soil.cokrige(model=rough([1, 1, 1]), **options).compute()
    result = soil.assign(b=-soil.b).cokrige(model=rough([1, -1, 1]), **options).compute()
    cases.assert_same(result, plain.assign(estimate=plain.estimate * [[[1]], [[-1]], [[1]]]))


@pytest.mark.parametrize("case", ["classes", "wild drift", "wild secondary", "negative"])
def test_leaving_one_out_in_closed_form_agrees_with_the_kernel(samples, dem, case):
    few = samples[:20]
    wild = dem.copy()
    wild.loc[dem.sel(x=few.x[0].item(), y=few.y[0].item(), method="nearest").coords] = 60
    options = {
        "classes": {"drift": classes(dem), "model": cases.lmc(1)},
        "wild drift": {"drift": wild, "model": cases.lmc(1)},
        "wild secondary": {"secondary": wild, "model": cases.lmc(2)},
        "negative": {
            "secondary": dem,
            "model": xck.Model.intrinsic(cases.lmc(1), [[1, -0.6], [-0.6, 1]]),
            "method": "standardized",
            "means": [5, -2],
        },
    }[case] | {"search": xck.Search("multicollocated", None)}
    found = few.cokrige.cross_validate(**options)
    assert (found.status[0] == 6) == case.startswith("wild")
    for i in range(len(few)):
        alone = few.drop_isel(sample=i).cokrige(target=few[[i]], **options).compute()
        for name in ("estimate", "variance", "status"):
            np.testing.assert_allclose(found[name][i], alone[name][0], rtol=1e-8)
