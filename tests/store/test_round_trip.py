import json
import warnings
import zipfile
from pathlib import Path

import dask
import dask.array as da
import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import xcokrige as xck
from tests.store.jobs import TILES, assert_same, computing, job, survey, terrain, write_part

formats = pytest.mark.parametrize("zarr_format", [3, 2])


@pytest.mark.parametrize(("zarr_format", "dtype"), [(3, "float32"), (2, "float64")])
def test_a_store_holds_the_result(tmp_path, zarr_format, dtype):
    result = job(dtype=dtype, diagnostics=True, quantiles=[0.1, 0.9])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with computing(result.estimate) as tiles:
            xck.write(result, tmp_path / "a.zarr", zarr_format=zarr_format)
        found, plain = xck.open_result(tmp_path / "a.zarr"), xr.open_zarr(tmp_path / "a.zarr")
    assert sorted(tiles) == list(range(TILES))
    assert_same(found, result)
    xr.testing.assert_equal(plain, result)
    assert found.status.dtype == plain.status.dtype == np.uint8
    assert found.estimate.chunks == result.estimate.chunks
    assert zarr.open_group(tmp_path / "a.zarr").metadata.zarr_format == zarr_format


@pytest.mark.slow
@formats
def test_unwritten_places_show_nan_and_255(tmp_path, zarr_format):
    result = job()
    write_part(result, tmp_path, 7, zarr_format=zarr_format)
    with pytest.raises(xck.CokrigeError, match=r"13 of its 20 tiles \(65%\) are missing"):
        xck.open_result(tmp_path)
    plain = xr.open_zarr(tmp_path).load()
    unwritten = plain.status == 255
    assert unwritten.sum() == 13 * 100
    xr.testing.assert_equal(plain.estimate, result.estimate.where(~unwritten))
    xr.testing.assert_equal(plain.variance, result.variance.where(~unwritten))


@formats
def test_the_crs_survives(tmp_path, zarr_format):
    pytest.importorskip("rioxarray")
    result = job(raster=terrain().rio.write_crs(28992).chunk(10))
    xck.write(result, tmp_path, zarr_format=zarr_format)
    for opened in xck.open_result(tmp_path), xr.open_zarr(tmp_path):
        assert "spatial_ref" in opened.coords
        assert opened.estimate.rio.crs.to_epsg() == 28992


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda r: r.isel(x=slice(3, 47), y=slice(8, None)),
        lambda r: r.isel(x=slice(None, None, -3)).transpose("x", "y"),
        lambda r: r.isel(x=[40, 2, 17]),
        lambda r: r.isel(y=4),
        lambda r: r.compute(),
        lambda r: r.persist(),
        lambda r: r.assign(elevation=terrain(), high=r.estimate > 0, rows=r.estimate.mean("x")),
        lambda r: r.assign(elevation=terrain().chunk(7), mean=r.estimate.mean()),
        lambda r: r.assign_coords(height=terrain().chunk(25)),
    ],
)
def test_changed_results_are_written(tmp_path, change):
    result = change(job())
    before = result.copy()
    xck.write(result, tmp_path)
    assert_same(xck.open_result(tmp_path), result)
    assert all(result[name].chunks == before[name].chunks for name in result.variables)


def test_a_slice_computes_only_its_tiles_and_each_once(tmp_path):
    result = job()
    with computing(result.estimate) as tiles:
        xck.write(result.isel(y=slice(5, 28), x=slice(15, 30)), tmp_path)
    assert sorted(tiles) == [1, 2, 6, 7, 11, 12]


@formats
def test_points_times_and_labels(tmp_path, zarr_format):
    days = pd.date_range("2024-01-01", periods=3)
    zinc = xr.concat([survey() + n for n in range(3)], "time").assign_coords(time=days)
    wells = survey(5).assign_coords(sample=[f"wéll {n}" for n in range(60)])
    result = job(zinc, target=wells, chunks={"sample": 25}, diagnostics=True)
    xck.write(result, tmp_path, zarr_format=zarr_format)
    assert_same(xck.open_result(tmp_path), result)


