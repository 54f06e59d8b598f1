"""How the slices of secondaries are matched with the primary's, and how results are dated."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck

DAYS = pd.date_range("2020-01-01", periods=6)
MODEL = xck.Model.markov1(xck.Model([(xck.Nugget(), 0.1), (xck.Spherical(60), 1.0)]), 1.0, 0.7)


@pytest.fixture
def rain():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100, (2, 15))
    coords = {"time": DAYS[1:5], "x": ("sample", x), "y": ("sample", y)}
    return xr.DataArray(rng.normal(size=(4, 15)), coords, ("time", "sample"), name="rain")


@pytest.fixture
def radar():
    axis = np.arange(5.0, 100, 10)
    values = np.random.default_rng(1).normal(size=(6, 10, 10))
    return xr.DataArray(values, {"time": DAYS, "y": axis, "x": axis}, name="radar")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_secondary_may_cover_more_days(rain, radar, lazy):
    exact = rain.cokrige(radar.isel(time=slice(1, 5)), model=MODEL)
    xr.testing.assert_identical(rain.cokrige(radar.chunk(2) if lazy else radar, model=MODEL), exact)


def test_a_day_keeps_its_date_and_finds_its_raster(rain, radar):
    whole = rain.cokrige(radar, model=MODEL)
    day = rain.isel(time=2).cokrige(radar, model=MODEL)
    assert day.time.values == DAYS[3]
    xr.testing.assert_allclose(day, whole.isel(time=2), rtol=1e-12)
    assert rain.isel(time=2).cokrige.cross_validate(radar, model=MODEL).time.values == DAYS[3]


def test_a_date_gives_way_to_the_targets_and_other_scalars_stay_behind(rain):
    day = rain.isel(time=0).assign_coords(gauge="tipping")
    track = xr.Dataset(coords={"time": DAYS[:2], "x": ("time", [1, 2]), "y": ("time", [3, 4])})
    result = day.cokrige(target=track, model=MODEL.subset(0))
    assert result.indexes["time"].equals(DAYS[:2])
    assert "gauge" not in result.coords


def test_days_that_a_secondary_lacks_do_without_it(rain, radar):
    cells = radar.isel(time=0, drop=True)
    with pytest.warns(xck.CokrigeWarning, match="lacks 1 of the primary's 4 labels"):
        result = rain.cokrige(radar.isel(time=slice(4)), target=cells, model=MODEL).isel(time=3)
    alone = rain.isel(time=3).cokrige(target=cells, model=MODEL.subset(0))
    np.testing.assert_allclose(result.estimate, alone.estimate, atol=1e-12)
    assert (result.status == 3).all()


@pytest.mark.parametrize("chosen", [slice(None), 0])
def test_labels_that_are_spelled_otherwise_are_refused(rain, radar, chosen):
    noon = radar.assign_coords(time=DAYS + pd.Timedelta("12h"))
    with pytest.raises(xck.CokrigeError, match="don't match"):
        rain.isel(time=chosen).cokrige(noon, model=MODEL)
