"""Deleting touches only what the store wrote."""

import json
import zipfile
from pathlib import Path

import dask
import dask.array as da
import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.storage import LocalStore, MemoryStore, WrapperStore

import xcokrige as xck
from tests.store.jobs import contents, snapshot

OLD = xr.Dataset({"estimate": ("site", [1.5, 2.5])})
NEW = OLD * 10


@pytest.mark.parametrize(
    "key", ["estimate/read me.txt", "estimate/c/2024", "_xcokrige/tiles/notes", ".zattrs"]
)
def test_a_file_of_the_user_stops_an_overwrite_wherever_it_lies(tmp_path, key):
    xck.write(OLD, tmp_path)
    (tmp_path / key).write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(xck.CokrigeError, match=f"more than xcokrige wrote.*{key}"):
        xck.write(NEW, tmp_path, overwrite=True)
    assert snapshot(tmp_path) == before


def test_litter_is_neither_refused_nor_deleted(tmp_path):
    xck.write(OLD, tmp_path)
    (tmp_path / "estimate/pam.aux.xml").write_text("a colour table")
    xck.write(NEW, tmp_path, overwrite=True)
    assert (tmp_path / "estimate/pam.aux.xml").exists()
    xr.testing.assert_equal(xck.open_result(tmp_path), NEW)


def test_a_link_is_not_followed(tmp_path):
    xck.write(OLD, tmp_path / "map")
    (tmp_path / "map/estimate").rename(tmp_path / "elsewhere")
    (tmp_path / "map/estimate").symlink_to(tmp_path / "elsewhere")
    before = snapshot(tmp_path / "elsewhere")
    with pytest.raises(xck.CokrigeError, match="it has estimate"):
        xck.write(NEW, tmp_path / "map", overwrite=True)
    assert snapshot(tmp_path / "elsewhere") == before


@pytest.mark.parametrize("name", ["..", "../zarr2", "/", "", "a\\..\\.."])
def test_no_name_in_a_record_leads_outside(tmp_path, name):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    path = tmp_path / "zarr3/_xcokrige/zarr.json"
    record = json.loads(path.read_text())
    record["attributes"]["arrays"].append(name)
    path.write_text(json.dumps(record))
    before = snapshot(tmp_path)
    with pytest.raises(xck.CokrigeError, match="not the record that xcokrige wrote"):
        xck.write(NEW, tmp_path / "zarr3", overwrite=True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("zarr_format", [3, 2])
def test_format_1_is_overwritten_without_a_trace(tmp_path, zarr_format):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    xck.write(NEW, tmp_path / f"zarr{zarr_format}", overwrite=True)
    xck.write(NEW, tmp_path / "fresh")
    assert contents(tmp_path / f"zarr{zarr_format}") == contents(tmp_path / "fresh")


@pytest.mark.parametrize("pattern", ["map[1]", "map*", "ma?1"])
def test_an_address_is_no_pattern(tmp_path, pattern):
    home = f"memory://{tmp_path}"
    xck.write(OLD, f"{home}/map1")
    before = dict(fsspec.get_mapper(f"{home}/map1"))
    xck.write(OLD, f"{home}/{pattern}")
    xck.write(NEW, f"{home}/{pattern}", overwrite=True)
    assert dict(fsspec.get_mapper(f"{home}/map1")) == before
    xr.testing.assert_equal(xck.open_result(f"{home}/{pattern}"), NEW)


def test_a_delete_that_is_ignored_is_an_error():
    class Stubborn(WrapperStore):
        async def delete(self, key):
            pass

    store = MemoryStore()
    xck.write(OLD, store)
    with pytest.raises(xck.CokrigeError, match="after it was deleted"):
        xck.write(NEW, Stubborn(store), overwrite=True)
    xr.testing.assert_equal(xck.open_result(store), OLD)


def delayed(function, *arguments):
    return da.from_delayed(dask.delayed(function)(*arguments), (2,), float)


def through_a_link(path):
    path.with_name("link").symlink_to(path)
    return da.from_zarr(str(path.with_name("link") / "estimate"))


@pytest.mark.parametrize(
    "opener",
    [
        lambda p: xr.open_dataset(p, engine="zarr", chunks={}, inline_array=True).estimate.data,
        lambda p: xr.open_zarr(p.parent, group=p.name, consolidated=False).estimate.data,
        lambda p: da.from_zarr(f"local://{p}", "estimate"),
        lambda p: da.from_array(zarr.open_array(WrapperStore(LocalStore(p)), path="estimate")),
        lambda p: delayed(lambda where: zarr.open_array(where)[:], f"{p}/estimate"),
        lambda p: delayed(lambda: xr.open_zarr(p).estimate.values),
        through_a_link,
    ],
)
def test_a_store_is_not_cleared_for_a_result_that_reads_it(tmp_path, opener):
    xck.write(OLD, tmp_path / "map")
    result = OLD.copy(data={"estimate": opener(tmp_path / "map") + 1})
    with pytest.raises(xck.CokrigeError, match="destroy its input"):
        xck.write(result, tmp_path / "map", overwrite=True)
    np.testing.assert_array_equal(result.estimate, [2.5, 3.5])
    xck.write(OLD, tmp_path / "map2")  # Its name begins like the input's.
    xck.write(result, tmp_path / "map2", overwrite=True)
    np.testing.assert_array_equal(xck.open_result(tmp_path / "map2").estimate, [2.5, 3.5])
