"""What `write` accepts, `open_result` opens, on every kind of storage."""

import functools
import http.server
import threading

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from zarr.storage import ObjectStore

import xcokrige as xck
from tests.store.races import level


def session():
    icechunk = pytest.importorskip("icechunk")
    return icechunk.Repository.create(icechunk.in_memory_storage())


def obstore(kind, *arguments):
    return ObjectStore(getattr(pytest.importorskip("obstore.store"), kind)(*arguments))


@pytest.mark.parametrize(
    "make",
    [
        lambda path: obstore("MemoryStore"),
        lambda path: obstore("LocalStore", path),
        lambda path: session().writable_session("main").store,
    ],
)
def test_obstore_and_icechunk(tmp_path, make):
    store = make(tmp_path)
    xck.write(level(1.0, (0,)).assign(other=lambda r: r.estimate), store)
    with pytest.raises(xck.CokrigeError, match="destroy its input"):
        xck.write(xck.open_result(store) * 2, store, overwrite=True)
    xck.write(level(10.0, (0,)).isel(time=0), store, overwrite=True)
    xck.write(level(10.0, (0,)).isel(time=0), store, resume=True)
    xck.write(level(20.0, (1,)), store, append_dim="time")
    xck.write(level(30.0, (0, 2)), store, append_dim="time", revise=True)
    for opened in (xck.open_result(store), xr.open_zarr(store, consolidated=False)):
        assert list(opened) == ["estimate"]
        np.testing.assert_allclose(opened.estimate[:, 1, 3], [30.0, 20.0, 30.0])


def test_an_icechunk_commit_holds_the_store():
    repository = session()
    writable = repository.writable_session("main")
    with dask.config.set(scheduler="processes"), pytest.raises(xck.CokrigeError, match="session"):
        xck.write(level(10.0, (0,)), writable.store)
    xck.write(level(10.0, (0,)), writable.store)
    writable.commit("A map")
    opened = xck.open_result(repository.readonly_session("main").store)
    xr.testing.assert_identical(opened, level(10.0, (0,)))


@pytest.mark.slow
@pytest.mark.parametrize(("code", "zarr_format"), [(404, 3), (403, 2)])
def test_a_web_server_without_listings(tmp_path, code, zarr_format):
    pytest.importorskip("aiohttp")

    class Handler(http.server.SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(code)

        def send_error(self, *_):  # As a bucket does where it may not be listed.
            super().send_error(code)

        def log_message(self, *_):
            pass

    xck.write(level(10.0, (0,)), tmp_path / "map", zarr_format=zarr_format)
    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/map"
        xr.testing.assert_identical(xck.open_result(url), level(10.0, (0,)))
        (tmp_path / "map/_xcokrige/tiles/1").unlink()
        with pytest.raises(xck.CokrigeError, match="1 of its 2 tiles" if code == 404 else "403"):
            xck.open_result(url)
        server.shutdown()


@pytest.mark.parametrize("zarr_format", [3, 2])
def test_units_and_labels_come_back_as_they_were(tmp_path, zarr_format):
    result = xr.Dataset(
        {
            "bloom": ("site", [100.0, 130.0], {"units": "days since 2000-01-01"}),
            "spread": ("site", [1.0, 2.0], {"units": "(days since 2000-01-01)^2"}),
            "Cu [%] é": ("site", [3.0, 4.0], {"units": "days"}),
            "note": ("site", ["wet", ""]),
            "seen": ("site", pd.to_datetime(["1999-12-31 06:00:00.25", None])),
        },
        {
            "site": ("site", [0, 1], {"units": "months since 1960-01-01"}),
            "lead": ("site", pd.to_timedelta([1, 36], "h")),
        },
    )
    xck.write(result, tmp_path, zarr_format=zarr_format)
    xr.testing.assert_identical(xck.open_result(tmp_path), result)


def test_a_variable_that_xarray_adds_is_shown(tmp_path):
    xck.write(level(10.0, (0,)), tmp_path)
    with pytest.warns(UserWarning, match="onsolidated"):
        xr.Dataset({"mine": ("x", np.arange(4.0))}).to_zarr(tmp_path, mode="a")
    opened = xck.open_result(tmp_path)
    np.testing.assert_allclose(opened.estimate + opened.mine, [[[10, 11, 12, 13]] * 2])


@pytest.mark.parametrize("name", ["a\\b", "_xcokrige", "zarr.json", ".."])
def test_a_name_that_no_store_can_hold_is_refused(tmp_path, name):
    with pytest.raises(xck.CokrigeError, match="rename it"):
        xck.write(level(10.0, (0,)).rename(estimate=name), tmp_path)


@pytest.mark.parametrize("name", ["blocks.csv", "blocks.XLSX", "map.tiff/", "map.zarr.zip"])
def test_no_folder_gets_the_name_of_a_file(tmp_path, name):
    with pytest.raises(xck.CokrigeError, match="which is a folder"):
        xck.write(level(10.0, (0,)), f"{tmp_path}/{name}", resume=True)
    assert not list(tmp_path.iterdir())
