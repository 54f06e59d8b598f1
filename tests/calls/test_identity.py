"""Every argument that changes a lazy result changes its task keys, and its store's identity."""

import inspect
import json
import pickle

import dask
import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from xcokrige._store.resume import identity
from xcokrige._store.tiling import Tiling
from xcokrige._store.waves import Waves
from xcokrige.plot._maps import preview

RNG = np.random.default_rng(0)
AXES = (np.arange(5.0, 100, 10), np.arange(5.0, 80, 10))
DEM, SLOPE = (cases.raster(RNG, AXES, name) for name in ("dem", "slope"))
ZINC = np.exp(cases.scattered(RNG, 20, "zinc"))
ZINC = ZINC.assign_coords(east=ZINC.x[::-1].variable, north=ZINC.y.variable, day=3)
SOIL = xr.Dataset({"zinc": ZINC, "lead": ZINC**0.5})
AREA = xck.grid((0, 0, 100, 80), 10)
SIMPLE = {"method": "simple", "means": [0, 0]}


def soils(limit):
    return ZINC.copy(data=np.where(limit < ZINC, "clay", "sand"))


BASE = {"primary": ZINC, "secondary": DEM, "target": AREA, "model": cases.lmc(2)}
BASE |= {"search": xck.Search("multicollocated", 8)}
BASES = {
    xck.cokrige: BASE,
    xck.factors: BASE,
    xck.simulate: BASE | {"seed": 1, "modes": 16},
    xck.probabilities: BASE | {"primary": soils(150)},
    xck.random_field: {"model": cases.lmc(1), "target": AREA, "seed": 1, "modes": 16},
}
EAGER = {"compare", "coregionalization", "cross_validate", "fit", "sampling_study", "variogram"}
EAGER |= {"fit_variogram", "refine"}
EAGER |= {
    "weights",
    "grid",
    "open_result",
    "read_samples",
    "fit_trend",
    "read_rasters",
    "write",
    "write_geotiff",
}

