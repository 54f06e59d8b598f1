"""A preview holds the result's own values, and solves only those."""

import pickle

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from xcokrige._core.solver import estimate
from xcokrige._graph.layer import JobLayer
from xcokrige.plot import _maps
from xcokrige.plot._maps import preview


@pytest.fixture
def solved(monkeypatch):
    """The number of targets in each call of the solver."""
    counts, solve = [], estimate.solve

    def counting(problem, factor=None):
        counts.append(len(problem.targets.wanted))
        return solve(problem, factor)

    monkeypatch.setattr(estimate, "solve", counting)
    return counts


@pytest.fixture(scope="module", params=["mask in memory", "lazy mask"])
def result(request):
    rng = np.random.default_rng(0)
    zinc = cases.scattered(rng, 20, "zinc")
    zinc = xr.concat([zinc, zinc**2, -zinc], "time").assign_coords(time=[10, 20, 30])
    dem = cases.raster(rng, (np.arange(1, 100, 2), np.arange(79, 0, -2)), "dem", holes=0.1)
    mask = (dem.x + dem.y > 30).transpose("y", "x")
    return zinc.cokrige(
        dem.chunk(13),
        model=cases.lmc(2),
        search=xck.Search("combined", 4),
        mask=mask.chunk(7) if request.param == "lazy mask" else mask,
        quantiles=[0.1, 0.9],
        block=True,
        chunks={"x": 20, "y": 25, "time": 2},
    )


SELECTIONS = {
    "one slice": lambda r: r.estimate.sel(time=20),
    "a dataset": lambda r: r.sel(time=30),
    "all slices": lambda r: r.variance,
    "a window": lambda r: r.estimate.isel(time=0, x=slice(45, 3, -1), y=slice(5, None, 2)),
    "lists": lambda r: r.estimate.isel(time=[2, 0], x=[40, 3, 4, 22, 21, 9, 30, 31, 32]),
    "transposed": lambda r: r.quantiles.isel(time=1, quantile=1).T.chunk(11),
    "relabelled": lambda r: r.estimate.isel(time=2).assign_coords(x=r.x.values[::-1]),
}


@pytest.mark.parametrize("select", SELECTIONS.values(), ids=SELECTIONS)
def test_a_selection_solves_only_the_cells_shown(result, select, solved):
    coarse = preview(select(result), cells=60)
    assert 0 < sum(solved) <= coarse.sizes["x"] * coarse.sizes["y"] <= 60
    expected = select(result).compute().sel(x=coarse.x, y=coarse.y)
    xr.testing.assert_allclose(coarse, expected, rtol=0, atol=1e-9)


CHANGES = {
    "scaled": lambda e: e * 2,
    "clipped": lambda e: e.where(e > 5),
    "shifted": lambda e: e.shift(x=3),
    "rolled": lambda e: e.roll(y=5),
    "smoothed": lambda e: e.rolling(x=3).mean(),
    "assigned": lambda e: _assigned(e.copy()),
}


def _assigned(array):
    array[{"x": slice(10)}] = 0.0
    return array


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_changed_result_is_shown_as_changed(result, change, monkeypatch):
    changed = change(result.estimate.isel(time=0))
    monkeypatch.setattr(_maps, "_COSTLY", 1000)
    with pytest.warns(xck.CokrigeWarning, match="solves all 2,000 cells"):
        coarse = preview(changed, cells=60)
    xr.testing.assert_allclose(coarse, changed.compute().sel(x=coarse.x, y=coarse.y))


def test_points_and_a_level_of_a_volume(solved):
    rng = np.random.default_rng(1)
    zinc = cases.scattered(rng, 20, "zinc", (100, 80, 20))
    options = {"model": cases.lmc(1, 3)}
    at_points = zinc.cokrige(target=cases.scattered(rng, 500, "t", (100, 80, 20)), **options)
    level = zinc.cokrige(target=xck.grid((0, 0, 0, 100, 80, 20), 4), **options).isel(z=2)
    few, coarse = preview(at_points, cells=50), preview(level, cells=50)
    assert sum(solved) <= 100
    xr.testing.assert_allclose(few, at_points.compute().isel(sample=slice(None, None, 10)))
    xr.testing.assert_allclose(coarse, level.compute().sel(x=coarse.x, y=coarse.y))


def test_a_billion_cells_are_drawn_from_a_few(solved):
    zinc = cases.scattered(np.random.default_rng(2), 10, "zinc")
    huge = zinc.cokrige(target=xck.grid((0, 0, 100, 80), 0.0025), model=cases.lmc(1), chunks=4000)
    shown = xck.plot.estimate(huge, zinc).axes[0].collections[0].get_array()
    assert huge.estimate.size > 1e9
    assert 100_000 < shown.size == sum(solved) <= 160_000


def test_a_scheduler_gets_the_samples_only_in_the_tasks(result):
    (layer,) = (v for v in result.estimate.data.dask.layers.values() if isinstance(v, JobLayer))
    sent = pickle.loads(pickle.dumps(layer))
    assert layer.spec.sites is not None
    assert sent.spec is None
    assert set(sent) == set(layer)


def test_simulations_and_factors_are_previewed_as_they_are():
    rng = np.random.default_rng(3)
    zinc, target = cases.scattered(rng, 15, "zinc"), xck.grid((0, 0, 100, 80), 4)
    fields = zinc.cokrige.simulate(target=target, model=cases.lmc(1), realizations=3, seed=1)
    both = xr.Dataset({"zinc": zinc, "lead": zinc**2})
    factors = both.cokrige.factors(target=target, model=cases.lmc(2))
    for lazy in (fields.isel(realization=[2, 1]), factors.estimate):
        coarse = preview(lazy, cells=60)
        xr.testing.assert_allclose(coarse, lazy.compute().sel(x=coarse.x, y=coarse.y))
