"""Each slice of a stack is a problem of its own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.laws.surveys import buckets_of

DAYS = pd.date_range("2020-01-01", periods=6)
TARGET = xck.grid((-10, 0, 110, 80), 10)
CONSTANT, EMPTY = 3, 4

# The collocated search has no use for the point secondary, except where that is on a target.
pytestmark = pytest.mark.filterwarnings("ignore:The secondary 'c' is left unused")


def daily(rng, array):
    stack = array.expand_dims(time=DAYS)
    return stack + rng.normal(0, 0.5, stack.shape)


def stack(gauges=40):
    """Days 0 and 2 are complete, 1 and 5 have gaps; then a constant day and an empty one."""
    rng = np.random.default_rng(0)
    sites = cases.scattered(rng, gauges, "a")
    primary = daily(rng, sites)
    primary[1, ::3] = primary[5, sites.x.values < 60] = primary[EMPTY] = np.nan
    primary[CONSTANT] = 2.0
    axes = [np.arange(5, 100, 10), np.arange(5, 80, 10)]
    raster = daily(rng, cases.raster(rng, axes, "b", holes=0.05))
    raster[2, 2:5, 3:8] = np.nan
    other = daily(rng, cases.partly_at(rng, sites, gauges * 3 // 4, 15, "c"))
    other[5, ::2] = np.nan
    return primary, raster, other


def assert_slices_stand_alone(primary, secondaries, chunks, **options):
    with buckets_of(primary.sizes["sample"] // 40):
        result = primary.cokrige(secondaries, chunks=chunks, **options).compute()
    for day in range(len(DAYS)):

        def own(array, day=day):
            return (
                array.isel(time=day, drop=True) if "time" in getattr(array, "dims", ()) else array
            )

        if day == EMPTY:
            if options.get("method") != "simple":
                assert own(result).estimate.isnull().all()
                assert own(result).status.isin([1, 2]).all()
            continue
        alone = own(primary).cokrige(
            [own(s) for s in secondaries], **{key: own(value) for key, value in options.items()}
        )
        cases.assert_same(own(result), alone.compute())
    return result


@pytest.mark.slow
@cases.one_in(
    2,
    {
        "strategy,method": [
            *((s, "standardized") for s in cases.SEARCHES),
            ("auto", "simple"),
            ("multiple", "ordinary"),
        ],
        "static": [False, True],
    },
)
def test_each_day_equals_its_own_run(strategy, method, static):
    primary, raster, other = stack()
    secondaries = [raster.chunk(time=4, x=6), other]
    assert_slices_stand_alone(
        primary,
        [s.isel(time=0, drop=True) for s in secondaries] if static else secondaries,
        {"x": 7} if static else {"time": (1, 4, 1)},
        target=TARGET,
        model=cases.lmc(3),
        search=xck.Search(strategy, None if strategy == "unique" else 6),
        method=method,
        means=cases.means_for(method, 3),
        diagnostics=True,
    )


@pytest.mark.parametrize("option", ["log", "normal-score", "errors", "drift", "block", "masked"])
def test_options_that_differ_by_day(option):
    primary, raster, _ = stack()
    rng = np.random.default_rng(1)
    options = {
        "log": {"transform": "log", "thresholds": 5},
        "normal-score": {"transform": dict.fromkeys("ab", "normal-score"), "quantiles": 0.3},
        "errors": {"error_variance": primary.copy(data=rng.uniform(0, 1, primary.shape))},
        "drift": {"drift": daily(rng, raster[0].fillna(0).drop_vars("time")).rename("height")},
        "block": {"block": True},
        "masked": {},
    }[option]
    secondaries = [raster.chunk(time=2)]
    assert_slices_stand_alone(primary, secondaries, {"time": 5}, model=cases.lmc(2), **options)


@pytest.mark.slow
@pytest.mark.parametrize("search", ["multicollocated", "unique"])
def test_gaps_in_many_gauges(search):
    primary, raster, _ = stack(5200 if search == "multicollocated" else 1100)
    chunks = {"time": 4, "x": 5}
    assert_slices_stand_alone(primary, [raster], chunks, model=cases.lmc(2), search=search)


@pytest.mark.parametrize("transform", [None, "normal-score"])
def test_a_constant_day_is_a_constant_map(transform):
    result = stack()[0].cokrige(target=TARGET, model=cases.lmc(1), transform=transform)
    np.testing.assert_allclose(result.estimate[CONSTANT], 2, rtol=1e-12)


def test_simple_kriging_of_an_empty_day_is_the_mean():
    model = cases.lmc(1)
    result = stack()[0].cokrige(target=TARGET, model=model, method="simple", means=5).compute()
    np.testing.assert_allclose(result.estimate[EMPTY], 5)
    np.testing.assert_allclose(result.variance[EMPTY], model.sill[0][0])


@pytest.mark.parametrize("chunks", [None, {"time": 4, "member": 1}, {"member": 2, "y": 3}])
def test_several_slice_dimensions(chunks):
    primary, raster, other = stack()
    members = xr.DataArray([1.0, -2.0, 0.5], coords={"member": ["p", "q", "r"]})
    primary = (primary * members).rename("a").transpose("member", "sample", "time")
    other = (other[0].drop_vars("time") + members).rename("c")
    options = {"model": cases.lmc(3), "search": xck.Search("combined", 6)}
    result = primary.cokrige([raster.chunk(time=1), other], chunks=chunks, **options).compute()
    assert result.estimate.dims == ("member", "time", "y", "x")
    for member, day in [(0, 5), (1, 1), (2, 2), (2, 0)]:
        alone = primary[member, :, day].cokrige([raster[day], other[:, member]], **options)
        cases.assert_same(
            result.isel(member=member, time=day).drop_vars("member", errors="ignore"),
            alone.compute(),
        )


def test_more_slices_than_a_tile_holds():
    rng = np.random.default_rng(2)
    sites = cases.scattered(rng, 30, "a")
    factors = xr.DataArray(rng.normal(size=300), dims="time")
    options = {"target": TARGET, "model": cases.lmc(1), "search": "multiple"}
    expected = factors * sites.cokrige(**options).estimate.compute()
    xr.testing.assert_allclose((factors * sites).cokrige(**options).estimate, expected, atol=1e-10)


@pytest.mark.parametrize("search", ["collocated", "multiple", "unique"])
@pytest.mark.parametrize("static", [False, True], ids=["daily", "static"])
def test_a_raster_without_a_mean_is_not_standardized_by_a_guess(search, static):
    """On day 5 it has no data at any gauge that reports."""
    primary, raster, _ = stack()
    raster = (raster + 1000).where((raster.x < 60) | (raster.time != DAYS[5]))
    raster = raster[5].drop_vars("time") if static else raster
    model, options = cases.lmc(2), {"method": "standardized", "search": search}
    with pytest.warns(xck.CokrigeWarning, match=r"'b' has no data at any primary sample in 1 of"):
        result = primary.cokrige(raster, model=model, **options).compute()
    alone = xck.Model([(s, sill[0][0]) for s, sill in model.structures])
    kriged = primary[5].cokrige(target=raster, model=alone, **options).compute()
    there = raster.isel(time=5, missing_dims="ignore").notnull().values
    np.testing.assert_allclose(result.estimate[5].values[there], kriged.estimate.values[there])


def test_a_variable_without_a_mean_has_no_standardized_estimate():
    primary, _, other = stack()
    options = {"target": TARGET, "model": cases.lmc(2), "method": "standardized"}
    result = primary.cokrige(other, search=xck.Search(min_neighbors=0), **options).compute()
    assert result.estimate[EMPTY].isnull().all()
    assert (result.status[EMPTY] == 5).all()

    table = xr.Dataset({"a": primary[:, :30], "c": other[:, :30]})
    result = table.cokrige(combinations={"sum": {"a": 1, "c": 1}}, **options).compute()
    assert result.estimate[:, EMPTY].count(["x", "y"]).values.tolist() == [0, 96, 0]
    assert result.variance[:, EMPTY].count(["x", "y"]).values.tolist() == [0, 96, 0]
    assert result.estimate[:, 0].notnull().all()


@pytest.mark.parametrize("options", [{}, {"drift": "linear"}, {"block": 7}], ids=str)
def test_a_stack_of_several_variables(options):
    primary, raster, _ = stack()
    table = xr.Dataset({"a": primary, "c": primary.roll(time=1).where(primary.x > 20) ** 2})
    options = options | {"target": TARGET, "model": cases.lmc(3), "search": xck.Search(neighbors=9)}
    options |= {"combinations": {"gap": {"a": 1, "c": -1}}, "thresholds": 5, "diagnostics": True}
    result = table.cokrige(raster.chunk(time=2), chunks={"time": 4, "x": 5}, **options).compute()
    for day in (0, 1, 2):
        alone = table.isel(time=day).cokrige(raster[day], **options).compute()
        cases.assert_same(result.isel(time=day), alone)
    assert (result.status.isel(time=EMPTY).sel(variable=["a", "gap"]) == 2).all()
    assert result.estimate.isel(time=EMPTY).sel(variable="c").notnull().all()