# For each argument, the changes to the base call: those of both calls, then those of the second.
CHANGES = {
    "primary": [({}, ZINC + 1), ({}, ZINC.assign_coords(x=ZINC.x + 0.5))],
    "secondary": [({}, DEM + 1), ({}, DEM.assign_coords(x=DEM.x + 1))],
    "target": [({}, xck.grid((1, 0, 101, 80), 10))],
    "model": [({}, lambda call: xck.Model([(s, 2 * b) for s, b in call["model"].structures]))],
    "method": [(SIMPLE, "standardized")],
    "search": [
        ({}, xck.Search("multicollocated", 9)),
        ({}, xck.Search("multicollocated", 8, radius=50)),
        ({}, xck.Search("multicollocated", 8, min_neighbors=2)),
        ({}, xck.Search("multicollocated", 8, separation=5)),
        ({}, [xck.Search("multicollocated", 8, radius=20), BASE["search"]]),
        ({"search": xck.Search("combined", 4)}, xck.Search("combined", (4, 4))),
    ],
    "groups": [({"groups": np.arange(20) // 2}, np.arange(20) // 3)],
    "domains": [
        ({}, DEM.x * DEM.y > 0 * DEM),
        ({"domains": DEM.x > 50 + 0 * DEM}, DEM.x > 60 + 0 * DEM),
    ],
    "decluster": [({}, True), ({"decluster": 30}, 40), ({"decluster": ZINC}, ZINC + 1)],
    "means": [(SIMPLE, [0, 1])],
    "drift": [
        ({}, "linear"),
        ({"drift": "linear"}, "quadratic"),
        ({"drift": SLOPE}, SLOPE**2),
        ({"drift": SLOPE}, ["linear", SLOPE]),
    ],
    "covariates": [({}, SLOPE), ({"covariates": SLOPE}, SLOPE.where(SLOPE.x < 90))],
    "categorical": [({"covariates": SLOPE.round(), "trend": "linear"}, "slope")],
    "trend": [({"covariates": SLOPE}, "linear")],
    "transform": [({}, "log"), ({}, {"dem": "normal-score"})],
    "quantiles": [({"quantiles": 0.1}, 0.2)],
    "thresholds": [({"thresholds": 1}, 2)],
    "error_variance": [({"error_variance": 0.1}, 0.2)],
    "block": [({}, True), ({"block": 5}, 6)],
    "discretization": [({"block": 5}, 3), ({"block": 5, "discretization": 3}, (3, 5))],
    "mask": [({"mask": DEM > 0}, DEM < 0)],
    "diagnostics": [({}, True)],
    "coords": [({}, ("east", "north"))],
    "chunks": [({}, 4)],
    "dtype": [({}, "float32")],
    "combinations": [
        (
            {"primary": SOIL, "secondary": None, "combinations": {"c": {"zinc": 2}}},
            {"c": {"zinc": 3}},
        )
    ],
    "realizations": [({}, 2)],
    "seed": [({}, 2)],
    "seed_by": [({}, "day")],
    "modes": [({}, 17)],
}
OF_CLASSES = {"primary": [({}, soils(200))], "method": [({}, "standardized")]}
WITHOUT_NUMBERS = {
    "duplicates": "it only chooses between a warning and a refusal",
    "algorithm": "the other algorithm gives values in memory",
}


def arrays_of(result):
    variables = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
    return {variable.data.name for variable in variables if variable.chunks}


def identity_of(result):
    tiling = Tiling.of(result, regular=True)
    waves = Waves(tiling.graph, tiling.all_keys())

    def evaluate(tasks):
        values = {}
        waves.run(tasks, values.__setitem__)
        return [values[task.key] for task in tasks]

    return identity.outline(tiling) | identity.fingerprint(tiling, waves, evaluate)


def test_every_public_function_is_known_here():
    public = {name for name in xck.__all__ if inspect.isfunction(getattr(xck, name))}
    assert public == EAGER | {function.__name__ for function in BASES}


@pytest.mark.parametrize(
    ("function", "name"),
    [
        pytest.param(function, name, id=f"{function.__name__}-{name}")
        for function in BASES
        for name in inspect.signature(function).parameters
        if name not in WITHOUT_NUMBERS
    ],
)
def test_an_argument_is_in_the_keys_and_in_the_store(function, name):
    assert name in CHANGES, f"Add a change of {name!r} to CHANGES."
    for common, value in (CHANGES | (OF_CLASSES if function is xck.probabilities else {}))[name]:
        call = BASES[function] | common
        if function is xck.random_field and name == "coords":
            call["target"] = ZINC
        other = call | {name: value(call) if inspect.isfunction(value) else value}
        first, second = function(**call), function(**other)
        assert arrays_of(first).isdisjoint(arrays_of(second))
        assert identity.differences(identity_of(first), identity_of(second))


@pytest.mark.parametrize("function", BASES)
def test_a_call_is_one_job_however_often_it_is_made_or_pickled(function):
    first, second = (function(**BASES[function]) for _ in range(2))
    assert arrays_of(first) == arrays_of(second)
    assert (
        identity_of(first) == identity_of(second) == identity_of(pickle.loads(pickle.dumps(first)))
    )


def test_the_version_is_no_part_of_a_job(tmp_path, monkeypatch):
    xck.write(xck.cokrige(**BASE), tmp_path / "map.zarr")
    monkeypatch.setattr("xcokrige._results.attributes.__version__", "99")
    later = xck.cokrige(**BASE, duplicates="error")
    assert later.attrs["xcokrige_version"] == "99"
    xck.write(later, tmp_path / "map.zarr", resume=True)


def test_results_that_differ_only_in_shape_are_computed_together():
    options = {"target": AREA, "model": cases.lmc(1)}
    one, other = dask.compute(ZINC.cokrige(**options), ZINC.to_dataset().cokrige(**options))
    assert (one.estimate.shape, other.estimate.shape) == ((8, 10), (1, 8, 10))
    np.testing.assert_array_equal(one.estimate, other.estimate[0])


@pytest.mark.parametrize("strategy", cases.SEARCHES)
@pytest.mark.parametrize("neighbors", [4, (4, 4), (5, 3), (None, None)])
def test_the_recorded_search_is_the_same_job(strategy, neighbors):
    neighbors = None if strategy == "unique" else neighbors
    first = xck.cokrige(**BASE | SIMPLE | {"search": xck.Search(strategy, neighbors)})
    again = xck.cokrige(
        **BASE | SIMPLE | {"search": xck.Search(**json.loads(first.attrs["search"]))}
    )
    assert arrays_of(again) == arrays_of(first)
    xr.testing.assert_identical(again.compute(), first.compute())


@pytest.mark.parametrize("function", [xck.cokrige, xck.simulate, xck.factors])
def test_editing_the_inputs_after_the_call_changes_nothing(function):
    arrays = {"primary": ZINC, "secondary": DEM, "drift": SLOPE, "mask": DEM > -1}
    arrays |= {"error_variance": ZINC / 9}
    expected = function(**BASES[function] | arrays)
    own = {name: array.copy(deep=True) for name, array in arrays.items()}
    result = function(**BASES[function] | own)
    for array in own.values():
        array.values[...] = 0
    own["primary"].x.values[...] = 0
    assert identity_of(result) == identity_of(expected)
    xr.testing.assert_identical(result.compute(), expected.compute())
    if function is xck.cokrige:  # A preview builds a graph of its own.
        coarse = preview(result.estimate, cells=20)
        xr.testing.assert_allclose(coarse, expected.estimate.sel(x=coarse.x, y=coarse.y))
