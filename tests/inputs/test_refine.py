import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import xcokrige as xck
from tests.cases import raster, scattered
from xcokrige._graph import refining


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(refining, "_CHUNK", 2000)


@pytest.mark.parametrize("ndim", [2, 3])
def test_values_are_linear_between_centres_and_level_beyond(ndim):
    axes = [np.arange(5, 100, 10), [70, 50, 45, 10], [1, 5, 9]][:ndim]
    coarse = raster(np.random.default_rng(0), axes, "dem")
    target = xck.grid((20.5, 20, 0)[:ndim] + (60.5, 50, 8)[:ndim], (2, 1.5, 1)[:ndim])
    fine = xck.refine(coarse, target)
    assert isinstance(fine.data, da.Array)
    assert fine.data.npartitions > 1
    assert (fine.name, fine.dims) == ("dem", coarse.dims)
    assert all(np.isin(target[dim], fine[dim]).all() for dim in fine.dims)
    assert (fine.x[0], fine.x[-1]) == (-0.5, 99.5)

    ordered = coarse.sortby("y")
    centres = [ordered[dim].values for dim in fine.dims]
    inside = [fine[d].values.clip(c[0], c[-1]) for d, c in zip(fine.dims, centres, strict=True)]
    mesh = tuple(np.meshgrid(*inside, indexing="ij"))
    expected = RegularGridInterpolator(centres, ordered.values)(mesh)
    np.testing.assert_allclose(fine, expected, atol=1e-12)


def test_nodata_neither_spreads_nor_leaks():
    stored = np.full((4, 5), 70, np.int16)
    stored[1, 2] = -9999
    coords = {"y": np.arange(4) * 10.0 + 5, "x": np.arange(5) * 10.0 + 5}
    attrs = {"_FillValue": -9999, "scale_factor": 0.1, "units": "m"}
    fine = xck.refine(xr.DataArray(stored, coords, attrs=attrs).chunk(2), 2).compute()
    hole = (abs(fine.x - 25) < 5) & (abs(fine.y - 15) < 5)
    xr.testing.assert_equal(fine.isnull(), hole.transpose("y", "x"))
    np.testing.assert_allclose(fine.fillna(7), 7)
    assert fine.attrs == {"units": "m"}


def test_slices_are_kept_and_the_globe_is_closed():
    lon, lat = np.arange(15.0, 360, 30), np.array([10.0, -10.0])
    values = np.arange(3)[:, None, None] * np.ones((2, 1)) * np.arange(12)
    stack = xr.DataArray(values, {"time": [1, 2, 3], "lat": lat, "lon": lon})
    target = xr.Dataset(coords={"lat": [-5.0, 5.0], "lon": np.arange(-25.0, 30, 10)})
    fine = xck.refine(stack, target)
    np.testing.assert_allclose(fine.lon, np.arange(5, 360, 10))
    seam = fine.sel(time=2, lat=5, lon=[345, 355, 5, 15])
    np.testing.assert_allclose(seam, [11, 22 / 3, 11 / 3, 0])
    assert (fine.sel(time=1) == 0).all()


def test_cell_edges_leave_the_map():
    rng = np.random.default_rng(1)
    coarse = raster(rng, [np.arange(4, 100, 8), np.arange(4, 80, 8)], "dem")
    target, samples = xck.grid((16, 16, 80, 64), 1), scattered(rng, 30, "z", (96, 80))
    shape = xck.Model([(xck.Nugget(), 0.2), (xck.Spherical(40), 0.8)])
    options = {"target": target, "model": xck.Model.intrinsic(shape, [[1, 0.8], [0.8, 1]])}

    def edges_over_insides(secondary):
        step = (samples.cokrige(secondary, **options).estimate.diff("x") ** 2).mean("y").values
        return step[7::8].mean() / np.delete(step, np.s_[7::8]).mean()

    with pytest.warns(xck.CokrigeWarning, match=r"'dem'.* 8 times .*xcokrige.refine"):
        assert edges_over_insides(coarse) > 20
    assert edges_over_insides(xck.refine(coarse, target)) < 1.5


def test_refusals():
    rng = np.random.default_rng(2)
    coarse = raster(rng, [np.arange(5, 100, 10), np.arange(5, 80, 10)], "dem")
    for given, target, message in [
        (coarse.to_dataset(), 2, "one raster"),
        (scattered(rng, 5, "z"), 2, "needs a grid as the raster"),
        (coarse, scattered(rng, 5, "z"), "size of a cell instead"),
        (coarse, (1, 2, 3), "or 2 of them"),
        (coarse, -1, "positive cell size"),
        (coarse, 1e-4, "check the units"),
        (coarse, 1e-12, "check the units"),
        (
            coarse.assign_coords(xck.grid((0, 0, 1, 1), 1, 32631).drop_vars(["x", "y"]).coords),
            xck.grid((0, 0, 100, 80), 2, 28992),
            "reproject",
        ),
    ]:
        with pytest.raises(xck.CokrigeError, match=message):
            xck.refine(given, target)
