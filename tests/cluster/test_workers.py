import os
import pickle
import threading
import time
import warnings

import dask.array as da
import numpy as np
import psutil
import pytest
import xarray as xr
from dask.task_spec import Task, TaskRef
from distributed import Client
from zarr.storage import LocalStore

import xcokrige as xck
from tests.store.jobs import TILES, assert_same, contents, job, markers, model, snapshot, terrain
from xcokrige._store.storage.fences import FolderFence
from xcokrige._store.tiling import Tiling
from xcokrige._store.waves import Waves

pytestmark = pytest.mark.slow


def test_no_map_data_pass_through_the_client(client, tmp_path, monkeypatch):
    terrain().chunk(10).to_zarr(tmp_path / "dem", zarr_format=2)
    raster = xr.open_zarr(tmp_path / "dem").elevation
    touched, gathered, gather = [], [], client.gather

    def watch(method):
        def watched(self, key, *args, **kwargs):
            touched.append(key)
            return method(self, key, *args, **kwargs)

        return watched

    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "get", watch(LocalStore.get))
        patch.setattr(FolderFence, "set", watch(FolderFence.set))
        patch.setattr(
            client, "gather", lambda futures: gathered.extend(gather(futures)) or gather(futures)
        )
        xck.write(job(raster=raster), tmp_path / "map")
    assert {type(value) for values, *_ in gathered for value in values} == {int, type(None)}
    assert "_xcokrige/tiles/ready" in touched
    assert not [key for key in touched if key.startswith(("elevation/", "estimate/c"))]
    assert_same(xck.open_result(tmp_path / "map"), job())


def test_a_large_sample_table_travels_in_pieces(client, cluster, tmp_path):
    def parcels():
        return sum(key[0].startswith("parcel") for key in cluster.scheduler.tasks)

    rng = np.random.default_rng(0)
    x, y, values = rng.uniform(0, 1000, (3, 600_000))
    samples = xr.DataArray(values, {"x": ("sample", x), "y": ("sample", y)}, "sample", name="zinc")
    target = xck.grid((0, 0, 1000, 1000), 25)
    fine = xck.grid((0, 0, 1000, 1000), 2)
    raster = np.sin(fine.y / 30 + fine.x / 20).astype("float32").rename("wave").chunk(125)
    result = job(samples, raster, target=target, model=model(5), chunks=10)
    expected, corner = result.compute(scheduler="sync"), {"x": slice(5), "y": slice(5)}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        xck.write(result, tmp_path)
        assert_same(xck.open_result(tmp_path), expected)
        doubled = (2 * result.estimate).isel(corner)
        np.testing.assert_array_equal(doubled, 2 * expected.estimate.isel(corner))
        few = parcels()
        assert_same(result, expected)
    assert 0 < few < parcels() / 3
    saved = pickle.loads(pickle.dumps(result))  # It must not lean on this cluster.
    assert_same(saved.isel(corner).compute(scheduler="sync"), expected.isel(corner))


def test_the_scheduler_sees_few_of_a_large_jobs_tasks(client, cluster):
    values = np.random.default_rng(0).random((48, 48))
    blocks = da.from_array(values, 3).map_overlap(np.roll, 1, boundary="periodic", shift=1, axis=0)
    tiling = Tiling.of(xr.DataArray(blocks), regular=True)
    sums = [Task(("sum", *key[1:]), np.sum, TaskRef(key)) for key in tiling.all_keys()]
    waves, found, before = Waves(tiling.graph, tiling.all_keys()), {}, cluster.scheduler.n_tasks
    waves.run(sums, found.__setitem__)
    assert cluster.scheduler.n_tasks - before < len(waves.order) / 4
    expected = np.roll(values, 1, 0).reshape(16, 3, 16, 3).sum((1, 3))
    np.testing.assert_allclose([found["sum", *i] for i in np.ndindex(16, 16)], expected.ravel())


def test_shared_results_and_persisted_ones(client, tmp_path):
    noise = xr.DataArray(da.random.default_rng(0).normal(size=(18, 16), chunks=2), name="noise")
    for name, result in {"mean": noise - noise.mean(), "persisted": noise[:4].persist()}.items():
        xck.write(result, tmp_path / name)
        xr.testing.assert_allclose(xck.open_result(tmp_path / name).noise, result)


def test_a_geotiff_from_a_cluster(client, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    result = job(model=model(90))
    xck.write_geotiff(result, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        np.testing.assert_array_equal(file.read(1), result.estimate)


def test_workers_that_do_not_share_the_store_are_told_so(client):
    with pytest.raises(xck.CokrigeError, match="does not share that disk"):
        xck.write(job(), "memory://only-here.zarr")


def test_a_worker_is_killed(client, tmp_path):
    class Slow(LocalStore):
        async def set(self, key, value):
            time.sleep(0.1 * key.startswith("status/c"))
            await super().set(key, value)

    xck.write(job(), tmp_path / "whole")
    store, victim, early = tmp_path / "map", min(client.run(os.getpid).values()), {}

    def kill():
        deadline = time.monotonic() + 60
        while len(markers(store)) < 4 and time.monotonic() < deadline:
            time.sleep(0.005)
        first = markers(store)
        while len(markers(store)) < 9 and time.monotonic() < deadline:
            time.sleep(0.005)
        early.update(
            {n: (store / f"estimate/c/{n // 5}/{n % 5}").stat().st_mtime_ns for n in first}
        )
        psutil.Process(victim).kill()
        early["left"] = TILES - len(markers(store))

    killer = threading.Thread(target=kill)
    killer.start()
    xck.write(job(), Slow(store))
    killer.join()
    assert early.pop("left") > 0
    assert victim not in client.run(os.getpid).values()
    assert early == {n: (store / f"estimate/c/{n // 5}/{n % 5}").stat().st_mtime_ns for n in early}
    assert contents(store) == contents(tmp_path / "whole")
    before = snapshot(store)
    xck.write(job(), store, resume=True)
    assert snapshot(store) == before


def test_a_lost_cluster_is_a_failure_to_resume_from(tmp_path):
    class Slow(LocalStore):
        async def set(self, key, value):
            time.sleep(0.05 * key.startswith("status/c"))
            await super().set(key, value)

    def shut_down():
        deadline = time.monotonic() + 60
        while len(markers(tmp_path)) < 3 and time.monotonic() < deadline:
            time.sleep(0.005)
        client.shutdown()

    with Client(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as client:
        saboteur = threading.Thread(target=shut_down)
        saboteur.start()
        with pytest.raises(OSError, match=r"scheduler is gone.*resume"):
            xck.write(job(), Slow(tmp_path))
        saboteur.join()
    assert 3 <= len(markers(tmp_path)) < TILES
    xck.write(job(), tmp_path, resume=True)
    assert_same(xck.open_result(tmp_path), job())
