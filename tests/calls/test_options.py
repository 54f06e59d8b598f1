"""What is wrong with a call's options shows before any fit, and options hold what they say."""

import inspect

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from xcokrige._planning import fitting

RNG = np.random.default_rng(0)
ZINC = np.exp(cases.scattered(RNG, 40, "zinc"))
DEM = cases.raster(RNG, (np.arange(5.0, 100, 10), np.arange(5.0, 80, 10)), "dem")
FITTING = [
    *(xck.cokrige, xck.compare, xck.coregionalization, xck.cross_validate, xck.factors, xck.fit),
    *(xck.sampling_study, xck.simulate, xck.weights),
]
HUGE = {"target": xck.grid((0, 0, 100, 80), 0.01)}


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr(fitting, "fit_table", lambda *_, **__: pytest.fail("It fitted first."))


@pytest.mark.parametrize(
    ("function", "name"),
    [
        pytest.param(function, name, id=f"{function.__name__}-{name}")
        for function in FITTING
        for name in inspect.signature(function).parameters
    ],
)
def test_nonsense_in_any_argument_is_refused_before_the_fit(function, name, no_fit):
    call = {"primary": ZINC, "secondary": DEM} | ({"at": (5, 5)} if function is xck.weights else {})
    with pytest.raises(xck.CokrigeError):
        function(**call | {name: object()})


@pytest.mark.parametrize(
    ("function", "wrong", "message"),
    [
        (xck.simulate, {"chunks": {"time": 3}}, "tiles cut only"),
        (xck.factors, {"chunks": 0}, "positive size"),
        (xck.cokrige, HUGE | {"chunks": 1}, "tiles, and the limit"),
        (xck.cokrige, HUGE | {"chunks": 1024, "thresholds": range(1000)}, "A tile would hold"),
        (xck.simulate, HUGE | {"chunks": 1024, "realizations": 1000}, "A tile would hold"),
        (xck.sampling_study, {"search": xck.Search("multiple", (1, 2, 3))}, "neighbors has 3"),
        (xck.sampling_study, {"method": "simple"}, "needs means"),
        (xck.cross_validate, {"folds": 41}, "exceeds the 40"),
        (xck.weights, {"at": (5, 5), "block": True}, "needs a grid"),
    ],
)
def test_options_that_cannot_work_are_refused_before_the_fit(function, wrong, message, no_fit):
    with pytest.raises(xck.CokrigeError, match=message):
        function(ZINC, DEM, **wrong)


@pytest.mark.parametrize("outputs", ["quantiles", "thresholds"])
def test_default_tiles_shrink_with_many_outputs(outputs):
    many = {outputs: np.linspace(0.01, 0.99, 1000)}
    result = ZINC.cokrige(model=cases.lmc(1), target=xck.grid((0, 0, 100, 80), 0.08), **many)
    assert 1 << 23 < sum(np.prod(v.data.chunksize) for v in result.data_vars.values()) < 1 << 25


def test_a_model_of_raw_values_warns_under_a_transform_whatever_its_sill():
    mild = 2 + np.log(ZINC) / 9
    model = xck.Model.from_json(mild.cokrige.fit().to_json())
    with pytest.warns(xck.CokrigeWarning, match="fitted with transform=None for 'zinc'"):
        mild.cokrige(target=DEM, model=model, transform="log")


def test_a_transform_of_the_secondary_leaves_the_primary_skewed():
    with pytest.warns(xck.CokrigeWarning, match="'zinc' is strongly skewed"):
        (ZINC**4).cokrige.fit(np.exp(DEM), transform={"dem": "log"})


def test_slices_that_are_seeded_by_label_are_the_same_in_any_company():
    time = xr.DataArray(np.arange("2001-01-01", "2001-01-05", dtype="M8[D]"), dims="time")
    days = ZINC.expand_dims(time=time.values)

    def simulate(samples):
        options = {"model": cases.lmc(2), "realizations": 2, "seed": 1, "modes": 16}
        return samples.cokrige.simulate(DEM, seed_by="time", **options).compute()

    whole = simulate(days)
    assert np.diff(whole, axis=1).std(axis=(2, 3)).min() > 0.1  # The days' data are the same.
    for some in ([3, 1], 2):
        np.testing.assert_allclose(simulate(days.isel(time=some)), whole.isel(time=some), 0, 1e-9)
    with pytest.raises(xck.CokrigeError, match="some slices have the same labels"):
        simulate(days.isel(time=[0, 0]))
