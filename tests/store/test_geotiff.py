import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from tests.store.jobs import TILES, computing, job, survey, terrain

rasterio = pytest.importorskip("rasterio")
pytest.importorskip("rioxarray")


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "turn",
    [lambda r: r, lambda r: r.sortby("y").isel(x=slice(None, None, -1)).T, lambda r: r.compute()],
)
def test_bands_place_and_values(tmp_path, dtype, turn):
    raster = terrain().rio.write_crs(28992)
    expected = job(raster=raster, dtype=dtype, quantiles=[0.1, 0.9]).compute()
    result = job(raster=turn(raster.chunk(10)), dtype=dtype, quantiles=[0.1, 0.9])
    xck.write_geotiff(result, tmp_path / "a.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
    with rasterio.open(tmp_path / "a.tif") as file:
        bands = dict(zip(file.descriptions, file.read(), strict=True))
        assert file.crs.to_epsg() == 28992
        assert tuple(file.bounds) == (0, 0, 500, 400)
        assert np.isnan(file.nodata)
        assert file.dtypes[0] == dtype
        assert file.tags()["model"] == result.attrs["model"]
    maps = {name: expected[name] for name in ("estimate", "variance", "status")}
    maps |= {f"quantiles[quantile={q}]": expected.quantiles.sel(quantile=q) for q in (0.1, 0.9)}
    assert set(bands) == set(maps)
    for name, values in maps.items():
        np.testing.assert_allclose(bands[name], values, rtol=0, atol=1e-9 + 1e-6 * ("32" in dtype))


def test_each_tile_is_computed_once(tmp_path):
    result = job()
    with computing(result.estimate) as tiles:
        xck.write_geotiff(result.isel(x=slice(3, None)), tmp_path / "a.tif")
    assert sorted(tiles) == list(range(TILES))


def test_times_become_bands_and_degrees_imply_wgs84(tmp_path):
    coords = {"lat": [50.5, 51.5], "time": pd.date_range("2024-05-01", periods=3)}
    coords["lon"] = np.float32([170.1, 170.2, 170.3, 170.4])
    rain = xr.DataArray(np.arange(24.0).reshape(2, 3, 4), coords, name="rain")
    xck.write_geotiff(rain.chunk(time=2, lon=3), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.descriptions == tuple(f"rain[time=2024-05-0{day}]" for day in (1, 2, 3))
        assert file.crs.to_epsg() == 4326
        assert next(file.sample([(170.3, 51.5)])).tolist() == [14, 18, 22]


def test_only_a_few_tiles_are_asked_for_at_once(tmp_path):
    asked = []

    def scheduler(graph, keys, **options):
        asked.append(len(keys))
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler, num_workers=2):
        xck.write_geotiff(job(), tmp_path / "a.tif")
    assert asked == [4] * 5


def test_a_failure_keeps_the_old_file_and_success_drops_its_overviews(tmp_path):
    def fail(block, block_id=None):
        if block_id == (3, 4):
            raise RuntimeError("lost")
        return block

    for name in ("a.tif", "a.tif.ovr"):
        (tmp_path / name).write_text("old")
    broken = terrain().copy(data=da.ones((40, 50), chunks=10).map_blocks(fail, dtype=float))
    with pytest.raises(RuntimeError, match="lost"):
        xck.write_geotiff(broken, tmp_path / "a.tif")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]
    xck.write_geotiff(terrain(), tmp_path / "a.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


FULL = """
import resource, sys, numpy as np, xarray as xr, xcokrige as xck
bits = np.random.default_rng(0).integers(2**64, size=(600, 600), dtype="u8")  # They grow if packed.
noise = xr.DataArray(bits.view("f8"), {"y": np.arange(600), "x": np.arange(600)})
for limit in (100, 100_000, 2_881_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    try:
        xck.write_geotiff(noise.chunk(250), sys.argv[1])
    except OSError:
        print("failed")
"""


@pytest.mark.slow
def test_a_full_disk_leaves_no_file(tmp_path):
    pytest.importorskip("resource")
    command = [sys.executable, "-B", "-c", FULL, str(tmp_path / "a.tif")]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "failed\n" * 3
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("result", "name", "message"),
    [
        (survey, "a.tif", "needs a grid"),
        (lambda: terrain().isel(x=[0, 1, 3]), "a.tif", "from 10 to 20"),
        (lambda: terrain().isel(x=[0]), "a.tif", "one cell along x"),
        (lambda: xr.Dataset({"a": terrain(), "b": terrain().mean("x")}), "a.tif", "b cannot be"),
        (terrain, "", "is a folder"),
    ],
)
def test_refusals(tmp_path, result, name, message):
    with pytest.raises(xck.CokrigeError, match=message):
        xck.write_geotiff(result(), tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_a_crs_that_tiff_keys_cannot_hold_is_kept(tmp_path):
    crs = rasterio.CRS.from_string("+proj=eqearth +lon_0=25 +datum=WGS84")
    xck.write_geotiff(terrain().rio.write_crs(crs), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.crs == crs
    xck.write_geotiff(terrain().rio.write_crs(28992), tmp_path / "a.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.crs.to_epsg() == 28992


def test_many_small_bands_and_a_figure_for_each(tmp_path):
    days = xr.DataArray(np.arange(300.0), dims="time")
    maps = (days + terrain()[:5, :7]).chunk(time=128, x=4)
    stack = xr.Dataset({"rain <&>": maps.assign_attrs(units="µm"), "sill": days / 2})
    xck.write_geotiff(stack, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        np.testing.assert_array_equal(file.read(), maps)
        assert (file.descriptions[299], file.units[0]) == ("rain <&>[time=299]", "µm")
        assert file.tags()["sill"].startswith("[0.0, 0.5, 1.0")
        assert file.block_shapes[0] == (16, 16)
