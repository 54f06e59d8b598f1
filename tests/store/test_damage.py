"""Damage raises an error when it is read, `status --verify` finds it, and `resume` mends it."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests.store.jobs import computing, contents, job, survey
from xcokrige._cli import main


def small(seed=2):
    return job(survey(seed)).isel(y=slice(10), x=slice(20))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder, result = tmp_path_factory.mktemp("sound"), small()
    for zarr_format in (2, 3):
        xck.write(result, folder / str(zarr_format), zarr_format=zarr_format)
    xck.write(small(3), folder / "other")
    return folder, result


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) * 3 // 4] ^= 4
    path.write_bytes(data)


def cut(path):
    path.write_bytes(path.read_bytes()[:-9])


def swap(path):
    shutil.copy(path.with_name(path.name[:-1] + "0"), path)


def retype(path):
    path.write_text(path.read_text().replace("float64", "int64").replace('"NaN"', "0"))


def take_from_another_job(path):
    store = path.parents[2]
    for key in ("estimate/c/0/1", "variance/c/0/1", "status/c/0/1", "_xcokrige/tiles/1"):
        shutil.copy(store.parent / "other" / key, store / key)


@pytest.mark.parametrize(
    ("zarr_format", "key", "harm", "said", "tiles"),
    [
        (3, "estimate/c/0/1", flip, "estimate/c/0/1 has changed", [1]),
        (3, "variance/c/0/1", swap, "variance/c/0/1 has changed", [1]),
        (3, "status/c/0/0", Path.unlink, "status/c/0/0 is missing", [0]),
        (3, "_xcokrige/tiles/1", cut, "the marker of", [1]),
        (3, "_xcokrige/tiles/1", take_from_another_job, "comes from another job", [1]),
        (3, "x/c/0", Path.unlink, "x/c/0 is missing", []),
        (3, "estimate/zarr.json", retype, "shape or type of estimate", []),
        (2, "estimate/0.1", cut, "estimate/0.1 has changed", [1]),
        (2, "y/0", flip, "y/0 has changed", []),
        (2, "variance/.zarray", Path.unlink, "lost variance", []),
    ],
)
def test_damage_shows_and_is_mended(sound, tmp_path, capsys, zarr_format, key, harm, said, tiles):
    folder, result = sound
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    store = tmp_path / str(zarr_format)
    harm(store / key)
    with pytest.raises(xck.CokrigeError, match=f"damaged.*{said}.*resume"):
        xck.open_result(store).load()
    assert main(["status", str(store), "--verify", "--json"]) == 4
    assert said in json.loads(capsys.readouterr().out)["damage"][0]
    with computing(result.estimate) as computed:
        xck.write(result, store, resume=True)
    assert computed == tiles
    assert contents(store) == contents(folder / str(zarr_format))
    assert main(["status", str(store), "--verify"]) == 0
    assert "damage     none" in capsys.readouterr().out


def test_plain_xarray_notices_a_changed_chunk_in_zarr_format_3(sound, tmp_path):
    shutil.copytree(sound[0] / "3", tmp_path / "a")
    flip(tmp_path / "a/estimate/c/0/1")
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(tmp_path / "a").load()


def test_gdal_reads_zarr_format_2(sound):
    rasterio = pytest.importorskip("rasterio")
    if tuple(map(int, rasterio.__gdal_version__.split(".")[:2])) < (3, 10):
        pytest.skip("the GDAL in this rasterio's wheel lacks Blosc")
    with rasterio.open(f'ZARR:"{sound[0] / "2"}":/estimate') as file:
        np.testing.assert_array_equal(file.read(1), sound[1].estimate)


@pytest.mark.parametrize(
    ("key", "harm"),
    [("estimate/c/0/1", cut), ("status/c/0/0", Path.unlink), ("x/c/0", Path.unlink)],
)
def test_format_1_shows_a_chunk_that_is_cut_or_lost(tmp_path, key, harm):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    harm(tmp_path / "zarr3" / key)
    with pytest.raises(xck.CokrigeError, match=f"damaged.*{key}"):
        xck.open_result(tmp_path / "zarr3").load()
    assert main(["status", str(tmp_path / "zarr3"), "--verify"]) == 4


def test_a_store_is_opened_as_it_is_now(tmp_path):
    def constant(value):
        return xr.Dataset({"estimate": ("site", [value, value])}).chunk(1)

    xck.write(constant(1.0), tmp_path)
    old = xck.open_result(tmp_path)
    xck.write(constant(2.0), tmp_path, overwrite=True)
    new = xck.open_result(tmp_path)
    assert new.estimate.data.name != old.estimate.data.name
    assert new.estimate.values.tolist() == [2.0, 2.0]
    with pytest.raises(xck.CokrigeError, match="after it was opened"):
        old.load()
