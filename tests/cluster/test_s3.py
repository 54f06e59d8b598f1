import logging
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
import xarray as xr
from zarr.storage import ObjectStore

import xcokrige as xck
from tests.cluster.conftest import KEY, SECRET
from tests.store.jobs import TILES, assert_same, computing, job, survey, terrain
from tests.store.races import Gate, bucket, level

pytestmark = pytest.mark.slow


def marked(s3):
    names = (path.partition("/_xcokrige/tiles/")[2] for path in s3.puts)
    return [int(name) for name in names if name.isdecimal()]


def objects(s3, url):
    files = s3.files()
    found = files.cat(files.find(url))
    return {key.partition(".zarr/")[2]: v for key, v in found.items() if not key.endswith("ready")}


@pytest.mark.parametrize("zarr_format", [3, 2])
def test_write_and_overwrite(s3, zarr_format):
    url, access = f"{s3.bucket}/a.zarr", {"storage_options": s3.options}
    s3.files().pipe(f"{url}.bak/keep", b"a neighbour with the same prefix")
    xck.write(job().isel(y=slice(10), x=slice(30)), url, zarr_format=zarr_format, **access)
    other = job(survey(3)).isel(x=slice(10))[["estimate"]]
    xck.write(other, url, overwrite=True, zarr_format=zarr_format, **access)
    assert_same(xck.open_result(url, **access), other)
    assert not any("variance" in key for key in objects(s3, url))
    with pytest.raises(xck.CokrigeError, match="not an xcokrige store"):
        xck.write(other, s3.bucket, overwrite=True, **access)
    assert s3.files().exists(f"{url}.bak/keep")


def test_a_short_outage_is_waited_out_without_computing_anything_twice(s3):
    url, result, failures = f"{s3.bucket}/a.zarr", job(), []

    def refuse(method, path):
        if len(marked(s3)) >= 5 and (not failures or time.monotonic() < failures[0] + 0.7):
            failures.append(time.monotonic())
            return 503

    s3.refuse = refuse
    with computing(result.estimate) as tiles:
        xck.write(result, url, storage_options=s3.options)
    assert len(failures) > 1
    assert sorted(tiles) == list(range(TILES))
    assert_same(xck.open_result(url, storage_options=s3.options), result)


def test_a_long_outage_is_resumed_and_leaks_no_credential(s3, client, caplog):
    url, access = f"{s3.bucket}/a.zarr", {"storage_options": s3.options}
    terrain().chunk(20).to_zarr(f"{s3.bucket}/dem", zarr_format=2, **access)
    result = job(raster=xr.open_zarr(f"{s3.bucket}/dem", **access).elevation)
    caplog.set_level(logging.DEBUG, "xcokrige")
    s3.refuse = lambda method, path: 503 * (len(marked(s3)) >= 6 and "/a.zarr" in path)
    with (
        dask.config.set({"xcokrige.retry-seconds": 0.3}),
        pytest.raises(OSError, match="kept") as e,
    ):
        xck.write(result, url, **access)
    while any(client.run(lambda dask_worker: len(dask_worker.state.executing)).values()):
        time.sleep(0.02)
    s3.refuse = None
    with pytest.raises(xck.CokrigeError, match="14 of its 20 tiles"):
        xck.open_result(url, **access)
    assert (xr.open_zarr(url, **access).status == 255).sum().compute() >= 1200

    finished = marked(s3)
    xck.write(result, url, resume=True, **access)
    assert sorted(marked(s3)) == list(range(TILES))
    written = Counter(s3.puts)
    assert {written[f"{url[4:]}/estimate/c/{n // 5}/{n % 5}"] for n in finished} == {1}
    xck.write(result, f"{s3.bucket}/b.zarr", **access)
    stored = objects(s3, url)
    assert stored == objects(s3, f"{s3.bucket}/b.zarr")

    logs = str(client.get_worker_logs()) + str(client.get_scheduler_logs()) + caplog.text
    assert "kept failing" in logs
    said = logs + "".join(traceback.format_exception(e.value)) + str(stored)
    assert KEY not in said
    assert SECRET not in said


def test_denied_access_and_a_missing_bucket_are_refused_at_once(s3):
    with pytest.raises(xck.CokrigeError, match="bucket exists"):
        xck.write(job(), "s3://no-such-bucket/a.zarr", storage_options=s3.options)
    s3.refuse = lambda method, path: 403
    with pytest.raises(xck.CokrigeError, match="credentials") as error:
        xck.write(job(), f"{s3.bucket}/a.zarr", storage_options=s3.options)
    assert KEY not in "".join(traceback.format_exception(error.value))


def test_a_delete_that_is_denied_leaves_the_old_map(s3):
    url, access = f"{s3.bucket}/a.zarr", {"storage_options": s3.options}
    s3.refuse = lambda method, path: 403 * (method in ("DELETE", "POST"))
    xck.write(level(10.0, (0,)), url, **access)
    with pytest.raises(xck.CokrigeError, match="permissions"):
        xck.write(level(20.0, (0,)), url, overwrite=True, **access)
    assert_same(xck.open_result(url, **access), level(10.0, (0,)))


@pytest.mark.parametrize("through", ["s3fs", "obstore"])
def test_slices_are_appended_and_revised(s3, through):
    store, access = f"{s3.bucket}/a[1]*.zarr", {"storage_options": s3.options}
    if through == "obstore":
        login = {"access_key_id": KEY, "secret_access_key": SECRET, "region": "us-east-1"}
        server = {"endpoint": s3.options["endpoint_url"], "client_options": {"allow_http": True}}
        bucket = pytest.importorskip("obstore.store").from_url(f"{s3.bucket}/a", **login, **server)
        store, access = ObjectStore(bucket), {}
    xck.write(level(10.0, (0, 1)), store, append_dim="time", **access)
    xck.write(level(20.0, (1, 2)), store, append_dim="time", revise=True, **access)
    for opened in (xck.open_result(store, **access), xr.open_zarr(store, **access)):
        assert opened.estimate.mean(["x", "y"]).values.round(9).tolist() == [10, 20, 20]


def test_a_request_that_arrives_late_is_refused_by_the_server():
    pytest.importorskip("moto.server")
    with bucket() as server, ThreadPoolExecutor(1) as pool:
        url, access, gate = "s3://races/late", {"storage_options": server.options}, Gate(0, 10**6)
        server.only = ("PUT", "/races/late/estimate/c/0/0/1")
        with server.stalling(gate):
            late = pool.submit(xck.write, level(10.0, (0,)), url, **access)
            assert gate.reached.wait(30)
            xck.write(level(20.0, (0,)), url, overwrite=True, **access)
            gate.open.set()
            assert isinstance(late.exception(), xck.CokrigeError)
        assert_same(xck.open_result(url, **access), level(20.0, (0,)))