def test_a_data_array_is_written_under_its_name(tmp_path):
    fields = xr.DataArray(
        da.random.default_rng(0).normal(size=(3, 8, 9), chunks=(1, 4, 4)),
        dims=("realization", "y", "x"),
        name="zinc",
        attrs={"units": "ppm"},
    )
    xck.write(fields, tmp_path)
    xr.testing.assert_identical(xck.open_result(tmp_path).zinc, fields)


@pytest.mark.slow
def test_inherited_encoding_does_not_corrupt(tmp_path):
    result = job()
    result.estimate.encoding = {"dtype": "int8", "scale_factor": 10.0, "chunks": (3, 3)}
    xck.write(result, tmp_path)
    assert_same(xck.open_result(tmp_path), result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "place",
    [
        lambda path: zarr.storage.MemoryStore(),
        lambda path: zarr.storage.LocalStore(path),
        lambda path: f"file://{path}",
        lambda path: f"memory://{path}",
        lambda path: fsspec.get_mapper(f"memory://{path}"),
        lambda path: f"{path}/new folder/[zinc] é.zarr/",
    ],
)
def test_kinds_of_store(tmp_path, place):
    store = place(tmp_path)
    xck.write(job(), store)
    xck.write(job(), store, resume=True)
    other = job(survey(3)).isel(x=slice(20))[["estimate"]]
    xck.write(other, store, overwrite=True)
    assert_same(xck.open_result(store), other)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheduler", ["sync", "threads", pytest.param("processes", marks=pytest.mark.slow)]
)
def test_local_schedulers(tmp_path, scheduler):
    with dask.config.set(scheduler=scheduler, num_workers=2):
        xck.write(job(), tmp_path)
    assert_same(xck.open_result(tmp_path), job())


@pytest.mark.slow
def test_the_progress_bar_shows_only_when_asked_or_watched(tmp_path, capsys, monkeypatch):
    write_part(job(), tmp_path / "a", 7)
    assert capsys.readouterr().err == ""
    xck.write(job(), tmp_path / "a", resume=True, progress=True)
    shown = capsys.readouterr().err
    assert " 7/20" in shown
    assert "20/20" in shown
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    xck.write(job(), tmp_path / "b")
    assert "20/20" in capsys.readouterr().err
    xck.write(job(), tmp_path / "c", progress=False)
    assert capsys.readouterr().err == ""


@formats
def test_stores_of_format_version_1_stay_readable(tmp_path, zarr_format):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    store = tmp_path / f"zarr{zarr_format}"
    found = xck.open_result(store)
    # One sample of 3 at (5, 5), and a spherical variogram of range 40: the variance is 2γ(h).
    h = np.hypot(found.x - 5, found.y - 5).transpose("y", "x") / 40
    np.testing.assert_allclose(found.variance, 2 * (1.5 * h - 0.5 * h**3), atol=1e-12)
    np.testing.assert_allclose(found.estimate, np.full((2, 4), 3.0), rtol=1e-12)
    assert found.status.dtype == np.uint8
    assert xck.Model.from_json(found.attrs["model"]) == xck.Model([(xck.Spherical(40), 1.0)])
    (store / "_xcokrige/tiles/1").unlink()
    with pytest.raises(xck.CokrigeError, match="1 of its 2 tiles"):
        xck.open_result(store)


def test_a_newer_format_is_refused(tmp_path):
    xck.write(job(), tmp_path)
    record = tmp_path / "_xcokrige/zarr.json"
    record.write_text(json.dumps({"attributes": {"format_version": 3}}))
    for act in (
        lambda: xck.open_result(tmp_path),
        lambda: xck.write(job(), tmp_path, resume=True),
        lambda: xck.write(job(), tmp_path, overwrite=True),
    ):
        with pytest.raises(xck.CokrigeError, match=r"format version 3.*upgrade"):
            act()
    record.write_text("{")
    with pytest.raises(xck.CokrigeError, match="damaged"):
        xck.open_result(tmp_path)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_variables_come_back_in_the_order_written(tmp_path, zarr_format):
    names = ["variance", "b", "estimate", "z", "a", "m"]
    result = xr.Dataset({name: ("x", np.arange(3.0)) for name in names}, {"x": [1, 2, 3]})
    xck.write(result, tmp_path / "map", zarr_format=zarr_format)
    assert list(xck.open_result(tmp_path / "map")) == names
